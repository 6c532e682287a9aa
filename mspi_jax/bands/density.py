"""Priors and posteriors: a log density on a box, and mixtures of them."""

import operator
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, ScalarLike

from mspi_jax.bands import quadrature, quantiles, separable_quantiles
from mspi_jax.bands.functions import (
    Factored,
    Function,
    Product,
    Separable,
    add,
    evaluate,
    frozen,
    part,
    value_at,
)
from mspi_jax.bands.grid import SIZES, Domain, Support
from mspi_jax.errors import InputError, check_number
from mspi_jax.numerics.arrays import Scalar, traced

_Peaks = ArrayLike | Sequence[Any]


class Distribution(eqx.Module):
    """What a density and a mixture have in common."""

    @property
    @abstractmethod
    def components(self) -> tuple[tuple[Scalar | float, "Density"], ...]:
        """Densities, each after its share."""

    @abstractmethod
    def normalised(self) -> Function:
        """The log density, less the log of its integral."""

    @property
    def box(self) -> Support:
        return np.array(self.components[0][1].support)

    def log_pdf(self, theta: Float[ArrayLike, "*points dimension"]) -> Float[Array, "*points"]:
        """The normalised log density at `theta`, which is one point or many."""
        log_pdf, points, box = self.normalised(), jnp.asarray(theta, float), self.box
        if points.shape[-1:] != (len(box),):
            raise InputError(f"θ has the shape {points.shape}; give a last axis of {len(box)}")
        outside = ((points < box[:, 0]) | (points > box[:, 1])).any(-1)
        return jnp.where(outside, -jnp.inf, evaluate(log_pdf, points))

    def mean(self, function: Function) -> Scalar:
        """The mean of any `function` of θ."""
        return _total(share * _mean(density, function) for share, density in self.components)

    def quantile(self, function: Function, probability: ScalarLike) -> Scalar:
        """The quantile at `probability` of an increasing `function` of θ."""
        if not traced(frozen(probability)):
            check_number("probability", frozen(probability), positive=True, below=1)
        shares, densities = zip(*self.components, strict=True)
        many = len(self.box) not in SIZES
        if many and isinstance(function, Factored) and all(d.factorises for d in densities):
            function.require(len(self.box))
            marginals = [[(m.log_density, m.domain) for m in d.factors] for d in densities]
            return separable_quantiles.quantile(shares, marginals, function, probability)
        components = [
            quantiles.MixturePart(jnp.asarray(share), density.normalised(), density.domain)
            for share, density in self.components
        ]
        return quantiles.quantile(components, function, probability)


class Density(Distribution):
    """A `log_density`, known up to a constant, on a `support` of (low, high) for each parameter.

    The support is searched for peaks, but a narrow one can hide between the points of the search.
    Name a point on each such peak in `peaks`; under `jit`, name them all. With `search=False` only
    the first peak met and the named ones are integrated, which is quicker.
    """

    log_density: Function
    support: tuple[tuple[float, float], ...] = eqx.field(static=True)
    peaks: Float[np.ndarray | Array, "peaks dimension"]
    search: bool = eqx.field(static=True)

    def __init__(
        self,
        log_density: Function,
        support: Sequence[tuple[float, float]],
        *,
        peaks: _Peaks = (),
        search: bool = True,
    ) -> None:
        self.log_density = log_density
        self.support = _checked_support(support)
        self.peaks = _checked_peaks(peaks, np.array(self.support))
        self.search = bool(search)
        if isinstance(log_density, Factored):
            log_density.require(len(self.support))
        if not self.factorises:
            quadrature.require_low_dimension(len(self.support))

    @property
    def components(self) -> tuple[tuple[Scalar | float, "Density"], ...]:
        return ((1.0, self),)

    @property
    def domain(self) -> Domain:
        return Domain(self.box, self.peaks, self.search)

    @property
    def factorises(self) -> bool:
        return isinstance(self.log_density, Separable)

    @property
    def factors(self) -> tuple["Density", ...]:
        """The marginals if the density factorises, or else the density alone."""
        return tuple(map(self.marginal, range(len(self.support)))) if self.factorises else (self,)

    def marginal(self, index: int) -> "Density":
        """The distribution of the parameter at `index`, for a density that factorises."""
        if not isinstance(self.log_density, Separable):
            raise InputError(
                "only a Separable log density has marginals of its own; ask for the mean or "
                f"quantile of `lambda theta: theta[{index}]` instead"
            )
        own, peaks = part(self.log_density, index), self.peaks[:, index]
        return Density(own, [self.support[index]], peaks=peaks, search=self.search)

    def weighted(self, log_weight: Function, *, peaks: _Peaks = ()) -> "Density":
        """This density times the exponential of `log_weight`, which may add `peaks`."""
        named = joined([self.peaks, _checked_peaks(peaks, self.box)])
        product = add(self.log_density, log_weight)
        return Density(product, self.support, peaks=named, search=self.search)

    def posterior(self, log_likelihood: Function, *, peaks: _Peaks = ()) -> "Density":
        """The density after data with this `log_likelihood`, which may add `peaks`."""
        return self.weighted(log_likelihood, peaks=peaks)

    def log_integral(self) -> Scalar:
        """The log of the constant by which `log_density` falls short of being normalised."""
        return _total(quadrature.log_integral(f.log_density, f.domain) for f in self.factors)

    def normalised(self) -> Function:
        return Partial(_shifted, self.log_density, self.log_integral())


