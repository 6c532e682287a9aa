"""Power curves."""

from matplotlib.figure import Figure

from mspi_jax.analyses.sweep import Sweep
from mspi_jax.figures.selection import first_or, panels_heading, scenario_panels
from mspi_jax.figures.style import legend_below, line_style, literal, panel_grid
from mspi_jax.results import Table


def power_curves(result: Sweep, *, treatment: str | None = None) -> Figure:
    """The `result`'s chance of a colour worse than green, against the first varied input.

    On a grid, each prior has a line for every combination of the other inputs. The first
    `treatment` is drawn unless one is named. Several systems are drawn as their mean.
    """
    shown = first_or(result._means, treatment=treatment)
    across, others = result.varied[0], () if result.together else result.varied[1:]
    panels = scenario_panels(shown)
    if len(panels) > 1 and result.varied == ("degraded",):
        panels.pop("baseline", None)
        shown = Table(tuple(row for row in shown if row["scenario"] != "baseline"))
    series = list(shown.groups("prior", *others))
    figure, axes = panel_grid(len(panels), panel_height=2.2 if len(panels) > 1 else 3.4)
    for panel, (scenario, rows) in zip(axes, panels.items(), strict=True):
        for key, line in rows.groups("prior", *others).items():
            x, y = zip(*sorted((row[across], 1 - row["green"]) for row in line), strict=True)
            values = (f"{name} {value:g}" for name, value in zip(others, key[1:], strict=True))
            label = literal(", ".join([key[0], *values]), 48)
            style = line_style(series.index(key))
            panel.plot(x, y, **style, markersize=4, markevery=-(-len(x) // 8), label=label)
        if across == "degraded":
            panel.axvline(
                result.thresholds.white, color="0.4", linewidth=0.8, label="white threshold"
            )
        panel.set_title(literal(scenario, 24), size=10)
        panel.set(ylim=(0, 1.02), xlabel="true index" if across == "degraded" else literal(across))
    fleet = f", mean of {len(result.systems):,} systems" * (len(result.systems) > 1)
    figure.supylabel("probability of white or worse", size=10)
    figure.suptitle(f"Power: {literal(panels_heading(shown, panels), 80)}{fleet}", size=11)
    legend_below(figure, columns=2 if others else 3)
    return figure
