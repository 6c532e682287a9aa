"""The scale on which priors do their arithmetic: x = logit θ for demands, log θ for rates."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import ArrayLike, Bool

from mspi_jax.errors import InputError
from mspi_jax.numerics.arrays import Scalar
from mspi_jax.numerics.special import log_beta, log_rising

CountedKind = Literal["demand", "rate"]

_LARGEST_EXPONENT = 300.0


class Link(eqx.Module):
    """The scale of a prior: `Link("demand")` is logit θ, and `Link("rate")` is log θ.

    Both kinds share the likelihood θ^failures · exp(-survived · cost(x)), up to a constant.
    A user's prior has a fixed `kind`. In a batch the flag `demand` decides row by row, so that
    one compiled kernel serves both.
    """

    kind: CountedKind | None = eqx.field(static=True)
    demand: Bool[ArrayLike, "..."] | None = None

    @staticmethod
    def of(kind: "CountedKind | Link") -> "Link":
        if isinstance(kind, Link):
            return kind
        if kind not in ("demand", "rate"):
            raise InputError(f"kind is {kind!r}; a prior is for a demand or a rate")
        return Link(kind)

    def select(self, for_demand: Any, for_rate: Any) -> Any:
        if self.demand is None:
            return for_demand if self.kind == "demand" else for_rate
        arrays = self.demand, for_demand, for_rate
        return (jnp if any(isinstance(each, jax.Array) for each in arrays) else np).where(*arrays)

    def is_end(self, theta: Scalar) -> Any:
        return (theta == 0) | self.select(theta == 1, False)

    def forward(self, theta: Scalar) -> Scalar:
        return jnp.log(theta) - jnp.log1p(-self.select(theta, 0.0))

    def inverse(self, x: Scalar) -> Scalar:
        return jnp.exp(self.log_theta(x))

    def finite_inverse(self, x: Scalar) -> Scalar:
        """θ, kept small enough to be squared and multiplied by a weight of zero."""
        return jnp.exp(jnp.minimum(self.log_theta(x), _LARGEST_EXPONENT))

    def log_theta(self, x: Scalar) -> Scalar:
        return self.select(jax.nn.log_sigmoid(x), x)

    def cost(self, x: Scalar) -> Scalar:
        """-log(1 - θ) for a demand, and θ for a rate."""
        return self.select(jax.nn.softplus(x), self.finite_inverse(x))

    def log_slope(self, x: Scalar) -> Scalar:
        """log dθ/dx."""
        return self.log_theta(x) - self.select(jax.nn.softplus(x), 0.0)

    def survived(self, failures: Scalar, exposure: Scalar) -> Scalar:
        return exposure - self.select(failures, 0.0)

    def log_kernel(self, x: Scalar, failures: Scalar, survived: Scalar) -> Scalar:
        return failures * self.log_theta(x) - survived * self.cost(x)

    def log_integral(self, failures: Scalar, survived: Scalar) -> Scalar:
        """The log of the kernel's integral over x: the beta's or the gamma's normaliser."""
        swapped = self.select(survived < failures, False)
        first, second = (
            jnp.where(swapped, survived, failures),
            jnp.where(swapped, failures, survived),
        )
        # log B(a, b) is log Γ(a) less the log of b's rising factorial, for the smaller shape a.
        rising = log_rising(self.select(second, first), first)
        return gammaln(first) - self.select(rising, first * jnp.log(second))

    def peak(self, failures: Scalar, survived: Scalar) -> tuple[Scalar, Scalar]:
        """Roughly where the kernel turns, and how sharply; finite at zero counts."""
        failures, survived = failures + 0.5, survived + self.select(0.5, 1e-30)
        return jnp.log(failures / survived), jnp.sqrt(1 / failures + self.select(1 / survived, 0.0))

    def log_orderings(self, failures: Scalar, exposure: Scalar) -> Scalar:
        """The log of the constant that makes the kernel a binomial or Poisson probability."""
        survived = self.survived(failures, exposure)
        binomial = -jnp.log1p(exposure) - log_beta(failures + 1, survived + 1)
        poisson = failures * jnp.log(jnp.where(exposure > 0, exposure, 1.0)) - gammaln(failures + 1)
        return self.select(binomial, poisson)
