"""The one place where priors become posterior means, and those become contributions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.errors import ConvergenceError, PriorError
from mspi_jax.families.base import Prior, with_retry
from mspi_jax.families.edge import Edge
from mspi_jax.families.prior_set import PriorChoice, PriorSet, check_range, choices_for
from mspi_jax.families.recipes import FAMILIES, Anchor, Recipe, build_prior, misfit
from mspi_jax.families.undefined import nan_unless
from mspi_jax.index.count_runs import run_means, uses_quadrature
from mspi_jax.index.mode_table import ModeTable, Rows
from mspi_jax.numerics.arrays import Scalar, map_distinct_rows, map_rows, namespace, take, traced
from mspi_jax.numerics.devices import chunk_size

Values = Float[np.ndarray, " rows"]


class Obstacle(NamedTuple):
    """Why a mode has no usable prior, and the column of its table that is at fault."""

    column: str
    reason: str


Problems = dict[int, Obstacle]
"""By row."""

_RECALIBRATE = "it was calibrated for another system, so calibrate one for this system"
_FIT_CHUNK, _BULK_FIT_CHUNK = 16, 256
_COUNT_CHUNK = 128
_EDGE_CHUNK = 8
_BULK_CHUNK = 8192
"""The rows that one call of a kernel takes on a CPU. The dearer a row is, the fewer."""
_MIN_CHUNKS_FOR_BULK_KERNEL = 64
"""Below 64 chunks, compiling a kernel for large jobs costs more than it saves."""


@dataclass(frozen=True)
class ModePriors:
    """The prior of each mode, stacked by family: `groups[group[row]]` at `slot[row]`."""

    priors: PriorSet
    mode_table: ModeTable
    groups: tuple[Prior, ...]
    group: Int[np.ndarray, " modes"]
    slot: Int[np.ndarray, " modes"]
    proper: Bool[np.ndarray, " modes"]
    problems: Problems

    def refusal(self, rows: Iterable[int]) -> PriorError | None:
        """The error for the first of these modes to which the priors cannot apply."""
        for row in rows if self.problems else ():
            if row in self.problems:
                (column, problem), mode = self.problems[row], self.mode_table.modes[row]
                text = f"prior {self.priors.name} cannot apply to {mode.name}: {problem}"
                return PriorError(text, mode.origin, column)
        return None

    def evaluate(self, function: Callable[..., Scalar], rows: Rows, failures: Values) -> Values:
        """`function(prior, failures, exposure)` for each row. What does not converge is refused.

        Priors that are being transformed give a JAX array instead, with NaN in such places.
        """
        exposure, failures = self.mode_table.exposure[rows], failures.astype(float)
        places = [np.flatnonzero(self.group[rows] == each) for each in range(len(self.groups))]
        parts = [
            _evaluated(function, priors, self.slot[rows[own]], failures[own], exposure[own])
            for priors, own in zip(self.groups, places, strict=True)
            if len(own)
        ]
        unbuilt = np.flatnonzero(self.group[rows] < 0)
        values = namespace(parts).concatenate([*parts, np.full(len(unbuilt), np.nan)])
        # Put the values back in the order of the rows.
        if len(parts) > 1 or len(unbuilt):
            values = values[np.concatenate([*places, unbuilt]).argsort()]
        if not traced(values) and not np.isfinite(values).all():
            wrong = np.isfinite(values).argmin()
            mode = self.mode_table.modes[rows[wrong]]
            raise ConvergenceError(
                f"prior {self.priors.name}: the posterior of {mode.name} "
                f"after {failures[wrong]:g} failures did not reach its accuracy; check the "
                "prior's parameters, and any band, for extreme values"
            )
        return values

    def means(self, rows: Rows, failures: Values) -> Values:
        return self.evaluate(_mean, rows, failures)

    def contributions(self, rows: Rows, failures: Values, means: Values | None = None) -> Values:
        means = self.means(rows, failures) if means is None else means
        added = take(self.mode_table.formula, rows).contribution(means)
        # The zero floor takes out a mode with no failures. Adding 0.0 turns -0.0 into 0.0.
        return added * ((failures > 0) | (not self.priors.zero_floor)) + 0.0


def apply_priors(priors: PriorSet, mode_table: ModeTable, anchors: Anchor) -> ModePriors:
    """Build every mode's prior, and note the modes for which that fails.

    Inside a transformation the numbers cannot be looked at, so such a prior is left as NaN.
    """
    choices, problems = _assign_choices(priors, mode_table)
    group, slot = np.full(len(choices), -1), np.zeros(len(choices), int)
    proper = np.ones(len(choices), bool)
    groups = []
    for number, (rows, built) in enumerate(_group_choices(choices)):
        failure = "its parameters are not finite"
        if isinstance(built, Recipe):
            failure = FAMILIES[built.family].failure
            built = _built(built, take(anchors, rows))
        groups.append(built)
        group[rows], slot[rows] = number, np.arange(len(rows))
        if traced(built):
            continue
        proper[rows] = built.is_proper()
        unexposed = mode_table.exposure[rows] == 0
        for row in rows[unexposed & ~(proper[rows] & built.has_mean())]:
            lack = "has no mean" if proper[row] else "is improper"
            problem = f"the prior {lack} and the exposure is 0; give exposure or another prior"
            problems[row] = Obstacle("exposure", problem)
        for row in rows[~np.isfinite(jax.tree.leaves(built)).all(axis=0)]:
            column = "baseline" if mode_table.modes[row].alpha is None else "alpha"
            problems[row] = Obstacle(column, failure)
    return ModePriors(priors, mode_table, tuple(groups), group, slot, proper, problems)


def _built(recipes: Recipe, anchors: Anchor) -> Prior:
    """The priors of a stack of recipes, each for the mode of its own anchor."""
    if FAMILIES[recipes.family].on_arrays:
        with np.errstate(all="ignore"):  # What overflows becomes NaN, as it does in a kernel.
            return build_prior(recipes, anchors)
    rows = len(anchors.baseline)
    bulk = rows > _MIN_CHUNKS_FOR_BULK_KERNEL * _FIT_CHUNK
    chunk = chunk_size(rows, _BULK_FIT_CHUNK if bulk else _FIT_CHUNK)
    # Across a fleet, many modes have the same baseline.
    return map_distinct_rows(build_prior, recipes, anchors, chunk=chunk)


def _assign_choices(
    priors: PriorSet, mode_table: ModeTable
) -> tuple[list[PriorChoice | None], Problems]:
    """Each mode's choice, or None and a problem."""
    listed = {name.casefold() for name in priors.modes}
    known = {mode.name.casefold() for mode in mode_table.modes}
    for name in priors.modes:
        # A partial set may list other systems' modes, as long as it serves some mode here.
        if name.casefold() not in known and not (priors.partial and known & listed):
            advice = _RECALIBRATE if priors.calibrated_for else "correct the name or remove it"
            raise PriorError(
                f"prior {priors.name} has parameters for {name!r}, which is not a demand or rate "
                f"mode here; {advice}"
            )
    if not traced(priors):
        check_range(priors)
    choices, alone = [], len(set(mode_table.names)) == 1
    for number, system in enumerate(mode_table.names):
        names = [mode_table.modes[row].name for row in mode_table.rows(number)]
        choices += choices_for(priors, names, system, alone=alone)
    for row in unserved(priors, mode_table):
        choices[row] = Recipe("cni")
    problems = {}
    for row, (choice, mode) in enumerate(zip(choices, mode_table.modes, strict=True)):
        if choice is None:
            advice = _RECALIBRATE if priors.calibrated_for else "add one"
            problems[row] = Obstacle("mode", f"it names no family for this mode; {advice}")
        elif problem := misfit(choice, mode.kind):
            problems[row], choices[row] = Obstacle("kind", problem), None
    return choices, problems


