"""How far a graded index rests on its prior: its range over a band or a contamination."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import SYSTEM_COLUMNS, prefix, system_name
from mspi_jax.index.assessed import GradedWindows
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.contamination import UNBOUNDED
from mspi_jax.index.observed import PerTally, Tally
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import rounded
from mspi_jax.numerics.roots import bisect
from mspi_jax.numerics.special import logistic
from mspi_jax.results import Row, Table

WIDEST_BAND = 0.9
"""The search for the band that unsettles a colour stops here, or at the band asked for."""

_BISECTIONS = {"band": 20, "contamination": 28}
_WIDEST_LOG_ODDS = 23.0
"""The search for a contamination goes from a share of 1e-10 to as near to 1."""
_NAMED = 5
_rank = COLOURS.index

RangeRows = tuple[dict[Tally, Row], list[str]]
"""Each window's range, and notes."""


def range_rows(
    graded: GradedWindows,
    tallies: Sequence[Tally],
    applied: AppliedPriors,
    labels: Sequence[Row],
    around: PriorRange,
) -> RangeRows:
    """For each of the `tallies`, the range over the priors `around` its own, or else a note.

    `labels` are those of each system in the mode table.
    """
    columns = "index_low", "index_high", "colour_low", "colour_high", f"critical_{around.kind}"
    rows, notes, ranged = {}, [], []
    for tally in tallies:
        rows[tally] = dict.fromkeys(columns)
        terms = applied.mode_table.terms(tally.system, graded.treatment)
        if problem := applied.no_range(graded.priors, terms, around.kind):
            notes.append(prefix(labels[tally.system]) + problem)
        else:
            ranged.append(tally)
    graded = graded.only(ranged)
    (lows, low_colours), (highs, high_colours) = _ends(
        graded, around, np.full(len(ranged), around.size)
    )
    critical = _unsettling_size(graded, around)
    for place, tally in enumerate(ranged):
        low, high = (rounded(float(each[place]), graded.rules.digits) for each in (lows, highs))
        if high > math.sqrt(UNBOUNDED):
            high = math.inf
            notes.append(
                f"{prefix(labels[tally.system])}A rate has no exposure, so nothing bounds its "
                "posterior mean under a contamination, and `index_high` is infinite."
            )
        colours = COLOURS[low_colours[place]], COLOURS[high_colours[place]]
        least = float(critical[place]) if np.isfinite(critical[place]) else None
        rows[tally] = dict(zip(columns, (low, high, *colours, least), strict=True))
    return rows, notes


def outside_band(table: Table) -> list[tuple[Row, Row]]:
    """Each row with a band, paired with each other prior's row whose colour that band excludes."""
    return [
        (centre, other)
        for rows in table.groups(*SYSTEM_COLUMNS, "treatment").values()
        for centre in rows
        if centre.get("colour_low")
        for other in rows
        if not _rank(centre["colour_low"]) <= _rank(other["colour"]) <= _rank(centre["colour_high"])
    ]


def outside_band_notes(table: Table) -> list[str]:
    if not (pairs := outside_band(table)):
        return []
    centre, other = pairs[0]
    where = ", ".join(filter(None, (system_name(centre), centre["treatment"])))
    colours = " to ".join(dict.fromkeys([centre["colour_low"], centre["colour_high"]]))
    strays = ", ".join(dict.fromkeys(each["prior"] for _, each in pairs))
    if systems := list(dict.fromkeys(system_name(each) for _, each in pairs if "system" in each))[
        1:
    ]:
        strays += f"; others are in {', '.join(systems[:_NAMED])}" + ", ..." * (
            len(systems) > _NAMED
        )
    more = f" There are {len(pairs):,} such cases, from {strays}." * (len(pairs) > 1)
    return [
        f"Prior {other['prior']} gives {other['colour']}, outside the band around "
        f"{centre['prior']} ({where}), which is {colours}.{more} A band does not hold every prior "
        "that is as near as its edges."
    ]


def _ends(
    graded: GradedWindows, around: PriorRange, sizes: PerTally, known: dict | None = None
) -> list[tuple[PerTally, np.ndarray]]:
    """Each window's index and colour at the lower end of a range of its own size, and the upper."""
    return [
        graded.under(end)
        for end in around.ends(graded.term_priors, sizes[graded.terms.owner], known)
    ]


def _unsettling_size(graded: GradedWindows, around: PriorRange) -> PerTally:
    """The smallest range with an end of another colour, or infinity if none was found."""
    if around.kind == "band":
        # The edges move like the square root of a small band, so that is what is bisected.
        size: Callable[[PerTally], PerTally]
        size, inside, outside = np.square, 0.0, math.sqrt(max(around.size, WIDEST_BAND))
    else:
        size, inside, outside = logistic, -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS

    known: dict = {}

    def leaves(place: PerTally) -> np.ndarray:
        (_, low), (_, high) = _ends(graded, around, size(place), known)
        return (low < graded.colour) | (high > graded.colour)

    low, high = (np.full(len(graded.plain), each) for each in (inside, outside))
    found = leaves(high)
    steps = _BISECTIONS[around.kind] if found.any() else 0
    return np.where(found, size(bisect(leaves, low, high, steps).high), np.inf)
