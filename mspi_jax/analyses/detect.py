"""`detect`: how soon does a degraded system leave green, and how often does a healthy one?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from mspi_jax import defaults, limits
from mspi_jax.errors import InputError, LimitError
from mspi_jax.files import inputs
from mspi_jax.files.checkpoint import Checkpoint
from mspi_jax.files.inputs import PriorsLike, SystemsLike
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.arguments import SYSTEM_COLUMNS, Names, prefix
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.index.warning import Suspects, check_probability
from mspi_jax.index.window import check_periods, check_window
from mspi_jax.model.cases import Case, Request, plan_cases
from mspi_jax.model.detection import (
    WARNING,
    alarm_job,
    alarm_rows,
    detection_row,
    matching_level,
    mean_curve,
)
from mspi_jax.model.runs import Progress, Run, case_identity, run_jobs
from mspi_jax.model.tables import tabulate
from mspi_jax.model.verdict import fleet_figures, fleets
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Detection(IndexResult):
    """A row for each treatment, scenario, prior and period, with the chance of an alarm by then.

    `error` is a standard error. `levels` has the level of the warning for each system and
    treatment, if a warning was asked for. `systems`, `thresholds`, `rules`, `window` and `periods`
    are what was asked for.
    """

    window: int
    periods: int
    levels: Table = field(default_factory=lambda: Table(()))
    _weights: Mapping[str, float]

    @cached_property
    def summary(self) -> Table:
        """Each degraded scenario's median period of detection, and the false alarms by then."""
        return Table(
            tuple(
                labels | {"scenario": name} | detection_row(mean_curve({name: curve}, {}), healthy)
                for labels, healthy, degraded in self._curves()
                for name, curve in degraded.items()
            )
        )

    @cached_property
    def overall(self) -> Table:
        """The same for each prior, over all degraded scenarios by their weights."""
        return Table(
            tuple(
                labels | detection_row(mean_curve(degraded, self._weights), healthy)
                for labels, healthy, degraded in self._curves()
            )
        )

    @cached_property
    def verdict(self) -> Table:
        """For each treatment and prior, the means over all systems, and the worst systems.

        `false_positive` is the chance of a false alarm by the last period, and `mean_miss` the
        chance that a degraded system has raised none by then.
        """
        rows = []
        for labels, own in fleets(self._rates):
            curves = ([row[side] for row in own if row[side]] for side in ("detected", "healthy"))
            means = (np.mean(each, axis=0).tolist() if each else None for each in curves)
            figures = {k: v for k, v in fleet_figures(own).items() if not k.startswith("limit")}
            rows.append(labels | figures | detection_row(*means))
        return Table(tuple(rows))

    @cached_property
    def _rates(self) -> Table:
        """Each system's two curves under each prior, and the two rates at their ends."""
        rows, last = (
            [],
            self.where(period=self.periods).groups(*SYSTEM_COLUMNS, "treatment", "prior"),
        )
        for (labels, healthy, degraded), ends in zip(self._curves(), last.values(), strict=True):
            detected = mean_curve(degraded, self._weights)
            rates = {
                "false_positive": healthy and healthy[-1],
                "mean_miss": detected and 1 - detected[-1],
                "error": max(row["error"] or 0 for row in ends),
            }
            rows.append(labels | rates | {"healthy": healthy, "detected": detected})
        return Table(tuple(rows))

    def _curves(self) -> Iterator[tuple[Row, list[float] | None, dict[str, Table]]]:
        columns = [name for name in (*SYSTEM_COLUMNS, "treatment", "prior") if name in self.columns]
        for key, rows in self.groups(*columns).items():
            curves = {name: own for (name,), own in rows.groups("scenario").items()}
            baseline = {"baseline": curves.pop("baseline")} if "baseline" in curves else {}
            yield dict(zip(columns, key, strict=True)), mean_curve(baseline, {}), curves


