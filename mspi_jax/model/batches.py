"""A fleet's cases as a few stacks of arrays, so that one kernel serves all systems of like size."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from mspi_jax.engines.fourier import colour_bounds
from mspi_jax.engines.listing import Listed
from mspi_jax.engines.plan import Plan
from mspi_jax.index.grading import Grading, Index
from mspi_jax.numerics.arrays import Held, stack_padded

_MOST_PADDING = 4
"""The largest system of a stack has at most so many times the work of the smallest."""


class Stack(NamedTuple):
    """Systems of like size. Each has its list of histories, or else its plan of Fourier bounds."""

    cells: Int[Held, "systems cells"]
    """Where each system's cells are in the fleet's index, counted from 1 so that 0 pads."""
    work: Listed | Plan

    @property
    def rows(self) -> int:
        """Each system's rows of results, with those that only pad."""
        return (self.work.row_slot if isinstance(self.work, Plan) else self.work.error).shape[-1]

    def at_least(
        self, index: Index, grading: Grading, temperature: ArrayLike | None, cuts: int = 3
    ) -> Float[Array, "systems cuts sets rows priors"]:
        """For lists: the chance of at least white, yellow and red."""

        def one(own: Index, listed: Listed) -> Array:
            return jnp.asarray(listed.at_least(own, grading, temperature, cuts))

        return self._each(one, index)

    def bounds(
        self, index: Index, grading: Grading, tolerance: ArrayLike
    ) -> tuple[Float[Array, "systems 1 rows 1 4"], Float[Array, "systems 1 rows 1"]]:
        """For plans: the colour probabilities under one prior, and their errors."""

        # The kernel's loops end when a bound is met, which `vmap` cannot do for each prior apart.
        @jax.custom_batching.sequential_vmap
        def solve(plans: Plan, own: Index, grading: Grading, tolerance: Array) -> Any:
            return colour_bounds(plans, own, grading, tolerance[None])

        return self._each(
            lambda own, plans: solve(plans, own, grading, jnp.asarray(tolerance)), index
        )

    def _each(self, function: Any, index: Index) -> Any:
        """`function(index, work)` of one system after another, which bounds the memory."""
        tables = jax.tree.map(lambda table: jnp.pad(table, ((1, 0), (0, 0)))[self.cells], index[:2])
        return jax.lax.map(lambda own: function(Index(*own[0]), own[1]), (tables, self.work))


def stack_lists(
    lists: Sequence[Listed], cells: Sequence[Int[np.ndarray, " _cells"]]
) -> Iterator[tuple[list[int], Stack]]:
    """Each stack with the places of its lists. `cells` are those of each list's system."""
    sizes = [each.histories.cells.size + each.chances.size for each in lists]
    order = np.argsort(sizes, kind="stable").tolist()
    while order:
        own = [place for place in order if sizes[place] <= _MOST_PADDING * sizes[order[0]]]
        order = order[len(own) :]
        # A system's own cell 0 is the one that adds nothing, which pads its histories' terms.
        members = [
            Stack(np.r_[0, cells[place] + 1], each._replace(histories=shifted))
            for place in own
            for each in [lists[place]]
            for shifted in [each.histories._replace(cells=each.histories.cells + 1)]
        ]
        yield own, stack_padded(members)


def stack_plans(
    plans: Sequence[Plan], cells: Sequence[Int[np.ndarray, " _cells"]]
) -> Iterator[tuple[list[int], Stack]]:
    """The same for plans, which come padded to a few shapes."""
    alike: dict[tuple, list[int]] = {}
    for place, plan in enumerate(plans):
        alike.setdefault(tuple(map(np.shape, plan)), []).append(place)
    for own in alike.values():
        yield own, stack_padded([Stack(cells[place] + 1, plans[place]) for place in own])
