"""The simulation engine: lays a case out for the kernels, and draws it a range at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.draws import Alias, Aliases, Drawer, Stream, laid_out, stream_keys
from mspi_jax.engines.histories import Group, grouped, summed
from mspi_jax.engines.runs import Run, run_jobs, stream_number
from mspi_jax.engines.sampling import MOST_TALLIED, Groups, Histogram, Ruled, Sums, Swaps
from mspi_jax.index.cases import Case
from mspi_jax.index.problem import SIMULATION, Cuts, Problem, Solution
from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import bucket, pad

_FLOOR = 1e-14
"""Joint counts rarer than this are left out of a group: together, a few draws in 2^32."""
_MOST_IN_GROUP, _MOST_IN_ALL = 2**16, 2**22

Counts = Int[np.ndarray, "scenarios sets priors 4"]


class ColourCounter(NamedTuple):
    above: Callable[[int, int], Int[np.ndarray, "rows sets priors 3"]]
    """From the first history and their number, how many lie above each cut."""
    range_size: int


@dataclass(frozen=True)
class Simulation:
    """`inputs` is plain data that identifies the cases, for checkpoints and other processes."""

    run: Run
    inputs: Any = None

    def solve(self, cases: Sequence[Case], cuts: Cuts) -> list[list[Solution]]:
        jobs = [ColourJob(case, cuts, self.run) for case in cases]
        return [
            [estimate(own, self.run.histories) for own in counts.swapaxes(0, 1)]
            for counts in run_jobs(jobs, self.run, self.inputs)
        ]

    def describe(self, cases: Sequence[Case], solutions: Sequence[Solution]) -> dict[str, str]:
        return {
            "method": f"simulation of {self.run.histories:,} histories a scenario; "
            "errors are standard errors",
            "seed": str(self.run.seed),
            "device": devices.describe_devices(sharded=True),
        }

    def notes(self, cases: Sequence[Case], solutions: Sequence[Solution]) -> list[str]:
        return []


def estimate(counts: Int[np.ndarray, "scenarios priors 4"], histories: int) -> Solution:
    """Shares of the histories, with the largest of the four colours' standard errors."""
    shares = counts / histories
    error = np.sqrt(shares * (1 - shares) / histories).max(axis=-1)
    return Solution(shares, np.maximum(error, 1 / histories), SIMULATION)


class ColourJob:
    """The histories of one case. What a scenario draws does not depend on which others are run."""

    def __init__(self, case: Case, cuts: Cuts, run: Run):
        self.case, self.cuts, self.run = case, cuts, run
        self.shape = case.problem.scenarios, len(cuts.levels), case.problem.priors, 4

    def drawn(self, counts: Counts) -> Int[np.ndarray, " scenarios"]:
        return counts[:, 0, 0].sum(axis=-1)

    def advance(self, counts: Counts) -> Iterator[int]:
        for rows, (above, range_size) in self._counters(self.drawn(counts) < self.run.histories):
            scenarios = np.array(list(rows))
            # Scenarios that share draws may resume from different places. The last goes first.
            while (start := (drawn := self.drawn(counts)[scenarios]).min()) < self.run.histories:
                size = min(range_size, drawn[drawn > start].min(initial=self.run.histories) - start)
                due = scenarios[drawn == start]
                found = above(int(start), int(size))[[rows[scenario] for scenario in due]]
                counts[due] += -np.diff(found, prepend=size, append=0)
                yield int(size) * len(due)

    def _counters(self, unfinished: np.ndarray) -> Iterator[tuple[dict[int, int], ColourCounter]]:
        """Each counter, with the row of its counts for each scenario."""
        problem, names = self.case.problem, list(self.case.study.scenarios)
        changes = problem.changed.sum(axis=0)
        baseline = (
            [] if self.case.ruled else sampling_groups([term.laws[0] for term in problem.laws])
        )
        # Sharing draws pays only where a history takes more than one word.
        shared = unfinished & (changes <= 1) & (len(baseline) > 1)
        if shared.any():
            swapped = np.flatnonzero(shared & (changes == 1)).tolist()
            rows = dict.fromkeys(np.flatnonzero(shared).tolist(), 0)
            rows |= {scenario: row for row, scenario in enumerate(swapped, 1)}
            yield rows, self._additive(baseline, self._stream("baseline"), swapped)
        for scenario in np.flatnonzero(unfinished & ~shared).tolist():
            stream = self._stream(names[scenario])
            if self.case.ruled:
                yield {scenario: 0}, self._ruled(scenario, stream)
            else:
                own = sampling_groups([term.laws[term.choice[scenario]] for term in problem.laws])
                yield {scenario: 0}, self._additive(own, stream, [])

    def _stream(self, scenario: str) -> Stream:
        return self.run.seed, stream_number(self.case, scenario)

    def _additive(self, groups: list[Group], stream: Stream, swapped: list[int]) -> ColourCounter:
        sampler = sums_sampler(self.case.problem, groups, self.cuts, stream, swapped)
        return colour_counter(sampler, self.run.batch_size)

    def _ruled(self, scenario: int, stream: Stream) -> ColourCounter:
        assert self.case.ruled
        modes = self.case.study.mode_laws
        tables = [Alias.of(mode.laws[mode.choice[scenario]]) for mode in modes]
        failures = [
            m.counts[t.outcomes].astype(np.int32) for m, t in zip(modes, tables, strict=True)
        ]
        groups = _keyed(tables, stream_keys(stream, len(tables)))
        sampler = Ruled(groups, laid_out(failures), self.case.ruled, self.cuts)
        drawer = Drawer(sampler, 8 * len(modes), 4 * len(modes), self.run.batch_size)
        return ColourCounter(drawer.count, drawer.range_size)


