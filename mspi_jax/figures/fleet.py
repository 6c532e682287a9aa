"""A fleet's false positives against its misses: the means, over the spread of the systems."""

from matplotlib.figure import Figure

from mspi_jax.analyses.calibrate import Calibration
from mspi_jax.analyses.compare import Comparison
from mspi_jax.analyses.detect import Detection
from mspi_jax.errors import InputError
from mspi_jax.figures.selection import first_or
from mspi_jax.figures.style import line_style, literal, new_figure
from mspi_jax.figures.tradeoff import draw_limit
from mspi_jax.model.verdict import RATES, fleets
from mspi_jax.results import Row, Table


def fleet_tradeoff(
    result: Comparison | Detection | Calibration, *, treatment: str | None = None
) -> Figure:
    """For each prior of a `result`, the fleet's mean rates as a large mark among its systems'.

    The first `treatment` is drawn unless one is named.
    """
    systems, limit, title = _contents(result, treatment)
    systems = {
        prior: own
        for prior, rows in systems.items()
        if (own := [row for row in rows if all(row[rate] is not None for rate in RATES)])
    }
    if not systems:
        raise InputError("this figure needs the baseline and a degraded scenario; study both")
    figure, (axes,) = new_figure(height=4.6)
    if limit:
        # From a cap of 0 to the first above it, a straight line would misplace the limit.
        draw_limit(axes, Table(limit.rows[1:]), "limit for the means")
    for series, (prior, rows) in enumerate(systems.items()):
        alarms, misses = ([row[rate] for row in rows] for rate in RATES)
        style = line_style(series, linestyle="none")
        axes.plot(alarms, misses, **style, markersize=3.5, alpha=0.35, markeredgewidth=0)
        mean = sum(alarms) / len(rows), sum(misses) / len(rows)
        look = {"markersize": 11, "markeredgecolor": "white", "zorder": 3, "clip_on": False}
        axes.plot(*mean, **style, **look, label=literal(prior, 24))  # type: ignore[arg-type]
    right = max(row["false_positive"] for rows in systems.values() for row in rows)
    # On a scale of square roots, rates of a few per cent stay apart beside one of a half.
    axes.set_xscale("function", functions=(lambda x: abs(x) ** 0.5, lambda x: x**2))
    ticks = [tick for tick in (0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 1) if tick <= 1.1 * right + 0.01]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlim=(0, min(1, 1.1 * right + 0.01)), ylim=(0, 1))
    names = "false positive rate", "mean miss"
    if isinstance(result, Detection):
        names = f"false alarm by period {result.periods}", f"no alarm by period {result.periods}"
    axes.set(xlabel=f"{names[0]} (square-root scale)", ylabel=names[1])
    axes.set_title(f"{title}\nmeans (large) and each system (small)", size=10)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _contents(
    result: Comparison | Detection | Calibration, treatment: str | None
) -> tuple[dict[str, list[Row]], Table, str]:
    """Each prior's rows for the systems, the rows of the limit, and a title."""
    if isinstance(result, Calibration):
        treatment, limit = result.row()["treatment"], result.frontier
        systems = {
            prior: list(own) for (prior,), own in result._stock_by_system.groups("prior").items()
        }
        systems["calibrated"] = list(result.fleet)
    else:
        treatment = first_or(result, treatment=treatment).rows[0]["treatment"]
        rates, limit = (
            result._rates if isinstance(result, Detection) else result._scores.rates,
            Table(()),
        )
        if isinstance(result, Comparison):
            limit = result._scores.verdict_and_frontier[1].where(treatment=treatment)
        systems = {key["prior"]: own for key, own in fleets(rates) if key["treatment"] == treatment}
    under = ", under the rules" * bool(result.rules)
    return systems, limit, f"{len(result.systems):,} systems, {treatment}{under}"
