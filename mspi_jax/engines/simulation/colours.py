"""The simulation of one system: its tables for the kernels, and its ranges of histories."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.histories import Group, grouped
from mspi_jax.engines.simulation.draws import (
    Alias,
    Aliases,
    Drawer,
    Draws,
    Stream,
    laid_out,
    stream_keys,
)
from mspi_jax.engines.simulation.patterns import (
    MOST_COLUMNS,
    MOST_PATTERNS,
    PatternTally,
    find_patterns,
)
from mspi_jax.engines.simulation.sampling import CellFinder, Groups, Ruled, Sums, Swaps
from mspi_jax.engines.solution import Method, Solution
from mspi_jax.index.counts import SystemCounts, changed
from mspi_jax.index.grading import Grading, Index, Totals, grade
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import bucket, pad, run_starts
from mspi_jax.numerics.folding import fold_rows

_FLOOR = 1e-14
"""Joint counts rarer than this are left out of a group: together, a few draws in 2^32."""
_MOST_IN_GROUP, _MOST_IN_ALL = 2**16, 2**22
"""The joint counts that one alias table may have, and all of them together."""

ColourCounts = Int[np.ndarray, "scenarios sets priors 4"]


class ColourCounter(NamedTuple):
    above: Callable[[int, int], Int[np.ndarray, "rows sets priors 3"]]
    """From the first history and their number, how many lie above each cut."""
    range_size: int


def estimate(tally: ColourCounts, histories: int) -> Solution:
    """Shares of the histories, with the largest of the four colours' standard errors."""
    shares = tally.swapaxes(0, 1) / histories
    error = np.sqrt(shares * (1 - shares) / histories).max(axis=-1)
    return Solution(shares, np.maximum(error, 1 / histories), Method.SIMULATION)


class ColourJob:
    """The histories of one system. What a scenario draws does not depend on which others run."""

    def __init__(
        self, index: Index, counts: SystemCounts, grading: Grading, draws: Draws, baseline: Stream
    ):
        """Scenarios that change one term may share the draws of the stream `baseline`."""
        self.index, self.counts, self.grading = index, counts, grading
        self.draws, self.baseline = draws, baseline
        self.shape = counts.scenarios, len(grading.cuts), index.priors, 4

    def drawn(self, tally: ColourCounts) -> Int[np.ndarray, " scenarios"]:
        return tally[:, 0, 0].sum(axis=-1)

    def advance(self, tally: ColourCounts) -> Iterator[int]:
        histories = self.draws.histories
        for rows, (above, range_size) in self._counters(self.drawn(tally) < histories):
            scenarios = np.array(list(rows))
            # Scenarios that share draws may resume from different places. The last goes first.
            while (start := (drawn := self.drawn(tally)[scenarios]).min()) < histories:
                size = min(range_size, drawn[drawn > start].min(initial=histories) - start)
                due = scenarios[drawn == start]
                found = above(int(start), int(size))[[rows[scenario] for scenario in due]]
                # From the histories above each cut to those in each colour.
                tally[due] += -np.diff(found, prepend=size, append=0)
                yield int(size) * len(due)

    def _counters(self, unfinished: np.ndarray) -> Iterator[tuple[dict[int, int], ColourCounter]]:
        """Each counter, with the row of its counts for each scenario."""
        if self.grading.risk_cap is not None or self.counts.backstop:
            for scenario in np.flatnonzero(unfinished).tolist():
                yield {scenario: 0}, self._ruled(scenario)
            return
        terms = self.counts.terms
        changes = changed(terms).sum(axis=0)
        baseline = sampling_groups([term.laws[0] for term in terms])
        # Sharing draws pays only where a history takes more than one word.
        shared = unfinished & (changes <= 1) & (len(baseline) > 1)
        if shared.any():
            swapped = np.flatnonzero(shared & (changes == 1)).tolist()
            rows = dict.fromkeys(np.flatnonzero(shared).tolist(), 0)
            rows |= {scenario: row for row, scenario in enumerate(swapped, 1)}
            yield rows, self._additive(baseline, self.baseline, swapped)
        for scenario in np.flatnonzero(unfinished & ~shared).tolist():
            own = sampling_groups([term.laws[term.choice[scenario]] for term in terms])
            yield {scenario: 0}, self._additive(own, self.draws.streams[scenario], [])

    def _additive(self, groups: list[Group], stream: Stream, swapped: list[int]) -> ColourCounter:
        sampler = sums_sampler(self.index, self.counts, self.grading, groups, stream, swapped)
        return colour_counter(sampler, self.draws.batch_size)

    def _ruled(self, scenario: int) -> ColourCounter:
        modes = self.counts.modes
        tables = [Alias.of(mode.laws[mode.choice[scenario]]) for mode in modes]
        failures = [
            mode.counts[table.outcomes].astype(np.int32)
            for mode, table in zip(modes, tables, strict=True)
        ]
        sampler = Ruled(
            _keyed(tables, stream_keys(self.draws.streams[scenario], len(tables))),
            laid_out(failures),
            CellFinder.of(self.counts, scenario),
            self.index.padded(),
            self.grading,
        )
        drawer = Drawer(sampler, 8 * len(modes), 4 * len(modes), self.draws.batch_size)
        return ColourCounter(drawer.count, drawer.range_size)


