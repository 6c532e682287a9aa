"""One system's records as arrays: what each mode had in each period, and in how much exposure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mspi_jax.errors import InputError, Origin
from mspi_jax.index.system import Mode, System, excess, full_name
from mspi_jax.plant.records import Entry, Exposure, Form, Records
from mspi_jax.plant.sums import ByMonth, MonthlySums, place_of
from mspi_jax.results import listed

ByMode = Float[np.ndarray, "periods modes"]

_USE_COLUMNS = {"demand": "demands", "rate": "run_hours"}
_SLACK = 1 + 1e-9  # Sums of hours are compared after rounding errors.


class Ledger(NamedTuple):
    """The columns are the system's modes.

    `recorded` is the exposure that the records give. `estimated` is the part of each period for
    which they give none, and which takes its share of the system table's. `unlisted` marks where
    a list has no row for a train's hours. A short period lacks some of its months.
    """

    observed: ByMode
    recorded: ByMode
    estimated: ByMode
    unlisted: Bool[np.ndarray, "periods modes"]
    first_is_short: bool
    last_is_short: bool


def by_mode(system: System, entries: Sequence[Entry]) -> list[list[Entry]]:
    """The entries of each mode of the system."""
    columns = {mode.name.casefold(): column for column, mode in enumerate(system.modes)}
    found: list[list[Entry]] = [[] for _ in system.modes]
    for entry in entries:
        names = [entry.mode, f"{entry.component} {entry.mode}"]
        names += [f"train {entry.mode}"] * (entry.form is Form.OUT_OF_SERVICE)
        column = next((columns[n] for n in map(str.casefold, names) if n in columns), None)
        if column is None:
            sought = " or ".join(map(repr, names[: 1 + bool(entry.component)]))
            known = listed((mode.name for mode in system.modes), 10)
            problem = f"{_name(system)} has no mode {sought}; it has {known}"
            raise InputError(problem, entry.origin, "mode")
        _check_entry(entry, system.modes[column])
        found[column].append(entry)
    return found


def tabulate(
    records: Records, system: System, periods: range, in_force_from: Sequence[int]
) -> tuple[Ledger, list[str]]:
    """The ledger of one system's own `records`, and notes on what they leave open.

    A mode needs no rows before the place in `periods` from which it is in force.
    """
    sums = MonthlySums(records.scale, periods, full_name(system.unit, system.name))
    entries = by_mode(system, records.entries)
    _check_full(records, system, periods, entries)
    exposures = _exposures(system, records.exposures)
    observed, recorded, estimated = np.zeros((3, len(periods), len(system.modes)))
    unlisted = np.zeros(observed.shape, bool)
    for column, (mode, own, used) in enumerate(zip(system.modes, entries, exposures, strict=True)):
        places = np.array([entry.period - periods.start for entry in own], int)
        np.add.at(observed[:, column], places, [entry.observed for entry in own])
        _check_one_source(mode, own, sums)
        exposure = _exposure(mode, own, used, sums, in_force_from[column])
        recorded[:, column] = np.nansum(exposure, axis=1)
        estimated[:, column] = np.isnan(exposure).mean(axis=1)
        if mode.kind == "unavailability" and not any(entry.months for entry in own):
            unlisted[:, column] = ~np.isin(np.arange(len(periods)), places)
    notes = [*sums.notes, *_share_notes(records, system, entries, exposures)]
    ledger = Ledger(
        observed, recorded, estimated, unlisted, sums.first_is_short, sums.last_is_short
    )
    return ledger, list(dict.fromkeys(notes))


def _name(system: System) -> str:
    return full_name(system.unit, system.name) or "the system"


def _check_entry(entry: Entry, mode: Mode) -> None:
    """Only hours are checked against a row's exposure. A period's demands may be an estimate."""
    problem = None
    if mode.kind == "unavailability":
        if entry.form is Form.FAILURES:
            problem = f"{mode.name} needs its hours unavailable; add an `observed` column"
        elif entry.exposure is not None:
            problem = excess(mode.kind, entry.observed, entry.exposure)
    elif entry.form is Form.OUT_OF_SERVICE:
        problem = f"{mode.name} is a {mode.kind} mode; hours need a mode of kind unavailability"
        raise InputError(problem, entry.origin, "mode")
    elif not entry.observed.is_integer():
        problem = f"observed is {entry.observed:g}; give a whole number of failures"
    if problem:
        raise InputError(problem, entry.origin, "observed")


def _check_one_source(mode: Mode, entries: Sequence[Entry], sums: MonthlySums) -> None:
    """Refuse a list's row for what a period's own row may have counted already."""
    totals = {entry.period: entry for entry in entries if entry.months and entry.observed}
    for entry in entries:
        if not entry.months and entry.observed and (total := totals.get(entry.period)):
            problem = (
                f"{mode.name} has a row for period {sums.scale.label(entry.period)} already, in "
                f"{place_of(total.origin, entry.origin)}; keep the period's figures in one table"
            )
            raise InputError(problem, entry.origin, "period")


def _check_full(
    records: Records, system: System, periods: range, entries: Sequence[Sequence[Entry]]
) -> None:
    """Refuse a table with exposures that lacks a period. Alone, it must have every mode too."""
    present = np.zeros((len(periods), len(system.modes)), bool)
    for column, own in enumerate(entries):
        present[[e.period - periods.start for e in own if e.form is Form.FULL], column] = True
    if not present.any():
        return
    if records.exposures or any(entry.form is not Form.FULL for entry in records.entries):
        present |= ~present.any(axis=0)
    present |= [mode.effective is not None and not mode.earlier for mode in system.modes] & (
        present.cumsum(axis=0) == 0
    )
    if present.all():
        return
    gaps = np.flatnonzero(~present.all(axis=1))
    absent = (m.name for m, there in zip(system.modes, present[gaps[0]], strict=True) if not there)
    first, *others = (str(records.scale.label(periods[gap])) for gap in gaps)
    names = [listed(absent) * bool(present[gaps[0]].any()), full_name(system.unit, system.name)]
    whose = " of ".join(filter(None, names))
    problem = (
        f"period {first} is missing{f' for {whose}' if whose else ''}"
        + f", and rows are missing in {listed(others)}" * bool(others)
        + "; records with exposures need a row for each mode in each period, so add them, with 0 "
        "where nothing was observed"
    )
    file = next(entry.origin.file for entry in records.entries if entry.form is Form.FULL)
    raise InputError(problem, Origin(file))


def _exposures(system: System, rows: Sequence[Exposure]) -> list[list[Exposure]]:
    """For each mode, the rows that give its exposure. A column left wholly empty gives none."""
    groups: dict[str, list[Exposure]] = {}
    for row in rows:
        groups.setdefault(row.component.casefold(), []).append(row)
    components = [_component(mode, groups) for mode in system.modes]
    for name in [name for name in groups if name and name not in components]:
        known = listed(m.component or m.name for m in system.modes if m.kind != "unavailability")
        problem = (
            f"{_name(system)} has no component {groups[name][0].component!r}; it has {known}; "
            "correct it, or name it in the system table's column `component`"
        )
        raise InputError(problem, groups[name][0].origin, "component")
    found = [
        [row for row in groups.get(name, ()) if row.kind == mode.kind]
        for mode, name in zip(system.modes, components, strict=True)
    ]
    return [own if any(row.amount is not None for row in own) else [] for own in found]


def _component(mode: Mode, names: dict[str, list[Exposure]]) -> str:
    """A mode's component. Unless its row says, `EDG FTS` is of the component `EDG`, or its own."""
    if mode.kind == "unavailability":
        return ""
    own = mode.name.casefold()
    fitting = (name for name in names if name and f"{own} ".startswith(f"{name} "))
    return mode.component.casefold() if mode.component else max(fitting, key=len, default=own)


