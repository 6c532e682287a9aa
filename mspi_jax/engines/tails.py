"""Chernoff's bounds on the tails of the index, and the sums over a plan's laws that they need."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.engines.factors import Plan

_GENTLEST, _DOUBLINGS = 0.5, 9
"""The tilts start at this over the index's spread, and double."""

OfAtoms = Float[Array, "blocks tile atoms ..."]


def by_law(plan: Plan, values: OfAtoms, *, largest: bool = False) -> Float[Array, "seats ..."]:
    """The sum, or the largest, of a value over each law's atoms."""
    # Written out, a block's few atoms are joined several times faster than by a reduction.
    blocks = reduce(jnp.maximum if largest else jnp.add, jnp.unstack(values, axis=2))
    return _over_blocks(plan, blocks, largest)


def _over_blocks(
    plan: Plan, values: Float[Array, "blocks tile ..."], largest: bool = False
) -> Float[Array, "seats ..."]:
    by_tile = jax.ops.segment_max if largest else jax.ops.segment_sum
    return by_tile(values, plan.block_tile, len(plan.first_block)).reshape(-1, *values.shape[2:])


def by_scenario(plan: Plan, values: Float[Array, "seats ..."]) -> Float[Array, "rows ..."]:
    """A value of each law, summed over the laws of each scenario."""
    in_product = jnp.arange(len(values)) < plan.product_tiles * plan.mass.shape[1]
    total = jnp.where(in_product, values.T, 0).sum(axis=-1).T
    return total + (values[plan.row_seat] - values[plan.replaces[plan.row_seat]])


def safe_log(values: Array) -> Array:
    """Finite at 0, so that one law's share of a sum of logs can be taken out again."""
    return jnp.log(values.clip(1e-300))


class Tails(NamedTuple):
    """P(index beyond x) ≤ E exp(λ index) / exp(λx), on the side of the tilt λ's sign."""

    tilts: Float[Array, "2 tilts"]
    log_moments: Float[Array, "rows 2 tilts"]
    spread: Float[Array, ""]
    """The largest standard deviation in any scenario."""

    @staticmethod
    def of(
        plan: Plan, mass: OfAtoms, lows: OfAtoms, highs: OfAtoms, least_spread: Array
    ) -> "Tails":
        """For an index that lies between the sum of `lows` and the sum of `highs`."""
        powers = by_law(plan, jnp.stack([mass, mass * highs, mass * highs**2], axis=-1))
        mean, square = powers[:, 1:].T / powers[:, 0].clip(1e-300)
        variance = by_scenario(plan, square - mean**2).max().clip(0)
        spread = jnp.maximum(jnp.sqrt(variance), least_spread).clip(1e-150)

        # Each side is measured inwards from its law's furthest atom, so that nothing overflows.
        outward = jnp.where(mass[..., None] > 0, jnp.stack([-lows, highs], axis=-1), -jnp.inf)
        furthest = by_law(plan, outward, largest=True)
        furthest = jnp.where(jnp.isfinite(furthest), furthest, 0)
        # A rare atom far out hardly adds to the variance, but needs gentler tilts.
        gentlest = _GENTLEST / jnp.maximum(spread, furthest.max(axis=0).sum() / 4)
        own = furthest.reshape(len(plan.first_block), -1, 1, 2)[plan.block_tile]
        first = jnp.exp((gentlest * (outward - own)).clip(-100, 0)).transpose(2, 3, 0, 1)
        weights = mass.transpose(2, 0, 1)

        def double(terms: Array, _: None) -> tuple[Array, Array]:
            # The floor only raises the bound, and arithmetic is slow where it underflows.
            sums = reduce(jnp.add, map(jnp.multiply, terms, weights))
            return jnp.maximum(terms**2, 1e-100), sums

        by_block = jax.lax.scan(double, first, length=_DOUBLINGS + 1)[1]
        sums = _over_blocks(plan, by_block.transpose(2, 3, 1, 0))
        steepness = gentlest * 2.0 ** np.arange(_DOUBLINGS + 1)
        log_moments = by_scenario(plan, safe_log(sums) + steepness * furthest[..., None])
        return Tails(jnp.stack([-steepness, steepness]), log_moments, spread)

    def beyond(self, tail: Array) -> tuple[Array, Array]:
        """The points below and above which no scenario has more than `tail`."""
        points = (self.log_moments - jnp.log(tail)) / self.tilts
        return points[:, 0].max(axis=-1).min(), points[:, 1].min(axis=-1).max()

    def at(self, points: Float[Array, " points"]) -> Float[Array, "2 rows points"]:
        """The most that can lie below and above each point."""
        logs = self.log_moments[..., None] - self.tilts[..., None] * points
        return jnp.exp(logs.min(axis=2).clip(max=0)).swapaxes(0, 1)
