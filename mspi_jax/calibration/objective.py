"""What the search minimises: a fleet's false positives and mean misses, for many starts at once."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from mspi_jax.calibration.search_space import Points, SearchSpace
from mspi_jax.engines.contrast import listed_contrast, sampled_contrast, thinned
from mspi_jax.engines.listing import Listed
from mspi_jax.errors import InputError
from mspi_jax.index.arguments import prefix
from mspi_jax.index.grading import Grading
from mspi_jax.model.batches import Stack, stack_systems
from mspi_jax.model.cases import Case
from mspi_jax.model.pure import Model
from mspi_jax.model.tables import fleet_cells
from mspi_jax.numerics.arrays import take

_FLOOR = 1e-5
"""Histories are listed down to about this share of the cap on false positives."""
_MOST_ENTRIES = 500_000
"""Histories times terms, for one system. A fleet's systems have fewer each."""
_FEWEST_HISTORIES, _MOST_HISTORIES = 4_000, 40_000
_DEGRADED_FLOOR, _BEFORE_THINNING = 1e-7, 8
"""Degraded histories are listed down to this, in a list of up to 8 times the final length."""
_ROUNDING = 2e-5
"""Room on both sides of the threshold for the parameters to be rounded, as they are in the file."""

Rates = Float[Array, "systems starts"]


class Objective(NamedTuple):
    """Each system's likely histories, with their chances at baseline and degraded."""

    space: SearchSpace
    stacks: list[Stack]
    order: Int[np.ndarray, " systems"]
    """Where each system is among those of the stacks, laid end to end."""
    grading: Grading
    """The first set of thresholds gives the misses, and the second the false positives."""

    @staticmethod
    def of(
        model: Model,
        family: str,
        weights: Mapping[str, float],
        cap: float,
        margin: float,
        shared: bool,
    ) -> "Objective":
        terms = max(len(case.counts.terms) for case in model.cases)
        affordable = _MOST_ENTRIES / terms / np.sqrt(len(model.cases))
        most = int(np.clip(affordable, _FEWEST_HISTORIES, _MOST_HISTORIES))
        # The cap is rounded to a power of ten, so that similar caps share one compiled kernel.
        floor = _FLOOR * 10 ** np.ceil(np.log10(cap / 2))
        lists = [_contrast(case, weights, floor, most, model.seed) for case in model.cases]
        cells, own = fleet_cells(model.cases)
        # Only the cells of some history are needed, with the one below each for its worth.
        used = np.zeros(len(cells.rows), bool)
        for each, numbers in zip(lists, own, strict=True):
            used[numbers[each.histories.cells]] = True
        used[:-1] |= used[1:] & (model.rules.risk_cap is not None)
        renumbered = np.where(used, used.cumsum() - 1, -1)
        singles = list(map(Stack.of_one, lists, (renumbered[each] for each in own)))
        members, stacks = zip(*stack_systems(singles), strict=True)
        factors = 1 + _ROUNDING, (1 - margin) * (1 - _ROUNDING)
        return Objective(
            SearchSpace.of(family, model, take(cells, used), shared),
            list(stacks),
            np.concatenate(members).argsort(),
            Grading.of(model.thresholds, model.rules, factors),
        )

    def rates(self, points: Points, *temperatures: ArrayLike | None) -> list[tuple[Rates, Rates]]:
        """False positives at the margin, and mean misses: smoothed, or sharp for None.

        What a list lacks counts as a false positive at baseline, so the cap is on the safe side.
        """
        index, found = self.space.table(points), []
        lacking = jnp.concatenate([stack.work.error[:, :1] for stack in self.stacks])  # type: ignore[union-attr]
        lacking = jnp.where(jnp.isfinite(lacking), lacking, 0)[self.order]
        for temperature in temperatures:
            # The smoothing is wider than the margin, so one set of thresholds serves for both.
            grading = self.grading if temperature is None else self.grading.sets(np.s_[1:])
            parts = [stack.at_least(index, grading, temperature, 1) for stack in self.stacks]
            white = jnp.concatenate(parts)[self.order, 0]
            found.append((white[:, -1, 0] + lacking, 1 - white[:, 0, 1]))
        return found


def _contrast(
    case: Case, weights: Mapping[str, float], floor: float, most: int, seed: int
) -> Listed:
    """A system's histories with two rows of chances: at baseline, and degraded on average.

    The list has the histories above `floor` at baseline, and a thinned choice of the others. Its
    error is the baseline's probability that it lacks. Where that would be more than `most`
    histories they are a sample, whose error is infinite.
    """
    laws, shares = case.counts.deciding, case.shares(weights)
    if shares is None:
        whose = prefix(case.request.labels)
        raise InputError(f"{whose}no degraded scenario that can happen has a weight above 0")
    found = listed_contrast(laws, shares, (floor, _DEGRADED_FLOOR), _BEFORE_THINNING * most)
    found = found and thinned(found, floor)
    if not found or len(found.baseline) > most:
        found = sampled_contrast(laws, shares, most, seed)
    error = np.array([np.inf if found.sampled else 1 - found.baseline.sum(), 0])
    chances = np.stack([found.baseline, found.degraded])
    return Listed(case.counts.histories(found.positions), chances, error).merged()
