"""The laws that one group of scenarios needs, picked from all the laws of a system's factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.engines.fourier.factors import Factor, rarest
from mspi_jax.numerics.arrays import places_in_runs, run_starts


class ChosenLaws(NamedTuple):
    """The laws of one plan: first the product's law of each factor, and then the swapped laws."""

    factor: Int[np.ndarray, " laws"]
    in_product: Bool[np.ndarray, " laws"]
    lost: Float[np.ndarray, " laws"]
    law: Int[np.ndarray, " atoms"]
    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]
    swapping: Int[np.ndarray, " swaps"]
    """The place in the group of the scenario that each swapped law serves."""


class AllLaws(NamedTuple):
    """The factors end to end, with one numbering for all their laws and one for all their cells."""

    factors: Sequence[Factor]
    members: Int[np.ndarray, "joint terms"]
    """The cells of the index that each joint cell adds up. They count from 1, and 0 is padding."""
    cell_factor: Int[np.ndarray, " joint"]
    first_law: Int[np.ndarray, " factors"]
    choice: Int[np.ndarray, "factors scenarios"]
    atoms: Int[np.ndarray, " laws"]
    """How many atoms each law has."""
    lost: Float[np.ndarray, " laws"]
    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]

    @staticmethod
    def of(factors: Sequence[Factor]) -> "AllLaws":
        cells, terms = np.array([factor.members.shape for factor in factors]).T
        laws, atoms = np.array([(len(factor.lost), len(factor.mass)) for factor in factors]).T
        members = np.zeros((cells.sum(), terms.max()), np.int32)
        for factor, start in zip(factors, run_starts(cells).tolist(), strict=True):
            own_cells, own_terms = factor.members.shape
            members[start : start + own_cells, :own_terms] = factor.members + 1
        law = np.concatenate([factor.law for factor in factors]) + run_starts(laws).repeat(atoms)
        cell = np.concatenate([factor.cell for factor in factors]) + run_starts(cells).repeat(atoms)
        return AllLaws(
            factors=factors,
            members=members,
            cell_factor=np.arange(len(factors)).repeat(cells),
            first_law=run_starts(laws),
            choice=np.array([factor.choice for factor in factors]),
            atoms=np.bincount(law, minlength=laws.sum()),
            lost=np.concatenate([factor.lost for factor in factors]),
            cell=cell,
            mass=np.concatenate([factor.mass for factor in factors]),
        )

    def choose(self, scenarios: Int[np.ndarray, " rows"], may_lose: float) -> ChosenLaws:
        """The laws that these scenarios follow, without their rarest atoms.

        One scenario alone is its own product. Several share the baseline's product, so each of
        them may change only one factor.
        """
        choice, factors = self.choice[:, scenarios], len(self.factors)
        if len(scenarios) == 1:
            of_product, swapping = choice[:, 0], np.zeros(0, int)
        else:
            of_product, swapping = np.zeros(factors, int), np.flatnonzero(choice.any(axis=0))
        factor = np.append(np.arange(factors), choice[:, swapping].argmax(axis=0))
        chosen = self.first_law[factor] + np.append(of_product, choice[:, swapping].max(axis=0))
        in_product = np.arange(len(chosen)) < factors

        sizes = self.atoms[chosen]
        law = np.arange(len(chosen)).repeat(sizes)
        atom = run_starts(self.atoms)[chosen][law] + places_in_runs(sizes)
        cell, mass, lost = self.cell[atom], self.mass[atom], self.lost[chosen].clip(0)
        # The product's laws are all in force together, so they share what one swapped law may lose.
        rare = rarest(mass, law, np.where(in_product, may_lose / factors, may_lose) - lost)
        lost += np.bincount(law[rare], mass[rare], len(chosen))
        return ChosenLaws(factor, in_product, lost, law[~rare], cell[~rare], mass[~rare], swapping)
