"""From systems to the laws of their counts in each scenario, for any number of systems at once.

`plan_cases` does all that does not depend on a prior. `tables.py` then adds the priors' tables.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError
from mspi_jax.index.arguments import Names, prefix, treatments_for
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Index
from mspi_jax.index.mode_table import ModeTable, Rows
from mspi_jax.index.rules import Rules
from mspi_jax.index.scenarios import (
    Past,
    Scenario,
    count_laws,
    is_green_in_truth,
    obstacle,
    scenarios_of,
)
from mspi_jax.index.system import System
from mspi_jax.results import Row, listed

_FAR_OFF = 0.1
"""A scenario gets a note if its true index misses the degraded level by more than this share."""


class Request(NamedTuple):
    """One system to study, and the columns that tell its rows from those of the others."""

    system: System
    labels: Row
    degraded: float
    rules: Rules
    past: Past | None = None


class CellList(NamedTuple):
    """The mode and the count of failures of each cell."""

    rows: Rows
    failures: Int[np.ndarray, " cells"]


@dataclass(frozen=True, eq=False)
class Case:
    """One system under one treatment. `system` is its number in the mode table.

    Once it is tabulated, its index has a column for each of `priors`, then one for the lower end
    of the range around each prior in `ranged`, and then one for the upper end of each.
    """

    request: Request
    mode_table: ModeTable
    system: int
    treatment: str
    scenarios: dict[str, Scenario]
    counts: SystemCounts
    cells: CellList
    green_in_truth: frozenset[str]
    """The scenarios that are meant to be degraded, and are not."""
    priors: Sequence[str] = ()
    ranged: Sequence[str] = ()
    index: Index = Index(np.zeros((0, 0)))  # noqa: RUF009

    @property
    def labels(self) -> Row:
        return {**self.request.labels, "treatment": self.treatment}

    @property
    def terms(self) -> list[int]:
        """The rows of the modes that have a term."""
        return self.cells.rows[self.counts.first_cells[:-1]].tolist()

    def ends(self, prior: str) -> tuple[int, ...]:
        """The columns of the lower and the upper end of the prior's range, if it has one."""
        if prior not in self.ranged:
            return ()
        lower = len(self.priors) + self.ranged.index(prior)
        return lower, lower + len(self.ranged)

    def shares(self, weights: Mapping[str, float]) -> Float[np.ndarray, " scenarios"] | None:
        """Each scenario's share of the mean miss, or None if no degraded one has any weight."""
        given = np.array([weights.get(name.casefold(), 1.0) for name in self.scenarios])
        given *= [name != "baseline" for name in self.scenarios]
        return given / given.sum() if given.any() else None

    @property
    def kept(self) -> list[int]:
        """The places of the scenarios that are not green in truth."""
        return [at for at, name in enumerate(self.scenarios) if name not in self.green_in_truth]

    def without_green(self) -> "Case":
        if not self.green_in_truth:
            return self
        scenarios = {k: v for k, v in self.scenarios.items() if k not in self.green_in_truth}
        counts = self.counts.only(self.kept)
        return replace(self, scenarios=scenarios, counts=counts, green_in_truth=frozenset())


def plan_cases(
    mode_table: ModeTable,
    requests: Sequence[Request],
    treatments: Names,
    wanted: Collection[str] | None,
    thresholds: Thresholds,
    *,
    gapless: bool = False,
    keep_green: bool = False,
) -> tuple[list[Case], list[str]]:
    """A case for each request and treatment that has a scenario left, and notes on the others.

    The requests' systems are those of the mode table. `wanted` holds casefolded names of scenarios.
    Stored checkpoints have a place for scenarios that are green in truth, so a run with a
    checkpoint must `keep_green` until it is done.
    """
    cases, notes = [], list[str]()
    for number, request in enumerate(requests):
        own = list(_system_notes(request))
        has_counts = bool(mode_table.rows(number))
        for treatment in treatments_for(request.system, treatments) if has_counts else ():
            scenarios, left_out = _possible_scenarios(
                mode_table, number, treatment, request.degraded, wanted
            )
            green, remarks = _check_true_index(scenarios, treatment, request.degraded, thresholds)
            own += left_out + remarks
            if not (scenarios if keep_green else scenarios.keys() - green):
                continue
            states, rules, past = list(scenarios.values()), request.rules, request.past
            counts = count_laws(mode_table, number, treatment, states, rules, past, gapless=gapless)
            rows = np.repeat(list(mode_table.terms(number, treatment)), np.diff(counts.first_cells))
            cells = CellList(rows, np.concatenate([term.counts for term in counts.terms]))
            case = Case(request, mode_table, number, treatment, scenarios, counts, cells, green)
            cases.append(case if keep_green else case.without_green())
        notes += (prefix(request.labels) + text for text in own)
    if not any(case.kept for case in cases):
        raise InputError(f"no scenario is left to study. {' '.join(notes[:2])}".strip())
    if gapless and max(len(case.cells.rows) for case in cases) > limits.GAPLESS_COUNTS:
        raise LimitError(
            f"the modes' failures range over more than {limits.GAPLESS_COUNTS:,} counts in all, "
            "which is the limit for this analysis; choose fewer scenarios"
        )
    return cases, notes


def _possible_scenarios(
    mode_table: ModeTable,
    system: int,
    treatment: str,
    degraded: float,
    wanted: Collection[str] | None,
) -> tuple[dict[str, Scenario], list[str]]:
    """The wanted scenarios that can happen, and a note on each that cannot."""
    scenarios, notes = {}, []
    for name, scenario in scenarios_of(mode_table, system, treatment, degraded).items():
        if wanted is not None and name.casefold() not in wanted:
            continue
        if reason := obstacle(mode_table, scenario):
            notes.append(f"Scenario {name} ({treatment}) is left out: {reason}.")
        else:
            scenarios[name] = scenario
    return scenarios, notes


def _system_notes(request: Request) -> Iterator[str]:
    modes = request.system.modes
    if all(mode.kind == "unavailability" for mode in modes):
        yield "There is no demand or rate mode, so no failure can change the colour."
    for mode in modes:
        if (
            mode.kind == "demand"
            and not request.past
            and abs(mode.exposure - round(mode.exposure)) > 1e-7
        ):
            rounded = f"{mode.exposure:.10g} demands are rounded to {round(mode.exposure)}"
            yield f"{mode.name}: {rounded}, since a count needs whole demands."


def _check_true_index(
    scenarios: Mapping[str, Scenario], treatment: str, degraded: float, thresholds: Thresholds
) -> tuple[frozenset[str], list[str]]:
    """The scenarios that are green in truth though the degraded level is not, and notes."""
    true = {name: each.true_index for name, each in scenarios.items() if name != "baseline"}
    green = [name for name in true if is_green_in_truth(scenarios[name], degraded, thresholds)]
    notes = [
        f"Scenario {name} ({treatment}) is left out: its true index is {true.pop(name):.3g}, "
        "which is green, so it is not degraded."
        for name in green
    ]
    short = [name for name, index in true.items() if abs(index - degraded) > _FAR_OFF * degraded]
    if short:
        plural, as_low_as = ("s", "as low as ") if len(short) > 1 else ("", "")
        notes.append(
            f"The true index of scenario{plural} {listed(short)} ({treatment}) is "
            f"{as_low_as}{min(true[name] for name in short):.3g}, where the "
            f"degraded level is {degraded:.3g}. Over a mission of several demands, the index "
            "rises less than in proportion to the failure probability."
        )
    return frozenset(green), notes
