"""`sweep`: colour probabilities over a grid of inputs."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mspi_jax import defaults
from mspi_jax.engines.exact import Exact
from mspi_jax.engines.outcomes import colour_rows
from mspi_jax.errors import InputError, LimitError, check_number
from mspi_jax.files import inputs
from mspi_jax.files.inputs import PriorsLike, SystemsLike
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names
from mspi_jax.index.calibrated import calibration_notes
from mspi_jax.index.cases import Subject, build_cases
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.problem import Cuts
from mspi_jax.index.rules import NO_RULES, Rules, check_rules
from mspi_jax.index.system import System
from mspi_jax.limits import SWEEP_POINTS
from mspi_jax.precision import require_float64
from mspi_jax.results import Result

_COLUMNS = ("exposure", "birnbaum", "mission", "baseline")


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
    rules: Rules = NO_RULES,
    tolerance: float = defaults.TOLERANCE,
) -> Sweep:
    """Exact colour probabilities of one `system` at every combination of the values in `vary`.

    A key of `vary` is `degraded` (the true index), `MODE.COLUMN` (one mode's exposure, birnbaum,
    mission or baseline) or `COLUMN_factor` (a multiplier for all modes). With `together` the
    inputs move in step. `priors`, `treatments`, `scenarios`, `thresholds`, `degraded`, `rules` and
    `tolerance` are as for `compare`, and so is a large system's simulation under the rules.
    """
    require_float64()
    base, rules = inputs.as_one_system(system, "a sweep"), check_rules(rules)
    degraded, tolerance = arguments.check_degraded(degraded), arguments.check_tolerance(tolerance)
    subjects = [_subject(base, degraded, point) for point in _points(vary, together)]
    systems = [subject.system for subject in subjects]
    applied = AppliedPriors(systems, inputs.as_prior_sets(priors), named=priors is not None)
    wanted = arguments.scenario_names([base], scenarios)
    cases = build_cases(applied, subjects, treatments, wanted, rules=rules)
    engine = Exact(tolerance)
    solutions = [only for [only] in engine.solve(cases, Cuts.of(thresholds, rules))]
    return Sweep(
        tuple(row for each in zip(cases, solutions, strict=True) for row in colour_rows(*each)),
        notes=(
            *calibration_notes(applied.sets, systems, treatments, thresholds, rules),
            *applied.notes,
            *engine.notes(cases, solutions),
        ),
        settings={
            **engine.describe(cases, solutions),
            **arguments.describe_grading(
                thresholds, degraded=None if "degraded" in vary else degraded, rules=rules
            ),
            **arguments.describe_priors(applied.sets),
        },
        varied=tuple(vary),
        together=together,
        systems=(base,),
        thresholds=thresholds,
        rules=rules,
    )


def _points(vary: Mapping[str, Iterable[float]], together: bool) -> list[dict[str, float]]:
    axes = [[check_number(name, value) for value in np.ravel(list(vary[name]))] for name in vary]
    sizes = [len(axis) for axis in axes]
    if not axes or 0 in sizes:
        raise InputError("a sweep needs an input to vary, and at least one value of it")
    if together and len(set(sizes)) > 1:
        raise InputError(f"inputs that move together need as many values each, not {sizes}")
    if (sizes[0] if together else math.prod(sizes)) > SWEEP_POINTS:
        raise LimitError(f"a sweep is limited to {SWEEP_POINTS:,} points; give fewer values")
    points = zip(*axes, strict=True) if together else itertools.product(*axes)
    return [dict(zip(vary, point, strict=True)) for point in points]


def _subject(system: System, degraded: float, point: dict[str, float]) -> Subject:
    changes: dict[str, dict] = {mode.name: {} for mode in system.modes}
    for key, value in point.items():
        name, _, column = key.rpartition(".")
        if name and column in _COLUMNS:
            changes[system.mode(name).name][column] = value
        elif key.endswith("_factor") and (column := key.removesuffix("_factor")) in _COLUMNS:
            for mode in system.modes:
                if mode.kind != "unavailability":
                    changes[mode.name].setdefault(column, getattr(mode, column) * value)
        elif key != "degraded":
            raise InputError(
                f"{key!r} cannot be varied; give degraded, MODE.COLUMN or COLUMN_factor, "
                f"where COLUMN is one of {', '.join(_COLUMNS)}"
            )
    modes = []
    for mode in system.modes:
        own = changes[mode.name]
        if own.get("baseline", mode.baseline) != mode.baseline:
            own |= {"alpha": None, "beta": None}
        modes.append(replace(mode, observed=None, origin=None, **own) if own else mode)
    return Subject(replace(system, modes=modes), point.get("degraded", degraded), point)
