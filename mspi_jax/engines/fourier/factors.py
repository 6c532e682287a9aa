"""A system's counts as independent factors, which is the form that the Fourier bounds need.

A factor is usually one term of the index. The backstop looks at several modes together, so under
it the modes of a component form one factor, along with any that share a term with them. The
*joint cells* of such a factor are the combinations of counts that do not trip the backstop.

The joint cells of a *large* component would be too many. Its modes stay in separate factors, which
tell the kernel in `large_components.py` how many failures they add to it.

An *atom* is one joint cell with its probability under one law. Nothing here depends on a prior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.index.counts import TAIL, Backstop, SystemCounts, changed, position
from mspi_jax.numerics.arrays import renumbered, run_starts

_MOST_CANDIDATES = 2**25
"""The atoms that one step in building a factor may try. This bounds the memory."""


class LargePart(NamedTuple):
    """What one factor adds to the count of a large component."""

    number: int
    allowed: int
    """The most failures that the whole component may have."""
    failures: Int[np.ndarray, " joint"]


class Factor(NamedTuple):
    """The few laws of one factor, as a list of atoms in the order of their laws.

    Law 0 is the baseline's. A law's atoms add up to less than 1 by the probability that trips the
    backstop, which is known not to be green, and by the probability that is `lost`.
    """

    members: Int[np.ndarray, "joint terms"]
    """For each joint cell, the cells of the index that it adds up."""
    law: Int[np.ndarray, " atoms"]
    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]
    lost: Float[np.ndarray, " laws"]
    """The probability of the counts that were too rare to keep. Their colour is unknown."""
    choice: Int[np.ndarray, " scenarios"]
    """The law that each scenario follows."""
    large: LargePart | None = None


def term_factors(counts: SystemCounts) -> list[Factor]:
    """A factor for each term, which takes no notice of the backstop."""
    factors = []
    for term, first in zip(counts.terms, counts.first_cells.tolist(), strict=False):
        members = first + np.arange(len(term.counts))[:, None]
        law, cell = term.laws.nonzero()
        lost = 1 - term.laws.sum(axis=1)
        factors.append(Factor(members, law, cell, term.laws[law, cell], lost, term.choice))
    return factors


def untripped_factors(
    counts: SystemCounts, may_lose: float, most_atoms: int, *, split: bool
) -> list[Factor] | None:
    """A factor for each set of joined components, or None if they have more than `most_atoms`.

    With `split`, the component that has the most modes in each set is treated as a large one.
    The laws that one scenario follows lose at most `may_lose` together, and as much again if the
    scenario changes only one mode.
    """
    assert counts.backstop
    joined = _joined_components(counts.term_of, counts.backstop, large=set())
    if split:
        largest = (max(own, key=lambda component: len(component.modes)) for own in joined)
        large = {component.number for component in largest if len(component.modes) > 1}
        joined = _joined_components(counts.term_of, counts.backstop, large)
    # A scenario that changes one mode has a law of its own in one factor only. That law may lose
    # the whole allowance, where the laws of other scenarios must share it among all factors.
    one_mode = changed(counts.modes).sum(axis=0) == 1
    shared = may_lose / len(joined)
    allowances = _Allowances(shared, np.where(one_mode, may_lose, shared))
    factors, first_cells = [], counts.first_cells
    for components in joined:
        if not (factor := _joint_factor(counts, first_cells, components, allowances, most_atoms)):
            return None
        factors.append(factor)
        most_atoms -= len(factor.mass)
    return factors


class _ComponentModes(NamedTuple):
    """The modes that one component has in one factor. That is all of them, unless it is large."""

    number: int
    modes: list[int]
    allowed: int
    """The most failures that the component may have."""
    large: bool


class _Allowances(NamedTuple):
    """The probability that one law of one factor may lose."""

    baseline: float
    of_scenario: Float[np.ndarray, " scenarios"]


def _joined_components(
    term_of: Int[np.ndarray, " modes"], backstop: Backstop, large: set[int]
) -> list[list[_ComponentModes]]:
    """The components of each factor, with a large one last.

    Two modes are in one factor if they share a term, or a component that is not large.
    """
    leader = list(range(len(term_of)))

    def root(mode: int) -> int:
        while leader[mode] != mode:
            mode = leader[mode]
        return mode

    first_of_term: dict[int, int] = {}
    first_of_component: dict[int, int] = {}
    numbers, allowed = backstop.component_of.tolist(), backstop.allowed.tolist()
    for mode, (term, number) in enumerate(zip(term_of.tolist(), numbers, strict=True)):
        leader[root(mode)] = root(first_of_term.setdefault(term, mode))
        if number not in large:
            leader[root(mode)] = root(first_of_component.setdefault(number, mode))
    joined: dict[int, dict[int, _ComponentModes]] = {}
    for mode, number in enumerate(numbers):
        empty = _ComponentModes(number, [], allowed[number], number in large)
        joined.setdefault(root(mode), {}).setdefault(number, empty).modes.append(mode)
    return [sorted(own.values(), key=lambda component: component.large) for own in joined.values()]


def _joint_factor(
    counts: SystemCounts,
    first_cells: Int[np.ndarray, " terms+1"],
    components: Sequence[_ComponentModes],
    allowances: _Allowances,
    most_atoms: int,
) -> Factor | None:
    """The joint counts of some components, built up one mode at a time."""
    modes = [mode for component in components for mode in component.modes]
    terms = list(dict.fromkeys(counts.term_of[modes].tolist()))

    # After the baseline's law comes one for each scenario that changes any of these modes.
    picks = np.array([counts.modes[mode].choice for mode in modes])
    changing = np.flatnonzero(picks.any(axis=0))
    choice = np.zeros(counts.scenarios, np.int16)
    choice[changing] = 1 + np.arange(len(changing))
    may_lose = np.append(allowances.baseline, allowances.of_scenario[changing])

    joint, done = _Unfinished.of_no_modes(len(terms), len(may_lose)), 0
    for component in components:
        for mode in component.modes:
            failures, laws, picked = counts.modes[mode]
            fitting = failures <= component.allowed
            if len(joint.mass) * fitting.sum() > _MOST_CANDIDATES:
                return None
            laws = laws[np.append(0, picked[changing])][:, fitting]
            term, done = terms.index(counts.term_of[mode]), done + 1
            joint = joint.with_mode(term, failures[fitting], laws, component.allowed)
            if mode == component.modes[-1] and not component.large:
                joint = joint._replace(seen=np.zeros_like(joint.seen))
            if len(terms) < len(modes):
                joint = joint.merged()
            if len(modes) > 1:
                # Most of the allowance is kept for the last modes, where it saves the most atoms.
                joint = joint.without_rarest(may_lose * (done / len(modes)) ** 3)
            if len(joint.mass) > most_atoms:
                return None
    members = [
        first_cells[term] + position(counts.terms[term], total)
        for term, total in zip(terms, joint.totals, strict=True)
    ]
    lost = joint.lost + 2 * TAIL * len(modes)
    last = components[-1]
    large = LargePart(last.number, last.allowed, joint.seen) if last.large else None
    return Factor(np.array(members).T, joint.law, joint.cell, joint.mass, lost, choice, large)


class _Unfinished(NamedTuple):
    """A factor while it is being built. The atoms are as in `Factor`."""

    totals: Int[np.ndarray, "terms joint"]
    """The failures that each term has so far."""
    seen: Int[np.ndarray, " joint"]
    """The failures so far of the component whose modes are being added."""
    law: Int[np.ndarray, " atoms"]
    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]
    lost: Float[np.ndarray, " laws"]

    @staticmethod
    def of_no_modes(terms: int, laws: int) -> "_Unfinished":
        """One cell without failures, which is certain under every law."""
        totals, seen = np.zeros((terms, 1), np.int32), np.zeros(1, np.int32)
        law, cell = np.arange(laws), np.zeros(laws, int)
        return _Unfinished(totals, seen, law, cell, np.ones(laws), np.zeros(laws))

    def with_mode(
        self,
        term: int,
        failures: Int[np.ndarray, " counts"],
        laws: Float[np.ndarray, "laws counts"],
        allowed: int,
    ) -> "_Unfinished":
        """Extend each atom by each count of one more mode, unless that trips the backstop."""
        fits = self.seen[:, None] + failures <= allowed
        mass = self.mass[:, None] * laws[self.law] * fits[self.cell]
        atom, count = mass.nonzero()
        used, cell = renumbered(self.cell[atom] * len(failures) + count, fits.size)
        parent, added = used // len(failures), failures[used % len(failures)]
        totals = self.totals[:, parent]
        totals[term] += added
        seen = self.seen[parent] + added
        return _Unfinished(totals, seen, self.law[atom], cell, mass[atom, count], self.lost)

    def merged(self) -> "_Unfinished":
        """Make one cell of those that differ only in which of a term's modes failed."""
        number, first = np.zeros(len(self.seen), int), np.zeros(0, int)
        for failures in (*self.totals, self.seen):
            key = number * (1 + failures.max(initial=0)) + failures
            _, first, number = np.unique(key, return_index=True, return_inverse=True)
        keys, atom = np.unique(self.law * len(first) + number[self.cell], return_inverse=True)
        law, cell = np.divmod(keys, len(first))
        mass = np.bincount(atom, self.mass)
        return _Unfinished(self.totals[:, first], self.seen[first], law, cell, mass, self.lost)

    def without_rarest(self, may_lose: Float[np.ndarray, " laws"]) -> "_Unfinished":
        """Drop each law's rarest atoms, until it has lost nearly `may_lose` in all."""
        rare = rarest(self.mass, self.law, may_lose - self.lost)
        lost = self.lost + np.bincount(self.law[rare], self.mass[rare], len(self.lost))
        used, cell = renumbered(self.cell[~rare], len(self.seen))
        law, mass = self.law[~rare], self.mass[~rare]
        return _Unfinished(self.totals[:, used], self.seen[used], law, cell, mass, lost)


def rarest(
    mass: Float[np.ndarray, " atoms"],
    law: Int[np.ndarray, " atoms"],
    may_lose: Float[np.ndarray, " laws"],
) -> Bool[np.ndarray, " atoms"]:
    """Mark each law's rarest atoms, as many as together hold no more than it may lose."""
    rare = mass <= may_lose[law]
    # Sort by the law and then by the mass. The root keeps a tiny mass from being rounded away.
    order = np.flatnonzero(rare)[np.argsort(2 * law[rare] + mass[rare] ** (1 / 8))]
    totals = np.bincount(law[order], mass[order], len(may_lose))
    rare[order] = mass[order].cumsum() - run_starts(totals)[law[order]] <= may_lose[law[order]]
    return rare
