"""The quadrature behind a forecast, for the three edges of a band at once.

Given β, M is gamma and integrates out exactly, which leaves one integral over log β. The upper
edge is a mixture of two such components, one for each term of M^d + β^d, so there are four.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from mspi_jax.growth.process import JointDensity
from mspi_jax.numerics.roots import Probe, secant_root, whole_secant_root
from mspi_jax.numerics.sinh import Tabulated, halving_change, log_gamma_ratio, tabulate

EDGES = 3
LARGEST_LOG = 700.0

_EDGE_OF = np.array([0, 1, 2, 2])
"""The edge of each component: lower, base, and upper twice."""
_LARGEST_TABLE = 513
_NO_NOISE = 1e30

_Nodes = Float[Array, "components nodes"]
_Edges = Float[Array, " edges"]
_Tails = Float[Array, "2 edges"]
_Figures = Float[Array, "2 5 edges"]
"""The logs of a mean, a credible interval and 1 + a predictive one; and then their errors."""


class Marginal(NamedTuple):
    """The nodes in β, and at each the gamma distribution of M."""

    shapes: _Nodes
    log_mass: _Nodes
    count_powers: Float[Array, " components"]
    log_count_means: _Nodes
    count_noise: Tabulated
    """Of log M, less the log of its mean."""


class Reach(NamedTuple):
    """How far the grid in log β extends beyond eight standard deviations."""

    least_power: Float[Array, " components"]
    """Toward 0, the density of log β falls at least like β to this power."""
    above: float
    factor: float
    """On the whole reach."""


def components(lower: JointDensity, base: JointDensity, upper: JointDensity) -> JointDensity:
    """The four components as one density of arrays. All share the base's observation."""
    in_count = upper._replace(count_power=upper.count_power + upper.boost)
    in_shape = upper._replace(shape_power=upper.shape_power + upper.boost)
    parts = lower, base, in_count, in_shape
    names = "count_power", "shape_power", "count_rate", "shape_rate", "coupling"
    arrays: dict[str, Any] = {name: np.array([getattr(p, name) for p in parts]) for name in names}
    return base._replace(**arrays)


@partial(jax.jit, static_argnames="size")
def marginal(
    parts: JointDensity, reach: Reach, tails: Float[Array, " 2"], size: int
) -> tuple[Marginal, _Figures]:
    """The marginal posterior of β on `size` nodes, and its figures."""
    axes = JointDensity(0, 0, 0, 0, 0, None, None, None), Reach(0, None, None)  # type: ignore[arg-type]
    log_shape, log_mass, log_rates = jax.vmap(partial(_component, size=size), axes)(parts, reach)
    powers = jnp.asarray(parts.count_power)
    # Each of the upper edge's components weighs its integral, which has Γ(A) from M.
    log_shares = log_shape.log_integral + gammaln(powers)
    log_shares = jnp.append(jnp.zeros(EDGES - 1), jax.nn.log_softmax(log_shares[EDGES - 1 :]))
    found = Marginal(
        jnp.exp(jnp.maximum(log_shape.nodes, -LARGEST_LOG)),
        log_shares[:, None] + log_mass,
        powers,
        jnp.log(powers)[:, None] - log_rates,
        jax.vmap(lambda power: log_gamma_ratio(power, None, min(size, _LARGEST_TABLE)))(powers),
    )

    def cdf(u: _Edges) -> tuple[_Edges, _Edges]:
        below = jnp.exp(log_shares) * jax.vmap(Tabulated.cdf)(log_shape, u[_EDGE_OF])
        return _by_edge(below), jnp.zeros(EDGES)

    mean, variance = _moments(jnp.exp(found.log_mass), log_shape.nodes)
    credible = _interval(secant_root, cdf, tails, mean, jnp.sqrt(variance))
    none = (jnp.zeros((2, EDGES)),) * 2
    return found, _figures(_log_mean(found, log_shape.nodes), credible, none)


@jax.jit
def expectations(
    marginal: Marginal,
    log_growth: Float[Array, "windows components nodes"],
    tails: Float[Array, " 2"],
    used: int,
    unpredicted: int,
) -> Float[Array, "windows 2 5 edges"]:
    """The figures of M g(β) for the first `used` g.

    The first few, which are `unpredicted`, get no predictive interval.
    """

    def fill(i: Array, found: Array) -> Array:
        wanted = jnp.where(i < unpredicted, jnp.nan, tails)
        return found.at[i].set(_window(marginal, log_growth[i], tails, wanted))

    return jax.lax.fori_loop(0, used, fill, jnp.zeros((len(log_growth), 2, 5, EDGES)))


