"""`detect`: how soon does a degraded system leave green, and how often does a healthy one?"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cached_property

from mspi_jax import defaults, limits
from mspi_jax.engines.alarms import AlarmJob
from mspi_jax.engines.outcomes import alarm_rows, detection_row
from mspi_jax.engines.runs import Progress, Run, case_identity, run_jobs
from mspi_jax.engines.simulate import Simulation
from mspi_jax.errors import LimitError
from mspi_jax.files import inputs
from mspi_jax.files.checkpoint import Checkpoint
from mspi_jax.files.inputs import PriorsLike, SystemsLike
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.arguments import Names
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.cases import Subject, build_cases
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.problem import Cuts
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.index.window import check_periods, check_window
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Detection(IndexResult):
    """A row for each treatment, scenario, prior and period, with the chance of an alarm by then.

    `error` is a standard error. `systems`, `thresholds`, `rules`, `window` and `periods` are what
    was asked for.
    """

    window: int
    periods: int

    @cached_property
    def summary(self) -> Table:
        """Each degraded scenario's median period of detection, and the false alarms by then."""
        return Table(
            tuple(
                labels | {"scenario": name} | detection_row([curve], baseline)
                for labels, baseline, degraded in self._curves()
                for name, curve in degraded.items()
            )
        )

    @cached_property
    def overall(self) -> Table:
        """The same for each prior, with all degraded scenarios equally likely."""
        return Table(
            tuple(
                labels | detection_row(list(degraded.values()), baseline)
                for labels, baseline, degraded in self._curves()
            )
        )

    def _curves(self) -> Iterator[tuple[Row, Table | None, dict[str, Table]]]:
        columns = [name for name in ("system", "treatment", "prior") if name in self.columns]
        for key, rows in self.groups(*columns).items():
            curves = {name: own for (name,), own in rows.groups("scenario").items()}
            yield dict(zip(columns, key, strict=True)), curves.pop("baseline", None), curves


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
    rules: Rules = NO_RULES,
    histories: int = defaults.HISTORIES,
    seed: int = defaults.SEED,
    batch_size: int | None = None,
    checkpoint: FilePath | None = None,
    progress: Progress | None = None,
) -> Detection:
    """The chance that a `system` has left green at least once, by each of the next `periods`.

    A history begins with a `window` of periods at baseline, and counts only if it is green then.
    From period 1 on, the scenario holds. The system's exposure is that of a whole window.

    `priors`, `treatments`, `scenarios`, `thresholds`, `degraded`, `rules`, `histories`, `seed`,
    `batch_size`, `checkpoint` and `progress` are as for `compare`.
    """
    require_float64()
    window, rules = check_window(window), check_rules(rules)
    periods = check_periods("periods", periods)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    run = Run(histories, seed, batch_size, store, progress)
    systems, degraded = inputs.as_systems(system), arguments.check_degraded(degraded)

    applied = AppliedPriors(systems, inputs.as_prior_sets(priors), named=priors is not None)
    subjects = [Subject(each, degraded, arguments.label(each, systems)) for each in systems]
    wanted = arguments.scenario_names(systems, scenarios)
    cases = build_cases(applied, subjects, treatments, wanted, rules=rules, gapless=True)
    if sum(case.problem.scenarios * len(case.priors) for case in cases) * periods > limits.RESULTS:
        raise LimitError(
            f"the result would pass the limit of {limits.RESULTS:,} rows; choose fewer periods, "
            "scenarios, priors or systems"
        )
    jobs = [AlarmJob(case, Cuts.of(thresholds, rules), window, periods, run) for case in cases]
    identity = [case_identity(applied, cases, rules), astuple(thresholds), degraded]
    counts = run_jobs(jobs, run, ["detect", *identity, window, periods])

    rows = tuple(row for pair in zip(cases, counts, strict=True) for row in alarm_rows(*pair))
    for row in rows:
        if row["alarmed"] is None:
            applied.note(
                {key: row[key] for key in row.keys() & {"system"}},
                f"Under {row['prior']} ({row['treatment']}) a scenario has no history that starts "
                "green, so it has no time to an alarm.",
            )
    return Detection(
        rows,
        notes=(
            *calibration_notes(applied.sets, systems, treatments, thresholds, rules),
            *applied.notes,
        ),
        settings={
            **Simulation(run).describe(cases, []),
            "window": f"{window} periods, filled at baseline and green at period 0",
            **arguments.describe_grading(thresholds, degraded=degraded, rules=rules),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        thresholds=thresholds,
        rules=rules,
        window=window,
        periods=periods,
        _applied=applied,
    )
