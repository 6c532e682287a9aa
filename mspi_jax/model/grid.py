"""The points of a sweep, and what each of them does to the systems, the rules and the priors."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, check_number
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.families.recipes import Recipe
from mspi_jax.families.registry import FAMILIES
from mspi_jax.index.rules import Rules
from mspi_jax.index.system import System
from mspi_jax.results import listed

MODE_INPUTS = ("exposure", "birnbaum", "mission", "baseline")
RULE_INPUTS = ("risk_cap", "digits", "backstop_slope", "backstop_offset")

Point = dict[str, float]


def points_of(
    vary: Mapping[str, Iterable[float]], together: bool, systems: Sequence[System]
) -> list[Point]:
    """Every combination of the values. With `together`, the inputs move in step instead."""
    for name in vary:
        _check_input(name, systems)
    axes = [[_value(name, value) for value in np.ravel(list(vary[name]))] for name in vary]
    sizes = [len(axis) for axis in axes]
    if not axes or 0 in sizes:
        raise InputError("a sweep needs an input to vary, and at least one value of it")
    if together and len(set(sizes)) > 1:
        raise InputError(f"inputs that move together need as many values each, not {sizes}")
    if (sizes[0] if together else math.prod(sizes)) * len(systems) > limits.SWEEP_POINTS:
        raise LimitError(
            f"a sweep is limited to {limits.SWEEP_POINTS:,} points, counted for each system; give "
            "fewer values"
        )
    points = zip(*axes, strict=True) if together else itertools.product(*axes)
    return [dict(zip(vary, point, strict=True)) for point in points]


def parameter_of(name: str) -> str | None:
    """The prior's parameter that an input names, if it names one. A mode may be called prior."""
    owner, _, parameter = name.rpartition(".")
    return parameter if owner == "prior" and parameter not in MODE_INPUTS else None


def _value(name: str, value: Any) -> float:
    # The centre of a prior on the log scale is the one input that can be negative.
    if parameter_of(name) == "mu" and isinstance(value, int | float | np.number) and value < 0:
        return -check_number(name, -value)
    return check_number(name, value)


def _check_input(name: str, systems: Sequence[System]) -> None:
    mode, _, column = name.rpartition(".")
    if mode and column in MODE_INPUTS:
        if all(m.name.casefold() != mode.casefold() for each in systems for m in each.modes):
            systems[0].mode(mode)  # Raises the error that lists the modes.
    elif not parameter_of(name) and name not in (
        "degraded",
        *RULE_INPUTS,
        *(f"{column}_factor" for column in MODE_INPUTS),
    ):
        raise InputError(
            f"{name!r} cannot be varied; give degraded, prior.PARAMETER, {', '.join(RULE_INPUTS)}, "
            f"MODE.COLUMN or COLUMN_factor, where COLUMN is one of {', '.join(MODE_INPUTS)}"
        )


def system_at(system: System, point: Point) -> System:
    """A value for one mode outranks a factor for all, and passes over a system that lacks it."""
    named = {
        (mode.casefold(), column): value
        for name, value in point.items()
        for mode, _, column in [name.rpartition(".")]
    }
    modes = []
    for mode in system.modes:
        own: dict[str, Any] = {}
        for column in MODE_INPUTS:
            if (mode.name.casefold(), column) in named:
                own[column] = named[mode.name.casefold(), column]
            elif f"{column}_factor" in point and mode.kind != "unavailability":
                own[column] = getattr(mode, column) * point[f"{column}_factor"]
        if own.get("baseline", mode.baseline) != mode.baseline:
            own |= {"alpha": None, "beta": None}
        modes.append(replace(mode, observed=None, origin=None, **own) if own else mode)
    return replace(system, modes=modes)


def rules_at(rules: Rules, point: Point) -> Rules:
    """Varying a rule's constant switches that rule on."""
    changes: dict[str, Any] = {name: point[name] for name in RULE_INPUTS if name in point}
    if any(name.startswith("backstop") for name in changes):
        changes["backstop"] = True
    return replace(rules, **changes)


def priors_at(priors: PriorSet, point: Point) -> PriorSet:
    """The set with the point's parameters, in each recipe whose family takes them."""
    values = {
        parameter: value for name, value in point.items() if (parameter := parameter_of(name))
    }

    def moved(choice: Any) -> Any:
        if not isinstance(choice, Recipe):
            return choice
        own = {name: value for name, value in values.items() if name in _parameters(choice.family)}
        return Recipe(choice.family, **choice.parameters | own) if own else choice

    return jax.tree.map(moved, priors, is_leaf=_is_recipe) if values else priors


def movable(sets: Sequence[PriorSet], inputs: Iterable[str]) -> list[PriorSet]:
    """The sets that some varied parameter moves. A parameter that none of them has is refused."""
    known = [
        {
            name
            for choice in jax.tree.leaves(each, _is_recipe)
            if _is_recipe(choice)
            for name in _parameters(choice.family)
        }
        for each in sets
    ]
    varied = set(filter(None, map(parameter_of, inputs)))
    if unknown := sorted(varied.difference(*known)):
        names = listed(sorted(set().union(*known)), 12) or "none"
        raise InputError(f"no prior here has the parameter {unknown[0]!r}; they have {names}")
    return [each for each, own in zip(sets, known, strict=True) if own & varied or not varied]


def _is_recipe(choice: Any) -> bool:
    return isinstance(choice, Recipe)


def _parameters(family: str) -> set[str]:
    return {name for names in FAMILIES[family].relative + FAMILIES[family].fixed for name in names}
