"""Simulated times to an alarm: the job of each case, the level of the warning, and the rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from mspi_jax.engines.simulation.alarms import AlarmJob, Arrivals
from mspi_jax.errors import InputError
from mspi_jax.index.arguments import prefix
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.grading import Grading
from mspi_jax.index.warning import Suspects
from mspi_jax.model.cases import Case
from mspi_jax.model.runs import Run, run_jobs
from mspi_jax.numerics.special import logistic
from mspi_jax.results import Row, Table

WARNING = "warning"
"""Stands in the `prior` column of the warning's rows."""

_WIDEST_LOG_ODDS, _LEVELS, _PASSES = 14.0, 14, 3
"""Each pass of the search for a level tries 14 levels, between two of the pass before."""

AlarmCounts = Int[np.ndarray, "scenarios 2+periods columns"]


def alarm_job(
    case: Case,
    thresholds: Thresholds,
    window: int,
    periods: int,
    run: Run,
    suspects: Suspects | None = None,
    levels: Sequence[float] = (),
) -> AlarmJob:
    table, rows = case.mode_table, case.mode_table.rows(case.system)
    arrivals = Arrivals(
        table.formula.demand[rows],
        table.formula.baseline[rows],
        table.exposure[rows],
        [
            {row - rows.start: theta for row, theta in s.thetas.items()}
            for s in case.scenarios.values()
        ],
        window,
        periods,
    )
    grading = Grading.of(thresholds, case.request.rules)
    return AlarmJob(case.index, case.counts, grading, arrivals, run.draws(case), suspects, levels)


def matching_level(
    baseline: Case, suspects: Suspects, thresholds: Thresholds, window: int, periods: int, run: Run
) -> float:
    """The warning's level with as many false alarms by the last period as the first prior.

    `baseline` is a case with that scenario alone. Its histories here come from a stream of their
    own, so that those of the result can test the level.
    """
    own = replace(
        baseline,
        scenarios={"\0match": baseline.scenarios["baseline"]},
        index=baseline.index.rows(np.s_[:, :1]),
    )
    run = replace(run, checkpoint=None, progress=None)
    low, high = -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS
    for _ in range(_PASSES):
        log_odds = np.linspace(low, high, _LEVELS)
        levels = logistic(log_odds)
        job = alarm_job(own, thresholds, window, periods, run, suspects, levels)
        [[(_, started, *_, green)]] = run_jobs([job], run, levels.tolist())
        wanted, *alarms = 1 - green / started.clip(1)
        if not started[0] or not 0 < wanted < 1:
            outcome = "no false alarm" if started[0] and not wanted else "nothing but false alarms"
            raise InputError(
                f"{prefix(baseline.request.labels)}prior {baseline.priors[0]} gave {outcome} in "
                f"{run.histories:,} histories, so no level matches it; give more histories, "
                "another prior, or a level between 0 and 1"
            )
        # False alarms fall as the level rises.
        above = int(np.clip(np.sum(np.array(alarms) > wanted), 1, _LEVELS - 1))
        low, high = log_odds[above - 1 : above + 1]
    # Rounded, so that giving the level again gives the same rows.
    return float(f"{logistic(high):.{4 if high < 4 else 9}g}")


def alarm_rows(case: Case, counts: AlarmCounts) -> Iterator[Row]:
    """Only the histories that start green are followed."""
    names = [*case.priors, WARNING][: counts.shape[-1]]
    started = counts[:, 1:2].clip(1)
    alarmed = (started - counts[:, 2:]) / started
    errors = np.maximum(np.sqrt(alarmed * (1 - alarmed) / started), 1 / started)
    curves = np.where(counts[:, 1:2] > 0, np.stack([alarmed, errors]), None)  # type: ignore[call-overload]
    for scenario, own in zip(case.scenarios, curves.transpose(1, 3, 2, 0).tolist(), strict=True):
        for prior, curve in zip(names, own, strict=True):
            labels = {**case.labels, "scenario": scenario, "prior": prior}
            for period, (chance, error) in enumerate(curve, 1):
                yield {**labels, "period": period, "alarmed": chance, "error": error}


def mean_curve(curves: Mapping[str, Table], weights: Mapping[str, float]) -> list[float] | None:
    """The chance of an alarm by each period, averaged over scenarios by their weights."""
    chances = [[row["alarmed"] for row in curve] for curve in curves.values()]
    shares = [weights.get(name.casefold(), 1.0) for name in curves]
    known = any(shares) and all(None not in each for each in chances)
    return np.average(chances, axis=0, weights=shares).tolist() if known else None


def detection_row(detected: list[float] | None, false_alarms: list[float] | None) -> Row:
    """The first period by which half of the degraded systems have raised an alarm."""
    median = next((q for q, chance in enumerate(detected or (), 1) if chance >= 0.5), None)
    return {
        "median_period": median,
        "false_alarm": false_alarms[median - 1] if median and false_alarms else None,
        "detected_by_end": detected and detected[-1],
        "false_alarm_by_end": false_alarms and false_alarms[-1],
    }
