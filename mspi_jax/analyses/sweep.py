"""`sweep`: colour probabilities over a grid of inputs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

from mspi_jax import defaults
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.files import inputs
from mspi_jax.files.inputs import PriorsLike, SystemsLike
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.index.system import System
from mspi_jax.model import grid
from mspi_jax.model.cases import Request, plan_cases
from mspi_jax.model.rows import Scores, colour_rows
from mspi_jax.model.runs import Run
from mspi_jax.model.solver import Solved, Solver
from mspi_jax.model.tables import tabulate
from mspi_jax.precision import require_float64
from mspi_jax.results import Result, Table

_PRIORS_AT_ONCE = 16
"""This many values of the priors' parameters are solved together, which bounds the memory."""

_Setting = tuple[tuple[str, float], ...]
"""Some inputs of a point, with their values."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Result):
    """The rows of a comparison at each point, with a leading column for each `varied` input.

    `together`, `systems`, `thresholds` and `rules` are what was asked for.
    """

    varied: tuple[str, ...]
    together: bool
    systems: tuple[System, ...]
    thresholds: Thresholds
    rules: Rules
    _scores: Scores

    @property
    def summary(self) -> Table:
        """Each system's false positive rate and mean miss at each point, beside the limit."""
        return self._scores.summary_and_frontier[0]

    @property
    def verdict(self) -> Table:
        """The same rates as means over the systems, with the fleet's limit and worst systems."""
        return self._scores.verdict_and_frontier[0]

    @cached_property
    def _means(self) -> Table:
        """The chance of green in each scenario, as a mean over the systems that have it."""
        columns = (*self.varied, "treatment", "scenario", "prior")
        return Table(
            tuple(
                dict(zip(columns, key, strict=True)) | {"green": fmean(row["green"] for row in own)}
                for key, own in self.groups(*columns).items()
            )
        )


def sweep(
    system: SystemsLike,
    vary: Mapping[str, Iterable[float]],
    priors: PriorsLike = None,
    *,
    together: bool = False,
    treatments: Names = None,
    scenarios: Names = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    weights: Mapping[str, float] | None = None,
    rules: Rules = NO_RULES,
    tolerance: float = defaults.TOLERANCE,
    histories: int = defaults.HISTORIES,
    seed: int = defaults.SEED,
) -> Sweep:
    """Exact colour probabilities of each `system` at every combination of the values in `vary`.

    A key of `vary` is `degraded` (the true index), `MODE.COLUMN` (one mode's exposure, birnbaum,
    mission or baseline), `COLUMN_factor` (a multiplier for all modes), `prior.PARAMETER` (for each
    prior whose family has it), or a constant of the rules, such as `risk_cap`. With `together` the
    inputs move in step.

    `priors`, `treatments`, `scenarios`, `thresholds`, `degraded`, `weights`, `rules` and
    `tolerance` are as for `compare`. So are `histories` and `seed`, where no bound can be had.
    """
    require_float64()
    systems, rules = inputs.as_systems(system), check_rules(rules)
    degraded, shares = (
        arguments.check_degraded(degraded),
        arguments.scenario_weights(systems, weights),
    )
    solver = Solver(arguments.check_tolerance(tolerance), Run(histories, seed))
    wanted, points = (
        arguments.scenario_names(systems, scenarios),
        grid.points_of(vary, together, systems),
    )
    sets = inputs.as_prior_sets(priors)
    moving = grid.movable(sets, vary)
    sets = moving if priors is None else sets
    labels = [arguments.label(each, systems) if len(systems) > 1 else {} for each in systems]

    found: dict[tuple[_Setting, _Setting], list[Solved]] = {}
    notes: list[str] = []
    for settings, prior_settings in _batches(points):
        requests = [
            Request(
                grid.system_at(each, point),
                label | point,
                point.get("degraded", degraded),
                grid.rules_at(rules, point),
            )
            for point in map(dict, settings)
            for each, label in zip(systems, labels, strict=True)
        ]
        # Each value of a prior's parameter is one more column of the same tables.
        columns = [(own, each) for own in prior_settings for each in sets]
        variants = [_variant(each, own) for own, each in columns]
        moved = [request.system for request in requests]
        applied = AppliedPriors(moved, variants, named=priors is not None)
        cases, left_out = plan_cases(applied.mode_table, requests, treatments, wanted, thresholds)
        cases, set_aside = tabulate(cases, applied)
        solved = solver.solve(cases, thresholds)
        notes += calibration_notes(variants, moved, treatments, thresholds, requests[0].rules)
        notes += (*applied.notes, *left_out, *set_aside, *solver.notes(solved))
        names = {v.name: (own, each.name) for v, (own, each) in zip(variants, columns, strict=True)}
        for each in solved:
            key = settings[each.case.system // len(systems)]
            for own in prior_settings:
                found.setdefault((key, own), []).append(_columns(each, names, own))

    solved = [
        _labelled(each, labels[each.case.system % len(systems)] | point)
        for point in points
        for each in found.get(_split(point), ())
    ]
    return Sweep(
        tuple(row for each in solved for row in colour_rows(each, true_index=True)),
        notes=tuple(dict.fromkeys(notes)),
        settings={
            **solver.describe(solved),
            **arguments.describe_grading(
                thresholds,
                degraded=None if "degraded" in vary else degraded,
                weights=weights,
                rules=rules,
            ),
            **arguments.describe_priors(sets),
        },
        varied=tuple(vary),
        together=together,
        systems=systems,
        thresholds=thresholds,
        rules=rules,
        _scores=Scores(solved, shares),
    )


def _split(point: grid.Point) -> tuple[_Setting, _Setting]:
    """A point's inputs to the systems and the rules, and its parameters of the priors."""
    of_priors = tuple(item for item in point.items() if grid.parameter_of(item[0]))
    return tuple(item for item in point.items() if item not in of_priors), of_priors


def _batches(points: Sequence[grid.Point]) -> Iterator[tuple[list[_Setting], list[_Setting]]]:
    """Settings of the systems and of the priors, such that each pair of them is a point."""
    partners: dict[_Setting, dict[_Setting, None]] = {}
    for setting, of_priors in map(_split, points):
        partners.setdefault(setting, {})[of_priors] = None
    batches: dict[tuple[_Setting, ...], list[_Setting]] = {}
    for setting, own in partners.items():
        batches.setdefault(tuple(own), []).append(setting)
    for of_all, settings in batches.items():
        for first in range(0, len(of_all), _PRIORS_AT_ONCE):
            yield settings, list(of_all[first : first + _PRIORS_AT_ONCE])


def _variant(priors: PriorSet, setting: _Setting) -> PriorSet:
    """The priors at a setting, under a name that tells them from those at the other settings."""
    values = ", ".join(f"{grid.parameter_of(name)} {value!r}" for name, value in setting)
    moved = grid.priors_at(priors, dict(setting))
    return replace(moved, name=f"{priors.name} ({values})") if setting else priors


def _columns(
    solved: Solved, names: Mapping[str, tuple[_Setting, str]], setting: _Setting
) -> Solved:
    """The part of a solution that has the priors at one setting, under their own names."""
    case, (probabilities, error, _) = solved
    own = [at for at, name in enumerate(case.priors) if names[name][0] == setting]
    case = replace(case, priors=[names[case.priors[at]][1] for at in own])
    return Solved(
        case,
        solved.solution._replace(probabilities=probabilities[:, :, own], error=error[..., own]),
    )


def _labelled(solved: Solved, labels: Mapping[str, object]) -> Solved:
    case = solved.case
    return solved._replace(case=replace(case, request=case.request._replace(labels=dict(labels))))
