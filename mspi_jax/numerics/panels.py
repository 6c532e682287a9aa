"""Gauss-Legendre panels over the whole real line.

Two panels beyond the knots map the infinite tails onto (0, 1), so nothing is cut off.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.numerics.arrays import Scalar

LogDensity = Callable[[Scalar], Scalar]

TOLERANCE = 1e-8


def gauss_legendre(order: int) -> tuple[Float[np.ndarray, " order"], Float[np.ndarray, " order"]]:
    """The nodes and weights of one panel, on (0, 1)."""
    roots, weights = np.polynomial.legendre.leggauss(order)
    return (roots + 1) / 2, weights / 2


_ORDER = 16
_NODES, _WEIGHTS = gauss_legendre(_ORDER)
_LAST_POLYNOMIALS = np.polynomial.legendre.legvander(2 * _NODES - 1, _ORDER - 1)[:, -2:]


class Panels(NamedTuple):
    """Nodes in increasing order, with weights that sum to 1, and the log of their true sum."""

    nodes: Float[Array, "panels order"]
    weights: Float[Array, "panels order"]
    log_total: Scalar

    def mean(self, values: Float[Array, "panels order"]) -> Scalar:
        return (self.weights * values).sum()

    def distribution(self) -> tuple[Float[Array, " edges"], Float[Array, " edges"]]:
        """Points between the nodes, and the mass below each. The two tails join the outer points.

        A node's mass belongs to an interval as long as its Gauss weight.
        """
        inner = self.nodes[1:-1]
        lengths = (inner[:, -1:] - inner[:, :1]) / (_NODES[-1] - _NODES[0])
        starts = inner[:, :1] - lengths * _NODES[0]
        edges = jnp.append(starts[0], starts + lengths * _WEIGHTS.cumsum())
        masses = self.weights.sum(axis=1)
        below = masses.cumsum()[:-2, None] + self.weights[1:-1] @ np.tri(_ORDER).T
        return edges, jnp.append(masses[0], below)

    def resolves(self, values: Float[Array, "panels order"] | float) -> Array:
        """Whether the integral of the positive `values` meets the tolerance.

        Legendre coefficients fall geometrically and the rule is exact to twice the order, so a
        panel's relative error is about the square of its last coefficients.
        """
        terms = self.weights * values
        masses = terms.sum(axis=1)
        last = jnp.abs(terms @ _LAST_POLYNOMIALS).sum(axis=1)
        errors = _ORDER * last**2 / jnp.where(masses > 0, masses, 1.0)
        return errors.sum() <= TOLERANCE * masses.sum()


def split_panels(knots: Float[Array, " knots"], parts: int) -> Float[Array, " more"]:
    """Knots that cut each panel into equal parts."""
    if parts == 1:
        return knots
    knots = jnp.sort(knots)
    return jnp.append(jnp.linspace(knots[:-1], knots[1:], parts, endpoint=False), knots[-1])


def integrate(log_density: LogDensity, knots: Float[Array, " knots"]) -> Panels:
    """The rule for an unnormalised density, with panels between `knots` and in both tails."""
    knots = jnp.sort(knots, stable=False)
    lengths = jnp.diff(knots)[:, None]
    middle, half = (knots[0] + knots[-1]) / 2, (knots[-1] - knots[0]) / 2
    # x = half/u^4 makes a tail that falls like a power smooth in u.
    far, stretch = _NODES[None] ** -4, 4 * (_WEIGHTS * _NODES**-5)[None]
    nodes = jnp.concatenate(
        [
            middle - half * far,
            knots[:-1, None] + lengths * _NODES[None],
            middle + half * far[:, ::-1],
        ]
    )
    widths = jnp.concatenate([half * stretch, lengths * _WEIGHTS[None], half * stretch[:, ::-1]])
    heights = jax.vmap(jax.vmap(log_density))(nodes)
    top = jax.lax.stop_gradient(heights.max())
    weights = widths * jnp.exp(heights - top)
    total = weights.sum()
    return Panels(nodes, weights / total, top + jnp.log(total))
