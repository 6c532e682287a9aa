"""An open table: its headings, and its cells column by column."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from io import BufferedIOBase, RawIOBase
from itertools import compress
from typing import Any

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.tabular import workbook
from mspi_jax.files.tabular.choices import Choices, option, shorten
from mspi_jax.files.tabular.delimited import check_alignment, read_delimited
from mspi_jax.files.tabular.grid import FAILED, UNCALCULATED, CellGrid, read_frame
from mspi_jax.files.tabular.header import SEARCHED_COLUMNS, Wanted, column_name, tidy
from mspi_jax.files.tabular.numbers import Notation
from mspi_jax.files.tabular.survey_xml import column_letters
from mspi_jax.files.tabular.text import read_bytes, read_stream

Value = str | float | date | timedelta | None

_FORMULA_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!")
FAULTS: dict[Value, str] = {
    **{code: f"holds the error {code}; correct its formula" for code in _FORMULA_ERRORS},
    FAILED: "holds an error such as #N/A or #DIV/0!; correct its formula",
    UNCALCULATED: "has a formula with no stored result; type its value, or recalculate the "
    "workbook (Ctrl+Shift+F9 in LibreOffice) and save it",
}
# A cell merged over several records could be their total, or the count of each.
_COUNTS = ("observed", "failures", "count")
_EXACT_DIGITS = 15
_BARE = re.compile(r"[!-~]*")  # ASCII without spaces, as most columns are.


def open_table(source: Any, wanted: Wanted, choices: Choices) -> "Cells":
    """The cells of `source`. A file's format is told from its content, never from its name."""
    if not _is_file(source):
        origin = Origin(f"the {type(source).__name__}")
        _refuse_sheets(choices, origin)
        return Cells(read_frame(source, wanted, origin), origin.file)
    data, origin = _content(source)
    if isinstance(data, bytes) and data.startswith(workbook.SIGNATURES):
        return Cells(workbook.read_workbook(data, wanted, choices, origin), origin.file)
    _refuse_sheets(choices, origin)
    return Cells(read_delimited(data, wanted, choices, origin), origin.file)


def list_sheets(source: Any) -> list[str]:
    """The filled, visible sheets of `source`, which is left as it was for the next reader.

    Text and DataFrames have none. Nor has a pipe, which must be left for the table's one reading.
    """
    if not _is_file(source):
        return []
    is_path = isinstance(source, str | bytes | os.PathLike)
    if not (os.path.isfile(source) if is_path else _can_rewind(source)):
        return []
    start = None if is_path else source.tell()
    data, origin = _content(source)
    if start is not None:
        source.seek(start)
    if isinstance(data, bytes) and data.startswith(workbook.SIGNATURES):
        return workbook.filled_sheets(data, origin)
    return []


def _is_file(source: Any) -> bool:
    is_stream = hasattr(source, "read") and not hasattr(source, "to_numpy")
    return is_stream or isinstance(source, str | bytes | os.PathLike)


def _can_rewind(stream: Any) -> bool:
    """Whether the stream is binary, as a workbook's must be, and can be read a second time."""
    return (
        isinstance(stream, BufferedIOBase | RawIOBase) and not stream.closed and stream.seekable()
    )


def _content(source: Any) -> tuple[str | bytes, Origin]:
    """What a path or a stream holds. A workbook's stream is rewound, for its other sheets."""
    if isinstance(source, str | bytes | os.PathLike):
        origin = Origin(os.fsdecode(source))
        return read_bytes(origin.file), origin
    name = getattr(source, "name", None)
    origin = Origin(name if isinstance(name, str) else "the stream")
    data = read_stream(source, origin)
    if isinstance(data, bytes) and data.startswith(workbook.SIGNATURES) and _can_rewind(source):
        source.seek(-len(data), os.SEEK_CUR)
    return data, origin


def _refuse_sheets(choices: Choices, origin: Origin) -> None:
    for sheet in choices.sheets:
        choices.settle(option("--sheet", sheet), "this is no workbook", origin)


