"""The posterior of alpha and beta on a grid, and each unit's moments under it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from mspi_jax.fleet.axis import Axis, Survey, survey
from mspi_jax.fleet.hyperprior import MEDIAN_SHAPE, Hyperprior
from mspi_jax.fleet.marginal import Counts, Population, moments
from mspi_jax.numerics.arrays import Scalar

Grid = Float[Array, "shapes centres"]


class HierarchicalMoments(NamedTuple):
    """Posterior means of `alpha` and `beta`, each unit's `mean` and `sd`, and their `error`."""

    alpha: Scalar
    beta: Scalar
    mean: Float[Array, " units"]
    sd: Float[Array, " units"]
    error: Scalar


class Integral(NamedTuple):
    """The posterior on a grid. `newcomer` is a new unit's mean and sd, with errors of their own."""

    moments: HierarchicalMoments
    newcomer: Float[Array, " 2"]
    newcomer_errors: Float[Array, " 2"]
    alphas: Grid
    betas: Grid
    weights: Grid


def integrate(counts: Counts, prior: Hyperprior, place: Survey, steps: int) -> Integral:
    """The moments, and as their error what changes on a grid that is coarser or ends sooner."""
    population, log_weights = _grid(counts, prior, place, steps)
    weights = jnp.exp(log_weights - logsumexp(log_weights))
    even, inner = np.arange(steps + 1) % 2 == 0, np.arange(steps + 1) % steps > 0
    variants = jnp.stack(
        [weights, weights * even, weights * even[:, None], weights * (inner & inner[:, None])]
    )
    variants /= variants.sum(axis=(1, 2), keepdims=True)

    peak = Population(*(each.ravel()[jnp.argmax(weights)] for each in population))

    def with_newcomer(block: Counts) -> Float[Array, "2 variants units"]:
        """A last unit with no exposure is a newcomer."""
        units = Counts(jnp.append(block.failures, 0), jnp.append(block.exposure, 0), block.link)
        return _averaged_moments(units, population, variants, peak)

    blocks = counts.by_blocks(with_newcomer)
    own = jnp.moveaxis(blocks[..., :-1], 0, 2).reshape(2, len(variants), -1)
    mean, sd = jnp.concatenate([own[..., : len(counts.failures)], blocks[0, ..., -1:]], axis=-1)
    alpha, beta = (
        (variants * each).sum(axis=(1, 2)) for each in (population.alpha, population.beta)
    )

    def error(values: Array) -> Array:
        return jax.lax.stop_gradient(jnp.abs(values[1:] / values[0] - 1).sum(axis=0))

    of_units = jnp.where(
        jnp.append(counts.exposure, 0) > 0, jnp.maximum(error(mean), error(sd)), 0.0
    )
    largest = jnp.max(jnp.stack([error(alpha), error(beta), of_units.max()]))
    newcomer = jnp.stack([mean[:, -1], sd[:, -1]], axis=1)
    found = HierarchicalMoments(alpha[0], beta[0], mean[0, :-1], sd[0, :-1], largest)
    return Integral(found, newcomer[0], error(newcomer), population.alpha, population.beta, weights)


def _averaged_moments(
    units: Counts,
    population: Population,
    variants: Float[Array, "variants shapes centres"],
    peak: Population,
) -> Float[Array, "2 variants units"]:
    """Each unit's mean and sd, over the grid of populations, under each variant of its weights."""
    # Summing the deviations from the mean at the peak keeps the variance from cancelling.
    reference = jax.lax.stop_gradient(units.unit_moments(peak)[0])

    @jax.checkpoint
    def add_row(sums: Array, row: tuple[Population, Array]) -> tuple[Array, None]:
        mean, variance = jax.vmap(units.unit_moments)(row[0])
        mean, variance = jnp.minimum(mean, 1e100), jnp.minimum(variance, 1e200)
        return sums + row[1] @ jnp.stack([mean, variance + (mean - reference) ** 2]), None

    zeros = jnp.zeros((2, len(variants), len(reference)))
    (mean, square), _ = jax.lax.scan(add_row, zeros, (population, variants.swapaxes(0, 1)))
    return jnp.stack([mean, jnp.sqrt(square - (mean - reference) ** 2)])


def locate(counts: Counts, prior: Hyperprior) -> Survey:
    """Where the posterior lies: an axis of shapes, and for several shapes an axis of centres.

    The smaller the shape, the wider its row of centres must be.
    """

    def log_integrands(log_shape: Scalar, centre: Scalar) -> tuple[Array, None]:
        """The posterior, and that times alpha, beta and a newcomer's mean square."""
        at = Population.at(log_shape, centre, counts.link)
        mean, variance = moments(at.alpha, at.beta, counts.link)
        square = jnp.log(jnp.clip(mean**2 + variance, 1e-300, 1e300))
        square = jnp.where(prior.bounds_moment(2, counts.link), square, 0.0)
        height = _log_posterior(counts, prior, log_shape, centre)
        return height + jnp.stack([0.0, at.log_alpha, at.log_beta, square]), None

    @jax.jit
    def survey_row(log_shape: Scalar) -> tuple[Array, Axis]:
        row = survey(jax.vmap(partial(log_integrands, log_shape)), counts.centre())
        return row.log_integrals, row.axis

    return survey(partial(jax.lax.map, survey_row), jnp.asarray(np.log(MEDIAN_SHAPE)))


def _log_posterior(counts: Counts, prior: Hyperprior, log_shape: Scalar, centre: Scalar) -> Scalar:
    likelihood = counts.log_likelihood(Population.at(log_shape, centre, counts.link))
    return likelihood + prior.log_density(log_shape, centre, counts)


def _grid(counts: Counts, prior: Hyperprior, place: Survey, steps: int) -> tuple[Population, Grid]:
    log_shapes, log_heights = place.axis.rule(steps)
    rows = place.found.between(place.nodes, log_shapes)
    centres, log_widths = jax.vmap(lambda row: row.rule(steps))(rows)
    along_row = jax.vmap(partial(_log_posterior, counts, prior), (None, 0))
    heights = jax.lax.map(jax.checkpoint(lambda row: along_row(*row)), (log_shapes, centres))
    shapes = jnp.broadcast_to(log_shapes[:, None], centres.shape)
    return Population.at(shapes, centres, counts.link), heights + log_widths + log_heights[:, None]
