"""The index made ready for the Fourier bounds at one cut, which is where a colour ends.

A sum over whole frequencies sees the index only up to whole multiples of some *period*. So the
cells that cannot matter at this cut are dropped, the period is chosen to hold all but the far tails
of what is left, and every value is measured in *turns* of it.

All of this runs on NumPy arrays and inside a kernel.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.engines.fourier.kernel import Atoms, Capped
from mspi_jax.engines.fourier.plan import Plan
from mspi_jax.engines.fourier.tails import OfAtoms, Tails, by_law, by_scenario, safe_log
from mspi_jax.index.grading import Grading, Index, allowance
from mspi_jax.numerics.arrays import Held, gather_last, largest_by_group, namespace, pad, take

Bounds = Float[Held, "2 rows sets"]
"""A lower and an upper bound on the chance that the colour is no worse than a given one."""

_MARGIN = 0.03
"""The period is this much longer at each end, since the step at its end must not sit on an atom."""


class CappedSwaps(NamedTuple):
    """The atoms of swapped laws that lie on capped cells. Every other atom has no mass here."""

    mass: Float[Held, "blocks tile atoms"]
    place: Int[Held, "blocks tile atoms"]
    """Where the atom's cell stands among the capped ones."""


class Cut(NamedTuple):
    """The index as far as it matters for one cut, on a period that holds all but its tails.

    Values count from the commonest history, which is then an atom at exactly 0.
    """

    plan: Plan
    atoms: Atoms
    capped: Capped | None
    capped_swaps: CappedSwaps | None
    start: Float[Held, ""]
    cuts: Float[Held, " sets"]
    """The start of the period and the cuts, in turns."""
    bounds: Bounds
    """What the tails alone prove, before any frequency is used."""
    may_wrap_down: Float[Held, "rows 1"]
    may_wrap_up: Float[Held, "rows 1"]
    """The most that lies above and below the period, and so is counted in the wrong place."""
    commonest: Float[Held, "rows 1"]
    """The probability of the commonest history."""

    @property
    def within(self) -> Bool[Held, " sets"]:
        """Which cuts lie inside the period. The tails alone must bound the others."""
        return (self.start < self.cuts) & (self.cuts < self.start + 1)


class _CellValues(NamedTuple):
    """What each joint cell adds to the index, measured from the commonest history."""

    values: Float[Held, "priors joint"]
    forgiven: Float[Held, "priors joint"]
    """What the cap takes off, if this cell has the history's largest worth."""
    inside: Bool[Held, "priors joint"]
    """Whether a history with this cell can be at or below a cut."""
    likeliest: Bool[Held, "priors joint"]
    """Whether the cell counts the same as its factor's commonest."""
    cuts: Float[Held, "priors sets"]
    lowest: Float[Held, "priors 1"]
    """No history's index is below this."""


def prepare_cuts(plan: Plan, colour: Any, index: Index, grading: Grading, tail: Any) -> list[Cut]:
    """The cut at the top of this colour, for each prior. At most `tail` lies beyond each end."""
    on_host = namespace(plan, index) is np
    # Only a kernel needs the padding, which may be most of a plan.
    stacked = _stacked_cuts(plan.unpadded() if on_host else plan, colour, index, grading, tail)
    cuts = [Cut(plan, *take(stacked[1:], prior)) for prior in range(index.priors)]
    return list(map(_padded, cuts)) if on_host else cuts


def _padded(cut: Cut) -> Cut:
    blocks, joint = len(cut.plan.mass), len(cut.plan.members)
    turns, mass, end_block = cut.atoms
    cut = cut._replace(atoms=Atoms(pad(turns, blocks), pad(mass, blocks), end_block))
    if cut.capped is None or cut.capped_swaps is None:
        return cut
    size, *columns = cut.capped
    return cut._replace(
        capped=Capped(size, *(pad(each, joint) for each in columns)),
        capped_swaps=CappedSwaps(*(pad(each, blocks) for each in cut.capped_swaps)),
    )


def _joint_cells(plan: Plan, colour: Any, index: Index, grading: Grading) -> _CellValues:
    xp, real = namespace(plan, index), plan.members[:, 0] > 0

    def joint(table: Held) -> Held:
        """The values of each joint cell's members, as [priors, terms, joint]."""
        members = plan.members.T
        return xp.where(members > 0, gather_last(table.T, xp.maximum(members - 1, 0)), 0)

    def on_cells(of_slots: Held) -> Held:
        return real * gather_last(of_slots, plan.cell_slot)

    values = joint(index.contributions).sum(axis=1)
    forgiven = xp.zeros_like(values)
    if index.worths is not None:
        [forgiven] = allowance(grading, colour, joint(index.worths).max(axis=1))
    # Each factor is measured from its commonest cell, and the cuts move by as much.
    origin, usual = (gather_last(each, plan.commonest) for each in (values, forgiven))
    values -= on_cells(origin)
    likeliest = (values == 0) & (forgiven == on_cells(usual))
    # The cap may forgive the commonest history too. One factor adds that back, to keep it at 0.
    shift = usual.max(axis=1, keepdims=True)
    values += real * (plan.cell_slot == 0) * shift
    cuts = grading.cuts[:, colour] - index.fixed - origin.sum(axis=1, keepdims=True) + shift

    # The cap forgives one cell, so forgiving them all can only give a lower index.
    lowered = values - forgiven
    slots = len(plan.commonest)
    least = -largest_by_group(xp.where(real, -lowered, -np.inf), plan.cell_slot, slots)
    least = xp.where(xp.isfinite(least), least, 0)
    lowest, least = least.sum(axis=1, keepdims=True), on_cells(least)
    # A cell that passes every cut, whatever the other factors do, is known to be above.
    inside = ~real | (lowered - least + lowest <= cuts.max(axis=1, keepdims=True))
    values = xp.where(inside, values, least)
    return _CellValues(values, forgiven * inside, inside, likeliest, cuts, lowest)