def colour_counter(sampler: Sums, batch: int | None) -> ColourCounter:
    groups, priors = int(sampler.groups.used), sampler.values.shape[1]
    columns = int(sampler.groups.aliases.mask[0]) + 1
    if groups == 1 and columns <= MOST_COLUMNS and devices.on_cpu():
        # Columns that only fill the table up are never drawn, so any value serves them.
        values = sampler.values.take(np.arange(columns), axis=0, mode="clip")
        grading = Grading(sampler.cuts, cap_ends=sampler.cuts[:, 1])
        colours = grade(Totals(values, None, None), grading).colour
        return _pattern_counter(sampler.groups, colours, batch)
    swaps = int(sampler.swaps.draws.used) if sampler.swaps else 0
    width = 2 * priors if devices.on_cpu() else groups + (1 + swaps) * priors
    drawer = Drawer(sampler, 3 * groups + 8 * swaps + 4, width, batch)
    return ColourCounter(drawer.count, drawer.range_size)


def _pattern_counter(
    group: Groups, colours: Int[np.ndarray, "sets outcomes priors"], batch: int | None
) -> ColourCounter:
    patterns, pattern_of = find_patterns(colours)
    if pattern_of.max() > MOST_PATTERNS:
        # Each half of the priors has fewer patterns, and draws the same histories for itself.
        halves = [_pattern_counter(group, half, batch) for half in np.array_split(colours, 2, 2)]
        return ColourCounter(
            lambda *range_: np.concatenate([half.above(*range_) for half in halves], axis=2),
            max(1, min(half.range_size for half in halves) // 2),
        )
    tally = PatternTally.of(group, pattern_of)
    drawer = Drawer(tally, work=2, width=1, batch=batch)

    def above(start: int, size: int) -> Int[np.ndarray, "1 sets priors 3"]:
        histories = tally.histories(drawer.count(start, size))[: patterns.shape[1]]
        return np.stack([histories @ (patterns > each) for each in range(3)], axis=-1)[None]

    return ColourCounter(above, drawer.range_size)


def sums_sampler(
    index: Index,
    counts: SystemCounts,
    grading: Grading,
    groups: Sequence[Group],
    stream: Stream,
    swapped: list[int],
) -> Sums:
    """The kernel's tables for these groups of terms, and the scenarios that change one term."""
    tables = [Alias.of(group.probabilities) for group in groups]
    positions = [g.positions.take(t.outcomes, axis=1) for g, t in zip(groups, tables, strict=True)]
    first_cells = counts.first_cells
    values = [
        fold_rows(index.contributions, first_cells[group.terms, None] + own)
        for group, own in zip(groups, positions, strict=True)
    ]
    keys = stream_keys(stream, 1 + _padded(len(groups)))
    sampler = Sums(_keyed(tables, keys[1:]), laid_out(values), grading.cuts - index.fixed)
    if not swapped:
        return sampler

    # A swapped scenario takes the baseline's index, less what its term added there, plus what that
    # term adds when it is drawn again.
    terms = changed(counts.terms)[:, swapped].argmax(axis=0).tolist()
    laws = (counts.terms[term] for term in terms)
    redrawn = [Alias.of(law.laws[law.choice[s]]) for law, s in zip(laws, swapped, strict=True)]
    old = [index.contributions[first_cells[term] : first_cells[term + 1]] for term in terms]
    new = [own[table.outcomes] for own, table in zip(old, redrawn, strict=True)]
    first_old = sum(map(len, new)) + run_starts(np.array(list(map(len, old))))
    group_of = {term: number for number, group in enumerate(groups) for term in group.terms}
    homes = np.array([group_of[term] for term in terms])
    # For each outcome of the term's own group, the row of what the term added at baseline.
    held = [
        (first + positions[home][groups[home].terms.index(term)]).astype(np.int32)
        for term, home, first in zip(terms, homes, first_old, strict=True)
    ]
    first_held = run_starts(np.array(list(map(len, held))))
    place = first_held - sampler.groups.aliases.first_outcome[homes]
    size = _padded(len(swapped))
    swaps = Swaps(
        _keyed(redrawn, keys[:1].repeat(size, axis=0)),
        pad(homes, size, fill=homes[0]),
        pad(place, size, fill=place[0]).astype(np.int32),
        laid_out(held),
        laid_out([*new, *old]),
    )
    return sampler._replace(swaps=swaps)


def sampling_groups(laws: list[Float[np.ndarray, " counts"]]) -> list[Group]:
    """The terms in groups that one word each can draw."""

    def likeliest_first(group: Group) -> Group:
        """Most draws then read a small part of each table, which stays in the cache."""
        order = (-np.frexp(group.probabilities)[1]).astype(np.int8).argsort(kind="stable")
        return Group(group.terms, group.positions.take(order, axis=1), group.probabilities[order])

    groups = grouped(laws, _FLOOR, min(_MOST_IN_GROUP, _MOST_IN_ALL // len(laws)))
    return list(map(likeliest_first, groups))


def _padded(count: int) -> int:
    """Few sizes, so that systems of like size share a kernel."""
    return count if count <= 3 else bucket(count, 16, 2)


def _keyed(tables: list[Alias], keys: np.ndarray) -> Groups:
    return Groups(keys, Aliases.of(tables, len(keys)), np.array(len(tables)))
