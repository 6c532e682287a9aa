"""The colour probabilities of a plant's next periods, given the failures that it has recorded."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from mspi_jax.families.prior_set import PriorSet
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names, prefix
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.rules import Rules
from mspi_jax.model.cases import Request, plan_cases
from mspi_jax.model.rows import colour_rows
from mspi_jax.model.solver import Solver
from mspi_jax.model.tables import tabulate
from mspi_jax.plant.history import History
from mspi_jax.results import Row

_UNLIKE = 3
"""A plant's own exposure is this many times the table's, or less than that share of it."""


class Outlook(NamedTuple):
    rows: list[Row]
    notes: list[str]
    settings: dict[str, str]


def look_ahead(
    histories: Sequence[History],
    ahead: int,
    solver: Solver,
    sets: Sequence[PriorSet],
    *,
    named: bool,
    treatments: Names,
    scenarios: Collection[str] | None,
    thresholds: Thresholds,
    degraded: float,
    rules: Rules,
) -> Outlook:
    """A row for each system, period ahead, treatment, scenario and prior."""
    if all(mode.kind == "unavailability" for each in histories for mode in each.system.modes):
        return Outlook([], ["There is no demand or rate mode, so the outlook is left out."], {})
    windows = [
        (each, q) for each in histories for q in range(1, min(ahead, each.settled_ahead) + 1)
    ]
    requests = []
    for history, steps in windows:
        system, past = history.ahead(steps)
        requests.append(Request(system, history.labels, degraded, rules, past))
    systems = [request.system for request in requests]
    applied = AppliedPriors(systems, sets, named=named, whole_demands=False)
    cases, left_out = plan_cases(applied.mode_table, requests, treatments, scenarios, thresholds)
    cases, set_aside = tabulate(cases, applied)
    solved = solver.solve(cases, thresholds)

    by_window: dict[tuple[History, int], list[Row]] = {window: [] for window in windows}
    for each in solved:
        by_window[windows[each.case.system]] += colour_rows(each)
    rows = [
        {**each.labels, "ahead": q, **row, "period": each.label(each.now + q)}
        for each in histories
        for q in range(1, ahead + 1)
        for row in by_window[each, min(q, each.settled_ahead)]
    ]
    notes = [f"In the outlook: {note}" for note in solver.notes(solved)]
    notes += (prefix(each.labels) + note for each in histories for note in _exposure_notes(each))
    settings = {f"outlook's {name}": text for name, text in solver.describe(solved).items()}
    if "outlook's seed" in settings:
        settings["seed"] = settings.pop("outlook's seed")
    del settings["outlook's device"]
    return Outlook(rows, [*notes, *left_out, *set_aside], settings)


def _exposure_notes(history: History) -> list[str]:
    """Where the table's exposure, which the new periods take, is not what a user may expect."""
    notes = []
    for mode, _, exposure in history.tallies[-1].modes:
        if mode.kind == "demand" and not mode.exposure.is_integer():
            rounded = f"{mode.exposure:.10g} demands are rounded to {round(mode.exposure)}"
            notes.append(f"{mode.name}: {rounded} in the outlook, since a count needs whole ones.")
        usual = mode.exposure / _UNLIKE <= exposure <= mode.exposure * _UNLIKE
        if not usual and mode.kind != "unavailability" and not history.is_partial(history.now):
            notes.append(
                f"{mode.name}: the outlook goes on at the table's exposure of {mode.exposure:g} a "
                f"window, though the last window had {exposure:g}."
            )
    return notes
