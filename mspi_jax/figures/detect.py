"""How soon each prior raises an alarm, and at what price in false ones."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mspi_jax.analyses.detect import Detection
from mspi_jax.figures.selection import first_or, heading, system_of
from mspi_jax.figures.style import legend_below, line_style, literal, new_figure
from mspi_jax.model.detection import mean_curve
from mspi_jax.results import Table


def detection_times(
    result: Detection, *, treatment: str | None = None, system: str | None = None
) -> Figure:
    """The `result`'s alarms by period, and its median time to detection against false alarms.

    Of several, the first `treatment` and the worst `system` are drawn unless one is named.
    """
    shown = first_or(result, system=system, treatment=treatment)
    key = system_of(shown) | {"treatment": shown.rows[0]["treatment"]}
    figure, (curves, tradeoff) = new_figure(1, 2, width=8, height=4.2)
    periods = np.arange(result.periods + 1)
    for series, ((prior,), rows) in enumerate(shown.groups("prior").items()):
        spacing = 1 + series, max(5, len(periods) // 6)
        style = partial(line_style, series, markersize=4, markevery=spacing)
        scenarios = {name: own for (name,), own in rows.groups("scenario").items()}
        label: str | None = literal(prior, 20)
        healthy = scenarios.pop("baseline", None)
        # Scenarios that all have no weight are still worth a picture, so they then count alike.
        if degraded := mean_curve(scenarios, result._weights) or mean_curve(scenarios, {}):
            curves.plot(periods, [0, *degraded], label=label, **style(linestyle="-"))
            label = None
        if healthy is not None:
            alarms = np.array([0, *(row["alarmed"] for row in healthy)], float)
            curves.plot(periods, alarms, label=label, **style(linestyle=":", fillstyle="none"))
        marks = line_style(series, linestyle="none")
        _points(
            tradeoff, result.summary.where(**key, prior=prior), markersize=4, alpha=0.4, **marks
        )
        _points(tradeoff, result.overall.where(**key, prior=prior), markersize=9, **marks)

    curves.set(
        xlabel="period", ylabel="chance of an alarm so far", xlim=(0, periods[-1]), ylim=(0, 1)
    )
    curves.set_title("degraded (solid) and healthy (dotted)", size=10)
    if not any(len(line.get_xydata()) for line in tradeoff.lines):  # type: ignore[arg-type]
        lack = "needs the baseline, and a scenario\nthat is half detected in time"
        tradeoff.text(0.5, 0.5, lack, ha="center", color="0.4", transform=tradeoff.transAxes)
    tradeoff.set(
        xlabel="chance of a false alarm in that time", ylabel="median periods to detection"
    )
    tradeoff.set(xlim=(0, None), ylim=(0, None))
    tradeoff.set_title("all scenarios (large) and each (small)", size=10)
    for axis in (curves.xaxis, tradeoff.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    figure.suptitle(f"Time to an alarm: {literal(heading(shown), 80)}", size=11)
    legend_below(figure)
    return figure


def _points(axes: Axes, rows: Table, **style: object) -> None:
    known = [row for row in rows if row["false_alarm"] is not None]
    places = ([row[name] for row in known] for name in ("false_alarm", "median_period"))
    axes.plot(*places, **style)  # type: ignore[arg-type]
