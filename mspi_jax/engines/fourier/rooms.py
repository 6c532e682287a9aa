"""How many failures each large component has room for, before it trips the backstop."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.fourier.laws import AllLaws, ChosenLaws
from mspi_jax.numerics.arrays import Held, stack_padded


class Rooms(NamedTuple):
    """The large components are numbered from 1. Factors outside them all stand in component 0.

    A factor's failures count from the fewest that its law in the product can have, and the room is
    less by as many. Failures that are already on record therefore cost the kernel no work.
    """

    component: Int[Held, " factors"]
    room: Int[Held, " components"]
    failures: Int[Held, " joint"]
    phases: Int[Held, " phases"]
    """Only the length matters. The kernel can tell apart the counts that are below it."""
    miscounted: Float[Held, ""]
    """The most probability that can lie on higher counts."""

    @staticmethod
    def of(table: AllLaws, laws: ChosenLaws, miscounted: float) -> "Rooms | None":
        """None if no component is large."""
        parts = [factor.large for factor in table.factors]
        allowed = {part.number: part.allowed for part in parts if part}
        if not allowed:
            return None
        numbers = {number: place for place, number in enumerate(allowed, 1)}
        component = [numbers[part.number] if part else 0 for part in parts]
        room = np.array([0, *allowed.values()])
        failures = np.concatenate(
            [f.large.failures if f.large else np.zeros(len(f.members), int) for f in table.factors]
        )

        # The law of each component's total count, which says how many phases are needed.
        totals, fewest = [np.ones(1)] * len(room), np.zeros(len(component), int)
        ends = laws.law.searchsorted(np.arange(len(component) + 1))
        for factor, number in enumerate(component):
            atoms = slice(*ends[factor : factor + 2])
            if number and len(own := failures[laws.cell[atoms]]):
                fewest[factor] = own.min()
                law = np.bincount(own - fewest[factor], laws.mass[atoms])
                # With each law scaled to 1, the tail also holds when one of them is swapped out.
                totals[number] = np.convolve(totals[number], law / law.sum())
        tails_from_the_top = stack_padded(totals).sum(axis=0)[::-1].cumsum()
        return Rooms(
            component=np.array(component),
            room=room - np.bincount(component, fewest, len(room)).astype(int),
            failures=failures - fewest[table.cell_factor],
            phases=np.zeros((tails_from_the_top > miscounted).sum(), int),
            miscounted=np.array(miscounted),
        )