def _exposure(
    mode: Mode,
    entries: Sequence[Entry],
    used: Sequence[Exposure],
    sums: MonthlySums,
    needed_from: int,
) -> ByMonth:
    """A mode's exposure by month: its own, or else its component's or its unit's, or else NaN."""
    exposure = sums.empty()
    if used:
        for row in used:
            if row.amount is None:
                column = _USE_COLUMNS[row.kind]
                problem = (
                    f"{column} is empty, though {mode.name} needs it; give 0 if there were none"
                )
                raise InputError(problem, row.origin, column)
        sums.check(used, used[0].component or "the critical hours", needed_from)
        exposure = sums.add_up(used, [row.amount or 0 for row in used])
        if mode.kind == "unavailability":
            _check_critical(mode, entries, used, exposure, sums)
        exposure = np.nan_to_num(exposure)
    if rows := [entry for entry in entries if entry.months]:
        sums.check(rows, mode.name, needed_from)
        stated = [row for row in rows if row.exposure is not None]
        own = sums.add_up(stated, [row.exposure or 0 for row in stated])
        exposure = np.where(np.isnan(own), exposure, own)
        # A month with no row is left out. Its exposure alone would earn the mode a credit.
        exposure[np.isnan(sums.add_up(rows, [0] * len(rows)))] = 0
    return exposure


def _check_critical(
    mode: Mode,
    entries: Sequence[Entry],
    used: Sequence[Exposure],
    critical: ByMonth,
    sums: MonthlySums,
) -> None:
    """Refuse more hours out of service than critical hours, in a month or in a period."""
    monthly = all(len(row.months) == 1 for row in used)
    totals: dict[range, float] = {}
    for entry in (entry for entry in entries if entry.exposure is None):
        months = entry.months if entry.months and monthly else sums.scale.parts_of(entry.period)
        hours = totals[months] = totals.get(months, 0) + entry.observed
        counted = entry._replace(months=months)
        # Where a month's critical hours are missing, this is NaN and nothing can be compared.
        if hours > (most := critical.ravel()[sums.cells(counted)].sum()) * _SLACK:
            problem = (
                f"{mode.name} has {hours:g} hours out of service in "
                f"{sums.label(months.start, counted)}, more than the {most:g} critical hours; "
                "count only the hours while the reactor was critical"
            )
            raise InputError(problem, entry.origin)


def _share_notes(
    records: Records,
    system: System,
    entries: Sequence[Sequence[Entry]],
    exposures: Sequence[Sequence[Exposure]],
) -> list[str]:
    """Which exposures come from the system table, where the records give some."""
    notes, blank = [], 0
    shared: dict[bool, list[str]] = {False: [], True: []}
    for mode, own, used in zip(system.modes, entries, exposures, strict=True):
        if not used and any(entry.form is Form.FULL for entry in own):
            blank += sum(entry.form is Form.FULL and entry.exposure is None for entry in own)
        elif not used and not records.is_list:
            shared[mode.kind == "unavailability"].append(mode.name)
    if blank:
        notes.append(
            f"Where the exposure is empty ({blank:,} in all), the table's is spread evenly."
        )
    for hours, what in ((False, "demands or run hours"), (True, "critical hours")):
        if shared[hours]:
            notes.append(
                f"The records give no {what} for {listed(shared[hours])}, so the system table's "
                "exposure is spread evenly."
            )
    return notes
