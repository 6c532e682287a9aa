"""Distributions of one variable, held on a grid that gives their CDF at a fixed, small cost."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from mspi_jax.numerics.roots import Scalar

_CELL_RULE = np.array([11, -93, 802, 802, -93, 11]) / 1440
"""The integral over a cell, from the quintic through the six nodes around it."""
_SECANT_STEPS = 200


class Tabulated(NamedTuple):
    """Nodes at centre + scale sinh(t), for t = first, first + step, ..."""

    centre: Scalar
    scale: Scalar
    first: Scalar
    step: Scalar
    nodes: Float[Array, " nodes"]
    log_mass: Float[Array, " nodes"]
    mass: Float[Array, " nodes"]
    cumulative: Float[Array, " nodes"]
    log_integral: Scalar

    def cdf(self, x: Float[Array, "*points"]) -> Float[Array, "*points"]:
        """By cubic Hermite interpolation."""
        cells = len(self.nodes) - 1
        place = (_arcsinh((x - self.centre) / self.scale) - self.first) / self.step
        place = place.clip(0, cells)
        i = jnp.minimum(place.astype(int), cells - 1)
        s, rise = place - i, self.cumulative[i + 1] - self.cumulative[i]
        bend = (1 - s) * (self.mass[i] - rise) - s * (self.mass[i + 1] - rise)
        return self.cumulative[i] + s * (rise + (1 - s) * bend)


def tabulate(
    log_density: Callable[[Array], Array],
    centre: Scalar | float,
    scale: Scalar,
    reach: tuple[Scalar, Scalar],
    size: int,
) -> Tabulated:
    """`reach` is how far the grid extends below and above the centre."""
    first = -_arcsinh(reach[0] / scale)
    step = (_arcsinh(reach[1] / scale) - first) / (size - 1)
    t = first + step * np.arange(size)
    grown = jnp.exp(t)
    nodes = centre + scale * (grown - 1 / grown) / 2
    log_mass = log_density(nodes) + jnp.log(step * scale * (grown + 1 / grown) / 2)
    top = log_mass.max()
    mass = jnp.exp(log_mass - top)
    log_integral, mass = top + jnp.log(mass.sum()), mass / mass.sum()
    padded = jnp.pad(mass, 3)
    cells = sum(weight * padded[i : i + size] for i, weight in enumerate(_CELL_RULE))
    place = jnp.asarray(centre), scale, first, step, nodes
    return Tabulated(*place, log_mass - log_integral, mass, jnp.cumsum(cells), log_integral)


def log_gamma_ratio(a: Scalar, b: Scalar) -> Tabulated:
    """log(X/Y) for independent gammas of mean 1, with shapes a and b."""

    def log_density(y: Array) -> Array:
        near = jnp.log1p(a / (a + b) * jnp.expm1(y))
        return a * y - (a + b) * near

    spread = jnp.sqrt(1 / a + 1 / b)
    reach = 7 * spread + 20 / a, 7 * jnp.minimum(spread, 2) + 20 / b
    return tabulate(log_density, 0.0, jnp.minimum(spread, 1), reach, 193)


def invert(
    cdf: Callable[[Scalar], tuple[Scalar, Scalar]], probability: Scalar, mean: Scalar, sd: Scalar
) -> tuple[Scalar, Scalar]:
    """A quantile, and its error in probability. `cdf` returns a value and that value's error.

    The secant method runs on normal scores, where a CDF is nearly straight, inside a bracket.
    """
    score = ndtri(probability)

    def advance(search: _Search) -> _Search:
        x = search.next
        value, error = cdf(x)
        miss = ndtri(value.clip(1e-12, 1 - 1e-12)) - score
        low, high = jnp.where(miss < 0, x, search.low), jnp.where(miss < 0, search.high, x)
        slope = jnp.where(search.steps == 0, 1 / sd, (miss - search.miss) / (x - search.x))
        stride = sd * 2.0**search.steps
        secant = x - (miss / slope).clip(-stride, stride)
        fallback = jnp.where(high - low < jnp.inf, (low + high) / 2, x - jnp.sign(miss) * stride)
        ahead = jnp.where((low < secant) & (secant < high), secant, fallback)
        error += jnp.abs(value - probability)
        return _Search(x, miss, ahead, low, high, error, search.steps + 1)

    def unfinished(search: _Search) -> Array:
        return (jnp.abs(search.miss) > 1e-8) & (search.steps < _SECANT_STEPS)

    far = jnp.asarray(np.inf)
    start = _Search(mean, far, mean + score * sd, -far, far, far, jnp.asarray(0))
    found = jax.lax.while_loop(unfinished, advance, start)
    return found.x, found.error


class _Search(NamedTuple):
    x: Scalar
    miss: Scalar
    next: Scalar
    low: Scalar
    high: Scalar
    error: Scalar
    steps: Array


def _arcsinh(x: Array) -> Array:
    """Several times faster than `jnp.arcsinh`, and as exact in absolute terms."""
    return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(x * x + 1))
