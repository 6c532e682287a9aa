"""Plan the Fourier bounds, and add frequencies until each of the three cuts is bounded closely.

Given a plan, all of this can be one pure kernel, including the choice of how many frequencies to
use. That suits a fleet. For a few systems, NumPy prepares each cut in less time than that part
takes to compile, and the kernel has only the sums over the frequencies.
"""

from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mspi_jax.engines.fourier.cut import Bounds, Cut, prepare_cuts
from mspi_jax.engines.fourier.kernel import chunk_side, vaaler_sums
from mspi_jax.engines.fourier.large_components import component_sums
from mspi_jax.engines.fourier.phi import FLOOR
from mspi_jax.engines.fourier.plan import Plan, ScenarioGroup, plan_factors
from mspi_jax.engines.fourier.tails import by_law
from mspi_jax.engines.solution import Method, Solution
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Grading, Index
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, gather_last, namespace, scan, take
from mspi_jax.numerics.compiling import KERNEL, QUICK_START, tuned_jit

_MOST_WORK, _LEAST_ATOMS = 2**33, 2**12
"""The limit on frequencies times atoms, for which a small plan counts as this many atoms. There
must be a limit, because a likely history on a cut keeps the bounds apart at any number."""
_LEAST_LIMIT = 2**14
"""However many phases multiply the work, this many frequencies are allowed."""
_CAPPED_WORK = 8
"""Striking out a capped cell costs as much as this many atoms."""
_SMALL_PLAN = 2**15
"""Below this many atoms, padding included, the calls take longer than their arithmetic."""
_ROUNDING = 1e-9
"""Every error includes this, for the rounding in the sums."""
_AIM = 0.97
"""The share of the tolerance that the two cuts of a colour may use together."""
_LEAST_SHARE = 0.12
"""Each of the two cuts may use at least this share of that."""
_DROPPED, _WRAPPED = 2e-2, 2e-2
"""The shares of the tolerance for the counts that are left out, and for each tail of the index."""
_SETS = 3
"""Without the cap, the kernel takes this many sets of thresholds for the price of one."""


def plan_bounds(counts: SystemCounts, tolerance: float) -> list[ScenarioGroup] | None:
    return plan_factors(counts, tolerance * _DROPPED)


