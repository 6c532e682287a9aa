"""Each mode's contribution and margin."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mspi_jax.analyses.assess import Assessment
from mspi_jax.figures.selection import first_or, heading, system_of
from mspi_jax.figures.style import legend_below, line_style, literal, new_figure

_MOST_MODES = 15


def contributions(
    result: Assessment, *, treatment: str | None = None, system: str | None = None
) -> Figure:
    """What each mode of a `result` adds to the index, and its failures to the next colour.

    By default the first `treatment` is drawn, and the `system` with the worst index.
    """
    own = result.modes.where(**system_of(first_or(result, system=system)))
    shown = first_or(own, treatment=treatment)
    size = {
        mode: max(abs(r["contribution"]) for r in rows)
        for (mode,), rows in shown.groups("mode").items()
    }
    largest = sorted(size, key=lambda mode: -size[mode])[:_MOST_MODES]
    modes, priors = [mode for mode in size if mode in largest], shown.groups("prior")
    figure, (left, right) = new_figure(1, 2, width=7.5, height=1.7 + 0.55 * len(modes))
    for series, ((prior,), table) in enumerate(priors.items()):
        rows = [row for row in table if row["mode"] in modes]
        places = np.arange(len(modes)) + 0.75 * ((series + 0.5) / len(priors) - 0.5)
        style = line_style(series, linestyle="none", markersize=5)
        values = [row["contribution"] for row in rows]
        left.hlines(places, 0, values, color=style["color"], linewidth=1)
        left.plot(values, places, **style, label=literal(prior, 20))
        margins = [row["margin"] if row["kind"] != "unavailability" else None for row in rows]
        right.plot(np.array(margins, float), places, **style)
    left.axvline(0, color="black", linewidth=0.8)
    left.axvline(result.thresholds.white, color="0.3", linestyle=":", label="white threshold")
    left.set_xlabel("contribution to the index")
    most = max([10, *(row["margin"] or 0 for row in shown if row["kind"] != "unavailability")])
    right.set(xlim=(0.8, 1.3 * most), xscale="log", xlabel="more failures to the next colour")
    right.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 200 else (1,)))
    right.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    for panel, labels in (
        (left, [literal(mode, 24) for mode in modes]),
        (right, [""] * len(modes)),
    ):
        panel.set_yticks(range(len(modes)), labels)
        panel.set_ylim(len(modes) - 0.5, -0.5)
        panel.grid(False, axis="y")
        for band in range(0, len(modes), 2):
            panel.axhspan(band - 0.5, band + 0.5, color="0.96", zorder=0)
    some = f"the {len(modes)} largest of {len(size)}" * (len(modes) < len(size))
    figure.suptitle(f"Modes: {literal(heading(shown, some), 80)}", size=11)
    legend_below(figure, columns=3)
    return figure
