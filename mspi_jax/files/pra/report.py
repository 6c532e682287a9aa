"""Importances from a report of SCRAM, added up over the sequences of core damage."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mspi_jax.errors import Origin
from mspi_jax.files.pra.events import EventFigures, baseline_probability, refuse
from mspi_jax.files.pra.importances import Importances
from mspi_jax.files.pra.scram import Event, Report, Top
from mspi_jax.files.pra.sequences import CoreDamage
from mspi_jax.files.pra_choices import PraChoices
from mspi_jax.files.tabular.columns import warn
from mspi_jax.index.system import Mode
from mspi_jax.results import listed

_DEFAULT_ORDER_LIMIT = 20
# SCRAM prints six digits, and gets some probabilities by subtracting from 1.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 2e-5, 1e-15


@dataclass(eq=False)
class _Sum:
    """One event's importance, summed over the top events that have been read so far."""

    event: Event
    birnbaum: float = 0.0
    counted: bool = False
    """Whether any top event that lists it is a part of core damage."""
    in_doubt: float = 0.0
    """The size of the terms whose sign is not certain, and the last top event that gave one."""
    doubted_in: Top | None = None


class ReportImportances(Importances):
    marks_common_causes = True

    def __init__(self, file: str, chunks: Iterable[bytes], pra: PraChoices):
        self._report = report = Report(file)
        self._sums: dict[tuple[str, ...], _Sum] = {}
        self._reversed: list[Top] = []
        core_damage = CoreDamage(report, pra.top)
        for top, events in report.importances(chunks):
            self._add(top, events, core_damage.factor(top))
        core_damage.check()
        self._ways_to_fail: dict[str, list[_Sum]] = {}
        for each in self._sums.values():
            for member in each.event.members:
                self._ways_to_fail.setdefault(member, []).append(each)
        super().__init__(file, self._ways_to_fail, pra)
        warn([core_damage.describe(pra.cdf), *self._cautions(core_damage.added)])

    def _add(self, top: Top, events: Sequence[Event], factor: float | None) -> None:
        """Events that are no part of core damage still give their names and probabilities."""
        sign = 1.0 if factor is None else _sign(self._report, top, events)
        if sign == -1:
            self._reversed.append(top)
        for event in events:
            if (total := self._sums.get(key := tuple(event.members))) is None:
                total = self._sums[key] = _Sum(event)
            if factor is not None:
                total.counted = True
                total.birnbaum += factor * (sign or 1.0) * event.birnbaum
                if sign is None:
                    total.in_doubt += factor * abs(event.birnbaum)
                    total.doubted_in = top

    def _cautions(self, added: Iterable[Top]) -> Iterable[str]:
        report, file = self._report, self._report.file
        if report.has_groups and not report.groups_analysed:
            yield f"{file} leaves out the model's common causes; run scram with --ccf true"
        # A report does not say whether a cut set was dropped. None has more events than the model.
        longest = max(report.longest_cut_set.get(top, 0) for top in added)
        limit = report.order_limit
        if limit < report.basic_events and (limit < _DEFAULT_ORDER_LIMIT or longest >= limit):
            yield (
                f"{file} has no cut set of more than {limit:g} events, by --limit-order, so its "
                "importances may be too low; run scram with a higher limit, and see if they change"
            )
        if self._reversed:
            yield (
                f"{file}: SCRAM reversed the sign of every importance in "
                f"{listed(map(str, self._reversed))}, as its default method can after a success "
                "branch. The signs are corrected"
            )
        if plain := [str(top) for top in added if top not in report.analysed]:
            yield f"{file} has no importances for {listed(plain)}, so no mode gets any from there"

    def _why_absent(self) -> str:
        advice = "A report holds the events' names, not their labels: give the name from the model"
        if len(self.names) >= self._report.basic_events:
            return advice
        if self._report.order_limit < _DEFAULT_ORDER_LIMIT:
            return f"{advice}. If that is its name, run scram with a higher --limit-order"
        return f"{advice}. Only if that is its very name is it in no cut set, and adds nothing"

    def _figures(self, mode: Mode, events: list[str]) -> dict[str, EventFigures]:
        idle = [name for name in events if not any(s.counted for s in self._ways_to_fail[name])]
        if idle:
            absence = f"no cut set of core damage in {self.file} holds {listed(idle)}"
            if len(idle) == len(events):
                fix = "add its sequences with --top, or empty this cell and give a birnbaum of 0"
                refuse(mode, f"{absence}, though other top events do; {fix}")
            warn([f"{mode.name}: {absence}, though other top events do"])
        found = {}
        shares: dict[_Sum, float] = {}  # A cause that two of the events share counts once.
        for name in events:
            ways, probability = self._ways_to_fail[name], self._probability(mode, name)
            is_member = ways[0].event.group is not None
            own = {
                way: way.event.probability / probability if is_member else 1.0
                for way in ways
                if way not in shares
            }
            shares |= own
            birnbaum = math.fsum(way.birnbaum * share for way, share in own.items())
            found[name] = EventFigures(birnbaum, probability, Origin(self.file), is_member)
        _check_signs(mode, shares, self.file)
        return found

    def _probability(self, mode: Mode, name: str) -> float:
        """An event's probability: for a member of a group, summed over the ways it can fail."""
        events = [way.event for way in self._ways_to_fail[name]]
        if events[0].group is None:
            return events[0].probability
        total = math.fsum(event.probability for event in events)
        if total > 0 and any(len(event.members) == 1 for event in events):
            return total
        if (own := baseline_probability(mode)) == 0:
            refuse(mode, f"{self.file} gives no probability for {name}, and the baseline is 0")
        warn([f"{self.file} has no single failure of {name}, so the baseline is its probability"])
        return own


def _sign(report: Report, top: Top, events: Sequence[Event]) -> float | None:
    """1 if the importances are right as printed, -1 if all are reversed, None if that is open.

    SCRAM's default method may keep a top event as the negation of another, and then prints that
    other's importances. This needs a negation in the model, such as a success branch.
    """
    value = report.values[top]
    if report.approximated or math.isnan(value):
        return 1.0
    possible = [s for s in (1.0, -1.0) if all(_is_possible(value, e, s) for e in events)]
    if len(possible) == 1:
        return possible[0]
    # A fault tree without negations, as most are, has no importance below 0.
    if possible and not top.initiator and all(event.birnbaum >= 0 for event in events):
        return 1.0
    return None


def _is_possible(value: float, event: Event, sign: float) -> bool:
    """Whether the top event's `value` stays a probability with the event failed, and working.

    The first is its value times the risk achievement worth (RAW), so a negative RAW fails this.
    """
    birnbaum = sign * event.birnbaum
    slack = _RELATIVE_ERROR * (value + abs(birnbaum)) + _ABSOLUTE_ERROR
    failed = value + (1 - event.probability) * birnbaum
    working = value - event.probability * birnbaum
    return -slack <= min(failed, working) and max(failed, working) <= 1 + slack


def _check_signs(mode: Mode, shares: dict[_Sum, float], file: str) -> None:
    """Refuse a mode whose importance hangs on a sign that is open, beyond the printed digits."""
    total = math.fsum(abs(way.birnbaum) * share for way, share in shares.items())
    doubts = {way: way.in_doubt * share for way, share in shares.items()}
    if math.fsum(doubts.values()) > _RELATIVE_ERROR * total:
        top = max(doubts, key=doubts.__getitem__).doubted_in
        refuse(
            mode,
            f"{file} leaves it open whether its importance in {top} is above or below 0, since "
            "SCRAM's default method reverses the signs in some sequences with a success branch; "
            "run scram again with --rare-event",
        )
