"""The tables of a tracked plant, as people read them."""

from collections.abc import Iterator

from mspi_jax.analyses.track import Tracking
from mspi_jax.index.arguments import SYSTEM_COLUMNS, system_name
from mspi_jax.index.colours import COLOURS
from mspi_jax.plant.history import History
from mspi_jax.results import Row, Table
from mspi_jax.views import grades, track_words
from mspi_jax.views.track_words import leading
from mspi_jax.views.view import Cell, Grid, Toned, by_prior
from mspi_jax.views.words import (
    MISSING,
    probability,
    rules_in_force,
    scientific,
    toned,
)

_PARTIAL = "* The window is not yet full, or its last quarter lacks some months."
_SHOWN_AHEAD, _SHOWN_PERIODS = 4, 8
_LONGEST_JOINED = 16


def system_grids(result: Tracking) -> list[Grid]:
    """Every table of one system's result."""
    now, rules = track_words.now(result), result.rules
    grids = [grades.index_grid("Index now", now, rules, f"Thresholds: {result.thresholds}.")]
    grids += [grades.rules_grid("What the rules do now", now)] if rules else []
    grids += [_changes(result.changes)] if result.changes else []
    grids += [_failures(result)] if result.failures else []
    grids += grades.modes_grids(result.modes, rules, "Margins now")
    grids += _margins(result)
    grids += _outlooks(result)
    grids += _periods(result)
    if changed := tuple(row for row in result if row.get("changed_by")):
        grids.append(grades.rules_grid("Where a rule changed a colour", Table(changed), ["period"]))
    return [*grids, _records(result._histories[0])]


def _period(row: Row) -> str:
    return f"{row['period']}{'*' * row['partial']}"


def latest_periods(result: Tracking) -> Grid:
    series, failures = leading(result, result), result.failures.groups("period")
    others = result.where(treatment=series.rows[0]["treatment"]).groups("period")
    shown, several = series.rows[::-1][:_SHOWN_PERIODS], len(result.groups("prior")) > 1
    rows: list[list[Cell]] = [
        [
            _period(row),
            f"{sum(each['observed'] for each in failures.get((row['period'],), ())):,}",
            grades.index_text(row["index"], result.rules),
            toned(row["colour"]),
            *[_span(others[row["period"],])] * several,
            *[row.get("changed_by") or MISSING] * bool(result.rules),
        ]
        for row in shown
    ]
    headers = ["period", "failures", "index", "colour", *["all priors"] * several]
    caption = [_PARTIAL] * any(row["partial"] for row in shown) + rules_in_force(result.rules)
    headers += ["changed by"] * bool(result.rules)
    return Grid("The latest periods", headers, rows, caption=" ".join(caption))


def _span(rows: Table) -> str:
    return grades.colour_span(rows) if len(rows) > 1 else MISSING


