"""The constrained noninformative prior of Atwood (1996), derived from a baseline."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from mspi_jax.families.conjugate import Conjugate
from mspi_jax.families.link import Link
from mspi_jax.numerics.arrays import Scalar, as_float
from mspi_jax.numerics.roots import increasing_root
from mspi_jax.numerics.special import sine_of_turns

_MIDPOINTS = (np.arange(64) + 0.5) / 64


class Anchor(NamedTuple):
    """What a recipe may know of a mode."""

    baseline: Scalar
    cni: Conjugate


def build(anchor: Anchor, **given: Scalar) -> Conjugate:
    """The CNI itself, one with its mean and another shape, or any beta or gamma."""
    if "shape" in given:
        return Conjugate.with_mean(given["shape"], anchor.cni.mean(), anchor.cni.link)
    return Conjugate(given["alpha"], given["beta"], anchor.cni.link) if given else anchor.cni


def build_jeffreys(anchor: Anchor) -> Conjugate:
    link = anchor.cni.link
    return Conjugate(as_float(0.5), as_float(link.select(0.5, 0.0)), link)


def derive_cni(baseline: Scalar, link: Link) -> Conjugate:
    """The beta or gamma with the mean and variance of the tilted Jeffreys density."""
    probability = link.select(baseline, 0.25)  # A rate needs no fit: its shape is 1/2.
    rarer = jnp.where(probability < 0.5, probability, 1 - probability)
    log_tilt = increasing_root(_mean_gap, rarer, -1.0, 1 - jnp.log(rarer))
    # A beta has alpha + beta = mean·(1 - mean)/variance - 1.
    size = rarer * (1 - rarer) / _tilted_moments(log_tilt)[1] - 1
    return Conjugate.with_mean(link.select(probability * size, 0.5), baseline, link)


def _mean_gap(log_tilt: Scalar, mean: Scalar) -> Scalar:
    return jnp.log(mean / _tilted_moments(log_tilt)[0])


def _tilted_moments(log_tilt: Scalar) -> tuple[Scalar, Scalar]:
    """Mean and variance of the density ∝ exp(-tilt·θ)/√(θ(1-θ)), with log_tilt = log(1 + tilt).

    With θ = sin²φ the midpoint rule converges geometrically. The Bessel-function form of the
    mean would cancel to nothing at small baselines.
    """
    tilt = jnp.expm1(log_tilt)
    top = jnp.minimum(np.pi / 2, 12 * jnp.exp(-log_tilt / 2))  # No mass lies beyond.
    theta = sine_of_turns(top * _MIDPOINTS / (2 * np.pi)) ** 2
    weights = jnp.exp(-tilt * theta)
    mean = (weights * theta).sum() / weights.sum()
    return mean, (weights * (theta - mean) ** 2).sum() / weights.sum()
