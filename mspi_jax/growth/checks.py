"""Classical tests: is there a trend, and does a power law describe it?

Given the counts, x = log(end / t) is exponential with rate β, for every failure other than one
that ended its system's observation.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaincc
from jaxtyping import Array, Float

from mspi_jax.growth.log import FailureLog

NULL_DRAWS, NULL_SEED = 20_000, 0
_ASYMPTOTIC = 100


class Check(NamedTuple):
    statistic: float
    p_value: float


def log_ratios(log: FailureLog) -> Float[np.ndarray, " failures"]:
    last = np.diff(log.owners, append=-1) != 0
    stopping = last & np.array(log.ended_by_failure)[log.owners]
    return np.log(log.ends[log.owners] / log.times)[~stopping]


def trend(ratios: Float[np.ndarray, " failures"]) -> Check | None:
    """The two-sided test of β = 1, under which 2 Σ x is chi-squared with 2 degrees a failure."""
    if not len(ratios):
        return None
    total = float(ratios.sum())
    return Check(2 * total, float(_two_sided(float(len(ratios)), total)))


def goodness_of_fit(ratios: Float[np.ndarray, " failures"]) -> Check | None:
    """Crow's Cramér-von Mises test, against a null distribution simulated with a fixed seed."""
    if len(ratios) < 3 or not ratios.any():
        return None
    statistic = float(_cramer_von_mises(ratios))
    null = _null_distribution(min(len(ratios), _ASYMPTOTIC))
    above = len(null) - int(np.searchsorted(null, statistic))
    return Check(statistic, (above + 1) / (len(null) + 1))


@jax.jit
def _two_sided(failures: float, total: float) -> Float[Array, ""]:
    return 2 * jnp.minimum(gammainc(failures, total), gammaincc(failures, total))


def _cramer_von_mises(ratios: Float[np.ndarray, "*logs failures"]) -> Float[np.ndarray, "*logs"]:
    size = ratios.shape[-1]
    unbiased_shape = (size - 1) / ratios.sum(-1, keepdims=True)
    uniform = np.sort(np.exp(-unbiased_shape * ratios))
    return 1 / (12 * size) + ((uniform - (np.arange(size) + 0.5) / size) ** 2).sum(-1)


@cache
def _null_distribution(failures: int) -> Float[np.ndarray, " draws"]:
    ratios = np.random.default_rng(NULL_SEED).exponential(size=(NULL_DRAWS, failures))
    return np.sort(_cramer_von_mises(ratios))
