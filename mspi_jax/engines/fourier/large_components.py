"""The kernel of the Fourier bounds where a component has too many joint counts to list.

Each mode of such a component stays a factor of its own, and φ gets a second frequency, for the
component's total count N. That frequency is called the *phase* j, and an atom with n failures is
multiplied by ω^(jn), where ω = exp(2πi/phases). So long as N is below the number of phases,

    [N ≤ room] = Σ_j w_j(room) ω^(jN),   where w_j(room) = Σ_(n ≤ room) ω^(-jn) / phases.

The φ of a component that does not trip the backstop is therefore a weighted sum, over the phases,
of the product of its modes' φ. The work grows with the modes times the phases.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mspi_jax.engines.fourier.kernel import Atoms, Capped, StepMeans
from mspi_jax.engines.fourier.phi import FactorState, Phi, StepWeights, Sums, wave
from mspi_jax.engines.fourier.plan import BLOCK, Plan, Rooms
from mspi_jax.numerics.arrays import gather, row, take, with_row
from mspi_jax.numerics.devices import apart

_CHUNK = 128
"""Fewer frequencies than in the usual kernel, since each is held at every phase."""


class _Phases(NamedTuple):
    """The tables of ω^(jn) and of w_j(room), with a last axis of length 1 to meet a chunk."""

    twists: Phi
    weights: Phi

    @staticmethod
    def of(phases: int) -> "_Phases":
        twists = np.exp(2j * np.pi * np.outer(range(phases), range(phases)) / phases)[..., None]
        # The first row is for a room below 0, which no count fits.
        weights = np.insert(twists.conj().cumsum(axis=0), 0, 0, axis=0) / phases
        return _Phases(*(Phi(jnp.real(each), jnp.imag(each)) for each in (twists, weights)))

    def twist(self, failures: Int[Array, "*atoms"]) -> Phi:
        return self.twists.each(gather, failures % len(self.twists.real))

    def fitting(self, room: Int[Array, "*atoms"]) -> Phi:
        return self.weights.each(gather, (room + 1).clip(0, len(self.twists.real)))


class _ComponentState(NamedTuple):
    """What the kernel remembers of one large component, beside each mode's `FactorState`."""

    product: Phi
    """The product of its modes' laws, at each phase."""
    untripped: Phi
    """The weighted sum of that over the phases. It is the component's part of the whole product."""
    by_phase: Phi
    """What `settled` would be if this component counted at one phase, in place of `untripped`."""
    settled: Phi
    """As it stood when `by_phase` was last brought up to date."""

    def by_phase_now(self, settled: Phi) -> Phi:
        since = apart(lambda: settled.plus(self.settled, -1).times(self.untripped.inverse()))
        return self.by_phase.plus(self.product.times(since))


class _StrikingByPhase(NamedTuple):
    """The state of `_strike_out`. `rest` and `settled` are as in the usual kernel."""

    rest: Phi
    settled: Phi
    factors: FactorState
    """For each slot of the product, at each phase."""
    components: _ComponentState
    by_cell: Any
    """As `StepMeans.capped`."""


def component_sums(
    plan: Plan,
    atoms: Atoms,
    capped: Capped | None,
    start: Array,
    cuts: Float[Array, " cuts"],
    frequencies: Array,
) -> StepMeans:
    """The same as `vaaler_sums`, over the histories in which no large component trips."""
    assert plan.rooms
    rooms, phases, tile = plan.rooms, _Phases.of(len(plan.rooms.phases)), plan.mass.shape[1]
    replaces = plan.replaces.reshape(-1, tile)
    failures = gather(rooms.failures, plan.atom_cell)
    room = gather(rooms.room, gather(rooms.component, gather(replaces, plan.block_tile)))
    # A law of the product counts its failures by the phase. A swapped law may have far more than
    # the phases can hold, so each of its atoms asks the other modes to fit in the room it leaves.
    counting, leaving = phases.twist(failures), phases.fitting(room[..., None] - failures)

    def add_chunk(number: Array, state: tuple[StepMeans, FactorState]) -> Any:
        (sums, factors), k = state, number * _CHUNK + jnp.arange(_CHUNK, dtype=float)
        weights = StepWeights.of(start, cuts, k, frequencies)

        def transform(at: Array, factors: FactorState) -> FactorState:
            laws = FactorState.untouched(_transforms(plan, atoms, counting, at, k))
            put = jax.lax.dynamic_update_slice_in_dim
            return jax.tree.map(lambda old, new: put(old, new, at * tile, 0), factors, laws)

        factors = jax.lax.fori_loop(0, plan.product_tiles, transform, factors)
        product, components = _multiply(factors.law, plan.product_tiles * tile, rooms, phases)
        done = _StrikingByPhase(
            product, product.each(jnp.zeros_like), factors, components, sums.capped
        )
        if capped is not None:
            done = _strike_out(done, capped, rooms, phases, k, weights)
        whole = done.settled.plus(done.rest)
        whole_by_phase = apart(lambda: done.components.by_phase_now(whole))

        def add_swaps(at: Array, swaps: Array) -> Array:
            laws = _transforms(plan, atoms, leaving, at, k)

            def swap(place: Array) -> Sums:
                slot = row(row(replaces, at), place)
                own = _rows(whole_by_phase, row(rooms.component, slot))
                slope = apart(lambda: _rows(done.factors, slot).slope_now(own))
                return weights.sums(_over_phases(slope, _rows(laws, place)))[0]

            return with_row(swaps, row(swaps, at) + jax.lax.map(swap, jnp.arange(tile)), at)

        swaps = jax.lax.fori_loop(plan.product_tiles, plan.tiles, add_swaps, sums.swaps)
        of_product = sums.product + weights.sums(whole)[0]
        return sums._replace(product=of_product, swaps=swaps, capped=done.by_cell), done.factors

    blank = jnp.zeros((len(rooms.component), len(rooms.phases), _CHUNK))
    empty = StepMeans.empty(plan, capped, cuts), FactorState.untouched(Phi(blank, blank))
    return jax.lax.fori_loop(0, jnp.ceil(frequencies / _CHUNK).astype(int), add_chunk, empty)[0]


