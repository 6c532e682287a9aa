"""`track`: the index of each period on a rolling window, from a plant's own records."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from mspi_jax import defaults
from mspi_jax.engines.exact import Exact
from mspi_jax.engines.runs import Run
from mspi_jax.engines.simulate import Simulation
from mspi_jax.errors import InputError, PriorError
from mspi_jax.files import inputs
from mspi_jax.files.records import read_records
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.grading import gradings
from mspi_jax.index.margins import Margins
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.index.system import System
from mspi_jax.index.window import check_periods, check_window
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.plant.history import History
from mspi_jax.plant.outlook import Outlook, look_ahead
from mspi_jax.plant.records import Records, system_histories
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracking(IndexResult):
    """In `rows` the index for each period, treatment and prior, with `partial` windows marked.

    `modes` has each mode's figures and margin in the last period, as `assess` gives them.
    `failures` says when each failure leaves the window. `outlook` has the probability of each
    colour in the periods ahead, and is empty unless some were asked for. `systems`, `window`,
    `thresholds` and `rules` are as used. `notes` say what was assumed or left out, and `settings`
    how to repeat the run.
    """

    modes: Table
    failures: Table
    outlook: Table
    window: int
    _histories: Sequence[History]


def track(
    system: inputs.SystemsLike,
    records: Records | TableSource,
    priors: inputs.PriorsLike = None,
    *,
    window: int | None = None,
    ahead: int | None = None,
    treatments: arguments.Names = None,
    scenarios: arguments.Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    rules: Rules = NO_RULES,
    tolerance: float = defaults.TOLERANCE,
    histories: int = defaults.HISTORIES,
    seed: int = defaults.SEED,
) -> Tracking:
    """The index of each `system` in each period of its `records`: a table, or `read_records`'s.

    Each period is graded as by `assess`, with its `priors`, `treatments`, `thresholds` and `rules`,
    on the last `window` periods: by default 12, or 36 if they are months. A mode's own exposure is
    that of a whole window, and serves where the records have none. Its own observed is not used.

    The outlook goes `ahead` so many periods, in the `scenarios` of `compare` at the level
    `degraded`, and is exact to `tolerance`. Only a system too large to enumerate under the risk cap
    or the backstop is simulated, with so many `histories` from `seed`.
    """
    require_float64()
    systems, rules = inputs.as_systems(system), check_rules(rules)
    ahead = None if ahead is None else check_periods("ahead", ahead)
    wanted = arguments.scenario_names(systems, scenarios)
    degraded = arguments.check_degraded(degraded)
    engine = Exact(arguments.check_tolerance(tolerance), Simulation(Run(histories, seed)))
    if scenarios is not None and ahead is None:
        raise InputError(
            "scenarios serve the outlook; say how many periods to look ahead (--ahead)"
        )
    records = records if isinstance(records, Records) else read_records(records)
    window = records.scale.usual_window if window is None else check_window(window)
    pasts, assumptions = system_histories(
        records, systems, window, picked=isinstance(system, System)
    )

    named = priors is not None
    applied = AppliedPriors(systems, inputs.as_prior_sets(priors), named=named, whole_demands=False)
    labels = [arguments.label(each, systems) for each in systems]
    tallies = [tally for past in pasts for tally in past.tallies]
    rows: dict[object, list[Row]] = {tally: [] for tally in tallies}
    modes: list[list[Row]] = [[] for _ in systems]
    for grading in gradings(applied, systems, tallies, treatments, thresholds, rules):
        latest = []
        for place, tally in enumerate(grading.terms.tallies):
            past = pasts[tally.system]
            key = {**labels[tally.system], "period": past.label(tally.place), **grading.labels}
            rows[tally].append(key | grading.row(place) | {"partial": past.is_partial(tally.place)})
            if tally.place == past.now:
                latest.append((tally, key))
        margins = Margins(grading.only([tally for tally, _ in latest]))
        for place, (tally, key) in enumerate(latest):
            modes[tally.system] += (key | row for row in margins.rows(place))
    if not all(modes):
        raise PriorError(f"no prior gives an index for the last period. {applied.notes[-1]}")

    outlook = Outlook([], [], {})
    if ahead is not None:
        outlook = look_ahead(
            pasts,
            ahead,
            engine,
            applied.sets,
            named=named,
            treatments=treatments,
            scenarios=wanted,
            thresholds=thresholds,
            degraded=degraded,
            rules=rules,
        )
    calibrated = calibration_notes(applied.sets, systems, treatments, thresholds, rules)
    return Tracking(
        tuple(chain(*rows.values())),
        modes=Table(tuple(chain(*modes))),
        failures=Table(tuple(labels[p.number] | row for p in pasts for row in p.failures())),
        outlook=Table(tuple(outlook.rows)),
        notes=tuple(dict.fromkeys([*calibrated, *assumptions, *applied.notes, *outlook.notes])),
        settings={
            "method": "closed form, or quadrature to 1e-8 relative; no sampling",
            "device": describe_devices(),
            "window": f"{window} {records.scale.noun}{'s' * (window > 1)}",
            "exposure": "as recorded" if records.complete else "the system table's, spread evenly",
            **outlook.settings,
            **arguments.describe_grading(thresholds, degraded=ahead and degraded, rules=rules),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        window=window,
        thresholds=thresholds,
        rules=rules,
        _histories=pasts,
        _applied=applied,
    )
