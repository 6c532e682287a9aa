"""A fleet's colour probabilities as a pure function of its priors, for `jit`, `vmap` and `grad`.

All that depends on the systems alone is planned once on the host. A call builds the priors' table
and runs the solvers' kernels on it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from mspi_jax.engines.contrast import sampled_contrast, scenario_chances
from mspi_jax.engines.fourier.bounds import plan_bounds
from mspi_jax.engines.listing import Listed, list_histories
from mspi_jax.errors import InputError, check_number
from mspi_jax.families.prior_set import PriorSet, out_of_range
from mspi_jax.families.registry import POSITIVE
from mspi_jax.families.undefined import no_derivative
from mspi_jax.index import arguments
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.contributions import apply_priors
from mspi_jax.index.grading import Grading, Index
from mspi_jax.index.mode_table import ModeTable
from mspi_jax.index.rules import Rules, check_rules
from mspi_jax.index.system import System
from mspi_jax.model.batches import Stack, stack_systems
from mspi_jax.model.cases import Case, Request, plan_cases
from mspi_jax.model.tables import fleet_cells, index_of
from mspi_jax.numerics.arrays import traced
from mspi_jax.precision import require_float64

_FLOOR = 1e-7
"""Histories are listed down to this share of the tolerance, which leaves a far smaller error."""
_MOST_CHANCES = 20_000_000
"""The limit on histories times scenarios, over the whole fleet. It bounds the memory."""
_FEWEST_HISTORIES, _MOST_HISTORIES = 8_000, 2**17
"""One system's list or sample stays between these sizes."""
_STANDARD_ERRORS = 4
"""The error of a sample is given as this many standard errors."""


class ColourProbabilities(NamedTuple):
    """The `probabilities` of green, white, yellow and red, and an `error` that holds for each."""

    probabilities: Float[Array, "systems scenarios 4"]
    error: Float[Array, "systems scenarios"]


class _Layout(NamedTuple):
    """Stacks, and where each system's scenarios are among their rows, laid end to end."""

    stacks: list[Stack]
    places: Int[np.ndarray, "systems scenarios"]
    """A system with fewer scenarios than another is padded with -1."""


