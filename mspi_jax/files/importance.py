"""Birnbaum importances from a PRA: a report of SCRAM, or a table of events."""

import difflib
import io
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

from mspi_jax.errors import InputError, Origin, check_number
from mspi_jax.files import scram
from mspi_jax.files.pra_choices import PraChoices
from mspi_jax.files.tabular.columns import warn
from mspi_jax.files.tabular.header import SCALES, all_words
from mspi_jax.files.tabular.table import Record, Sheet, read_table
from mspi_jax.files.tabular.text import decode, read_bytes
from mspi_jax.index.system import Mode

FAR = 2.0
"""An event's probability is far from a mode's baseline if they differ by this factor."""
COMMON_CAUSE_SHARE = 1 / 3
"""In a table, an event is a common cause if its probability is below this share of its mode's."""

_MEASURES = ("birnbaum", "probability", "fussell_vesely")
_USUAL = {
    "event": ["id", "name", "variable", "basic event", "event name", "event id"],
    "birnbaum": ["mif", "birn", "birnbaum importance", "birnbaum measure"],
    "probability": ["prob", "pr", "p", "q", "value", "nom value", "nominal value"],
    "fussell_vesely": ["fv", "cif", "fv importance", "fussell vesely importance", "fussel vesely"],
}
_INFINITY = 9.99e99  # as RiskSpectrum writes it
_NAMED_AS_COMMON_CAUSE = re.compile(r"(?<![a-z])c?cf(?![a-z])", re.IGNORECASE)
_LISTED_TOPS = 12


class _Effect(NamedTuple):
    """A mode's importance, the PRA's probability of its events, and which are common causes."""

    birnbaum: float
    probabilities: dict[str, float]
    common_cause: tuple[str, ...]


class _Contents(io.BytesIO):
    """A file that was read already, since a pipe can be read only once."""

    def __init__(self, data: bytes, name: str):
        super().__init__(data)
        self.name = name


def event_names(mode: Mode) -> list[str]:
    return list(dict.fromkeys(re.findall(r"[^\s;,]+", mode.event or "")))


def read_importances(pra: PraChoices, **reading: Any) -> "Importances":
    """A report may need its top event named, and a table the core damage frequency."""
    source: Any = pra.importance
    cdf = pra.cdf
    top: Any = pra.top
    file = os.fspath(source)
    cdf = None if cdf is None else check_number("cdf", cdf, positive=True)
    data = read_bytes(source)
    # Byte-order marks, and the zero bytes of UTF-16 and UTF-32, may come before XML's first "<".
    if data[:4096].lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<"):
        report = scram.read_report(decode(data, Origin(file))[0].lstrip(), file)
        found: Importances = _ReportImportances(file, report, top)
    elif top is not None:
        raise InputError("a table has no top events to choose from; leave out --top", Origin(file))
    else:
        found = _TableImportances(file, _Contents(data, file), cdf, reading)
    if cdf is not None and not found.needs_cdf:
        _warn(f"{file} has Birnbaum importances, so the core damage frequency is not used")
    return found


