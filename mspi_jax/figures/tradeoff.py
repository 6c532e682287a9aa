"""False positives against misses, with the Neyman-Pearson frontier."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mspi_jax.analyses.calibrate import Calibration
from mspi_jax.analyses.compare import Comparison
from mspi_jax.analyses.frontier import Frontier
from mspi_jax.errors import InputError
from mspi_jax.figures.selection import first_or, system_of
from mspi_jax.figures.style import line_style, literal, new_figure
from mspi_jax.results import Row, Table


def tradeoff(result: Comparison | Calibration | Frontier, *, system: str | None = None) -> Figure:
    """Each prior of `result` as a point, above the least mean miss that any rule can have.

    `system` names one system of a comparison that has several; by default the worst.
    """
    points, limits = _contents(result, system)
    figure, (axes,) = new_figure(height=4.4)
    curves = {
        tuple(round(row["limit"], 6) for row in rows): (treatment, rows)
        for (treatment,), rows in limits.groups("treatment").items()
    }
    for dashes, (treatment, rows) in zip(("-", "--"), curves.values(), strict=False):
        draw_limit(axes, rows, "limit of any rule" + f", {treatment}" * (len(curves) > 1), dashes)

    priors = list(points.groups("prior"))
    several = len(points.groups("treatment")) > 1
    for (prior, treatment), rows in points.groups("prior", "treatment").items():
        hollow = several and treatment == "lumped"
        axes.plot(
            [row["false_positive"] for row in rows],
            [row["mean_miss"] for row in rows],
            **line_style(priors.index((prior,)), linestyle="none"),
            markersize=10 if hollow else 7,
            fillstyle="none" if hollow else "full",
            label=literal(prior, 24) + f", {treatment}" * several,
            clip_on=False,
        )
    right = max(
        (row["false_positive"] for row in points), default=limits.rows[-1]["max_false_positive"]
    )
    axes.set(xlim=(0, min(1, 1.15 * right + 0.02)), ylim=(0, 1))
    axes.set(xlabel="false positive rate", ylabel="mean miss")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def draw_limit(axes: Axes, rows: Table, label: str, dashes: str = "-") -> None:
    caps, least = ([row[name] for row in rows] for name in ("max_false_positive", "limit"))
    label += " (estimated)" * rows.rows[0]["limit_estimated"]
    axes.plot(caps, least, dashes, color="black", linewidth=1.3, label=label)
    axes.fill_between(caps, least, color="0.5", alpha=0.12, linewidth=0)


def _contents(
    result: Comparison | Calibration | Frontier, system: str | None
) -> tuple[Table, Table]:
    """The priors' points, and the rows of the limit."""
    if isinstance(result, Frontier):
        reached = (row for row in result if row.get("mean_miss") is not None)
        return Table(_named(reached, f"calibrated {result.family}")), result
    if isinstance(result, Calibration):
        return Table((*result.stock, *_named(result, "calibrated"))), result.frontier
    points = first_or(result.summary, system=system)
    if any(row["limit"] is None for row in points):
        raise InputError("this figure needs the baseline and a degraded scenario; compare both")
    return points, result.frontier.where(**system_of(points))


def _named(rows: Iterable[Row], prior: str) -> tuple[Row, ...]:
    return tuple({**row, "prior": prior, "treatment": None} for row in rows)
