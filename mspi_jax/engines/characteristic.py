"""The kernel of the Fourier bounds: Vaaler's two sums over products of characteristic functions.

Values are measured in turns of the period, so a law's characteristic function is
φ(k) = Σ mass·exp(2πi k turns) at whole frequencies k. The kernel takes a chunk of frequencies at a
time. A CPU takes a few laws at a time too, and an accelerator all of them at once.

Each k is a centre plus or minus an offset. The exponential then splits in two, and the sum over a
law's atoms is a small matrix product whose four quadrants serve both signs.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mspi_jax.engines.plan import BLOCK, Plan
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, gather, row, with_row
from mspi_jax.numerics.devices import apart
from mspi_jax.numerics.special import sine_of_turns

CAP_FLOOR = 1e-8
"""Under the cap, a factor nearer to 0 than this is moved to it, so that it can be divided out."""

_NOT_ZERO = 1e-100
"""Without the cap nothing is subtracted before a division, so this much is enough."""
_SIGNS = np.array([1.0, -1])[:, None, None]

Sums = Float[Array, "*laws 2*cuts"]
"""For each cut the mean of Vaaler's polynomial, and then for each cut the bound on its error."""


def chunk_side() -> int:
    """The number of centres, and of offsets. A chunk has twice its square of frequencies."""
    return 16 if devices.on_cpu() else 32