class Importances(ABC):
    """The events of one file, from which each mode takes its importance."""

    names: Collection[str]
    needs_cdf = False

    def __init__(self, file: str):
        self.file = file
        self._claimed: dict[str, str] = {}

    @abstractmethod
    def _effect(self, mode: Mode, events: list[str]) -> _Effect: ...

    def fill(self, mode: Mode, stated: float | None) -> Mode:
        """The `mode` with the importance of its events, in place of the table's `stated` one."""
        events = event_names(mode)
        if not events:
            if stated is None:
                _refuse(mode, f"it has no event to look up in {self.file}; give one, or a birnbaum")
            return replace(mode, birnbaum=stated)
        if unknown := [event for event in events if event not in self.names]:
            _refuse(mode, f"{self.file} has no event {unknown[0]!r}; {self._suggest(unknown[0])}")
        effect, own = self._effect(mode, events), _baseline_probability(mode)
        if effect.birnbaum < 0:
            problem = f"its importance in {self.file} is {effect.birnbaum:.3g}, below 0"
            _refuse(mode, f"{problem}; check that the top event is core damage")
        for event, probability in effect.probabilities.items():
            if (other := self._claimed.setdefault(event, mode.name)) != mode.name:
                _warn(f"{mode.name}: {event} is an event of {other} too, and counts in both")
            if not own / FAR <= probability <= own * FAR:
                _warn(
                    f"{mode.name}: {event} has probability {probability:.3g} in {self.file}, far "
                    f"from the {own:.3g} that the mode's baseline and mission give"
                )
        if stated is not None:
            _warn(
                f"{mode.name}: birnbaum {effect.birnbaum:.6g} from {self.file} overrides the "
                f"table's {stated:.6g}"
            )
        return replace(mode, birnbaum=effect.birnbaum, common_cause=effect.common_cause)

    def _suggest(self, event: str) -> str:
        spellings = {name.casefold(): name for name in self.names}
        near = difflib.get_close_matches(event.casefold(), spellings, cutoff=0.3)
        names = ", ".join(spellings[name] for name in near)
        advice = f"the nearest are {names}" if near else "none of its names is like that"
        return f"{advice}. An event that is in no cut set is not listed, and can be left out"


class _ReportImportances(Importances):
    def __init__(self, file: str, report: scram.Report, top: str | None):
        super().__init__(file)
        self.names: dict[str, list[scram.Event]] = {}
        for event in report.tops[self._choose(report.tops, top)]:
            for member in event.members:
                self.names.setdefault(member, []).append(event)
        if report.has_groups and not report.groups_analysed:
            _warn(f"{file} leaves out the model's common causes; run scram with --ccf true")

    def _choose(self, tops: Collection[str], top: str | None) -> str:
        chosen = [name for name in tops if top in (None, name, name.rpartition("/")[2])]
        if len(chosen) == 1:
            return chosen[0]
        names = chosen or list(tops)
        listed = ", ".join(names[:_LISTED_TOPS]) + ", ..." * (len(names) > _LISTED_TOPS)
        problem = f"has {len(chosen)} top events" if chosen else f"has no top event {top!r}"
        raise InputError(f"the report {problem}; choose with --top: {listed}", Origin(self.file))

    def _effect(self, mode: Mode, events: list[str]) -> _Effect:
        totals = {name: self._total(mode, name) for name in events}
        terms = {}  # by members, so that a cause shared by two of the mode's events counts once
        for name in events:
            for event in self.names[name]:
                share = event.probability / totals[name] if event.group else 1.0
                terms[tuple(event.members)] = event.birnbaum * share
        grouped = tuple(name for name in events if self.names[name][0].group)
        return _Effect(math.fsum(terms.values()), totals, grouped)

    def _total(self, mode: Mode, name: str) -> float:
        """An event's probability: for a member of a group, summed over the ways it can fail."""
        events = self.names[name]
        if events[0].group is None:
            return events[0].probability
        total = math.fsum(event.probability for event in events)
        if total > 0 and any(len(event.members) == 1 for event in events):
            return total
        if (own := _baseline_probability(mode)) == 0:
            _refuse(mode, f"{self.file} gives no probability for {name}, and the baseline is 0")
        _warn(f"{self.file} has no single failure of {name}, so the baseline is its probability")
        return own


