"""A plant's index through time, in words and tables."""

from collections.abc import Iterator
from itertools import takewhile

from mspi_jax.analyses.track import Tracking
from mspi_jax.index.colours import COLOURS
from mspi_jax.plant.history import History
from mspi_jax.results import Row, Table, listed
from mspi_jax.views import grades
from mspi_jax.views.view import Cell, Grid, Picture, Toned, View, fitted
from mspi_jax.views.words import MISSING, percent, probability, rules_in_force, toned

_PARTIAL = "* The window is not yet full."
_SHOWN_AHEAD, _SHOWN_PERIODS = 4, 8


def view(result: Tracking) -> View:
    now, rules = _now(result), result.rules
    thresholds = f"Thresholds: {result.thresholds}."
    grids = [grades.index_grid("Index now", now, rules, thresholds)]
    grids += [grades.rules_grid("What the rules do now", now)] if rules else []
    grids += [_failures(result)] if result.failures else []
    grids += grades.modes_grids(result.modes, rules, "Margins now")
    grids += _outlooks(result)
    grids += _periods(result)
    if changed := tuple(row for row in result if row.get("changed_by")):
        grids.append(grades.rules_grid("Where a rule changed a colour", Table(changed), ["period"]))
    grids += map(_records, result._histories)
    answer = [*_answer(result, str), *rules_in_force(rules), *cautions(result)]
    return View(_title(result), answer, grids)


def first_screen(result: Tracking) -> View:
    now = grades.respelled(_now(result), grades.short)
    answer = [
        *_answer(result, grades.short),
        *grades.rule_changes(now, most=1),
        *grades.disagreements(now, briefly=True),
        *grades.conflicts(grades.respelled(result.modes, grades.short), most=1),
    ]
    if len(result.systems) > 1:
        grids, more = [_systems(result)], "every table, --system NAME for one system"
    else:
        grids = [*([_next_periods(result)] if result.outlook else []), _latest_periods(result)]
        more = "every table" + ", --ahead Q for the outlook" * (not result.outlook)
    more = f"Add --full for {more}, or --report FILE.html for a page."
    return fitted(_title(result), answer, grids, more)


def pictures(result: Tracking) -> Iterator[Picture]:
    from mspi_jax import figures
    from mspi_jax.figures.selection import treatments_of

    caption = "The index over the colour bands. Below it, each failure and its time in the window."
    caption += " On the right, the chance of a colour other than green." * bool(result.outlook)
    for each in treatments_of(result):
        yield Picture(figures.index_history(result, treatment=each), caption)


def cautions(result: Tracking) -> list[str]:
    """Where a rule changed a colour, and where now the priors disagree or the counts conflict."""
    now = _now(result)
    periods = reversed(result.groups("period", "system").values())
    return [
        *grades.rule_changes(Table(tuple(row for rows in periods for row in rows)), most=2),
        *grades.disagreements(now),
        *grades.conflicts(result.modes),
    ]


def _title(result: Tracking) -> str:
    return f"The index on a rolling window of {result.settings['window']}"


def _when(period: str | int) -> str:
    return f"period {period}" if isinstance(period, int) else period


def _now(result: Tracking) -> Table:
    """Each system's rows of its last period."""
    last = {row.get("system"): row["period"] for row in result}
    return Table(tuple(row for row in result if row["period"] == last[row.get("system")]))


def _series(result: Tracking, table: Table) -> Table:
    """The rows of the treatment and prior of which the headline speaks."""
    first = result.modes.rows[0]
    return table.where(treatment=first["treatment"], prior=first["prior"])


def _answer(result: Tracking, spell: grades.Spelling) -> Iterator[str]:
    now = grades.respelled(_now(result), spell)
    periods = now.groups("period")
    when = f" in {_when(now.rows[0]['period'])}" if len(periods) == 1 else " at their last periods"
    yield from grades.verdict(now, result.rules, when)
    if partial := now.where(partial=True).groups("system"):
        whose = f" for {listed((name for (name,) in partial), 3)}" * (len(result.systems) > 1)
        yield f"The window is not yet full{whose}, so the index rests on fewer periods."
    if len(result.systems) > 1:
        return
    margin = grades.nearest_margins(grades.respelled(result.modes, spell))
    yield " ".join([*_since(_series(result, result)), *margin])
    yield _leaving(grades.respelled(result.failures, spell))
    if result.outlook:
        ahead = _first_scenario(result).rows[-1]
        yield (
            f"{_scenario(ahead, spell)}, the chance that it is not green in "
            f"{_when(ahead['period'])} is {percent(1 - ahead['green'])}."
        )


def _since(series: Table) -> list[str]:
    now = series.rows[-1]
    run = list(takewhile(lambda row: row["colour"] == now["colour"], reversed(series.rows)))
    if len(run) == len(series):
        return [f"It has been {now['colour']} throughout."] * (len(run) > 1)
    before = series.rows[-len(run) - 1]["colour"]
    return [f"It went from {before} to {now['colour']} in {_when(run[-1]['period'])}."]


def _leaving(failures: Table) -> str:
    if not (inside := [row for row in failures if row["leaves_in"]]):
        return "There is no failure in the window."
    count, first = sum(row["observed"] for row in inside), inside[0]
    modes = listed((row["mode"] for row in inside if row["period"] == first["period"]), 1)
    which = (
        "The one failure in the window" if count == 1 else f"The oldest of its {count:,} failures"
    )
    return f"{which} ({modes}, {_when(first['period'])}) drops out in {_when(first['leaves'])}."


