"""The plan of the Fourier bounds: the laws of a system's factors, laid out in arrays for a kernel.

The index of one scenario is a sum of independent factors, so its characteristic function is the
*product* of theirs. Most scenarios differ from the baseline in one factor. They share one plan,
in which each of them *swaps* one law of the baseline's product for another.

Nothing here depends on a prior, so a plan is made once, on the host.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.engines.factors import Factor, rarest, term_factors, untripped_factors
from mspi_jax.index.counts import SystemCounts
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, bucket, pad, places_in_runs, renumbered, run_starts

BLOCK = 8
"""The kernel takes this many atoms of a law at once."""

_CPU_TILE = 4
"""On a CPU the kernel takes this many laws at once. An accelerator takes them all."""


class Plan(NamedTuple):
    """One product of laws, and the scenarios that swap one law of it for another.

    Each law has a numbered *slot*. The slots that the kernel takes at once form a *tile*, and a
    tile's atoms are stored in *blocks*. The product's own laws fill the first `product_tiles`, and
    the swapped laws follow. A spare slot in the product holds a law that is certain to add 0.
    """

    members: Int[Held, "joint terms"]
    """The cells of the index that each joint cell adds up. They count from 1, and 0 is padding."""
    cell_slot: Int[Held, " joint"]
    """The slot that each joint cell's factor has in the product."""
    cell_mass: Float[Held, " joint"]
    """The probability of each joint cell under the product's law."""
    atom_cell: Int[Held, "blocks tile atoms"]
    mass: Float[Held, "blocks tile atoms"]
    block_tile: Int[Held, " blocks"]
    first_block: Int[Held, " tiles"]
    product_tiles: Int[Held, ""]
    tiles: Int[Held, ""]
    """The tiles in use. Any others are padding."""
    replaces: Int[Held, " slots"]
    """The slot whose law a swapped law replaces. A law of the product replaces itself."""
    commonest: Int[Held, " slots"]
    """The likeliest joint cell of each law of the product."""
    lost: Float[Held, " slots"]
    """The probability of the atoms that were too rare to keep."""
    row_slot: Int[Held, " rows"]
    """The slot of each scenario's swapped law, or 0 if the scenario is the product itself."""

    def unpadded(self) -> "Plan":
        """The same plan without the joint cells and blocks that only fill it up. NumPy only."""
        joint = self.atom_cell.max() + 1
        blocks = self.first_block.max() + (self.block_tile == self.tiles - 1).sum()
        return self._replace(
            members=self.members[:joint],
            cell_slot=self.cell_slot[:joint],
            cell_mass=self.cell_mass[:joint],
            atom_cell=self.atom_cell[:blocks],
            mass=self.mass[:blocks],
            block_tile=self.block_tile[:blocks],
        )


class ScenarioGroup(NamedTuple):
    """Some scenarios, and their plans for the three cuts. A plan has a row for each scenario."""

    scenarios: Int[np.ndarray, " rows"]
    plans: Plan


def plan_factors(counts: SystemCounts, may_lose: float) -> list[ScenarioGroup] | None:
    """The plans of all scenarios, or None if the backstop needs too many joint counts.

    The rarest counts are dropped: up to `may_lose` from a product, and as much from a swap.
    """
    layouts = [term_factors(counts)]
    if counts.backstop:
        # The backstop only turns green into white, so only the white cut needs these factors.
        if (untripped := untripped_factors(counts, may_lose)) is None:
            return None
        layouts.insert(0, untripped)
    tables = [_AllLaws.of(factors) for factors in layouts]
    # A scenario that changes several factors is more than one swap, so it gets its own product.
    several = np.any([(table.choice > 0).sum(axis=0) > 1 for table in tables], axis=0)
    groups = [np.flatnonzero(~several), *np.flatnonzero(several)[:, None]]
    groups = [scenarios for scenarios in groups if len(scenarios)]
    plans = [[_plan(table, scenarios, may_lose) for table in tables] for scenarios in groups]
    shapes = _padded_shapes([plan for own in plans for plan in own])
    return [
        ScenarioGroup(scenarios, _stacked([own[0], own[-1], own[-1]], shapes))
        for scenarios, own in zip(groups, plans, strict=True)
    ]