class Model:
    """Some systems under one treatment and one set of rules, with every scenario."""

    def __init__(
        self,
        systems: Sequence[System],
        treatment: str,
        thresholds: Thresholds,
        degraded: float,
        rules: Rules,
        tolerance: float,
        seed: int,
    ):
        require_float64()
        if not isinstance(treatment, str):
            raise InputError(f"treatment is {treatment!r}; give separate or lumped")
        self.systems, self.treatment, self.thresholds = tuple(systems), treatment, thresholds
        self.degraded, self.rules = arguments.check_degraded(degraded), check_rules(rules)
        self.tolerance, self.seed = arguments.check_tolerance(tolerance), arguments.check_seed(seed)
        self.mode_table = ModeTable.of(systems, whole_demands=True)
        self.anchors = self.mode_table.anchors()
        labels = [arguments.label(each, systems) if len(systems) > 1 else {} for each in systems]
        requests = [
            Request(*pair, self.degraded, rules) for pair in zip(systems, labels, strict=True)
        ]
        self.cases, self.notes = plan_cases(self.mode_table, requests, treatment, None, thresholds)
        self.grading = Grading.of(thresholds, rules)
        self.cells, self._own_cells = fleet_cells(self.cases)

    def colours(
        self,
        priors: PriorSet,
        temperature: ArrayLike | None,
        factor: ArrayLike = 1.0,
        *,
        bounded: bool = True,
    ) -> ColourProbabilities:
        """The probabilities with the thresholds times `factor`, which does not widen the smoothing.

        Sharp probabilities of a large system come from the Fourier bounds if they are to be
        `bounded`, and else from the same sample as the smoothed ones.
        """
        if temperature is not None and not traced(temperature):
            check_number("temperature", temperature, positive=True)
        # Sharp probabilities have no derivative, so the solvers need not be differentiated at all.
        frozen = temperature is None and traced(priors)
        index = self._index(jax.lax.stop_gradient(priors) if frozen else priors)
        layout = self._bounded if bounded and temperature is None else self._listed
        cuts, cap_ends, risk_cap = self.grading
        grading = Grading(cuts * factor, cap_ends * factor, risk_cap)
        width = None if temperature is None else temperature / factor
        found = _solve(layout, index, grading, width, self.tolerance)

        # A system for which the prior does not exist is NaN, and so are its derivatives.
        wrong = ~jnp.isfinite(jax.lax.stop_gradient(index.contributions[:, 0]))
        owner = np.searchsorted(self.mode_table.starts, self.cells.rows, side="right") - 1
        valid = jnp.zeros(len(self.systems), int).at[owner].add(wrong) == 0
        valid &= jnp.isfinite(factor) & (temperature is None or POSITIVE.hold(temperature))
        # Adding this 0 makes the derivatives NaN where they do not exist, in place of a silent 0.
        undefined = ~valid | (temperature is None)
        zero = jax.vmap(lambda own: no_derivative(own, (priors, temperature, factor)))(undefined)
        known = valid[:, None] & (layout.places >= 0)
        return ColourProbabilities(
            jnp.where(known[..., None], found.probabilities, jnp.nan) + zero[:, None, None],
            jnp.where(known, found.error, jnp.nan),
        )

    def _index(self, priors: PriorSet) -> Index:
        """Plain priors are checked and refused as in `compare`. Traced ones give NaN instead."""
        if not traced(priors) and out_of_range(priors) is not None:
            table = np.full(len(self.cells.rows), np.nan)
        else:
            # Inside a caller's `jit`, even plain numbers are traced once JAX has touched them.
            given = jax.tree.map(jnp.asarray, self.anchors) if _is_tracing(priors) else self.anchors
            applied = apply_priors(priors, self.mode_table, given)
            if error := applied.refusal(np.unique(self.cells.rows).tolist()):
                raise error
            table = applied.contributions(*self.cells)
        return index_of(table[:, None], self.cells, self.rules.risk_cap is not None)

    @property
    def sampled(self) -> bool:
        """Whether some system has too many histories to list."""
        return any(each is None for each in self._complete_lists)

    @cached_property
    def _size(self) -> int:
        scenarios = sum(case.counts.scenarios for case in self.cases)
        return int(np.clip(_MOST_CHANCES // scenarios, _FEWEST_HISTORIES, _MOST_HISTORIES))

    @cached_property
    def _complete_lists(self) -> list[Listed | None]:
        lists = (list_histories(c.counts, _FLOOR * self.tolerance, self._size) for c in self.cases)
        return [each if each and each.error.max() <= self.tolerance else None for each in lists]

    def _sample(self, case: Case) -> Listed:
        """One sample of histories, weighted in turn to stand for each scenario."""
        laws, scenarios = case.counts.deciding, case.counts.scenarios
        weights = np.full(scenarios, 1 / scenarios)
        sample = sampled_contrast(laws, weights, self._size, self.seed)
        chances = scenario_chances(laws, weights, sample)
        # The standard error of a weighted share is at most half the root of the squared weights.
        error = _STANDARD_ERRORS / 2 * np.sqrt((chances**2).sum(axis=1))
        return Listed(case.counts.histories(sample.positions), chances, error.clip(max=1))

    @cached_property
    def _listed(self) -> _Layout:
        return self._layout(bounded=False)

    @cached_property
    def _bounded(self) -> _Layout:
        return self._layout(bounded=True) if self.sampled else self._listed

    def _layout(self, *, bounded: bool) -> _Layout:
        """A system that is too large to list gets plans if it is `bounded`, and else a sample."""
        singles, owners = [], []
        for case, listed, cells in zip(
            self.cases, self._complete_lists, self._own_cells, strict=True
        ):
            groups = plan_bounds(case.counts, self.tolerance) if bounded and not listed else None
            every = np.arange(case.counts.scenarios)
            pieces = groups if groups else [(every, listed or self._sample(case))]
            for scenarios, work in pieces:
                singles.append(Stack.of_one(work, cells))
                owners.append((case.system, scenarios))
        places = np.full((len(self.systems), max(c.counts.scenarios for c in self.cases)), -1)
        stacks, rows = [], 0
        for members, stack in stack_systems(singles):
            stacks.append(stack)
            for system, scenarios in (owners[member] for member in members):
                places[system, scenarios] = rows + np.arange(len(scenarios))
                rows += stack.rows
        return _Layout(stacks, places)


def _is_tracing(priors: PriorSet) -> bool:
    """Whether the priors are traced, or this call is inside a `jit`, where any sum is."""
    return traced((priors, jnp.zeros(()) + 0))


@jax.jit
def _solve(
    layout: _Layout, index: Index, grading: Grading, temperature: ArrayLike | None, tolerance: float
) -> ColourProbabilities:
    if temperature is None:
        index, grading = jax.lax.stop_gradient((index, grading))
    parts = [stack.solve(index, grading, temperature, tolerance) for stack in layout.stacks]
    probabilities, errors = map(jnp.concatenate, zip(*parts, strict=True))
    return ColourProbabilities(probabilities[layout.places], errors[layout.places])
