"""Percentiles of a mixture of betas or gammas, over the grid of alpha and beta."""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.families.base import X_RANGE
from mspi_jax.families.conjugate import Conjugate
from mspi_jax.families.link import Link
from mspi_jax.fleet.marginal import matching
from mspi_jax.fleet.quadrature import Integral
from mspi_jax.fleet.units import LEVELS, Fleet
from mspi_jax.numerics.arrays import pad
from mspi_jax.numerics.compiling import QUICK_START, tuned_jit
from mspi_jax.numerics.roots import Bracket, search

_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])

_LANES, _NODES = 40, 64
_NEGLIGIBLE = 1e-10
_UNROLLED, _LAST_TERM, _MOST_TERMS = 12, 1e-13, 1e7
_NEAR, _MOST_STEPS = 3e-3, 60
_FLATTEST = 0.01
"""A percentile's error is relative, unless that asks for more than this share in probability."""

Lanes = Float[np.ndarray, " lanes"]
Rows = Float[np.ndarray, " rows"]


class _Nodes(NamedTuple):
    """Populations and their weights, in blocks of one size."""

    alpha: Float[np.ndarray, "blocks nodes"]
    beta: Float[np.ndarray, "blocks nodes"]
    weight: Float[np.ndarray, "blocks nodes"]

    @staticmethod
    def of(grid: Integral, chosen: np.ndarray) -> "_Nodes":
        """The chosen nodes, less the lightest, which together are negligible."""
        alpha, beta, weight = (
            np.asarray(a)[chosen] for a in (grid.alphas, grid.betas, grid.weights)
        )
        order = weight.argsort()
        kept = np.sort(order[weight[order].cumsum() > _NEGLIGIBLE * weight.sum()])
        size = -(-len(kept) // _NODES) * _NODES
        filled = pad(alpha[kept], size, fill=1), pad(beta[kept], size, fill=1)
        shares = pad(weight[kept] / weight[kept].sum(), size)
        return _Nodes(*(each.reshape(-1, _NODES) for each in (*filled, shares)))


class MixturePercentiles:
    """The percentiles of each unit and of the population, which finer grids improve in turn.

    Each is the average of two solutions, on different quarters of the grid's nodes, and their
    difference is its error. Units with the same figures share a lane.
    """

    def __init__(self, fleet: Fleet, tolerance: float):
        self.link, self.tolerance = Link.of(fleet.kind), tolerance
        survived = self.link.survived(fleet.failures, fleet.exposure)  # type: ignore[arg-type]
        figures = np.stack([np.append(fleet.failures, 0), np.append(survived, 0)])
        distinct, self.first, self.row = np.unique(
            figures, axis=1, return_index=True, return_inverse=True
        )
        self.counts = distinct.repeat(len(LEVELS), axis=1)
        self.level = np.tile(LEVELS, len(self.first))
        self.x, self.error = np.full_like(self.level, np.nan), np.full_like(self.level, np.inf)

    def on_link_scale(self) -> Float[np.ndarray, "rows 3"]:
        return self.x.reshape(-1, len(LEVELS))[self.row]

    def improve(self, grid: Integral, mean: Rows, sd: Rows) -> float:
        """Solve again those that miss the tolerance, and return the largest error."""
        if np.isnan(self.x).any():
            self.x = _guess(*matching(mean[self.first], sd[self.first] ** 2, self.link), self.link)
        row, column = np.indices(grid.weights.shape)
        # Staggering the second quarter's rows keeps it from sharing a diagonal error of the first.
        one = _Nodes.of(grid, (row % 2 == 0) & (column % 2 == 0))
        other = _Nodes.of(grid, (row % 2 == 1) & (column % 2 == row // 2 % 2))
        missed = ~(self.error <= self.tolerance)
        low, high = (np.full_like(self.x, end) for end in X_RANGE)
        start = np.where(missed, self.x, np.nan)
        found = search(lambda x: self._probe(one, x), low, high, _MOST_STEPS, start, _steer)
        x = np.where(missed, np.clip(found.x + np.nan_to_num(found.detail), *X_RANGE), np.nan)
        gap, step = self._probe(other, x)
        error = np.fmin(np.abs(step), np.abs(gap) * self.level * (1 - self.level) / _FLATTEST)
        error[(x == X_RANGE[0]) & (gap > 0) | (x == X_RANGE[1]) & (gap < 0)] = 0  # θ is 0 or 1
        self.x[missed] = np.clip(x + np.nan_to_num(step).clip(-1, 1) / 2, *X_RANGE)[missed]
        self.error[missed] = error[missed]
        return float(self.error.max())

    def _probe(self, nodes: _Nodes, x: Lanes) -> tuple[Lanes, Lanes]:
        """How far the CDF's log odds are above the level's, and Halley's step to close that gap."""
        sums, lanes = np.full((3, len(x)), np.nan), np.flatnonzero(~np.isnan(x))
        kernel = tuned_jit(mixture_cdf, QUICK_START)
        for start in range(0, len(lanes), _LANES):
            chunk = np.resize(lanes[start : start + _LANES], _LANES)
            data = x[chunk], *self.counts[:, chunk], self.link
            parts = [kernel(*block, *data) for block in zip(*nodes, strict=True)]
            sums[:, chunk] = np.sum(parts, axis=0)
        below, density, bend = sums[0].clip(1e-300, 1 - 1e-16), sums[1], sums[2]
        with np.errstate(all="ignore"):
            gap = np.log(below / (1 - below) * (1 - self.level) / self.level)
            slope = density / (below * (1 - below))
            curvature = bend / density - slope * (1 - 2 * below)
            return gap, -gap / slope / (1 - gap / slope * curvature / 2).clip(0.5, 2)


def _steer(_: Bracket, now: Bracket) -> Lanes:
    ahead = (now.x + now.detail).clip(*X_RANGE)
    useful = (now.low <= ahead) & (ahead <= now.high) & (ahead != now.x)
    going = (np.abs(now.value) > _NEAR) & (now.high > now.low)
    return np.where(going, np.where(useful, ahead, now.middle), np.nan)


def _guess(alpha: Rows, beta: Rows, link: Link) -> Lanes:
    """The Cornish-Fisher expansion on the link scale, held to where it is sensible."""
    first, second = (
        1 / np.fmax(shape, 0.5)[:, None] for shape in (alpha, link.select(beta, 1e99 + beta))
    )
    x = np.log(alpha / beta)[:, None] + _SCORES * np.sqrt(first + second)
    return np.nan_to_num(x - (_SCORES**2 + 2) / 6 * (first - second)).clip(*X_RANGE).ravel()


def mixture_cdf(
    alpha: Array, beta: Array, weight: Array, x: Array, failures: Array, survived: Array, link: Link
) -> Float[Array, "3 lanes"]:
    """The CDF of each lane at x on the link scale, and its first two derivatives.

    It sums the incomplete beta or gamma function's series. That is exact only in absolute terms,
    which is all that a mixture needs, and ten times as fast as the continued fraction.
    """
    alpha, beta, x = alpha + failures[:, None], beta + survived[:, None], x[:, None]
    density = jnp.exp(Conjugate(alpha, beta, link).log_density(x))
    theta = link.finite_inverse(x)
    slope = alpha * link.select(jax.nn.sigmoid(-x), 1.0) - beta * theta
    # Term k + 1 over term k is (start + k·growth)/(shape + k + 1). A beta sums its shorter side.
    flipped = link.select(x > 0, False)
    shape = jnp.where(flipped, beta, alpha)
    growth = link.select(jax.nn.sigmoid(-jnp.abs(x)), 0.0)
    start = link.select((alpha + beta) * growth, beta * theta)
    beyond = (start > shape + 1) & (density < _LAST_TERM)
    start = jnp.where(beyond, 0.0, start)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        k, term, _ = state
        return ((term > _LAST_TERM) | (start + k * growth > shape + k + 1)).any() & (
            k < _MOST_TERMS
        )

    def extend(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, term, total = state
        for step in range(_UNROLLED):
            term *= (start + (k + step) * growth) / (shape + (k + step + 1))
            total += term
        return k + _UNROLLED, term, total

    first = jnp.where(beyond, 0.0, density / shape)
    k, _, total = jax.lax.while_loop(unfinished, extend, (jnp.zeros(()), first, first + beyond))
    below = jnp.where(k < _MOST_TERMS, jnp.where(flipped, 1 - total, total), jnp.nan)
    return (jnp.stack([below, density, density * slope]) * weight).sum(axis=-1)
