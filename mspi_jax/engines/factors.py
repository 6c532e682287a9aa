"""The plan of the Fourier bounds: a system's counts as independent factors, laid out for a kernel.

A factor is usually one term of the index. Under the backstop the modes of a component, and those
joined to it through a host, form one factor, whose cells are the joint counts that do not trip it.
An *atom* is one cell with its probability under one law. Nothing here depends on a prior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.index.counts import TAIL, Backstop, SystemCounts, position
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, bucket, pad

BLOCK = 8
"""The kernel takes so many atoms of a law at once."""

_CPU_TILE = 4
"""And, on a CPU, so many laws."""
_MOST_CANDIDATES, _MOST_JOINT_ATOMS = 10_000_000, 16_000_000
"""The joint counts that one step may try, and those that all factors may keep, for each law."""
_JOINT_FLOOR = 1e-5
"""While joint counts are built, one is dropped below this share of what its law may lose."""


class Factor(NamedTuple):
    """Scenario s follows `laws[choice[s]]`. What a law lacks trips the backstop, or is lost."""

    members: Int[np.ndarray, "joint terms"]
    """For each of the factor's own cells, the cells of the index that it adds up."""
    laws: Float[np.ndarray, "variants joint"]
    lost: Float[np.ndarray, " variants"]
    choice: Int[np.ndarray, " scenarios"]


class Plan(NamedTuple):
    """One product of laws, and the scenarios that swap one law of it for another.

    Each law has a *seat*. Seats come in tiles, whose atoms come in blocks. The product's own laws
    fill the first `product_tiles`, and the swapped ones follow. A spare seat in the product holds
    a law that is certain to add 0.
    """

    members: Int[Held, "joint terms"]
    """Counted from 1, so that 0 pads."""
    cell_seat: Int[Held, " joint"]
    """The seat of each joint cell's factor in the product."""
    cell_mass: Float[Held, " joint"]
    """The probability that the product's law gives it."""
    atom_cell: Int[Held, "blocks tile atoms"]
    mass: Float[Held, "blocks tile atoms"]
    block_tile: Int[Held, " blocks"]
    first_block: Int[Held, " tiles"]
    product_tiles: Int[Held, ""]
    tiles: Int[Held, ""]
    replaces: Int[Held, " seats"]
    """The seat that a swapped law takes over. A law of the product replaces itself."""
    commonest: Int[Held, " seats"]
    """The likeliest joint cell of the product's law."""
    lost: Float[Held, " seats"]
    row_seat: Int[Held, " rows"]
    """The seat of each scenario's swapped law, or 0 for the product itself."""

    def unpadded(self) -> "Plan":
        """The same plan without the joint cells and blocks that only fill it up. NumPy only."""
        joint = self.atom_cell.max() + 1
        blocks = self.first_block.max() + (self.block_tile == self.tiles - 1).sum()
        return self._replace(
            members=self.members[:joint],
            cell_seat=self.cell_seat[:joint],
            cell_mass=self.cell_mass[:joint],
            atom_cell=self.atom_cell[:blocks],
            mass=self.mass[:blocks],
            block_tile=self.block_tile[:blocks],
        )


class ScenarioGroup(NamedTuple):
    """Some scenarios, and a plan for each of the three cuts that has a row for each of them."""

    scenarios: Int[np.ndarray, " rows"]
    plans: Plan


def plan_factors(counts: SystemCounts, may_lose: float) -> list[ScenarioGroup] | None:
    """The plans of all scenarios, or None if a factor has too many joint counts.

    The rarest counts are dropped: up to `may_lose` from a product, and as much from a swap.
    """
    first = counts.first_cells
    terms = [
        Factor(np.arange(start, end)[:, None], term.laws, 1 - term.laws.sum(axis=1), term.choice)
        for term, start, end in zip(counts.terms, first, first[1:], strict=False)
    ]
    kinds = [terms]
    if counts.backstop:
        # The backstop only turns green into white, so only the white cut needs these factors.
        if (untripped := _untripped(counts, counts.backstop, may_lose)) is None:
            return None
        kinds.insert(0, untripped)
    choices = [np.array([factor.choice for factor in factors]) for factors in kinds]
    several = np.any([(each > 0).sum(axis=0) > 1 for each in choices], axis=0)
    groups = [np.flatnonzero(~several), *np.flatnonzero(several)[:, None]]
    groups = [scenarios for scenarios in groups if len(scenarios)]
    plans = [
        [
            _plan(factors, each[:, scenarios], may_lose)
            for factors, each in zip(kinds, choices, strict=True)
        ]
        for scenarios in groups
    ]
    room = _room([plan for own in plans for plan in own])
    return [
        ScenarioGroup(scenarios, _stacked([own[0], own[-1], own[-1]], room))
        for scenarios, own in zip(groups, plans, strict=True)
    ]


