"""What systems saw in their windows, gathered into the terms of the index."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.errors import InputError
from mspi_jax.index.contributions import ModePriors, Values
from mspi_jax.index.mode_table import ModeTable, Rows
from mspi_jax.index.rules import Rules, backstop_limit
from mspi_jax.index.system import Mode, System
from mspi_jax.numerics.arrays import take

PerTally = Float[np.ndarray, " tallies"]


class Seen(NamedTuple):
    """One mode's failures, or hours unavailable, and the exposure in which it had them."""

    mode: Mode
    observed: float
    exposure: float

    @property
    def unspent(self) -> float:
        """The demands that did not fail, or the hours in service. A rate has no such bound."""
        return math.inf if self.mode.kind == "rate" else self.exposure - self.observed

    @property
    def uai(self) -> float:
        """B (observed / exposure - θ₀). With no hours required there is nothing to add."""
        if self.mode.kind != "unavailability" or not self.exposure:
            return 0.0
        return self.mode.birnbaum * (self.observed / self.exposure - self.mode.baseline)


class Component(NamedTuple):
    """One of the backstop's groups of modes, in one window."""

    name: str
    rows: list[int]
    failures: int
    allowed: int

    @property
    def room(self) -> int:
        return self.allowed - self.failures


@dataclass(frozen=True, eq=False)
class Tally:
    """One window of the `system` with this number in the mode table, to this `place` in time."""

    system: int
    modes: Sequence[Seen]
    place: int = 0

    @staticmethod
    def of(number: int, system: System) -> "Tally":
        """The window that a system table gives in its `observed` and `exposure`."""
        modes = []
        for mode in system.modes:
            if mode.observed is None:
                what = "hours unavailable" if mode.kind == "unavailability" else "failures"
                problem = (
                    f"{mode.name} has no observed value; give its {what}, 0 if there were none"
                )
                raise InputError(problem, mode.origin, "observed")
            modes.append(Seen(mode, mode.observed, mode.exposure))
        return Tally(number, modes)

    @cached_property
    def uai(self) -> float:
        return sum(seen.uai for seen in self.modes)

    def by_row(self, mode_table: ModeTable) -> dict[int, Seen]:
        """The demand and rate modes, by their row in the mode table."""
        counted = (seen for seen in self.modes if seen.mode.kind != "unavailability")
        return dict(zip(mode_table.rows(self.system), counted, strict=True))

    def components(self, mode_table: ModeTable, rules: Rules) -> list[Component]:
        """The groups that the backstop watches, if it is on. Lumping does not move their counts."""
        if not rules.backstop:
            return []
        seen, components = self.by_row(mode_table), []
        for rows in mode_table.components(self.system):
            first = seen[rows[0]].mode
            failures = int(sum(seen[row].observed for row in rows))
            expected = sum(seen[row].mode.baseline * seen[row].exposure for row in rows)
            allowed = backstop_limit(rules, expected)
            components.append(Component(first.component or first.name, rows, failures, allowed))
        return components


@dataclass(frozen=True)
class Terms:
    """The terms of some tallies under one treatment, end to end.

    Each has its mode's row, its count with any lumped failures, and the number of its tally.
    """

    tallies: Sequence[Tally]
    rows: Rows
    failures: Values
    exposure: Values
    owner: Int[np.ndarray, " rows"]
    term_of: Sequence[dict[int, int]]
    """For each tally, the term that counts each row's failures."""

    @staticmethod
    def of(mode_table: ModeTable, tallies: Sequence[Tally], treatment: str) -> "Terms":
        terms_of = cache(mode_table.terms)
        rows: list[int] = []
        failures, exposure, owners, term_of = [], [], [], []
        for owner, tally in enumerate(tallies):
            seen = tally.by_row(mode_table)
            own: dict[int, int] = {}
            for host, members in terms_of(tally.system, treatment).items():
                own |= dict.fromkeys(members, len(rows))
                rows.append(host)
                failures.append(sum(seen[row].observed for row in members))
                exposure.append(seen[host].exposure)
                owners.append(owner)
            term_of.append(own)
        counts = np.array(failures, float), np.array(exposure, float)
        return Terms(tallies, np.array(rows, int), *counts, np.array(owners, int), term_of)

    @cached_property
    def cells(self) -> Int[np.ndarray, "terms tallies"]:
        """The terms of each tally, counted from 1 and filled up with 0."""
        sizes = np.bincount(self.owner, minlength=len(self.tallies))
        cells = np.zeros((len(sizes), sizes.max(initial=1)), int)
        cells[np.arange(cells.shape[1]) < sizes[:, None]] = 1 + np.arange(len(self.owner))
        return cells.T

    def total(self, values: Values) -> PerTally:
        """Sum a value of each term over its tally."""
        return np.bincount(self.owner, values, len(self.tallies)).astype(float)

    def largest(self, values: Values) -> PerTally:
        """The largest value in each tally, or 0 if that is more."""
        largest = np.zeros(len(self.tallies))
        np.maximum.at(largest, self.owner, values)
        return largest

    def some(self, chosen: Int[np.ndarray, " chosen"]) -> "Terms":
        """The chosen terms, to be evaluated at other counts."""
        arrays = ("rows", "failures", "exposure", "owner")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def means(self, priors: ModePriors, failures: Values) -> Values:
        """Each term's posterior mean at these counts. Windows that are alike are computed once."""
        cells = np.column_stack([self.rows, failures, self.exposure])
        _, first, again = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        distinct = at_exposures(priors, self.rows[first], self.exposure[first])
        return distinct.means(np.arange(len(first)), failures[first])[again.ravel()]

    def contributions(self, priors: ModePriors, failures: Values) -> Values:
        return priors.contributions(self.rows, failures, self.means(priors, failures))


def at_exposures(priors: ModePriors, rows: Rows, exposure: Values) -> ModePriors:
    """The priors of these rows, numbered from 0, each with an exposure in place of the table's."""
    table = priors.mode_table
    modes = tuple(table.modes[row] for row in rows)
    return replace(
        priors,
        mode_table=ModeTable(modes, (0, len(rows)), exposure, take(table.formula, rows)),
        group=priors.group[rows],
        slot=priors.slot[rows],
        proper=priors.proper[rows],
    )
