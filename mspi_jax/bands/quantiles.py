"""Quantiles of an increasing function, by integrating along lines on which it increases.

Every parameter grows along each line, so the function crosses a level there only once, and the
mass below the crossing varies smoothly from line to line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, ScalarLike

from mspi_jax.bands import grid
from mspi_jax.bands.functions import Function, Scalar, evaluate, frozen
from mspi_jax.bands.quadrature import SIZES, every_other, refine, require_low_dimension
from mspi_jax.numerics.roots import increasing_root

TOLERANCE = 1e-6
"""In probability."""

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_EXPONENTS = 700.0


class Component(NamedTuple):
    """A normalised log density, and its share of the distribution."""

    share: ScalarLike
    log_pdf: Function


class _Lines(eqx.Module):
    """A component on parallel lines: `across` is each line's place, `cuts` its cells' ends."""

    component: Component
    support: grid.Support
    frame: grid.Frame
    across: Float[Array, "*lines others"]
    cuts: Float[Array, " cuts"]
    area: Scalar

    def nodes(self, t: Float[Array, "*places"]) -> grid.Nodes:
        """The last axes of `t` are those of the lines."""
        across = jnp.broadcast_to(self.across, (*t.shape, self.across.shape[-1]))
        return grid.nodes_at(self.frame, self.support, jnp.concatenate([across, t[..., None]], -1))

    def spread(self, t: Float[Array, " places"]) -> Float[Array, "places *lines"]:
        shape = self.across.shape[:-1]
        return jnp.broadcast_to(t.reshape(-1, *[1] * len(shape)), (len(t), *shape))

    def safely(self, function: Function, nodes: grid.Nodes) -> tuple[Array, Array]:
        """Values, and where they hold: elsewhere the centre stands in, to keep gradients finite."""
        known = jnp.isfinite(frozen(evaluate(function, nodes.points)) + nodes.log_volume)
        centre = grid.constrain(self.frame.centre, self.support)[0]
        return evaluate(function, jnp.where(known[..., None], nodes.points, centre)), known

    def density(self, t: Float[Array, "*places"]) -> Float[Array, "*places"]:
        nodes = self.nodes(t)
        log_pdf, known = self.safely(self.component.log_pdf, nodes)
        log_mass = jnp.where(known, log_pdf + nodes.log_volume, -jnp.inf)
        return self.component.share * self.area * jnp.exp(log_mass)

    def mass(self, start: Float[Array, "*places"], stop: Float[Array, "*places"]) -> Array:
        half = (stop - start) / 2
        t = start + jnp.tensordot(_GAUSS_NODES + 1, half, 0)
        return half * jnp.tensordot(_GAUSS_WEIGHTS, self.density(t), 1)

    def cumulative(self) -> Float[Array, "cuts *lines"]:
        cuts = self.spread(self.cuts)
        return jnp.cumulative_sum(self.mass(cuts[:-1], cuts[1:]), axis=0, include_initial=True)

    def crossing(self, function: Function, level: Scalar) -> Float[Array, "*lines"]:
        def halve(i: Array, t: Array) -> Array:
            below = frozen(evaluate(function, self.nodes(t).points)) <= level
            return t + jnp.where(below, 1, -1) * (self.cuts[-1] - self.cuts[0]) / 2.0 ** (i + 2)

        middle = jnp.full(self.across.shape[:-1], (self.cuts[0] + self.cuts[-1]) / 2)
        return jax.lax.fori_loop(0, 44, halve, middle)

    def mass_below(self, cumulative: Array, t: Float[Array, "*lines"]) -> Float[Array, "*lines"]:
        cell = ((t - self.cuts[0]) / (self.cuts[1] - self.cuts[0])).astype(int)
        return jnp.take_along_axis(cumulative, cell[None], 0)[0] + self.mass(self.cuts[cell], t)

    def flux(self, function: Function, t: Float[Array, "*lines"]) -> tuple[Array, Array]:
        """Each line's part in the function's density at the crossing, and the value there."""

        def value(t: Array) -> Array:
            return self.safely(function, self.nodes(t))[0]

        values, slope = jax.jvp(value, (t,), (jnp.ones_like(t),))
        crossed = (slope > 0) & (t > self.cuts[1]) & (t < self.cuts[-2])
        return frozen(jnp.where(crossed, self.density(t) / slope, 0)), values

    def falls(self, function: Function, cumulative: Array) -> Scalar:
        """The mass of the cells along which the function falls."""
        values = evaluate(function, self.nodes(self.spread(self.cuts)).points)
        falling = jnp.diff(values, axis=0) < -1e-12 * jnp.abs(values[1:])
        return jnp.where(falling, jnp.diff(cumulative, axis=0), 0).sum()


def quantile(
    components: Sequence[Component],
    support: grid.Support,
    function: Function,
    probability: ScalarLike,
) -> Scalar:
    require_low_dimension(len(support))
    places = [_place(frozen(component.log_pdf), support) for component in components]
    target = jnp.asarray(probability, float)
    return refine(
        lambda size: _solve(components, places, support, function, target, size),
        SIZES[len(support)],
        TOLERANCE,
        "a quantile",
        "It needs a smooth function that increases in every parameter; negate one that decreases",
    )


def _place(log_pdf: Function, support: grid.Support) -> tuple[grid.Frame, Array]:
    frame = _turn(grid.locate(log_pdf, support))
    scan = grid.scan_nodes(frame, support)
    return frame, grid.reach(scan, frozen(evaluate(log_pdf, scan.points)), None)


@jax.jit
def _turn(frame: grid.Frame) -> grid.Frame:
    """Reflect the axes so that the last one moves each parameter up by its own spread."""
    diagonal = jnp.linalg.solve(frame.axes, jnp.linalg.norm(frame.axes, axis=1))
    normal = (diagonal / jnp.linalg.norm(diagonal)).at[-1].add(1)
    mirror = 2 * jnp.outer(normal, normal) / (normal @ normal) - jnp.eye(len(normal))
    return grid.Frame(frame.centre, frame.axes @ mirror)


def _lay(
    component: Component, frame: grid.Frame, span: Array, support: grid.Support, size: int
) -> _Lines:
    others = jnp.linspace(span[:-1, 0], span[:-1, 1], size, axis=1)
    across = grid.mesh(others) if len(others) else jnp.zeros(0)
    cuts = jnp.linspace(span[-1, 0], span[-1, 1], size // 2)
    return _Lines(component, support, frame, across, cuts, (others[:, 1] - others[:, 0]).prod())


@eqx.filter_jit
def _solve(
    components: Sequence[Component],
    places: Sequence[tuple[grid.Frame, Array]],
    support: grid.Support,
    function: Function,
    probability: Scalar,
    size: int,
) -> tuple[Scalar, Scalar]:
    bundles = [_lay(c, *place, support, size) for c, place in zip(components, places, strict=True)]
    tables = [(lines, lines.cumulative()) for lines in bundles]

    def level(exponent: Scalar) -> Scalar:
        return jnp.sign(exponent) * jnp.exp(jnp.abs(exponent) - _EXPONENTS)

    def excess(exponent: Scalar, _: None) -> Scalar:
        x = level(exponent)
        below = (lines.mass_below(table, lines.crossing(function, x)) for lines, table in tables)
        return frozen(sum(mass.sum() for mass in below) - probability)

    root = level(increasing_root(excess, None, -2 * _EXPONENTS, 2 * _EXPONENTS))
    pull, density, total, error = probability, 0.0, 0.0, 0.0
    for lines, table in tables:
        t = lines.crossing(function, root)
        below, (flux, values) = lines.mass_below(table, t), lines.flux(function, t)
        pull += (flux * values - below).sum()
        density, total = density + flux.sum(), total + table[-1].sum()
        error += jnp.abs(below.sum() - every_other(below).sum() * 2**below.ndim)
        error += lines.falls(function, table)
    # The second term is 0, and carries the derivative of the implicit function theorem.
    value = root + (pull - frozen(pull)) / jnp.maximum(density, 1e-300)
    return value, jnp.asarray(error + jnp.abs(total - 1))