def bound_colours(
    index: Index,
    counts: SystemCounts,
    grading: Grading,
    tolerances: Float[np.ndarray, " sets"],
    one_of_many: bool = False,
) -> Solution | None:
    """Plan, and find the bounds under each prior. None if the backstop allows no plan.

    A system that is `one_of_many` is worth the kernel that does all the work.
    """
    if (groups := plan_bounds(counts, tolerances.min())) is None:
        return None
    sets = len(tolerances)
    # The cap's allowance depends on the thresholds, so under it each set has its own run.
    together = _SETS if grading.risk_cap is None else 1
    runs = [
        np.arange(first, first + together).clip(max=sets - 1) for first in range(0, sets, together)
    ]
    compiled = one_of_many or not devices.on_cpu()
    bounds = tuned_jit(colour_bounds, KERNEL) if compiled else colour_bounds
    # On a small plan, NumPy prepares several priors in each of its calls.
    atoms = groups[0].plans.mass[0].size
    share = 1 if compiled else max(1, _SMALL_PLAN // atoms)
    shares = [slice(first, first + share) for first in range(0, index.priors, share)]
    pieces, padded = list(product(shares, groups, runs)), index.padded()

    def solve(priors: slice, group: ScenarioGroup, chosen: np.ndarray) -> tuple[Held, Held]:
        found = bounds(
            group.plans, padded.rows(np.s_[:, priors]), grading.sets(chosen), tolerances[chosen]
        )
        # Kernels may queue up while the next is prepared, but each holds its memory meanwhile.
        return found if atoms < _SMALL_PLAN else jax.device_get(found)

    found = devices.in_threads(solve, *zip(*pieces, strict=True))
    probabilities = np.zeros((sets, counts.scenarios, index.priors, 4))
    error = np.zeros(probabilities.shape[:-1])
    for (priors, (scenarios, _), chosen), parts in zip(pieces, found, strict=True):
        for target, part in zip((probabilities, error), parts, strict=True):
            target[chosen[:, None], scenarios, priors] = np.asarray(part)[:, : len(scenarios)]
    return Solution(probabilities, error, Method.FOURIER)


def colour_bounds(
    plans: Plan, index: Index, grading: Grading, tolerances: Float[Held, " sets"]
) -> tuple[Float[Held, "sets rows priors 4"], Float[Held, "sets rows priors"]]:
    """The colour probabilities of a group of scenarios, and their errors.

    A kernel has its own copy of the loops for each prior, so it should be given only one.
    """
    xp, allowed = namespace(plans, index), _AIM * tolerances

    def refine(cut: Cut, below: Bounds) -> Bounds:
        # What lies below the cut before this one lies below this one too.
        known = xp.stack([xp.maximum(cut.bounds[0], below[0]), cut.bounds[1]])
        # A colour has the errors of both its cuts, so each cut gets what the one below has left.
        spent = _half_gap(below).clip(_LEAST_SHARE * allowed, (1 - _LEAST_SHARE) * allowed)
        target = (allowed - spent).clip(_ROUNDING)
        if xp is jnp:
            return _refined(cut, known, target)
        if not _excess(cut, known, target) > 1:
            return known
        # On a small plan the kernel runs for less time than a thorough compiler would take.
        small = cut.plan.mass.size < _SMALL_PLAN and not cut.plan.rooms
        return tuned_jit(_refined, KERNEL + QUICK_START if small else KERNEL)(cut, known, target)

    def bound(below: Held, step: tuple[Plan, Any]) -> tuple[Held, Held]:
        cuts = prepare_cuts(*step, index, grading, tolerances.min() * _WRAPPED)
        found = xp.stack(list(map(refine, cuts, below)))
        return found, found

    start = xp.zeros((index.priors, 2, plans.row_slot.shape[1], len(tolerances)))
    steps = plans._replace(rooms=None), np.arange(3)
    if plans.rooms:
        # The white cut has a kernel of its own, so it cannot be a step of the same loop.
        white, _ = bound(start, (take(plans, 0), 0))
        found = xp.concatenate([white[None], scan(bound, white, take(steps, np.s_[1:]))])
    else:
        found = scan(bound, start, steps)
    low, high = found.transpose(2, 4, 3, 1, 0)  # Each is [sets, rows, priors, cuts].
    # No more can lie below one cut than below the next.
    white, yellow, red = xp.moveaxis(high, -1, 0)
    yellow = xp.minimum(yellow, red)
    high = xp.stack([xp.minimum(white, yellow), yellow, red], axis=-1)
    # A colour's probability is the difference of two midpoints, so it has the half gaps of both.
    half = xp.pad((high - low) / 2, ((0, 0), (0, 0), (0, 0), (1, 1)))
    error = (half[..., 1:] + half[..., :-1]).max(axis=-1) + _ROUNDING
    return xp.diff((low + high) / 2, prepend=0.0, append=1.0).clip(0, 1), error


def _half_gap(bounds: Bounds) -> Float[Held, "rows sets"]:
    return (bounds[1] - bounds[0]) / 2


def _excess(cut: Cut, bounds: Bounds, target: Float[Held, "rows sets"]) -> Float[Held, ""]:
    """The largest ratio of a half gap to its target, among those that frequencies can narrow."""
    return (cut.within * _half_gap(bounds) / target).max()


def _refined(cut: Cut, known: Bounds, target: Float[Array, "rows sets"]) -> Bounds:
    """Add frequencies until every half gap meets its target, or the work is at its limit."""
    chunk = 2.0 * chunk_side() ** 2
    work = (cut.atoms.mass > 0).sum() + (_CAPPED_WORK * cut.capped.size if cut.capped else 0)
    most = _MOST_WORK / jnp.maximum(work, _LEAST_ATOMS)
    if cut.plan.rooms:
        most = jnp.maximum(most / len(cut.plan.rooms.phases), _LEAST_LIMIT)
    most = chunk * jnp.ceil(most / chunk)

    def unfinished(state: tuple[Bounds, Array]) -> Array:
        bounds, tried = state
        return (_excess(cut, bounds, target) > 1) & (tried < most)

    def attempt(state: tuple[Bounds, Array]) -> tuple[Bounds, Array]:
        # The gap falls like 1/frequencies. An attempt that just misses is wasted, so ask for an
        # eighth more than that suggests.
        bounds, tried = state
        wanted = tried * (1.12 * _excess(cut, bounds, target)).clip(1.3, 64)
        frequencies = (chunk * jnp.ceil(wanted / chunk)).clip(chunk, most)
        return _narrowed(cut, bounds, frequencies), frequencies

    return jax.lax.while_loop(unfinished, attempt, (known, jnp.zeros(())))[0]


def _narrowed(cut: Cut, bounds: Bounds, frequencies: Array) -> Bounds:
    """The narrower of these bounds and those that this many frequencies give."""
    plan, cuts = cut.plan, jnp.where(cut.within, cut.cuts, cut.start)
    kernel = component_sums if plan.rooms else vaaler_sums
    sums = kernel(plan, cut.atoms, cut.capped, cut.start, cuts, frequencies)
    swaps, steps = sums.swaps.reshape(len(plan.replaces), -1), jnp.zeros(())
    if cut.capped and cut.capped_swaps and sums.capped is not None:
        # The result is linear in a swapped law, so its capped atoms add their mass times a gain.
        mass, place = cut.capped_swaps
        swaps += by_law(plan, mass * gather_last(sums.capped.T, place)).T
        steps += 1 + cut.capped.size
    if plan.rooms:
        steps = (1 + steps) * len(plan.rooms.phases)
    # Each step rounds at 1e-16, and may later be divided by a factor at the floor.
    rounding = 20 * FLOOR * jnp.sqrt(steps)
    means = jnp.where(plan.row_slot[:, None] > 0, swaps[plan.row_slot], sums.product)
    # The commonest history is the heaviest atom, so its side of each cut is taken exactly.
    estimate, error = jnp.split(means - cut.commonest * sums.certain, 2, axis=1)
    estimate += cut.commonest * (cut.cuts >= 0)
    low = estimate - error - rounding - cut.may_wrap_down
    high = estimate + error + rounding + cut.may_wrap_up
    narrower = jnp.stack([jnp.maximum(bounds[0], low), jnp.minimum(bounds[1], high)])
    return jnp.where(cut.within, narrower, bounds)
