"""The setting that calibration, the frontier and the smooth objective have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from mspi_jax import defaults
from mspi_jax.calibration.smooth_objective import SmoothObjective, smooth_objective
from mspi_jax.engines.exact import Exact
from mspi_jax.engines.limit import Limit, neyman_pearson
from mspi_jax.engines.outcomes import colour_rows, error_rates
from mspi_jax.errors import InputError
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.cases import Case, Subject, build_cases, studies_of
from mspi_jax.index.colours import Thresholds, cut_points
from mspi_jax.index.problem import Cuts, Solution
from mspi_jax.index.rules import NO_RULES
from mspi_jax.index.scenarios import Study
from mspi_jax.index.system import System
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True)
class Objective:
    """One system under one treatment, with the weight of each degraded scenario."""

    subject: Subject
    study: Study
    shares: Float[np.ndarray, " scenarios"]
    thresholds: Thresholds
    notes: tuple[str, ...]
    settings: dict[str, str]

    @staticmethod
    def of(
        system: System,
        treatment: str,
        thresholds: Thresholds,
        degraded: float,
        weights: Mapping[str, float] | None,
    ) -> "Objective":
        require_float64()
        subject = Subject(system, arguments.check_degraded(degraded), {})
        applied = AppliedPriors([system], [])
        [(study, _)] = studies_of(applied, [subject], [treatment], None)
        shares = study.weights(arguments.scenario_weights([system], weights))
        if shares is None:
            raise InputError("no degraded scenario that can happen has a weight above 0")
        settings = arguments.describe_grading(thresholds, degraded=degraded, weights=weights)
        return Objective(subject, study, shares, thresholds, applied.notes, settings)

    @cached_property
    def limit(self) -> Limit:
        return neyman_pearson(self.study.mode_laws, self.shares)

    def smoothed(self, seed: int, most: int | None = None) -> tuple[SmoothObjective, bool]:
        return smooth_objective(self.study, self.shares, cut_points(self.thresholds)[0], seed, most)

    def colours(self, sets: Sequence[PriorSet], degraded: float | None = None) -> Table:
        """The exact colours of each prior that applies, at this degraded level or another."""
        subject = self.subject._replace(degraded=degraded or self.subject.degraded)
        case, [solution] = replace(self, subject=subject)._solve(sets, [1], named=False)
        return Table(tuple(colour_rows(case, solution)))

    def score(
        self,
        sets: Sequence[PriorSet],
        margin: float = 0.0,
        tolerance: float = defaults.TOLERANCE,
        *,
        named: bool = True,
    ) -> list[Row]:
        """The exact figures of each prior, as `compare` would give them."""
        case, solutions = self._solve(sets, (1, 1 - margin), tolerance, named=named)
        alarms, misses = error_rates(case, solutions[0], self.shares)
        at_margin, _ = error_rates(case, solutions[-1], None)
        errors = np.max([solution.error for solution in solutions], axis=(0, 1)).tolist()
        columns = ("prior", "false_positive", "mean_miss", "false_positive_at_margin", "error")
        figures = zip(case.priors, alarms, misses, at_margin, errors, strict=True)
        return [dict(zip(columns, row, strict=True)) for row in figures]

    def _solve(
        self,
        sets: Sequence[PriorSet],
        factors: Sequence[float],
        tolerance: float = defaults.TOLERANCE,
        *,
        named: bool,
    ) -> tuple[Case, list[Solution]]:
        """The solution with the thresholds times each distinct factor."""
        applied = AppliedPriors([self.subject.system], sets, named=named)
        [case] = build_cases(applied, [self.subject], self.study.treatment, None)
        cuts = Cuts.of(self.thresholds, NO_RULES, list(dict.fromkeys(factors)))
        [solutions] = Exact(tolerance, moved_tolerance=tolerance).solve([case], cuts)
        return case, solutions
