"""`assess`: the index and its colour from observed failures, under each prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mspi_jax import defaults
from mspi_jax.files import inputs
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, Thresholds
from mspi_jax.index.evidence import outside_band_notes
from mspi_jax.index.observed import Tally
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.plant.grades import Grader, other_colours
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(IndexResult):
    """In `rows` the index for each treatment and prior, and in `modes` a row for each mode.

    `systems`, `thresholds`, `band`, `contamination` and `rules` are as given. `notes` say what was
    left out or needs care, and `settings` how to repeat the run.
    """

    modes: Table
    band: float | None
    contamination: float | None = None
    _grader: Grader
    _tallies: Sequence[Tally]
    _tolerance: float

    @cached_property
    def uncertainty(self) -> Table:
        """The posterior of the true index: its mean, its percentiles and the chance of each colour.

        The zero floor and the rules belong to the reported index, and have no part in it.
        """
        return self._true_index(self._tolerance)

    def _true_index(self, tolerance: float, *, first_only: bool = False) -> Table:
        found = self._grader.true_index(self._tallies, tolerance, first_only=first_only)
        return Table(
            tuple(self._grader.labels[t.system] | row for t in self._tallies for row in found[t])
        )

    @cached_property
    def _alternatives(self) -> Table:
        """The rows whose colour would change if every one of the regulator's rules were on."""
        ruled = self._grader.under_all_rules(self._tallies)
        pairs = zip(self.systems, self._tallies, strict=True)
        by_name = {(each.unit, each.name): ruled.get(tally, {}) for each, tally in pairs}
        found: list[Row] = []
        for row in self:
            own = by_name[row.get("unit", ""), row.get("system", "")]
            found += other_colours(row, own, "--regulator")
        return Table(tuple(found))


def assess(
    system: inputs.SystemsLike,
    priors: inputs.PriorsLike = None,
    *,
    treatments: arguments.Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    band: float | None = None,
    contamination: float | None = None,
    rules: Rules = NO_RULES,
    tolerance: float = defaults.TOLERANCE,
) -> Assessment:
    """URI, UAI, the index and its colour, from the `observed` of each mode of `system`.

    `priors` and `treatments` are by default all that apply, and `thresholds` part the colours.
    Under `rules`, `index` is the index as graded, and further columns say what each rule did.

    With `band`, rows also hold the range over the priors that lie between two edges in
    likelihood-ratio order, each edge at that Hellinger distance from the mode's prior. A prior
    with a heavier tail can be nearer than the edges and still lie outside. `critical_band` is the
    smallest distance at which an edge has another colour.

    With `contamination`, they hold the range when that share of each mode's prior may be any
    distribution. `critical_contamination` is the smallest share that can change the colour.

    `tolerance` is the largest error of the result's `uncertainty`.
    """
    require_float64()
    systems, around = inputs.as_systems(system), PriorRange.of(band, contamination)
    rules = check_rules(rules)
    tallies = [Tally.of(number, each) for number, each in enumerate(systems)]
    applied = AppliedPriors(
        systems, inputs.as_prior_sets(priors), named=priors is not None, whole_demands=False
    )
    grader = Grader(applied, systems, treatments, thresholds, rules)
    grades = grader.grade(tallies, tallies, around, tallies)
    rows, modes = list[Row](), list[Row]()
    for labels, tally in zip(grader.labels, tallies, strict=True):
        for series, row in grades.rows[tally].items():
            rows.append(labels | row | grades.ranges[tally].get(series, {}))
            modes += (labels | mode for mode in grades.modes[tally][series])
    table = Table(tuple(rows))
    calibrated = calibration_notes(applied.sets, systems, treatments, thresholds, rules)
    outside = [] if band is None else outside_band_notes(table)
    return Assessment(
        table.rows,
        modes=Table(tuple(modes)),
        notes=tuple(dict.fromkeys([*calibrated, *outside, *applied.notes, *grades.notes])),
        settings={
            "method": "closed form, or quadrature to 1e-8 relative; no sampling",
            "device": describe_devices(),
            **arguments.describe_grading(thresholds, rules=rules),
            **(around.describe() if around else {}),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        thresholds=thresholds,
        band=band,
        contamination=contamination,
        _around=around,
        rules=rules,
        _grader=grader,
        _tallies=tallies,
        _tolerance=arguments.check_tolerance(tolerance),
        _applied=applied,
    )
