"""Exact colour probabilities by enumeration, meeting in the middle.

The terms are split in two halves whose histories are listed apart. With both sorted, a binary
search pairs each history of one with all its partners at once, so the work is about the square
root of the number of joint histories. It is mostly sorting, which NumPy does many times faster
than XLA, and with nothing to compile.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.histories import likely_histories
from mspi_jax.engines.solution import Method, Solution
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Grading, Index
from mspi_jax.numerics.folding import fold_rows

_FLOOR = 1e-14
"""A history that is rarer than this in every scenario is not listed, and counts as error."""
_ROUNDING = 1e-12
_MOST_IN_HALF = 2**17
"""With more histories in a half, the Fourier bounds are quicker."""
_LONG_HALF, _SHARE = 2**18, 1e-7
"""From this many combinations of counts on, the floor rises to this share of the tolerance."""
_BLOCK = 2048
"""This many histories are paired at once, which keeps the work in the cache and on one thread."""


class Half(NamedTuple):
    """The histories of some terms. Scenario s gives them `probabilities[choice[s]]`."""

    sums: Float[np.ndarray, "priors histories"]
    probabilities: Float[np.ndarray, "variants histories"]
    choice: Int[np.ndarray, " scenarios"]


def meet_in_the_middle(
    index: Index, counts: SystemCounts, grading: Grading, tolerance: float
) -> Solution | None:
    """The solution without the cap and the backstop, or None if the histories are too many."""
    sides: tuple[list[int], list[int]] = ([], [])
    log_sizes, sizes = [0.0, 0.0], [len(term.counts) for term in counts.terms]
    # The terms with the most counts go first, each to the half that is smaller so far.
    for term in sorted(range(len(sizes)), key=lambda term: -sizes[term]):
        side = int(log_sizes[1] <= log_sizes[0])
        sides[side].append(term)
        log_sizes[side] += math.log(sizes[term])
    # Most combinations of counts are too unlikely to be listed, but not nearly all.
    if max(log_sizes) > math.log(256 * _MOST_IN_HALF):
        return None
    # Long lists stop at a share of the tolerance, which still leaves an error far below it.
    floor = _FLOOR if max(log_sizes) < math.log(_LONG_HALF) else max(_FLOOR, _SHARE * tolerance)
    right = _half(index, counts, sides[1], floor)
    if not right or not (left := _half(index, counts, sides[0], floor)):
        return None
    cuts = grading.cuts.ravel() - index.fixed
    below = np.stack([_below(left, right, prior, cuts) for prior in range(index.priors)], axis=1)
    below = np.stack(np.split(below, len(grading.cuts), axis=-1))
    # The colours add up to the probability that was listed, and the rest is the error.
    total = left.probabilities.sum(1)[left.choice] * right.probabilities.sum(1)[right.choice]
    whole = np.broadcast_to(total[:, None, None], (*below.shape[:-1], 1))
    probabilities = np.diff(below, prepend=0, append=whole).clip(0, 1)
    return Solution(probabilities, abs(1 - whole[..., 0]) + _ROUNDING, Method.ENUMERATION)


def _half(index: Index, counts: SystemCounts, terms: list[int], floor: float) -> Half | None:
    if not terms:
        return Half(np.zeros((index.priors, 1)), np.ones((1, 1)), np.zeros(counts.scenarios, int))
    laws = [counts.terms[term] for term in terms]
    # Many scenarios leave a half at its baseline, so only the distinct laws are listed.
    variants: dict[tuple[int, ...], int] = {}
    picks = zip(*(term.choice.tolist() for term in laws), strict=True)
    choice = np.array([variants.setdefault(pick, len(variants)) for pick in picks])
    tables = [term.laws[at] for term, at in zip(laws, np.array(list(variants)).T, strict=True)]
    if not (joint := likely_histories(tables, floor, _MOST_IN_HALF)):
        return None
    sums = fold_rows(index.contributions, counts.first_cells[terms, None] + joint.positions)
    return Half(np.ascontiguousarray(sums.T), joint.probabilities, choice)


def _below(
    left: Half, right: Half, prior: int, cuts: Float[np.ndarray, " cuts"]
) -> Float[np.ndarray, "scenarios cuts"]:
    """The chance that a left and a right history sum to no more than each cut."""
    falling, rising = left.sums[prior].argsort()[::-1], right.sums[prior].argsort()
    own, other = left.sums[prior, falling], right.sums[prior, rising]
    chances = left.probabilities.take(falling, axis=1)
    # Row i is the chance that the right half is one of its i lowest histories.
    cumulative = np.zeros((len(other) + 1, len(right.probabilities)))
    right.probabilities.T.take(rising, axis=0).cumsum(axis=0, out=cumulative[1:])
    # By cut, the chance for each variant on the left together with each on the right.
    below = np.tile(np.outer(chances.sum(axis=1), cumulative[-1]), (len(cuts), 1, 1))
    # A cut above the highest sum has everything below it, and needs no search.
    reached = np.flatnonzero(cuts - own[0] < other[-1])
    below[reached] = 0
    for first in range(0, len(own), _BLOCK):
        block = slice(first, first + _BLOCK)
        # Most rare histories pass the white cut with any partner, and so add nothing below it.
        live = reached[cuts[reached] - own[block][-1] >= other[0]]
        partners = other.searchsorted(cuts[live, None] - own[block], side="right")
        below[live] += chances[:, block] @ cumulative.take(partners, axis=0)
    return below[:, left.choice, right.choice].T
