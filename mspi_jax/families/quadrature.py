"""Gauss-Legendre quadrature of a posterior over the whole real line.

Panels crowd around the prior's centre, the likelihood's peak and the posterior's mode, and widen
geometrically between them. Two more panels map the infinite tails onto (0, 1), so nothing is cut
off: with no failures a Cauchy posterior keeps much of its mass out there.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.numerics.arrays import Scalar

LogDensity = Callable[[Scalar], Scalar]

TOLERANCE = 1e-8

_ORDER = 16
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2
_LAST_POLYNOMIALS = np.polynomial.legendre.legvander(_ROOTS, _ORDER - 1)[:, -2:]

_PRIOR_SIDES = np.array([-1.0] * 7 + [0.0] + [1.0] * 7)
_PRIOR_POWERS = np.r_[np.linspace(0, 1, 7), 0, np.linspace(0, 1, 7)]
_PEAK_STEPS = np.array([-32.0, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32])
_MODE_STEPS = np.array([-25.0, -10, -4.5, -1.5, 1.5, 4.5, 10, 25])
_ZOOM = np.linspace(-1, 1, 16)
_ZOOMS = 9


class Landmark(NamedTuple):
    """A feature of a prior: where it is, how wide, and how far away its tails begin."""

    centre: Scalar
    width: Scalar
    reach: Scalar


class Rule(NamedTuple):
    """Nodes in increasing order, with weights that sum to 1, and the log of their true sum."""

    nodes: Float[Array, "panels order"]
    weights: Float[Array, "panels order"]
    log_total: Scalar

    def mean(self, values: Float[Array, "panels order"]) -> Scalar:
        return (self.weights * values).sum()

    def resolves(self, values: Float[Array, "panels order"] | float) -> Array:
        """Whether the integral of the positive `values` meets the tolerance.

        Legendre coefficients fall geometrically and the rule is exact to twice the order, so a
        panel's relative error is about the square of its last coefficients.
        """
        terms = self.weights * values
        masses = terms.sum(axis=1)
        last = jnp.abs((terms[:, :, None] * _LAST_POLYNOMIALS[None]).sum(axis=1)).sum(axis=1)
        errors = _ORDER * last**2 / jnp.where(masses > 0, masses, 1.0)
        return errors.sum() <= TOLERANCE * masses.sum()


def place_knots(
    log_density: LogDensity, landmarks: Sequence[Landmark], peak: Scalar, peak_width: Scalar
) -> Float[Array, " knots"]:
    """Panel ends for a posterior whose likelihood turns at `peak`, in no order."""
    knots = [peak + peak_width * _PEAK_STEPS]
    finest, widest = peak_width, jnp.zeros(())
    for centre, width, reach in landmarks:
        span = jnp.maximum(reach, 2 * jnp.abs(peak - centre) + 100)
        knots.append(centre + _PRIOR_SIDES * width * (span / width) ** _PRIOR_POWERS)
        finest, widest = jnp.minimum(finest, width), jnp.maximum(widest, span)
    mode, mode_width = _find_mode(log_density, landmarks[0].centre, widest, finest / 4)
    return jnp.concatenate([*knots, mode + mode_width * _MODE_STEPS])


def split_panels(knots: Float[Array, " knots"], parts: int) -> Float[Array, " more"]:
    if parts == 1:
        return knots
    knots = jnp.sort(knots)
    return jnp.append(jnp.linspace(knots[:-1], knots[1:], parts, endpoint=False), knots[-1])


def _find_mode(
    log_density: LogDensity, centre: Scalar, span: Scalar, step: Scalar
) -> tuple[Scalar, Scalar]:
    """Zoom in on the highest point; the last look, at spacing `step`, gives its curvature."""
    spacing = _ZOOM[1] - _ZOOM[0]

    def zoom(look: Array, state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        half = jnp.where(look < _ZOOMS, span * spacing**look, step / spacing)
        heights = jax.vmap(log_density)(state[0] + half * _ZOOM)
        best = state[0] + half * (jnp.argmax(heights) * spacing - 1)
        bend = (heights[7] + heights[8] - heights[6] - heights[9]) / (2 * step**2)
        return jnp.where(look < _ZOOMS, best, state[0]), bend

    mode, curvature = jax.lax.fori_loop(0, _ZOOMS + 1, zoom, (centre, jnp.zeros_like(centre)))
    return mode, jax.lax.rsqrt(jnp.maximum(curvature, 1e-4))


def integrate(log_density: LogDensity, knots: Float[Array, " knots"]) -> Rule:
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
    return Rule(nodes, weights / total, top + jnp.log(total))
