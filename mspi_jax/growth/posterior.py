"""Means and intervals under a posterior, refined until their error check passes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mspi_jax.errors import ConvergenceError
from mspi_jax.growth import kernels
from mspi_jax.growth.priors import Belief
from mspi_jax.numerics.arrays import bucket, pad

TOLERANCE = 1e-6
"""Relative for a mean, and in probability for the ends of an interval."""

_SIZES = (81, 513, 8193)
_MANY_FAILURES = 30
"""With fewer, the coarsest grid is not tried."""


class Estimate(NamedTuple):
    """A posterior mean, which may be infinite, and an equal-tailed interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Summary:
    count: Estimate
    shape: Estimate
    expected: list[Estimate]
    """For each window, the expected failures of one system."""
    predicted: list[tuple[int, int]]
    """For each window, an interval for the failures themselves."""
    error: float


def summarise(
    beliefs: Sequence[Belief], windows: Sequence[tuple[float, float]], level: float
) -> list[Summary]:
    """The summary of one posterior, or of a band's lower edge, base and upper edge.

    Each window is (a - 1, b - 1): how far its ends lie past the end of observation.
    """
    spans = [(math.log1p(b), math.log1p((b - a) / (1 + a))) for a, b in windows]
    # The mean of b^β is finite only while the posterior of β falls faster than b^β grows.
    decays = [1 - log_stop / beliefs[0].shape_rate for log_stop, _ in spans]
    stretch = -math.log(min([1.0, *(decay for decay in decays if decay > 0)]))
    infinite = [2 + i for i, decay in enumerate(decays) if decay <= 0]
    tails = (1 - level) / 2, (1 + level) / 2
    # M is the expectation over (0, 1].
    padded = pad(np.array([(0, math.inf), *spans]), bucket(1 + len(spans), 32, 32), fill=math.nan)
    scalars = np.array([belief[:-1] for belief in beliefs] * (kernels.EDGES // len(beliefs)))
    sparse = min(belief.count_power for belief in beliefs) < _MANY_FAILURES
    for refinement in range(int(sparse), len(_SIZES)):
        request = np.array([*tails, stretch, 1 + refinement])
        found = kernels.figures(scalars, beliefs[0].ends, request, padded, _SIZES[refinement])
        logs, errors = np.array(found)[: 2 + len(spans)].transpose(1, 3, 0, 2)
        logs[:, :2, 3:] = errors[:, :2, 3:] = 0
        if infinite:
            logs[:, infinite, 0], errors[:, infinite, 0] = math.inf, 0
        if (logs[..., 1:] > kernels.LARGEST_LOG).any():
            raise ConvergenceError(
                "the forecast is too large to represent, as the log says too little about the "
                "shape for so long a horizon; shorten the horizon, or give a prior"
            )
        if (error := float(errors.max())) <= TOLERANCE:
            return [_summary(figures, error) for figures in logs[: len(beliefs)].tolist()]
    raise ConvergenceError(
        f"the forecast did not converge: its error is about {error:.1g}, where "
        f"{TOLERANCE:g} is allowed. Shorten the horizon, or narrow the band"
    )


def _summary(logs: list[list[float]], error: float) -> Summary:
    values = [[math.exp(x) if x <= kernels.LARGEST_LOG else math.inf for x in row] for row in logs]
    shape, count, *expected = (Estimate(*row[:3]) for row in values)
    predicted = [(round(low) - 1, round(high) - 1) for *_, low, high in values[2:]]
    return Summary(count, shape, expected, predicted, error)