def next_periods(result: Tracking) -> Grid:
    rows = track_words.first_scenario(result).rows
    places = {step * (len(rows) - 1) // (_SHOWN_AHEAD - 1) for step in range(_SHOWN_AHEAD)}
    shown = [rows[place] for place in sorted(places)]
    cells = [[str(row["period"]), *(probability(row[c]) for c in COLOURS)] for row in shown]
    title = f"Outlook: w{track_words.scenario(rows[0])[1:]}"
    return Grid(title, ["period", *map(toned, COLOURS)], cells)


def status(result: Tracking) -> Grid:
    """A line for each system, the worst first."""
    columns = (*SYSTEM_COLUMNS, "treatment", "prior")
    outlooks = result.outlook.where(scenario="baseline").groups(*columns)
    dated = len(result.status.groups("period", "partial")) > 1
    # A long name is cut in the middle to fit, which must not take away its unit.
    longest = max(len(system_name(row)) for row in result.status)
    apart = longest > _LONGEST_JOINED and set(SYSTEM_COLUMNS) <= set(result.status.columns)
    ahead, rows = bool(outlooks) and not dated and not apart, []
    for row in result.status:
        change = f"{row['change']:+.1e}" if row["change"] else scientific(row["change"])
        if row["previous_colour"] not in (None, row["colour"]):
            change = f"was {row['previous_colour']}"
        kind = {"kind": "unavailability" if row["margin_in"] == "hours" else None}
        outlook = outlooks.get(tuple(map(row.get, columns)))
        cells: list[Cell] = [
            *([row["unit"], row["system"]] if apart else [system_name(row)]),
            *[_period(row)] * dated,
            toned(row["colour"]),
            grades.index_text(row["index"], result.rules),
            change,
            grades.margin_cell(row | kind),
            row["nearest"] or MISSING,
            *[probability(1 - outlook.rows[-1]["green"]) if outlook else MISSING] * ahead,
        ]
        rows.append(cells)
    headers = [
        *["unit"] * apart,
        "system",
        *["period"] * dated,
        "colour",
        "index",
        "change",
        "margin",
        "nearest",
    ]
    caption = [
        "The change is since the period before. The margin is the failures of the nearest mode, or "
        "its hours (h), that reach the next colour.",
        *["Ahead is the chance of not being green at the end, at baseline."] * ahead,
        *[_PARTIAL] * (dated and bool(result.status.where(partial=True))),
        *rules_in_force(result.rules),
    ]
    headers += ["ahead"] * ahead
    return Grid("The systems now", headers, rows, len(headers), " ".join(caption))


def _changes(changes: Table) -> Grid:
    def cells(row: Row) -> list[Cell]:
        return [
            str(row["period"]),
            toned(row["previous_colour"]),
            toned(row["colour"]),
            toned(row["unrevised_colour"]),
            row["cause"] + f" ({row['modes']})" * bool(row["modes"]),
        ]

    headers = ["period", "was", "is", "unrevised", "main cause"]
    caption = "Where a revision took effect, unrevised is the colour under the PRA before it."
    return by_prior("When the colour changed", changes, headers, cells, caption)


def _margins(result: Tracking) -> Iterator[Grid]:
    for (treatment,), table in result.margins.groups("treatment").items():
        modes, rows = [mode for (mode,) in table.groups("mode")], []
        for (prior,), periods in table.groups("prior").items():
            for place, ((period,), own) in enumerate(periods.groups("period").items()):
                left = {row["mode"]: grades.margin_cell(row) for row in own}
                cells: list[Cell] = [
                    "" if place else prior,
                    str(period),
                    grades.index_text(own.rows[0]["index"], result.rules),
                    toned(own.rows[0]["colour"]),
                    *(left.get(mode, MISSING) for mode in modes),
                ]
                rows.append(cells)
        yield Grid(
            _named("Margins ahead", system_name(table.rows[0]), treatment),
            ["prior", "period", "index", "colour", *modes],
            rows,
            labels=2,
            caption=f"{track_words.supposing(result)}: the further failures, or hours (h), that "
            "would reach the next colour in that period's window.",
        )


def _failures(result: Tracking) -> Grid:
    labels = [
        name for name in (*SYSTEM_COLUMNS, "period", "mode") if name in result.failures.columns
    ]
    rows = [
        [
            *(str(row[name]) for name in labels),
            f"{row['observed']:,}",
            str(row["leaves"]),
            str(row["leaves_in"] or "gone"),
        ]
        for row in result.failures
    ]
    headers = [*labels, "failures", "leaves in", "periods to go"]
    caption = "A failure leaves in the first period whose window no longer holds it."
    return Grid("When each failure leaves the window", headers, rows, len(labels), caption)


def _periods(result: Tracking) -> Iterator[Grid]:
    for (treatment,), table in result.groups("treatment").items():
        priors, rows = [prior for (prior,) in table.groups("prior")], []
        for own in table.groups("period").values():
            cells = {
                row["prior"]: Toned(
                    f"{grades.index_text(row['index'], result.rules)} {row['colour'][0].upper()}",
                    row["colour"],
                )
                for row in own
            }
            rows.append([_period(own.rows[0]), *(cells.get(prior, MISSING) for prior in priors)])
        caption = "G, W, Y and R are green, white, yellow and red."
        caption += f" {_PARTIAL}" * any(row["partial"] for row in table)
        title = _named("Index by period", system_name(table.rows[0]), treatment)
        yield Grid(title, ["period", *priors], rows, caption=caption)


def _outlooks(result: Tracking) -> Iterator[Grid]:
    for (treatment,), table in result.outlook.groups("treatment").items():
        priors, rows = [prior for (prior,) in table.groups("prior")], []
        for (scenario,), periods in table.groups("scenario").items():
            for place, ((period,), own) in enumerate(periods.groups("period").items()):
                cells = {row["prior"]: probability(1 - row["green"]) for row in own}
                chances = (cells.get(prior, MISSING) for prior in priors)
                rows.append(["" if place else scenario, str(period), *chances])
        yield Grid(
            _named(
                "Outlook: the chance of a colour other than green",
                system_name(table.rows[0]),
                treatment,
            ),
            ["scenario", "period", *priors],
            rows,
            labels=2,
            caption="Recorded failures and hours count until they leave the window. New periods "
            "have the system table's exposure, the scenario's failure rates, and unavailability at "
            "its baseline or as planned. --table outlook gives each colour.",
        )


def _records(history: History) -> Grid:
    """The last window as it was read, so that a reviewer can add it up."""
    places = range(max(history.now + 1 - history.window, 0), history.now + 1)
    columns, totals = history.revision(history.now).columns, history.tallies[-1].modes
    observed, exposure = history.observed[:, columns], history.exposure[:, columns]
    rows = [[str(history.label(p)), *map(_of, observed[p], exposure[p])] for p in places]
    rows.append(["window", *(_of(seen.observed, seen.exposure) for seen in totals)])
    headers = ["period", *(seen.mode.name for seen in totals)]
    caption = "Failures, or hours unavailable, in so much exposure."
    if history.missing_hours == "baseline" and history.ledger.unlisted.any():
        caption += " The window's hours include the baseline's where the list has no row."
    title = _named("The records of the window", system_name(history.labels))
    return Grid(title, headers, rows, 1, caption)


def _of(observed: float, exposure: float) -> str:
    return f"{observed:.7g} in {exposure:.7g}"


def _named(*parts: str | None) -> str:
    return ", ".join(filter(None, parts))
