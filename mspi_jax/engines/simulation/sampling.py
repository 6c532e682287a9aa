"""Simulation kernels: each draws a batch of histories, and counts those above each cut.

One word gives the joint counts of a group of terms, and one look-up what they add to the index.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from mspi_jax.engines.simulation.draws import BATCH_PARTS, Aliases, Batch
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Grading, HistoryBatch, Index, add_up, grade
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, gather, row, with_row
from mspi_jax.numerics.devices import apart
from mspi_jax.numerics.folding import fold_rows

_FIELD = 21
"""Bits for the count at one cut, which hold the largest batch. Three share one integer."""


class Groups(NamedTuple):
    """Independent groups of counts, each with its own key. The first `used` are no fillers."""

    keys: UInt32[np.ndarray, "groups 2"]
    aliases: Aliases
    used: Int[np.ndarray, ""]

    def draw(self, batch: Batch) -> Int[Array, "groups histories"]:
        """Each group's outcomes. A CPU takes one group at a time, which keeps its table cached."""

        def some(groups: Int[Array, " some"]) -> Int[Array, "some histories"]:
            return self.aliases.pick(groups, batch.words(gather(self.keys, groups)))

        if not devices.on_cpu() or len(self.keys) == 1:
            return some(jnp.arange(len(self.keys)))
        fillers = self.aliases.first_outcome[:, None].astype(jnp.int32) + 0 * batch.wanted
        return jax.lax.fori_loop(
            0, self.used, lambda at, drawn: with_row(drawn, some(at[None]), at), fillers
        )


class Swaps(NamedTuple):
    """Scenarios that draw one term again, and share the rest of each history with the baseline.

    `values` has what each outcome of `draws` adds, and after those what the baseline's counts
    do. For scenario s, outcome o of `group[s]` holds the count in row `old[place[s] + o]`.
    """

    draws: Groups
    group: Int[np.ndarray, " swaps"]
    place: Int[np.ndarray, " swaps"]
    old: Int[np.ndarray, " _outcomes"]
    values: Float[np.ndarray, "_counts priors"]


class Sums(NamedTuple):
    """For any additive index on any device. It needs no atomic adds."""

    groups: Groups
    values: Float[np.ndarray, "outcomes priors"]
    cuts: Float[np.ndarray, "sets 3"]
    swaps: Swaps | None = None

    def empty(self) -> Int[Array, "1+swaps sets priors 3"]:
        swaps = len(self.swaps.group) if self.swaps else 0
        return jnp.zeros((1 + swaps, len(self.cuts), self.values.shape[1], 3), int)

    def add(self, counts: Array, batch: Batch) -> Array:
        outcomes = self.groups.draw(batch)
        # A history outside the range is at minus infinity, so it lies above no cut.
        start = jnp.where(batch.wanted[:, None], 0.0, -jnp.inf)
        index = apart(lambda: fold_rows(self.values, outcomes, start=start, used=self.groups.used))
        counts = counts.at[0].add(_count_above(index[None], self.cuts))
        return self._add_swaps(self.swaps, counts, index, outcomes, batch) if self.swaps else counts

    def _add_swaps(
        self, swaps: Swaps, counts: Array, index: Array, outcomes: Array, batch: Batch
    ) -> Array:
        words = batch.words(swaps.draws.keys[:1])  # One more word serves every scenario.

        def count(swap: Array) -> Array:
            [new] = swaps.draws.aliases.pick(swap[None], words)
            place, group = row(swaps.place, swap), row(swaps.group, swap)
            old = apart(lambda: gather(swaps.old, place + row(outcomes, group)))
            changed = apart(lambda: index + (gather(swaps.values, new) - gather(swaps.values, old)))
            return _count_above(changed[None], self.cuts)

        if not devices.on_cpu():
            return counts.at[1:].add(jax.vmap(count)(jnp.arange(len(swaps.group))))

        def add(at: Array, counts: Array) -> Array:
            return with_row(counts, row(counts, at) + count(at - 1), at)

        return jax.lax.fori_loop(1, 1 + swaps.draws.used, add, counts)


