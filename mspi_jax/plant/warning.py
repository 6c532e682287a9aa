"""The warning on a plant's own records: how likely it is that a system has become degraded."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mspi_jax.index.arguments import treatments_for
from mspi_jax.index.warning import Suspects, log_odds_by_period, log_ratios
from mspi_jax.plant.grades import Grader
from mspi_jax.plant.history import History
from mspi_jax.results import Row


class WarningTerms(NamedTuple):
    """The true index of a degraded system, its scenarios' weights, and the onset in a period."""

    degraded: float
    weights: Mapping[str, float]
    onset: float


def warning_rows(history: History, grader: Grader, terms: WarningTerms) -> Iterator[Row]:
    """A row for each period. The scenarios of a period are those of the revision then in force."""
    modes, table = history.system.modes, grader.applied.mode_table
    places = np.array([tally.place for tally in history.tallies])
    # There is a scenario for each mode, and one more for all of them together.
    logs, shares = np.zeros((2, len(places), len(modes) + 1))
    for revision in history.revisions:
        treatment = treatments_for(revision.system, grader.treatments)[0]
        suspects = Suspects.of(
            table, revision.number, treatment, terms.degraded, grader.thresholds, *terms[1:]
        )
        if suspects is None:
            continue
        pairs = zip(revision.columns, revision.system.modes, strict=True)
        columns = np.array([column for column, mode in pairs if mode.kind != "unavailability"])
        own = np.flatnonzero([history.revision(place) is revision for place in places])
        rows, cells = table.rows(revision.number), np.ix_(places[own], columns)
        seen = history.observed[cells], history.exposure_under(revision)[cells]
        alone, together = (
            log_ratios(table.formula.demand[rows], table.formula.baseline[rows], thetas, *seen)
            for thetas in (suspects.alone, suspects.together)
        )
        scenarios = np.ix_(own, np.append(columns, -1))
        logs[scenarios] = np.column_stack([alone, together.sum(axis=1)])
        shares[scenarios] = suspects.shares
    names = [*(mode.name for mode in modes), "all"]
    for place, odds in zip(
        places.tolist(), log_odds_by_period(logs, shares, terms.onset), strict=True
    ):
        total, known = np.logaddexp.reduce(odds), np.isfinite(odds).any()
        yield history.labels | {
            "period": history.label(place),
            "degraded": float(np.exp(total - np.logaddexp(0, total))) if known else None,
            "likeliest": names[odds.argmax()] if known else None,
        }
