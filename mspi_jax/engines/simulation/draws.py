"""Random draws that depend on the seed alone, and the loop that shares histories among devices.

Histories 2i and 2i + 1 take the two words that Threefry gives for the counter i, under one key for
each thing that is drawn. So no count depends on a batch or a device. One word picks one of
thousands of outcomes, such as the joint counts of several modes, from Walker's alias table.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt32

from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, bucket, gather, pad, run_starts
from mspi_jax.numerics.compiling import ONE_THREAD, WIDE_VECTORS, tuned_jit

Words = TypeVar("Words", Array, np.ndarray)
Stream = tuple[int, int]
"""A seed, and a number for what is simulated."""


class Draws(NamedTuple):
    """How many histories each scenario of a system draws, and from which stream."""

    histories: int
    streams: Sequence[Stream]
    batch_size: int | None = None


BATCH_PARTS = 8
"""A batch divides into this many equal parts."""

_CPU_NUMBERS, _ACCELERATOR_NUMBERS, _MOST_NUMBERS = 2**16, 2**26, 2**23
"""The numbers that a batch holds: what fits a CPU's cache, what fills an accelerator, and the
most that a wide system may take on a CPU to keep its batch from being tiny."""
_SMALLEST_BATCH, _LARGEST_BATCH = 2**11, 2**20
_CPU_RANGE, _ACCELERATOR_RANGE = 2**27, 2**33
"""The table look-ups in one call of a kernel. Progress and checkpoints come between calls."""
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
"""These two are Threefry's constants."""
_FIRST_KEY = 2**31
"""The keys below this one drew the histories that older checkpoints have counted."""


def threefry(key: Words, high: Words, low: Words) -> tuple[Words, Words]:
    """Two random uint32 words for each 64-bit counter (high, low), under a key of two words.

    This is Threefry-2x32 of Salmon et al. (2011). JAX lowers its own to a rolled loop on the CPU;
    written out, the same bits come from one vectorised loop. It runs on NumPy arrays too.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x, y = high + schedule[0], low + schedule[1]
    for stage in range(1, 6):
        for bits in _ROTATIONS[(stage - 1) % 2]:
            x = x + y
            y = x ^ ((y << bits) | (y >> (32 - bits)))
        x = x + schedule[stage % 3]
        y = y + schedule[(stage + 1) % 3] + stage
    return x, y


def stream_keys(stream: Stream, count: int) -> UInt32[np.ndarray, "count 2"]:
    seed, number = stream
    places = _FIRST_KEY + np.arange(count, dtype=np.uint32)
    root = np.array([[seed >> 32], [seed % 2**32]], np.uint32)
    return np.stack(threefry(root, np.full_like(places, number), places), axis=1)


class Batch(NamedTuple):
    """`size` consecutive histories from the counter `first` on.

    Those from the place `begin` to before `end` belong to the range that is being counted.
    """

    first: Int[Array, ""]
    size: int
    begin: Int[Array, ""]
    end: Int[Array, ""]

    def wants(self, places: Int[Array, "*places"]) -> Bool[Array, "*places"]:
        # Without a sign, a place before `begin` wraps round to a huge number.
        return (places - self.begin).astype(jnp.uint32) < (self.end - self.begin).astype(jnp.uint32)

    @property
    def wanted(self) -> Bool[Array, " histories"]:
        return self.wants(jnp.arange(self.size, dtype=jnp.int32))

    def words(self, keys: UInt32[Held, "keys 2"]) -> UInt32[Array, "keys histories"]:
        """With AVX2, a loop that reads a table is not vectorised, and Threefry inside one is five
        times as slow. So it gets a loop of its own.
        """

        def pairs() -> UInt32[Array, "keys counters 2"]:
            lanes = jnp.arange(self.size // 2, dtype=jnp.uint32)[:, None]
            low = self.first.astype(jnp.uint32) + lanes
            high = (self.first >> 32).astype(jnp.uint32) + (low < lanes)
            even, odd = threefry(jnp.asarray(keys).T[..., None, None], high, low)
            # `stack` would run Threefry once for each of the two.
            return jnp.where(jnp.arange(2, dtype=jnp.uint32) == 0, even, odd)

        return devices.apart(pairs).reshape(len(keys), -1)


class Alias(NamedTuple):
    """A distribution in whole multiples of 2^-32, over those `outcomes` that get at least one.

    A word's low bits choose a column. The column's entry has a threshold in its high bits, and in
    its low bits the column that stands in when the word's high bits reach that threshold.
    """

    entries: UInt32[np.ndarray, " columns"]
    outcomes: Int[np.ndarray, " outcomes"]

    @staticmethod
    def of(probabilities: Float[np.ndarray, " candidates"]) -> "Alias":
        # Rounding the running total keeps the mass of many outcomes that are each too rare.
        totals = probabilities.cumsum()
        weights = np.diff(np.rint(totals / totals[-1] * 2**32).astype(np.int64), prepend=0)
        outcomes = np.flatnonzero(weights)
        size = bucket(len(outcomes), 2)
        # Every column holds the same weight. A light one has less of its own, and a heavy one more.
        room = 2**32 // size
        weights = pad(weights[outcomes], size)
        light, heavy = np.flatnonzero(weights < room), np.flatnonzero(weights >= room)
        # Heavy columns fill the light ones in order. One that gives too much is filled by the next.
        lack = np.r_[0, (room - weights[light]).cumsum()]
        spare = (weights[heavy] - room).cumsum()
        weights[heavy] = room - (lack[lack.searchsorted(spare)] - spare)
        stand_in = np.empty(size, np.int64)
        stand_in[light] = heavy[spare.searchsorted(lack[:-1], side="right")]
        stand_in[heavy] = np.where(weights[heavy] < room, np.roll(heavy, -1), heavy)
        return Alias((weights % room * size + stand_in).astype(np.uint32), outcomes)


class Aliases(NamedTuple):
    """Alias tables end to end. Their outcomes are numbered through, in the same order."""

    entries: UInt32[np.ndarray, " columns"]
    first_column: UInt32[np.ndarray, " tables"]
    mask: UInt32[np.ndarray, " tables"]
    first_outcome: UInt32[np.ndarray, " tables"]

    @staticmethod
    def of(tables: Sequence[Alias], size: int) -> "Aliases":
        """Filled up to `size` tables with ones whose only outcome is one past all others."""
        entries = [*(table.entries for table in tables), np.zeros(1, np.uint32)]
        columns = np.array([len(each) for each in entries])
        outcomes = np.cumsum([0, *(len(table.outcomes) for table in tables)])
        chosen = np.minimum(np.arange(size), len(tables))
        places = (run_starts(columns), columns - 1, outcomes)
        return Aliases(laid_out(entries), *(each[chosen].astype(np.uint32) for each in places))

    def pick(
        self, tables: Int[Array, " some"], words: UInt32[Array, "#some histories"]
    ) -> Int[Array, "some histories"]:
        """The outcome of each word, in the table of its row."""
        first_column, mask, first_outcome = (gather(each, tables)[:, None] for each in self[1:])

        def outcomes() -> Int[Array, "some histories"]:
            entry = gather(self.entries, (first_column + (words & mask)).astype(jnp.int32))
            # With its low bits set, the word is below the entry just when its high bits are.
            within_table = jnp.where((words | mask) < entry, words, entry) & mask
            return (first_outcome + within_table).astype(jnp.int32)

        return devices.apart(outcomes)


def laid_out(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Tables end to end, then zeros up to one of a few sizes, so that few kernels are compiled."""
    rows = sum(map(len, tables)) + 1
    return pad(np.concatenate(tables), bucket(rows, 2**14, 4) if rows <= 2**20 else rows)


