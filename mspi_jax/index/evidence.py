"""How far a graded index rests on its prior: its range over a band."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.grading import Grading
from mspi_jax.index.observed import PerTally
from mspi_jax.index.rules import rounded
from mspi_jax.numerics.roots import bisect
from mspi_jax.results import Row, Table

WIDEST_BAND = 0.9
"""The search for the band that unsettles a colour stops here, or at the band asked for."""

_BAND_BISECTIONS = 20
_NAMED = 5
_rank = COLOURS.index


class _BandRange(NamedTuple):
    index_low: float
    index_high: float
    colour_low: str
    colour_high: str
    critical_band: float | None


def band_rows(
    grading: Grading, applied: AppliedPriors, labels: Sequence[Row], band: float
) -> dict[int, Row]:
    """By system, the range over the band: empty where the prior has none."""
    rows, banded = {}, []
    for tally in grading.terms.tallies:
        rows[tally.system] = dict.fromkeys(_BandRange._fields)
        terms = applied.mode_table.terms(tally.system, grading.treatment)
        if applied.has_band(grading.priors, terms, labels[tally.system]):
            banded.append(tally)
    grading = grading.only(banded)
    lows, highs = _index_range(grading, np.full(len(banded), band))
    low_colours, high_colours = grading.colour_at(lows), grading.colour_at(highs)
    critical = _unsettling_band(grading, max(band, WIDEST_BAND))
    for place, tally in enumerate(banded):
        rows[tally.system] = _BandRange(
            index_low=rounded(float(lows[place]), grading.rules.digits),
            index_high=rounded(float(highs[place]), grading.rules.digits),
            colour_low=COLOURS[low_colours[place]],
            colour_high=COLOURS[high_colours[place]],
            critical_band=float(critical[place]) if np.isfinite(critical[place]) else None,
        )._asdict()
    return rows


def outside_band(table: Table) -> list[tuple[Row, Row]]:
    """Each row with a band, paired with each other prior's row whose colour that band excludes."""
    return [
        (centre, other)
        for rows in table.groups("system", "treatment").values()
        for centre in rows
        if centre.get("colour_low")
        for other in rows
        if not _rank(centre["colour_low"]) <= _rank(other["colour"]) <= _rank(centre["colour_high"])
    ]


def outside_band_notes(table: Table) -> list[str]:
    if not (pairs := outside_band(table)):
        return []
    centre, other = pairs[0]
    where = ", ".join(centre[column] for column in ("system", "treatment") if column in centre)
    colours = " to ".join(dict.fromkeys([centre["colour_low"], centre["colour_high"]]))
    strays = ", ".join(dict.fromkeys(each["prior"] for _, each in pairs))
    if systems := list(dict.fromkeys(each["system"] for _, each in pairs if "system" in each))[1:]:
        strays += f"; others are in {', '.join(systems[:_NAMED])}" + ", ..." * (
            len(systems) > _NAMED
        )
    more = f" There are {len(pairs):,} such cases, from {strays}." * (len(pairs) > 1)
    return [
        f"Prior {other['prior']} gives {other['colour']}, outside the band around "
        f"{centre['prior']} ({where}), which is {colours}.{more} A band does not hold every prior "
        "that is as near as its edges."
    ]


def _index_range(grading: Grading, band: PerTally) -> tuple[PerTally, PerTally]:
    """The index with all priors at the lower edge, and with all at the upper.

    Every contribution rises with its posterior mean, so these two bound the whole band.
    """
    priors, terms = grading.priors, grading.terms
    by_mode = np.zeros(len(priors.mode_table.modes))
    by_mode[terms.rows] = band[terms.owner]
    low, high = (
        terms.total(terms.contributions(priors.edge(by_mode, upper), terms.failures)) + grading.uai
        for upper in (False, True)
    )
    return low, high


def _unsettling_band(grading: Grading, widest: float) -> PerTally:
    """The smallest band with an edge of another colour, or infinity past `widest`."""

    def leaves(root: PerTally) -> np.ndarray:
        low, high = _index_range(grading, root**2)
        return (low <= grading.floor) | (high > grading.ceiling)

    # The edges move like the square root of a small band, so that is what is bisected.
    inside, outside = np.zeros(len(grading.plain)), np.full(len(grading.plain), np.sqrt(widest))
    found = leaves(outside)
    steps = _BAND_BISECTIONS if found.any() else 0
    return np.where(found, bisect(leaves, inside, outside, steps).high ** 2, np.inf)
