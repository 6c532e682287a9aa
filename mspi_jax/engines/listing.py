"""Colour probabilities from a list of histories, each of which is graded under any rules."""

from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from mspi_jax.engines.histories import affordable_floor, likely_histories
from mspi_jax.engines.solution import Method, Solution
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Grading, HistoryBatch, Index, add_up, grade, soft_grade
from mspi_jax.numerics.arrays import Held, namespace

_COMPLETE = 1e-14
"""With every history that is likelier than this, a list lacks less than 1e-9."""
_MOST_IN_SHORT_LIST, _MOST_IN_LONG_LIST = 200_000, 500_000
"""A short list holds all scenarios, and is quicker than the bounds. A long one holds only one."""
_ROUNDING = 1e-12


class Listed(NamedTuple):
    """Histories with their probabilities. A row of `chances` is a scenario, or a mean of some."""

    histories: HistoryBatch
    chances: Float[Held, "rows histories"]
    error: Float[Held, " rows"]
    """The most by which the list can misjudge the probability of any colour."""

    def merged(self) -> "Listed":
        """A shorter list for the chance of green alone: one history stands for all that trip."""
        cells, tripped = self.histories
        if tripped is None or not tripped.any():
            return self
        kept = np.r_[np.flatnonzero(~tripped), tripped.argmax()]
        chances = np.column_stack([self.chances[:, ~tripped], self.chances[:, tripped].sum(axis=1)])
        return Listed(HistoryBatch(cells[:, kept], tripped[kept]), chances, self.error)

    def at_least(
        self, index: Index, grading: Grading, temperature: ArrayLike | None = None, cuts: int = 3
    ) -> Float[Held, "cuts sets rows priors"]:
        """The chance of at least white, yellow and red, or of just the first few `cuts`.

        A `temperature` smooths the thresholds.
        """
        totals = add_up(index, self.histories)
        if temperature is not None:
            return self.chances @ soft_grade(totals, grading, temperature, cuts)
        colour = grade(totals, grading).colour
        above = [self.chances @ (colour > each).astype(float) for each in range(cuts)]
        return namespace(above).stack(above)


def shares_of(at_least: Float[Held, "3 ..."]) -> Float[Held, "... 4"]:
    """Each colour's probability, from the chances of at least white, yellow and red."""
    xp = namespace(at_least)
    white, yellow, red = at_least
    # Rounding may take a share just below 0, and `clip` would halve the gradient at exactly 0.
    shares = xp.stack([1 - white, white - yellow, yellow - red, red], axis=-1)
    return xp.where(shares < 0, 0.0, shares)


def list_histories(counts: SystemCounts, floor: float, most: int) -> Listed | None:
    """Every history as likely as `floor` in some scenario, or None if that is more than `most`."""
    tables = [each.laws[each.choice] for each in counts.deciding]
    # A quick count in the last scenario spares most attempts that would fail.
    if affordable_floor([table[-1] for table in tables], floor, most)[0] > floor:
        return None
    if not (joint := likely_histories(tables, floor, most)) or not joint.probabilities.size:
        return None
    # Spreading what was not listed over the colours moves none by more than all of it.
    listed = joint.probabilities.sum(axis=1)
    error = abs(1 - listed) + _ROUNDING + 4 * _ROUNDING * len(tables)
    chances = joint.probabilities / listed[:, None].clip(1e-300)
    return Listed(counts.histories(joint.positions), chances, error)


def list_colours(index: Index, counts: SystemCounts, grading: Grading) -> Solution | None:
    """The solution of a system so small that one short list holds all its scenarios."""
    listed = list_histories(counts, _COMPLETE, _MOST_IN_SHORT_LIST)
    return listed and _solution([listed], index, grading)


def list_each_scenario(
    index: Index, counts: SystemCounts, grading: Grading, tolerance: float
) -> Solution | None:
    """The solution from a long list for each scenario, or None if the lists would lack too much."""
    floors = []
    for scenario in range(counts.scenarios):
        laws = [each.laws[each.choice[scenario]] for each in counts.deciding]
        floor, lost = affordable_floor(laws, _COMPLETE / 10, _MOST_IN_LONG_LIST)
        if lost > tolerance / 2:
            return None
        floors.append(floor)
    lists = [
        list_histories(counts.only([scenario]), floor, 4 * _MOST_IN_LONG_LIST)
        for scenario, floor in enumerate(floors)
    ]
    return _solution(lists, index, grading) if all(lists) else None  # type: ignore[arg-type]


def _solution(lists: list[Listed], index: Index, grading: Grading) -> Solution:
    probabilities = np.concatenate(
        [shares_of(each.at_least(index, grading)) for each in lists], axis=1
    )
    error = np.concatenate([each.error for each in lists])[:, None]
    return Solution(
        probabilities, np.broadcast_to(error, probabilities.shape[:-1]), Method.ENUMERATION
    )
