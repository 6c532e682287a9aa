"""A log with its priors: the failures to expect of one system, of each, or of the whole fleet."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Bool, Float

from mspi_jax.errors import LimitError
from mspi_jax.growth.exposure import AtRisk
from mspi_jax.growth.log import FailureLog
from mspi_jax.growth.posterior import Estimate, Summary, summarise
from mspi_jax.growth.process import JointDensity, Spans, Statistics
from mspi_jax.results import Row

_SYSTEM_WINDOWS = 1_000_000

Windows = Float[np.ndarray, "windows 2"]
"""How far past the end of observation each window starts and stops."""


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`priors` has the base prior, or the three edges of a band, by name."""

    log: FailureLog
    statistics: Statistics
    priors: Mapping[str, JointDensity]
    level: float

    def oldest(self, windows: Windows) -> tuple[tuple[Row, ...], dict[str, Summary]]:
        """The rows of one system at the greatest age observed, and the summaries behind them."""
        ages = self.log.end + windows
        summaries = self._summaries(Spans.of(ages[:, :1], ages[:, 1:], self.log.end))
        rows = (row for i, each in enumerate(ages) for row in _rows(summaries, i, each, True))
        return tuple(rows), summaries

    def systems(self, windows: Windows) -> tuple[Row, ...]:
        """The rows of each system, from its own age. Systems of one age share the work."""
        log = self.log
        if len(log.systems) * len(windows) > _SYSTEM_WINDOWS:
            raise LimitError(
                f"systems times horizons is limited to {_SYSTEM_WINDOWS:,}; give fewer"
            )
        ends, which = np.unique(log.ends, return_inverse=True)
        ages = (ends[:, None, None] + windows).reshape(-1, 2)
        summaries = self._summaries(Spans.of(ages[:, :1], ages[:, 1:], log.end))
        bounded = self.bounded_systems(ends, windows).ravel()
        rows = [list(_rows(summaries, i, ages[i], bounded[i])) for i in range(len(ages))]
        return tuple(
            {"system": name, **row}
            for (name, end), window in product(
                zip(log.systems, which, strict=True), range(len(windows))
            )
            for row in rows[end * len(windows) + window]
        )

    def fleet(self, windows: Windows) -> tuple[Row, ...]:
        """The rows of the sum over all systems, labelled with the ages of the oldest."""
        summaries, ages = self._summaries(self._fleet_spans(windows)), self.log.end + windows
        bounded = self.bounded_fleet(windows) if len(self.priors) > 1 else [False] * len(ages)
        return tuple(
            r for i, each in enumerate(ages) for r in _rows(summaries, i, each, bounded[i])
        )

    def bounded_systems(
        self, ends: np.ndarray, windows: Windows
    ) -> Bool[np.ndarray, "ends windows"]:
        """Where the edges are bounds: b^β - a^β rises with every β just if b ≥ 1."""
        return ends[:, None] + windows[:, 1] >= self.log.end

    def bounded_fleet(self, windows: Windows) -> list[bool]:
        """The same for the fleet's sum, in which old systems can outweigh the young."""
        each = self.bounded_systems(self.log.ends.min(keepdims=True), windows)[0]
        spans = zip(*self._fleet_spans(windows), strict=True)
        return [bool(sure) or Spans(*own).trends(1) for sure, own in zip(each, spans, strict=True)]

    def fitted(self, ages: Float[np.ndarray, " ages"]) -> list[Estimate]:
        """One system's expected failures by each age, over the ages at which any was watched."""
        starts, stops = AtRisk.of(self.log).watched()
        ages = ages[:, None] / self.log.end
        begun = ages > starts
        spans = Spans.of(starts, np.where(begun, np.minimum(stops, ages), stops), 1.0, begun)
        return summarise([self.priors["base"].updated(self.statistics)], spans, self.level)[
            0
        ].expected

    def _fleet_spans(self, windows: Windows) -> Spans:
        ends, systems = np.unique(self.log.ends, return_counts=True)
        return Spans.of(ends + windows[:, :1], ends + windows[:, 1:], self.log.end, systems)

    def _summaries(self, spans: Spans) -> dict[str, Summary]:
        posteriors = [prior.updated(self.statistics) for prior in self.priors.values()]
        return dict(zip(self.priors, summarise(posteriors, spans, self.level), strict=True))


def figures(estimate: Estimate) -> Row:
    mean = estimate.mean if math.isfinite(estimate.mean) else None
    return {"mean": mean, "credible_low": estimate.low, "credible_high": estimate.high}


def _rows(
    summaries: Mapping[str, Summary], window: int, ages: Sequence[float], bounded: bool
) -> Iterator[Row]:
    for edge, summary in summaries.items():
        if bounded or edge == "base":
            low, high = summary.predicted[window]
            yield {
                "edge": edge,
                **figures(summary.expected[window]),
                "predictive_low": low,
                "predictive_high": high,
                "window_start": float(ages[0]),
                "window_end": float(ages[1]),
            }
