"""A fleet's cases as a few stacks of arrays, so that one kernel serves all systems of like size."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from mspi_jax.engines.fourier.bounds import colour_bounds
from mspi_jax.engines.fourier.plan import Plan
from mspi_jax.engines.listing import Listed, shares_of
from mspi_jax.index.grading import Grading, Index
from mspi_jax.numerics.arrays import Held, stack_padded

_MOST_PADDING = 4
"""The largest list of a stack has at most this many times the work of the smallest."""


class Stack(NamedTuple):
    """Systems of like size. Each has its list of histories, or else its plan of Fourier bounds."""

    cells: Int[Held, "systems cells"]
    """Where each system's cells are in the fleet's index. They count from 1, and 0 is padding."""
    work: Listed | Plan

    @staticmethod
    def of_one(work: Listed | Plan, cells: Int[np.ndarray, " _cells"]) -> "Stack":
        """One system, which has these cells of the fleet's index, before it is stacked."""
        if isinstance(work, Plan):
            return Stack(cells + 1, work)
        # A list gets a first cell that adds nothing, with which its histories can be padded.
        histories = work.histories._replace(cells=work.histories.cells + 1)
        return Stack(np.append(0, cells + 1), work._replace(histories=histories))

    @property
    def rows(self) -> int:
        """How many rows of results each system has, with those that are only padding."""
        return (self.work.row_slot if isinstance(self.work, Plan) else self.work.error).shape[-1]

    def solve(
        self, index: Index, grading: Grading, temperature: ArrayLike | None, tolerance: ArrayLike
    ) -> tuple[Float[Array, "systems*rows 4"], Float[Array, " systems*rows"]]:
        """The colour probabilities and their errors, for one prior and one set of thresholds."""
        if isinstance(self.work, Listed):
            above = self.at_least(index, grading, temperature)
            return shares_of(above.swapaxes(0, 1)).reshape(-1, 4), self.work.error.ravel()

        # The kernel's loops end when a bound is met, which `vmap` cannot do for each prior apart.
        @jax.custom_batching.sequential_vmap
        def bounds(plans: Plan, own: Index, grading: Grading, tolerance: Array) -> Any:
            return colour_bounds(plans, own, grading, tolerance[None])

        found, error = self._each(
            lambda own, plans: bounds(plans, own, grading, jnp.asarray(tolerance)), index
        )
        return found.reshape(-1, 4), error.ravel()

    def at_least(
        self, index: Index, grading: Grading, temperature: ArrayLike | None, cuts: int = 3
    ) -> Float[Array, "systems cuts sets rows priors"]:
        """For lists: the chance of at least white, yellow and red."""

        def one(own: Index, listed: Listed) -> Array:
            return jnp.asarray(listed.at_least(own, grading, temperature, cuts))

        return self._each(one, index)

    def _each(self, function: Callable[[Index, Any], Any], index: Index) -> Any:
        """`function(index, work)` of one system after another, which bounds the memory."""

        def by_system(table: Array) -> Array:
            return jnp.pad(table, ((1, 0), (0, 0)))[self.cells]

        tables = jax.tree.map(by_system, (index.contributions, index.worths))
        return jax.lax.map(lambda own: function(Index(*own[0]), own[1]), (tables, self.work))


def stack_systems(systems: Sequence[Stack]) -> Iterator[tuple[list[int], Stack]]:
    """Join single systems in a few stacks. Each comes with the places of its members."""
    # Plans are already padded to a few shapes, so those of one shape go together.
    alike: dict[tuple, list[int]] = {}
    sizes: dict[int, int] = {}
    for place, (_, work) in enumerate(systems):
        if isinstance(work, Plan):
            alike.setdefault(tuple(map(np.shape, jax.tree.leaves(work))), []).append(place)
        else:
            sizes[place] = work.histories.cells.size + work.chances.size
    groups, rising = list(alike.values()), sorted(sizes, key=sizes.__getitem__)
    while rising:
        groups.append([at for at in rising if sizes[at] <= _MOST_PADDING * sizes[rising[0]]])
        rising = rising[len(groups[-1]) :]
    for members in groups:
        yield members, stack_padded([systems[place] for place in members])
