"""The true index and the warning in words and tables, for `assess` and `track`."""

from collections.abc import Callable, Sequence

from mspi_jax import defaults
from mspi_jax.errors import ConvergenceError
from mspi_jax.index.arguments import SYSTEM_COLUMNS, system_name
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.system import System
from mspi_jax.results import Row, Table, listed
from mspi_jax.views.view import Cell, Grid, by_prior
from mspi_jax.views.words import probability, scientific

TRUTH = (
    "The true index has each mode's true failure probability or rate in place of its estimate. "
    "The zero floor and the rules belong to the reported index, and have no part in it."
)
WARNING = (
    "The warning is advice beside the index, and changes no colour. It is the best rule only for "
    "the stated scenarios, which --degraded and --weight set."
)

_LIKELY = 0.25
_MOST_MODES = 120
"""With more, finding the chance of a worse colour would slow the whole answer."""


def is_quick(systems: Sequence[System]) -> bool:
    return sum(len(system.modes) for system in systems) <= _MOST_MODES


def worse_in_truth(
    reported: Table, systems: Sequence[System], true_index: Callable[..., Table], most: int = 3
) -> list[str]:
    """One sentence on the systems whose true colour may well be worse, under the first prior.

    `true_index(tolerance, first_only=True)` gives the rows that belong with those `reported`.
    """
    try:
        truths = true_index(10 * defaults.TOLERANCE, first_only=True) if is_quick(systems) else ()
    except ConvergenceError:
        return []  # The table itself says why, to whoever asks for it.
    # A first screen may have shortened the names, so rows are matched by their order.
    firsts = [rows.rows[0] for rows in reported.groups(*SYSTEM_COLUMNS).values()]
    likely = []
    for row, truth in zip(firsts, truths, strict=False) if len(firsts) == len(truths) else ():
        chance = sum(truth[colour] for colour in COLOURS[COLOURS.index(row["colour"]) + 1 :])
        if chance > _LIKELY:
            likely.append((chance, row))
    if not likely:
        return []
    if len(systems) == 1:
        [(chance, row)] = likely
        return [
            f"With the {row['prior']} prior, the chance that the true index is worse than "
            f"{row['colour']} is {chance:.0%} (--table uncertainty)."
        ]
    likely.sort(key=lambda pair: -pair[0])
    names = listed((f"{system_name(row)} ({chance:.0%})" for chance, row in likely), most)
    return [f"The true index has over one chance in four of a worse colour in {names}."]


def uncertainty_grid(table: Table) -> Grid:
    def cells(row: Row) -> list[Cell]:
        indices = (scientific(row[name]) for name in ("p05", "p50", "p95"))
        return [*indices, *(probability(row[colour], 2) for colour in COLOURS)]

    return by_prior("The true index", table, ["5%", "median", "95%", *COLOURS], cells, TRUTH)


def warning_grid(table: Table) -> Grid:
    rows = [
        [str(row["period"]), row["likeliest"] or "", probability(row["degraded"], 3)]
        for row in table
    ]
    headers = ["period", "likeliest scenario", "chance of being degraded"]
    return Grid("The warning", headers, rows, 2, WARNING)


def remarks_on(table: str | None) -> list[str]:
    """What the reader of this bare table must know."""
    return {"uncertainty": [TRUTH], "warning": [WARNING]}.get(table or "", [])
