"""`assess`: the index and its colour from observed failures, under each prior."""

from dataclasses import dataclass
from itertools import chain

from mspi_jax.files import inputs
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, Thresholds
from mspi_jax.index.evidence import band_rows, outside_band_notes
from mspi_jax.index.grading import gradings
from mspi_jax.index.margins import Margins
from mspi_jax.index.observed import Tally
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(IndexResult):
    """In `rows` the index for each treatment and prior, and in `modes` a row for each mode.

    `systems`, `thresholds`, `band` and `rules` are as given. `notes` say what was left out or
    needs care, and `settings` how to repeat the run.
    """

    modes: Table
    band: float | None


def assess(
    system: inputs.SystemsLike,
    priors: inputs.PriorsLike = None,
    *,
    treatments: arguments.Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    band: float | None = None,
    rules: Rules = NO_RULES,
) -> Assessment:
    """URI, UAI, the index and its colour, from the `observed` of each mode of `system`.

    `priors` and `treatments` are by default all that apply, and `thresholds` part the colours.
    Under `rules`, `index` is the index as graded, and further columns say what each rule did.

    With `band`, rows also hold the range over the priors that lie between two edges in
    likelihood-ratio order, each edge at that Hellinger distance from the mode's prior. A prior
    with a heavier tail can be nearer than the edges and still lie outside. `critical_band` is the
    smallest distance at which an edge has another colour.
    """
    require_float64()
    systems, band = inputs.as_systems(system), arguments.check_band(band)
    rules = check_rules(rules, band)
    tallies = [Tally.of(number, each) for number, each in enumerate(systems)]
    applied = AppliedPriors(
        systems, inputs.as_prior_sets(priors), named=priors is not None, whole_demands=False
    )
    labels = [arguments.label(each, systems) for each in systems]
    rows: list[list[Row]] = [[] for _ in systems]
    modes: list[list[Row]] = [[] for _ in systems]
    for grading in gradings(applied, systems, tallies, treatments, thresholds, rules):
        margins = Margins(grading)
        ranges = {} if band is None else band_rows(grading, applied, labels, band)
        for place, tally in enumerate(grading.terms.tallies):
            key = labels[tally.system] | grading.labels
            rows[tally.system].append(key | grading.row(place) | ranges.get(tally.system, {}))
            modes[tally.system] += (key | row for row in margins.rows(place))
    table = Table(tuple(chain(*rows)))
    calibrated = calibration_notes(applied.sets, systems, treatments, thresholds, rules)
    return Assessment(
        table.rows,
        modes=Table(tuple(chain(*modes))),
        notes=(*calibrated, *outside_band_notes(table), *applied.notes),
        settings={
            "method": "closed form, or quadrature to 1e-8 relative; no sampling",
            "device": describe_devices(),
            **arguments.describe_grading(thresholds, band=band, rules=rules),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        thresholds=thresholds,
        band=band,
        rules=rules,
        _applied=applied,
    )