class Cells:
    """The rows below a header. A column is known by its position, and a row by its index here."""

    def __init__(self, grid: CellGrid, file: str) -> None:
        self.grid, self.file = grid, file
        self.headings = [as_text(_value(cell)) for cell in grid.header.cells[:SEARCHED_COLUMNS]]
        self.notes: list[str] = []
        first = grid.header.index + 1
        self._rows = grid.rows[first:]
        self._numbers: Sequence[int] = range(first + 1, len(grid.rows) + 1)
        self._columns: dict[int, list[Value]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def origin(self, index: int) -> Origin:
        return Origin(self.file, self._numbers[index])

    def column(self, position: int) -> list[Value]:
        """Text less stray spaces, a workbook's numbers, dates and durations, or `None` if empty."""
        if position not in self._columns:
            cells: list[Any] = [row[position] if position < len(row) else "" for row in self._rows]
            is_tidy = self.grid.delimiter and _BARE.fullmatch("".join(cells))
            values = [cell or None for cell in cells] if is_tidy else list(map(_value, cells))
            self._columns[position] = values
        return self._columns[position]

    def glance(self, position: int, rows: int) -> list[Value]:
        """The cells of a column's first `rows`, without the cost of the others."""
        return [_value(row[position]) if position < len(row) else None for row in self._rows[:rows]]

    def texts(self, index: int) -> list[str]:
        """All the cells of a row, as text."""
        return [as_text(_value(cell)) for cell in self._rows[index][:SEARCHED_COLUMNS]]

    def keep(self, kept: Sequence[bool]) -> None:
        if not all(kept):
            self._rows = list(compress(self._rows, kept))
            self._numbers = list(compress(self._numbers, kept))
            self._columns = {at: list(compress(cells, kept)) for at, cells in self._columns.items()}

    def drop_repeats(self, key: int, others: Sequence[int], maybe: Sequence[int] = ()) -> None:
        """Drop repeated headers, and the further rows of a record whose `key` is merged down.

        The columns `others` are read, and those in `maybe` too may tell two records apart.
        """
        heading, keys = column_name(self.headings[key]), self.column(key)
        merged, kept, joined = self.grid.merged.get(key, ()), [True] * len(self), []
        initial = (heading[:1], self.headings[key][:1], heading[:1].upper())
        for index, cell in enumerate(keys):
            if isinstance(cell, str) and cell.startswith(initial) and column_name(cell) == heading:
                kept[index] = not all(self._is_heading(index, at) for at in others)
            if merged and self._numbers[index] - 1 in merged and kept[index]:
                columns = map(self.column, [*others, *maybe])
                if index == 0 or all(cells[index] in (None, cells[index - 1]) for cells in columns):
                    kept[index] = False
                    joined += [self._numbers[index]] if index else []
        self.keep(kept)
        if joined:
            self.notes.append(f"{_rows_are(joined)} merged with the record above, so not counted")

    def _is_heading(self, index: int, position: int) -> bool:
        return column_name(as_text(self.column(position)[index])) == column_name(
            self.headings[position]
        )

    def drop_empty(self, positions: Sequence[int]) -> "Cells":
        """Drop the rows that have nothing at `positions`, and return those with other cells."""
        columns = [self.column(position) for position in positions]
        dropped = Cells(CellGrid((), self.grid.header), self.file)
        if None in columns[0]:
            empty = (None,) * len(columns)
            kept = [values != empty for values in zip(*columns, strict=True)]
            remarks = [
                not keep and any(cell != "" and _value(cell) is not None for cell in row)
                for keep, row in zip(kept, self._rows, strict=True)
            ]
            dropped.grid, dropped._rows, dropped._numbers = self.grid, self._rows, self._numbers
            dropped.keep(remarks)
            self.keep(kept)
        return dropped

    def note_skipped(self, dropped: "Cells") -> None:
        if len(dropped):
            rows = _rows_are(dropped._numbers)
            self.notes.append(f"{rows} skipped, being empty in every column that is read")

    def check_alignment(self, numeric: Sequence[int]) -> None:
        if self.grid.delimiter:
            check_alignment(self.grid, numeric, self.file)

    def has_fault(self, position: int) -> bool:
        return not FAULTS.keys().isdisjoint(self.column(position))

    def check(self, places: Mapping[str, int]) -> None:
        """Refuse cells at `places` that hold no value of their own."""
        for name, position in places.items():
            cells = self.column(position)
            if self.has_fault(position):
                index = next(index for index, cell in enumerate(cells) if cell in FAULTS)
                problem = f"{self._address(index, position)} {FAULTS[cells[index]]}"
                raise InputError(problem, self.origin(index), name)
            if name in _COUNTS and (merged := self.grid.merged.get(position)):
                for index, number in enumerate(self._numbers):
                    if number - 1 in merged and cells[index] not in (None, 0.0, "0"):
                        problem = (
                            f"{self._address(index, position)} is merged with the row above, so "
                            "it may be a total; unmerge it, and give each row its own number"
                        )
                        raise InputError(problem, self.origin(index), name)

    def _address(self, index: int, position: int) -> str:
        if self.grid.sheet is None:
            return "the cell"
        return f"cell {column_letters(position)}{self._numbers[index]}"

    def code_page_notes(self, positions: Iterable[int]) -> list[str]:
        """One note if the encoding was a guess, and that affected a cell at `positions`."""
        columns = map(self.column, positions if self.grid.assumed_code_page else ())
        for index, values in enumerate(zip(*columns, strict=True)):
            for value in values:
                if isinstance(value, str) and not value.isascii():
                    return [
                        f"the text is not UTF-8 and is read as Windows-1252, which gives {value!r} "
                        f"in row {self._numbers[index]}; if that is wrong, give --encoding"
                    ]
        return []

    def notation(self, positions: Sequence[int]) -> Notation:
        """How the file writes numbers, as the cells at `positions` show."""
        cells = (cell for position in positions for cell in self.column(position))
        return Notation((cell for cell in cells if isinstance(cell, str)), self.grid.decimal_mark)


def as_text(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:.{_EXACT_DIGITS}g}"
    return "" if value is None else str(value)


def as_number(value: Value, notation: Notation) -> float:
    """A finite number, or a `ValueError` whose message completes "it is `value`"."""
    if isinstance(value, date | timedelta):
        kind = "date" if isinstance(value, date) else "duration"
        raise ValueError(f"which is a {kind}; format the cell as a number and retype it")
    number = value if isinstance(value, float) else notation.read(value or "")
    if not math.isfinite(number):
        raise ValueError("which is out of range; give a finite number")
    return number


def bad_cell(name: str, value: Value, problem: object, origin: Origin) -> InputError:
    return InputError(f"{name} is {shorten(as_text(value))!r}, {problem}", origin, name)


def _value(cell: object) -> Value:
    if isinstance(cell, str):
        return tidy(cell) or None
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < 10**_EXACT_DIGITS):
        return float(cell)
    if isinstance(cell, time):
        return timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour)
    return cell if isinstance(cell, date | timedelta) else str(cell)


def _rows_are(rows: Sequence[int]) -> str:
    return f"row {rows[0]} is" if len(rows) == 1 else f"{len(rows)} rows from row {rows[0]} on are"
