"""The Neyman-Pearson limit: the least mean miss of any rule, for a cap on false positives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from mspi_jax.engines.contrast import Contrast, listed_contrast, sampled_contrast
from mspi_jax.index.counts import CountLaws
from mspi_jax.numerics.arrays import bucket

_FLOOR, _FLEET_FLOOR, _SMALL_FLEET = 1e-10, 1e-8, 50
"""Rarer histories are not listed. A fleet of more than 50 systems has the higher floor."""
_FEW_MODES = 4
"""With no more modes than this, the list can afford a lower floor."""
_MOST_LISTED, _MOST_IN_FLEET = 1_000_000, 2_000_000
"""A system with more histories than its share of these is sampled."""
_SAMPLE, _SMALLEST_SAMPLE = 200_000, 2_000
"""The systems of a fleet share one sample's size, since their errors average out."""


class Limit(NamedTuple):
    """The corners of the frontier. A randomised test reaches the points between them."""

    false_positive: Float[np.ndarray, " corners"]
    mean_miss: Float[np.ndarray, " corners"]
    estimated: bool

    def at(self, cap: ArrayLike) -> Float[np.ndarray, "..."]:
        # Every history can happen at baseline, so a rule with no false positives never alarms.
        least = np.interp(np.asarray(cap), self.false_positive, self.mean_miss)
        return np.where(np.asarray(cap) > 0, least, 1.0)


def neyman_pearson(
    systems: Sequence[Sequence[CountLaws]], weights: Sequence[Float[np.ndarray, " _scenarios"]]
) -> Limit:
    """Raise the alarm on histories in falling order of their likelihood ratio.

    For a fleet the histories of all its systems are ordered together, so one system may spend
    more of the cap than another. Histories that are too rare at baseline to be listed count as
    alarms at no cost, so the bound stays a bound.
    """
    floor = _FLOOR if len(systems) <= _SMALL_FLEET else _FLEET_FLOOR
    most = max(min(_MOST_LISTED, _MOST_IN_FLEET // len(systems)), min(_MOST_LISTED, 10_000))

    def contrast(laws: Sequence[CountLaws], shares: np.ndarray, seed: int) -> Contrast:
        found = None
        if len(laws) <= _FEW_MODES and len(systems) <= _SMALL_FLEET:
            found = listed_contrast(laws, shares, (floor / 100, np.inf), most)
        found = found or listed_contrast(laws, shares, (floor, np.inf), most)
        size = max(_SAMPLE // len(systems), _SMALLEST_SAMPLE)
        found = found or sampled_contrast(laws, shares, size, seed, positions=False)
        return found._replace(positions=np.zeros((0, 0), int))

    parts = list(map(contrast, systems, weights, range(len(systems))))
    baseline = np.concatenate([part.baseline for part in parts]) / len(parts)
    degraded = np.concatenate([part.degraded for part in parts]) / len(parts)
    # Each corner alarms on one more history, which adds to the alarms and takes from the misses.
    order = _rising(degraded / baseline)[::-1]
    alarms = np.r_[0, baseline[order].cumsum()]
    misses = np.r_[degraded[order][::-1].cumsum()[::-1], 0]
    return Limit(alarms, misses.clip(0, 1), any(part.sampled for part in parts))


def _rising(ratios: Float[np.ndarray, " histories"]) -> Int[np.ndarray, " histories"]:
    """`argsort`, but several times as fast, and blind to differences below a part in 1e9.

    Floats above 0 sort as their bits do, so each one's place can ride in its last bits.
    """
    mask = bucket(len(ratios)) - 1
    return np.sort(ratios.view(np.int64) & ~mask | np.arange(len(ratios))) & mask
