"""Which of a report's sequences make up core damage, and what each is multiplied by."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NoReturn

from mspi_jax.errors import InputError, Origin, check_number
from mspi_jax.files.pra.scram import Report, Top
from mspi_jax.files.pra_choices import Tops
from mspi_jax.files.tabular.choices import as_texts, option
from mspi_jax.results import listed

PLAUSIBLE_FREQUENCIES = (1e-10, 1e-3)
"""Per year. A reactor's core damage frequency lies well inside this range."""
AGREEMENT = 0.05
"""The sequences agree with --cdf if they come within this fraction of it."""

_LISTED = 20
_WILDCARD = re.compile(r"[*?\[]")
_ROUNDING = 1e-4  # SCRAM prints six digits, and a sum has many terms.


class CoreDamage:
    """The user's choice among the top events of a `report` that may still be being read."""

    def __init__(self, report: Report, tops: Tops):
        self._report = report
        given = tops if isinstance(tops, Mapping) else dict.fromkeys(as_texts(tops))
        self._factors = {
            str(name): None if factor is None else check_number(f"the factor of {name}", factor)
            for name, factor in given.items()
        }
        # A plant has thousands of sequences, so each name is tried only where it may fit.
        self._names_by_end: dict[str, list[str]] = {}
        for name in self._factors:
            end = name.rpartition("/")[2]
            self._names_by_end.setdefault("*" if _WILDCARD.search(end) else end, []).append(name)
        self._sequences_named: dict[str, bool] = {}

    def factor(self, top: Top) -> float | None:
        """What `top` is multiplied by, or None if it is no part of core damage."""
        if not self._factors:
            return 1.0 if top in self._report.analysed else None
        if (name := self._chosen_by(top)) is None:
            return None
        return 1.0 if (factor := self._factors[name]) is None else factor

    @cached_property
    def added(self) -> dict[Top, float]:
        """The factor of each top event that counts. Ask only when the report has been read."""
        factors = ((top, self.factor(top)) for top in self._report.values)
        return {top: factor for top, factor in factors if factor is not None}

    def _chosen_by(self, top: Top) -> str | None:
        """The user's name for `top`. Of two that fit it, the narrower one holds."""
        names = self._names_of(top)
        if len({self._factors[name] for name in names}) < 2:
            return max(names, key=len, default=None)
        for name in names:
            if all(_fits(other, name.split("/")) for other in names):
                return name
        self._refuse(
            f"{listed(option('--top', name) for name in names)} each give {top} a factor; give it "
            f"one, which may be their product, with --top {top}=FACTOR"
        )

    def _names_of(self, top: Top) -> list[str]:
        candidates = (name for end in (top.name, "*") for name in self._names_by_end.get(end, ()))
        return [name for name in candidates if self._stands_for(name, top)]

    def _stands_for(self, name: str, top: Top) -> bool:
        """A name that fits a sequence stands for no gate, since the sequence may hold that gate."""
        if not _fits(name, top):
            return False
        if top.initiator:
            return not name.startswith("/")
        return name.startswith("/") or not self._names_a_sequence(name)

    def _names_a_sequence(self, name: str) -> bool:
        if name not in self._sequences_named:
            sequences = (top for top in self._report.values if top.initiator)
            self._sequences_named[name] = any(_fits(name, top) for top in sequences)
        return self._sequences_named[name]

    def check(self) -> None:
        """Refuse a choice that leaves core damage in doubt."""
        tops = self._report.values
        if not self._factors and len({(top.initiator, top.name) for top in self.added}) > 1:
            self._refuse(f"the report has {len(tops)} top events; {self._offer()}")
        factors_used: dict[str, set[float]] = {name: set() for name in self._factors}
        for top, factor in self.added.items():
            for name in self._names_of(top):
                factors_used[name].add(factor)
        for name, used in factors_used.items():
            if not used:
                self._refuse(f"the report has no top event {name!r}; {self._offer()}")
            if self._factors[name] not in {None, *used}:
                self._refuse(
                    f"the factor of {option('--top', name)} is never used, since narrower names "
                    "replace it; leave it out, and multiply their factors by it"
                )
        chosen_by = {top: self._chosen_by(top) for top in self.added}
        for phases in self._by_phase(tops):
            self._check_phases(phases, chosen_by)

    def _check_phases(self, phases: Sequence[Top], chosen_by: Mapping[Top, str | None]) -> None:
        """`phases` are one top event in each phase. Each that counts needs a factor of its own."""
        counted = [top for top in phases if top in chosen_by]
        if not counted:
            return
        own = [top for top in phases if top.alignment == counted[0].alignment]
        wanted = " ".join(f"--top {self._spelling(top)}=SHARE" for top in own)
        if alignments := {top.alignment for top in counted} - {counted[0].alignment}:
            self._refuse(
                f"the alignments {counted[0].alignment} and {min(alignments)} each cover the whole "
                f"year, so their sum would count it twice; choose one, as in {wanted}"
            )
        names = [chosen_by[top] for top in counted]
        factors = [self._factors.get(name or "") for name in names]
        if len(own) > 1 and (None in factors or len(set(names)) < len(names)):
            self._refuse(
                f"the report has {counted[0].name} in {len(own)} phases, and omits their shares of "
                f"the year; take each phase's time-fraction from the model, and give {wanted}"
            )

    @staticmethod
    def _by_phase(tops: Iterable[Top]) -> Iterable[list[Top]]:
        groups: dict[tuple[str, str], list[Top]] = {}
        for top in tops:
            groups.setdefault((top.initiator, top.name), []).append(top)
        return groups.values()

    def _offer(self) -> str:
        tops = self._report.values
        gather = len(tops) > _LISTED
        names = list(dict.fromkeys(top.name if gather else self._spelling(top) for top in tops))
        shown = ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
        return f"name each that is core damage with --top: {shown}"

    def _spelling(self, top: Top) -> str:
        """How --top names just this one. A slash sets a gate apart from a sequence of its name."""
        return f"/{top}" if not top.initiator and self._names_a_sequence(str(top)) else str(top)

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(problem, Origin(self._report.file))

    def describe(self, cdf: float | None) -> str:
        """What was added and what was not, what that comes to, and any reason to doubt it."""
        values = self._report.values
        frequency = math.fsum(values[top] * factor for top, factor in self.added.items())
        amount = "" if math.isnan(frequency) else f", which comes to {frequency:.3g} per year"
        sentences = [f"core damage is {self._listing(self.added, ' + ')}{amount}"]
        sentences += self._doubts(frequency, cdf)
        if others := {top: 1.0 for top in values if top not in self.added}:
            sentences.append(f"Not added: {self._listing(others, ', ')}")
        return f"{self._report.file}: {'. '.join(sentences)}."

    def _listing(self, factors: Mapping[Top, float], joint: str) -> str:
        """The top events by name, the largest first. Many are gathered by their end states."""
        tops = sorted(factors, key=lambda top: -self._report.values[top] * factors[top])
        gather = len(tops) > _LISTED
        counts = Counter(
            (top.name if gather else self._spelling(top), factors[top]) for top in tops
        )
        terms = [
            f"{name}{f' times {factor:g}' * (factor != 1)}{f' ({count} sequences)' * (count > 1)}"
            for (name, factor), count in counts.items()
        ]
        if len(terms) > _LISTED:
            terms[_LISTED:] = [f"{sum(list(counts.values())[_LISTED:]):,} smaller ones"]
        return joint.join(terms)

    def _doubts(self, frequency: float, cdf: float | None) -> list[str]:
        doubts = []
        least, most = PLAUSIBLE_FREQUENCIES
        if frequency < least or frequency > most:
            bound = f"below {least:g}" if frequency < least else f"above {most:g}"
            doubts.append(f"That cannot be a reactor's core damage frequency, being {bound}")
        agrees = cdf is not None and abs(frequency - cdf) <= AGREEMENT * cdf
        if cdf is not None and abs(frequency - cdf) > AGREEMENT * cdf:
            doubts.append(f"That disagrees with --cdf {cdf:g}, so check --top and its factors")
        for phases in self._by_phase(self.added):
            if (
                len(phases) > 1
                and (whole := sum(map(self.added.__getitem__, phases))) > 1 + _ROUNDING
            ):
                doubts.append(f"The shares of {phases[0].name}'s phases add up to {whole:g}, not 1")
                break
        bare = [top for top in self.added if self._factors.get(self._chosen_by(top) or "") is None]
        sequences = [top for top in bare if top.initiator]
        if agrees or not (sequences or (bare and frequency > most)):
            return doubts
        certain = self._conditional_initiators()
        top = next((top for top in sequences if top.initiator in certain), (sequences or bare)[0])
        condition = f"If {top} is conditional on its initiator,"
        if top.initiator in certain:
            condition = (
                f"The sequences of {top.initiator} add up to 1, so they are conditional on it:"
            )
        advice = (
            f"give the initiator's frequency per year with --top {self._spelling(top)}=FREQUENCY"
        )
        return [*doubts, f"{condition} {advice}"]

    def _conditional_initiators(self) -> set[str]:
        """Those whose sequences, the good ends included, add up to certainty."""
        totals: dict[Top, float] = {}
        for top, value in self._report.values.items():
            tree = top._replace(name="")
            totals[tree] = totals.get(tree, 0.0) + value
        # With --rare-event the good end counts as 1, and the others come on top of it.
        most = math.inf if self._report.approximated else 1 + _ROUNDING
        return {
            tree.initiator
            for tree, total in totals.items()
            if tree.initiator and 1 - _ROUNDING <= total <= most
        }


def _fits(name: str, parts: Sequence[str]) -> bool:
    """Whether `name` is the last of `parts`, after any of the others in their order."""
    *qualifiers, last = name.removeprefix("/").split("/")
    remaining = iter(parts[:-1])
    return fnmatchcase(parts[-1], last) and all(
        any(part and fnmatchcase(part, qualifier) for part in remaining) for qualifier in qualifiers
    )
