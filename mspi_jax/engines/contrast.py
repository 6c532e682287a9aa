"""Histories with their chance at baseline and degraded: listed if few, and else sampled."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.histories import affordable_floor, grouped, likely_histories
from mspi_jax.index.counts import CountLaws, changed

_GROUP_FLOOR, _MOST_IN_GROUP = 1e-9, 4096
"""A sample draws the joint counts of a group of terms at once. These set the size of a group."""
_LARGEST_LOG = 600.0
"""Log likelihood ratios are cut off here, so that their exponentials stay finite."""
_THINNING_STEP = 5e-4
"""In a thinned list, one rare history stands for this much probability when degraded."""

Weights = Float[np.ndarray, " scenarios"]


class Contrast(NamedTuple):
    """Histories with their probability at baseline, and averaged over degraded scenarios."""

    positions: Int[np.ndarray, "terms histories"]
    baseline: Float[np.ndarray, " histories"]
    degraded: Float[np.ndarray, " histories"]
    sampled: bool


class _Ratio(NamedTuple):
    """The likelihood ratio of the weighted scenarios to the baseline, from sums over the terms.

    A scenario that changes one term has that term's ratio, so all those add up in the first row
    of `tables`. Each that changes several has a row of its own, of log ratios.
    """

    tables: list[Float[np.ndarray, "rows counts"]]
    weights: Float[np.ndarray, " rows-1"]

    @staticmethod
    def of(laws: Sequence[CountLaws], weights: Weights) -> "_Ratio":
        changes = changed(laws).sum(axis=0)
        alone, several = weights * (changes == 1), np.flatnonzero((changes != 1) & (weights > 0))
        tables = []
        for term in laws:
            logs = np.log(term.laws.clip(1e-300))
            logs -= logs[0]
            shares = np.bincount(term.choice, alone, len(logs))[1:]
            own = shares @ np.exp(logs[1:].clip(max=_LARGEST_LOG))
            tables.append(np.vstack([own, logs[term.choice[several]]]))
        return _Ratio(tables, weights[several])

    def sums(self, terms: range, positions: Int[np.ndarray, "terms histories"]) -> np.ndarray:
        pairs = zip(terms, positions, strict=True)
        return reduce(np.add, (self.tables[term].take(at, axis=1) for term, at in pairs))

    def value(self, sums: Float[np.ndarray, "rows histories"]) -> Float[np.ndarray, " histories"]:
        products = self.weights[:, None] * np.exp(sums[1:].clip(max=_LARGEST_LOG))
        return sums[0].clip(0) + products.sum(axis=0)


def listed_contrast(
    laws: Sequence[CountLaws], weights: Weights, floors: tuple[float, float], most: int
) -> Contrast | None:
    """The histories above the first floor at baseline, or the second in a weighted scenario."""
    if affordable_floor([term.laws[0] for term in laws], floors[0], 5 * most // 4)[0] > floors[0]:
        return None
    scenarios = np.flatnonzero(weights > floors[1])
    tables = [term.laws[np.r_[0, term.choice[scenarios]]] for term in laws]
    joint = likely_histories(tables, np.r_[floors[0], floors[1] / weights[scenarios]], most)
    if joint is None or joint.probabilities[0].sum() < 1 - 1e-3:
        return None
    baseline, degraded = joint.probabilities[0], weights[scenarios] @ joint.probabilities[1:]
    # Where only the baseline was listed, the likelihood ratio gives the degraded chances.
    if not len(scenarios):
        ratio = _Ratio.of(laws, weights)
        degraded = baseline * ratio.value(ratio.sums(range(len(laws)), joint.positions))
    return Contrast(joint.positions, baseline, degraded, sampled=False)


def thinned(contrast: Contrast, floor: float) -> Contrast:
    """The same list, in which a few of the histories below `floor` at baseline stand for all those.

    They are picked at even steps of their probability when degraded, and lose that at baseline.
    """
    rare = contrast.baseline < floor
    steps = np.floor((contrast.degraded * rare).cumsum() / _THINNING_STEP + 0.5)
    stands_for = np.diff(steps, prepend=0) * _THINNING_STEP
    kept = ~rare | (stands_for > 0)
    degraded = np.where(rare, stands_for, contrast.degraded)
    return Contrast(
        contrast.positions[:, kept], (contrast.baseline * ~rare)[kept], degraded[kept], False
    )


def sampled_contrast(
    laws: Sequence[CountLaws], weights: Weights, size: int, seed: int = 0, *, positions: bool = True
) -> Contrast:
    """A stratified sample, half at baseline and half degraded, weighted to stand for either.

    All histories are drawn at baseline, a group of terms at a time. Each scenario then draws the
    terms that it changes again, in its own share of the second half.
    """
    random, ratio = np.random.default_rng(seed), _Ratio.of(laws, weights)
    # Scenario s has the histories from ends[s] to ends[s + 1].
    ends = size - size // 2 + np.rint(np.r_[0, weights.cumsum()] * (size // 2)).astype(int)
    sums = np.zeros((len(ratio.tables[0]), size))
    kept = np.zeros((len(laws), size if positions else 0), np.int32)
    groups = grouped([term.laws[0] for term in laws], _GROUP_FLOOR, min(_MOST_IN_GROUP, size))
    for number, group in enumerate(groups):
        # Each group is shuffled in its own way, which makes the groups independent.
        drawn = _strata(group.probabilities, size, random).take(_shuffle(size, seed, number))
        for row, table in zip(sums, ratio.sums(group.terms, group.positions), strict=True):
            row += table.take(drawn)
        for j, own in zip(group.terms, group.positions, strict=True):
            kept[j] = own.take(drawn[: kept.shape[1]])
            for scenario in np.flatnonzero(laws[j].choice):
                share = slice(*ends[scenario : scenario + 2])
                old, law = own[drawn[share]], laws[j].laws[laws[j].choice[scenario]]
                new = random.permutation(_strata(law, len(old), random))
                for row, table in zip(sums, ratio.tables[j], strict=True):
                    row[share] += table.take(new) - table.take(old)
                kept[j, share] = new if positions else 0
    # The sample follows the mean of the two distributions, so these weights turn it into either.
    odds = ratio.value(sums)
    baseline, degraded = 1 / (1 + odds), odds / (1 + odds)
    return Contrast(kept, baseline / baseline.sum(), degraded / degraded.sum(), sampled=True)


def _strata(
    probabilities: Float[np.ndarray, " outcomes"], size: int, random: np.random.Generator
) -> Int[np.ndarray, " size"]:
    """Outcomes in order, each as often as its probability says, to within one."""
    totals = probabilities.cumsum()
    ends = (totals / totals[-1] * size + random.random()).astype(int)
    return np.arange(len(ends)).repeat(np.diff(ends, prepend=0))


@lru_cache(maxsize=16)
def _shuffle(size: int, seed: int, group: int) -> Int[np.ndarray, " size"]:
    """Shuffling is the slowest step, so the systems of a fleet share the first few."""
    return np.random.default_rng([seed, group, 1]).permutation(size)


def scenario_chances(
    laws: Sequence[CountLaws], weights: Weights, contrast: Contrast
) -> Float[np.ndarray, "scenarios histories"]:
    """What turns a sample, drawn with these `weights`, into each scenario's own distribution."""
    logs = np.zeros((len(laws[0].choice), len(contrast.baseline)))
    for term, positions in zip(laws, contrast.positions, strict=True):
        own = np.log(term.laws.clip(1e-300))
        for scenario in np.flatnonzero(term.choice):
            logs[scenario] += (own[term.choice[scenario]] - own[0]).take(positions)
    # A count that the baseline cannot reach has ratios too large for a float, and only their
    # quotients matter. So each history's ratios are measured against the largest of them.
    largest = logs.max(axis=0).clip(0)
    ratios = np.exp(logs - largest)
    chances = ratios / (np.exp(-largest) + weights @ ratios)
    return chances / chances.sum(axis=1, keepdims=True)