def _untripped(counts: SystemCounts, backstop: Backstop, may_lose: float) -> list[Factor] | None:
    """A factor for each set of modes that components and hosts join."""
    group = list(range(len(backstop.allowed)))

    def root(component: int) -> int:
        while group[component] != component:
            component = group[component]
        return component

    component_of, first_of_term = backstop.component_of.tolist(), dict[int, int]()
    for term, component in zip(counts.term_of.tolist(), component_of, strict=True):
        group[root(component)] = root(first_of_term.setdefault(term, component))
    joined: dict[int, dict[int, list[int]]] = {}
    for mode, component in enumerate(component_of):
        joined.setdefault(root(component), {}).setdefault(component, []).append(mode)
    factors, atoms, first = [], 0, counts.first_cells
    for components in joined.values():
        factor = _joint_factor(counts, first, components, may_lose, len(joined))
        if factor is None or (atoms := atoms + factor.laws.size) > _MOST_JOINT_ATOMS:
            return None
        factors.append(factor)
    return factors


def _joint_factor(
    counts: SystemCounts,
    first_cells: Int[np.ndarray, " terms+1"],
    components: dict[int, list[int]],
    may_lose: float,
    factors: int,
) -> Factor | None:
    """The counts of some components' terms, built up a mode at a time while none trips."""
    assert counts.backstop
    modes = [mode for own in components.values() for mode in own]
    terms = list(dict.fromkeys(counts.term_of[modes].tolist()))
    picks = np.array([counts.modes[mode].choice for mode in modes])
    # The baseline comes first, and each scenario that changes one of these modes has a law.
    changing = np.flatnonzero(picks.any(axis=0))
    choice = np.zeros(counts.scenarios, np.int16)
    choice[changing] = 1 + np.arange(len(changing))
    variants = dict(zip(modes, np.pad(picks[:, changing], ((0, 0), (1, 0))), strict=True))

    floor = _JOINT_FLOOR * may_lose / factors
    totals, chances = np.zeros((len(terms), 1), int), np.ones((1 + len(changing), 1))
    lost = np.full(len(chances), 2 * TAIL * len(modes))
    for component, own in components.items():
        allowed, seen = counts.backstop.allowed[component], np.zeros(totals.shape[1], int)
        for mode in own:
            failures, laws, _ = counts.modes[mode]
            laws, failures = (
                laws[variants[mode]][:, failures <= allowed],
                failures[failures <= allowed],
            )
            if chances.size * len(failures) > _MOST_CANDIDATES:
                return None
            parent, added = np.nonzero(seen[:, None] + failures <= allowed)
            chances = chances[:, parent] * laws[:, added]
            likely = (chances >= floor).any(axis=0)
            lost += chances[:, ~likely].sum(axis=1)
            parent, new, chances = parent[likely], failures[added[likely]], chances[:, likely]
            totals, seen = totals[:, parent], seen[parent] + new
            totals[terms.index(counts.term_of[mode])] += new
        if len(terms) < len(modes) and totals.size:
            # Once a component is passed, only the terms' totals matter, so equal ones merge.
            totals, merged = np.unique(totals, axis=1, return_inverse=True)
            chances = np.array([np.bincount(merged.ravel(), each) for each in chances])
    cells = [
        first_cells[term] + position(counts.terms[term], total)
        for term, total in zip(terms, totals, strict=True)
    ]
    return Factor(np.array(cells).T, chances, lost, choice)