class Mixture(Distribution):
    """`densities` on one support, with their `shares`. Build one with `mixture`."""

    shares: Float[Array, " components"]
    densities: tuple[Density, ...]

    @property
    def components(self) -> tuple[tuple[Scalar | float, Density], ...]:
        return tuple(zip(self.shares, self.densities, strict=True))

    def posterior(self, log_likelihood: Function, *, peaks: _Peaks = ()) -> "Mixture":
        """The `log_likelihood` updates each density, and its share by its evidence.

        It may add `peaks`.
        """
        updated = tuple(each.posterior(log_likelihood, peaks=peaks) for each in self.densities)
        pairs = zip(updated, self.densities, strict=True)
        evidence = jnp.stack([new.log_integral() - old.log_integral() for new, old in pairs])
        shares = self.shares * jnp.exp(evidence - evidence.max())
        return Mixture(shares / shares.sum(), updated)

    def normalised(self) -> Function:
        return Partial(_mixed, self.shares, [density.normalised() for density in self.densities])


def mixture(first: Density | Mixture, second: Density | Mixture, epsilon: ScalarLike) -> Mixture:
    """(1 - `epsilon`) `first` + `epsilon` `second`, which lies in any band that holds both."""
    require_same_support(first, second)
    known = frozen(epsilon)
    if not traced(known) and check_number("epsilon", known) > 1:
        raise InputError(f"epsilon is {float(known):g}; give a share from 0 to 1")
    if traced(known):
        epsilon = epsilon * jnp.where((known >= 0) & (known <= 1), 1.0, jnp.nan)
    parts = [
        (scale * share, density)
        for scale, member in ((1 - epsilon, first), (epsilon, second))
        if traced(scale) or scale != 0
        for share, density in member.components
    ]
    shares, densities = zip(*parts, strict=True)
    return Mixture(jnp.array(shares, float), densities)


def require_same_support(first: Distribution, second: Distribution) -> None:
    if not np.array_equal(first.box, second.box):
        raise InputError(
            f"the supports {first.box.tolist()} and {second.box.tolist()} differ; "
            "give both distributions the same one"
        )


def _checked_support(support: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    try:
        bounds = tuple((float(low), float(high)) for low, high in support)
    except (TypeError, ValueError):
        bounds = ()
    if not bounds or not all(low < high for low, high in bounds):
        raise InputError(
            f"the support is {support!r}; give a pair (low, high) with low < high for each "
            "parameter, such as [(0, math.inf)]"
        )
    return bounds


def _checked_peaks(peaks: _Peaks, box: Support) -> Float[np.ndarray | Array, "peaks dimension"]:
    peaks = frozen(peaks)
    try:
        points = jnp.asarray(peaks, float) if traced(peaks) else np.asarray(peaks, float)
    except (TypeError, ValueError):
        points = np.zeros(())
    if points.ndim == 1 and (len(box) == 1 or not len(points)):
        points = points.reshape(len(points), len(box))
    if points.ndim != 2 or points.shape[1] != len(box):
        raise InputError(f"peaks is {peaks!r}; give a list of points, each of length {len(box)}")
    if not traced(points) and not ((points > box[:, 0]) & (points < box[:, 1])).all():
        raise InputError("a peak is not inside the support; give a point between its bounds")
    return points


def joined(peaks: Sequence[Any]) -> Float[np.ndarray | Array, "peaks dimension"]:
    return jnp.concatenate(peaks) if traced(peaks) else np.concatenate(peaks)


def _mean(density: Density, function: Function) -> Scalar:
    if not (density.factorises and isinstance(function, Factored)):
        return quadrature.expectation(density.log_density, density.domain, function)
    function.require(len(density.support))
    means = [_mean(factor, part(function, i)) for i, factor in enumerate(density.factors)]
    return reduce(operator.mul, means) if isinstance(function, Product) else _total(means)


def _total(terms: Iterable[Scalar]) -> Scalar:
    return reduce(operator.add, terms)


def _shifted(log_density: Function, shift: Scalar, theta: Float[Array, " dimension"]) -> Scalar:
    return value_at(log_density, theta) - shift


def _mixed(
    shares: Float[Array, " components"],
    log_pdfs: Sequence[Function],
    theta: Float[Array, " dimension"],
) -> Scalar:
    values = jnp.stack([log_pdf(theta) for log_pdf in log_pdfs])
    top = jnp.nan_to_num(frozen(values).max())
    return top + jnp.log(shares @ jnp.exp(values - top))
