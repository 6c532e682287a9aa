"""The parameters that calibration may move, and the index that follows from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mspi_jax.errors import PriorError
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.families.recipes import Anchor, Recipe, build_prior
from mspi_jax.families.registry import FAMILIES
from mspi_jax.index.contributions import apply_priors
from mspi_jax.index.count_runs import Runs, mixture_run
from mspi_jax.index.grading import Index
from mspi_jax.index.mode_table import ContributionFormula, ModeTable
from mspi_jax.model.cases import CellList
from mspi_jax.model.pure import Model
from mspi_jax.model.tables import index_of
from mspi_jax.numerics.arrays import Held, take

DIGITS = 6
"""Those of a parameter in the file."""

_NODES = 24
"""The number of terms in a Chebyshev series."""
_NO_EFFECT = 1e-9
"""A parameter has no effect if it moves no contribution by this share of the white threshold."""

Points = Float[Held, "slots starts parameters"]
"""Each parameter's place in its range, from -1 to 1 on a log scale.

A *slot* is one set of parameters: each mode has its own, or all share one.
"""


class SearchSpace(eqx.Module):
    """One family over all modes of a fleet, and the cells that the search needs.

    With a single parameter the log posterior means are a Chebyshev series in it, so that a step
    of the search needs no quadrature. The one family with more, the mixture, has a closed form.
    """

    family: str = eqx.field(static=True)
    capped: bool = eqx.field(static=True)
    anchors: Anchor
    slot_of: Int[np.ndarray, " modes"]
    log_ranges: Float[np.ndarray, "slots 1 parameters 2"]
    cells: CellList
    runs: Runs
    exposure: Float[np.ndarray, " cells"]
    formula: ContributionFormula
    series: Float[np.ndarray, "terms cells 1"] | None

    @staticmethod
    def of(family: str, model: Model, cells: CellList, shared: bool) -> "SearchSpace":
        table, ranges = model.mode_table, _ranges(family, model.mode_table)
        if shared:
            # A shared parameter must lie in the range of every mode.
            ranges = np.stack([ranges[..., 0].max(axis=0), ranges[..., 1].min(axis=0)], -1)[None]
        series = None
        if ranges.shape[1] == 1 and (ranges == ranges[0]).all():
            nodes = np.polynomial.chebyshev.chebpts1(_NODES)
            values = _values(np.log(ranges[0]), nodes[:, None], np)
            logs = [np.log(_means(model, _recipe(family, each), cells)) for each in values]
            series = np.polynomial.chebyshev.chebfit(nodes, logs, _NODES - 1)[..., None]
        return SearchSpace(
            family,
            model.rules.risk_cap is not None,
            model.anchors,
            np.arange(len(table.modes)) * (not shared),
            np.log(ranges)[:, None],
            cells,
            Runs.of(*cells),
            table.exposure[cells.rows],
            take(table.formula, cells.rows[:, None]),
            series,
        )

    def table(self, points: Points) -> Index:
        """The index, with a column for each start."""
        if self.series is not None:
            means = jnp.exp(_clenshaw(self.series, points[self.slot_of[self.cells.rows], :, 0]))
        else:
            values = _values(self.log_ranges, points, jnp)[self.slot_of]
            means = jax.vmap(self._means, in_axes=1, out_axes=1)(values)
        return index_of(self.formula.contribution(means), self.cells, self.capped)

    def values(self, points: Float[np.ndarray, "slots starts parameters"]) -> np.ndarray:
        """The parameters at these points, rounded as they will stand in the file."""
        return np.vectorize(_rounded)(_values(self.log_ranges, points, np))

    def _means(self, values: Float[Array, "modes parameters"]) -> Float[Array, " cells"]:
        recipes = jax.vmap(lambda own: _recipe(self.family, own))(values)
        priors = jax.vmap(build_prior)(recipes, self.anchors)
        heads, firsts, run, place = self.runs
        given: Any = take(priors, self.cells.rows[heads]), firsts, self.exposure[heads]
        return jax.vmap(mixture_run)(*given)[run, place]


class Stock(NamedTuple):
    """Which parameters have no effect, and the values that those keep."""

    idle: Bool[np.ndarray, "slots parameters"]
    values: Float[np.ndarray, "slots parameters"]

    @staticmethod
    def of(space: SearchSpace, model: Model) -> "Stock":
        """A lumped mode has no term, an importance may be 0, and a shape needs some exposure."""
        slots, _, parameters, _ = space.log_ranges.shape
        # The middle of the ranges, and then each parameter in turn at the top of its own.
        points = np.broadcast_to(np.eye(parameters + 1)[:, 1:], (slots, parameters + 1, parameters))
        tried, shared = space.values(points), slots < len(space.slot_of)

        def contributions(values: Float[np.ndarray, "slots parameters"]) -> np.ndarray:
            priors = prior_set(space.family, space.family, values, model, shared)
            applied = apply_priors(priors, model.mode_table, model.anchors)
            return applied.contributions(*space.cells)

        table = np.column_stack(list(map(contributions, tried.swapaxes(0, 1))))
        moves = np.zeros((slots, parameters))
        np.maximum.at(moves, space.slot_of[space.cells.rows], abs(table[:, 1:] - table[:, :1]))
        idle, values = moves < _NO_EFFECT * model.thresholds.white, tried[:, 0].copy()
        if idle.any():
            family = FAMILIES[space.family]
            stock = PriorSet(space.family, Recipe(space.family))
            [built] = apply_priors(stock, model.mode_table, model.anchors).groups
            for column, name in enumerate(family.search):
                # The stock value is the family's default, or else it is fitted to the mode.
                own = family.defaults.get(name) or getattr(
                    built, {"shape": "alpha"}.get(name, name)
                )
                own = np.broadcast_to(own, len(space.slot_of))[:slots]
                if name == "degraded_factor":
                    own = np.minimum(own, np.exp(space.log_ranges[:, 0, column, 1]))
                values[:, column] = np.where(
                    np.isfinite(own), np.vectorize(_rounded)(own), values[:, column]
                )
        return Stock(idle, values)


def prior_set(
    name: str,
    family: str,
    values: Float[np.ndarray, "slots parameters"],
    model: Model,
    shared: bool,
) -> PriorSet:
    recipes = [_recipe(family, own) for own in values]
    if shared:
        return PriorSet(name, recipes[0])
    table = model.mode_table
    by_system = {
        key: {table.modes[row].name: recipes[row] for row in table.rows(number)}
        for number, key in enumerate(table.names)
    }
    if len(by_system) > 1:
        return PriorSet(name, systems=by_system)
    return PriorSet(name, modes=by_system[table.names[0]])


def _values(log_ranges: Any, points: Any, xp: Any) -> Any:
    low, high = log_ranges[..., 0], log_ranges[..., 1]
    return xp.exp(low + (high - low) * (points + 1) / 2)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def _recipe(family: str, values: Sequence[Any] | Held) -> Recipe:
    return Recipe(family, **dict(zip(FAMILIES[family].search, values, strict=True)))


def _means(model: Model, recipe: Recipe, cells: CellList) -> Float[np.ndarray, " cells"]:
    applied = apply_priors(PriorSet(recipe.family, recipe), model.mode_table, model.anchors)
    if error := applied.refusal(cells.rows.tolist()):
        raise error
    return applied.means(*cells)


def _ranges(family: str, mode_table: ModeTable) -> Float[np.ndarray, "modes parameters 2"]:
    formula, columns = mode_table.formula, []
    for name, (low, high, ceiling) in FAMILIES[family].search.items():
        highest = np.minimum(high, np.where(formula.demand, ceiling / formula.baseline, np.inf))
        if (crowded := np.flatnonzero(highest < low)).size:
            problem = (
                f"no degraded state fits: {name}, at least {low:g}, times this baseline is above "
                f"{ceiling:g}; use another family"
            )
            raise PriorError(problem, mode_table.modes[crowded[0]].origin, "baseline")
        columns.append(np.stack([np.full_like(highest, low), highest], axis=1))
    return np.stack(columns, axis=1)


def _clenshaw(series: Any, x: Float[Array, "cells starts"]) -> Float[Array, "cells starts"]:
    """The sum of a Chebyshev series."""
    later = latest = jnp.zeros_like(x)
    for coefficient in series[:0:-1]:
        later, latest = coefficient + 2 * x * later - latest, later
    return series[0] + x * later - latest
