"""A fleet's verdict on each prior: the plain means of its systems' rates, and the worst of each."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from mspi_jax.index.arguments import SYSTEM_COLUMNS, system_name
from mspi_jax.results import Row, Table

RATES = ("false_positive", "mean_miss")
VISIBLE = 5e-5
"""A smaller change in a probability does not show in four decimals."""


def fleets(table: Table, points: Sequence[str] = ()) -> Iterator[tuple[Row, list[Row]]]:
    """For each point of a sweep, treatment and prior: those labels, and each system's row.

    A system with nothing to lump is the same under both treatments, so where it has rows for only
    one of them, those serve for the other too.
    """
    for point, rows in table.groups(*points).items():
        systems = rows.groups(*SYSTEM_COLUMNS).values()
        by_treatment = [
            {t: own for (t,), own in each.groups("treatment").items()} for each in systems
        ]
        for (treatment,) in rows.groups("treatment"):
            chosen = (own.get(treatment) or next(iter(own.values())) for own in by_treatment)
            fleet = Table(tuple(row for each in chosen for row in each))
            for (prior,), own in fleet.groups("prior").items():
                labels = dict(zip(points, point, strict=True))
                yield labels | {"treatment": treatment, "prior": prior}, list(own)


def fleet_figures(rows: Sequence[Row]) -> Row:
    """The means and the worst systems. A system that lacks a rate is not in that rate's mean."""
    known = {rate: [row for row in rows if row[rate] is not None] for rate in RATES}
    alarms, misses = (max(known[rate], key=lambda row: row[rate], default={}) for rate in RATES)
    return {
        "systems": len(rows),
        **{rate: fmean(row[rate] for row in own) if own else None for rate, own in known.items()},
        "limit": None,
        "worst_false_positive": alarms.get("false_positive"),
        "worst_miss": misses.get("mean_miss"),
        "worst_false_positive_system": system_name(alarms) or None,
        "worst_miss_system": system_name(misses) or None,
        "limit_estimated": None,
        "error": fmean(row["error"] for row in rows),
    }


def is_better(row: Row, other: Row, errors: float = 1.0) -> bool:
    """Whether `row` is certainly no worse on either rate, and better on one, for the same systems.

    A difference counts if it is more than `errors` times the sum of the two rows' errors.
    """
    if row.get("systems") != other.get("systems"):
        return False
    if any(each[rate] is None for each in (row, other) for rate in RATES):
        return False
    gains = [other[rate] - row[rate] for rate in RATES]
    doubt = errors * (row["error"] + other["error"])
    # Two rules that grade every history alike differ by rounding alone.
    same = 1e-12 if doubt < 1e-6 else -doubt
    return min(gains) >= -same and max(gains) > max(doubt, VISIBLE)
