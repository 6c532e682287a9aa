"""A fleet's fit in words and tables."""

from collections.abc import Iterator

from mspi_jax.analyses.pool import Pooling
from mspi_jax.results import Row, Table, listed
from mspi_jax.views.view import Grid, Picture, View
from mspi_jax.views.words import MISSING, number

_FIRST_UNITS = 15
_MOST_PICTURES = 12
_QUANTITY = {"demand": "failure probability", "rate": "failure rate"}


def view(result: Pooling) -> View:
    return _view(result, _units(list(result), "Units"))


def first_screen(result: Pooling) -> View:
    if len(result) <= _FIRST_UNITS:
        return view(result)
    apart = sorted((row for row in result if row["stands_out"]), key=lambda row: -row["mean"])
    title = "Units that stand out" if apart else "The first units"
    shown = (apart or list(result))[:_FIRST_UNITS]
    more = f" These are {len(shown)} of {len(result):,} rows; --full prints all."
    return _view(result, _units(shown, title, more))


def verdicts(result: Pooling) -> list[str]:
    """For each mode, whether its units differ and which stand out."""
    units = result.groups("mode", "kind")
    return [
        (f"{row['mode']}: " if "mode" in row else "")
        + f"{_difference(row)} {_standing_out(units[row.get('mode'), row['kind']])}".strip()
        for row in result.population
    ]


def pictures(result: Pooling) -> Iterator[Picture]:
    from mspi_jax import figures

    modes = [mode for (mode,) in result.population.groups("mode")]
    rest = f" Only the first {_MOST_PICTURES} modes are drawn." * (len(modes) > _MOST_PICTURES)
    for mode in modes[:_MOST_PICTURES]:
        caption = "Each unit's raw estimate, and its posterior mean and 90% interval."
        yield Picture(figures.unit_posteriors(result, mode=mode), caption + rest)


def _view(result: Pooling, units: Grid) -> View:
    answer = verdicts(result)
    if len(result.population) == 1:
        [row] = result.population
        whose = "The pooled" if row["alpha"] is None else "The population's mean"
        within = "its 90% interval is" if row["alpha"] is None else "90% of units lie from"
        answer.insert(
            0,
            f"{whose} {_QUANTITY[row['kind']]} is {number(row['mean'])}, and {within} "
            f"{number(row['p05'])} to {number(row['p95'])}.",
        )
    caption = "A row with no alpha and beta is the pooled estimate."
    caption *= any(row["alpha"] is None for row in result.population)
    if result.method == "hierarchical":
        error = max(row["error"] for row in result.population)
        caption = (
            "Alpha and beta are posterior means; the rest describes a new unit. The quadrature's "
            f"estimated error is {error:.0e}."
        )
    columns = ("units", "failures", "exposure", "alpha", "beta", "mean", "p05", "p95")
    grids = [
        _grid("Population", result.population, ("kind",), columns, caption),
        _grid(
            "For a system table",
            result.baselines,
            ("kind",),
            ("baseline", "alpha", "beta"),
            "A rate is per unit of the fleet's exposure; the system table must use the same unit."
            * any(row["kind"] == "rate" for row in result.baselines),
        ),
    ]
    return View(f"Fleet, by {result.method} Bayes", answer, [*grids, units])


def _difference(row: Row) -> str:
    if (p_value := row["p_value"]) is None:
        return f"With {'one unit' if row['failures'] else 'no failures'}, no difference can show."
    test = "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"
    extent = "more" if row["differ"] else "no more"
    return f"The {row['units']:,} units differ {extent} than chance allows ({test})."


def _standing_out(units: Table) -> str:
    sentences = []
    for side, order in (("high", -1), ("low", 1)):
        if rows := sorted(units.where(stands_out=side), key=lambda row: order * row["raw"]):
            names = listed(row["unit"] for row in rows)
            sentences.append(f"Standing out as {side}: {names}.")
    return " ".join(sentences) or "No unit stands out." * (len(units) > 1)


def _units(rows: list[Row], title: str, more: str = "") -> Grid:
    adjusted = any(row["plain_sd"] not in (None, row["sd"]) for row in rows)
    caption = "Raw is failures over exposure; the rest is the unit's posterior"
    caption += ", with the Kass-Steffey adjustment." if adjusted else "."
    caption += " A unit stands out if its count is far from what the others' pooled counts imply."
    columns = ("failures", "exposure", "raw", "mean", "sd", "p05", "p95", "stands_out")
    return _grid(title, Table(tuple(rows)), ("unit",), columns, caption + more)


def _grid(
    title: str, table: Table, labels: tuple[str, ...], columns: tuple[str, ...], caption: str
) -> Grid:
    labels = ("mode", *labels) if "mode" in table.columns else labels
    names = {"p05": "5th", "p95": "95th", "stands_out": "stands out"}
    headers = [names.get(column, column) for column in (*labels, *columns)]
    rows = [[_cell(row, column) for column in (*labels, *columns)] for row in table]
    return Grid(title, headers, rows, len(labels), caption)


def _cell(row: Row, column: str) -> str:
    if (value := row[column]) is None:
        return "" if column == "stands_out" else MISSING
    if column == "exposure":
        return f"{value:.8g}"
    return number(value) if isinstance(value, float) else str(value)