class _AllLaws(NamedTuple):
    """The factors end to end, with one numbering for all their laws and one for all their cells."""

    members: Int[np.ndarray, "joint terms"]
    cell_factor: Int[np.ndarray, " joint"]
    first_law: Int[np.ndarray, " factors"]
    choice: Int[np.ndarray, "factors scenarios"]
    atoms: Int[np.ndarray, " laws"]
    """How many atoms each law has."""
    lost: Float[np.ndarray, " laws"]
    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]

    @staticmethod
    def of(factors: Sequence[Factor]) -> "_AllLaws":
        cells, terms = np.array([factor.members.shape for factor in factors]).T
        laws, atoms = np.array([(len(factor.lost), len(factor.mass)) for factor in factors]).T
        members = np.zeros((cells.sum(), terms.max()), np.int32)
        for factor, start in zip(factors, run_starts(cells).tolist(), strict=True):
            own_cells, own_terms = factor.members.shape
            members[start : start + own_cells, :own_terms] = factor.members + 1
        law = np.concatenate([factor.law for factor in factors]) + run_starts(laws).repeat(atoms)
        cell = np.concatenate([factor.cell for factor in factors]) + run_starts(cells).repeat(atoms)
        return _AllLaws(
            members=members,
            cell_factor=np.arange(len(factors)).repeat(cells),
            first_law=run_starts(laws),
            choice=np.array([factor.choice for factor in factors]),
            atoms=np.bincount(law, minlength=laws.sum()),
            lost=np.concatenate([factor.lost for factor in factors]),
            cell=cell,
            mass=np.concatenate([factor.mass for factor in factors]),
        )


class _ChosenLaws(NamedTuple):
    """The laws of one plan: first the product's law of each factor, and then the swapped laws."""

    factor: Int[np.ndarray, " laws"]
    in_product: Bool[np.ndarray, " laws"]
    lost: Float[np.ndarray, " laws"]
    law: Int[np.ndarray, " atoms"]
    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]
    swapping: Int[np.ndarray, " swaps"]
    """The row that each swapped law serves."""


def _choose_laws(
    table: _AllLaws, scenarios: Int[np.ndarray, " rows"], may_lose: float
) -> _ChosenLaws:
    """The laws that these scenarios follow, without their rarest atoms."""
    choice, factors = table.choice[:, scenarios], len(table.choice)
    if len(scenarios) == 1:
        of_product, swapping = choice[:, 0], np.zeros(0, int)
    else:
        of_product, swapping = np.zeros(factors, int), np.flatnonzero(choice.any(axis=0))
    factor = np.append(np.arange(factors), choice[:, swapping].argmax(axis=0))
    chosen = table.first_law[factor] + np.append(of_product, choice[:, swapping].max(axis=0))
    in_product = np.arange(len(chosen)) < factors

    sizes = table.atoms[chosen]
    law = np.arange(len(chosen)).repeat(sizes)
    atom = run_starts(table.atoms)[chosen][law] + places_in_runs(sizes)
    cell, mass, lost = table.cell[atom], table.mass[atom], table.lost[chosen].clip(0)
    # The product's laws are all in force together, so they share what one swapped law may lose.
    rare = rarest(mass, law, np.where(in_product, may_lose / factors, may_lose) - lost)
    lost += np.bincount(law[rare], mass[rare], len(chosen))
    return _ChosenLaws(factor, in_product, lost, law[~rare], cell[~rare], mass[~rare], swapping)


