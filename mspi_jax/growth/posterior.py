"""Means and intervals under a posterior.

Given β, M is a mixture of two gammas and integrates out exactly. One quadrature over log β
remains for each of the two components.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from mspi_jax.errors import ConvergenceError
from mspi_jax.growth.priors import Belief
from mspi_jax.growth.process import LOG_SHAPE_RANGE
from mspi_jax.growth.tabulated import Tabulated, invert, log_gamma_ratio, tabulate
from mspi_jax.numerics.roots import Scalar, increasing_root

TOLERANCE = 1e-6
"""Relative for a mean, and in probability for the ends of an interval."""

_SIZES = (129, 1025, 8193)
_NO_NOISE = 1e30
_LARGEST_LOG = 700.0


class Estimate(NamedTuple):
    """A posterior mean, which may be infinite, and an equal-tailed interval."""

    mean: float
    low: float
    high: float


class Summary(NamedTuple):
    count: Estimate
    shape: Estimate
    expected: list[Estimate]
    """For each window, the expected failures of one system."""
    predicted: list[tuple[int, int]]
    """For each window, an interval for the failures themselves."""
    error: float


class _Marginal(NamedTuple):
    """log β in each component, and there the gamma distribution of M."""

    log_shape: Tabulated
    log_shares: Float[Array, " 2"]
    count_powers: Float[Array, " 2"]
    log_count_means: Float[Array, "2 nodes"]

    @property
    def log_mass(self) -> Float[Array, "2 nodes"]:
        return self.log_shares[:, None] + self.log_shape.log_mass


def summarise(belief: Belief, windows: Sequence[tuple[float, float]], level: float) -> Summary:
    """Each window is (a - 1, b - 1): how far its ends lie past the end of observation."""
    spans = [(math.log1p(b), math.log1p((b - a) / (1 + a))) for a, b in windows]
    # The mean of b^β is finite only while the posterior of β falls faster than b^β grows.
    decays = [1 - log_stop / belief.shape_rate for log_stop, _ in spans]
    stretch = -math.log(min([1.0, *(decay for decay in decays if decay > 0)]))
    finite = np.array([True, True, *(decay > 0 for decay in decays)])
    tails = np.array([1 - level, 1 + level]) / 2
    for refinement, size in enumerate(_SIZES):
        marginal, shape = _marginal(belief, stretch, 1.0 + refinement, tails, size)
        spanned = [_window(marginal, np.array(span), tails) for span in [(0.0, math.inf), *spans]]
        logs, errors = np.array([shape, *spanned]).transpose(1, 0, 2)
        logs[~finite, 0], errors[~finite, 0], errors[1, 3:] = math.inf, 0, 0
        if logs[:, 1:].max() > _LARGEST_LOG:
            raise ConvergenceError(
                "the forecast is too large to represent, as the log says too little about the "
                "shape for so long a horizon; shorten the horizon, or give a prior"
            )
        if errors.max() <= TOLERANCE:
            return _summary(logs, float(errors.max()))
    raise ConvergenceError(
        f"the forecast did not converge: its error is about {errors.max():.1g}, where "
        f"{TOLERANCE:g} is allowed. Shorten the horizon, or narrow the band"
    )


def _summary(logs: Float[np.ndarray, "figures 5"], error: float) -> Summary:
    values = np.exp(np.where(logs > _LARGEST_LOG, math.inf, logs)).tolist()
    shape, count, *expected = (Estimate(*row[:3]) for row in values)
    predicted = [[max(math.ceil(x) - 1, 0) for x in row[3:]] for row in values[2:]]
    return Summary(count, shape, expected, [(low, high) for low, high in predicted], error)


@partial(jax.jit, static_argnames="size")
def _marginal(
    belief: Belief, stretch: float, widening: float, tails: Float[Array, " 2"], size: int
) -> tuple[_Marginal, Float[Array, "2 5"]]:
    """The marginal, and the figures of β laid out as `_window` lays out its own."""

    def component(count_power: Scalar, shape_power: Scalar) -> Tabulated:
        def log_density(u: Array) -> Array:
            shape = jnp.exp(u)
            without_count = gammaln(count_power) - count_power * jnp.log(
                belief.rate_of_count(shape)
            )
            return without_count + shape_power * u - belief.shape_rate * shape

        slope = jax.grad(log_density)
        mode = increasing_root(lambda u, _: -slope(u), None, *LOG_SHAPE_RANGE)
        scale = jnp.maximum(-jax.grad(slope)(mode), 1) ** -0.5
        below, above = 10 * scale + 25 / shape_power, 10 * scale + stretch
        return tabulate(log_density, mode, scale, (widening * below, widening * above), size)

    boosts = belief.boost * np.eye(2)
    count_powers = belief.count_power + boosts[0]
    log_shape = jax.vmap(component)(count_powers, belief.shape_power + boosts[1])
    log_means = jnp.log(count_powers[:, None] / belief.rate_of_count(jnp.exp(log_shape.nodes)))
    log_shares = jax.nn.log_softmax(log_shape.log_integral)
    marginal = _Marginal(log_shape, log_shares, count_powers, log_means)

    def cdf(u: Scalar) -> tuple[Scalar, Scalar]:
        return jnp.exp(log_shares) @ jax.vmap(lambda part: part.cdf(u))(log_shape), jnp.zeros(())

    mean, variance = _moments(jnp.exp(marginal.log_mass), log_shape.nodes)
    interval = jax.vmap(lambda p: invert(cdf, p, mean, jnp.sqrt(variance)))(tails)
    figures = jnp.column_stack([_log_mean(marginal, log_shape.nodes), jnp.stack(interval)])
    return marginal, jnp.pad(figures, ((0, 0), (0, 2)))


@jax.jit
def _window(
    marginal: _Marginal, span: Float[Array, " 2"], tails: Float[Array, " 2"]
) -> Float[Array, "2 5"]:
    """Logs of the mean, the credible interval, and 1 + the predictive one; below, their errors.

    `span` is (log b, log b/a). A Poisson count of mean X is at most k just when a Gamma(k + 1)
    variable exceeds X, so both intervals come from a ratio of gammas.
    """
    shape = jnp.exp(jnp.maximum(marginal.log_shape.nodes, -_LARGEST_LOG))
    log_means = marginal.log_count_means + shape * span[0] + jnp.log(-jnp.expm1(-shape * span[1]))
    mass = jnp.exp(marginal.log_mass)
    mean, variance = _moments(mass, log_means)
    variance += mass.sum(1) @ (1 / marginal.count_powers)

    def quantile(probability: Scalar, counted: Array) -> tuple[Scalar, Scalar]:
        def cdf(y: Scalar) -> tuple[Scalar, Scalar]:
            b = jnp.where(counted, jnp.exp(y).clip(1, _NO_NOISE), _NO_NOISE)
            below = jax.vmap(lambda a, x: log_gamma_ratio(a, b).cdf(x))
            return _checked_sum(mass * below(marginal.count_powers, y - log_means))

        noise = jnp.where(counted, jnp.exp(-jnp.maximum(mean, 0)), 0)
        return invert(cdf, probability, mean, jnp.sqrt(variance + noise))

    intervals = jax.vmap(quantile)(jnp.tile(tails, 2), np.array([False, False, True, True]))
    return jnp.column_stack([_log_mean(marginal, log_means), jnp.stack(intervals)])


def _moments(mass: Float[Array, "2 nodes"], x: Float[Array, "2 nodes"]) -> tuple[Scalar, Scalar]:
    mean = (mass * x).sum()
    return mean, (mass * (x - mean) ** 2).sum()


def _log_mean(marginal: _Marginal, log_values: Float[Array, "2 nodes"]) -> Float[Array, " 2"]:
    """The log of a mean, and the mean's relative error."""
    log_terms = marginal.log_mass + log_values
    total, error = _checked_sum(jnp.exp(log_terms - log_terms.max()))
    return jnp.stack([jnp.log(total) + log_terms.max(), error / total])


def _checked_sum(terms: Float[Array, "2 nodes"]) -> tuple[Scalar, Scalar]:
    """The error is the change on dropping every other node, plus the terms at the ends."""
    size = terms.shape[1]
    signs, ends = (-1.0) ** np.arange(size), np.isin(np.arange(size), [0, size - 1])
    summed = terms.sum(0)
    return summed.sum(), jnp.abs(summed @ signs) + size * (summed @ ends.astype(float))
