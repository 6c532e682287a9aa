"""The colour probabilities of a plant's next periods, given the failures that it has recorded."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from mspi_jax.engines.interface import Engine
from mspi_jax.engines.outcomes import colour_rows
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names, prefix
from mspi_jax.index.cases import Subject, build_cases
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.problem import Cuts
from mspi_jax.index.rules import Rules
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
    engine: Engine,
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
    subjects = []
    for history, steps in windows:
        system, past = history.ahead(steps)
        subjects.append(Subject(system, degraded, history.labels, past))
    applied = AppliedPriors([s.system for s in subjects], sets, named=named, whole_demands=False)
    cases = build_cases(applied, subjects, treatments, scenarios, rules=rules)
    solutions = [only for [only] in engine.solve(cases, Cuts.of(thresholds, rules))]

    by_window: dict[tuple[History, int], list[Row]] = {window: [] for window in windows}
    for case, solution in zip(cases, solutions, strict=True):
        by_window[windows[case.study.system]] += colour_rows(case, solution)
    rows = [
        {**each.labels, "ahead": q, **row, "period": each.label(each.now + q)}
        for each in histories
        for q in range(1, ahead + 1)
        for row in by_window[each, min(q, each.settled_ahead)]
    ]
    notes = [f"In the outlook: {note}" for note in engine.notes(cases, solutions)]
    notes += (prefix(each.labels) + note for each in histories for note in _exposure_notes(each))
    settings = {
        f"outlook's {name}": text for name, text in engine.describe(cases, solutions).items()
    }
    settings["outlook's largest error"] = f"{max(each.error.max() for each in solutions):.1e}"
    if "outlook's seed" in settings:
        settings["seed"] = settings.pop("outlook's seed")
    del settings["outlook's device"]
    return Outlook(rows, [*notes, *applied.notes], settings)


def _exposure_notes(history: History) -> list[str]:
    """Where the table's exposure, which the new periods take, is not what a user may expect."""
    notes = []
    for mode, _, exposure in history.tallies[-1].modes:
        if mode.kind == "demand" and not mode.exposure.is_integer():
            rounded = f"{mode.exposure:g} demands are rounded to {round(mode.exposure)}"
            notes.append(f"{mode.name}: {rounded} in the outlook, since a count needs whole ones.")
        usual = mode.exposure / _UNLIKE <= exposure <= mode.exposure * _UNLIKE
        if not usual and mode.kind != "unavailability" and not history.is_partial(history.now):
            notes.append(
                f"{mode.name}: the outlook goes on at the table's exposure of {mode.exposure:g} a "
                f"window, though the last window had {exposure:g}."
            )
    return notes