def _window(marginal: Marginal, log_growth: _Nodes, tails: Array, count_tails: Array) -> _Figures:
    log_means, mass = marginal.log_count_means + log_growth, jnp.exp(marginal.log_mass)
    # The searches start from the moments of the log. That of a Gamma(A) has a variance near 1/A.
    mean, variance = _moments(mass, log_means)
    variance += _by_edge(mass.sum(1) / marginal.count_powers)

    def cdf(noise: Tabulated, y: _Edges) -> tuple[_Edges, _Edges]:
        return _checked_sum(mass * jax.vmap(Tabulated.cdf)(noise, y[_EDGE_OF, None] - log_means))

    def count_cdf(y: _Edges) -> tuple[_Edges, _Edges]:
        """A Poisson count of mean X is at most k just when a Gamma(k + 1) variable exceeds X."""
        ratio = partial(log_gamma_ratio, size=marginal.count_noise.nodes.shape[-1])
        counts = jnp.exp(y).clip(1, _NO_NOISE)[_EDGE_OF]
        return cdf(jax.vmap(ratio)(marginal.count_powers, counts), y)

    sd, count_sd = jnp.sqrt(variance), jnp.sqrt(variance + jnp.exp(-jnp.maximum(mean, 0)))
    credible = _interval(secant_root, partial(cdf, marginal.count_noise), tails, mean, sd)
    predictive = _interval(whole_secant_root, count_cdf, count_tails, mean, count_sd)
    predictive = jax.tree.map(lambda x: jnp.where(jnp.isnan(count_tails[0]), 0, x), predictive)
    return _figures(_log_mean(marginal, log_means), credible, predictive)


def _figures(*pairs: tuple[Array, Array]) -> _Figures:
    """The mean and both intervals in one array, since every array that leaves a kernel costs."""
    return jnp.stack([jnp.vstack(each) for each in zip(*pairs, strict=True)])


def _component(
    density: JointDensity, reach: Reach, size: int
) -> tuple[Tabulated, Float[Array, " nodes"], Float[Array, " nodes"]]:
    """The distribution of log β, the log of each node's mass, and there the log of M's rate."""
    slope = jax.grad(density.log_marginal)
    # As a first guess, β is Gamma(B, μ), with the grouped failures counted in B.
    power = density.shape_power + (density.grouped.weights.sum() if density.grouped else 0)
    start, unit = jnp.log(power / density.shape_rate), jnp.maximum(power, 1) ** -0.5
    mode, _ = secant_root(lambda u: (-slope(u) * unit, unit), start, unit)
    scale = jnp.maximum(-jax.grad(slope)(mode), 1) ** -0.5
    below, above = 8 * scale + 25 / reach.least_power, 8 * scale + reach.above
    extent = reach.factor * below, reach.factor * above
    table = tabulate(density.log_marginal, mode, scale, extent, size)
    # Far in the tails `table.mass` underflows, where a steep growth still gives a node weight.
    log_width = jnp.log(table.step * jnp.hypot(scale, table.nodes - mode))
    log_mass = density.log_marginal(table.nodes) + log_width - table.log_integral
    return table, log_mass, jnp.log(density.rate_of_count(jnp.exp(table.nodes)))


def _interval(
    solve: Callable[[Probe, _Tails, _Tails], tuple[_Tails, _Tails]],
    cdf: Probe,
    probabilities: Float[Array, " 2"],
    mean: _Edges,
    sd: _Edges,
) -> tuple[_Tails, _Tails]:
    scores = _normal_score(probabilities)[:, None]

    def miss(y: _Tails) -> tuple[_Tails, _Tails]:
        values, errors = jax.vmap(cdf)(y)
        return _normal_score(values) - scores, errors

    return solve(miss, mean + scores * sd, jnp.broadcast_to(sd, (2, EDGES)))


def _normal_score(probability: Array) -> Array:
    """Tukey's approximation to the normal quantile, a scale on which a CDF is nearly straight."""
    p = probability.clip(0, 1)
    return 4.91 * (p**0.14 - (1 - p) ** 0.14)


def _by_edge(values: Float[Array, " components"]) -> _Edges:
    return values[:EDGES].at[-1].add(values[-1])


def _moments(mass: _Nodes, x: _Nodes) -> tuple[_Edges, _Edges]:
    mean = _by_edge((mass * x).sum(1))
    return mean, _by_edge((mass * (x - mean[_EDGE_OF, None]) ** 2).sum(1))


def _log_mean(marginal: Marginal, log_values: _Nodes) -> tuple[_Edges, _Edges]:
    """The log of a mean, and the mean's relative error."""
    log_terms = marginal.log_mass + log_values
    top = log_terms.max(1)
    top = top[:EDGES].at[-1].max(top[-1])
    total, error = _checked_sum(jnp.exp(log_terms - top[_EDGE_OF, None]))
    return jnp.log(total) + top, error / total


def _checked_sum(terms: _Nodes) -> tuple[_Edges, _Edges]:
    """The error is the change on dropping every other node, plus the terms at the ends."""
    error = jax.vmap(halving_change)(terms) + terms.shape[1] * (terms[:, 0] + terms[:, -1])
    return _by_edge(terms.sum(1)), _by_edge(error)