def _plan(table: _AllLaws, scenarios: Int[np.ndarray, " rows"], may_lose: float) -> Plan:
    """The plan of one scenario, or of several that each change at most one factor."""
    laws = _choose_laws(table, scenarios, may_lose)
    factors, swaps = len(table.choice), len(laws.swapping)
    used, cell = renumbered(laws.cell, len(table.members))
    cell += 1  # Joint cell 0 is the padding, and adds nothing to the index.

    # Laws of like size share a tile, so that few of its atoms are padding.
    sizes = np.bincount(laws.law, minlength=factors + swaps)
    tile = devices.chunk_size(max(factors, swaps), _CPU_TILE)
    product_tiles = _rounded_up(factors, tile)
    tiles = product_tiles + _rounded_up(swaps, tile)
    slot = np.append(
        sizes[:factors].argsort().argsort(),
        sizes[factors:].argsort().argsort() + product_tiles * tile,
    )

    def by_slot(of_laws: np.ndarray) -> np.ndarray:
        of_slots = np.zeros(tiles * tile, of_laws.dtype)
        of_slots[slot] = of_laws
        return of_slots

    # A tile has as many blocks as its largest law needs.
    blocks = _rounded_up(by_slot(sizes).reshape(tiles, tile).max(axis=1), BLOCK).clip(1)
    first_block, rank = run_starts(blocks), places_in_runs(sizes)
    own_tile, place_in_tile = np.divmod(slot[laws.law], tile)
    place = first_block[own_tile] + rank // BLOCK, place_in_tile, rank % BLOCK
    atom_cell, mass = (np.zeros((blocks.sum(), tile, BLOCK), kind) for kind in (np.int32, float))
    atom_cell[place], mass[place] = cell, laws.mass
    # The spare slots of the product's last tile get one certain atom on the padding cell.
    mass[first_block[product_tiles - 1], (factors - 1) % tile + 1 :, 0] = 1

    # Of several atoms written to one law the last stays, which in this order is the likeliest.
    of_product = np.flatnonzero(laws.in_product[laws.law])
    rising = of_product[laws.mass[of_product].argsort()]
    commonest = np.zeros(factors + swaps, int)
    commonest[laws.law[rising]] = cell[rising]

    row_slot = np.zeros(len(scenarios), int)
    row_slot[laws.swapping] = slot[factors:]
    replaces = np.arange(tiles * tile) % (product_tiles * tile)
    replaces[slot] = slot[laws.factor]
    return Plan(
        members=np.pad(table.members[used], ((1, 0), (0, 0))),
        cell_slot=np.append(0, slot[table.cell_factor[used]]),
        cell_mass=np.bincount(cell[of_product], laws.mass[of_product], len(used) + 1),
        atom_cell=atom_cell,
        mass=mass,
        block_tile=np.arange(tiles).repeat(blocks),
        first_block=first_block,
        product_tiles=np.array(product_tiles),
        tiles=np.array(tiles),
        replaces=replaces,
        commonest=by_slot(commonest),
        lost=by_slot(laws.lost),
        row_slot=row_slot,
    )


def _rounded_up(items: Held, in_each: int) -> Held:
    """How many groups of this size the items need."""
    return -(-items // in_each)


def _padded_shapes(plans: Sequence[Plan]) -> Plan:
    """The shape to which each array is padded. Few sizes are used, so few kernels are compiled."""
    tile = max(plan.mass.shape[1] for plan in plans)
    # An accelerator has one tile for the product and one for the swaps.
    tiles = bucket(max(int(plan.tiles) for plan in plans), 32, 4) if devices.on_cpu() else 2
    blocks = bucket(max(len(plan.mass) for plan in plans), 2 * tiles, 4)
    joint = bucket(max(len(plan.members) for plan in plans), 64 * tiles, 4)
    terms = bucket(max(plan.members.shape[1] for plan in plans), 1, 4)
    rows = bucket(max(len(plan.row_slot) for plan in plans), tiles * tile // 2)
    return Plan(
        members=(joint, terms),
        cell_slot=(joint,),
        cell_mass=(joint,),
        atom_cell=(blocks, tile, BLOCK),
        mass=(blocks, tile, BLOCK),
        block_tile=(blocks,),
        first_block=(tiles,),
        product_tiles=(),
        tiles=(),
        replaces=(tiles * tile,),
        commonest=(tiles * tile,),
        lost=(tiles * tile,),
        row_slot=(rows,),
    )


def _stacked(plans: Sequence[Plan], shapes: Plan) -> Plan:
    def join(shape: tuple[int, ...], *arrays: np.ndarray) -> np.ndarray:
        kind = np.int32 if arrays[0].dtype.kind == "i" else float
        return np.array([pad(array, *shape) for array in arrays], kind)

    return Plan(*map(join, shapes, *plans))
