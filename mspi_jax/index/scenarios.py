"""The scenarios of one system, and the laws of its counts in each of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mspi_jax import limits
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.counts import (
    Backstop,
    CountLaws,
    Law,
    SystemCounts,
    law_of_sum,
    laws_of_one_count,
    single_laws,
)
from mspi_jax.index.mode_table import ModeTable
from mspi_jax.index.rules import Rules, backstop_limit
from mspi_jax.numerics.arrays import take


class Past(NamedTuple):
    """What is already known of a window that ends in the future. Both mappings are by mode name."""

    failures: Mapping[str, int]
    """The recorded failures that will still be in the window."""
    exposure_ahead: Mapping[str, float]
    """The rest of the window's exposure, in which new failures can occur."""
    uai: float = 0.0


class Scenario(NamedTuple):
    """One true state of a system."""

    thetas: dict[int, float]
    """By row, the true θ of each mode that is not at its baseline."""
    true_index: float
    """The index with the true θ in place of each posterior mean."""


def scenarios_of(
    mode_table: ModeTable, system: int, treatment: str, degraded: float
) -> dict[str, Scenario]:
    """The baseline, each mode degraded alone, and all of them degraded by one factor.

    The papers' formula takes the index to rise by B·m for each unit of θ. A demand with a mission
    above 1 adds less than that, so its true index falls short of `degraded`.
    """
    rows = mode_table.rows(system)
    terms = mode_table.terms(system, treatment)
    host = {row: term for term, members in terms.items() for row in members}
    # A lumped mode acts through its host's importance.
    importance = mode_table.formula.birnbaum[[host[row] for row in rows]]
    formula = take(mode_table.formula, slice(rows.start, rows.stop))._replace(birnbaum=importance)
    slopes = formula.birnbaum * formula.mission
    # With an importance of 0 no θ is high enough. `obstacle` refuses the infinite θ.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        alone = formula.baseline + degraded / slopes
        total = np.float64(sum((slopes * formula.baseline).tolist()))
        # One factor on every θ raises the index by that factor less 1, times Σ B m θ₀.
        together = formula.baseline * (1 + degraded / total)
        true_alone, true_together = formula.contribution(alone), formula.contribution(together)
    singles = zip(rows, alone.tolist(), true_alone.tolist(), strict=True)
    return {
        "baseline": Scenario({}, 0.0),
        **{
            mode_table.modes[row].name: Scenario({row: theta}, true) for row, theta, true in singles
        },
        "all": Scenario(
            dict(zip(rows, together.tolist(), strict=True)), sum(true_together.tolist())
        ),
    }


def obstacle(mode_table: ModeTable, scenario: Scenario) -> str | None:
    """Why a scenario cannot be studied, if it cannot."""
    for row, theta in scenario.thetas.items():
        mode = mode_table.modes[row]
        if theta == np.inf:
            return "with an importance of 0, no failure rate raises the index"
        if mode.kind == "demand" and theta > 1:
            return f"it needs a failure probability of {theta:.3g} for {mode.name}, above 1"
        if theta * mode.exposure > limits.FAILURES:
            return (
                f"it expects {theta * mode.exposure:.3g} failures of {mode.name}, "
                f"past the limit of {limits.FAILURES:,}"
            )
    return None


def is_green_in_truth(scenario: Scenario, degraded: float, thresholds: Thresholds) -> bool:
    """Whether a scenario fails to be degraded, at a degraded level that is not green itself."""
    return thresholds.colour(scenario.true_index) == "green" != thresholds.colour(degraded)


def count_laws(
    mode_table: ModeTable,
    system: int,
    treatment: str,
    scenarios: Sequence[Scenario],
    rules: Rules,
    past: Past | None = None,
    *,
    gapless: bool = False,
) -> SystemCounts:
    """The law of each of the system's counts in each scenario.

    With `gapless` the tables also have the counts between two scenarios' ranges, which a window
    passes through as a system becomes degraded.
    """
    changing: dict[int, list[int]] = {}
    for number, scenario in enumerate(scenarios):
        for row in scenario.thetas:
            changing.setdefault(row, []).append(number)

    rows, members = mode_table.rows(system), mode_table.terms(system, treatment).values()
    states = [(row, mode_table.modes[row].baseline) for row in rows]
    states += (state for scenario in scenarios for state in scenario.thetas.items())
    law = dict(zip(states, _own_laws(mode_table, states, past), strict=True))

    def laws_of_total(rows: list[int]) -> CountLaws:
        baseline = tuple(mode_table.modes[row].baseline for row in rows)
        variants, choice = {baseline: 0}, np.zeros(len(scenarios), np.int16)
        # Only the scenarios that change one of these modes need a law of their own.
        for number in sorted({each for row in rows for each in changing.get(row, ())}):
            thetas = tuple(map(scenarios[number].thetas.get, rows, baseline))
            choice[number] = variants.setdefault(thetas, len(variants))
        laws = [
            law_of_sum([law[state] for state in zip(rows, thetas, strict=True)])
            for thetas in variants
        ]
        return laws_of_one_count(laws, choice, below=rules.risk_cap is not None, gapless=gapless)

    terms = list(map(laws_of_total, members))
    modes = terms if len(rows) == len(terms) else [laws_of_total([row]) for row in rows]
    backstop = None
    if rules.backstop:
        components = mode_table.components(system)
        baseline, exposure = mode_table.formula.baseline, mode_table.exposure
        allowed = [backstop_limit(rules, baseline[each] @ exposure[each]) for each in components]
        backstop = Backstop(_group_of(components, rows), np.array(allowed))
    return SystemCounts(terms, modes, _group_of(members, rows), backstop)


def _own_laws(
    mode_table: ModeTable, states: Sequence[tuple[int, float]], past: Past | None
) -> list[Law]:
    """For each row and true θ, the law of that mode's own count."""
    rows, thetas = map(np.array, zip(*states, strict=True))
    demand = mode_table.formula.demand[rows]
    if past is None:
        return single_laws(demand, thetas, mode_table.exposure[rows])
    names = [mode_table.modes[row].name for row in rows]
    ahead = np.array([past.exposure_ahead[name] for name in names], float)
    new = single_laws(demand, thetas, np.where(demand, ahead.round(), ahead))
    return [
        law._replace(first=law.first + int(past.failures.get(name, 0)))
        for name, law in zip(names, new, strict=True)
    ]


def _group_of(groups: Iterable[list[int]], rows: range) -> np.ndarray:
    """For each row, the number of the group that lists it."""
    numbers = {row: number for number, group in enumerate(groups) for row in group}
    return np.array([numbers[row] for row in rows])
