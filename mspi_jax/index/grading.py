"""From a history of failures to the index and its colour. This is the one statement of the rules.

A *term* is one mode's part of the index, and a *cell* is one term at one count of failures. A
history has one cell for each term. Everything here runs on NumPy arrays and inside JAX kernels.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from mspi_jax.index.colours import Thresholds, cut_points
from mspi_jax.index.rules import Rules, rounded_cuts
from mspi_jax.numerics.arrays import Held, bucket, namespace
from mspi_jax.numerics.folding import fold_rows, largest_row

PerHistory = Float[Held, "histories priors"]


class Index(NamedTuple):
    """What each cell adds to the index. Each prior has a column."""

    contributions: Float[Held, "cells priors"]
    worths: Float[Held, "cells priors"] | None = None
    """What the cell's last failure added, c(k) - c(k - 1). Only the risk cap needs it."""
    fixed: Float[ArrayLike, "..."] = 0.0
    """The part that no failure changes, which is the unavailability index."""

    @property
    def priors(self) -> int:
        return self.contributions.shape[1]

    def rows(self, cells: Any) -> "Index":
        """The table of some cells, or of some cells and priors."""
        worths = None if self.worths is None else self.worths[cells]
        return self._replace(contributions=self.contributions[cells], worths=worths)

    def padded(self) -> "Index":
        """The table with more cells, up to one of a few sizes, so that few kernels are compiled."""
        cells = len(self.contributions)
        longer = self.rows(np.arange(bucket(cells, 2**12, 4)).clip(max=cells - 1))
        return longer._replace(fixed=np.float64(self.fixed))  # type: ignore[arg-type]


class Grading(NamedTuple):
    """Where the colours change. Each *set* is the three thresholds times one factor."""

    cuts: Float[Held, "sets 3"]
    """Rounding the index only moves the thresholds, and these are the moved ones."""
    cap_ends: Float[Held, " sets"]
    """The risk cap applies up to the yellow threshold itself, which is not moved."""
    risk_cap: Float[ArrayLike, ""] | None = None

    @staticmethod
    def of(thresholds: Thresholds, rules: Rules, factors: Sequence[float] = (1.0,)) -> "Grading":
        return Grading(
            np.array([rounded_cuts(thresholds, rules.digits, factor) for factor in factors]),
            np.array([cut_points(thresholds, factor)[1] for factor in factors]),
            rules.risk_cap,
        )

    def sets(self, chosen: Any) -> "Grading":
        return self._replace(cuts=self.cuts[chosen], cap_ends=self.cap_ends[chosen])


class HistoryBatch(NamedTuple):
    """Some histories of one system, and whether each of them trips the backstop."""

    cells: Int[Held, "terms histories"]
    tripped: Bool[Held, " histories"] | None = None


class Totals(NamedTuple):
    """All that the rules need to know of each history."""

    plain: PerHistory
    """URI + UAI, before any rule."""
    largest_worth: PerHistory | None
    tripped: Bool[Held, "histories 1"] | None


class Graded(NamedTuple):
    """The index after the cap, and its colour as a place in `COLOURS`."""

    value: Float[Held, "#sets histories priors"]
    colour: Int[Held, "sets histories priors"]


def add_up(index: Index, histories: HistoryBatch) -> Totals:
    cells, tripped = histories
    return Totals(
        fold_rows(index.contributions, cells) + index.fixed,
        None if index.worths is None else largest_row(index.worths, cells),
        None if tripped is None else tripped[:, None],
    )


def grade(totals: Totals, grading: Grading) -> Graded:
    """Apply the risk cap, the thresholds as rounding has moved them, and then the backstop."""
    xp, value = namespace(totals, grading), totals.plain[None]
    if totals.largest_worth is not None:
        # The cap cuts the worth of one failure, the largest, unless the index is past its end.
        applies = value <= grading.cap_ends[:, None, None]
        value = value - applies * xp.maximum(totals.largest_worth - grading.risk_cap, 0)
    white, yellow, red = (value > cut[:, None, None] for cut in grading.cuts.T)
    if totals.tripped is not None:
        # The backstop makes a history at least white, and never lowers its colour.
        white |= totals.tripped
    return Graded(value, white.astype(np.int8) + yellow + red)


def allowance(grading: Grading, colour: Any, worth: Any) -> Any:
    """How far the plain index may pass the upper cut of a colour and keep that colour.

    This is the cap of `grade` as a higher threshold, for a history with this largest worth. The
    cap forgives the worth above it, but only until the plain index reaches the cap's end. The
    answer has a leading axis for the sets.
    """
    xp = namespace(grading, worth)
    room = xp.maximum(grading.cap_ends - grading.cuts[:, colour], 0)
    return xp.clip(worth - grading.risk_cap, 0, room.reshape(-1, *[1] * worth.ndim))


def soft_grade(
    totals: Totals, grading: Grading, temperature: ArrayLike, cuts: int = 3
) -> Float[Array, "cuts sets histories priors"]:
    """How far each history counts as at least white, yellow and red, from 0 to 1.

    The step at each cut becomes a logistic curve, whose width is `temperature` times the cut of
    the first set. The backstop stays sharp, since no prior moves it.
    """
    steps: list[Array] = []
    for colour in range(cuts):
        excess = totals.plain - grading.cuts[:, colour, None, None]
        if totals.largest_worth is not None:
            excess -= allowance(grading, colour, totals.largest_worth)
        step = jax.nn.sigmoid(excess / (temperature * grading.cuts[0, colour]))
        if colour == 0 and totals.tripped is not None:
            step = jnp.where(totals.tripped, 1.0, step)
        # A history is yellow only as far as it is white, so no colour's share is negative.
        steps.append(step * steps[-1] if steps else step)
    return jnp.stack(steps)
