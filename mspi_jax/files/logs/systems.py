"""Which column of a log names its systems. A number that is new in every row names none."""

import numpy as np

from mspi_jax.errors import InputError
from mspi_jax.files.logs import headings
from mspi_jax.files.logs.rows import END, Kinds, Labels, LogColumns, Timing

# An `ID` that is new in more than this share of the rows may number work orders.
_MOSTLY_NEW = 2 / 3


def choose_system(columns: LogColumns) -> None:
    """Settle `system` where the headings and the repeats show it. End rows may show it later."""
    found = {
        position: labels
        for position in columns.candidates("system")
        if _may_name_systems(labels := columns.labels(position))
    }
    several = {at: labels for at, labels in found.items() if len(labels.names) > 1}
    plain = [at for at in several if headings.names_machine(columns.headings[at])]
    repeated = [at for at in several if len(found[at].names) <= _MOSTLY_NEW * len(columns.cells)]
    rivals = sorted({*plain, *repeated}, key=lambda at: (at not in plain, at))
    if any(not np.array_equal(found[at].ids, found[rivals[0]].ids) for at in rivals):
        columns.ask_which("system", rivals)
    lone = [at for at in found.keys() - several.keys() if len(columns.cells) > 1 and not several]
    if rivals or lone:
        columns.take("system", (rivals or lone)[0])


def _may_name_systems(labels: Labels) -> bool:
    """A column `unit` may hold the unit of time, and a mostly empty one a remark."""
    filled = [name for name in labels.names if name]
    units = all(headings.unit_of(name) and len(name) > 1 for name in filled)
    return not units and filled != ["h"] and len(filled) > ("" in labels.names)


def owners(columns: LogColumns) -> Labels:
    if "system" not in columns.places:
        return Labels.nameless(len(columns.cells))
    return columns.labels(columns.places["system"])


def shown_by_ends(columns: LogColumns, timing: Timing, kinds: Kinds, events: int) -> int | None:
    """The unused column whose values, as systems, make every end the last event of its window."""
    ends = int((kinds == END).sum())
    found: dict[bytes, int] = {}
    for position in columns.free if ends > 1 and "system" not in columns.places else ():
        if position == events or None in (cells := columns.cells.column(position)):
            continue
        labels = columns.labels(position)
        # Any column that is new in every row would do, so that one needs the heading too.
        repeats = len(labels.names) < min(len(cells), 2 * ends)
        named = columns.wanted.suggests(columns.headings[position], "system")
        if (repeats or named) and not timing.misplaced(labels.ids, kinds):
            found.setdefault(labels.ids.tobytes(), position)
    if len(found) > 1:
        columns.ask_which("system", list(found.values()))
    return next(iter(found.values()), None)


def check_systems(columns: LogColumns, kinds: Kinds) -> None:
    """Refuse a row without its system, and an `ID` that repeats too rarely to tell."""
    for position in columns.candidates("system"):
        labels = columns.labels(position)
        if 1 < len(labels.names) < len(kinds) and "" not in labels.names and END not in kinds:
            columns.ask(
                f"`{columns.headings[position]}` repeats in a few rows only",
                (columns.option("system", position), "if it names the systems"),
                (columns.ignoring(position), "if all rows are of one system"),
            )
    if "system" in columns.places:
        cells = columns.cells.column(columns.places["system"])
        if None in cells and any(cell is not None for cell in cells):
            problem = "system is empty in this row but not in others; name the system in every row"
            if columns.is_guess("system") and not columns.tells_rows_apart(
                columns.places["system"]
            ):
                problem += f", or give {columns.ignoring(columns.places['system'])} (if it is none)"
            raise InputError(problem, columns.cells.origin(cells.index(None)), "system")
