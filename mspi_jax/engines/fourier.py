"""Guaranteed bounds on colour probabilities, for systems too large to enumerate.

The characteristic function φ of the index is the product of its factors', so the work grows with
the modes and not with their square, and a scenario that changes one mode swaps one factor.
Vaaler's (1985) trigonometric polynomial lies within a Fejér kernel of a step, everywhere. Both
have means that are finite sums over φ: an estimate of P(index ≤ cut), and a bound on its error.

Given a plan, all of this is one pure kernel, including the choice of how many frequencies to use.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.engines.characteristic import CAP_FLOOR, Atoms, Capped, chunk_side, vaaler_sums
from mspi_jax.engines.factors import Plan, ScenarioGroup, plan_factors
from mspi_jax.engines.solution import Method, Solution
from mspi_jax.engines.tails import Tails, by_law, by_scenario, safe_log
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Grading, Index, allowance
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, gather, take
from mspi_jax.numerics.compiling import KERNEL, tuned_jit

_MOST_WORK, _LEAST_ATOMS = 2**33, 2**12
"""Frequencies times atoms. A likely history on a cut keeps the gap open at any size."""
_CAPPED_WORK = 8
"""A capped cell counts as so many atoms."""
_ROUNDING = 1e-9
_AIM = 0.97
_DROPPED, _WRAPPED = 2e-2, 2e-2
"""The shares of the tolerance for the counts that are left out, and for each tail of the index."""
_SETS = 3
"""Without the cap, the kernel takes so many sets of thresholds for the price of one."""

Bounds = Float[Array, "2 rows sets"]
"""Below and above the chance that the colour is no worse than a given one."""


def plan_bounds(counts: SystemCounts, tolerance: float) -> list[ScenarioGroup] | None:
    return plan_factors(counts, tolerance * _DROPPED)


def bound_colours(
    index: Index, counts: SystemCounts, grading: Grading, tolerances: Float[np.ndarray, " sets"]
) -> Solution | None:
    """Plan, and run the kernel for each prior. None if a factor has too many joint counts."""
    if (groups := plan_bounds(counts, tolerances.min())) is None:
        return None
    sets = len(tolerances)
    # The cap's allowance depends on the thresholds, so under it each set has its own run.
    together = _SETS if grading.risk_cap is None else 1
    runs = [
        np.arange(first, first + together).clip(max=sets - 1) for first in range(0, sets, together)
    ]
    kernel = tuned_jit(colour_bounds, KERNEL)
    probabilities = np.zeros((sets, counts.scenarios, index.priors, 4))
    error = np.zeros(probabilities.shape[:-1])

    def solve(prior: int) -> None:
        own = index.rows(np.s_[:, prior : prior + 1]).padded()
        for scenarios, plans in groups:
            for chosen in runs:
                found = kernel(plans, own, grading.sets(chosen), tolerances[chosen])
                for target, values in zip((probabilities, error), found, strict=True):
                    target[chosen[:, None], scenarios, prior] = np.asarray(values)[
                        :, : len(scenarios)
                    ]

    devices.in_threads(solve, range(index.priors))
    return Solution(probabilities, error, Method.FOURIER)


def colour_bounds(
    plans: Plan, index: Index, grading: Grading, tolerances: Float[Held, " sets"]
) -> tuple[Float[Array, "sets rows 4"], Float[Array, "sets rows"]]:
    """The colour probabilities of a group of scenarios under one prior, and their errors."""
    allowed = _AIM * tolerances

    def bound(below: Bounds, step: tuple[Plan, Array]) -> tuple[Bounds, Bounds]:
        # A colour has the errors of both its cuts, so each cut gets what the one below has left.
        spent = _half_gap(below).clip(0.12 * allowed, 0.88 * allowed)
        target, tail = (allowed - spent).clip(_ROUNDING), tolerances.min() * _WRAPPED
        found = _refined(_Cut.of(*step, index, grading, tail), below[0], target)
        return found, found

    start = jnp.zeros((2, plans.row_seat.shape[1], len(tolerances)))
    found = jax.lax.scan(bound, start, (plans, jnp.arange(3)))[1]
    low, high = found.transpose(1, 3, 2, 0)  # Each is [sets, rows, cuts].
    high = jax.lax.cummin(high, axis=2, reverse=True)
    half = jnp.pad((high - low) / 2, ((0, 0), (0, 0), (1, 1)))
    error = (half[..., 1:] + half[..., :-1]).max(axis=-1) + _ROUNDING
    return jnp.diff((low + high) / 2, prepend=0.0, append=1.0).clip(0, 1), error


def _half_gap(bounds: Bounds) -> Float[Array, "rows sets"]:
    return (bounds[1] - bounds[0]) / 2


class _Cut(NamedTuple):
    """The index as far as it matters for one cut, on a period that holds all but its tails.

    Values count from the commonest history, which is then an atom at exactly 0.
    """

    plan: Plan
    atoms: Atoms
    capped: Capped | None
    capped_mass: Float[Array, "blocks tile atoms"]
    capped_place: Array
    """For each atom of a swapped law on a capped cell, its mass and that cell's place."""
    start: Array
    cuts: Float[Array, " sets"]
    """The start of the period and the cuts, in turns."""
    bounds: Bounds
    """From the tails alone."""
    may_wrap_down: Float[Array, "rows 1"]
    may_wrap_up: Float[Array, "rows 1"]
    commonest: Float[Array, "rows 1"]

    @staticmethod
    def of(plan: Plan, colour: Array, index: Index, grading: Grading, tail: Array) -> "_Cut":
        def joint(table: Float[Held, "cells 1"]) -> Float[Array, "joint terms"]:
            return jnp.where(
                plan.members > 0, gather(table[:, 0], jnp.maximum(plan.members - 1, 0)), 0
            )

        real = plan.members[:, 0] > 0
        values = joint(index.contributions).sum(axis=1)
        forgiven = jnp.zeros_like(values)
        if index.worths is not None:
            [forgiven] = allowance(grading, colour, joint(index.worths).max(axis=1))
        origin, usual = values[plan.commonest], forgiven[plan.commonest]
        values -= real * origin[plan.cell_seat]
        likeliest = (values == 0) & (forgiven == real * usual[plan.cell_seat])
        values += real * (plan.cell_seat == 0) * usual.max()
        cuts = grading.cuts[:, colour] - index.fixed - origin.sum() + usual.max()

        # The cap forgives one cell, so forgiving them all can only give a lower index.
        lowered = values - forgiven
        least = jax.ops.segment_min(jnp.where(real, lowered, jnp.inf), plan.cell_seat, len(origin))
        least = jnp.where(jnp.isfinite(least), least, 0)
        lowest, least = least.sum(), real * least[plan.cell_seat]
        # A cell that passes every cut, whatever the other factors do, is known to be above.
        inside = ~real | (lowered - least + lowest <= cuts.max())
        values, lowered = (jnp.where(inside, each, least) for each in (values, lowered))

        def on_atoms(of_cells: Array) -> Array:
            return gather(of_cells, plan.atom_cell)

        mass = plan.mass * on_atoms(inside)
        masses = by_law(plan, jnp.stack([mass, mass * on_atoms(likeliest)], axis=-1))
        below_cuts, commonest = jnp.exp(by_scenario(plan, safe_log(masses))).T[..., None]
        unknown = by_scenario(plan, plan.lost)[:, None]

        tails = Tails.of(plan, mass, on_atoms(lowered), on_atoms(values), 1e-9 * abs(cuts.max()))
        low, high = tails.beyond(tail)
        low = jnp.maximum(low, lowest)
        high = jnp.maximum(high, low + tails.spread)
        # The step at the period's end must not sit on an atom.
        start, period = low - 0.03 * (high - low), 1.06 * (high - low)
        points = jnp.hstack([cuts, start, start + period])
        below, above = jnp.minimum(tails.at(points), below_cuts)
        below *= points >= lowest
        bounds = jnp.stack([below_cuts - above[:, :-2], below[:, :-2] + unknown]).clip(0, 1)

        capped, capped_mass, place = None, jnp.zeros(()), jnp.zeros(())
        if index.worths is not None:
            forgiven *= inside
            order = jnp.argsort(-forgiven)
            columns = plan.cell_seat, plan.cell_mass, values / period, forgiven / period
            capped = Capped((forgiven > 0).sum(), *take(columns, order))
            in_swap = (plan.block_tile >= plan.product_tiles)[:, None, None]
            capped_mass = mass * (on_atoms(forgiven > 0) & in_swap)
            place = on_atoms(jnp.zeros_like(order).at[order].set(jnp.arange(len(order))))
            mass -= capped_mass
        ends = (mass > 0).any(axis=(1, 2)) * (1 + jnp.arange(len(mass)))
        end_block = jax.ops.segment_max(ends, plan.block_tile, len(plan.first_block))
        return _Cut(
            plan,
            Atoms(on_atoms(values / period), mass, end_block.astype(plan.first_block.dtype)),
            capped,
            capped_mass,
            place,
            start / period,
            cuts / period,
            bounds,
            may_wrap_down=above[:, -1:],
            may_wrap_up=below[:, -2:-1] + unknown,
            commonest=commonest,
        )

    @property
    def within(self) -> Array:
        """Which cuts lie inside the period. The tails alone must bound the others."""
        return (self.start < self.cuts) & (self.cuts < self.start + 1)

    def narrowed(self, bounds: Bounds, frequencies: Array) -> Bounds:
        plan, cuts = self.plan, jnp.where(self.within, self.cuts, self.start)
        sums = vaaler_sums(plan, self.atoms, self.capped, self.start, cuts, frequencies)
        swaps, rounding = sums.swaps, jnp.zeros(())
        if self.capped is not None:
            swaps += by_law(
                plan, self.capped_mass[..., None] * gather(sums.capped, self.capped_place)
            )
            # Each step rounds at 1e-16, and may later be divided by a factor at the floor.
            rounding = 20 * CAP_FLOOR * jnp.sqrt(1.0 + self.capped.size)
        means = jnp.where(plan.row_seat[:, None] > 0, swaps[plan.row_seat], sums.product)
        # The commonest history is the heaviest atom, so its side of each cut is taken exactly.
        estimate, error = jnp.split(means - self.commonest * sums.certain, 2, axis=1)
        estimate += self.commonest * (self.cuts >= 0)
        low = estimate - error - rounding - self.may_wrap_down
        high = estimate + error + rounding + self.may_wrap_up
        narrower = jnp.stack([jnp.maximum(bounds[0], low), jnp.minimum(bounds[1], high)])
        return jnp.where(self.within, narrower, bounds)