class CellFinder(NamedTuple):
    """Turns each mode's failures into a history, inside a kernel.

    A row of `terms` or `components` lists its modes. It is filled up with the number of modes,
    which stands for a mode with no failures. A term's count k has the cell `origin` + k.
    """

    terms: Int[np.ndarray, "terms members"]
    origin: Int[np.ndarray, "terms 1"]
    fewest: Int[np.ndarray, "terms 1"]
    most: Int[np.ndarray, "terms 1"]
    components: Int[np.ndarray, "components _members"] | None
    allowed: Int[np.ndarray, "components 1"] | None

    @staticmethod
    def of(counts: SystemCounts, scenario: int | None = None) -> "CellFinder":
        """For the counts of one scenario, or for all counts of tables that have no gaps."""
        ranges = []
        for term, first in zip(counts.terms, counts.first_cells, strict=False):
            possible = term.counts >= 0 if scenario is None else term.laws[term.choice[scenario]]
            start, end = np.flatnonzero(possible)[[0, -1]]
            ranges.append((first + start - term.counts[start], *term.counts[[start, end]]))
        origin, fewest, most = np.array(ranges, np.int32).T[..., None]
        finder = CellFinder(_members(counts.term_of), origin, fewest, most, None, None)
        if counts.backstop is None:
            return finder
        components, allowed = counts.backstop
        return finder._replace(components=_members(components), allowed=allowed[:, None])

    def histories(self, failures: Int[Array, "modes histories"]) -> HistoryBatch:
        failures = jnp.pad(failures, ((0, 1), (0, 0)))

        def totals(groups: Any) -> Int[Array, "groups histories"]:
            return gather(failures, groups).sum(axis=1, dtype=jnp.int32)

        # A count outside its term's table is rarer than 1e-11.
        cells = apart(lambda: self.origin + totals(self.terms).clip(self.fewest, self.most))
        if self.allowed is None:
            return HistoryBatch(cells)
        return HistoryBatch(cells, (totals(self.components) > self.allowed).any(axis=0))


def _members(group_of: Int[np.ndarray, " modes"]) -> Int[np.ndarray, "groups members"]:
    sizes = np.bincount(group_of)
    members = np.full((len(sizes), sizes.max()), len(group_of), np.int32)
    members[np.arange(sizes.max()) < sizes[:, None]] = group_of.argsort(kind="stable")
    return members


class Ruled(NamedTuple):
    """Under the cap or the backstop. Each mode is a group, whose outcomes are its `failures`."""

    groups: Groups
    failures: Int[np.ndarray, " outcomes"]
    finder: CellFinder
    table: Index
    grading: Grading

    def empty(self) -> Int[Array, "1 sets priors 3"]:
        return jnp.zeros((1, len(self.grading.cuts), self.table.priors, 3), int)

    def add(self, counts: Array, batch: Batch) -> Array:
        histories = self.finder.histories(gather(self.failures, self.groups.draw(batch)))
        colour = grade(add_up(self.table, histories), self.grading).colour
        colours = np.tile(np.arange(3, dtype=np.int8), (len(colour), 1))
        return counts + _count_above(colour * batch.wanted[:, None], colours)


def _count_above(
    index: Float[Array, "#sets histories priors"], cuts: Float[Held, "sets 3"]
) -> Int[Array, "sets priors 3"]:
    shifts = _FIELD * np.arange(3)

    # One integer holds a 1 for each cut that the value passes, so one sum counts all three.
    def packed(values: Float[Array, "#sets values"]) -> Int[Array, "sets values"]:
        pairs = zip(cuts.T, shifts.tolist(), strict=True)
        return reduce(jnp.add, (jnp.where(values > cut[:, None], 1 << at, 0) for cut, at in pairs))

    # A CPU's reductions are slow, so one vectorised loop first adds a few parts of the batch.
    parts, flat = BATCH_PARTS if devices.on_cpu() else 1, (len(index), -1)
    sums = apart(lambda: reduce(jnp.add, map(packed, jnp.split(index.reshape(flat), parts, 1))))
    return (sums.reshape(len(cuts), -1, index.shape[-1], 1).sum(axis=1) >> shifts) % 2**_FIELD
