"""A quicker simulation kernel for a CPU, where one word draws a system's whole history.

An outcome matters only through its *pattern*, which is its colour under each prior. Thousands of
outcomes have a dozen patterns between them. So the alias table is rewritten to give a pattern in
place of an outcome, and the patterns of several histories are tallied as one 16-bit number. The
counts are exactly those of the general kernel.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from mspi_jax.engines.simulation.draws import Batch
from mspi_jax.engines.simulation.sampling import Groups
from mspi_jax.numerics.arrays import gather, pad
from mspi_jax.numerics.devices import apart

MOST_COLUMNS = 2**16
"""With more columns, an entry would have too few bits left for its threshold."""
MOST_PATTERNS = 2**8 - 1
"""Patterns are numbered from 1, since 0 stands for a history outside the range."""

_TALLY_BITS = 16


class PatternTally(NamedTuple):
    """An entry holds a column's threshold, then the pattern below it, then the pattern from it on.

    Each of the two patterns takes `bits` bits.
    """

    keys: UInt32[np.ndarray, "1 2"]
    entries: UInt32[np.ndarray, " columns"]
    mask: UInt32[np.ndarray, ""]
    bits: UInt32[np.ndarray, ""]
    shifts: UInt32[np.ndarray, " together"]
    """Where each of the histories that are tallied together has its pattern."""

    @staticmethod
    def of(group: Groups, pattern_of: Int[np.ndarray, " outcomes"]) -> "PatternTally":
        bits, old_mask = int(pattern_of.max()).bit_length(), int(group.aliases.mask[0])
        # Two patterns must fit in an entry's low bits, so a short table repeats its columns.
        mask = max(old_mask, 4**bits - 1)
        columns = np.arange(mask + 1)
        old = group.aliases.entries[columns & old_mask].astype(np.int64)
        own, other = pattern_of[columns & old_mask], pattern_of[old & old_mask]
        # A column's words are column + (mask + 1) j, and this many of them lie below the threshold.
        below = -((columns - (old & ~old_mask)) // (mask + 1))
        # If that is all of them, the number overflows to 0, so the other pattern must be the same.
        other = np.where(below * (mask + 1) == 2**32, own, other)
        entries = (below * (mask + 1) | own << bits | other).astype(np.uint32)
        shifts = np.arange(0, _TALLY_BITS, 4 if bits <= 4 else 8, dtype=np.uint32)
        scalars = np.array(mask, np.uint32), np.array(bits, np.uint32)
        return PatternTally(group.keys, pad(entries, MOST_COLUMNS), *scalars, shifts)

    def empty(self) -> Int[Array, " numbers"]:
        return jnp.zeros(2**_TALLY_BITS, jnp.int32)

    def add(self, counts: Array, batch: Batch) -> Array:
        words = batch.words(self.keys).reshape(len(self.shifts), -1)

        def patterns(part: int) -> UInt32[Array, " histories"]:
            own, places = words[part], jnp.arange(words.shape[1], dtype=jnp.int32)
            entry = gather(self.entries, own & self.mask)
            found = jnp.where((own | self.mask) < entry, entry >> self.bits, entry)
            wanted = batch.wants(part * len(places) + places)
            return jnp.where(wanted, found & ((1 << self.bits) - 1), 0) << self.shifts[part]

        # Every 16-bit number has a place, so the tally needs no check on its bounds.
        numbers = apart(lambda: reduce(jnp.add, map(patterns, range(len(words)))).astype("uint16"))
        axes = jax.lax.ScatterDimensionNumbers((), (0,), (0,))
        return jax.lax.scatter_add(
            counts, numbers[:, None], jnp.ones_like(numbers, jnp.int32), axes
        )

    def histories(self, counts: Int[np.ndarray, " numbers"]) -> Int[np.ndarray, " patterns"]:
        """From the kernel's tally, how many histories had each pattern from number 1 on."""
        # Each of the histories that were tallied together has an axis.
        together = len(self.shifts)
        grid = counts.reshape((2 ** (_TALLY_BITS // together),) * together)
        each = (np.moveaxis(grid, axis, 0).reshape(len(grid), -1) for axis in range(together))
        return reduce(np.add, (own.sum(axis=1) for own in each))[1:]


def find_patterns(
    colours: Int[np.ndarray, "sets outcomes priors"],
) -> tuple[Int[np.ndarray, "sets patterns priors"], Int[np.ndarray, " outcomes"]]:
    """The distinct patterns, and the number of each outcome's."""
    rows = np.ascontiguousarray(colours.swapaxes(0, 1)).reshape(colours.shape[1], -1)
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()  # Far quicker to sort than rows.
    _, first, number = np.unique(as_bytes, return_index=True, return_inverse=True)
    return colours[:, first], number + 1
