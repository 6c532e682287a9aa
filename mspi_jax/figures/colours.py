"""Colour probabilities by prior and scenario."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mspi_jax.analyses.compare import Comparison
from mspi_jax.figures.selection import first_or, panels_heading, scenario_panels
from mspi_jax.figures.style import legend_below, literal, panel_grid

# Lightness and hatching tell the four apart, and an outline shows white on white paper.
_FILLS: dict[str, dict[str, Any]] = {
    "green": {"facecolor": "#1B7F5C"},
    "white": {"facecolor": "#FFFFFF"},
    "yellow": {"facecolor": "#F0D442", "hatch": "////"},
    "red": {"facecolor": "#D5402B", "hatch": "xxxx"},
}


def colour_probabilities(
    result: Comparison, *, treatment: str | None = None, system: str | None = None
) -> Figure:
    """A panel for each scenario of the `result`, with a bar for each prior.

    Of several, the first `treatment` and `system` are drawn unless one is named.
    """
    shown = first_or(result, system=system, treatment=treatment)
    panels = scenario_panels(shown)
    priors = [literal(name, 20) for (name,) in shown.groups("prior")]
    figure, axes = panel_grid(len(panels), panel_height=0.65 + 0.24 * len(priors))
    places = np.arange(len(priors))
    for number, (panel, (scenario, rows)) in enumerate(zip(axes, panels.items(), strict=True)):
        left = np.zeros(len(priors))
        for colour, fill in _FILLS.items():
            shares = np.array([row[colour] for row in rows])
            panel.barh(
                places, shares, 0.75, left, label=colour, edgecolor="0.1", linewidth=0.6, **fill
            )
            left += shares
        for place, row in enumerate(rows):
            inside = row["green"] > 0.22
            at, ink = (0.02, "white") if inside else (row["green"] + 0.02, "black")
            panel.text(at, place, f"{row['green']:.2f}", va="center_baseline", size=8, color=ink)
        panel.set_title(literal(scenario, 24), size=10)
        panel.set_yticks(places, priors if number % 3 == 0 else [""] * len(priors))
        panel.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
        panel.set(xlim=(0, 1.005), ylim=(len(priors) - 0.5, -0.5))
        panel.grid(False)
    figure.suptitle(
        f"Probability of each colour: {literal(panels_heading(shown, panels), 80)}", size=11
    )
    legend_below(figure)
    return figure
