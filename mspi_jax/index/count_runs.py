"""Posterior means for runs of consecutive counts.

A large system needs the mean at dozens of counts of each mode. One more failure multiplies the
likelihood by a simple factor, so the costly parts are computed once for a whole run.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mspi_jax.families.base import Prior
from mspi_jax.families.mixture import Mixture
from mspi_jax.numerics.arrays import Scalar, map_rows, stack, take
from mspi_jax.numerics.devices import apart
from mspi_jax.numerics.panels import integrate

RUN = 16
"""The number of counts in a run."""

_FEWEST_SURVIVED = 2
"""With fewer, the likelihood of a demand does not cut off the prior's upper tail soon."""
_NARROWEST = 0.3
"""A narrower feature of the prior could hide between the nodes."""
_INNER = np.array([0, 0.05, 0.18, 0.45, 1])
"""Where in a run the counts lie whose likelihood peaks are knots of the quadrature."""
_BELOW = np.array([1.0, 2.2, 3.6, 5.5, 8, 12, 20, 40])
_ABOVE = np.array([3.0, 8, 18, 40])
"""Knots outside the run's first and last peak, in units of that peak's width."""


class Runs(NamedTuple):
    """The runs that hold some cells. Cell i is at `place[i]` in run `run[i]`."""

    heads: Int[np.ndarray, " runs"]
    """One cell of each run."""
    firsts: Float[np.ndarray, " runs"]
    run: Int[np.ndarray, " cells"]
    place: Int[np.ndarray, " cells"]

    @staticmethod
    def of(slots: Int[np.ndarray, " cells"], failures: np.ndarray) -> "Runs":
        number, place = np.divmod(failures.astype(int), RUN)
        _, heads, run = np.unique(slots * 2**32 + number, return_index=True, return_inverse=True)
        return Runs(heads, number[heads] * float(RUN), run, place)


def uses_quadrature(priors: Prior) -> bool:
    return type(priors).moments is Prior.moments


def run_means(
    priors: Prior,
    slots: Int[np.ndarray, " cells"],
    failures: Float[np.ndarray, " cells"],
    exposure: Float[np.ndarray, " cells"],
    chunk: int,
) -> Float[np.ndarray, " cells"]:
    """By quadrature, the mean of each cell under `priors` at its slot. NaN where that is unsure."""
    # Where most demands failed, a run counts the successes instead, and the logit changes its sign.
    whole_demands = take(priors, slots).link.select(exposure % 1 == 0, False)
    sign = np.where(whole_demands & (exposure / 2 < failures) & (failures <= exposure), -1.0, 1.0)
    counts = np.where(sign < 0, exposure - failures, failures)
    # Windows of one mode can differ in their exposure, and then they share no run.
    _, alike = np.unique(sign * exposure, return_inverse=True)
    _, owners = np.unique(slots * len(slots) + alike, return_inverse=True)
    heads, firsts, run, place = Runs.of(owners, counts)
    own = take(priors, slots[heads])
    found = map_rows(_by_quadrature, own, firsts, exposure[heads], sign[heads], chunk=chunk)
    return np.where(failures % 1 == 0, found[run, place], np.nan)


def _by_quadrature(
    prior: Prior, first: Scalar, exposure: Scalar, sign: Scalar
) -> Float[Array, " run"]:
    """The means from the count `first` on. Here x is the link scale times `sign`."""
    link, counts = prior.link, first + np.arange(RUN)
    last = jnp.minimum(counts[-1], link.select(exposure - _FEWEST_SURVIVED, jnp.inf))
    marks = first + (last - first) * _INNER
    peaks, widths = link.peak(marks, link.survived(marks, exposure))
    knots = jnp.hstack([peaks[0] - widths[0] * _BELOW, peaks, peaks[-1] + widths[-1] * _ABOVE])
    survived = link.survived(first, exposure)
    panels = integrate(
        lambda x: prior.log_density(sign * x) + link.log_kernel(x, first, survived), knots
    )
    # One more failure multiplies the likelihood by θ, or for a demand by θ/(1 - θ). Both are e^x.
    factor = jnp.exp(jnp.minimum(panels.nodes - peaks[2], 40.0))
    odds = factor * jnp.exp(peaks[2])
    theta = jnp.where(sign > 0, odds, 1.0) / (1 + link.select(odds, 0.0))

    def mean(weights: Array, _: None) -> tuple[Array, Scalar]:
        return weights * factor, (weights * theta).sum() / weights.sum()

    def resolved(*steps: int) -> Array:
        weights = jnp.stack([factor**step for step in steps])
        return jax.vmap(panels.resolves)(weights).all()

    means = jax.lax.scan(mean, panels.weights, length=RUN)[1]
    # The integrands change little from one count to the next, except at the first few.
    sure = resolved(2, 4, 9, RUN) & (resolved(0, 1) | (np.arange(RUN) > 1))
    landmarks = prior.landmarks()
    smooth = jnp.stack([mark.width for mark in landmarks]).min() >= _NARROWEST
    # With no failures, the mass of a prior that lies far below the knots would go unseen.
    seen = jnp.stack([sign * mark.centre for mark in landmarks]).min() >= knots[_BELOW.argmax() - 2]
    return jnp.where(
        sure & smooth & (seen | (counts > 1)) & (counts <= last) & (exposure > 0), means, jnp.nan
    )


def mixture_run(prior: Mixture, first: Scalar, exposure: Scalar) -> Float[Array, " run"]:
    """The means of a run, for a mixture of two betas or two gammas. Impossible counts get any."""
    link, counts = prior.link, first + np.arange(RUN)
    counts = jnp.minimum(counts, link.select(exposure, jnp.inf))
    survived = link.survived(counts, exposure)
    # For each component: its posterior mean, and the factor by which one more failure multiplies
    # its evidence.
    (usual, usual_step), (other, other_step) = (
        (
            alpha / (beta + link.select(alpha, 0.0)),
            alpha / (beta - link.select(1.0, 0.0) * (survived > 0)),
        )
        for part in prior.components
        for alpha, beta in [(part.alpha + counts, part.beta + survived)]  # type: ignore[attr-defined]
    )
    # Stacked, the components' evidence is compiled once. Apart, it is not repeated for each count.
    both = stack(list(prior.components), jnp.stack)
    evidence = apart(
        lambda: jax.vmap(lambda part: part.moments(first, exposure).log_evidence)(both)
    )
    # Each failure multiplies a component's evidence by its step, and so the odds by their ratio.
    gains = jnp.cumprod(jnp.append(1.0, (other_step / usual_step)[:-1]))
    odds = (
        prior.weights[1] / prior.weights[0] * jnp.exp((evidence[1] - evidence[0]).clip(-300, 300))
    )
    return other + (usual - other) / (1 + odds * gains)
