"""Shiryaev's warning: the posterior probability that a system has become degraded.

A healthy system becomes degraded in any period with the probability `onset`, in one of the
scenarios, and stays so. The rule uses each mode's own counts, with no prior on θ and no window.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mspi_jax.errors import check_number
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.mode_table import ModeTable
from mspi_jax.index.scenarios import is_green_in_truth, obstacle, scenarios_of
from mspi_jax.numerics.arrays import namespace

_LARGEST_ODDS = 1e150
"""Odds and ratios are kept below this in a simulation, so that their product is finite."""


class Suspects(NamedTuple):
    """The scenarios that the warning weighs: each mode degraded alone, and all of them together.

    A scenario that is left out has the baseline's θ and a share of 0. The shares sum to 1.
    """

    alone: Float[np.ndarray, " modes"]
    together: Float[np.ndarray, " modes"]
    shares: Float[np.ndarray, " modes+1"]
    onset: float

    @staticmethod
    def of(
        mode_table: ModeTable,
        system: int,
        treatment: str,
        degraded: float,
        thresholds: Thresholds,
        weights: Mapping[str, float],
        onset: float,
    ) -> "Suspects | None":
        """The scenarios of `compare` that can happen, or None if none of them has a weight."""
        rows = mode_table.rows(system)
        alone, together = mode_table.formula.baseline[rows], mode_table.formula.baseline[rows]
        shares = np.zeros(len(rows) + 1)
        _, *scenarios = scenarios_of(mode_table, system, treatment, degraded).items()
        for place, (name, scenario) in enumerate(scenarios if rows else ()):
            if obstacle(mode_table, scenario) or is_green_in_truth(scenario, degraded, thresholds):
                continue
            shares[place] = weights.get(name.casefold(), 1.0)
            for row, theta in scenario.thetas.items():
                (together if name == "all" else alone)[row - rows.start] = theta
        return Suspects(alone, together, shares / shares.sum(), onset) if shares.any() else None


def check_probability(name: str, value: float) -> float:
    return check_number(name, value, positive=True, below=1)


def log_ratios(
    demand: Bool[np.ndarray, "*#cells"],
    baseline: Float[np.ndarray, "*#cells"],
    degraded: Float[np.ndarray, "*#cells"],
    failures: Float[np.ndarray, "*#cells"],
    exposure: Float[np.ndarray, "*#cells"],
) -> Float[np.ndarray, "*cells"]:
    """The log of each count's likelihood at the `degraded` θ over its likelihood at baseline."""
    kept, usual = (np.log((1 - each * demand).clip(1e-300)) for each in (degraded, baseline))
    survived = np.where(demand, (exposure - failures) * (kept - usual), 0)
    return failures * np.log(degraded / baseline) + np.where(
        demand, survived, exposure * (baseline - degraded)
    )


def ratios_from(logs: Float[np.ndarray, "*cells"]) -> Float[np.ndarray, "*cells"]:
    return np.exp(logs.clip(-np.log(_LARGEST_ODDS), np.log(_LARGEST_ODDS)))


def next_odds(odds: Any, own_onset: Any, onset: Any, ratio: Any) -> Any:
    """A scenario's odds after a period. `own_onset` is the onset times the scenario's share."""
    return namespace(odds).minimum((odds + own_onset) * (1 / (1 - onset)) * ratio, _LARGEST_ODDS)


def log_odds_by_period(
    logs: Float[np.ndarray, "periods scenarios"],
    shares: Float[np.ndarray, "#periods scenarios"],
    onset: float,
) -> Float[np.ndarray, "periods scenarios"]:
    """`next_odds` from odds of 0 on. It works in logs, since a record can hold many failures."""
    odds, found = np.full(logs.shape[1], -np.inf), []
    with np.errstate(divide="ignore"):
        onsets = np.broadcast_to(np.log(onset * shares), logs.shape)
    for ratio, own_onset in zip(logs, onsets, strict=True):
        odds = np.logaddexp(odds, own_onset) - np.log1p(-onset) + ratio
        found.append(odds)
    return np.array(found)