def _refined(cut: _Cut, at_least: Float[Array, "rows sets"], target: Array) -> Bounds:
    """Add frequencies until every half gap meets its target, or the work is at its limit."""
    chunk = 2.0 * chunk_side() ** 2
    work = (cut.atoms.mass > 0).sum() + (_CAPPED_WORK * cut.capped.size if cut.capped else 0)
    most = chunk * jnp.ceil(_MOST_WORK / jnp.maximum(work, _LEAST_ATOMS) / chunk)

    def excess(bounds: Bounds) -> Array:
        return jnp.where(cut.within, _half_gap(bounds) / target, 0).max()

    def unfinished(state: tuple[Bounds, Array]) -> Array:
        return (excess(state[0]) > 1) & (state[1] < most)

    def attempt(state: tuple[Bounds, Array]) -> tuple[Bounds, Array]:
        # The gap falls like 1/frequencies. An attempt that just misses is wasted, so aim past it.
        bounds, tried = state
        wanted = tried * (1.12 * excess(bounds)).clip(1.3, 64)
        frequencies = (chunk * jnp.ceil(wanted / chunk)).clip(chunk, most)
        return cut.narrowed(bounds, frequencies), frequencies

    known = cut.bounds.at[0].max(at_least)
    return jax.lax.while_loop(unfinished, attempt, (known, jnp.zeros(())))[0]
