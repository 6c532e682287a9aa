"""`compare`: under each prior, how often does a system show each colour?"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import chain, compress
from typing import Literal

from mspi_jax import defaults
from mspi_jax.errors import InputError, check_number
from mspi_jax.files import inputs
from mspi_jax.files.checkpoint import Checkpoint
from mspi_jax.files.inputs import PriorsLike, SystemsLike
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors, IndexResult
from mspi_jax.index.arguments import Names
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.model.cases import Request, plan_cases
from mspi_jax.model.fragility import SHIFT, Moved, fragility_rows, shift_factors
from mspi_jax.model.rows import Scores, colour_rows, outside_bands
from mspi_jax.model.runs import Progress, Run, case_identity
from mspi_jax.model.solver import MOVED_TOLERANCE, Solved, Solver
from mspi_jax.model.tables import tabulate
from mspi_jax.precision import require_float64
from mspi_jax.results import Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(IndexResult):
    """A row for each treatment, scenario and prior, with the probability of each colour.

    `error` is a guaranteed bound for the exact method, and a standard error for simulation.
    `true_index` is the scenario's index with the true θ in place of each posterior mean. `systems`,
    `thresholds`, `rules`, `method`, `band` and `contamination` are what was asked for.
    """

    method: str
    band: float | None
    contamination: float | None = None
    _solved: Sequence[Solved]
    _scores: Scores
    _run: Run

    @property
    def summary(self) -> Table:
        """Each prior's false positive rate and mean miss, beside the Neyman-Pearson limit."""
        return self._scores.summary_and_frontier[0]

    @property
    def frontier(self) -> Table:
        """The Neyman-Pearson limit at every cap on false positives, for each treatment."""
        return self._scores.summary_and_frontier[1]

    @property
    def verdict(self) -> Table:
        """The same rates as means over the systems, with the fleet's limit and worst systems."""
        return self._scores.verdict_and_frontier[0]

    def fragility(self, shift: float = SHIFT) -> Table:
        """How far each row moves when all thresholds move down and up by the fraction `shift`.

        `swing` is the largest change in any colour's probability, and `history` the likeliest
        one that changes colour. The moved figures come from the exact method.
        """
        shift = check_number("shift", shift, positive=True, below=0.5)
        tables = (fragility_rows(each, self.thresholds, shift) for each in self._moved(shift))
        return Table(tuple(chain(*tables)))

    @cached_property
    def _fragile(self) -> list[Row]:
        """The rows of `fragility()` whose swing is certainly large, the largest first."""
        rows: list[Row] = []
        for moved in self._moved(SHIFT):
            if (fragile := moved.is_fragile()[:, : len(moved.stated.case.priors)]).any():
                rows += compress(fragility_rows(moved, self.thresholds, SHIFT), fragile.ravel())
        return sorted(rows, key=lambda row: -row["swing"])

    def _moved(self, shift: float) -> list[Moved]:
        again = self._solved
        if shift != SHIFT or self.method != "exact":
            cases, solver = [each.case for each in again], Solver(MOVED_TOLERANCE, self._run)
            again = solver.solve(cases, self.thresholds, shift_factors(shift)[1:])
        return list(map(Moved, self._solved, (each.solution for each in again)))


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
    contamination: float | None = None,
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
    `contamination` adds the range when that share of each mode's prior may be any distribution.

    The exact `method` refines its errors to `tolerance`. Simulation draws `histories` for each
    scenario from `seed`, `batch_size` at a time on a device; it saves its counts to the file
    `checkpoint`, and calls `progress` with the histories done and in all. The exact method
    simulates only a system for which the backstop allows no bound, and then it says so.
    """
    require_float64()
    if method not in ("exact", "simulate"):
        raise InputError(f"method is {method!r}; give exact or simulate")
    if checkpoint is not None and method == "exact":
        raise InputError("a checkpoint serves simulation only; set the method to simulate")
    systems, around = inputs.as_systems(system), PriorRange.of(band, contamination)
    degraded, tolerance = arguments.check_degraded(degraded), arguments.check_tolerance(tolerance)
    rules, shares = check_rules(rules), arguments.scenario_weights(systems, weights)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    run = Run(histories, seed, batch_size, store, progress)

    applied = AppliedPriors(systems, inputs.as_prior_sets(priors), named=priors is not None)
    requests = [Request(each, arguments.label(each, systems), degraded, rules) for each in systems]
    wanted = arguments.scenario_names(systems, scenarios)
    cases, left_out = plan_cases(
        applied.mode_table, requests, treatments, wanted, thresholds, keep_green=store is not None
    )
    cases, set_aside = tabulate(cases, applied, around)
    extent = around and (around.size if around.kind == "band" else around)
    identity = [case_identity(applied, cases, rules), astuple(thresholds), degraded, extent]
    solver = Solver(tolerance, run, method == "simulate", identity)
    # The exact method gets the moved thresholds almost for nothing, from the same distribution.
    solved = solver.solve(cases, thresholds, shift_factors(SHIFT) if method == "exact" else (1.0,))

    notes = (
        *calibration_notes(applied.sets, systems, treatments, thresholds, rules),
        *solver.notes(solved),
        *([] if band is None else outside_bands(solved)),
        *applied.notes,
        *left_out,
        *set_aside,
    )
    return Comparison(
        tuple(chain(*(colour_rows(each, ranged=bool(around), true_index=True) for each in solved))),
        notes=tuple(dict.fromkeys(notes)),
        settings={
            **solver.describe(solved),
            **arguments.describe_grading(
                thresholds, degraded=degraded, weights=weights, rules=rules
            ),
            **(around.describe() if around else {}),
            **arguments.describe_priors(applied.sets),
        },
        systems=systems,
        thresholds=thresholds,
        rules=rules,
        method=method,
        band=band,
        contamination=contamination,
        _around=around,
        _solved=solved,
        _scores=Scores(solved, shares, ranged=bool(around)),
        _run=Run(histories, seed, batch_size),
        _applied=applied,
    )
