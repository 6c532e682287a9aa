"""Weights that lie at a named distance from the prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from mspi_jax.bands.band import Band
from mspi_jax.bands.density import Density
from mspi_jax.bands.distances import hellinger, kl
from mspi_jax.bands.functions import Function, Separable
from mspi_jax.bands.weights import power_weight
from mspi_jax.errors import ConvergenceError, InputError, check_number
from mspi_jax.numerics.arrays import Scalar
from mspi_jax.numerics.roots import Bracket, search
from mspi_jax.precision import require_float64

Family = Callable[[Scalar], Function]
"""From a strength to a log weight. The weight is constant at 0, and steeper as that grows."""
Measure = Literal["hellinger", "kl"]

_MEASURES = {"hellinger": hellinger, "kl": kl}
_TOLERANCE = 1e-10
_STEPS = 60
_LARGEST_STEP = 3.0
_STRONGEST = math.log(1e9)


@dataclass(frozen=True, eq=False)
class Tuned:
    """A log `weight`, its `strength` within its family, and the `distance` that it reaches."""

    weight: Function
    strength: float
    distance: float


def tune(
    prior: Density, family: Family, distance: float, *, measure: Measure = "hellinger"
) -> Tuned:
    """The member of a `family` of weights that moves the `prior` by this `distance` in `measure`.

    Newton's method runs on the log of the strength, inside a bracket, with slopes by autodiff.
    """
    require_float64()
    if measure not in _MEASURES:
        raise InputError(f"measure is {measure!r}; give {' or '.join(_MEASURES)}")
    limit = 1 if measure == "hellinger" else None
    target = check_number("distance", distance, below=limit)
    prior.log_integral()
    tried = {0.0: 0.0}  # The distance at each strength; infinite where it cannot be integrated.

    def probe(x: np.ndarray) -> tuple[float, float]:
        strength = math.exp(x)
        try:
            found = distance_and_slope(prior, family, jnp.asarray(strength), measure)
            tried[strength], slope = map(float, found)
        except ConvergenceError:
            tried[strength], slope = math.inf, math.nan
        return tried[strength] - target, slope * strength

    def steer(_: Bracket, now: Bracket) -> float:
        narrowest = 1e-3 if tried.get(math.exp(now.high)) == math.inf else 1e-14
        if abs(now.value) <= tolerance or now.low >= _STRONGEST or now.high - now.low < narrowest:
            return math.nan
        step = _newton_step(tried[math.exp(now.x)], float(now.detail), target, measure)
        return _next(now.x + step, now.low, now.high)

    tolerance = _TOLERANCE * max(target, 1e-2)
    start = 0.0 if target > tolerance else math.nan
    last = search(probe, -np.inf, np.inf, _STEPS, start, steer)
    integrable = tried.get(math.exp(last.high)) != math.inf
    strength = min(tried, key=lambda strength: abs(tried[strength] - target))
    nearest = Tuned(family(jnp.asarray(strength)), strength, tried[strength])
    if abs(nearest.distance - target) <= 1e-7:
        return nearest
    cause = "no weight of the family lies there"
    raise ConvergenceError(
        f"the {measure} distance {target:.8g} cannot be reached: the nearest is "
        f"{nearest.distance:.6g}, at strength {nearest.strength:.6g}, and "
        f"{cause if integrable else 'stronger weights cannot be integrated'}. "
        "Ask for a smaller distance"
    )


def tune_band(
    prior: Density,
    lower: float,
    upper: float,
    *,
    families: tuple[Family, Family] | None = None,
    measure: Measure = "hellinger",
) -> Band:
    """The checked band whose edges lie at the distances `lower` and `upper` from the `prior`.

    The `measure` is "hellinger" or "kl". The band does not hold every prior that is as near.

    Without `families`, the weights are Π θ[i]^-s and Π θ[i]^s, each side with its own s.
    """
    if families is None:
        if any(low < 0 for low, _ in prior.support):
            raise InputError("power weights need positive parameters; give `families` of your own")
        powers = partial(_powers, len(prior.support))
        families = partial(powers, -1.0), partial(powers, 1.0)
    sides = zip(families, (lower, upper), strict=True)
    return Band(prior, *(tune(prior, *side, measure=measure).weight for side in sides))


def distance_and_slope(
    prior: Density, family: Family, strength: Scalar, measure: Measure
) -> tuple[Scalar, Scalar]:
    """The kernel of tuning: the distance at one strength, and its derivative."""

    def distance(strength: Scalar) -> Scalar:
        return _MEASURES[measure](prior, prior.weighted(_member(family, strength)))

    return jax.jvp(distance, (strength,), (jnp.ones_like(strength),))


def _member(family: Family, strength: Scalar) -> Function:
    """`family(strength)` in a form that compiles once, even if each call makes a new closure."""
    weight = family(strength)
    if all(eqx.is_array(leaf) for leaf in jax.tree.leaves(weight)):
        return weight
    if isinstance(weight, Separable):
        return Separable(*(Partial(_part, family, i, strength) for i in range(len(weight.parts))))
    return Partial(_whole, family, strength)


def _whole(family: Family, strength: Scalar, theta: Float[Array, " dimension"]) -> Scalar:
    return family(strength)(theta)


def _part(family: Callable[[Scalar], Separable], index: int, strength: Scalar, x: Scalar) -> Scalar:
    return family(strength).parts[index](x)


def _powers(dimension: int, sign: float, strength: Scalar) -> Separable:
    return power_weight([1 + sign * strength] * dimension)


def _newton_step(reached: float, slope: float, target: float, measure: Measure) -> float:
    """The step is taken on a scale where the distance is nearly a power of the strength."""
    if measure == "hellinger" and reached < 1:
        reached, slope, target = -math.log1p(-reached), slope / (1 - reached), -math.log1p(-target)
    if not (0 < reached < math.inf and slope > 0):
        return math.nan
    return max(-_LARGEST_STEP, min(_LARGEST_STEP, math.log(target / reached) * reached / slope))


def _next(proposal: float, low: float, high: float) -> float:
    if low < proposal < high:
        return proposal
    if math.isinf(high):
        return low + _LARGEST_STEP
    return high - 1 if math.isinf(low) else (low + high) / 2
