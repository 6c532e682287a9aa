"""The kernel of the Fourier bounds: Vaaler's two sums over products of characteristic functions.

The kernel takes a chunk of frequencies at a time. A CPU takes a few laws at a time too, and an
accelerator all of them at once.

Each frequency is a centre plus or minus an offset. The exponential then splits in two, and the sum
over a law's atoms is a small matrix product whose four quadrants serve both signs.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mspi_jax.engines.fourier.phi import FactorState, Phi, StepWeights, Sums, cosine
from mspi_jax.engines.fourier.plan import BLOCK, Plan
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, gather, row, with_row
from mspi_jax.numerics.devices import apart

_NOT_ZERO = 1e-100
"""Without the cap nothing is subtracted before a division, so this much is enough."""
_SIGNS = np.array([1.0, -1])[:, None, None]
"""An offset is added to its centre, and subtracted from it."""


def chunk_side() -> int:
    """The number of centres, and of offsets. A chunk has twice its square of frequencies."""
    return 16 if devices.on_cpu() else 32


class Atoms(NamedTuple):
    """A plan's atoms under one prior. Tile t needs only its blocks before `end_block[t]`."""

    turns: Float[Held, "blocks tile atoms"]
    mass: Float[Held, "blocks tile atoms"]
    end_block: Int[Held, " tiles"]


class Capped(NamedTuple):
    """The joint cells that the cap forgives something, in falling order of that allowance."""

    size: Int[Held, ""]
    cell: Int[Held, " joint"]
    slot: Int[Held, " joint"]
    mass: Float[Held, " joint"]
    turns: Float[Held, " joint"]
    allowance: Float[Held, " joint"]
    """In turns too."""


class StepMeans(NamedTuple):
    """Vaaler's sums for the product of a plan, and for each way to change it."""

    product: Sums
    swaps: Sums
    """By tile and slot. Under the cap these leave out the swapped law's capped atoms."""
    capped: Sums | None
    """For each capped cell, what a swapped law gains for each unit of probability on it."""
    certain: Sums
    """For an index that is certain to be 0."""

    @staticmethod
    def empty(plan: Plan, capped: Capped | None, cuts: Float[Array, " cuts"]) -> "StepMeans":
        def zeros(*shape: int) -> Sums:
            return jnp.zeros((*shape, 2 * len(cuts)))

        by_cell = None if capped is None else zeros(len(capped.slot))
        return StepMeans(
            zeros(), zeros(len(plan.first_block), plan.mass.shape[1]), by_cell, zeros()
        )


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
        weights = StepWeights.of(start, cuts, _frequencies(first), frequencies)

        def transform(at: Array, laws: Phi) -> Phi:
            own = _transforms(plan, atoms, at, first)
            return laws.with_row(own, at)

        laws = jax.lax.fori_loop(0, plan.tiles, transform, laws)
        product, by_cell = _product(laws, plan.product_tiles, capped is not None), sums.capped
        factors = laws.each(jnp.reshape, (-1, chunk))
        if capped is not None and by_cell is not None:
            product, factors, by_cell = _strike_out(
                capped, factors, product, first, weights, by_cell
            )

        # A swap multiplies its own law by the derivative of the whole in the law that it replaces.
        # Without the cap, that is the product divided by the old law.
        def add_swaps(at: Array, swaps: Array) -> Array:
            old = _slots(factors, row(plan.replaces.reshape(tiles, tile), at))
            others = old if capped is not None else product.times(old.inverse())
            swapped = apart(lambda: others.times(laws.each(row, at)))
            return with_row(swaps, row(swaps, at) + weights.sums(swapped), at)

        swaps = jax.lax.fori_loop(plan.product_tiles, plan.tiles, add_swaps, sums.swaps)
        certain = sums.certain + weights.on_real.sum(axis=1)
        return StepMeans(sums.product + weights.sums(product), swaps, by_cell, certain), laws

    blank = jnp.zeros((tiles, tile, chunk))
    empty = StepMeans.empty(plan, capped, cuts), Phi(blank, blank)
    return jax.lax.fori_loop(0, jnp.ceil(frequencies / chunk).astype(int), add_chunk, empty)[0]