def _capped_cells(
    plan: Plan, cells: _CellValues, mass: OfAtoms, period: Float[Held, "priors 1"]
) -> tuple[Capped, CappedSwaps]:
    """The cells in the order in which they are struck out, and the swapped laws' atoms on them."""
    xp, is_capped = namespace(mass), cells.forgiven > 0
    order = xp.argsort(-cells.forgiven, axis=1, stable=True)
    capped = Capped(
        size=is_capped.sum(axis=1),
        cell=order,
        slot=plan.cell_slot[order],
        mass=plan.cell_mass[order],
        turns=xp.take_along_axis(cells.values / period, order, 1),
        allowance=xp.take_along_axis(cells.forgiven / period, order, 1),
    )
    in_swap = (plan.block_tile >= plan.product_tiles)[:, None, None]
    on_capped = mass * (gather_last(is_capped, plan.atom_cell) & in_swap)
    return capped, CappedSwaps(on_capped, gather_last(xp.argsort(order, axis=1), plan.atom_cell))


def _stacked_cuts(plan: Plan, colour: Any, index: Index, grading: Grading, tail: Any) -> Cut:
    """The cuts of all priors at once. Every array but the plan's has a leading axis for them."""
    xp, cells = namespace(plan, index), _joint_cells(plan, colour, index, grading)

    def on_atoms(of_cells: Held) -> Held:
        return gather_last(of_cells, plan.atom_cell)

    mass, values = plan.mass * on_atoms(cells.inside), on_atoms(cells.values)
    masses = by_law(plan, xp.stack([mass, mass * on_atoms(cells.likeliest)]))
    # The factors are independent, so these are the chances that every cell of a history is inside,
    # and that every one is its factor's commonest.
    below_cuts, commonest = xp.exp(by_scenario(plan, safe_log(masses)))[..., None]
    unknown = by_scenario(plan, plan.lost)[:, None]

    # The capped index lies between the plain sum and the sum with every cell forgiven.
    lowered = values if index.worths is None else on_atoms(cells.values - cells.forgiven)
    tails = Tails.of(plan, mass, lowered, values, 1e-9 * abs(cells.cuts.max(axis=1)))
    low, high = (each[:, None] for each in tails.beyond(tail))
    low, miscounted = xp.maximum(low, cells.lowest), 0.0
    if plan.rooms:
        # Only the kernel knows which histories trip a large component, so it must see every cut.
        high = xp.maximum(high, cells.cuts.max(axis=1, keepdims=True))
        commonest, miscounted = 0 * commonest, plan.rooms.miscounted
    length = xp.maximum(high - low, tails.spread[:, None])
    start, period = low - _MARGIN * length, (1 + 2 * _MARGIN) * length
    # The tails are bounded at each cut, and at the two ends of the period.
    points = xp.hstack([cells.cuts, start, start + period])
    below, above = xp.minimum(tails.at(points), below_cuts)
    below *= (points >= cells.lowest)[:, None]
    surely_below = (below_cuts - above[..., :-2]) * (plan.rooms is None)
    bounds = xp.stack([surely_below, below[..., :-2] + unknown], axis=1)

    capped, capped_swaps = None, None
    if index.worths is not None:
        capped, capped_swaps = _capped_cells(plan, cells, mass, period)
        mass = mass - capped_swaps.mass
    # A tile's last blocks hold its highest counts, which are often dropped and can then be skipped.
    numbers = xp.arange(1, 1 + len(plan.mass), dtype=plan.first_block.dtype)
    ends = (mass > 0).any(axis=(2, 3)) * numbers
    end_block = largest_by_group(ends, plan.block_tile, len(plan.first_block))
    return Cut(
        plan,
        Atoms(values / period[..., None, None], mass, end_block),
        capped,
        capped_swaps,
        (start / period)[:, 0],
        cells.cuts / period,
        bounds.clip(0, 1),
        may_wrap_down=above[..., -1:] + miscounted,
        may_wrap_up=below[..., -2:-1] + unknown + miscounted,
        commonest=commonest,
    )
