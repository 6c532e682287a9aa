"""The figure of a forecast."""

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from mspi_jax.analyses.forecast import Forecast
from mspi_jax.figures.style import line_style, literal, new_figure
from mspi_jax.growth.log import FailureLog

_FORECAST_POINTS = 30
_OBSERVED_POINTS = 2_000
_EDGES = {"base": "forecast", "upper": "upper edge", "lower": "lower edge"}


def cumulative_failures(result: Forecast) -> Figure:
    """Observed failures per system, the fitted curve, and the forecast with its band."""
    log = result.log
    figure, (axes,) = new_figure()
    ages, observed = _mean_cumulative(log)
    axes.step(ages, observed, where="post", color="black", linewidth=1.2, label="observed")
    count, shape = (row["mean"] for row in result.parameters.where(edge="base"))
    past = np.linspace(0, 1, 200)
    axes.plot(past * log.end, count * past**shape, ":", color="0.45", label="fitted power law")

    horizons = np.linspace(0, result.rows[-1]["window_end"] - log.end, _FORECAST_POINTS + 1)
    future = result.cumulative(horizons[1:].tolist())

    def curve(edge: str, column: str) -> Float[np.ndarray, " ages"]:
        return observed[-1] + np.array(
            [0, *(row[column] for row in future.where(edge=edge))], float
        )

    edges = list(_EDGES) if result.weights else ["base"]
    for series, edge in enumerate(edges):
        means = curve(edge, "mean")
        axes.plot(
            log.end + horizons, means, markevery=[-1], label=_EDGES[edge], **line_style(series)
        )
    low, high = ("lower", "upper") if result.weights else ("base", "base")
    axes.fill_between(
        log.end + horizons,
        curve(low, "predictive_low"),
        curve(high, "predictive_high"),
        color="0.86",
        linewidth=0,
        label=f"{100 * result.level:g}% predictive" + (", whole band" if result.weights else ""),
    )
    axes.axvline(log.end, color="0.6", linewidth=0.8)
    axes.set(
        xlabel=f"age ({literal(log.unit)})" if log.unit else "age",
        ylabel="cumulative failures" + (" per system" if len(log.systems) > 1 else ""),
        xlim=(0, None),
        ylim=(0, None),
    )
    axes.legend(loc="upper left", frameon=False)
    return figure


def _mean_cumulative(
    log: FailureLog,
) -> tuple[Float[np.ndarray, " steps"], Float[np.ndarray, " steps"]]:
    """Nelson's estimate: each failure counts as 1 over the number of systems then observed."""
    times = np.sort(log.times)
    at_risk = len(log.ends) - np.searchsorted(np.sort(log.ends), times)
    totals = np.cumsum(np.concatenate([[0], 1 / at_risk, [0]]))
    shown = np.linspace(0, len(totals) - 1, min(len(totals), _OBSERVED_POINTS)).round().astype(int)
    return np.concatenate([[0], times, [log.end]])[shown], totals[shown]
