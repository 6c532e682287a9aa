"""What a prior family must supply, and what it gets by quadrature in return."""

from abc import abstractmethod
from collections.abc import Callable
from functools import reduce
from operator import and_
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from mspi_jax.errors import PriorError
from mspi_jax.families.link import CountedKind, Link
from mspi_jax.families.quadrature import Landmark, place_knots
from mspi_jax.families.registry import FINITE, POSITIVE, ValidRange
from mspi_jax.families.undefined import nan_unless
from mspi_jax.numerics.arrays import Scalar, as_float, traced
from mspi_jax.numerics.panels import LogDensity, Panels, integrate, split_panels
from mspi_jax.numerics.refinement import refine
from mspi_jax.numerics.roots import increasing_root

X_RANGE = (-750.0, 750.0)
"""Beyond this on the link scale, θ is 0, 1 or infinite in float64."""
_FAR = 300.0


class Moments(NamedTuple):
    """A posterior's summary. `log_evidence` lacks the likelihood's constant factor."""

    log_evidence: Scalar
    mean: Scalar
    variance: Scalar


class Prior(eqx.Module):
    """A distribution of one failure probability or rate.

    Methods take scalars on the link scale and serve those who write a family. To use a prior,
    call the package's functions, which broadcast, check their input and work in θ.
    """

    panel_splits: ClassVar[int] = 1

    if TYPE_CHECKING:

        @property
        def link(self) -> Link: ...

    else:
        link: eqx.AbstractVar[Link]

    @abstractmethod
    def log_density(self, x: Scalar) -> Scalar: ...

    @abstractmethod
    def log_tails(self, x: Scalar) -> tuple[Scalar, Scalar]:
        """The logs of the mass below and above x."""

    @abstractmethod
    def landmarks(self) -> list[Landmark]: ...

    def is_valid(self) -> Any:
        """Whether the parameters are in range. `tree.map` and `jit` skip a constructor's checks."""
        parts = jax.tree.leaves(self, lambda part: part is not self and isinstance(part, Prior))
        checks = (part.is_valid() if isinstance(part, Prior) else part == part for part in parts)
        return reduce(and_, checks, np.True_)

    def is_proper(self) -> Any:
        return True

    def has_mean(self) -> Any:
        return True

    def log_theta_density(self, theta: Scalar, failures: Scalar, survived: Scalar) -> Scalar:
        """The log of the density of θ times the likelihood's kernel; at an end, its limit."""
        link = self.link

        def height(x: Scalar) -> Scalar:
            return self.log_density(x) - link.log_slope(x) + link.log_kernel(x, failures, survived)

        # Far out in the tail it is level, or else it rises or falls without bound.
        reaches = (jnp.abs(mark.centre) + mark.reach for mark in self.landmarks())
        tail = jnp.where(theta > 0, 1, -1) * reduce(jnp.maximum, reaches, jnp.asarray(_FAR))
        far, further = jax.lax.stop_gradient((height(tail), height(2 * tail)))
        unbounded = jnp.where(further > far, jnp.inf, -jnp.inf)
        limit = jnp.where(jnp.abs(further - far) < 1e-6, far, unbounded)
        return jnp.where(link.is_end(theta), limit, height(link.forward(theta)))

    def quantile(self, probability: Scalar) -> Scalar:
        return increasing_root(_log_odds_gap, (self, probability), *X_RANGE)

    def draw(self, key: PRNGKeyArray) -> Scalar:
        return self.quantile(jax.random.uniform(key, minval=2.0**-53))

    def moments(self, failures: Scalar, exposure: Scalar) -> Moments:
        """The posterior's moments, or NaN where the quadrature misses its tolerance."""
        panels = self.posterior_panels(failures, exposure)
        theta = jax.vmap(jax.vmap(self.link.finite_inverse))(panels.nodes)
        mean = panels.mean(theta)
        evidence = jnp.where(panels.resolves(1.0), panels.log_total, jnp.nan)
        valid = panels.resolves(1.0) & panels.resolves(theta) & (self.has_mean() | (exposure > 0))
        return Moments(evidence, *nan_unless(valid, (mean, panels.mean((theta - mean) ** 2))))

    def posterior_cdf(self, x: Scalar, failures: Scalar, exposure: Scalar) -> Scalar:
        panels = self.posterior_panels(failures, exposure, x)
        return panels.mean(jnp.where(panels.nodes < x, 1.0, 0.0))

    def posterior_panels(
        self, failures: Scalar, exposure: Scalar, *cuts: Scalar, splits: int = 1
    ) -> Panels:
        """A rule for the posterior. Its panels end at the `cuts`, and are in so many `splits`."""
        survived = self.link.survived(failures, exposure)

        def posterior(prior: Prior, failures: Scalar, survived: Scalar) -> LogDensity:
            return lambda x: prior.log_density(x) + prior.link.log_kernel(x, failures, survived)

        # The integral does not depend on where the knots are, so they need no derivative.
        prior, *data = jax.lax.stop_gradient((self, failures, survived))
        knots = place_knots(posterior(prior, *data), prior.landmarks(), *self.link.peak(*data))
        knots = jnp.hstack([split_panels(knots, splits * self.panel_splits), *cuts])
        return integrate(posterior(self, failures, survived), knots)