def _plan(
    factors: Sequence[Factor], choices: Int[np.ndarray, "factors rows"], may_lose: float
) -> Plan:
    """The plan of one scenario, or of several that each change at most one factor."""
    alone = choices.shape[1] == 1
    swapped = np.flatnonzero(choices.any(axis=0) & (not alone))
    owners = np.r_[np.arange(len(factors)), choices[:, swapped].argmax(axis=0)]
    variants = np.r_[choices[:, 0] * alone, choices[:, swapped].max(axis=0)]
    pairs = list(zip(owners.tolist(), variants.tolist(), strict=True))
    in_product = np.arange(len(pairs)) < len(factors)

    # All atoms end to end, less the rarest of each law.
    widths = np.array([len(factor.members) for factor in factors])
    law = np.arange(len(pairs)).repeat(widths[owners])
    mass = np.concatenate([factors[owner].laws[variant] for owner, variant in pairs])
    cell = _ranks(widths[owners]) + _starts(widths)[owners][law]
    rare = _rarest(mass, law, np.where(in_product, may_lose / len(factors), may_lose))
    lost = np.array([factors[owner].lost[variant] for owner, variant in pairs])
    lost += np.bincount(law[rare], mass[rare], len(pairs))
    law, mass = law[~rare], mass[~rare]
    used, cell = np.unique(cell[~rare], return_inverse=True)
    cell += 1  # Joint cell 0 adds nothing, and pads.

    # Laws of like size share a tile, so that few of its atoms are padding.
    sizes = np.bincount(law, minlength=len(pairs))
    tile = devices.chunk_size(max(len(factors), len(swapped)), _CPU_TILE)
    product_tiles = -(-len(factors) // tile)
    tiles = product_tiles + -(-len(swapped) // tile)
    seat = np.r_[
        sizes[in_product].argsort().argsort(),
        sizes[~in_product].argsort().argsort() + product_tiles * tile,
    ]

    def by_seat(values: np.ndarray) -> np.ndarray:
        seated = np.zeros(tiles * tile, values.dtype)
        seated[seat] = values
        return seated

    blocks = (-(-by_seat(sizes).reshape(tiles, tile).max(axis=1) // BLOCK)).clip(1)
    first_block, (home, lane), rank = _starts(blocks), np.divmod(seat[law], tile), _ranks(sizes)
    place = first_block[home] + rank // BLOCK, lane, rank % BLOCK
    atom_cell, atom_mass = (np.zeros((blocks.sum(), tile, BLOCK), kind) for kind in (int, float))
    atom_cell[place], atom_mass[place] = cell, mass
    atom_mass[first_block[product_tiles - 1], (len(factors) - 1) % tile + 1 :, 0] = 1

    members = np.zeros((widths.sum(), max(factor.members.shape[1] for factor in factors)), int)
    for factor, start in zip(factors, _starts(widths).tolist(), strict=True):
        members[start : start + len(factor.members), : factor.members.shape[1]] = factor.members + 1
    own = in_product[law]
    commonest, rising = np.zeros(len(pairs), int), mass[own].argsort()
    commonest[law[own][rising]] = cell[own][rising]
    row_seat = np.zeros(choices.shape[1], int)
    row_seat[swapped] = seat[~in_product]
    replaces = np.arange(tiles * tile) % (product_tiles * tile)
    replaces[seat] = seat[owners]
    return Plan(
        members=np.pad(members[used], ((1, 0), (0, 0))),
        cell_seat=np.r_[0, seat[: len(factors)].repeat(widths)[used]],
        cell_mass=np.bincount(cell[own], mass[own], len(used) + 1),
        atom_cell=atom_cell,
        mass=atom_mass,
        block_tile=np.arange(tiles).repeat(blocks),
        first_block=first_block,
        product_tiles=np.array(product_tiles),
        tiles=np.array(tiles),
        replaces=replaces,
        commonest=by_seat(commonest),
        lost=by_seat(lost.clip(0)),
        row_seat=row_seat,
    )


def _rarest(
    mass: Float[np.ndarray, " atoms"],
    law: Int[np.ndarray, " atoms"],
    may_lose: Float[np.ndarray, " laws"],
) -> np.ndarray:
    """Mark each law's rarest atoms, as many as together hold no more than it may lose."""
    rare = mass <= may_lose[law]
    order = np.flatnonzero(rare)[np.lexsort((mass[rare], law[rare]))]
    totals = np.bincount(law[order], mass[order], len(may_lose))
    rare[order] = mass[order].cumsum() - _starts(totals)[law[order]] <= may_lose[law[order]]
    return rare | (mass == 0)


def _starts(sizes: np.ndarray) -> np.ndarray:
    return sizes.cumsum() - sizes


def _ranks(sizes: Int[np.ndarray, " runs"]) -> Int[np.ndarray, " items"]:
    """Each item's place within its run, for runs of these sizes laid end to end."""
    return np.arange(sizes.sum()) - _starts(sizes).repeat(sizes)


def _room(plans: Sequence[Plan]) -> Plan:
    """The shape to which each array is padded. Few sizes are used, so few kernels are compiled."""
    tile = max(plan.mass.shape[1] for plan in plans)
    tiles = max(int(plan.tiles) for plan in plans)
    tiles = bucket(tiles, 32, 4) if devices.on_cpu() else 2
    blocks = bucket(max(len(plan.mass) for plan in plans), 2 * tiles, 4)
    joint = bucket(max(len(plan.members) for plan in plans), 64 * tiles, 4)
    terms = bucket(max(plan.members.shape[1] for plan in plans), 1, 4)
    atoms, seats = (blocks, tile, BLOCK), (tiles * tile,)
    rows = (bucket(max(len(plan.row_seat) for plan in plans), tiles * tile // 2),)
    shapes = (joint, terms), (joint,), (joint,), atoms, atoms, (blocks,), (tiles,), (), ()
    return Plan(*shapes, seats, seats, seats, rows)


def _stacked(plans: Sequence[Plan], room: Plan) -> Plan:
    def join(shape: tuple[int, ...], *arrays: np.ndarray) -> np.ndarray:
        kind = np.int32 if arrays[0].dtype.kind == "i" else float
        return np.array([pad(array, *shape) for array in arrays], kind)

    return Plan(*map(join, room, *plans))
