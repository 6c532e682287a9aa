"""`compare`: under each prior, how often does a system show each colour?"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import chain, compress
from typing import Literal

from mspi_jax import defaults
from mspi_jax.engines.exact import MOVED_TOLERANCE, Exact, by_case
from mspi_jax.engines.fragility import SHIFT, Moved, fragility_rows, shift_factors
from mspi_jax.engines.interface import ENGINES
from mspi_jax.engines.outcomes import colour_rows, limit_of, limit_rows, outside_bands, summary_rows
from mspi_jax.engines.runs import Progress, Run, case_identity
from mspi_jax.engines.simulate import Simulation
from mspi_jax.errors import InputError, check_number
from mspi_jax.files import inputs
from mspi_jax.files.checkpoint import Checkpoint
from mspi_jax.files.inputs import PriorsLike, SystemsLike
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.arguments import Names
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.cases import Case, Subject, build_cases
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.problem import Cuts, Solution
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(IndexResult):
    """A row for each treatment, scenario and prior, with the probability of each colour.

    `error` is a guaranteed bound for the exact method, and a standard error for simulation.
    `systems`, `thresholds`, `rules`, `method` and `band` are what was asked for.
    """

    method: str
    band: float | None
    _cases: Sequence[Case]
    _solutions: Sequence[Solution]
    _moved: dict[float, list[Moved]]
    _weights: Mapping[str, float]

    @property
    def summary(self) -> Table:
        """Each prior's false positive rate and mean miss, beside the Neyman-Pearson limit."""
        return self._summary_and_frontier[0]

    @property
    def frontier(self) -> Table:
        """The Neyman-Pearson limit at every cap on false positives, for each treatment."""
        return self._summary_and_frontier[1]

    @cached_property
    def _summary_and_frontier(self) -> tuple[Table, Table]:
        """Both need each case's limit, which is slow to find and too large to keep."""

        def rows(case: Case, solution: Solution) -> tuple[list[Row], list[Row]]:
            shares = case.study.weights(self._weights)
            limit = limit_of(case, shares)
            labels = {**case.labels, "treatment": case.study.treatment}
            return (
                list(summary_rows(case, solution, shares, limit, band=self.band is not None)),
                [labels | row for row in limit_rows(limit)] if limit else [],
            )

        summaries, frontiers = zip(*by_case(rows, self._cases, self._solutions), strict=True)
        return Table(tuple(chain(*summaries))), Table(tuple(chain(*frontiers)))

    def fragility(self, shift: float = SHIFT) -> Table:
        """How far each row moves when all thresholds move down and up by the fraction `shift`.

        `swing` is the largest change in any colour's probability, and `history` the likeliest
        one that changes colour. The moved figures come from the exact method.
        """
        shift = check_number("shift", shift, positive=True, below=0.5)
        pairs = zip(self._cases, self._moved_by(shift), strict=True)
        cuts = Cuts.of(self.thresholds, self.rules, shift_factors(shift))
        return Table(tuple(row for pair in pairs for row in fragility_rows(*pair, cuts)))

    @cached_property
    def _fragile(self) -> list[Row]:
        """The rows of `fragility()` whose swing is certainly large, the largest first."""
        cuts, rows = Cuts.of(self.thresholds, self.rules, shift_factors(SHIFT)), list[Row]()
        for case, moved in zip(self._cases, self._moved_by(SHIFT), strict=True):
            if (fragile := moved.is_fragile()[:, : len(case.priors)]).any():
                rows += compress(fragility_rows(case, moved, cuts), fragile.ravel())
        return sorted(rows, key=lambda row: -row["swing"])

    def _moved_by(self, shift: float) -> list[Moved]:
        if shift not in self._moved:
            cuts = Cuts.of(self.thresholds, self.rules, shift_factors(shift)[1:])
            solved = zip(
                self._solutions, Exact(MOVED_TOLERANCE).solve(self._cases, cuts), strict=True
            )
            self._moved[shift] = [Moved(stated, *moved) for stated, moved in solved]
        return self._moved[shift]


def compare(
    system: SystemsLike = None,
    priors: PriorsLike = None,
    *,
    treatments: Names = None,
    scenarios: Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    weights: Mapping[str, float] | None = None,
    band: float | None = None,
    rules: Rules = NO_RULES,
    method: Literal["exact", "simulate"] = "exact",
    tolerance: float = defaults.TOLERANCE,
    histories: int = defaults.HISTORIES,
    seed: int = defaults.SEED,
    batch_size: int | None = None,
    checkpoint: FilePath | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """The probability of each colour, for each `system` under each of the `priors`.

    `treatments` and `scenarios` default to all that apply. `thresholds` and the regulator's `rules`
    give the colour. `degraded` is the true index in the degraded scenarios, and `weights` their
    weights in the mean miss (1 unless named). `band` adds the range over the priors between two
    edges, in likelihood-ratio order, that lie at this Hellinger distance from each prior.

    The exact `method` refines its errors to `tolerance`. Simulation draws `histories` for each
    scenario from `seed`, `batch_size` at a time on a device; it saves its counts to the file
    `checkpoint`, and calls `progress` with the histories done and in all. The exact method
    simulates a system that is too large to enumerate under the risk cap or the backstop.
    """
    require_float64()
    if method not in ENGINES:
        raise InputError(f"method is {method!r}; give {' or '.join(ENGINES)}")
    if checkpoint is not None and method == "exact":
        raise InputError("a checkpoint serves simulation only; set the method to simulate")
    systems, band = inputs.as_systems(system), arguments.check_band(band)
    degraded, tolerance = arguments.check_degraded(degraded), arguments.check_tolerance(tolerance)
    rules, shares = check_rules(rules, band), arguments.scenario_weights(systems, weights)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    run = Run(histories, seed, batch_size, store, progress)

    applied = AppliedPriors(systems, inputs.as_prior_sets(priors), named=priors is not None)
    subjects = [Subject(each, degraded, arguments.label(each, systems)) for each in systems]
    wanted = arguments.scenario_names(systems, scenarios)
    cases = build_cases(applied, subjects, treatments, wanted, band, rules)
    identity = [case_identity(applied, cases, rules), astuple(thresholds), degraded, band]
    engine = ENGINES[method](tolerance, Simulation(run, identity))
    # The exact method gets the moved thresholds almost for nothing, from the same distribution.
    factors = shift_factors(SHIFT) if method == "exact" else (1.0,)
    solved = engine.solve(cases, Cuts.of(thresholds, rules, factors))
    solutions = [stated for stated, *_ in solved]

    pairs = zip(cases, solutions, strict=True)
    return Comparison(
        tuple(row for pair in pairs for row in colour_rows(*pair, band=band is not None)),
        notes=(
            *calibration_notes(applied.sets, systems, treatments, thresholds, rules),
            *engine.notes(cases, solutions),
            *outside_bands(cases, solutions),
            *applied.notes,
        ),
        settings={
            **engine.describe(cases, solutions),
            "largest error": f"{max(solution.error.max() for solution in solutions):.1e}",
            **arguments.describe_grading(
                thresholds, degraded=degraded, band=band, weights=weights, rules=rules
            ),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        thresholds=thresholds,
        rules=rules,
        method=method,
        band=band,
        _cases=cases,
        _solutions=solutions,
        _moved={SHIFT: [Moved(*each) for each in solved]} if len(factors) > 1 else {},
        _weights=shares,
        _applied=applied,
    )
