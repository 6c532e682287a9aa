"""Quantiles of an increasing function, by integrating along lines on which it increases.

Every parameter grows along each line, so the function crosses a level there only once, and the
mass below the crossing varies smoothly from line to line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, ScalarLike

from mspi_jax.bands import grid
from mspi_jax.bands.cover import cover
from mspi_jax.bands.functions import Function, evaluate, first_order_only, frozen
from mspi_jax.bands.quadrature import require_low_dimension
from mspi_jax.numerics.arrays import Scalar, traced
from mspi_jax.numerics.panels import gauss_legendre
from mspi_jax.numerics.refinement import refine
from mspi_jax.numerics.roots import bisect, search
from mspi_jax.numerics.sinh import halving_change

TOLERANCE = 1e-6
"""In probability."""

_GAUSS_NODES, _GAUSS_WEIGHTS = gauss_legendre(4)
_EXPONENTS = 700.0


class MixturePart(NamedTuple):
    """A normalised log density, and its share of the distribution."""

    share: Scalar
    log_pdf: Function
    domain: grid.Domain


class _Lines(eqx.Module):
    """A component on parallel lines: `across` is each line's place, `cuts` its cells' ends."""

    share: Scalar
    log_pdf: Function
    support: grid.Support
    frame: grid.Frame
    across: Float[Array, "*lines others"]
    cuts: Float[Array, " cuts"]
    area: Scalar
    differentiated: bool

    def nodes(self, t: Float[Array, "*places"]) -> grid.Nodes:
        """The last axes of `t` are those of the lines."""
        across = jnp.broadcast_to(self.across, (*t.shape, self.across.shape[-1]))
        return grid.nodes_at(self.frame, self.support, jnp.concatenate([across, t[..., None]], -1))

    def spread(self, t: Float[Array, " places"]) -> Float[Array, " places *lines"]:
        shape = self.across.shape[:-1]
        return jnp.broadcast_to(t.reshape(-1, *[1] * len(shape)), (len(t), *shape))

    def values(self, function: Function, nodes: grid.Nodes) -> Float[Array, "*places"]:
        """NaN where the arithmetic breaks down. That stays out of any gradient."""
        values = evaluate(function, nodes.points)
        if not self.differentiated:
            return values
        known = jnp.isfinite(frozen(values) + nodes.log_volume)
        centre = grid.constrain(self.frame.centre, self.support)[0]
        values = evaluate(function, jnp.where(known[..., None], nodes.points, centre))
        return jnp.where(known, values, jnp.nan)

    def density(self, t: Float[Array, "*places"]) -> Float[Array, "*places"]:
        nodes = self.nodes(t)
        log_mass = grid.usable(self.values(self.log_pdf, nodes) + nodes.log_volume)
        return self.share * self.area * jnp.exp(log_mass)

    def mass(self, start: Float[Array, "*places"], stop: Float[Array, "*places"]) -> Array:
        t = start + jnp.tensordot(_GAUSS_NODES, stop - start, 0)
        return (stop - start) * jnp.tensordot(_GAUSS_WEIGHTS, self.density(t), 1)

    def cumulative(self) -> Float[Array, " cuts *lines"]:
        cuts = self.spread(self.cuts)
        return jnp.cumulative_sum(self.mass(cuts[:-1], cuts[1:]), axis=0, include_initial=True)

    def crossing(self, function: Function, level: Scalar) -> Float[Array, "*lines"]:
        def passed(t: Array) -> Array:
            return ~(frozen(evaluate(function, self.nodes(t).points)) <= level)

        low, high = self.spread(self.cuts[jnp.array([0, -1])])
        return bisect(passed, low, high, 44).middle

    def mass_below(self, cumulative: Array, t: Float[Array, "*lines"]) -> Float[Array, "*lines"]:
        cell = ((t - self.cuts[0]) / (self.cuts[1] - self.cuts[0])).astype(int)
        return jnp.take_along_axis(cumulative, cell[None], 0)[0] + self.mass(self.cuts[cell], t)

    def pull(self, function: Function, level: Scalar) -> tuple[Scalar, Scalar]:
        """A term whose derivative is that of the mass above the level, and the density there."""
        t = self.crossing(function, level)
        values, slope = jax.jvp(
            lambda t: self.values(function, self.nodes(t)), (t,), (jnp.ones_like(t),)
        )
        crossed = (slope > 0) & (t > self.cuts[1]) & (t < self.cuts[-2])
        flux = frozen(jnp.where(crossed, self.density(t) / slope, 0))
        gain = flux * jnp.where(crossed, values, 0) - self.mass_below(self.cumulative(), t)
        return gain.sum(), flux.sum()

    def falls(self, function: Function, cumulative: Array) -> Scalar:
        """The mass of the cells along which the function falls."""
        values = evaluate(function, self.nodes(self.spread(self.cuts)).points)
        falling = jnp.diff(values, axis=0) < -1e-12 * jnp.abs(values[1:])
        return jnp.where(falling, jnp.diff(cumulative, axis=0), 0).sum()


def quantile(
    components: Sequence[MixturePart], function: Function, probability: ScalarLike
) -> Scalar:
    support = components[0].domain.box
    require_low_dimension(len(support))
    places = []
    for share, log_pdf, domain in components:
        found = cover(*frozen((log_pdf, domain))).turned(frozen(log_pdf), support)
        places += [(share, log_pdf, *each) for each in zip(found.frames, found.spans, strict=True)]
    target = jnp.asarray(probability, float)
    live = traced((components, target, evaluate(function, places[0][2].centre)))

    def attempt(size: int) -> tuple[Scalar, Scalar]:
        bundles = [_lay(*place, support, size, live) for place in places]
        root, miss, error = _solve(*frozen((bundles, function, target)))
        return _with_derivative(root, miss, bundles, function, target) if live else root, error

    advice = "It needs a smooth function that increases in every parameter; negate one that falls"
    return refine(attempt, grid.SIZES[len(support)], TOLERANCE).checked("a quantile", advice)


@eqx.filter_jit
def _lay(
    share: Scalar,
    log_pdf: Function,
    frame: grid.Frame,
    span: grid.Span,
    support: grid.Support,
    size: int,
    differentiated: bool,
) -> _Lines:
    others = jnp.linspace(span[:-1, 0], span[:-1, 1], size, axis=1)
    across = grid.mesh(others) if len(others) else jnp.zeros(0)
    cuts = jnp.linspace(span[-1, 0], span[-1, 1], size // 2)
    area = (others[:, 1] - others[:, 0]).prod()
    return _Lines(share, log_pdf, support, frame, across, cuts, area, differentiated)


@eqx.filter_jit
def _solve(
    bundles: Sequence[_Lines], function: Function, probability: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    """The root, the CDF's miss there and its error, by bisection over all floats of either sign."""
    tables = [(lines, lines.cumulative()) for lines in bundles]

    def level(exponent: Scalar) -> Scalar:
        return jnp.sign(exponent) * jnp.exp(jnp.abs(exponent) - _EXPONENTS)

    def excess(exponent: Scalar) -> tuple[Scalar, Scalar]:
        x = level(exponent)
        masses = [lines.mass_below(table, lines.crossing(function, x)) for lines, table in tables]
        below = jnp.stack(masses).sum(0)
        return below.sum() - probability, halving_change(below)

    widest = jnp.asarray(2 * _EXPONENTS)
    found = search(excess, -widest, widest, 56)
    lost = 1 - sum(table[-1].sum() for _, table in tables)
    falling = sum(lines.falls(function, table) for lines, table in tables)
    error = jnp.where((probability > 0) & (probability < 1), found.detail, jnp.inf)
    return frozen((level(found.middle), found.value, error + jnp.abs(lost) + falling))


@eqx.filter_jit
def _with_derivative(
    root: Scalar, miss: Scalar, bundles: Sequence[_Lines], function: Function, probability: Scalar
) -> Scalar:
    """The root, plus a zero that carries the derivative of the implicit function theorem."""
    pull, density = jnp.array([lines.pull(function, root) for lines in bundles]).sum(0)
    pull += probability
    # The theorem needs a CDF that passes through the probability with a slope, not by a jump.
    density = jnp.where((density > 0) & (jnp.abs(miss) < TOLERANCE), density, 0.0)
    return first_order_only(root, pull, frozen(density))
