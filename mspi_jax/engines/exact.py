"""The exact engine: enumeration where it is feasible, and guaranteed bounds beyond."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mspi_jax import defaults
from mspi_jax.engines.enumeration import enumerate_colours
from mspi_jax.engines.fourier import bound_colours
from mspi_jax.engines.ruled import enumerate_ruled
from mspi_jax.engines.runs import Run
from mspi_jax.engines.simulate import Simulation
from mspi_jax.index.arguments import prefix
from mspi_jax.index.cases import Case
from mspi_jax.index.problem import ENUMERATION, SIMULATION, Cuts, Solution
from mspi_jax.numerics.devices import describe_devices, in_threads

MOVED_TOLERANCE = 5e-3
"""For every set of cuts after the first, which only shows how far a result moves."""

_FEWEST_THREADED_TERMS = 6
_SIMULATION = Simulation(Run())


@dataclass(frozen=True)
class Exact:
    """No bound holds under the cap or the backstop, so there `fallback` takes the large cases."""

    tolerance: float = defaults.TOLERANCE
    fallback: Simulation = _SIMULATION
    moved_tolerance: float = MOVED_TOLERANCE

    def solve(self, cases: Sequence[Case], cuts: Cuts) -> list[list[Solution]]:
        tolerances = np.r_[self.tolerance, [self.moved_tolerance] * (len(cuts.levels) - 1)]

        def solve(case: Case) -> list[Solution] | None:
            if case.ruled:
                return enumerate_ruled(case.ruled, case.study.mode_laws, cuts, self.tolerance)
            listed = enumerate_colours(case.problem, cuts.levels)
            return listed or bound_colours(case.problem, cuts.levels, tolerances)

        found = by_case(solve, cases)
        left = [case for case, solutions in zip(cases, found, strict=True) if not solutions]
        simulated = iter(self.fallback.solve(left, cuts) if left else ())
        return [solutions or next(simulated) for solutions in found]

    def describe(self, cases: Sequence[Case], solutions: Sequence[Solution]) -> dict[str, str]:
        paths = {solution.method for solution in solutions}
        exact = " and ".join(sorted(paths - {SIMULATION}, key=str.lower))
        method = f"exact, by {exact}; errors are guaranteed bounds"
        if SIMULATION not in paths:
            return {"method": method, "device": describe_devices()}
        simulated = self.fallback.describe(cases, solutions)
        if exact:
            simulated["method"] = f"{method}; where that is too much, {simulated['method']}"
        return simulated

    def notes(self, cases: Sequence[Case], solutions: Sequence[Solution]) -> list[str]:
        """One for each case that has no guaranteed error, or one above the tolerance."""
        notes = []
        for case, solution in zip(cases, solutions, strict=True):
            which, treatment = prefix(case.labels), case.study.treatment
            if solution.method == SIMULATION:
                notes.append(
                    f"{which}The {treatment} results are simulated, and `error` is a standard "
                    "error: the histories are too many to list under these rules."
                )
            elif missed := int((solution.error > self.tolerance).sum()):
                cause = (
                    "that much probability lies in the tails that are not enumerated"
                    if solution.method == ENUMERATION
                    else "a likely history sits on a threshold, or the bounds are at their finest"
                )
                notes.append(
                    f"{which}{missed} {treatment} results miss the tolerance of "
                    f"{self.tolerance:g}, with errors up to {solution.error.max():.2g}: {cause}."
                )
        return notes


def by_case(function: Callable[..., Any], cases: Sequence[Case], *more: Sequence[Any]) -> list[Any]:
    """`map`, in threads unless the cases are so small that Python's own work is most of it."""
    terms = max(len(case.problem.laws) for case in cases)
    return in_threads(function, cases, *more, large=terms >= _FEWEST_THREADED_TERMS)
