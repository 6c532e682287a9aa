"""The extremes of the posterior mean when a share of the prior may be any distribution at all.

The class is (1 - share)·prior + share·q. The q that moves the mean furthest is a point mass, and
only the prior's own posterior mean and evidence are needed to find it.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from mspi_jax.families.base import Prior
from mspi_jax.families.link import Link
from mspi_jax.index.contributions import ModePriors, Values
from mspi_jax.index.mode_table import Rows
from mspi_jax.numerics.arrays import Scalar, map_rows
from mspi_jax.numerics.devices import chunk_size
from mspi_jax.numerics.roots import increasing_root

UNBOUNDED = 1e100
"""Stands for the highest mean of a rate with no exposure, which has no bound."""

_SMALLEST_MOVE = 40.0
"""A move of the mean by less than e to minus this power, relative to it, is lost in rounding."""


@dataclass(frozen=True)
class ContaminatedPriors(ModePriors):
    """Its means are the highest in the class if `upper`, and else the lowest."""

    shares: Values
    upper: bool
    known: dict[bytes, tuple[Values, Values]]
    """The priors' own means and evidence. A search over shares needs the same ones many times."""

    def means(self, rows: Rows, failures: Values) -> Values:
        failures = failures.astype(float)
        if (key := rows.tobytes() + failures.tobytes()) not in self.known:
            self.known[key] = (
                super().means(rows, failures),
                self.evaluate(_evidence, rows, failures),
            )
        table, (means, evidence) = self.mode_table, self.known[key]
        if not len(rows):
            return means
        link, sign = (
            Link(None, table.formula.demand[rows]),
            np.full(len(rows), 2.0 * self.upper - 1),
        )
        given = link, means, evidence, self.shares[rows], sign, failures, table.exposure[rows]
        return map_rows(_extreme_mean, *given, chunk=chunk_size(len(rows), 128))


def _evidence(prior: Prior, failures: Scalar, exposure: Scalar) -> Scalar:
    return prior.moments(failures, exposure).log_evidence


def _extreme_mean(
    link: Link,
    mean: Scalar,
    log_evidence: Scalar,
    share: Scalar,
    sign: Scalar,
    failures: Scalar,
    exposure: Scalar,
) -> Scalar:
    log_odds = jnp.log(share) - jnp.log1p(-share) - log_evidence
    room = jnp.where(sign > 0, link.select(1 - mean, UNBOUNDED), mean)
    given = link, mean, sign, log_odds, failures, exposure
    log_move = increasing_root(_gap, given, jnp.log(mean) - _SMALLEST_MOVE, jnp.log(room))
    extreme = (mean + sign * jnp.exp(log_move)).clip(0)
    extreme = jnp.where((sign > 0) & (exposure == 0) & link.select(False, True), UNBOUNDED, extreme)
    return jnp.where(share > 0, extreme, mean)


def _gap(log_move: Scalar, given: Any) -> Scalar:
    """Zero where the mean can just be moved so far, and increasing.

    A point mass at t takes the mean from θ̄ to r when (r - θ̄)·m = odds·(t - r)·L(t), with L the
    likelihood and m its mean under the prior. The best t for a given r solves a quadratic.
    """
    link: Link
    link, mean, sign, log_odds, failures, exposure = given
    reached = mean + sign * jnp.exp(log_move)
    a, b = exposure + link.select(1.0, 0.0), failures + 1 + exposure * reached
    root = b + jnp.sqrt((b**2 - 4 * a * failures * reached).clip(0))
    place = jnp.where(sign > 0, root / (2 * a.clip(1e-100)), 2 * failures * reached / root)
    place = place.clip(1e-300, link.select(1 - 2.0**-53, 1e130))
    log_likelihood = link.log_kernel(
        link.forward(place), failures, link.survived(failures, exposure)
    )
    return log_move - log_odds - log_likelihood - jnp.log((sign * (place - reached)).clip(1e-300))
