"""Hierarchical Bayes: a prior on the population, and an integral over its alpha and beta."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from mspi_jax.errors import InputError, check_number
from mspi_jax.families.conjugate import Conjugate
from mspi_jax.families.link import CountedKind, Link
from mspi_jax.fleet.hyperprior import GammaPrior, Hyperprior, as_vector, known_values
from mspi_jax.fleet.marginal import Counts
from mspi_jax.fleet.percentiles import MixturePercentiles
from mspi_jax.fleet.quadrature import HierarchicalMoments, Integral, integrate, locate
from mspi_jax.fleet.units import LEVELS, Fleet, FleetFit, UnitPosteriors, check_counts
from mspi_jax.numerics.arrays import Scalar
from mspi_jax.numerics.compiling import QUICK_START, tuned_jit
from mspi_jax.numerics.refinement import Refined, refine
from mspi_jax.numerics.roots import increasing_root
from mspi_jax.precision import require_float64

TOLERANCE = 1e-6
STEPS = (32, 64, 128, 256, 512, 1024)
"""The grids that are tried in turn, by their steps along each axis."""

_LOG_SHAPES = (-10.0, 30.0)


def hierarchical_moments(
    failures: ArrayLike,
    exposure: ArrayLike,
    kind: CountedKind,
    *,
    alpha_prior: GammaPrior | None = None,
    beta_prior: GammaPrior | None = None,
    steps: int = 128,
) -> HierarchicalMoments:
    """The hierarchical fit of units of one `kind`, with `failures` in `exposure` (above 0) each.

    `alpha_prior` and `beta_prior` are a gamma's shape and rate. The result has the posterior means
    `alpha` and `beta`, each unit's `mean` and `sd`, and their estimated relative `error`.

    It works under `jit`, `vmap` and `grad`. Under the first two, bad input or an error above 1e-6
    gives NaN instead of raising; the cure for the latter is more `steps` along each axis.
    """
    require_float64()
    counts = Counts(as_vector(failures), as_vector(exposure), Link.of(kind))
    if counts.failures.ndim != 1 or counts.failures.shape != counts.exposure.shape:
        raise InputError("failures and exposure need one number for each unit")
    if check_number("steps", steps, positive=True, whole=True) % 2:
        raise InputError(f"steps is {steps}; give an even number")
    if (known := known_values([counts.failures, counts.exposure])) is not None:
        # Counts need not be whole here, so that a gradient can be checked by differences.
        check_counts(kind, np.floor(known[0]), known[1])
        check_number("each exposure", np.min(known[1]), positive=True)
    prior = Hyperprior.of(alpha_prior, beta_prior)
    found = _moments(counts, prior, int(steps))
    refined = Refined(found, found.error, TOLERANCE)
    return refined.checked("The quadrature", "Give more steps.")._replace(error=found.error)


@partial(jax.jit, static_argnums=2)
def _moments(counts: Counts, prior: Hyperprior, steps: int) -> HierarchicalMoments:
    place = locate(*jax.lax.stop_gradient((counts, prior)))
    found = integrate(counts, prior, place, steps).moments
    possible = ((counts.failures >= 0) & (counts.survived >= 0) & (counts.exposure > 0)).all()
    return found._replace(error=jnp.where(possible, found.error, jnp.nan))


def estimate(fleet: Fleet, prior: Hyperprior) -> FleetFit:
    """Refine the grid until every mean, deviation and percentile meets the tolerance."""
    counts, link = fleet.counts(), Link.of(fleet.kind)
    place = tuned_jit(locate, QUICK_START)(counts, prior)
    percentiles = MixturePercentiles(fleet, TOLERANCE)

    def attempt(steps: int) -> tuple[FleetFit | None, float]:
        found = tuned_jit(integrate, QUICK_START, 3)(counts, prior, place, steps)
        found = jax.tree.map(np.asarray, found)
        error = np.max(
            [found.moments.error, *(found.newcomer_errors if prior.bounds_moment(2, link) else ())]
        )
        if not error <= TOLERANCE:
            return None, error
        mean, sd, notes = _with_population(fleet, found, prior.bounds_moment(1, link))
        error = np.max([error, percentiles.improve(found, mean, sd)])
        x, alpha, beta = percentiles.on_link_scale(), found.moments.alpha, found.moments.beta
        alike = tuned_jit(_alike, QUICK_START)(mean[-1], x[-1], Link(None, link.kind == "demand"))
        handed_on = float(alike.alpha), float(alike.beta)
        summary = UnitPosteriors.of(mean, sd, x, link)
        return FleetFit(
            summary, float(alpha), float(beta), handed_on, notes, None, float(error)
        ), error

    advice = "Give a less vague --alpha-prior and --beta-prior, or use the empirical method."
    return refine(attempt, STEPS, TOLERANCE).checked(f"{fleet.prefix}the quadrature", advice)


def _with_population(
    fleet: Fleet, found: Integral, has_mean: bool
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The units' means and deviations, then the population's, and any note on its mean."""
    mean, sd = np.where(found.newcomer_errors <= TOLERANCE, found.newcomer, np.nan)
    doubt = "This prior lets beta come so near 0 that the population's mean is"
    notes = []
    if np.isnan(mean):
        mean = found.moments.alpha / found.moments.beta
        notes = [f"{doubt} infinite or out of reach. Alpha over beta stands in for it."]
    elif not has_mean:
        notes = [
            f"{doubt} infinite, or nearly so, through a tail of probability below 1e-8. "
            "That tail is left out."
        ]
    # A unit with no exposure has the population's distribution.
    exposed, size = np.append(fleet.exposure > 0, False), len(fleet.units)
    means = np.where(exposed, np.append(found.moments.mean[:size], 0), mean)
    return means, np.where(exposed, np.append(found.moments.sd[:size], 0), sd), notes


def _alike(mean: Scalar, percentiles: Float[Array, " 3"], link: Link) -> Conjugate:
    """The beta or gamma with this mean and 5th percentile, or 95th if failure is the likelier.

    The variance would be a poor guide: in a small fleet it rests on the very far tail.
    """
    upper = link.select(mean > 0.5, False)

    def room(log_shape: Scalar, _: None) -> Scalar:
        prior = Conjugate.with_mean(jnp.exp(log_shape), mean, link)
        below, above = prior.log_tails(jnp.where(upper, percentiles[-1], percentiles[0]))
        return np.log(LEVELS[0]) - jnp.where(upper, above, below)

    return Conjugate.with_mean(jnp.exp(increasing_root(room, None, *_LOG_SHAPES)), mean, link)
