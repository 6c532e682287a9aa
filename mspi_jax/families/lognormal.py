"""The lognormal prior of a rate and the logistic-normal prior of a probability."""

from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, ArrayLike

from mspi_jax.errors import PriorError
from mspi_jax.families.base import LocationScale, parameter
from mspi_jax.families.cni import Anchor
from mspi_jax.families.conjugate import Conjugate
from mspi_jax.families.link import CountedKind, Link
from mspi_jax.families.quadrature import Landmark
from mspi_jax.families.registry import ValidRange
from mspi_jax.families.undefined import nan_unless
from mspi_jax.numerics.arrays import Scalar, traced
from mspi_jax.numerics.roots import first_root, increasing_root
from mspi_jax.precision import require_float64

Z95 = NormalDist().inv_cdf(0.95)

# The trapezoid rule on these points holds a logistic-normal mean to 1e-12 up to this sigma.
LARGEST_SIGMA = 8.0
_SCORES = np.arange(-9, 17, 1 / 12)
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class LogNormal(LocationScale):
    """logit θ (if `kind` is demand) or log θ (if it is rate) is Normal(`mu`, `sigma`)."""

    @staticmethod
    def from_error_factor(
        mean: ArrayLike, error_factor: ArrayLike, kind: CountedKind
    ) -> "LogNormal":
        """The prior of this `kind` and `mean`, whose 95th percentile is `error_factor` medians."""
        require_float64()
        given = (
            parameter("mean", mean),
            parameter("error_factor", error_factor, ValidRange(above=1)),
        )
        prior = _compiled_fit(*given, Link.of(kind))
        if not traced(prior) and not np.all(np.isfinite(prior.mu)):
            raise PriorError(
                f"no logistic-normal has mean {mean} and error factor {error_factor}; "
                "lower one of them"
            )
        return prior

    def log_density(self, x: Scalar) -> Scalar:
        score = (x - self.mu) / self.sigma
        return -(score**2) / 2 - jnp.log(self.sigma * np.sqrt(2 * np.pi))

    def log_tails(self, x: Scalar) -> tuple[Scalar, Scalar]:
        score = (x - self.mu) / self.sigma
        return log_ndtr(score, series_order=8), log_ndtr(-score, series_order=8)

    def landmarks(self) -> list[Landmark]:
        return [Landmark(self.mu, self.sigma, self.sigma * (40 + 2 * self.sigma))]

    def quantile(self, probability: Scalar) -> Scalar:
        return self.mu + self.sigma * ndtri(probability)


def build(anchor: Anchor, **given: Scalar) -> LogNormal:
    link, mean = anchor.cni.link, given.get("mean", anchor.cni.mean())
    if "mu" in given:
        return LogNormal(given["mu"], given["sigma"], link)
    if "sigma" in given:
        return _match_mean(mean, given["sigma"], link)
    if "error_factor" in given:
        return _match_error_factor(mean, given["error_factor"], link)
    return _match_mean_and_tail(anchor.cni)


def _match_mean_and_tail(target: Conjugate) -> LogNormal:
    """The prior with the target's mean and 95th percentile, or NaN if there is none.

    Two sigmas fit. Newton's method from 0 stops at the smaller, which the papers use.
    """
    tail = target.quantile(jnp.asarray(0.95))
    sigma = first_root(_gap_at_tail, (tail, target.mean(), target.link), 0.0)
    return LogNormal(tail - Z95 * sigma, sigma, target.link)


def _match_mean(mean: Scalar, sigma: Scalar, link: Link) -> LogNormal:
    """The prior with this mean and sigma."""
    # A lognormal has mu = log(mean) - sigma²/2, and a logistic-normal is no further off.
    centre, span = link.forward(mean), sigma**2 / 2 + 1
    mu = increasing_root(_gap_at_sigma, (sigma, mean, link), centre - span, centre + span)
    return _checked(mu, sigma, mean, link)


def _match_error_factor(mean: Scalar, error_factor: Scalar, link: Link) -> LogNormal:
    """The prior with this mean and ratio of 95th percentile to median, or NaN if none."""
    lowest = jnp.log(mean) - (jnp.log(error_factor) / Z95 + LARGEST_SIGMA) ** 2 / 2
    # For a demand, the 95th percentile must stay below 1.
    highest = link.select(-jnp.log(error_factor - 1) - 1e-9, jnp.log(mean))
    mu = increasing_root(_gap_at_factor, (error_factor, mean, link), lowest, highest)
    return _checked(mu, _sigma_for(mu, error_factor, link), mean, link)


@jax.jit
def _compiled_fit(mean: Array, error_factor: Array, link: Link) -> LogNormal:
    def fit(mean: Scalar, error_factor: Scalar) -> tuple[Scalar, Scalar]:
        prior = _match_error_factor(mean, error_factor, link)
        return prior.mu, prior.sigma

    mu, sigma = jnp.vectorize(fit)(mean, error_factor)
    return LogNormal(mu, sigma, link)


def _log_mean(mu: Scalar, sigma: Scalar, link: Link) -> Scalar:
    logistic = jnp.log((_SHARES * jax.nn.sigmoid(mu + sigma * _SCORES)).sum())
    return link.select(logistic, mu + sigma**2 / 2)


def _checked(mu: Scalar, sigma: Scalar, mean: Scalar, link: Link) -> LogNormal:
    met = jnp.abs(_log_mean(mu, sigma, link) - jnp.log(mean)) < 1e-8
    met &= (sigma > 0) & link.select(sigma <= LARGEST_SIGMA, True)
    return nan_unless(met, LogNormal(mu, sigma, link))


def _sigma_for(mu: Scalar, error_factor: Scalar, link: Link) -> Scalar:
    return (link.forward(error_factor * link.inverse(mu)) - mu) / Z95


def _gap_at_tail(sigma: Scalar, args: tuple[Scalar, Scalar, Link]) -> Scalar:
    tail, mean, link = args
    return _log_mean(tail - Z95 * sigma, sigma, link) - jnp.log(mean)


def _gap_at_sigma(mu: Scalar, args: tuple[Scalar, Scalar, Link]) -> Scalar:
    sigma, mean, link = args
    return _log_mean(mu, sigma, link) - jnp.log(mean)


def _gap_at_factor(mu: Scalar, args: tuple[Scalar, Scalar, Link]) -> Scalar:
    error_factor, mean, link = args
    return _log_mean(mu, _sigma_for(mu, error_factor, link), link) - jnp.log(mean)