def unserved(priors: PriorSet, mode_table: ModeTable) -> list[int]:
    """The modes for which a partial set has nothing of its own, unless that is all of them."""
    if not priors.partial:
        return []
    listed, default = {name.casefold() for name in priors.modes}, priors.default
    stock = default is None or str(default) == "cni"
    rows = [
        row
        for row, mode in enumerate(mode_table.modes)
        if mode.name.casefold() not in listed and (stock or misfit(default, mode.kind))  # type: ignore[arg-type]
    ]
    return rows if len(rows) < len(mode_table.modes) else []


def _group_choices(choices: list[PriorChoice | None]) -> list[tuple[Rows, Any]]:
    """The choices that share a structure, stacked, and the rows that they serve."""
    # Most modes have the very same choice, so each distinct one is looked at once.
    distinct = {id(choice): choice for choice in choices}
    leaves = {key: jax.tree.leaves(choice) for key, choice in distinct.items()}
    structures = {key: jax.tree.structure(choice) for key, choice in distinct.items()}
    alike: dict[Any, list[int]] = {}
    for row, choice in enumerate(choices):
        if choice is not None:
            alike.setdefault(structures[id(choice)], []).append(row)
    groups = []
    for structure, rows in alike.items():
        keys = [id(choices[row]) for row in rows]
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        xp = jnp if traced(leaves) else np
        stacked = map(xp.stack, zip(*map(leaves.get, places), strict=True))
        at = np.array([places[key] for key in keys])
        groups.append((np.array(rows), structure.unflatten(each[at] for each in stacked)))
    return groups


def _evaluated(
    function: Callable[..., Scalar], priors: Prior, slots: Rows, failures: Values, exposure: Values
) -> Any:
    """`function` of each count, under the prior that its slot picks from a stack of them."""
    if traced(priors):
        own = take(priors, slots)
        return nan_unless(own.is_valid(), jax.vmap(function)(own, failures, exposure))
    values, cells = np.full(len(slots), np.nan), np.arange(len(slots))
    chunk = _EDGE_CHUNK if isinstance(priors, Edge) else _COUNT_CHUNK
    # A large job gets a kernel that suits it. What the runs leave unsure gets the usual one.
    if len(cells) > _MIN_CHUNKS_FOR_BULK_KERNEL * chunk:
        if not uses_quadrature(priors):
            chunk = _BULK_CHUNK
        elif function is _mean:
            values = run_means(
                priors, slots, failures, exposure, chunk_size(len(cells), chunk // 4)
            )
            cells = np.flatnonzero(np.isnan(values))

    def compute(own: Prior) -> Values:
        rows = chunk_size(len(cells), chunk)
        return map_rows(function, own, failures[cells], exposure[cells], chunk=rows)

    if len(cells):
        values[cells] = with_retry(compute, take(priors, slots[cells]))
    return values


def _mean(prior: Prior, failures: Scalar, exposure: Scalar) -> Scalar:
    return prior.moments(failures, exposure).mean