class Sampler(Protocol):
    """A pytree that draws batches of histories and counts what they show."""

    def empty(self) -> Int[Array, "*counts"]: ...

    def add(self, counts: Int[Array, "*counts"], batch: Batch) -> Int[Array, "*counts"]: ...


def draw_range(
    sampler: Sampler, start: Int[Array, ""], size: Int[Array, ""], counters: int, mesh: Mesh
) -> Int[Array, "*counts"]:
    """Count the `size` (up to 2^30) histories from `start` on. Devices take batches in turn."""

    def on_device(sampler: Sampler, start: Array, size: Array) -> Array:
        def add_batch(turn: Array, counts: Array) -> Array:
            first = start // 2 + (turn * mesh.size + jax.lax.axis_index("histories")) * counters
            begin, end = (
                (start + each - 2 * first).clip(0).astype(jnp.int32) for each in (0, size)
            )
            return sampler.add(counts, Batch(first, 2 * counters, begin, end))

        # A counter serves two histories, so a range with an odd start begins within one.
        turns = -(-(size + start % 2) // (2 * counters * mesh.size))
        counts = jax.lax.fori_loop(0, turns, add_batch, sampler.empty())
        return jax.lax.psum(counts.astype(jnp.int64), "histories")

    whole = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(sampler, start, size)


class Drawer:
    """A sampler's tables on every device, ready to count ranges of histories.

    `work` is about the table look-ups that one history takes, and `width` the numbers that it
    holds at once. They size the ranges and the batches, neither of which changes a count.
    """

    def __init__(
        self, sampler: Sampler, work: int, width: int, batch: int | None, histories: int = 2**30
    ):
        self._mesh = Mesh(np.array(devices.active_devices()), ("histories",))
        self._sampler = self._on_devices(sampler)
        if batch is None:
            fitting = bucket((_CPU_NUMBERS if devices.on_cpu() else _ACCELERATOR_NUMBERS) // width)
            batch = max(fitting, min(_SMALLEST_BATCH, bucket(_MOST_NUMBERS // width)))
        # Drawing a whole batch for a few histories would waste most of the work.
        used = min(batch, _LARGEST_BATCH, bucket(histories, 2 * BATCH_PARTS, 8))
        self._counters = -(-used // BATCH_PARTS) * BATCH_PARTS // 2
        look_ups = (_CPU_RANGE if devices.on_cpu() else _ACCELERATOR_RANGE) * self._mesh.size
        # A small batch takes about as long as the smallest that we would choose.
        share = min(1, batch / _SMALLEST_BATCH)
        self.range_size = min(2**30, max(1, int(share * look_ups / work)))
        """How many histories to ask for at once: a fraction of a second's work."""

    def change(self, **fields: Any) -> None:
        """Replace some fields of the sampler. Its other tables stay on the devices."""
        self._sampler = self._sampler._replace(**self._on_devices(fields))

    def count(self, start: int, size: int) -> Int[np.ndarray, "*counts"]:
        options = WIDE_VECTORS + (ONE_THREAD if self._mesh.size > 1 else ())
        draw, range_ = tuned_jit(draw_range, options, 3, 4), (np.int64(start), np.int64(size))
        return np.asarray(draw(self._sampler, *range_, self._counters, self._mesh))

    def _on_devices(self, tree: PyTree) -> Any:
        whole = NamedSharding(self._mesh, PartitionSpec())

        def place(leaf: np.ndarray) -> Array:
            return jax.make_array_from_callback(np.shape(leaf), whole, lambda _: np.asarray(leaf))

        return jax.tree.map(place, tree)
