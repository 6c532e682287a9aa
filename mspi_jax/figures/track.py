"""The index against time, with the failures behind it and the outlook after it."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mspi_jax.analyses.track import Tracking
from mspi_jax.figures.selection import first_or, heading
from mspi_jax.figures.style import legend_below, line_style, literal, new_figure
from mspi_jax.index.colours import COLOURS, Thresholds
from mspi_jax.plant.history import History
from mspi_jax.results import Table

_TINTS = ("#CFE8DD", "#FFFFFF", "#FAF0B4", "#F4C7C0")
_MOST_MODES, _MOST_TICKS, _MOST_MARKERS = 8, 7, 40


def index_history(
    result: Tracking,
    *,
    treatment: str | None = None,
    system: str | None = None,
    scenario: str | None = None,
) -> Figure:
    """The index of each period of a `result`, over the colour bands, with the failures below.

    An outlook follows on the right. `system`, `treatment` and the outlook's `scenario` are by
    default the first.
    """
    shown = first_or(result, system=system, treatment=treatment)
    first = shown.rows[0]
    labels = {name: first[name] for name in ("system", "treatment") if name in first}
    [history] = (each for each in result._histories if each.system.name == first.get("system", ""))
    outlook = result.outlook.where(**labels)
    counts = history.observed * [mode.kind != "unavailability" for mode in history.system.modes]
    failing = sorted(np.argsort(-counts.sum(axis=0), kind="stable")[:_MOST_MODES].tolist())
    failing = [column for column in failing if counts[:, column].any()]

    strip_height = 0.22 * max(len(failing), 1) + 0.1
    figure, axes = new_figure(2, 2 if outlook else 1, width=7.5, height=4.4 + strip_height)
    grid = axes[0].get_gridspec()
    grid.set_height_ratios([3, strip_height])  # type: ignore[union-attr]
    main, strip = axes[0], axes[len(axes) // 2]
    priors = [prior for (prior,) in shown.groups("prior")]
    _draw_index(main, shown, history, priors)
    _draw_bands(main, result.thresholds, [row["index"] for row in shown])
    _draw_failures(strip, history, failing)
    ticks = _ticks(history.now, _MOST_TICKS - bool(outlook))
    for panel in (main, strip):
        panel.set_xlim(-0.5, history.now + 0.5)
        panel.set_xticks(ticks, [str(history.label(t)) * (panel is strip) for t in ticks], size=9)
    if outlook:
        grid.set_width_ratios([3.2, 1])  # type: ignore[union-attr]
        _draw_outlook(axes[1], first_or(outlook, scenario=scenario), history, priors)
        axes[3].remove()

    modes = int(counts.any(axis=0).sum())
    some = f"{len(failing)} of {modes} failing modes" * (modes > len(failing))
    title = heading(shown, "under the rules" * bool(result.rules), some)
    figure.suptitle(f"The index through time: {literal(title, 66)}", size=11)
    legend_below(figure, columns=4)
    return figure


def _draw_index(panel: Axes, shown: Table, history: History, priors: list[str]) -> None:
    places = {history.label(place): place for place in range(len(history.periods))}
    size = 4 if len(places) <= _MOST_MARKERS else 0
    for (prior,), rows in shown.groups("prior").items():
        index = np.full(len(places), np.nan)
        index[[places[row["period"]] for row in rows]] = [row["index"] for row in rows]
        style = line_style(priors.index(prior), markersize=size, linewidth=1.3)
        panel.plot(index, **style, label=literal(prior, 20))
    if tripped := [row for row in shown if "backstop" in (row.get("changed_by") or "")]:
        points = [places[row["period"]] for row in tripped], [row["index"] for row in tripped]
        panel.plot(*points, "o", ms=9, mfc="none", mec="black", label="white by the backstop")
    if history.window > 1:
        full = min(history.window - 1, len(places)) - 0.5
        look = {"facecolor": "none", "edgecolor": "0.75", "hatch": "//", "linewidth": 0}
        panel.axvspan(-0.5, full, **look, label="window not yet full")  # type: ignore[arg-type]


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


def _draw_failures(panel: Axes, history: History, columns: list[int]) -> None:
    """A cross for each period's failures, and a bar for as long as they are in the window."""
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
    names = [literal(history.system.modes[column].name, 16) for column in columns]
    panel.set_yticks(range(max(len(names), 1)), names or ["no failures"], size=8)
    panel.set_ylim(max(len(names), 1) - 0.5, -0.5)
    panel.grid(False, axis="y")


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
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set_title(f"outlook: {literal(rows.rows[0]['scenario'], 12)}", size=9)


def _ticks(now: int, most: int) -> list[int]:
    """Places back from the last period, in whole years of quarters if they are that far apart."""
    step = math.ceil((now + 1) / most)
    return list(range(now, -1, -(step if step < 3 else 4 * math.ceil(step / 4))))[::-1]
