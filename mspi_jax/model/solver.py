"""Solve many cases, exactly or by simulation, and say in words how that went."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mspi_jax import defaults
from mspi_jax.engines import exact
from mspi_jax.engines.simulation.colours import ColourJob, estimate
from mspi_jax.engines.solution import Method, Solution
from mspi_jax.index.arguments import prefix
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.grading import Grading
from mspi_jax.model.cases import Case
from mspi_jax.model.runs import Run, run_jobs
from mspi_jax.numerics.devices import describe_devices, in_threads

METHOD_NAMES = {
    Method.ENUMERATION: "enumeration",
    Method.FOURIER: "Fourier bounds",
    Method.SIMULATION: "simulation",
}
MOVED_TOLERANCE = 5e-3
"""For thresholds that are moved only to show how far a result moves with them."""

_MIN_TERMS_FOR_THREADS = 6
"""With fewer terms, most of the time goes on Python's own work, which threads cannot share."""
_MANY_CASES = 8
"""With this many cases, it pays to compile the kernel that also prepares the Fourier bounds."""


class Solved(NamedTuple):
    """A case with its solution. The first set of thresholds is the one that was asked for."""

    case: Case
    solution: Solution


@dataclass(frozen=True)
class Solver:
    """The exact method, or simulation if that is asked for or no bound can be had.

    `inputs` is plain data that identifies the cases, for checkpoints and for other processes.
    """

    tolerance: float = defaults.TOLERANCE
    run: Run = field(default_factory=Run)
    simulate: bool = False
    inputs: Any = None
    moved_tolerance: float = MOVED_TOLERANCE

    def solve(
        self, cases: Sequence[Case], thresholds: Thresholds, factors: Sequence[float] = (1.0,)
    ) -> list[Solved]:
        """Each case's solution with the thresholds times each of the `factors`."""
        tolerances = np.array([self.tolerance, *[self.moved_tolerance] * (len(factors) - 1)])
        all_rules = {case.request.rules for case in cases}
        gradings = {rules: Grading.of(thresholds, rules, factors) for rules in all_rules}

        def solve(case: Case) -> Solution | None:
            grading, many = gradings[case.request.rules], len(cases) >= _MANY_CASES
            return exact.solve(case.index, case.counts, grading, tolerances, many)

        found: dict[Case, Any] = dict.fromkeys(cases)
        if not self.simulate:
            found.update(zip(cases, by_case(solve, cases), strict=True))
        if left := [case for case in cases if found[case] is None]:
            jobs = [
                ColourJob(
                    case.index,
                    case.counts,
                    gradings[case.request.rules],
                    self.run.draws(case),
                    self.run.stream(case, "baseline"),
                )
                for case in left
            ]
            for case, tally in zip(left, run_jobs(jobs, self.run, self.inputs), strict=True):
                found[case] = estimate(tally[case.kept], self.run.histories)
        return [Solved(case.without_green(), found[case]) for case in cases if case.kept]

    def describe(self, solved: Sequence[Solved]) -> dict[str, str]:
        """A result's settings: the method, the device, and a seed if one was used."""
        methods = {solution.method for _, solution in solved}
        names = " and ".join(METHOD_NAMES[each] for each in sorted(methods - {Method.SIMULATION}))
        method = f"exact, by {names}; errors are guaranteed bounds"
        settings = {"method": method, "device": describe_devices()}
        if Method.SIMULATION in methods:
            settings = self.run.describe()
            if names:
                settings["method"] = f"{method}; where there is none, {settings['method']}"
        largest = max(solution.error[0].max() for _, solution in solved)
        return settings | {"largest error": f"{largest:.1e}"}

    def notes(self, solved: Sequence[Solved]) -> list[str]:
        """One for each case whose error is not guaranteed, or is above the tolerance."""
        notes = []
        for case, (_, errors, method) in () if self.simulate else solved:
            which, treatment = prefix(case.request.labels), case.treatment
            if method == Method.SIMULATION:
                notes.append(
                    f"{which}The {treatment} results are simulated, and `error` is a standard "
                    "error. The backstop allows no bound here, because a component expects "
                    "hundreds of failures, or lumping joins several large components."
                )
            elif missed := int((errors[0] > self.tolerance).sum()):
                cause = (
                    "that much probability lies in the tails that are not enumerated"
                    if method == Method.ENUMERATION
                    else "a likely history sits on a threshold, or the bounds are at their finest"
                )
                notes.append(
                    f"{which}{missed} {treatment} results miss the tolerance of "
                    f"{self.tolerance:g}, with errors up to {errors[0].max():.2g}: {cause}."
                )
        return notes


def by_case(function: Callable[..., Any], cases: Sequence[Case]) -> list[Any]:
    """`map`, in threads unless the cases are small."""
    terms = max(len(case.counts.terms) for case in cases)
    return in_threads(function, cases, large=terms >= _MIN_TERMS_FOR_THREADS)
