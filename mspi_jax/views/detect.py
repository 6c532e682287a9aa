"""Times to an alarm in words and tables."""

from collections.abc import Iterator

from mspi_jax.analyses.detect import Detection
from mspi_jax.model.verdict import RATES
from mspi_jax.results import Row, Table
from mspi_jax.views.true_index import WARNING
from mspi_jax.views.verdict import rivals, verdict_grid, worst_systems
from mspi_jax.views.view import Grid, Picture, View, by_prior, narrowed
from mspi_jax.views.words import FLEET, MISSING, percent, probability, rules_in_force, setting, span

_TITLE = "Time to an alarm"


def view(result: Detection) -> View:
    grids = [_overall(result)]
    if len(result.systems) == 1:
        grids += [_scenarios(result, rows) for rows in result.summary.groups("treatment").values()]
        grids += [_curves(result, rows) for rows in result.groups("treatment").values()]
    else:
        grids.insert(0, _fleet(result))
    return View(_TITLE, list(_answer(result)), grids)


def first_screen(result: Detection) -> View:
    fleet = len(result.systems) > 1
    each = "system" if fleet else "scenario"
    more = f"Add --full for each {each}, or --report FILE.html for a page with figures."
    grid = _fleet(result) if fleet else _overall(result)
    return View(_TITLE, list(_answer(result)), [narrowed(grid)], more)


def pictures(result: Detection) -> Iterator[Picture]:
    from mspi_jax import figures
    from mspi_jax.figures.selection import treatments_of

    caption = (
        "Left: the chance of an alarm by each period. Right: the median time to detection against "
        "false alarms in that time, where lower and further left is better."
    )
    rated = all(row[rate] is not None for row in result.verdict for rate in RATES)
    for (each,) in result.groups("treatment") if len(result.systems) > 1 and rated else ():
        yield Picture(figures.fleet_tradeoff(result, treatment=each), FLEET, whole_fleet=True)
    for each in treatments_of(result):
        yield Picture(figures.detection_times(result, treatment=each), caption)


def _answer(result: Detection) -> Iterator[str]:
    rows = result.verdict
    first = rows.rows[0]
    median, end = first["median_period"], _periods(result.periods)
    over = f" Those are means over {len(result.systems):,} systems." * (len(result.systems) > 1)
    if median:
        yield (
            f"Half of the degraded systems leave green within {_periods(median)}, with "
            f"{setting(first, rows)}."
            + _healthy(" So do {} of the healthy ones.", first["false_alarm"])
            + over
        )
    elif first["detected_by_end"] is not None:
        yield (
            f"Only {percent(first['detected_by_end'])} of the degraded systems leave green within "
            f"{end}, with {setting(first, rows)}."
            + _healthy(" So do {} of the healthy ones.", first["false_alarm_by_end"])
            + over
        )
    elif first["false_alarm_by_end"] is not None:
        chance = percent(first["false_alarm_by_end"])
        within = f"Within {end}, {chance} of healthy systems leave green"
        yield f"{within}, with {setting(first, rows)}.{over}"
    if others := rivals(result.verdict, errors=4):
        first = result.verdict.rows[0]
        yield (
            f"By period {result.periods}, {percent(first['false_positive'])} of the healthy "
            f"systems have had a false alarm, and {percent(first['mean_miss'])} of the degraded "
            f"ones no alarm; {others}."
        )
    if len(result.systems) > 1:
        yield from worst_systems(result.verdict.rows[0], "false alarms")
    if result.levels:
        levels = span(*(f"{pick(row['level'] for row in result.levels):g}" for pick in (min, max)))
        yield f"The warning alarms above a probability of {levels} of being degraded. {WARNING}"
    if not result.where(scenario="baseline").rows:
        yield "Add --scenario baseline to see the false alarms."
    yield from rules_in_force(result.rules)


def _healthy(sentence: str, chance: float | None) -> str:
    return "" if chance is None else sentence.format(percent(chance))


def _periods(count: int) -> str:
    return f"{count:,} period{'s' * (count != 1)}"


def _median(result: Detection, row: Row) -> str:
    if row["detected_by_end"] is None:
        return MISSING
    return str(row["median_period"] or f"> {result.periods}")


def _fleet(result: Detection) -> Grid:
    caption = (
        f"Both rates are by period {result.periods}. The median is the period by which half of the "
        f"degraded systems have left green. Method: {result.settings['method']}."
    )
    return verdict_grid(result.verdict, ["false alarm", "missed"], caption)


def _overall(result: Detection) -> Grid:
    def cells(row: Row) -> list[str]:
        columns = "false_alarm", "detected_by_end", "false_alarm_by_end"
        return [_median(result, row), *(probability(row[name], 3) for name in columns)]

    error = max(row["error"] or 0 for row in result)
    return by_prior(
        "Detection and false alarms",
        result.overall,
        ["median", "false by then", f"caught by {result.periods}", f"false by {result.periods}"],
        cells,
        "The median is the period by which half of the degraded systems have left green, over all "
        f"degraded scenarios by their weights. The window is {_periods(result.window)}. Method: "
        f"{result.settings['method']}, at most {error:.1e}.",
    )


def _scenarios(result: Detection, table: Table) -> Grid:
    def cell(row: Row) -> str:
        chance = "" if row["false_alarm"] is None else f" ({row['false_alarm']:.2f})"
        return _median(result, row) + chance

    return Grid(
        f"Median period of detection, {table.rows[0]['treatment']}",
        ["scenario", *(prior for (prior,) in table.groups("prior"))],
        [[name, *map(cell, own)] for (name,), own in table.groups("scenario").items()],
        caption="In brackets, the chance of a false alarm over the same span.",
    )


def _curves(result: Detection, table: Table) -> Grid:
    shown = sorted(
        {min(period, result.periods) for period in (1, 4, result.window, result.periods)}
    )
    rows = []
    for (scenario,), own in table.groups("scenario").items():
        for period in shown:
            chances = (probability(row["alarmed"]) for row in own.where(period=period))
            rows.append([scenario * (period == 1), str(period), *chances])
    return Grid(
        f"Chance of an alarm by each period, {table.rows[0]['treatment']}",
        ["scenario", "period", *(prior for (prior,) in table.groups("prior"))],
        rows,
        caption="--format csv gives every period.",
    )
