"""How likely each count of failures is, over the range in which that is not negligible.

A *law* is the probability distribution of one count.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.index.grading import HistoryBatch

TAIL = 1e-12
"""The most mass dropped from either end of a distribution."""


class Law(NamedTuple):
    """`probabilities[i]` is the chance of `first + i` failures."""

    first: int
    probabilities: Float[np.ndarray, " counts"]


class CountLaws(NamedTuple):
    """The few laws that one count has in all scenarios. Scenario s follows `laws[choice[s]]`.

    Row 0 is the baseline's. A row falls short of 1 by the mass cut from its tails.
    """

    counts: Int[np.ndarray, " counts"]
    laws: Float[np.ndarray, "variants counts"]
    choice: Int[np.ndarray, " scenarios"]


class Backstop(NamedTuple):
    """Each mode's component, and the most failures that each component may have."""

    component_of: Int[np.ndarray, " modes"]
    allowed: Int[np.ndarray, " components"]


class SystemCounts(NamedTuple):
    """The laws of one system's counts. Its cells are the counts of `terms`, end to end.

    A term's count is that of one mode, or that of a host together with its lumped modes.
    """

    terms: list[CountLaws]
    modes: list[CountLaws]
    """Each mode's own count. Where nothing is lumped, this is the same list as `terms`."""
    term_of: Int[np.ndarray, " modes"]
    backstop: Backstop | None = None

    @property
    def scenarios(self) -> int:
        return len(self.terms[0].choice)

    @property
    def first_cells(self) -> Int[np.ndarray, " terms+1"]:
        """The first cell of each term, and then the number of cells."""
        return np.cumsum([0, *(len(term.counts) for term in self.terms)])

    @property
    def deciding(self) -> list[CountLaws]:
        """The independent counts that decide the colour. The backstop sees each mode's own."""
        return self.modes if self.backstop else self.terms

    def histories(self, positions: Int[np.ndarray, "deciding histories"]) -> HistoryBatch:
        """The histories that have these positions in the `deciding` counts."""
        if self.backstop:
            return self.of_modes(positions)
        return HistoryBatch(self.first_cells[:-1, None].astype(np.int32) + positions)

    def of_modes(self, positions: Int[np.ndarray, "modes histories"]) -> HistoryBatch:
        """The histories that have these positions in the modes' own counts."""
        failures = [mode.counts[at] for mode, at in zip(self.modes, positions, strict=True)]
        if self.modes is not self.terms:
            positions = np.array(list(map(position, self.terms, _totals(failures, self.term_of))))
        cells = self.first_cells[:-1, None].astype(np.int32) + positions
        if self.backstop is None:
            return HistoryBatch(cells)
        seen = _totals(failures, self.backstop.component_of)
        return HistoryBatch(cells, (seen > self.backstop.allowed[:, None]).any(axis=0))

    def only(self, scenarios: Any) -> "SystemCounts":
        """The same counts in some of the scenarios."""

        def chosen(laws: list[CountLaws]) -> list[CountLaws]:
            return [each._replace(choice=each.choice[scenarios]) for each in laws]

        terms = chosen(self.terms)
        return self._replace(
            terms=terms, modes=terms if self.modes is self.terms else chosen(self.modes)
        )


def changed(laws: Sequence[CountLaws]) -> Bool[np.ndarray, "counts scenarios"]:
    """Where a scenario takes a count off its baseline. Most scenarios change only one."""
    return np.array([each.choice for each in laws]) > 0


def position(term: CountLaws, failures: Int[np.ndarray, " some"]) -> Int[np.ndarray, " some"]:
    """Where these counts stand in the term's table. One that it lacks is rarer than 1e-11."""
    return term.counts.searchsorted(failures).clip(max=len(term.counts) - 1).astype(np.int32)


def _totals(
    failures: Sequence[Int[np.ndarray, " histories"]], group_of: Int[np.ndarray, " modes"]
) -> Int[np.ndarray, "groups histories"]:
    totals = np.zeros((group_of.max() + 1, len(failures[0])), int)
    for group, own in zip(group_of, failures, strict=True):
        totals[group] += own
    return totals


