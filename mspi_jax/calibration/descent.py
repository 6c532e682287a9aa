"""Annealed gradient descent on the smoothed mean miss, under caps on false positives.

Several searches can run side by side. A *group* is one of them: it has its own slots of
parameters, its own mean miss, and its own caps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from mspi_jax.calibration.objective import Objective
from mspi_jax.calibration.search_space import Points
from mspi_jax.numerics.arrays import Held

_PRICE_RATE, _PRICE_RESPONSE = 0.2, 2.0
"""How fast a log price follows the log of false positives over their cap: for good, and at once."""


class Goal(NamedTuple):
    """What is minimised and what is capped, each as a weighted mean over the systems."""

    misses: Float[Held, "groups systems"]
    alarms: Float[Held, "caps systems"]
    caps: Float[Held, " caps"]
    group_of_cap: Int[Held, " caps"]
    group_of_slot: Int[Held, " slots"]


class Starts(NamedTuple):
    points: Points
    log_prices: Float[Held, "caps starts"]
    """The Lagrange multipliers: the misses that are paid for a false positive."""


class Schedule(NamedTuple):
    """The temperature and the learning rate fall geometrically from the first value to the last."""

    steps: int
    temperature: tuple[float, float]
    learning_rate: tuple[float, float]


class Best(NamedTuple):
    """Each descent's best place by the unsmoothed figures.

    The score is the mean miss where the caps hold, and else 1 plus the largest excess over one.
    """

    place: Starts
    score: Float[Held, "groups starts"]
    false_positive: Float[Held, "caps starts"]


def descend(objective: Objective, goal: Goal, starts: Starts, schedule: Schedule) -> Best:
    adam = optax.scale_by_adam(b1=0.8, b2=0.95)
    caps, groups = goal.caps[:, None], len(goal.misses)
    # A group with several caps pays for their mean, so that a price means the same in any fleet.
    shares = 1 / jnp.bincount(goal.group_of_cap, length=groups)[goal.group_of_cap, None]

    # A warm descent finds the broad valleys and a cold one the narrow, so each start has its own.
    warmth = 2 ** np.resize([0, 1, -1, 0.5, -0.5, 0.75, -0.25, 0.25], starts.points.shape[1])

    def above_cap(alarms: Array) -> Array:
        return jnp.clip(jnp.log(alarms / caps), -1, 1)

    def loss(points: Points, prices: Array, temperature: Array) -> tuple[Array, Any]:
        rates = objective.rates(points, temperature, None)
        smooth, sharp = ((goal.alarms @ alarms, goal.misses @ misses) for alarms, misses in rates)
        # The price also answers the present excess at once, which damps its swings.
        prices *= jnp.exp(_PRICE_RESPONSE * jax.lax.stop_gradient(above_cap(smooth[0])))
        return smooth[1].sum() + (shares * prices * smooth[0]).sum(), (smooth[0], *sharp)

    def step(number: Array, state: tuple[Starts, Any, Best]) -> tuple[Starts, Any, Best]:
        place, moments, best = state
        temperature, learning_rate = (
            first * (last / first) ** (number / (schedule.steps - 1))
            for first, last in schedule[1:]
        )
        gradient, (smooth_alarms, alarms, misses) = jax.grad(loss, has_aux=True)(
            place.points, jnp.exp(place.log_prices), temperature * warmth
        )
        # Where a prior does not exist the smooth figure is NaN, and the place is never the best.
        excess = jnp.where(jnp.isnan(smooth_alarms), jnp.inf, alarms - caps)
        excess = jax.ops.segment_max(excess, goal.group_of_cap, groups)
        score = jnp.where(excess <= 0, misses, 1 + excess)
        better = score < best.score
        best = Best(
            Starts(
                jnp.where(better[goal.group_of_slot, :, None], place.points, best.place.points),
                jnp.where(better[goal.group_of_cap], place.log_prices, best.place.log_prices),
            ),
            jnp.where(better, score, best.score),
            jnp.where(better[goal.group_of_cap], alarms, best.false_positive),
        )
        direction, moments = adam.update(gradient, moments)
        points = jnp.clip(place.points - learning_rate * direction, -1, 1)
        # Dual ascent: a price rises while its false positives are above the cap.
        rise = _PRICE_RATE * above_cap(smooth_alarms)
        return Starts(points, place.log_prices + rise), moments, best

    unscored = jnp.full((groups, starts.points.shape[1]), jnp.inf)
    first = (
        starts,
        adam.init(starts.points),
        Best(starts, unscored, jnp.ones_like(starts.log_prices)),
    )
    return jax.lax.fori_loop(0, schedule.steps, step, first)[2]
