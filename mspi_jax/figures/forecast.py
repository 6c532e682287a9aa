"""The figure of a forecast."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mspi_jax.analyses.forecast import Forecast
from mspi_jax.figures.style import legend_below, line_style, literal, new_figure
from mspi_jax.growth.exposure import AtRisk, mean_cumulative

_CURVE_POINTS = 60
_OBSERVED_POINTS = 2_000
_SHADE: dict[str, Any] = {"color": "0.86", "linewidth": 0}
_HATCH: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.75", "hatch": "//", "linewidth": 0}
_EDGES = {"base": "forecast", "upper": "upper edge", "lower": "lower edge"}


def cumulative_failures(result: Forecast) -> Figure:
    """The mean cumulative failures of the log in `result` against the fit, and the forecast.

    The shading is the credible interval of the expectation. Ages at which no system was watched
    add nothing to either curve.
    """
    log = result.log
    figure, (axes,) = new_figure(height=4.5)
    so_far, past_top = _draw_past(axes, result)
    top = max(past_top, _draw_future(axes, result, so_far))
    axes.axvline(log.end, color="0.6", linewidth=0.8)
    axes.set(
        xlabel=f"age ({literal(log.unit)})" if log.unit else "age",
        ylabel="cumulative failures" + (" per system" if len(log.systems) > 1 else ""),
        xlim=(log.windows.starts.min(), None),
        ylim=(0, 1.05 * top),  # A mean that runs off to infinity must not flatten all else.
    )
    legend_below(figure, columns=4)
    return figure


def _draw_past(axes: Axes, result: Forecast) -> tuple[float, float]:
    """Returns the failures so far, and the top of the fit's interval."""
    log = result.log
    starts, stops = (log.end * each for each in AtRisk.of(log).watched())
    ages = np.unique(np.concatenate([starts[:1], log.times, log.grouped.stops, [log.end]]))
    ages = ages[np.linspace(0, len(ages) - 1, min(len(ages), _OBSERVED_POINTS)).round().astype(int)]
    observed = mean_cumulative(log, ages)
    style = "steps-post" if len(log.times) else "default"
    axes.plot(ages, observed, drawstyle=style, color="black", linewidth=1.2, label="observed")

    # The points crowd toward the start, where a shape below 1 bends the curve most.
    ages = starts[0] + (log.end - starts[0]) * np.linspace(0, 1, _CURVE_POINTS) ** 2
    ages = np.union1d(ages, np.append(starts[1:_CURVE_POINTS], stops[:_CURVE_POINTS]))
    mean, low, high = np.array([(0, 0, 0), *result._forecaster.fitted(ages[1:])]).T
    axes.plot(ages, mean, ":", color="0.3", label="fitted power law")
    axes.fill_between(ages, low, high, label=f"{100 * result.level:g}% credible", **_SHADE)
    if len(starts) > 1:
        gaps = list(zip(stops[:-1], starts[1:] - stops[:-1], strict=True))
        place = axes.get_xaxis_transform()
        axes.broken_barh(gaps, (0, 1), transform=place, label="not watched", **_HATCH)
    return float(observed[-1]), float(high[-1])


def _draw_future(axes: Axes, result: Forecast, so_far: float) -> float:
    """The forecast goes on from the failures so far. Returns the top of its intervals."""
    end = result.log.end
    horizons = np.linspace(0, result.rows[-1]["window_end"] - end, _CURVE_POINTS // 2)
    future = result.cumulative(horizons[1:].tolist())

    def curve(edge: str, column: str) -> Float[np.ndarray, " ages"]:
        return so_far + np.array([0, *(row[column] for row in future.where(edge=edge))], float)

    low, high = curve("base", "credible_low"), curve("base", "credible_high")
    axes.fill_between(end + horizons, low, high, **_SHADE)
    for series, edge in enumerate(_EDGES if result.weights else ["base"]):
        style = line_style(series, markevery=[-1], label=_EDGES[edge])
        axes.plot(end + horizons, curve(edge, "mean"), **style)
    lower, upper = ("lower", "upper") if result.weights else ("base", "base")
    least, most = curve(lower, "predictive_low")[-1], curve(upper, "predictive_high")[-1]
    label = f"{100 * result.level:g}% predictive" + (", whole band" if result.weights else "")
    axes.plot([end + horizons[-1]] * 2, [least, most], "_-", color="0.35", label=label, zorder=1)
    return float(max(most, high[-1]))