def single_laws(
    demand: Bool[np.ndarray, " laws"],
    theta: Float[np.ndarray, " laws"],
    exposure: Float[np.ndarray, " laws"],
) -> list[Law]:
    """Binomial or Poisson distributions, from the ratios of their successive terms.

    Most laws are so short that NumPy's calls would take longer than the arithmetic. So those of
    like length are computed together.
    """
    mean = theta * exposure
    # By Bernstein's inequality less than 1e-17 of the mass lies outside this window.
    reach = 9 * np.sqrt(mean) + 30
    first = (mean - reach).clip(0).astype(int)
    last = np.minimum(mean + reach, np.where(demand, exposure, np.inf)).astype(int)
    certain = (mean == 0) | (demand & (theta == 1))
    laws = {at: Law(round(mean[at]), np.ones(1)) for at in np.flatnonzero(certain).tolist()}
    # The windows of one class differ in length by a factor of four at the most.
    length_class = np.frexp(reach / 32)[1] // 2
    for own in (~certain & (length_class == each) for each in set(length_class[~certain])):
        counts = first[own, None] + np.arange((last - first)[own].max())
        # P(k + 1)/P(k) is (n - k)/(k + 1) · θ/(1 - θ) for a demand, and mean/(k + 1) for a rate.
        by_demand = demand[own, None]
        odds = theta[own, None] / (1 - by_demand * theta[own, None])
        ratios = (exposure[own, None] - by_demand * counts) * odds / (counts + 1)
        logs = np.zeros((len(counts), 1 + counts.shape[1]))
        with np.errstate(divide="ignore"):
            np.log(np.where(counts < last[own, None], ratios, 0)).cumsum(axis=1, out=logs[:, 1:])
        table = np.exp(logs - logs.max(axis=1, keepdims=True))
        found = _trimmed(first[own].tolist(), table / table.sum(axis=1, keepdims=True))
        laws.update(zip(np.flatnonzero(own).tolist(), found, strict=True))
    return [laws[at] for at in range(len(mean))]


def law_of_sum(laws: Sequence[Law]) -> Law:
    """The distribution of a host's count with its lumped modes' failures added."""
    total = laws[0]
    for law in laws[1:]:
        both = np.convolve(total.probabilities, law.probabilities)
        [total] = _trimmed([total.first + law.first], both[None])
    return total


def laws_of_one_count(
    laws: Sequence[Law], choice: Int[np.ndarray, " scenarios"], *, below: bool, gapless: bool
) -> CountLaws:
    """Lay several laws of one count over the counts that any of them reaches.

    With `below`, each law's range starts one lower, since a failure's worth needs the count
    before it. A `gapless` table also has every count between the ranges.
    """
    # The laws' ranges, with those that touch joined in one.
    spans: list[list[int]] = []
    for first, end in sorted((max(first - below, 0), first + len(p)) for first, p in laws):
        if spans and (gapless or first <= spans[-1][1]):
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([first, end])
    counts = np.concatenate([np.arange(*span) for span in spans])
    table = np.zeros((len(laws), len(counts)))
    for row, law in zip(table, laws, strict=True):
        start = counts.searchsorted(law.first)
        row[start : start + len(law.probabilities)] = law.probabilities
    return CountLaws(counts, table, choice)


def _trimmed(firsts: list[int], table: Float[np.ndarray, "laws counts"]) -> list[Law]:
    """Each row as a law that starts at its first count, without its two tails."""
    starts = (table.cumsum(axis=1) < TAIL).sum(axis=1).tolist()
    stops = (table[:, ::-1].cumsum(axis=1) >= TAIL).sum(axis=1).tolist()
    rows = zip(firsts, table, starts, stops, strict=True)
    return [Law(first + start, row[start:stop]) for first, row, start, stop in rows]
