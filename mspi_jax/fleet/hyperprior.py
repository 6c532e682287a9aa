"""The prior on a population's alpha and beta."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from mspi_jax.errors import InputError, PriorError
from mspi_jax.families.link import Link
from mspi_jax.fleet.marginal import Counts, Population
from mspi_jax.numerics.arrays import Scalar, as_float, traced

MEDIAN_SHAPE, LOG_SD = 2.0, 1.5
"""By default the shape is lognormal, and so is alpha/beta, around the pooled estimate."""

GammaPrior = tuple[ArrayLike, ArrayLike]


class Hyperprior(NamedTuple):
    """The shape and rate of a gamma prior on each. A shape of 0 stands for the default."""

    on_alpha: Float[Array, " 2"]
    on_beta: Float[Array, " 2"]

    @staticmethod
    def of(alpha_prior: GammaPrior | None, beta_prior: GammaPrior | None) -> "Hyperprior":
        return Hyperprior(_gamma("alpha_prior", alpha_prior), _gamma("beta_prior", beta_prior))

    def log_density(self, log_shape: Scalar, centre: Scalar, counts: Counts) -> Scalar:
        """Up to a constant, in the coordinates of `Population.at`."""
        at = Population.at(log_shape, centre, counts.link)
        own_alpha, own_beta = self.on_alpha[0] != 0, self.on_beta[0] != 0
        shape_gap = jnp.where(own_beta, at.log_alpha, log_shape) - np.log(MEDIAN_SHAPE)
        defaults = [-((gap / LOG_SD) ** 2) / 2 for gap in (shape_gap, centre - counts.centre())]
        first = self.on_alpha[0] * at.log_alpha - self.on_alpha[1] * at.alpha
        second = self.on_beta[0] * at.log_beta - self.on_beta[1] * at.beta
        return jnp.where(own_alpha, first, defaults[0]) + jnp.where(own_beta, second, defaults[1])

    def bounds_moment(self, order: int, link: Link) -> Any:
        """Whether a new unit's moment is sure to be finite. A rate's holds 1/beta^order."""
        return (link.kind == "demand") | (self.on_beta[0] == 0) | (self.on_beta[0] > order)

    def describe(self) -> str:
        lognormal = f"lognormal (median {{}}, sigma {LOG_SD:g})"
        shape = "alpha" if self.on_beta[0] else "the shape"
        gamma = "{} ~ gamma (shape {:.12g}, rate {:.12g})".format
        first = f"{shape} ~ {lognormal.format(f'{MEDIAN_SHAPE:g}')}"
        second = f"alpha/beta ~ {lognormal.format('the pooled estimate')}"
        first = gamma("alpha", *self.on_alpha) if self.on_alpha[0] else first
        return f"{first}; {gamma('beta', *self.on_beta) if self.on_beta[0] else second}"


def as_vector(given: Any) -> Any:
    try:
        return jnp.asarray(given, float) if traced(given) else as_float(given)
    except (TypeError, ValueError):
        raise InputError("failures, exposure and the priors' parameters are numbers") from None


def known_values(vectors: Any) -> np.ndarray | None:
    """The numbers, where they can be looked at: under `grad`, but not under `jit` or `vmap`."""
    plain = jax.lax.stop_gradient(vectors) if traced(vectors) else vectors
    return None if traced(plain) else np.asarray(plain)


def _gamma(name: str, given: GammaPrior | None) -> Any:
    if given is None:
        return np.zeros(2)
    pair = as_vector(given)
    known = known_values(pair)
    if pair.shape != (2,) or (known is not None and not (np.isfinite(known) & (known > 0)).all()):
        shown = tuple(known.ravel().tolist()) if traced(pair) and known is not None else given
        raise PriorError(f"{name} is {shown!r}; give a gamma's shape and rate, both above 0")
    return pair * jnp.where((pair > 0).all(), 1.0, jnp.nan) if known is None else pair
