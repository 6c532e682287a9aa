"""The likelihood of a population, with each unit's own probability or rate integrated out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from mspi_jax.families.link import Link
from mspi_jax.numerics.arrays import Scalar
from mspi_jax.numerics.special import log_rising

_LOG_RANGE = (-300.0, 150.0)
"""Within these logarithms, the squares of alpha and beta neither overflow nor vanish."""
BLOCK = 1_280
"""A larger fleet is worked through this many units at a time, so that memory does not grow."""


class Population(NamedTuple):
    """A beta's or a gamma's parameters, in logarithms: a vague prior reaches below 1e-308."""

    log_alpha: Scalar
    log_beta: Scalar

    @staticmethod
    def at(log_shape: Scalar, centre: Scalar, link: Link) -> "Population":
        """From two coordinates that the data tell apart well, and whose Jacobian is 1.

        The `centre` is log alpha/beta. The shape is alpha for a rate, and for a demand
        1/(1/alpha + 1/beta).
        """
        log_alpha = log_shape + link.select(jax.nn.softplus(centre), 0.0)
        return Population(log_alpha, log_alpha - centre)

    @property
    def alpha(self) -> Scalar:
        return jnp.exp(jnp.clip(self.log_alpha, *_LOG_RANGE))

    @property
    def beta(self) -> Scalar:
        return jnp.exp(jnp.clip(self.log_beta, *_LOG_RANGE))


class Counts(NamedTuple):
    """A fleet as arrays. A unit with no exposure has no effect on a fit."""

    failures: Float[Array, " units"] | Any
    exposure: Float[Array, " units"] | Any
    link: Link

    @property
    def survived(self) -> Float[Array, " units"]:
        return self.link.survived(self.failures, self.exposure)

    def centre(self) -> Scalar:
        """The pooled estimate on the link scale, with half a failure added to keep it finite."""
        survived = self.survived.sum() + self.link.select(0.5, 0.0)
        return jnp.log((self.failures.sum() + 0.5) / survived)

    def by_blocks(self, function: Callable[["Counts"], Array]) -> Float[Array, "blocks ..."]:
        """`function` of each block of units in turn. Units with no exposure fill the last."""
        if len(self.failures) <= BLOCK:
            return function(self)[None]
        filling = -len(self.failures) % BLOCK
        blocks = [
            jnp.pad(each, (0, filling)).reshape(-1, BLOCK)
            for each in (self.failures, self.exposure)
        ]
        # A gradient would otherwise keep the intermediate values of every block.
        of_block = jax.checkpoint(lambda block: function(Counts(block[0], block[1], self.link)))
        return jax.lax.map(of_block, blocks)

    def log_likelihood(self, population: Population) -> Scalar:
        """Beta-binomial or negative binomial, less the factor that no population changes."""
        return self.by_blocks(lambda block: block._log_likelihood(population)).sum()

    def _log_likelihood(self, population: Population) -> Scalar:
        alpha, beta, failures = population.alpha, population.beta, self.failures
        if self.link.kind == "rate":
            exposed = self.exposure > 0
            odds = jnp.log(jnp.where(exposed, self.exposure, 1.0)) - population.log_beta
            rest = -(alpha + failures) * jax.nn.softplus(odds) - failures * population.log_beta
            return (log_rising(alpha, failures) + jnp.where(exposed, rest, 0.0)).sum()
        # In B(a + x, b + s)/B(a, b), the terms in b can step by a or by s; the less cancels least.
        first = alpha < self.survived
        less, more = jnp.where(first, alpha, self.survived), jnp.where(first, self.survived, alpha)
        starts = jnp.stack(jnp.broadcast_arrays(alpha, beta, beta + more))
        terms = log_rising(starts, jnp.stack([failures, less, less + failures]))
        return (terms * np.array([[1.0], [1.0], [-1.0]])).sum()

    def unit_moments(self, population: Population) -> tuple[Array, Array]:
        """Each unit's posterior mean and variance, were this the population."""
        return moments(population.alpha + self.failures, population.beta + self.survived, self.link)


def moments(alpha: ArrayLike | Any, beta: ArrayLike | Any, link: Link) -> tuple[Any, Any]:
    """The mean and variance of a beta or a gamma, in NumPy or in JAX."""
    if link.kind == "rate":
        return alpha / beta, alpha / beta / beta
    size = alpha + beta
    return alpha / size, alpha / size * (beta / size) / (size + 1)


def matching(mean: Any, variance: Any, link: Link) -> tuple[Any, Any]:
    """The alpha and beta with this mean and variance; not positive if no beta has them."""
    if link.kind == "rate":
        return mean**2 / variance, mean / variance
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size
