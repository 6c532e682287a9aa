"""The kernel of the Fourier bounds: Vaaler's two sums over products of characteristic functions.

Places are in turns of the period, so a law has φ(k) = Σ mass·exp(2πi k turns) at whole k. One call
runs through all frequencies and laws, a few at a time on a CPU and all laws at once elsewhere.

Each k is a centre plus or minus an offset. The exponential then splits in two, and the sum over a
law's atoms is a small matrix product whose four quadrants serve both signs.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, bucket, pad, row, with_row
from mspi_jax.numerics.devices import apart

_CPU_SIDE, _ACCELERATOR_SIDE = 16, 32
"""The number of centres, and of offsets, in one pass."""
CHUNK = 2 * _CPU_SIDE**2
_CPU_TILE, _BLOCK = 4, 8
"""Laws in one pass, and atoms of each."""
_NOT_ZERO = 1e-100
"""Added to each factor of φ, so that it can be divided out again."""
_SIGNS = np.array([1.0, -1])[:, None, None]
_SINE = [(-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10)]
"""The Taylor series of sin(2πx), which is right to 3e-16 up to a quarter turn."""

LawNumbers = Int[np.ndarray, " _laws"]


class Phi(NamedTuple):
    """A characteristic function in two real arrays, since XLA does not vectorise complex ones."""

    real: Float[Array, "*laws chunk"]
    imag: Float[Array, "*laws chunk"]

    def each(self, function: Callable[..., Array], *more: Any) -> "Phi":
        return Phi(function(self.real, *more), function(self.imag, *more))

    def times(self, other: "Phi") -> "Phi":
        return Phi(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def inverse(self) -> "Phi":
        scale = 1 / (self.real**2 + self.imag**2)
        return Phi(self.real * scale, -self.imag * scale)


class Factors(NamedTuple):
    """Laws in tiles of like size, and each tile's atoms in blocks. Fillers lie wholly at 0."""

    turns: Float[Held, "blocks tile atoms"]
    mass: Float[Held, "blocks tile atoms"]
    first_block: Int[Held, " tiles+1"]
    first_tile: Int[Held, " products+1"]
    first_swap: Int[Held, ""]
    swap_tiles: Int[Held, ""]
    """So many tiles of new laws replace as many just before them, seat for seat."""


