"""From a plant's records and its plan to the history of each of its systems."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.index.arguments import label, prefix
from mspi_jax.index.system import System, full_name
from mspi_jax.plant.history import History, MissingHours
from mspi_jax.plant.ledger import by_mode, tabulate
from mspi_jax.plant.periods import MOST_HOURS_IN_MONTH, Scale
from mspi_jax.plant.records import Entry, Exposure, Records, by_system
from mspi_jax.plant.revisions import in_force_from, revisions_of
from mspi_jax.results import listed


def system_histories(
    records: Records,
    systems: Sequence[System],
    window: int,
    *,
    plan: Records | None,
    missing_hours: MissingHours,
    subset: bool,
) -> tuple[list[History], list[str]]:
    """Each system's history, and notes on what had to be assumed.

    If the systems are a `subset` of the plant's, the records may be of others too.
    """
    if missing_hours not in (None, "zero", "baseline"):
        raise InputError(f"missing_hours is {missing_hours!r}; give zero or baseline")
    if plan is not None and plan.entries and plan.scale is not records.scale:
        problem = f"the plan is by {plan.scale.noun}, and the records are by {records.scale.noun}"
        raise InputError(f"{problem}; write the periods of both in one way", Origin(plan.file))
    own_records, others = by_system(records, systems, subset=subset)
    plans = by_system(plan, systems, subset=subset)[0] if plan else [None] * len(systems)
    names = listed(full_name(each.unit, each.name) for each in systems)
    notes = [f"Only the records of {names} are used, not those of {listed(others)}."] * bool(others)
    found, spare_number = [], len(systems)
    for number, (system, own) in enumerate(zip(systems, own_records, strict=True)):
        periods = _span(records, own, system)
        own, left_out = _within(own, periods)
        revisions = revisions_of(system, number, records.scale, periods.start, spare_number)
        spare_number += len(revisions) - 1
        firsts = [in_force_from(mode, records.scale, periods.start) for mode in system.modes]
        ledger, open_points = tabulate(own, system, periods, firsts)
        history = History(
            system=system,
            labels=label(system, systems),
            scale=records.scale,
            periods=periods,
            window=window,
            ledger=ledger,
            revisions=revisions,
            missing_hours=missing_hours,
            plan=_planned(plans[number], system, periods),
        )
        found.append(history)
        own_notes = [
            *["The list has no row for this system, so it had no failure."] * (not own.rows),
            *_revision_notes(history),
            *_hours_notes(history),
            *left_out,
            *open_points,
            *history.check(),
        ]
        notes += (prefix(history.labels) + note for note in own_notes)
    if len(ends := {each.periods[-1] for each in found}) > 1:
        first, last = records.scale.label(min(ends)), records.scale.label(max(ends))
        notes.append(
            f"The systems' records end from {first} to {last}; each is graded at its own end."
        )
    return found, notes


def graded_systems(histories: Sequence[History]) -> list[System]:
    """Every revision of every system, in the order of their numbers. The latest come first."""
    revisions = [revision for history in histories for revision in history.revisions]
    return [each.system for each in sorted(revisions, key=lambda revision: revision.number)]


def describe_records(histories: Sequence[History]) -> dict[str, str]:
    """The settings that say where the exposures, and any hours missing from a list, came from."""
    ledgers = [each.ledger for each in histories]
    recorded, spread = "as recorded", "the system table's, spread evenly"
    if all(ledger.estimated.all() for ledger in ledgers):
        settings = {"exposure": spread}
    else:
        some = any(ledger.estimated.any() for ledger in ledgers)
        settings = {"exposure": recorded + f", and elsewhere {spread}" * some}
    if any(ledger.unlisted.any() for ledger in ledgers):
        unsaid = "zero, but baseline for a train with no row at all"
        settings["missing hours"] = histories[0].missing_hours or unsaid
    return settings


def _span(records: Records, own: Records, system: System) -> range:
    """A system's periods: those of its own complete rows, or else its unit's or the plant's."""
    if not own.entries and records.are_full:
        name = full_name(system.unit, system.name) or "the system"
        fix = "add its rows, or choose other periods or another --system"
        raise InputError(
            f"there is no row for {name} in these periods; {fix}", Origin(records.file)
        )
    whole = [row for row in own.rows if row.months]
    of_system = [row for row in whole if isinstance(row, Entry) or row.component]
    return records.span(of_system or whole) if whole else records.common_span


