"""The index against time, with the failures and hours behind it and the outlook after it."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mspi_jax.analyses.track import Tracking
from mspi_jax.figures.selection import first_or, heading, system_of
from mspi_jax.figures.style import line_style, literal, placed_figure
from mspi_jax.index.colours import COLOURS, Thresholds
from mspi_jax.plant.history import History
from mspi_jax.results import Row, Table

_TINTS = ("#CFE8DD", "#FFFFFF", "#FAF0B4", "#F4C7C0")
_MOST_MODES, _MOST_TRAINS, _MOST_TICKS, _MOST_MARKERS = 8, 4, 7, 40
# The layout, in inches.
_WIDTH, _LEFT, _RIGHT, _OUTLOOK = 7.5, 1.2, 0.75, 1.3
_INDEX_HEIGHT, _LINE_HEIGHT, _LEGEND_LINE = 2.1, 0.24, 0.19
_LEGEND_COLUMNS = 4
_DRAWN_TOLERANCE = 0.01


def index_history(
    result: Tracking,
    *,
    treatment: str | None = None,
    system: str | None = None,
    scenario: str | None = None,
) -> Figure:
    """The index of each period of a `result`, with the failures and hours out of service below.

    The shading is the true index from its 5th to its 95th percentile, under the first prior.
    Under the rules, a faint line is the index before them. An outlook follows on the right. By
    default the worst `system` is drawn, with the first `treatment` and the outlook's first
    `scenario`. A system's name may include its unit, as `Unit 1 EAC` does.
    """
    shown = first_or(result, system=system, treatment=treatment)
    labels = system_of(shown)
    [history] = (each for each in result._histories if each.labels == labels)
    outlook = result.outlook.where(**labels, treatment=shown.rows[0]["treatment"])
    hours = np.array([mode.kind == "unavailability" for mode in history.system.modes])
    totals = history.observed.sum(axis=0)
    failing = _largest(totals * ~hours, _MOST_MODES)
    trains = _largest(totals * hours, _MOST_TRAINS)
    priors = [prior for (prior,) in shown.groups("prior")]

    # Beside the priors, the legend has at most seven entries.
    entries = len(priors) + 5 + 2 * bool(result.rules)
    figure, (main, *aside, strip) = _panels(
        max(len(failing), 1) + len(trains), entries, with_outlook=bool(outlook)
    )
    values = _draw_index(main, shown, history, priors)
    values += _draw_interval(main, result, history, shown.rows[0])
    _draw_bands(main, result.thresholds, values)
    _draw_revisions(main, history)
    names = _draw_failures(strip, history, failing)
    names += _draw_hours(strip, history, trains, len(names))
    strip.set_yticks(range(len(names)), names, size=8)
    strip.set_ylim(len(names) - 0.45, -0.55)
    strip.grid(False, axis="y")
    ticks = _ticks(history.now, _MOST_TICKS - bool(outlook))
    main.set(xlim=(-0.5, history.now + 0.5), xticks=[])
    strip.set_xlim(-0.5, history.now + 0.5)
    strip.set_xticks(ticks, [str(history.label(tick)) for tick in ticks], size=9)
    if outlook:
        _draw_outlook(aside[0], first_or(outlook, scenario=scenario), history, priors)

    hidden = np.count_nonzero(totals) - len(failing) - len(trains)
    title = heading(shown, "under the rules" * bool(result.rules))
    title += f", less {hidden} minor modes" * bool(hidden)
    figure.suptitle(f"The index through time: {literal(title, 66)}", size=11)
    pairs = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in (main, strip))
    legend = {label: handle for own in pairs for handle, label in own}
    figure.legend(
        legend.values(),
        legend,
        loc="lower center",
        ncols=_LEGEND_COLUMNS,
        frameon=False,
        fontsize=8,
    )
    return figure


def _largest(totals: np.ndarray, most: int) -> list[int]:
    """The columns of the largest totals above 0, in their own order."""
    return sorted(at for at in np.argsort(-totals, kind="stable")[:most].tolist() if totals[at])


def _panels(lines: int, entries: int, *, with_outlook: bool) -> tuple[Figure, list[Axes]]:
    """The index, perhaps the outlook beside it, and below a strip of so many `lines`."""
    bottom = 0.42 + _LEGEND_LINE * math.ceil(entries / _LEGEND_COLUMNS)
    strip = _LINE_HEIGHT * lines + 0.06
    middle = bottom + strip + 0.1
    width = _WIDTH - _LEFT - _RIGHT - (_OUTLOOK + 0.3) * with_outlook
    boxes = [(_LEFT, middle, width, _INDEX_HEIGHT), (_LEFT, bottom, width, strip)]
    if with_outlook:
        boxes.insert(1, (_WIDTH - _OUTLOOK - 0.2, middle + 0.25, _OUTLOOK, _INDEX_HEIGHT - 0.45))
    return placed_figure(_WIDTH, middle + _INDEX_HEIGHT + 0.38, boxes)


def _draw_index(panel: Axes, shown: Table, history: History, priors: list[str]) -> list[float]:
    """Returns the values that were drawn."""
    places = {history.label(place): place for place in range(len(history.periods))}
    size = 4 if len(places) <= _MOST_MARKERS else 0
    columns = [name for name in ("index", "index_before_rules") if name in shown.columns]
    for column in columns:
        for (prior,), rows in shown.groups("prior").items():
            index = np.full(len(places), np.nan)
            index[[places[row["period"]] for row in rows]] = [row[column] for row in rows]
            style = line_style(priors.index(prior), markersize=size, linewidth=1.3)
            if column == "index":
                panel.plot(index, **style, label=literal(prior, 20))
            else:
                style |= {"marker": "", "linestyle": "-", "linewidth": 3, "alpha": 0.25}
                panel.plot(index, **style, label="before the rules" * (prior == priors[0]))
    if tripped := [row for row in shown if "backstop" in (row.get("changed_by") or "")]:
        points = [places[row["period"]] for row in tripped], [row["index"] for row in tripped]
        panel.plot(*points, "o", ms=9, mfc="none", mec="black", label="white by the backstop")
    if history.window > 1:
        full = min(history.window - 1, len(places)) - 0.5
        look = {"facecolor": "none", "edgecolor": "0.85", "hatch": "//", "linewidth": 0}
        panel.axvspan(-0.5, full, **look, label="window not yet full")  # type: ignore[arg-type]
    return [row[column] for row in shown for column in columns]


def _draw_interval(panel: Axes, result: Tracking, history: History, first: Row) -> list[float]:
    """The true index from its 5th to its 95th percentile, under the first prior.

    Returns the values that were drawn.
    """
    grader = replace(result._grader, treatments=first["treatment"])
    # A long history is drawn from a choice of its periods, which looks the same.
    tallies = history.tallies[:: -math.ceil(len(history.tallies) / _MOST_MARKERS)]
    found = grader.true_index(tallies, _DRAWN_TOLERANCE, first_only=True)
    if not (rows := {tally.place: own[0] for tally, own in found.items() if own}):
        return []
    low, high = ([row[end] for row in rows.values()] for end in ("p05", "p95"))
    label = f"true index, 90% ({literal(next(iter(rows.values()))['prior'], 9)})"
    look = {"color": line_style(0)["color"], "alpha": 0.13, "linewidth": 0}
    panel.fill_between(list(rows), low, high, **look, label=label)
    return [*low, *high]


def _draw_revisions(panel: Axes, history: History) -> None:
    for revision in history.revisions[1:]:
        if revision.first <= history.now:
            look = {"color": "0.2", "linestyle": "--", "linewidth": 0.8}
            panel.axvline(revision.first - 0.5, **look, label="PRA revised")  # type: ignore[arg-type]


def _draw_bands(panel: Axes, thresholds: Thresholds, values: list[float]) -> None:
    """The scale is linear through green, where the index may be negative, and logarithmic above."""
    white, yellow, red = thresholds.white, thresholds.yellow, thresholds.red
    low, high = min(1.3 * min(values), 0) - 0.15 * white, max(2 * max(values), 1.5 * yellow)
    panel.set_yscale("symlog", linthresh=white, linscale=0.6)
    ends = np.clip([low, white, yellow, red, high], low, high)
    for colour, tint, bottom, top in zip(COLOURS, _TINTS, ends, ends[1:], strict=False):
        if bottom < top:
            panel.axhspan(bottom, top, facecolor=tint, edgecolor="0.55", linewidth=0.6, zorder=0)
            place = panel.get_yaxis_transform()
            panel.annotate(
                colour, (0, top), (3, -2), place, "offset points", va="top", size=8, color="0.25"
            )
    ticks = [tick for tick in (-red, -yellow, -white, 0, white, yellow, red) if low <= tick <= high]
    panel.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    panel.set(ylim=(low, high), ylabel="index, per year")
    panel.grid(False)


def _draw_failures(panel: Axes, history: History, columns: list[int]) -> list[str]:
    """A cross for each period's failures, and a bar for as long as they are in the window.

    Returns the name of each line.
    """
    for line, column in enumerate(columns):
        places = np.flatnonzero(history.observed[:, column])
        ends = places + history.window - 0.5
        panel.hlines([line] * len(places), places, ends, color="black", linewidth=5, alpha=0.15)
        panel.plot(places, [line] * len(places), "x", color="black", ms=6, label="failure")
        for place in places if len(history.periods) <= _MOST_MARKERS else ():
            if (count := history.observed[place, column]) > 1:
                panel.annotate(
                    f"{count:.0f}", (place, line), (4, 1), "data", "offset points", size=7
                )
    return [literal(history.system.modes[column].name, 16) for column in columns] or ["no failures"]


def _draw_hours(panel: Axes, history: History, columns: list[int], first_line: int) -> list[str]:
    """A bar for each period's hours out of service, on one scale for all trains."""
    places, most = np.arange(len(history.periods)), history.observed[:, columns].max(initial=0)
    for line, column in enumerate(columns, first_line):
        hours, foot = history.observed[:, column], line + 0.45
        # One stepped outline draws far quicker than a rectangle for each period.
        edges = np.column_stack([places - 0.35, places + 0.35]).ravel()
        tops = np.column_stack([foot - 0.85 * hours / most, np.full(len(places), foot)]).ravel()
        look = {"step": "post", "color": "#E69F00", "linewidth": 0}
        panel.fill_between(edges, foot, tops, **look, label="hours out of service")  # type: ignore[arg-type]
        where = panel.get_yaxis_transform()
        panel.text(1.01, line, f"up to {hours.max():,.0f} h", transform=where, va="center", size=7)
    return [literal(history.system.modes[column].name, 16) for column in columns]


def _draw_outlook(panel: Axes, rows: Table, history: History, priors: list[str]) -> None:
    ahead = rows.rows[-1]["ahead"]
    for series, prior in enumerate(priors):
        own = rows.where(prior=prior)
        style = line_style(series, markersize=4 * (ahead <= _MOST_MARKERS), linewidth=1.3)
        panel.plot([row["ahead"] for row in own], [1 - row["green"] for row in own], **style)
    ticks = sorted({1, ahead})
    panel.set_xticks(ticks, [str(history.label(history.now + tick)) for tick in ticks], size=9)
    panel.set(
        xlim=(1 - 0.15 * ahead, 1.15 * ahead), ylim=(-0.03, 1.03), ylabel="chance of not green"
    )
    panel.set_yticks([0, 0.5, 1], ["0", "50%", "100%"], size=9)
    panel.set_title(f"outlook: {literal(rows.rows[0]['scenario'], 12)}", size=9)


def _ticks(now: int, most: int) -> list[int]:
    """Places back from the last period, in whole years of quarters if they are that far apart."""
    step = math.ceil((now + 1) / most)
    return list(range(now, -1, -(step if step < 3 else 4 * math.ceil(step / 4))))[::-1]