class Products:
    """Products of laws, and the last of them with one law after another swapped for a new one.

    The laws lie end to end in `turns` and `mass`, with `sizes` atoms each. Swap i puts the law
    `new[i]` at the place `places[i]`.
    """

    def __init__(
        self,
        turns: Float[np.ndarray, " atoms"],
        mass: Float[np.ndarray, " atoms"],
        sizes: Int[np.ndarray, " laws"],
        products: Sequence[LawNumbers],
        new: LawNumbers,
        places: LawNumbers,
    ):
        tile = devices.chunk_size(max(map(len, [*products, new])), _CPU_TILE)
        # The host of lumped modes is replaced again and again, and is seated anew for each time.
        again = np.ones(len(new), bool)
        again[np.unique(places, return_index=True)[1]] = False
        lists = [*products, products[-1][places[again]]]
        # A law that is replaced sits after the others, by the size of its swap.
        keys = [*(sizes[laws] for laws in products), sizes[new[again]]]
        keys[-2][places[~again]] = sizes.max() + 1 + sizes[new[~again]]
        ends = np.cumsum([0, *(-(-len(laws) // tile) for laws in lists)])
        seats = [tile * ends[i] + key.argsort().argsort() for i, key in enumerate(keys)]

        replaced = seats[-2][places]
        replaced[again] = seats[-1]
        swap_tiles = ends[-1] - replaced.min(initial=tile * ends[-1]) // tile
        self._swaps = replaced + tile * swap_tiles
        seated = np.full((ends[-1] + swap_tiles, tile), -1)
        seated.flat[np.concatenate([*seats, self._swaps])] = np.concatenate([*lists, new])
        blocks = _in_blocks(turns, mass, sizes, seated)
        self._factors = Factors(*blocks, ends[:-1], ends[-1], swap_tiles)

    def step_means(
        self, start: float, cuts: Float[np.ndarray, " cuts"], frequencies: int
    ) -> tuple[Float[np.ndarray, "products 2 cuts"], Float[np.ndarray, "swaps 2 cuts"]]:
        """The mean of Vaaler's polynomial for the step from `start` to each cut, and its bound."""
        padded = pad(cuts, bucket(len(cuts), 3, 3))
        side = _CPU_SIDE if devices.on_cpu() else _ACCELERATOR_SIDE
        products, seats = (
            np.asarray(sums).reshape(-1, 2, len(padded))[..., : len(cuts)]
            for sums in _sums(self._factors, start, padded, float(frequencies), side)
        )
        return products, seats[self._swaps]


def _in_blocks(
    turns: Float[np.ndarray, " atoms"],
    mass: Float[np.ndarray, " atoms"],
    sizes: Int[np.ndarray, " laws"],
    seated: Int[np.ndarray, "tiles tile"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of `Factors`, padded so that few kernels are compiled."""
    # Law -1 is the filler, whose one atom is -2. Atom -1 has no mass.
    starts, sizes = np.append(sizes.cumsum() - sizes, -2)[seated], np.append(sizes, 1)[seated]
    blocks = -(-sizes.max(axis=1) // _BLOCK)
    home, first_block = np.arange(len(blocks)).repeat(blocks), np.append(0, blocks.cumsum())
    slots = _BLOCK * (np.arange(len(home)) - first_block[home])[:, None, None] + np.arange(_BLOCK)
    atoms = np.where(slots < sizes[home, :, None], starts[home, :, None] + slots, -1)
    tiles = bucket(len(seated), 32, 4) if devices.on_cpu() else len(seated)
    room = bucket(len(home), 8 * tiles, 4)
    turns, mass = np.append(turns, (0, 0))[atoms], np.append(mass, (1, 0))[atoms]
    return pad(turns, room), pad(mass, room), pad(first_block, tiles + 1)


def vaaler_sums(
    factors: Factors, start: Array, cuts: Float[Array, " cuts"], frequencies: Array, side: int
) -> tuple[Float[Array, "products 2*cuts"], Float[Array, "tiles tile 2*cuts"]]:
    """The sums of the weights times φ, for each product and for each swap's seat."""
    tiles, tile = len(factors.first_block) - 1, factors.mass.shape[1]
    products, chunk = len(factors.first_tile) - 1, 2 * side**2
    centres, offsets = (2 * np.arange(side) + 1) * side - 0.5, np.arange(side) + 0.5
    last_tile = factors.first_swap + factors.swap_tiles

    def add_chunk(number: Array, sofar: tuple[Array, Array, Phi]) -> tuple[Array, Array, Phi]:
        whole, swapped, laws = sofar
        first = number * float(chunk)
        k = first + (centres[:, None] + _SIGNS * offsets).ravel()
        on_real, on_imag = _weights(start, cuts, k, frequencies)

        def transform(at: Array, laws: Phi) -> Phi:
            own = _transforms(factors, at, first, centres, offsets)
            return Phi(with_row(laws.real, own.real, at), with_row(laws.imag, own.imag, at))

        def add(sums: Array, phi: Phi, at: Array) -> Array:
            return with_row(sums, row(sums, at) + phi.real @ on_real + phi.imag @ on_imag, at)

        def add_product(at: Array, state: tuple[Array, Phi]) -> tuple[Array, Phi]:
            product = _product(laws, row(factors.first_tile, at), row(factors.first_tile, at + 1))
            return add(state[0], product, at), product

        def add_swaps(at: Array, swapped: Array) -> Array:
            old, new = laws.each(row, at - factors.swap_tiles), laws.each(row, at)
            return add(swapped, last.times(old.inverse()).times(new), at)

        laws = jax.lax.fori_loop(0, last_tile, transform, laws)
        unset = Phi(jnp.zeros(chunk), jnp.zeros(chunk))
        whole, last = jax.lax.fori_loop(0, products, add_product, (whole, unset))
        return whole, jax.lax.fori_loop(factors.first_swap, last_tile, add_swaps, swapped), laws

    sums, blank = 2 * len(cuts), jnp.zeros((tiles, tile, chunk))
    empty = jnp.zeros((products, sums)), jnp.zeros((tiles, tile, sums)), Phi(blank, blank)
    return jax.lax.fori_loop(0, jnp.ceil(frequencies / chunk).astype(int), add_chunk, empty)[:2]


_sums = jax.jit(vaaler_sums, static_argnums=4)


def _transforms(
    factors: Factors, tile: Array, first: Array, centres: np.ndarray, offsets: np.ndarray
) -> Phi:
    """The φ of each law of a tile, at the frequencies from `first` on."""
    side, laws = len(offsets), factors.mass.shape[1]
    quarters = np.repeat([0, 0.25], side)  # Cosines, and then sines.

    def add_block(block: Array, sums: Array) -> Array:
        def waves() -> tuple[Array, Array]:
            turns, mass = (row(each, block)[..., None] for each in (factors.turns, factors.mass))
            coarse = mass * _cosine(turns * (first + np.tile(centres, 2)) - quarters)
            return coarse, _cosine(turns * np.tile(offsets, 2) - quarters)

        coarse, fine = apart(waves)
        # Written out, the product is one loop, and faster than a library's at this size.
        return sum((coarse[:, i, :, None] * fine[:, i, None, :] for i in range(_BLOCK)), sums)

    ends = row(factors.first_block, tile), row(factors.first_block, tile + 1)
    sums = jax.lax.fori_loop(*ends, add_block, jnp.zeros((laws, 2 * side, 2 * side)))
    # The cosine and the sine of a centre plus an offset, and of a centre minus one.
    cosine, sine = sums[:, None, :side], sums[:, None, side:]
    real = cosine[..., :side] - _SIGNS * sine[..., side:] + _NOT_ZERO
    imag = sine[..., :side] + _SIGNS * cosine[..., side:]
    return apart(lambda: Phi(real, imag)).each(jnp.reshape, (laws, -1))


def _product(laws: Phi, first_tile: Array, end: Array) -> Phi:
    def multiply(at: Array, product: Phi) -> Phi:
        own = laws.each(row, at)
        if devices.on_cpu():
            return reduce(Phi.times, map(Phi, *own), product)
        joined = jax.lax.complex(*own).prod(axis=0)
        return product.times(Phi(joined.real, joined.imag))

    zeros = jnp.zeros(laws.real.shape[-1])
    return jax.lax.fori_loop(first_tile, end, multiply, Phi(zeros + 1, zeros))


def _weights(
    start: Array, cuts: Float[Array, " cuts"], k: Float[Array, " chunk"], frequencies: Array
) -> tuple[Float[Array, "chunk 2*cuts"], Float[Array, "chunk 2*cuts"]]:
    """On each part of φ: for the step from `start` to each cut, and then for each one's error."""
    angles = apart(lambda: jnp.hstack([0.5 / frequencies, start, cuts]))[:, None] * k
    cosines, sines = apart(lambda: (_cosine(angles), _cosine(angles - 0.25)))
    cotangent, cosines, sines = cosines[0] / sines[0], cosines[1:], sines[1:]
    # Vaaler's taper πt(1 - t)cot(πt) + t, at t = k/frequencies, on the step's series 1/(πk).
    fejer = jnp.maximum(frequencies - k, 0) / frequencies**2
    taper = jnp.where((k > 0) & (k < frequencies), fejer * cotangent + 1 / (np.pi * frequencies), 0)
    step = jnp.where(k > 0, taper * (sines[1:] - sines[0]), cuts[:, None] - start)
    fejer *= jnp.where(k > 0, 1, 0.5)  # Every other k counts for -k too.
    on_real = step, fejer * (cosines[0] + cosines[1:])
    on_imag = taper * (cosines[0] - cosines[1:]), fejer * (sines[0] + sines[1:])
    return jnp.vstack(on_real).T, jnp.vstack(on_imag).T


def _cosine(turns: Array) -> Array:
    """cos(2π turns). XLA's own is not vectorised in float64."""
    x = 0.25 - abs(turns - jnp.rint(turns))
    return x * reduce(lambda total, term: total * x**2 + term, reversed(_SINE))
