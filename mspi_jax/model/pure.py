"""A fleet's colour probabilities as a pure function of its priors, for `jit`, `vmap` and `grad`.

All that depends on the systems alone is planned once on the host. A call builds the priors' table
and runs the solvers' kernels on it.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from mspi_jax.engines.contrast import listed_contrast, sampled_contrast, scenario_chances, thinned
from mspi_jax.engines.fourier import plan_bounds
from mspi_jax.engines.listing import Listed, list_histories, shares_of
from mspi_jax.engines.plan import Plan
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
from mspi_jax.model.batches import Stack, stack_lists, stack_plans
from mspi_jax.model.cases import Case, Request, fleet_cells, index_of, plan_cases
from mspi_jax.numerics.arrays import traced
from mspi_jax.precision import require_float64

_FLOOR = 1e-7
"""Histories are listed down to this share of the tolerance, which leaves a far smaller error."""
_MOST_CHANCES = 20_000_000
"""Histories times scenarios, over the whole fleet."""
_FEWEST_HISTORIES, _MOST_HISTORIES = 8_000, 2**17
_STANDARD_ERRORS = 4
_THINNED_FLOOR, _BEFORE_THINNING = 1e-7, 8


class ColourProbabilities(NamedTuple):
    """The `probabilities` of green, white, yellow and red, and an `error` that holds for each."""

    probabilities: Float[Array, "systems scenarios 4"]
    error: Float[Array, "systems scenarios"]


class _Layout(NamedTuple):
    """Stacks, and where each system's scenarios are among their rows, laid end to end."""

    stacks: list[Stack]
    places: Int[np.ndarray, "systems scenarios"]
    """-1 pads."""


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
        # Each piece of work is a case's number, some of its scenarios, and their list or plans.
        lists: list[tuple[int, Any, Any]] = []
        plans: list[tuple[int, Any, Any]] = []
        for number, (case, listed) in enumerate(zip(self.cases, self._complete_lists, strict=True)):
            if bounded and not listed and (groups := plan_bounds(case.counts, self.tolerance)):
                plans += [(number, *group) for group in groups]
            else:
                lists.append(
                    (number, np.arange(case.counts.scenarios), listed or self._sample(case))
                )
        places = np.full((len(self.systems), max(c.counts.scenarios for c in self.cases)), -1)
        stacks, rows = [], 0
        for pieces, stacked in ((lists, stack_lists), (plans, stack_plans)):
            work, cells = (
                [each[2] for each in pieces],
                [self._own_cells[each[0]] for each in pieces],
            )
            for members, stack in stacked(work, cells):
                stacks.append(stack)
                for number, scenarios, _ in map(pieces.__getitem__, members):
                    places[self.cases[number].system, scenarios] = rows + np.arange(len(scenarios))
                    rows += stack.rows
        return _Layout(stacks, places)

    def contrasts(self, weights: Mapping[str, float], floor: float, most: int) -> list[Listed]:
        """For each case, histories with two rows of chances: at baseline, and degraded on average.

        A list has the histories above `floor` at baseline, and a thinned choice of the others. Its
        error is the baseline's probability that it lacks. Where that would be more than `most`
        histories they are a sample, whose error is infinite.
        """
        lists = []
        for case in self.cases:
            laws, shares = case.counts.deciding, case.shares(weights)
            if shares is None:
                raise InputError(
                    f"{arguments.prefix(case.request.labels)}no degraded scenario that can happen "
                    "has a weight above 0"
                )
            found = listed_contrast(laws, shares, (floor, _THINNED_FLOOR), _BEFORE_THINNING * most)
            found = found and thinned(found, floor)
            if not found or len(found.baseline) > most:
                found = sampled_contrast(laws, shares, most, self.seed)
            error = np.array([np.inf if found.sampled else 1 - found.baseline.sum(), 0])
            chances = np.stack([found.baseline, found.degraded])
            lists.append(Listed(case.counts.histories(found.positions), chances, error).merged())
        return lists


def _is_tracing(priors: PriorSet) -> bool:
    return traced((priors, jnp.zeros(()) + 0))


@jax.jit
def _solve(
    layout: _Layout, index: Index, grading: Grading, temperature: ArrayLike | None, tolerance: float
) -> ColourProbabilities:
    if temperature is None:
        index, grading = jax.lax.stop_gradient((index, grading))
    probabilities, errors = [], []
    for stack in layout.stacks:
        if isinstance(stack.work, Plan):
            found, error = stack.bounds(index, grading, tolerance)
        else:
            above = stack.at_least(index, grading, temperature)
            found, error = shares_of(above.swapaxes(0, 1)), stack.work.error
        probabilities.append(found.reshape(-1, 4))
        errors.append(error.ravel())
    return ColourProbabilities(
        *(jnp.concatenate(each)[layout.places] for each in (probabilities, errors))
    )
