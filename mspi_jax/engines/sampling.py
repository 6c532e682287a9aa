"""Simulation kernels: draw a range of histories on every device, and count what they show.

History i of a pair of terms takes the two words that Threefry gives for the counter i under the
pair's key. Counts therefore depend on neither the batch size nor the device that draws them. A
word becomes a failure count by comparison with the steps of an integer CDF.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int, UInt32

from mspi_jax.engines.threefry import threefry

WIDEST_SCAN = 32
"""Up to this many counts, comparing with every step beats a binary search."""

Words = UInt32[Array, " batch"]


class Tally(NamedTuple):
    """For a few terms on a CPU: count each joint history, and colour it once afterwards."""

    keys: UInt32[np.ndarray, "pairs 2"]
    steps: tuple[UInt32[np.ndarray, " _width"], ...]

    def empty(self, batch: int) -> Int[Array, " cells"]:
        """One cell more than there are histories takes the lanes past the end of a range."""
        return jnp.zeros(math.prod(map(len, self.steps)) + 1, jnp.int32)

    def add(self, counts: Array, high: Words, low: Words, wanted: Array) -> Array:
        words = [word for key in self.keys for word in threefry(key, high, low)]
        cell = jnp.zeros(len(low), jnp.int32)
        for word, steps in zip(words, self.steps, strict=False):
            cell = cell * len(steps) + _position(word, steps)
        cell = jnp.where(wanted, cell, len(counts) - 1)
        return counts.at[cell].add(1, mode="promise_in_bounds", wrap_negative_indices=False)

    def total(self, counts: Array) -> Int[Array, " cells"]:
        return counts[:-1].astype(jnp.int64)


class Pairs(NamedTuple):
    """The first `used` of some pairs of terms, with what each count adds under each prior."""

    used: Int[np.ndarray, ""]
    keys: UInt32[np.ndarray, "pairs 2"]
    steps: UInt32[np.ndarray, "pairs 2 width"]
    table: Float[np.ndarray, "pairs entries priors"]


class LookUp(NamedTuple):
    """For any system and any device: sum each history's index, and count it in its own slot.

    No two histories of a batch share a counter, so a GPU needs no atomic adds. A narrow pair has
    one table entry for each combination of counts; a wide one has its two tables end to end.
    """

    narrow: Pairs
    wide: Pairs
    cuts: Float[np.ndarray, " 3"]

    def empty(self, batch: int) -> Int[Array, "3 batch priors"]:
        return jnp.zeros((len(self.cuts), batch, self.wide.table.shape[-1]), jnp.int32)

    def add(self, counts: Array, high: Words, low: Words, wanted: Array) -> Array:
        def add_pairs(index: Array, pairs: Pairs, joint: bool) -> Array:
            def add_pair(pair: Array, index: Array) -> Array:
                words, steps = threefry(pairs.keys[pair], high, low), pairs.steps[pair]
                first, second = map(_position, words, steps)
                width = steps.shape[-1]
                entries = [first * width + second] if joint else [first, width + second]
                # Without the barrier XLA draws each word again for every prior.
                for entry in jax.lax.optimization_barrier(entries):
                    index = index + _gather(pairs.table[pair], entry)
                return index

            return jax.lax.fori_loop(0, pairs.used, add_pair, index) if len(pairs.keys) else index

        index = add_pairs(jnp.zeros(counts.shape[1:]), self.narrow, joint=True)
        index = add_pairs(index, self.wide, joint=False)
        above = (index[None] > self.cuts[:, None, None]) & wanted[None, :, None]
        return counts + above.astype(jnp.int32)

    def total(self, counts: Array) -> Int[Array, "3 priors"]:
        return counts.sum(axis=1, dtype=jnp.int64)


def _gather(table: Any, at: Int[Array, " batch"]) -> Array:
    return table.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _position(word: Words, steps: Any) -> Int[Array, " batch"]:
    """How many steps lie below each word. The last is never passed; a wide row has 2^n."""
    position = jnp.zeros(len(word), jnp.int32)
    if len(steps) <= WIDEST_SCAN:
        for step in range(len(steps) - 1):
            position = position + (word > steps[step]).astype(jnp.int32)
        return position

    def descend(level: Array, position: Array) -> Array:
        stride = (len(steps) >> (level + 1)).astype(jnp.int32)
        return position + jnp.where(word > _gather(steps, position + stride - 1), stride, 0)

    return jax.lax.fori_loop(0, np.int64(len(steps).bit_length() - 1), descend, position)


def draw_range(
    sampler: Tally | LookUp, start: Int[Array, ""], size: Int[Array, ""], batch: int, mesh: Mesh
) -> Array:
    """Count the `size` (under 2^31) histories from `start` on. Devices take batches in turn."""

    def on_device(sampler: Tally | LookUp, start: Array, size: Array) -> Array:
        def add_batch(turn: Array, counts: Array) -> Array:
            first = (turn * mesh.size + jax.lax.axis_index("histories").astype(int)) * batch
            lanes = jnp.arange(batch, dtype=jnp.uint32)
            low = (start + first).astype(jnp.uint32) + lanes
            high = ((start + first) >> 32).astype(jnp.uint32) + (low < lanes).astype(jnp.uint32)
            return sampler.add(counts, high, low, lanes < (size - first).clip(0).astype(jnp.uint32))

        turns = -(-size // (batch * mesh.size))
        counts = jax.lax.fori_loop(0, turns, add_batch, sampler.empty(batch))
        return jax.lax.psum(sampler.total(counts), "histories")

    whole = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(sampler, start, size)