class _Striking(NamedTuple):
    """The state of `_strike_out`."""

    rest: Phi
    """Over the histories that have none of the cells struck out so far."""
    settled: Phi
    """Over the other histories, each moved down by its own allowance."""
    slots: Float[Array, "slots 6 chunk"]
    """The `FactorState` of each law."""
    by_cell: Sums


def _strike_out(
    capped: Capped,
    factors: Phi,
    product: Phi,
    first: Array,
    weights: StepWeights,
    by_cell: Sums,
) -> tuple[Phi, Phi, Sums]:
    """The characteristic function of the index less the cap's allowance, and its derivatives.

    The histories that have the cell of the largest allowance are settled with that allowance. The
    cell is then struck from its factor, which leaves a product of independent laws again, and so
    on down. The result is linear in each factor's law. Its derivative in the law's cells that
    are not capped is returned for each slot, and that in each capped cell is added to `by_cell`.
    """

    def strike(at: Array, state: _Striking) -> _Striking:
        slot, mass, turns, allowance = (
            row(each, at) for each in (capped.slot, capped.mass, capped.turns, capped.allowance)
        )
        waves = _waves(jnp.stack([turns, turns - allowance]), first)
        wave, lowered = (waves.each(row, each) for each in range(2))

        def step() -> tuple[Phi, Phi, Array, Phi]:
            factor = FactorState.unpack(row(state.slots, slot))
            slope = factor.slope_now(state.settled)
            others = state.rest.times(factor.law.floored().inverse())
            # The histories in which this cell has the largest allowance, for each unit of its mass.
            leading = others.times(lowered)
            law, settled = factor.law.plus(wave, -mass), state.settled.plus(leading, mass)
            own = FactorState(law, slope, settled).packed()
            return others.times(law.floored()), settled, own, leading.plus(wave.times(slope))

        rest, settled, own, gain = apart(step)
        by_cell = with_row(state.by_cell, row(state.by_cell, at) + weights.sums(gain), at)
        return _Striking(rest, settled, with_row(state.slots, own, slot), by_cell)

    slots = jnp.pad(jnp.stack(factors, axis=1), ((0, 0), (0, 4), (0, 0)))
    begun = _Striking(product, product.each(jnp.zeros_like), slots, by_cell)
    done = jax.lax.fori_loop(0, capped.size, strike, begun)
    whole = done.settled.plus(done.rest)
    return whole, FactorState.unpack(done.slots).slope_now(whole), done.by_cell


def _frequencies(first: Array) -> Float[Array, " chunk"]:
    centres, offsets = _grid()
    return first + (centres[:, None] + _SIGNS * offsets).ravel()


def _grid() -> tuple[np.ndarray, np.ndarray]:
    side = chunk_side()
    return (2 * np.arange(side) + 1) * side - 0.5, np.arange(side) + 0.5


def _halves(turns: Float[Array, "*atoms"], first: Array) -> tuple[Array, Array]:
    """Each atom's cosines and then its sines, at the centres and at the offsets."""
    # A sine is the cosine of a quarter turn less, so one loop gives both.
    quarters = np.repeat([0, 0.25], chunk_side())
    centres, offsets = (np.tile(each, 2) for each in _grid())
    turns = turns[..., None]
    return cosine(turns * (first + centres) - quarters), cosine(turns * offsets - quarters)


def _joined(quadrants: Float[Array, "laws 2*side 2*side"]) -> Phi:
    """The cosine and the sine of a centre plus an offset, and of a centre minus one."""
    side = chunk_side()
    cosines, sines = quadrants[:, None, :side], quadrants[:, None, side:]
    real = cosines[..., :side] - _SIGNS * sines[..., side:] + _NOT_ZERO
    imag = sines[..., :side] + _SIGNS * cosines[..., side:]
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