class LocationScale(Prior):
    """A family with a centre `mu` and a width `sigma` on the link scale."""

    mu: Float[Array, "..."]
    sigma: Float[Array, "..."]
    link: Link

    def __init__(self, mu: ArrayLike, sigma: ArrayLike, kind: CountedKind | Link):
        self.mu = parameter("mu", mu, FINITE)
        self.sigma = parameter("sigma", sigma)
        self.link = Link.of(kind)

    def is_valid(self) -> Any:
        return FINITE.hold(self.mu) & POSITIVE.hold(self.sigma)


class Derived(Prior):
    """A prior that is its `base`, but for what a subclass changes."""

    base: Prior

    @property
    def link(self) -> Link:
        return self.base.link

    def is_proper(self) -> Any:
        return self.base.is_proper()

    def has_mean(self) -> Any:
        return self.base.has_mean()

    def log_density(self, x: Scalar) -> Scalar:
        return self.base.log_density(x)

    def log_tails(self, x: Scalar) -> tuple[Scalar, Scalar]:
        return self.base.log_tails(x)

    def landmarks(self) -> list[Landmark]:
        return self.base.landmarks()


class _Finer(Derived):
    panel_splits: ClassVar[int] = 6


def with_retry(compute: Callable[[Prior], Any], prior: Prior) -> Any:
    """`compute(prior)`, or if that did not converge, the same on finer panels."""

    def attempt(splits: int) -> tuple[Any, bool]:
        values = compute(prior if splits == 1 else _Finer(prior))
        return values, unconverged(prior, values)

    return refine(attempt, (1, _Finer.panel_splits), 0).result


def unconverged(prior: Prior, values: Any) -> bool:
    """Whether a NaN can be seen that the prior's own parameters do not explain."""
    if traced(values) or not np.isnan(values).any():
        return False
    return bool(np.any(np.isnan(values) & prior.is_valid()))


def _log_odds_gap(x: Scalar, args: tuple[Prior, Scalar]) -> Scalar:
    prior, probability = args
    below, above = prior.log_tails(x)
    return below - above - (jnp.log(probability) - jnp.log1p(-probability))


def parameter(name: str, value: Any, bounds: ValidRange = POSITIVE) -> Array:
    """`value` as float64, checked to be finite and in range unless it is being traced."""
    try:
        array = as_float(value)
    except (TypeError, ValueError, OverflowError):
        raise PriorError(f"{name} is {value!r}; give a number") from None
    if not traced(array) and not np.all(holds := bounds.hold(np.asarray(array))):
        words = {"above": " above {:g}", "least": " of {:g} or more", "most": ", at most {:g}"}
        limits = (words[k].format(v) for k, v in bounds._asdict().items() if np.isfinite(v))
        wrong = np.asarray(array)[~holds][0]
        raise PriorError(f"{name} is {wrong:g}; give a finite number{''.join(limits)}")
    return array