class _TableImportances(Importances):
    def __init__(self, file: str, source: _Contents, cdf: float | None, reading: dict[str, Any]):
        sheet = read_table(
            source,
            required=["event"],
            optional=_MEASURES,
            numeric=_MEASURES,
            usual=_USUAL,
            **reading,
        )
        sheet.warn()
        super().__init__(file)
        self.cdf, self.needs_cdf = cdf, "birnbaum" not in sheet.columns
        if self.needs_cdf and not {"probability", "fussell_vesely"} <= set(sheet.columns):
            problem = (
                "the table needs a column birnbaum, or both probability and fussell_vesely; "
                "name them with --column NAME=HEADING"
            )
            raise InputError(problem, Origin(file))
        if self.needs_cdf and cdf is None:
            problem = "Fussell-Vesely importances need the core damage frequency; give --cdf"
            raise InputError(problem, Origin(file))
        for column in ("probability", "fussell_vesely" if self.needs_cdf else "birnbaum"):
            _check_scale(sheet, column)
        if not sheet.records:
            raise InputError("the table has no rows below its header; add its events", Origin(file))
        self.names: dict[str, list[Record]] = {}
        for record in sheet.records:
            self.names.setdefault(record.text("event") or "", []).append(record)

    def _effect(self, mode: Mode, events: list[str]) -> _Effect:
        birnbaums = {event: self._birnbaum(event) for event in events}
        if any(self.names[event][0].raw("probability") is None for event in events):
            named = list(filter(_NAMED_AS_COMMON_CAUSE.search, events))
            if 0 < len(named) < len(events):
                problem = f"{named[0]} is named like a common cause, which counts by its share"
                _refuse(mode, f"{problem}; give each event's probability in {self.file}")
            return _Effect(math.fsum(birnbaums.values()), {}, ())
        chances = {event: self._figure(event, "probability", most=1) for event in events}
        single = max(chances.values())
        common = tuple(event for event in events if chances[event] < COMMON_CAUSE_SHARE * single)
        if not common:
            return _Effect(math.fsum(birnbaums.values()), chances, ())
        # Some tools take the common causes out of a single failure's probability, and some do not.
        most = single + math.fsum(chances[event] for event in common)
        total = min(max(_baseline_probability(mode), single), most)
        _warn(
            f"{mode.name}: {', '.join(common)} is counted as a common cause, being much less "
            "probable than the mode's other events; if it is none, give it a mode of its own"
        )
        weighted = (b * (chances[e] if e in common else single) for e, b in birnbaums.items())
        singles = {event: chances[event] for event in events if event not in common}
        return _Effect(math.fsum(weighted) / total, singles, common)

    def _birnbaum(self, event: str) -> float:
        if self.cdf is None or not self.needs_cdf:
            return self._figure(event, "birnbaum")
        if (probability := self._figure(event, "probability", most=1)) == 0:
            problem = f"{event} has probability 0, so its Fussell-Vesely importance says nothing"
            raise InputError(f"{problem}; give a birnbaum", self.names[event][0].origin)
        return self.cdf * self._figure(event, "fussell_vesely", most=1) / probability

    def _figure(self, event: str, column: str, most: float = math.inf) -> float:
        """Rows are checked only when used: an export has thousands that concern no mode."""
        record, *others = self.names[event]
        if (value := record.number(column)) is None:
            raise InputError(f"{event} has no {column}; fill it in", record.origin, column)
        if differing := [other for other in others if other.number(column) != value]:
            problem = f"{event} is in row {record.origin.row} too; keep the rows of one top event"
            raise InputError(problem, differing[0].origin, column)
        if value < 0 or value > most or value >= _INFINITY:
            fix = "a fraction from 0 to 1" if most == 1 else "a finite number, 0 or more"
            raise InputError(f"{column} is {value:g}; give {fix}", record.origin, column)
        return value


def _check_scale(sheet: Sheet, column: str) -> None:
    heading = sheet.headings.get(column, "")
    if "%" in heading or SCALES.intersection(all_words(heading)):
        cells = filter(None, (record.text(column) for record in sheet.records))
        if not all(cell.endswith("%") for cell in cells):
            problem = f"`{heading}` is scaled; give plain fractions, and take the factor from it"
            raise InputError(problem, Origin(sheet.file), column)


def _baseline_probability(mode: Mode) -> float:
    """What the PRA should have for each of the mode's events."""
    mission = mode.mission or 1.0
    if mode.kind == "demand":
        return -math.expm1(mission * math.log1p(-mode.baseline))
    return mode.baseline * (mission if mode.kind == "rate" else 1.0)


def _refuse(mode: Mode, problem: str) -> NoReturn:
    raise InputError(f"{mode.name}: {problem}", mode.origin, "event")


def _warn(text: str) -> None:
    warn([text])
