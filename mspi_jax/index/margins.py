"""Each mode's part in a graded index, and how far it is from the next colour."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mspi_jax import limits
from mspi_jax.index.assessed import GradedWindows
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.contributions import Values
from mspi_jax.index.observed import Seen
from mspi_jax.index.predictive import CONFLICT, tail_probabilities
from mspi_jax.index.rules import rounded
from mspi_jax.numerics.roots import least_whole
from mspi_jax.results import Row


class _ModeFigures(NamedTuple):
    """One mode's figures, with None for those that it does not have."""

    contribution: float = 0.0
    posterior_mean: float | None = None
    next_failure: float | None = None
    margin: float | None = None
    tail_probability: float | None = None


class Margins:
    """The figures of every mode in some graded windows."""

    def __init__(self, graded: GradedWindows):
        self.graded = graded
        priors, terms = graded.priors, graded.terms
        demand = priors.mode_table.formula.demand[terms.rows]
        most = np.where(demand, np.floor(terms.exposure), np.inf)
        self.rises = graded.rise(np.arange(len(most)), np.minimum(most - terms.failures, 1))
        self.failures_left = self._failures_left(np.minimum(most, limits.FAILURES) - terms.failures)
        self.tails = tail_probabilities(priors, terms)

    def rows(self, tally: int) -> Iterator[Row]:
        """A row for each mode, in the system's order."""
        graded = self.graded
        own = graded.terms.tallies[tally]
        rows = iter(graded.priors.mode_table.rows(own.system))
        # The backstop makes a system white, so it can end a margin only while that is green.
        watched = graded.components[tally] if graded.colour[tally] == 0 else []
        to_backstop = {row: each.room + 1 for each in watched for row in each.rows}
        for seen in own.modes:
            if seen.mode.kind == "unavailability":
                figures = _ModeFigures(seen.uai, margin=self._hours_left(tally, seen))
            else:
                figures = self._counted(tally, seen, next(rows), to_backstop)
            tail = figures.tail_probability
            yield {
                "mode": seen.mode.name,
                "kind": seen.mode.kind,
                "observed": seen.observed,
                "posterior_mean": figures.posterior_mean,
                "contribution": figures.contribution,
                "next_failure": figures.next_failure,
                "margin": figures.margin,
                "next_colour": (*COLOURS, None)[graded.colour[tally] + 1],
                "tail_probability": tail,
                "conflict": tail is not None and tail < CONFLICT,
            }

    def _counted(
        self, tally: int, seen: Seen, row: int, to_backstop: dict[int, int]
    ) -> _ModeFigures:
        graded = self.graded
        term = graded.terms.term_of[tally][row]
        left = min(self.failures_left[term], to_backstop.get(row, math.inf))
        figures = _ModeFigures(
            next_failure=self._step(tally, term) if seen.unspent >= 1 else None,
            margin=int(left) if math.isfinite(left) and left <= seen.unspent else None,
        )
        if graded.terms.rows[term] != row:
            # A lumped mode has no posterior or term of its own, but its failures move its host's.
            return figures
        return figures._replace(
            contribution=float(graded.contributions[term]),
            posterior_mean=float(graded.means[term]),
            tail_probability=None if math.isnan(self.tails[term]) else float(self.tails[term]),
        )

    def _step(self, tally: int, term: int) -> float:
        """What one more failure adds to the index as graded."""
        now, rise = float(self.graded.capped[tally]), float(self.rises[term])
        digits = self.graded.rules.digits
        return rise if digits is None else rounded(now + rise, digits) - rounded(now, digits)

    def _hours_left(self, tally: int, seen: Seen) -> float | None:
        """Each hour adds B / exposure to the index."""
        graded = self.graded
        plain, ceiling = graded.plain[tally], graded.ceiling[tally]
        # What the cap takes off is room too, but only as far as the cap applies.
        reach = min(
            ceiling + (plain - graded.capped[tally]), max(ceiling, *graded.grading.cap_ends)
        )
        if not (seen.mode.birnbaum and seen.exposure):
            return None
        hours = float((reach - plain) * seen.exposure / seen.mode.birnbaum)
        return hours if hours <= seen.unspent else None

    def _failures_left(self, most: Values) -> Values:
        """For each term, the fewest further failures up to `most` that lift the index too far.

        The capped index never falls as a count grows from 1, so the least can be searched for.
        """
        graded, terms = self.graded, self.graded.terms
        room = (graded.ceiling - graded.capped)[terms.owner]
        hopeless = np.isinf(room) | (graded.priors.mode_table.formula.birnbaum[terms.rows] == 0)
        return least_whole(
            lambda chosen, more: graded.rise(chosen, more) > room[chosen], most * ~hopeless
        )
