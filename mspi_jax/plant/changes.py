"""When a system's colour changed, and what changed it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from mspi_jax.index.colours import COLOURS
from mspi_jax.index.observed import Tally
from mspi_jax.plant.grades import Grades, Series
from mspi_jax.plant.history import History
from mspi_jax.results import Row, listed


class Crossed(NamedTuple):
    """Where a revision takes effect: the windows on both sides, each under the other's PRA."""

    new_window: Tally
    old_window: Tally


def crossed_windows(history: History) -> dict[int, Crossed]:
    """By the place of each recorded period that is the first under a revision."""
    return {
        new.first: Crossed(history.tally(new.first, old), history.tally(new.first - 1, new))
        for old, new in pairwise(history.revisions)
        if new.first <= history.now
    }


def changes(history: History, crossed: dict[int, Crossed], grades: Grades) -> Iterator[Row]:
    """A row for each period, treatment and prior whose colour is not that of the period before."""
    for before, after in pairwise(history.tallies):
        for series, new in grades.rows[after].items():
            old = grades.rows[before].get(series)
            if old is None or old["colour"] == new["colour"]:
                continue
            row = history.labels | {"period": history.label(after.place)}
            row |= {name: new[name] for name in ("treatment", "prior", "index", "colour")}
            row["previous_colour"] = old["colour"]
            yield row | _cause(history, before, after, crossed.get(after.place), grades, series)


def _cause(
    history: History,
    before: Tally,
    after: Tally,
    crossed: Crossed | None,
    grades: Grades,
    series: Series,
) -> Row:
    """A revision is a cause if the PRA before it gives another colour.

    It is the only cause if it would have given the last period the new colour too.
    """
    old, new = grades.rows[before][series], grades.rows[after][series]
    unrevised = crossed and grades.rows[crossed.new_window].get(series)
    rose = COLOURS.index(new["colour"]) > COLOURS.index(old["colour"])
    window = crossed.new_window if crossed else after
    cause, modes = _in_the_records(before, window, old, unrevised or new, rose=rose)
    if crossed and unrevised and unrevised["colour"] != new["colour"]:
        restated = grades.rows[crossed.old_window].get(series, old)
        alone = unrevised["colour"] == old["colour"] and restated["colour"] == new["colour"]
        cause, modes = ("revision", []) if alone else (f"revision and {cause}", modes)
    return {
        "cause": cause,
        "modes": listed(modes) or None,
        "revision": str(history.revision(after.place).effective) if unrevised else None,
        "unrevised_index": unrevised and unrevised["index"],
        "unrevised_colour": unrevised and unrevised["colour"],
    }


def _in_the_records(
    before: Tally, after: Tally, old: Row, new: Row, *, rose: bool
) -> tuple[str, list[str]]:
    """What moved the index most between two windows under one PRA, and in which modes."""
    sign = 1 if rose else -1
    pairs = list(zip(before.modes, after.modes, strict=True))
    failed = [
        now.mode.name
        for then, now in pairs
        if now.mode.kind != "unavailability" and sign * (now.observed - then.observed) > 0
    ]
    by_backstop = "backstop" in ((new if rose else old).get("changed_by") or "")
    by_hours = sign * (new["uai"] - old["uai"])
    if by_hours > max(sign * (new["uri"] - old["uri"]), 0) and not by_backstop:
        _, train = max((sign * (now.uai - then.uai), now.mode.name) for then, now in pairs)
        return "unavailability", [train]
    if failed:
        return "new failure" if rose else "old failure left", failed
    return "exposure", []
