"""Which prior does better, in words and a table that `compare` and `detect` share."""

from collections.abc import Sequence

from mspi_jax.model.verdict import RATES, is_better
from mspi_jax.results import Row, Table, listed
from mspi_jax.views.view import Grid
from mspi_jax.views.words import MISSING, percent, probability, setting


def rivals(table: Table, errors: float = 1.0) -> str:
    """Which rows beat the first: those that are certainly no worse on either rate.

    A difference counts if it is more than so many `errors`. The answer is a clause.
    """
    first, *others = table
    if not others or any(first[rate] is None for rate in RATES):
        return ""
    if not (better := [row for row in others if is_better(row, first, errors)]):
        if level := [row for row in others if _misses_less_at_the_same_rate(row, first, errors)]:
            best = min(level, key=lambda row: row["mean_miss"])
            return (
                f"{_name(best, table)} has as many false positives, within the errors, and misses "
                f"{percent(best['mean_miss'])}"
            )
        return "no other choice here is clearly better on one rate without being worse on the other"
    best = min(better, key=lambda row: row["mean_miss"])
    text = (
        f"{_name(best, table)} would do better, at {percent(best['false_positive'])} and "
        f"{percent(best['mean_miss'])}"
    )
    several = len(table.groups("treatment")) > 1
    rest = [row["prior"] + f" ({row['treatment']})" * several for row in better if row is not best]
    return text + f", and so would {listed(rest, 3)}" * bool(rest)


def _name(row: Row, table: Table) -> str:
    return setting(row, table).replace(" and modes ", " with modes ")


def _misses_less_at_the_same_rate(row: Row, first: Row, errors: float) -> bool:
    if row.get("systems") != first.get("systems") or any(row[rate] is None for rate in RATES):
        return False
    doubt = errors * (row["error"] + first["error"])
    alarms, misses = (first[rate] - row[rate] for rate in RATES)
    return abs(alarms) <= doubt < misses


def verdict_grid(verdict: Table, headers: Sequence[str], caption: str) -> Grid:
    """`headers` name the two rates. The worst systems' names are in the table itself."""
    labels = ["treatment"] * (len(verdict.groups("treatment")) > 1) + ["prior"]
    counted = len(verdict.groups("systems")) > 1

    def cells(row: Row) -> list[str]:
        found = [probability(row[name]) for name in ("false_positive", "worst_false_positive")]
        found += [probability(row[name]) for name in ("mean_miss", "worst_miss")]
        if "limit" in row:
            found.append(
                f"~{row['limit']:.3f}" if row["limit_estimated"] else probability(row["limit"])
            )
        else:
            found.append(str(row["median_period"] or MISSING))
        return [f"{row['systems']:,}"] * counted + found

    last = "limit" if "limit" in verdict.columns else "median"
    return Grid(
        "The fleet's means, and its worst systems",
        [*labels, *["systems"] * counted, headers[0], "worst", headers[1], "worst", last],
        [[*(row[name] for name in labels), *cells(row)] for row in verdict],
        len(labels),
        caption,
    )


def worst_systems(first: Row, alarm: str) -> list[str]:
    """The first row's worst system for each rate."""
    parts = [
        f"{first[f'{column}_system']} has the most {words} ({percent(first[column])})"
        for column, words in (("worst_false_positive", alarm), ("worst_miss", "misses"))
        if first[column] is not None
    ]
    return [f"Under {first['prior']}, {', and '.join(parts)}."] if parts else []