def _within(own: Records, periods: range) -> tuple[Records, list[str]]:
    """The records less an early failure, and less critical hours beyond the system's periods."""
    label = own.scale.label
    if late := next((entry for entry in own.entries if entry.period > periods[-1]), None):
        problem = (
            f"this row is of {label(late.period)}, but the other records end in "
            f"{label(periods[-1])}; add the missing months, or stop with --end "
            f"{label(periods[-1])}; what is only foreseen belongs in a file for --plan"
        )
        raise InputError(problem, late.origin, "period")
    early = [entry.origin for entry in own.entries if entry.period < periods.start]
    notes = [
        f"The other records begin in {label(periods.start)}, which leaves out {len(early):,} of "
        f"the list's rows, from row {origin.row} of {origin.file}."
        for origin in early[:1]
    ]
    entries = [entry for entry in own.entries if entry.period in periods]
    exposures: list[Exposure] = [row for row in own.exposures if row.period in periods]
    return replace(own, entries=entries, exposures=exposures), notes


def _planned(plan: Records | None, system: System, periods: range) -> dict[int, dict[int, float]]:
    """The plan's failures and hours, by the mode's column and then by the period's place."""
    found: dict[int, dict[int, float]] = {}
    if plan is None:
        return found
    for column, entries in enumerate(by_mode(system, plan.entries)):
        for entry in entries:
            if entry.period <= periods[-1]:
                problem = (
                    f"the records run to {plan.scale.label(periods[-1])}, so "
                    f"{plan.scale.label(entry.period)} is not ahead; remove the row, or put what "
                    "happened in the records"
                )
                raise InputError(problem, entry.origin, "period")
            if entry.period - periods[-1] > limits.PERIODS:
                problem = f"this is past the limit of {limits.PERIODS:,} periods ahead"
                raise LimitError(problem, entry.origin, "period")
            places, place = found.setdefault(column, {}), entry.period - periods.start
            places[place] = places.get(place, 0.0) + entry.observed
            most = MOST_HOURS_IN_MONTH * len(plan.scale.parts_of(entry.period))
            is_train = system.modes[column].kind == "unavailability"
            if is_train and plan.scale is not Scale.NUMBER and places[place] > most:
                problem = f"{places[place]:g} hours are more than a {plan.scale.noun} has"
                raise InputError(f"{problem}; give each its own row", entry.origin, "observed")
    return found


def _revision_notes(history: History) -> Iterator[str]:
    first, last = history.revisions[0], history.revisions[-1]
    if first.first > history.now:
        problem = (
            f"no row is in force by {history.label(history.now)}, where the records end; leave "
            "effective empty in the first revision's rows"
        )
        raise InputError(problem, first.system.modes[0].origin, "effective")
    if first.first:
        yield (
            f"No row of the system table is in force before {history.label(first.first)}, so "
            "earlier periods have no index. Leave `effective` empty in the first rows."
        )
    if last.first > history.now:
        yield (
            f"The revision of {last.effective} takes effect in {history.label(last.first)}, so it "
            "grades no recorded period."
        )


def _hours_notes(history: History) -> Iterator[str]:
    """What was taken for the hours that a list does not give, unless the user said."""
    if history.missing_hours is not None:
        return
    trains = list(zip(history.system.modes, history.ledger.unlisted.T, strict=True))
    if silent := listed(mode.name for mode, unlisted in trains if unlisted.all()):
        yield (
            f"The records give no hours for {silent}, so that adds nothing to the index, as at "
            "its baseline. If there were none, give --missing-hours zero."
        )
    if patchy := listed(m.name for m, unlisted in trains if unlisted.any() and not unlisted.all()):
        yield (
            f"Where the list has no row for {patchy}, it is taken to have had 0 hours out of "
            "service. If the list is not complete, give --missing-hours baseline."
        )
