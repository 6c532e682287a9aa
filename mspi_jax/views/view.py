"""A result put into words and cells, which the terminal and the report both lay out."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from mspi_jax.results import Row, Table, brief, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCREEN_LINES, SCREEN_COLUMNS = 40, 80
_SHORTEST_NAME, _FEWEST_ROWS = 10, 3
_LINES_FOR_NOTES, _FOOTER_LINES = 6, 3


@dataclass(frozen=True)
class Toned:
    """A cell's text with one of the index's colours: green, white, yellow or red."""

    text: str
    colour: str


Cell = str | Toned


@dataclass(frozen=True)
class Grid:
    """A formatted table. The first `labels` columns are words, the rest are figures."""

    title: str
    headers: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    caption: str = ""


class Bar(NamedTuple):
    """One period of a trend. `height` runs from 0 to 1, with the white threshold at a half."""

    colour: str
    height: float


class Standing(NamedTuple):
    """One system's line on the manager's page."""

    name: str
    colour: Toned
    value: str
    change: str
    trend: Sequence[Bar]
    margins: Sequence[str]


class Overview(NamedTuple):
    """The manager's page. `others` names the systems for which there is no room for a line."""

    title: str
    answer: Sequence[str]
    period: str
    standings: Sequence[Standing]
    others: str
    changed: Sequence[str]
    watched: Sequence[str]
    key: str


class Section(NamedTuple):
    """One system's part of a report. A picture belongs to it by its `name`."""

    name: str
    colour: Toned
    answer: Sequence[str]
    grids: Sequence[Grid]


@dataclass(frozen=True)
class View:
    """`answer` is the result in a few plain sentences. All text is raw: renderers escape it."""

    title: str
    answer: Sequence[str]
    grids: Sequence[Grid]
    more: str = ""
    """On a first screen, how to see the rest."""
    overview: Overview | None = None
    """With this the report opens with a manager's page, and has `sections` in place of `grids`."""
    sections: Sequence[Section] = ()


class Picture(NamedTuple):
    """A figure of the report. The view that yields it imports matplotlib only when asked."""

    figure: "Figure"
    caption: str
    section: str = ""
    whole_fleet: bool = False
    """Otherwise a figure without a section shows only the worst of several systems."""


def bare(name: str, table: Table) -> View:
    """A table as it is, with no words around it."""
    rows = [[brief(value) for value in row.values()] for row in table]
    grids = [Grid("", table.columns, rows, labels=len(table.columns))] if rows else []
    return View(name.capitalize(), [], grids)


def narrowed(grid: Grid) -> Grid:
    """The grid with its longest names cut in the middle, until it fits the first screen."""
    rows = [[printable(c) if isinstance(c, str) else c for c in row] for row in grid.rows]
    columns = zip(grid.headers, *rows, strict=True)
    widths = [max(len(c if isinstance(c, str) else c.text) for c in column) for column in columns]
    while sum(widths) + 2 * len(widths) > SCREEN_COLUMNS:
        if (widest := max(widths[: grid.labels], default=0)) <= _SHORTEST_NAME:
            break
        widths[widths.index(widest)] -= 1

    def cut(cell: Cell, width: int) -> Cell:
        fits = not isinstance(cell, str) or len(cell) <= width
        return cell if fits else f"{cell[: width - 6]}..{cell[-4:]}"  # type: ignore[index]

    return replace(grid, rows=[list(map(cut, row, widths)) for row in rows])


def fitted(title: str, answer: Sequence[str], grids: Sequence[Grid], more: str) -> View:
    """The view, less as many of its last grid's last rows as leave no room for the notes."""
    *others, last = grids = [narrowed(grid) for grid in grids]
    prose = [title, *answer, *(text for grid in grids for text in (grid.title, grid.caption))]
    used = sum(len(textwrap.wrap(text, SCREEN_COLUMNS, break_on_hyphens=False)) for text in prose)
    # A grid has a blank line above it, its headers and a rule.
    used += 3 * len(grids) + sum(len(grid.rows) for grid in others) + _FOOTER_LINES
    room = max(SCREEN_LINES - _LINES_FOR_NOTES - used, _FEWEST_ROWS + 1)
    if len(last.rows) > room:
        caption = f"And {len(last.rows) - room + 1:,} more rows. {last.caption}".strip()
        last = replace(last, rows=last.rows[: room - 1], caption=caption)
    return View(title, answer, [*others, last], more)


def by_prior(
    title: str,
    table: Table,
    headers: Sequence[str],
    cells: Callable[[Row], Sequence[Cell]],
    caption: str = "",
) -> Grid:
    """A grid whose rows begin with their unit, system, treatment and prior."""
    labels = [name for name in ("unit", "system", "treatment", "prior") if name in table.columns]
    rows = [[*(row[name] for name in labels), *cells(row)] for row in table]
    return Grid(title, [*labels, *headers], rows, len(labels), caption)
