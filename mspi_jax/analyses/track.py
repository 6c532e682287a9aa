"""`track`: the index of each period on a rolling window, from a plant's own records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mspi_jax import defaults
from mspi_jax.errors import InputError
from mspi_jax.files import inputs
from mspi_jax.files.records import as_plan, both_from, read_records
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.index.system import System
from mspi_jax.index.warning import check_probability
from mspi_jax.index.window import check_periods, check_window
from mspi_jax.model.runs import Run
from mspi_jax.model.solver import Solver
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.plant.grades import Grader
from mspi_jax.plant.histories import describe_records, graded_systems, system_histories
from mspi_jax.plant.history import History, MissingHours
from mspi_jax.plant.outlook import Outlook, look_ahead
from mspi_jax.plant.records import Records
from mspi_jax.plant.review import Review
from mspi_jax.plant.warning import WarningTerms, warning_rows
from mspi_jax.precision import require_float64
from mspi_jax.results import Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracking(IndexResult):
    """In `rows` the index for each period, treatment and prior, with `partial` windows marked.

    `status` has one row for each system, the worst first, and `changes` says when a colour changed
    and why. `modes` has each mode's figures and margin in the last period, as `assess` gives them.
    `failures` says when each failure leaves the window. `alternatives` has the present colours that
    the regulator's rules, or another reading of missing hours, would change.

    `margins` has the failures and hours left in each period ahead, and `outlook` the probability
    of each colour there. Both are empty unless some periods ahead were asked for. `systems`,
    `window`, `thresholds` and `rules` are as used. `notes` say what was assumed or left out, and
    `settings` how to repeat the run.
    """

    status: Table
    changes: Table
    modes: Table
    failures: Table
    alternatives: Table
    margins: Table
    outlook: Table
    window: int
    contamination: float | None = None
    _histories: Sequence[History]
    _grader: Grader
    _tolerance: float
    _warning: WarningTerms

    @cached_property
    def uncertainty(self) -> Table:
        """The posterior of the true index in each period, as `assess` gives it."""
        return self._true_index(self._tolerance)

    @cached_property
    def warning(self) -> Table:
        """For each period, the probability that the system has become degraded, and how.

        It is advice beside the index, and changes no colour.
        """
        rows = (warning_rows(each, self._grader, self._warning) for each in self._histories)
        return Table(tuple(row for own in rows for row in own))

    def _true_index(self, tolerance: float, last: int = 0, *, first_only: bool = False) -> Table:
        """In the `last` few periods or in all, perhaps under the first treatment and prior only."""
        windows = {tally: each for each in self._histories for tally in each.tallies[-last:]}
        found = self._grader.true_index(list(windows), tolerance, first_only=first_only)
        return Table(
            tuple(
                history.labels | {"period": history.label(tally.place)} | row
                for tally, history in windows.items()
                for row in found[tally]
            )
        )


def track(
    system: inputs.SystemsLike,
    records: Records | TableSource | Sequence[TableSource] | None = None,
    priors: inputs.PriorsLike = None,
    *,
    window: int | None = None,
    missing_hours: MissingHours = None,
    subset: bool = False,
    ahead: int | None = None,
    plan: Records | TableSource | None = None,
    treatments: arguments.Names = None,
    scenarios: arguments.Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    weights: Mapping[str, float] | None = None,
    onset: float = defaults.ONSET,
    rules: Rules = NO_RULES,
    contamination: float | None = None,
    tolerance: float = defaults.TOLERANCE,
    histories: int = defaults.HISTORIES,
    seed: int = defaults.SEED,
) -> Tracking:
    """The index of each `system` in each period of its `records`.

    The records are tables, or what `read_records` made of them. If they are left out, `system` is
    a workbook that holds them too. Records of other systems are an error, unless one `System` is
    given, or `subset` says that the systems are only some of the plant's.

    Each period is graded as by `assess`, with its `priors`, `treatments`, `thresholds` and `rules`,
    on the last `window` periods: by default 12, or 36 if they are months. It is graded with the
    revision of the PRA that was in force on its first day. A mode's own exposure is that of a whole
    window, and serves where the records have none. Its own observed is not used. Where a list has
    no row for a train's hours, `missing_hours` takes them as "zero" or at their "baseline".

    `ahead` is the number of periods that the margins and the outlook cover. By default they go as
    far as the `plan`, which lists the failures and hours that are foreseen. The outlook is for the
    `scenarios` of `compare` at the level `degraded`, and is exact to `tolerance`. Only where the
    backstop allows no bound is it simulated, with that many `histories` from `seed`.

    `contamination` adds each period's range, as in `assess`. The result's `warning` supposes that
    a healthy system becomes degraded with the probability `onset` in each period, in one of the
    scenarios at the level `degraded`, whose `weights` are 1 unless named.
    """
    require_float64()
    subset = subset or isinstance(system, System)
    if records is None:
        system, records = both_from(system)
    systems, rules = inputs.as_systems(system), check_rules(rules)
    ahead = None if ahead is None else check_periods("ahead", ahead)
    wanted = arguments.scenario_names(systems, scenarios)
    degraded = arguments.check_degraded(degraded)
    solver = Solver(arguments.check_tolerance(tolerance), Run(histories, seed))
    around, onset = PriorRange.of(None, contamination), check_probability("onset", onset)
    warning = WarningTerms(degraded, arguments.scenario_weights(systems, weights), onset)
    if scenarios is not None and ahead is None and plan is None:
        raise InputError(
            "scenarios serve the outlook; say how many periods to look ahead (--ahead)"
        )
    records = records if isinstance(records, Records) else read_records(records)
    plan = None if plan is None else as_plan(plan, records.scale)
    window = records.scale.usual_window if window is None else check_window(window)
    pasts, assumptions = system_histories(
        records, systems, window, plan=plan, missing_hours=missing_hours, subset=subset
    )
    planned = max(past.planned_ahead for past in pasts)
    ahead = ahead or planned or None
    if ahead and ahead < planned:
        assumptions.append(
            f"The plan reaches further than --ahead; give --ahead {planned} for all."
        )

    named, revised = priors is not None, graded_systems(pasts)
    applied = AppliedPriors(revised, inputs.as_prior_sets(priors), named=named, whole_demands=False)
    grader = Grader(applied, revised, treatments, thresholds, rules)
    review = Review(pasts, grader, ahead or 0, around)
    outlook = Outlook([], [], {})
    if ahead is not None:
        outlook = look_ahead(
            pasts,
            ahead,
            solver,
            applied.sets,
            named=named,
            treatments=treatments,
            scenarios=wanted,
            thresholds=thresholds,
            degraded=degraded,
            rules=rules,
        )
    calibrated = calibration_notes(applied.sets, systems, treatments, thresholds, rules)
    notes = [*calibrated, *assumptions, *review.notes(), *applied.notes]
    notes += [*review.notes_on_priors, *outlook.notes]
    return Tracking(
        review.index().rows,
        status=review.status(),
        changes=review.changes(),
        modes=review.modes(),
        failures=Table(tuple(row for past in pasts for row in past.failures())),
        alternatives=review.alternatives(),
        margins=review.margins(),
        outlook=Table(tuple(outlook.rows)),
        notes=tuple(dict.fromkeys(notes)),
        settings={
            "method": "closed form, or quadrature to 1e-8 relative; no sampling",
            "device": describe_devices(),
            "window": f"{window} {records.scale.noun}{'s' * (window > 1)}",
            **describe_records(pasts),
            **outlook.settings,
            **arguments.describe_grading(
                thresholds, degraded=ahead and degraded, weights=weights, rules=rules
            ),
            **(around.describe() if around else {}),
            "warning": f"an onset of {onset:g} in each period, at a true index of {degraded:.3g}",
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        window=window,
        thresholds=thresholds,
        rules=rules,
        contamination=contamination,
        _around=around,
        _histories=pasts,
        _grader=grader,
        _tolerance=solver.tolerance,
        _warning=warning,
        _applied=applied,
    )
