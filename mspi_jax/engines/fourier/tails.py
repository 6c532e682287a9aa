"""Chernoff's bounds on the tails of the index, and the sums over a plan's laws that they need.

Everything here runs on NumPy arrays and inside a kernel.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from mspi_jax.engines.fourier.plan import BLOCK, Plan
from mspi_jax.numerics.arrays import Held, gather_last, namespace, pad, scan

_GENTLEST, _DOUBLINGS = 0.5, 9
"""The tilts start at this over the index's spread, and double."""

OfAtoms = Float[Held, "*batch blocks tile atoms"]
OfLaws = Float[Held, "*batch slots"]


def by_law(plan: Plan, values: OfAtoms) -> OfLaws:
    """The sum of a value over each law's atoms."""
    # Written out, a block's few atoms are added several times faster than by a reduction.
    return _over_blocks(plan, reduce(namespace(values).add, (values[..., i] for i in range(BLOCK))))


def _over_blocks(
    plan: Plan, values: Float[Held, "*batch blocks tile"], largest: bool = False
) -> OfLaws:
    tiles, by_block = len(plan.first_block), values.swapaxes(0, -2)
    by_tile: Held
    if namespace(values) is np:
        join = np.maximum if largest else np.add
        by_tile = pad(join.reduceat(by_block, plan.first_block[: plan.tiles]), tiles)
    else:
        by_segment = jax.ops.segment_max if largest else jax.ops.segment_sum
        by_tile = by_segment(by_block, plan.block_tile, tiles)
    return by_tile.swapaxes(0, -2).reshape(*values.shape[:-2], -1)


def by_scenario(plan: Plan, values: OfLaws) -> Float[Held, "*batch rows"]:
    """A value of each law, summed over the laws of each scenario."""
    xp = namespace(plan.mass, values)
    in_product = xp.arange(values.shape[-1]) < plan.product_tiles * plan.mass.shape[1]
    total = xp.where(in_product, values, 0).sum(axis=-1, keepdims=True)
    swapped, replaced = plan.row_slot, plan.replaces[plan.row_slot]
    return total + (gather_last(values, swapped) - gather_last(values, replaced))


def safe_log(values: Held) -> Held:
    """Finite at 0, so that one law's share of a sum of logs can be taken out again."""
    xp = namespace(values)
    return xp.log(xp.maximum(values, 1e-300))


class Tails(NamedTuple):
    """P(index beyond x) ≤ E exp(λ index) / exp(λx), on the side of the tilt λ's sign.

    The first of the two sides is the lower tail.
    """

    tilts: Float[Held, "tilts 2 priors 1"]
    log_moments: Float[Held, "tilts 2 priors rows"]
    spread: Float[Held, " priors"]
    """The largest standard deviation in any scenario."""

    @staticmethod
    def of(plan: Plan, mass: OfAtoms, lows: OfAtoms, highs: OfAtoms, least_spread: Any) -> "Tails":
        """For an index that lies between the sum of `lows` and the sum of `highs`."""
        xp = namespace(mass)
        # The variance of a sum of independent laws is the sum of theirs.
        powers = by_law(plan, xp.stack([mass, mass * highs, mass * highs**2]))
        mean, square = powers[1:] / xp.maximum(powers[0], 1e-300)
        variance = xp.maximum(by_scenario(plan, square - mean**2).max(axis=-1), 0)
        spread = xp.maximum(xp.sqrt(variance), xp.maximum(least_spread, 1e-150))

        # Each side is measured inwards from its law's furthest atom, so that nothing overflows.
        # These arrays are [atoms, 2, priors, blocks, tile], so that the long loops are the inner.
        weights = mass.transpose(3, 0, 1, 2)[:, None].copy()
        sides = xp.stack([-lows.transpose(3, 0, 1, 2), highs.transpose(3, 0, 1, 2)], axis=1)
        outward = xp.where(weights > 0, sides.copy(), -np.inf)
        furthest = _over_blocks(plan, reduce(xp.maximum, outward), largest=True)
        furthest = xp.where(xp.isfinite(furthest), furthest, 0)
        own = furthest.reshape(2, len(mass), len(plan.first_block), -1)[:, :, plan.block_tile]
        # A rare atom far out hardly adds to the variance, but needs gentler tilts.
        gentlest = _GENTLEST / xp.maximum(spread, furthest.max(axis=-1).sum(axis=0) / 4)
        first = xp.exp((gentlest[:, None, None] * (outward - own)).clip(-100, 0))

        def double(terms: Held, _: Any) -> tuple[Held, Held]:
            """Squaring exp(λx) doubles the tilt, which saves an exponential for each."""
            # The floor only raises the bound, and arithmetic is slow where it underflows.
            sums = reduce(xp.add, map(xp.multiply, terms, weights))
            return xp.maximum(terms**2, 1e-100), sums

        doublings = np.arange(_DOUBLINGS + 1)
        sums = _over_blocks(plan, scan(double, first, doublings))
        steepness = 2.0 ** doublings[:, None, None, None] * gentlest[:, None]
        # log E exp(λ index) is the sum of the laws' own, with the furthest atoms put back.
        log_moments = by_scenario(plan, safe_log(sums) + steepness * furthest)
        return Tails(steepness * np.array([-1, 1])[:, None, None], log_moments, spread)

    def beyond(self, tail: Any) -> tuple[Float[Held, " priors"], Float[Held, " priors"]]:
        """The points below and above which no scenario has more than `tail`."""
        points = (self.log_moments - namespace(tail).log(tail)) / self.tilts
        return points[:, 0].max(axis=0).min(axis=-1), points[:, 1].min(axis=0).max(axis=-1)

    def at(self, points: Float[Held, "priors points"]) -> Float[Held, "2 priors rows points"]:
        """The most that can lie below and above each point."""
        logs = self.log_moments[..., None, :] - (self.tilts * points)[..., None]
        xp = namespace(logs)
        return xp.exp(xp.minimum(reduce(xp.minimum, logs), 0)).swapaxes(-1, -2)