def _transforms(plan: Plan, atoms: Atoms, by_phase: Phi, tile: Array, k: Array) -> Phi:
    """The φ of each law of a tile at each phase, when each atom is multiplied `by_phase`."""

    def add_block(block: Array, laws: Phi) -> Phi:
        waves = apart(lambda: wave(row(atoms.turns, block)[..., None, None] * k))
        mass = row(atoms.mass, block)[..., None, None]
        masses = apart(lambda: _rows(by_phase, block).each(jnp.multiply, mass))
        terms = (take(masses, np.s_[:, at]).times(take(waves, np.s_[:, at])) for at in range(BLOCK))
        return reduce(Phi.plus, terms, laws)

    empty = jnp.zeros((plan.mass.shape[1], by_phase.real.shape[-2], len(k)))
    ends = row(plan.first_block, tile), row(atoms.end_block, tile)
    return jax.lax.fori_loop(*ends, add_block, Phi(empty, empty))


def _multiply(
    laws: Phi, slots: Array, rooms: Rooms, phases: _Phases
) -> tuple[Phi, _ComponentState]:
    """The product of the laws within each component, and then that of the components."""

    def add_law(slot: Array, products: Phi) -> Phi:
        own = row(rooms.component, slot)
        product = apart(lambda: _rows(products, own).times(_rows(laws, slot).floored()))
        return products.with_row(product, own)

    zeros = jnp.zeros((len(rooms.room), *laws.real.shape[1:]))
    products = jax.lax.fori_loop(0, slots, add_law, Phi(zeros + 1, zeros))
    untripped = _over_phases(products, phases.fitting(rooms.room)).floored()
    one = Phi(zeros[0, :1] + 1, zeros[0, :1])
    product = jax.lax.scan(lambda sofar, own: (sofar.times(own), None), one, untripped)[0]
    nothing = untripped.each(jnp.zeros_like)
    return product, _ComponentState(products, untripped, Phi(zeros, zeros), nothing)


def _strike_out(
    begun: _StrikingByPhase,
    capped: Capped,
    rooms: Rooms,
    phases: _Phases,
    k: Float[Array, " chunk"],
    weights: StepWeights,
) -> _StrikingByPhase:
    """The usual kernel's steps for the cap, each taken at every phase of the cell's component."""

    def strike(at: Array, state: _StrikingByPhase) -> _StrikingByPhase:
        cell = _rows(capped._replace(size=None), at)
        number, failures = row(rooms.component, cell.slot), row(rooms.failures, cell.cell)
        room = row(rooms.room, number)
        # Every result here is read several times, so each is finished in a loop of its own.
        twist = apart(lambda: phases.twist(failures))
        fitting, leaving = apart(lambda: (phases.fitting(room), phases.fitting(room - failures)))
        own = apart(lambda: wave(cell.turns * k))
        lowered = apart(lambda: wave((cell.turns - cell.allowance) * k))
        factor = apart(lambda: _rows(state.factors, cell.slot))
        component = apart(lambda: _rows(state.components, number))

        # The products of the other components, and of this component's other modes.
        outside = apart(lambda: state.rest.times(component.untripped.inverse()))
        others = apart(lambda: component.product.times(factor.law.floored().inverse()))
        before = apart(lambda: component.by_phase_now(state.settled))
        slope = apart(lambda: factor.slope_now(before))
        # The histories in which this cell has the largest allowance, for each unit of its mass.
        leading = apart(lambda: others.times(outside.times(lowered)))
        by_phase = apart(lambda: before.plus(leading.times(twist), cell.mass))
        settled = state.settled.plus(_over_phases(leading, twist.times(fitting)), cell.mass)
        gain = weights.sums(_over_phases(leading.plus(own.times(slope)), leaving))[0]

        # The cell is now struck from its factor, and so from its component.
        law = apart(lambda: factor.law.plus(own.times(twist), -cell.mass))
        product = apart(lambda: others.times(law.floored()))
        untripped = _over_phases(product, fitting).floored()
        changed = _ComponentState(product, untripped, by_phase, settled)
        return _StrikingByPhase(
            rest=outside.times(untripped),
            settled=settled,
            factors=_with_rows(state.factors, FactorState(law, slope, by_phase), cell.slot),
            components=_with_rows(state.components, changed, number),
            by_cell=with_row(state.by_cell, row(state.by_cell, at) + gain, at),
        )

    return jax.lax.fori_loop(0, capped.size, strike, begun)


def _over_phases(phi: Phi, weights: Phi) -> Phi:
    """The sum over the phases of the two multiplied. It keeps their axis, with length 1."""
    terms = apart(lambda: phi.times(weights))
    # On a CPU a matrix product is several times faster than a reduction.
    return terms.each(lambda part: jnp.ones((1, part.shape[-2])) @ part)


def _rows(tree: Any, at: Array) -> Any:
    return jax.tree.map(lambda array: row(array, at), tree)


def _with_rows(tree: Any, rows: Any, at: Array) -> Any:
    return jax.tree.map(lambda array, new: with_row(array, new, at), tree, rows)
