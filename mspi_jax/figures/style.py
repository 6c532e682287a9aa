"""The look that all figures share. Colour is never the only difference between two marks."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mspi_jax.results import printable

# The palette of Okabe and Ito, which stays distinct under the common colour deficiencies.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows the figure even though pyplot was never imported."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, *, width: float = 7.0, height: float = 4.0
) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, and its axes row by row."""
    figure = _Figure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    return figure, list(map(_styled, axes))


def placed_figure(
    width: float, height: float, boxes: Sequence[tuple[float, float, float, float]]
) -> tuple[Figure, list[Axes]]:
    """A figure with axes at these left, bottom, width and height, in inches.

    It draws in half the time of one that finds its own layout, which tells in a report of many.
    """
    figure = _Figure(figsize=(width, height))
    shares = ((x / width, y / height, w / width, h / height) for x, y, w, h in boxes)
    return figure, [_styled(figure.add_axes(box)) for box in shares]


def _styled(panel: Axes) -> Axes:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.92", linewidth=0.8)
    panel.set_axisbelow(True)
    return panel


def line_style(series: int, **changes: Any) -> dict[str, Any]:
    """The colour, dashes and marker of the n-th series."""
    return {
        "color": _COLOURS[series % len(_COLOURS)],
        "linestyle": _DASHES[series % len(_DASHES)],
        "marker": _MARKERS[series % len(_MARKERS)],
        **changes,
    }


def literal(name: str, longest: int = 32) -> str:
    """A user's name as a label: never read as mathematics, nor hidden from a legend."""
    text = printable(name if len(name) <= longest else name[: longest - 1] + "…")
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def panel_grid(count: int, *, panel_height: float) -> tuple[Figure, list[Axes]]:
    """`count` panels in rows of up to three, with room for a title and a legend."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure, axes = new_figure(rows, columns, width=7.5, height=rows * panel_height + 1.0)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend_below(figure: Figure, columns: int = 5) -> None:
    """One legend for all panels, with each label once, in as many `columns` as fit."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    for count in range(columns, 0, -1):
        legend = figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=count, frameon=False
        )
        if count == 1 or legend.get_window_extent().width < 0.97 * figure.bbox.width:
            return
        legend.remove()