def colour_counter(sampler: Sums, batch: int | None) -> ColourCounter:
    groups, priors = int(sampler.groups.used), sampler.values.shape[1]
    if groups == 1 and sampler.groups.aliases.mask[0] < MOST_TALLIED and devices.on_cpu():
        tally = Drawer(Histogram(sampler.groups), 2, 2, batch)

        def above(start: int, size: int) -> np.ndarray:
            counts = tally.count(start, size)
            seen = np.flatnonzero(counts)
            passed = sampler.values[seen][:, None, :, None] > sampler.cuts[:, None]
            return np.tensordot(counts[seen], passed, 1)[None]

        return ColourCounter(above, tally.range_size)
    swaps = int(sampler.swaps.draws.used) if sampler.swaps else 0
    width = 2 * priors if devices.on_cpu() else groups + (1 + swaps) * priors
    drawer = Drawer(sampler, 3 * groups + 8 * swaps + 4, width, batch)
    return ColourCounter(drawer.count, drawer.range_size)


def sums_sampler(
    problem: Problem, groups: list[Group], cuts: Cuts, stream: Stream, swapped: list[int]
) -> Sums:
    """The kernel's tables for these groups of terms, and the scenarios that change one term."""
    tables = [Alias.of(group.probabilities) for group in groups]
    positions = [g.positions.take(t.outcomes, axis=1) for g, t in zip(groups, tables, strict=True)]
    values = [
        summed([problem.contributions[j] for j in group.terms], own).T
        for group, own in zip(groups, positions, strict=True)
    ]
    keys = stream_keys(stream, 1 + _padded(len(groups)))
    sampler = Sums(_keyed(tables, keys[1:]), laid_out(values), cuts.levels)
    if not swapped:
        return sampler

    terms = problem.changed[:, swapped].argmax(axis=0).tolist()
    laws = (problem.laws[term] for term in terms)
    redrawn = [Alias.of(law.laws[law.choice[s]]) for law, s in zip(laws, swapped, strict=True)]
    new = [problem.contributions[j].T[t.outcomes] for j, t in zip(terms, redrawn, strict=True)]
    old = [problem.contributions[term].T for term in terms]
    first_old = sum(map(len, new)) + np.cumsum([0, *map(len, old[:-1])])
    group_of = {term: number for number, group in enumerate(groups) for term in group.terms}
    homes = np.array([group_of[term] for term in terms])
    held = [
        (first + positions[home][groups[home].terms.index(term)]).astype(np.int32)
        for term, home, first in zip(terms, homes, first_old, strict=True)
    ]
    place = np.cumsum([0, *map(len, held[:-1])]) - sampler.groups.aliases.first_outcome[homes]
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
