"""The plan of the Fourier bounds: the laws of a system's factors, laid out in arrays for a kernel.

Most scenarios differ from the baseline in one factor. They share one plan, which has the *product*
of the baseline's laws, and in which each of them *swaps* one law of that product for another.
Nothing here depends on a prior, so a plan is made once, on the host.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.fourier.factors import Factor, term_factors, untripped_factors
from mspi_jax.engines.fourier.laws import AllLaws
from mspi_jax.engines.fourier.rooms import Rooms
from mspi_jax.index.counts import SystemCounts
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, bucket, pad, places_in_runs, renumbered, run_starts

BLOCK = 8
"""The kernel takes this many atoms of a law at once."""

_CPU_TILE = 4
"""On a CPU the kernel takes this many laws at once. An accelerator takes them all."""
_QUICK_ATOMS_A_MODE, _QUICK_ATOMS = 400, 10_000
"""Up to here, listing each component's joint counts is quicker than treating it as large."""
_MOST_ATOMS, _MOST_ATOMS_IN_PHASES = 2**21, 2**18
"""The atoms that all factors may keep, without large components and with. This bounds the time."""
_MOST_PHASES, _MOST_SLOTS_TIMES_PHASES = 512, 2**17
"""These bound the memory of the kernel for large components, to about 1 GB."""
_PHASE_STEP = 4
"""The phases are rounded up to a multiple of this, so that few kernels are compiled."""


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
    rooms: Rooms | None = None
    """Only a plan with large components has these. Here they are by slot, and not by factor."""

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
    terms = AllLaws.of(term_factors(counts))
    if not counts.backstop:
        return _groups([terms], may_lose)
    # The backstop only turns green into white, so only the white cut needs untripped factors.
    untripped = partial(untripped_factors, counts, may_lose)

    def planned(factors: list[Factor] | None) -> list[ScenarioGroup] | None:
        return _groups([AllLaws.of(factors), terms], may_lose) if factors else None

    if factors := untripped(_QUICK_ATOMS + _QUICK_ATOMS_A_MODE * len(counts.modes), split=False):
        return planned(factors)
    if not (factors := untripped(_MOST_ATOMS_IN_PHASES, split=True)):
        return None
    # A small component with hundreds of failures needs too many phases, but can still be listed.
    return planned(factors) or planned(untripped(_MOST_ATOMS, split=False))


def _groups(tables: Sequence[AllLaws], may_lose: float) -> list[ScenarioGroup] | None:
    """The first table serves the white cut, and the last the others. None if they need too much."""
    # A scenario that changes several factors is more than one swap, so it gets its own product.
    several = np.any([(table.choice > 0).sum(axis=0) > 1 for table in tables], axis=0)
    groups = [np.flatnonzero(~several), *np.flatnonzero(several)[:, None]]
    groups = [scenarios for scenarios in groups if len(scenarios)]
    # All plans are stacked or padded to one shape, so they need one size of tile.
    tile = devices.chunk_size(max(max(table.choice.shape) for table in tables), _CPU_TILE)
    plans = [[_plan(table, own, may_lose, tile) for table in tables] for own in groups]
    shapes = _padded_shapes([plan for own in plans for plan in own], tile)
    if shapes.rooms:
        [slots], [phases] = shapes.rooms.component, shapes.rooms.phases
        if phases > min(_MOST_PHASES, _MOST_SLOTS_TIMES_PHASES // slots):
            return None
    return [
        ScenarioGroup(scenarios, _stacked([own[0], own[-1], own[-1]], shapes))
        for scenarios, own in zip(groups, plans, strict=True)
    ]


def _plan(table: AllLaws, scenarios: Int[np.ndarray, " rows"], may_lose: float, tile: int) -> Plan:
    """The plan of one scenario, or of several that each change at most one factor."""
    laws = table.choose(scenarios, may_lose)
    factors, swaps = len(table.choice), len(laws.swapping)
    used, cell = renumbered(laws.cell, len(table.members))
    cell += 1  # Joint cell 0 is the padding, and adds nothing to the index.

    # Laws of like size share a tile, so that few of its atoms are padding.
    sizes = np.bincount(laws.law, minlength=factors + swaps)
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
    if rooms := Rooms.of(table, laws, miscounted=may_lose / 2):
        component = by_slot(rooms.component[laws.factor])[: product_tiles * tile]
        rooms = rooms._replace(component=component, failures=np.append(0, rooms.failures[used]))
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
        rooms=rooms,
    )


def _rounded_up(items: Held, in_each: int) -> Held:
    """How many groups of this size the items need."""
    return -(-items // in_each)


def _padded_shapes(plans: Sequence[Plan], tile: int) -> Plan:
    """The shape to which each array is padded. Few sizes are used, so few kernels are compiled."""
    # An accelerator has one tile for the product and one for the swaps.
    tiles = bucket(max(int(plan.tiles) for plan in plans), 32, 4) if devices.on_cpu() else 2
    blocks = bucket(max(len(plan.mass) for plan in plans), 2 * tiles, 4)
    joint = bucket(max(len(plan.members) for plan in plans), 64 * tiles, 4)
    terms = bucket(max(plan.members.shape[1] for plan in plans), 1, 4)
    rows = bucket(max(len(plan.row_slot) for plan in plans), tiles * tile // 2)
    rooms = None
    if large := [plan.rooms for plan in plans if plan.rooms]:
        phases = max(len(each.phases) for each in large)
        rooms = Rooms(
            component=(bucket(max(len(each.component) for each in large), tile),),
            room=(bucket(max(len(each.room) for each in large), 4),),
            failures=(joint,),
            phases=(_PHASE_STEP * _rounded_up(phases, _PHASE_STEP),),
            miscounted=(),
        )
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
        rooms=rooms,
    )


def _stacked(plans: Sequence[Plan], shapes: Plan) -> Plan:
    def join(shape: tuple[int, ...], *arrays: np.ndarray) -> np.ndarray:
        kind = np.int32 if arrays[0].dtype.kind == "i" else float
        return np.array([pad(array, *shape) for array in arrays], kind)

    # Only the white cut has rooms. They are repeated so that every array has an axis for the cuts.
    rooms = shapes.rooms and Rooms(*map(join, shapes.rooms, *[plans[0].rooms or ()] * len(plans)))
    arrays: list[Held] = list(map(join, shapes[:-1], *plans))
    return Plan(*arrays)._replace(rooms=rooms)