def detect(
    system: SystemsLike = None,
    priors: PriorsLike = None,
    *,
    periods: int = defaults.PERIODS,
    window: int = defaults.WINDOW,
    treatments: Names = None,
    scenarios: Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    weights: Mapping[str, float] | None = None,
    rules: Rules = NO_RULES,
    warning: float | Literal["match"] | None = None,
    onset: float = defaults.ONSET,
    histories: int = defaults.HISTORIES,
    seed: int = defaults.SEED,
    batch_size: int | None = None,
    checkpoint: FilePath | None = None,
    progress: Progress | None = None,
) -> Detection:
    """The chance that a `system` has left green at least once, by each of the next `periods`.

    A history begins with a `window` of periods at baseline, and counts only if it is green then.
    From period 1 on, the scenario holds. The system's exposure is that of a whole window.

    `warning` adds rows for Shiryaev's rule, which raises its alarm when the probability that the
    system has become degraded passes this level. With "match", the level is the one that gives as
    many false alarms by the last period as the first prior. `onset` is the rule's chance in each
    period that a healthy system becomes degraded, and `weights` weigh the scenarios for it.

    `priors`, `treatments`, `scenarios`, `thresholds`, `degraded`, `rules`, `histories`, `seed`,
    `batch_size`, `checkpoint` and `progress` are as for `compare`.
    """
    require_float64()
    window, rules = check_window(window), check_rules(rules)
    periods, onset = check_periods("periods", periods), check_probability("onset", onset)
    if warning not in (None, "match"):
        warning = check_probability("the warning's level", warning)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    run = Run(histories, seed, batch_size, store, progress)
    systems, degraded = inputs.as_systems(system), arguments.check_degraded(degraded)
    shares, sets = arguments.scenario_weights(systems, weights), inputs.as_prior_sets(priors)
    if warning and any(each.name == WARNING for each in sets):
        raise InputError(f"a prior is named {WARNING!r}, as the warning's rows are; rename it")

    applied = AppliedPriors(systems, sets, named=priors is not None)
    requests = [Request(each, arguments.label(each, systems), degraded, rules) for each in systems]

    def plan(wanted: set[str] | None) -> tuple[list[Case], list[str]]:
        table, options = applied.mode_table, {"gapless": True, "keep_green": store is not None}
        cases, left_out = plan_cases(table, requests, treatments, wanted, thresholds, **options)
        _check_size(cases, len(sets) + bool(warning), periods)
        cases, set_aside = tabulate(cases, applied)
        return cases, left_out + set_aside

    cases, notes = plan(arguments.scenario_names(systems, scenarios))
    matching = plan({"baseline"})[0] if warning == "match" else []
    healthy = {(case.system, case.treatment): case for case in matching}
    jobs, levels = [], list[Row]()
    for case in cases:
        suspects, own = _suspects(case, thresholds, shares, onset) if warning else None, []
        if suspects and (baseline := healthy.get((case.system, case.treatment))):
            own = [matching_level(baseline, suspects, thresholds, window, periods, run)]
        elif isinstance(warning, float):
            own = [warning]
        matched = case.priors[0] if healthy else None
        levels += (case.labels | {"level": level, "matched": matched} for level in own)
        jobs.append(alarm_job(case, thresholds, window, periods, run, suspects, own))
    identity = ["detect", case_identity(applied, cases, rules), astuple(thresholds), degraded]
    identity += [window, periods, *([levels, onset, shares] if warning else [])]

    rows: list[Row] = []
    for case, counts in zip(cases, run_jobs(jobs, run, identity), strict=True):
        rows += alarm_rows(case.without_green(), counts[case.kept])
        notes += (
            f"{prefix(case.request.labels)}Under {prior} ({case.treatment}) a scenario has no "
            "history that starts green, so it has no time to an alarm."
            for prior, started in zip([*case.priors, WARNING], counts[:, 1].T, strict=False)
            if not started.all()
        )
    calibrated = calibration_notes(applied.sets, systems, treatments, thresholds, rules)
    return Detection(
        tuple(rows),
        notes=tuple(dict.fromkeys([*calibrated, *_level_notes(levels), *applied.notes, *notes])),
        settings={
            **run.describe(),
            "window": f"{window} periods, filled at baseline and green at period 0",
            **arguments.describe_grading(
                thresholds, degraded=degraded, weights=weights, rules=rules
            ),
            **({"warning": f"level {warning}, with an onset of {onset:g}"} if warning else {}),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        thresholds=thresholds,
        rules=rules,
        window=window,
        periods=periods,
        levels=Table(tuple(levels)),
        _weights=shares,
        _applied=applied,
    )


def _check_size(cases: Sequence[Case], columns: int, periods: int) -> None:
    if sum(case.counts.scenarios for case in cases) * columns * periods > limits.RESULTS:
        raise LimitError(
            f"the result would pass the limit of {limits.RESULTS:,} rows; choose fewer periods, "
            "scenarios, priors or systems"
        )


def _suspects(
    case: Case, thresholds: Thresholds, weights: Mapping[str, float], onset: float
) -> Suspects:
    system = case.mode_table, case.system, case.treatment, case.request.degraded
    if (suspects := Suspects.of(*system, thresholds, weights, onset)) is None:
        raise InputError(
            f"{prefix(case.request.labels)}the warning needs a degraded scenario that can happen "
            "and has a weight above 0"
        )
    return suspects


def _level_notes(levels: Sequence[Row]) -> list[str]:
    return [
        f"{prefix({name: row[name] for name in SYSTEM_COLUMNS if name in row})}The warning's level "
        f"is {row['level']:.9g} ({row['treatment']}), where it has as many false alarms by the "
        f"last period as {row['matched']}."
        for row in levels
        if row["matched"]
    ]
