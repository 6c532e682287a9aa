"""A plant's records, and their check against the systems that they are about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.index.arguments import label, prefix
from mspi_jax.index.system import Mode, System, excess
from mspi_jax.index.window import spread
from mspi_jax.plant.history import History
from mspi_jax.plant.periods import Scale
from mspi_jax.results import listed


class Entry(NamedTuple):
    """One row of the records. `system` is empty if they have no such column."""

    system: str
    period: int
    mode: str
    observed: float
    exposure: float | None
    origin: Origin


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """What `read_records` gives to `track`.

    `start` and `end` are periods, or None where each system has those of its own rows.
    `complete` records have exposures, and so a row for every mode in every period. Others are a
    list, and a `counted` one says in each row how many failures or hours it stands for.
    """

    file: str
    scale: Scale
    entries: Sequence[Entry]
    start: int | None
    end: int | None
    complete: bool
    counted: bool

    def span(self, entries: Sequence[Entry]) -> range:
        """The periods that these entries cover, unless others were stated."""
        periods = [each.period for each in entries]
        first = min(periods, default=0) if self.start is None else self.start
        last = max(periods, default=0) if self.end is None else self.end
        if last - first >= limits.PERIODS:
            raise LimitError(
                f"the records run from {self.scale.label(first)} to {self.scale.label(last)}, past "
                f"the limit of {limits.PERIODS:,} periods; correct a period that is mistyped, or "
                "choose some with --start and --end",
                Origin(self.file),
            )
        return range(first, last + 1)


def system_histories(
    records: Records, systems: Sequence[System], window: int, *, picked: bool
) -> tuple[list[History], list[str]]:
    """Each system's history, and notes on what had to be assumed.

    If one system was `picked`, the records may be of others too. Otherwise that is an error.
    """
    by_system, notes = _by_system(records, systems, picked)
    found = []
    for number, (system, entries) in enumerate(zip(systems, by_system, strict=True)):
        if records.complete and not entries:
            problem = f"there is no row for {system.name or 'the system'} in these periods"
            fix = "add its rows, or choose other periods or another --system"
            raise InputError(f"{problem}; {fix}", Origin(records.file))
        periods = records.span(entries)
        observed, exposure = _tabulate(records, system, entries, periods, window)
        history = History(number, system, records.scale, periods, window, observed, exposure)
        found.append(history)
        own = (*_assumptions(records, history, entries), *history.check())
        notes += (prefix(label(system, systems)) + note for note in own)
    if len(ends := {each.periods[-1] for each in found}) > 1:
        first, last = records.scale.label(min(ends)), records.scale.label(max(ends))
        notes.append(
            f"The systems' records end from {first} to {last}; each is graded at its own end."
        )
    return found, notes


def _by_system(
    records: Records, systems: Sequence[System], picked: bool
) -> tuple[list[list[Entry]], list[str]]:
    groups: dict[str, list[Entry]] = {}
    for entry in records.entries:
        groups.setdefault(entry.system.casefold(), []).append(entry)
    if len(systems) == 1 and len(groups) <= 1 and ("" in groups or not systems[0].name):
        return [list(records.entries)], []
    if "" in groups:
        problem = (
            f"the system table has {len(systems):,} systems, and the records do not say which each "
            "row is of; add a `system` column, or choose one with --system"
        )
        raise InputError(problem, Origin(records.file))
    own = [groups.pop(system.name.casefold(), []) for system in systems]
    if not groups:
        return own, []
    strays = [entries[0] for entries in groups.values()]
    if picked and systems[0].name:
        others = listed(each.system for each in strays)
        return own, [f"Only the records of {systems[0].name} are used, not those of {others}."]
    known = f"it has {listed(each.name for each in systems)}; correct it, or pick one with --system"
    fix = known if systems[0].name else "give it a `system` column, or give one system's records"
    problem = f"the system table has no system {strays[0].system!r}; {fix}"
    raise InputError(problem, strays[0].origin, "system")


def _tabulate(
    records: Records, system: System, entries: Sequence[Entry], periods: range, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """What was observed, and the exposure, by period and mode."""
    places = {mode.name.casefold(): place for place, mode in enumerate(system.modes)}
    numbers = np.arange(len(periods))
    exposure = np.column_stack(
        [
            spread(
                m.exposure, window, numbers, whole=m.kind == "demand" and m.exposure.is_integer()
            )
            for m in system.modes
        ]
    )
    observed, present = np.zeros_like(exposure), np.zeros(exposure.shape, bool)
    for entry in entries:
        if (place := places.get(entry.mode.casefold())) is None:
            known = listed((mode.name for mode in system.modes), 10)
            problem = f"{system.name or 'the system'} has no mode {entry.mode!r}; it has {known}"
            raise InputError(problem, entry.origin, "mode")
        _check_entry(records, entry, system.modes[place])
        cell = entry.period - periods.start, place
        observed[cell] += entry.observed
        present[cell] = True
        if entry.exposure is not None:
            exposure[cell] = entry.exposure
    if records.complete and not present.all():
        raise InputError(_missing(records, system, periods, present), Origin(records.file))
    # A list of failures says nothing of hours unavailable, and none at all would earn a credit.
    unavailability = np.array([mode.kind == "unavailability" for mode in system.modes])
    exposure[:, unavailability & ~present.any(axis=0)] = 0
    return observed, exposure


def _check_entry(records: Records, entry: Entry, mode: Mode) -> None:
    hours, problem = mode.kind == "unavailability", None
    if hours and not records.counted:
        problem = f"{mode.name} needs its hours unavailable; add an `observed` column"
    elif not hours and not entry.observed.is_integer():
        problem = f"observed is {entry.observed:g}; give a whole number of failures"
    elif entry.exposure is not None:
        problem = excess(mode.kind, entry.observed, entry.exposure)
    if problem:
        raise InputError(problem, entry.origin, "observed")


def _missing(records: Records, system: System, periods: range, present: np.ndarray) -> str:
    gaps = np.flatnonzero(~present.all(axis=1))
    absent = (
        mode.name for mode, there in zip(system.modes, present[gaps[0]], strict=True) if not there
    )
    first, *others = (str(records.scale.label(periods[gap])) for gap in gaps)
    whose = [listed(absent)] * bool(present[gaps[0]].any()) + [system.name] * bool(system.name)
    return (
        f"period {first} is missing{' for ' + ' of '.join(whose) if whose else ''}"
        + f", and rows are missing in {listed(others)}" * bool(others)
        + "; records with exposures need a row for each mode in each period, so add them, with 0 "
        "where nothing was observed"
    )


def _assumptions(records: Records, history: History, entries: Sequence[Entry]) -> Iterator[str]:
    if not entries:
        yield "The list has no row for this system, so it had no failure."
    recorded = {each.mode.casefold() for each in entries}
    outages = (mode.name for mode in history.system.modes if mode.kind == "unavailability")
    if silent := listed(name for name in outages if name.casefold() not in recorded):
        yield (
            f"The records give no hours for {silent}, so that adds nothing to the index, as at "
            "its baseline. If there were none, say so in a row with observed 0."
        )
    if records.complete and (blank := sum(each.exposure is None for each in entries)):
        yield f"Where the exposure is empty ({blank:,} in all), the table's is spread evenly."