class Phi(NamedTuple):
    """A characteristic function in two real arrays, since XLA does not vectorise complex ones."""

    real: Float[Array, "*laws chunk"]
    imag: Float[Array, "*laws chunk"]

    def each(self, function: Callable[..., Array], *more: Any) -> "Phi":
        return Phi(function(self.real, *more), function(self.imag, *more))

    def plus(self, other: "Phi", scale: Any = 1.0) -> "Phi":
        return Phi(self.real + scale * other.real, self.imag + scale * other.imag)

    def times(self, other: "Phi") -> "Phi":
        return Phi(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def inverse(self) -> "Phi":
        scale = 1 / (self.real**2 + self.imag**2)
        return Phi(self.real * scale, -self.imag * scale)

    def floored(self) -> "Phi":
        small = self.real**2 + self.imag**2 < CAP_FLOOR**2
        return Phi(jnp.where(small, CAP_FLOOR, self.real), self.imag)

    def with_row(self, new: "Phi", at: Array) -> "Phi":
        return Phi(with_row(self.real, new.real, at), with_row(self.imag, new.imag, at))


class Atoms(NamedTuple):
    """A plan's atoms under one prior. Tile t needs only its blocks before `end_block[t]`."""

    turns: Float[Held, "blocks tile atoms"]
    mass: Float[Held, "blocks tile atoms"]
    end_block: Int[Held, " tiles"]


class Capped(NamedTuple):
    """The joint cells that the cap forgives something, in falling order of that allowance."""

    size: Int[Held, ""]
    slot: Int[Held, " joint"]
    mass: Float[Held, " joint"]
    turns: Float[Held, " joint"]
    allowance: Float[Held, " joint"]
    """In turns too."""


class StepMeans(NamedTuple):
    product: Sums
    swaps: Sums
    """By slot. Under the cap these hold only the swapped law's atoms that are not capped."""
    capped: Sums | None
    """For each capped cell, what a swapped law gains for each unit of probability on it."""
    certain: Sums
    """For an index that is certain to be 0."""


def vaaler_sums(
    plan: Plan,
    atoms: Atoms,
    capped: Capped | None,
    start: Array,
    cuts: Float[Array, " cuts"],
    frequencies: Array,
) -> StepMeans:
    """The means of Vaaler's polynomial for the step from `start` to each cut, and of its bound."""
    tiles, tile, side = len(plan.first_block), atoms.mass.shape[1], chunk_side()
    chunk = 2 * side**2

    def add_chunk(number: Array, state: tuple[StepMeans, Phi]) -> tuple[StepMeans, Phi]:
        (sums, laws), first = state, number * float(chunk)
        on_real, on_imag = _weights(start, cuts, _frequencies(first), frequencies)

        def weighed(phi: Phi) -> Sums:
            return jnp.inner(phi.real, on_real) + jnp.inner(phi.imag, on_imag)

        def transform(at: Array, laws: Phi) -> Phi:
            own = _transforms(plan, atoms, at, first)
            return laws.with_row(own, at)

        laws = jax.lax.fori_loop(0, plan.tiles, transform, laws)
        product, by_cell = _product(laws, plan.product_tiles, capped is not None), sums.capped
        factors = laws.each(jnp.reshape, (-1, chunk))
        if capped is not None and by_cell is not None:
            product, factors, by_cell = _strike_out(
                capped, factors, product, first, weighed, by_cell
            )

        def add_swaps(at: Array, swaps: Array) -> Array:
            old = _slots(factors, row(plan.replaces.reshape(tiles, tile), at))
            others = old if capped is not None else product.times(old.inverse())
            swapped = apart(lambda: others.times(laws.each(row, at)))
            return with_row(swaps, row(swaps, at) + weighed(swapped), at)

        swaps = jax.lax.fori_loop(plan.product_tiles, plan.tiles, add_swaps, sums.swaps)
        certain = sums.certain + on_real.sum(axis=1)
        return StepMeans(sums.product + weighed(product), swaps, by_cell, certain), laws

    def zeros(*shape: int) -> Sums:
        return jnp.zeros((*shape, 2 * len(cuts)))

    blank = jnp.zeros((tiles, tile, chunk))
    by_cell = None if capped is None else zeros(len(capped.slot))
    empty = StepMeans(zeros(), zeros(tiles, tile), by_cell, zeros()), Phi(blank, blank)
    sums, _ = jax.lax.fori_loop(0, jnp.ceil(frequencies / chunk).astype(int), add_chunk, empty)
    return sums._replace(swaps=sums.swaps.reshape(tiles * tile, -1))


class _Striking(NamedTuple):
    """The state of `_strike_out`."""

    rest: Phi
    """Over the histories that have none of the cells struck out so far."""
    settled: Phi
    """Over the other histories, each moved down by its own allowance."""
    slots: Float[Array, "slots 6 chunk"]
    """Three functions for each factor: what is left of its law, the derivative of `settled` in
    that, and `settled` as it stood when the derivative was last brought up to date."""
    by_cell: Sums


def _strike_out(
    capped: Capped,
    factors: Phi,
    product: Phi,
    first: Array,
    weighed: Callable[[Phi], Sums],
    by_cell: Sums,
) -> tuple[Phi, Phi, Sums]:
    """The characteristic function of the index less the cap's allowance, and its derivatives.

    The histories that have the cell of the largest allowance are settled with that allowance. The
    cell is then struck from its factor, which leaves a product of independent laws again, and so
    on down. The result is linear in each factor's law. Its derivative in the law's cells that
    are not capped is returned for each slot, and that in each capped cell is added to `by_cell`.
    """

    def derivative(own: Array, settled: Phi) -> tuple[Phi, Phi, Phi]:
        law, slope, before = (Phi(own[..., at, :], own[..., at + 1, :]) for at in (0, 2, 4))
        # All that other factors' cells have settled since is proportional to this law.
        inverse = law.floored().inverse()
        return law, inverse, slope.plus(settled.plus(before, -1).times(inverse))

    def strike(at: Array, state: _Striking) -> _Striking:
        slot, mass, turns, allowance = (row(each, at) for each in capped[1:])
        waves = _waves(jnp.stack([turns, turns - allowance]), first)
        wave, lowered = (waves.each(row, each) for each in range(2))

        def step() -> tuple[Phi, Phi, Array, Phi]:
            law, inverse, slope = derivative(row(state.slots, slot), state.settled)
            others = state.rest.times(inverse)
            leading, law = others.times(lowered), law.plus(wave, -mass)
            settled = state.settled.plus(leading, mass)
            own = jnp.stack([*law, *slope, *settled])
            return others.times(law.floored()), settled, own, leading.plus(wave.times(slope))

        rest, settled, own, gain = apart(step)
        by_cell = with_row(state.by_cell, row(state.by_cell, at) + weighed(gain), at)
        return _Striking(rest, settled, with_row(state.slots, own, slot), by_cell)

    slots = jnp.pad(jnp.stack(factors, axis=1), ((0, 0), (0, 4), (0, 0)))
    begun = _Striking(product, product.each(jnp.zeros_like), slots, by_cell)
    done = jax.lax.fori_loop(0, capped.size, strike, begun)
    whole = done.settled.plus(done.rest)
    return whole, derivative(done.slots, whole)[-1], done.by_cell


def _frequencies(first: Array) -> Float[Array, " chunk"]:
    centres, offsets = _grid()
    return first + (centres[:, None] + _SIGNS * offsets).ravel()


def _grid() -> tuple[np.ndarray, np.ndarray]:
    side = chunk_side()
    return (2 * np.arange(side) + 1) * side - 0.5, np.arange(side) + 0.5


def _halves(turns: Float[Array, "*atoms"], first: Array) -> tuple[Array, Array]:
    """Each atom's cosines and then its sines, at the centres and at the offsets."""
    quarters = np.repeat([0, 0.25], chunk_side())
    centres, offsets = (np.tile(each, 2) for each in _grid())
    turns = turns[..., None]
    return _cosine(turns * (first + centres) - quarters), _cosine(turns * offsets - quarters)


def _joined(quadrants: Float[Array, "laws 2*side 2*side"]) -> Phi:
    """The cosine and the sine of a centre plus an offset, and of a centre minus one."""
    side = chunk_side()
    cosine, sine = quadrants[:, None, :side], quadrants[:, None, side:]
    real = cosine[..., :side] - _SIGNS * sine[..., side:] + _NOT_ZERO
    imag = sine[..., :side] + _SIGNS * cosine[..., side:]
    return apart(lambda: Phi(real, imag)).each(jnp.reshape, (len(quadrants), -1))


def _waves(turns: Float[Array, " atoms"], first: Array) -> Phi:
    coarse, fine = apart(lambda: _halves(turns, first))
    return _joined(coarse[:, :, None] * fine[:, None, :])


def _transforms(plan: Plan, atoms: Atoms, tile: Array, first: Array) -> Phi:
    """The φ of each law of a tile, at the frequencies from `first` on."""

    def add_block(block: Array, sums: Array) -> Array:
        def weighed_halves() -> tuple[Array, Array]:
            coarse, fine = _halves(row(atoms.turns, block), first)
            return row(atoms.mass, block)[..., None] * coarse, fine

        coarse, fine = apart(weighed_halves)
        # Written out, the product is one loop, and faster than a library's at this size.
        return sum((coarse[:, i, :, None] * fine[:, i, None, :] for i in range(BLOCK)), sums)

    empty = jnp.zeros((atoms.mass.shape[1], 2 * chunk_side(), 2 * chunk_side()))
    ends = row(plan.first_block, tile), row(atoms.end_block, tile)
    return _joined(jax.lax.fori_loop(*ends, add_block, empty))


def _slots(laws: Phi, slots: Int[Array, " tile"]) -> Phi:
    if not devices.on_cpu():
        return laws.each(gather, slots)
    return apart(lambda: laws.each(lambda part: jnp.stack([row(part, slot) for slot in slots])))


def _product(laws: Phi, tiles: Array, floored: bool) -> Phi:
    def multiply(at: Array, product: Phi) -> Phi:
        own = laws.each(row, at).floored() if floored else laws.each(row, at)
        if devices.on_cpu():
            return reduce(Phi.times, map(Phi, *own), product)
        joined = jax.lax.complex(*own).prod(axis=0)
        return product.times(Phi(joined.real, joined.imag))

    zeros = jnp.zeros(laws.real.shape[-1])
    return jax.lax.fori_loop(0, tiles, multiply, Phi(zeros + 1, zeros))


def _weights(
    start: Array, cuts: Float[Array, " cuts"], k: Float[Array, " chunk"], frequencies: Array
) -> tuple[Float[Array, "2*cuts chunk"], Float[Array, "2*cuts chunk"]]:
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
    return jnp.vstack(on_real), jnp.vstack(on_imag)


def _cosine(turns: Array) -> Array:
    """cos(2π turns)."""
    return sine_of_turns(0.25 - abs(turns - jnp.rint(turns)))
