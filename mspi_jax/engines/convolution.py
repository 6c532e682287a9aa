"""The lattice kernel: P(sum of whole numbers ≤ limit) for many scenarios that differ in one term.

A backward pass stores, for each term, the CDF of the sum of all later terms. A forward pass
carries the distribution of the earlier ones. A scenario then costs one convolution with its own
term and one dot product, in place of a convolution with every term.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

BLOCK = 4
"""Counts are convolved this many at a time, in one pass over the lattice."""


class Steps(NamedTuple):
    """Convolutions in order. Each uses the blocks from `first` up to `stop`.

    A step of the forward pass may `restart` from an empty sum, is scored against the terms from
    `rest` on, and is carried into the next step only if it is to `advance`.
    """

    first: Int[np.ndarray, " steps"]
    stop: Int[np.ndarray, " steps"]
    rest: Int[np.ndarray, " steps"]
    restart: Bool[np.ndarray, " steps"]
    advance: Bool[np.ndarray, " steps"]


@partial(jax.jit, static_argnames="cells")
def sum_below(
    shifts: Int[Array, "blocks block"],
    probabilities: Float[Array, "blocks block"],
    baseline: Int[Array, "terms 2"],
    steps: Steps,
    limit: Int[Array, ""],
    cells: int,
) -> Float[Array, " steps"]:
    """The score of each step. Shifts lie in [0, cells], and `limit` is below `cells`."""

    def convolve(padded: Array, first: Array, stop: Array, start: int, sign: int) -> Array:
        def add_block(block: Array, total: Array) -> Array:
            for k in range(BLOCK):
                at = start + sign * shifts[block, k]
                moved = jax.lax.dynamic_slice_in_dim(
                    padded, at, cells, allow_negative_indices=False
                )
                total = total + probabilities[block, k] * moved
            return total

        return jax.lax.fori_loop(first, stop, add_block, jnp.zeros(cells))

    def backward(done: Array, fits: Array) -> Array:
        term = len(baseline) - 1 - done
        padded = jnp.pad(fits[term + 1], (0, cells))
        return fits.at[term].set(convolve(padded, baseline[term, 0], baseline[term, 1], 0, 1))

    def forward(sofar: Array, step: Steps) -> tuple[Array, Array]:
        sofar = jnp.where(step.restart, empty_sum, sofar)
        moved = convolve(jnp.pad(sofar, (cells, 0)), step.first, step.stop, cells, -1)  # type: ignore[arg-type]
        return jnp.where(step.advance, moved, sofar), moved @ fits[step.rest]

    position = jnp.arange(cells)
    empty_sum = jnp.where(position == 0, 1.0, 0.0)
    # fits[j, i] is the chance that the terms from j on, added to i, stay within the limit.
    fits = jnp.broadcast_to(jnp.where(position <= limit, 1.0, 0.0), (len(baseline) + 1, cells))
    fits = jax.lax.fori_loop(0, len(baseline), backward, fits)
    return jax.lax.scan(forward, empty_sum, steps)[1]