def _first_scenario(result: Tracking) -> Table:
    rows = _series(result, result.outlook) or grades.leading(result.outlook)
    return rows.where(scenario=rows.rows[0]["scenario"])


def _scenario(row: Row, spell: grades.Spelling) -> str:
    if row["scenario"] == "baseline":
        return "With every mode at its baseline"
    return f"With {'all modes' if row['scenario'] == 'all' else spell(row['scenario'])} degraded"


def _period(row: Row) -> str:
    return f"{row['period']}{'*' * row['partial']}"


def _latest_periods(result: Tracking) -> Grid:
    series, failures = _series(result, result), result.failures.groups("period")
    others = result.where(treatment=series.rows[0]["treatment"]).groups("period")
    shown, several = series.rows[::-1][:_SHOWN_PERIODS], len(result.groups("prior")) > 1
    rows: list[list[Cell]] = [
        [
            _period(row),
            f"{sum(each['observed'] for each in failures.get((row['period'],), ())):,}",
            grades.index_text(row["index"], result.rules),
            toned(row["colour"]),
            *[grades.colour_span(others[row["period"],])] * several,
            *[row.get("changed_by") or MISSING] * bool(result.rules),
        ]
        for row in shown
    ]
    headers = ["period", "failures", "index", "colour", *["all priors"] * several]
    caption = [_PARTIAL] * shown[-1]["partial"] + rules_in_force(result.rules)
    headers += ["changed by"] * bool(result.rules)
    return Grid("The latest periods", headers, rows, caption=" ".join(caption))


def _next_periods(result: Tracking) -> Grid:
    rows = _first_scenario(result).rows
    places = {step * (len(rows) - 1) // (_SHOWN_AHEAD - 1) for step in range(_SHOWN_AHEAD)}
    shown = [rows[place] for place in sorted(places)]
    cells = [[str(row["period"]), *(probability(row[c]) for c in COLOURS)] for row in shown]
    title = f"Outlook: w{_scenario(rows[0], grades.short)[1:]}"
    return Grid(title, ["period", *map(toned, COLOURS)], cells)


def _systems(result: Tracking) -> Grid:
    now, outlooks = _now(result), result.outlook.groups("system", "treatment", "prior")
    by_system = now.groups("system", "treatment")
    rows = []
    for row in grades.worst_first(now):
        index = grades.index_text(row["index"], result.rules)
        span = grades.colour_span(by_system[row["system"], row["treatment"]])
        rows.append([row["system"], _period(row), index, toned(row["colour"]), span])
        if result.outlook:
            ahead = outlooks.get((row["system"], row["treatment"], row["prior"]), ())
            chances = [1 - each["green"] for each in ahead if each["scenario"] == "baseline"]
            rows[-1].append(probability(chances[-1]) if chances else MISSING)
    headers = ["system", "period", "index", "colour", "all priors", *["ahead"] * bool(outlooks)]
    caption = [_PARTIAL] * bool(now.where(partial=True)) + rules_in_force(result.rules)
    caption += ["Ahead: the chance of not being green at the end, at baseline."] * bool(outlooks)
    return Grid("The systems now", headers, rows, caption=" ".join(caption))


def _failures(result: Tracking) -> Grid:
    labels = [name for name in ("system", "period", "mode") if name in result.failures.columns]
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
    for key, table in result.groups("system", "treatment").items():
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
        caption += f" {_PARTIAL}" * table.rows[0]["partial"]
        yield Grid(_named("Index by period", *key), ["period", *priors], rows, caption=caption)


def _outlooks(result: Tracking) -> Iterator[Grid]:
    for key, table in result.outlook.groups("system", "treatment").items():
        priors, rows = [prior for (prior,) in table.groups("prior")], []
        for (scenario,), periods in table.groups("scenario").items():
            for place, ((period,), own) in enumerate(periods.groups("period").items()):
                cells = {row["prior"]: probability(1 - row["green"]) for row in own}
                chances = (cells.get(prior, MISSING) for prior in priors)
                rows.append(["" if place else scenario, str(period), *chances])
        yield Grid(
            _named("Outlook: the chance of a colour other than green", *key),
            ["scenario", "period", *priors],
            rows,
            labels=2,
            caption="Recorded failures and hours count until they leave the window. New periods "
            "have the system table's exposure, the scenario's failure rates, and unavailability at "
            "its baseline. --table outlook gives each colour.",
        )


def _records(history: History) -> Grid:
    """The last window as it was read, so that a reviewer can add it up."""
    places = range(max(history.now + 1 - history.window, 0), history.now + 1)
    rows = [
        [str(history.label(p)), *map(_of, history.observed[p], history.exposure[p])] for p in places
    ]
    rows.append(["window", *(_of(s.observed, s.exposure) for s in history.tallies[-1].modes)])
    headers = ["period", *(mode.name for mode in history.system.modes)]
    caption = "Failures, or hours unavailable, in so much exposure."
    return Grid(_named("The records of the window", history.system.name), headers, rows, 1, caption)


def _of(observed: float, exposure: float) -> str:
    return f"{observed:.7g} in {exposure:.7g}"


def _named(*parts: str | None) -> str:
    return ", ".join(filter(None, parts))
