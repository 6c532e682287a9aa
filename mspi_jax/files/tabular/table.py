"""The one reader of tables: text, workbooks and DataFrames, as people have them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import cast

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.tabular import dates
from mspi_jax.files.tabular.cells import (
    Value,
    as_number,
    as_text,
    bad_cell,
    open_table,
)
from mspi_jax.files.tabular.choices import Choices
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import Wanted, names_date
from mspi_jax.files.tabular.numbers import Notation
from mspi_jax.files.tabular.units import unit_refusals

_MISSING_IN_R = "NA"
_DATED = ("period", "effective")
_FIRST_SERIAL = 25_000  # In 1972. Smaller numbers may be years, or codes such as 20241.


@dataclass(slots=True, eq=False)
class Record:
    """One row of data. An empty cell and an absent column both give `None`."""

    origin: Origin
    _columns: Mapping[str, Sequence[Value]]
    _index: int
    _notation: Notation
    _refusals: Mapping[str, InputError]

    def raw(self, column: str) -> Value:
        """The text, less stray spaces, or a workbook's number, date or duration."""
        cells = self._columns.get(column)
        return None if cells is None else cells[self._index]

    def text(self, column: str) -> str | None:
        return as_text(self.raw(column)) or None

    def number(self, column: str) -> float | None:
        """A finite number, of either sign. A factor or a wrong unit in the heading is refused."""
        value = self.raw(column)
        if value is not None and column in self._refusals:
            raise self._refusals[column]
        try:
            return None if value is None else as_number(value, self._notation)
        except ValueError as error:
            raise bad_cell(column, value, error, self.origin) from None


@dataclass(frozen=True)
class Sheet:
    """The wanted columns that are present, their rows, and what the user should be told."""

    file: str
    headings: Mapping[str, str]
    """The file's heading for each column."""
    unused: tuple[str, ...]
    records: tuple[Record, ...]
    notes: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.headings)

    def warn(self) -> None:
        warn(self.notes)


def find_columns(source: TableSource, wanted: Wanted, choices: Choices) -> Columns:
    """Open a table whose columns can be told by their headings alone."""
    return settle_columns(Columns(open_table(source, wanted, choices), wanted, choices))


def settle_columns(columns: Columns) -> Columns:
    """Find each column that is not placed yet."""
    wanted = columns.wanted
    for name in wanted.names:
        columns.take_own(name)
    for name in wanted.names:
        candidates = columns.candidates(name)
        if len(candidates) == 1:
            columns.take(name, candidates[0])
        elif candidates and name not in wanted.incidental:
            columns.ask_which(name, candidates)
    for name in wanted.names:
        columns.check_absent(name)
    for name, position in list(columns.places.items()):
        if _is_incidental(name, columns) and columns.cells.has_fault(position):
            columns.release(name)
    return columns


def to_sheet(columns: Columns, numeric: Sequence[str], any_unit: Sequence[str] = ()) -> Sheet:
    """The rows of the settled `columns`.

    A factor or a wrong unit in the heading of a `numeric` column is refused as soon as one of its
    numbers is read, unless the column may be in `any_unit`. An unread column stops nothing.
    """
    cells = columns.cells
    places = dict(sorted(columns.places.items(), key=lambda place: place[1]))
    essential = [at for name, at in places.items() if not _is_incidental(name, columns)]
    numbers = [places[name] for name in numeric if name in places]
    cells.check_alignment(numbers)
    key = next(places[name] for name in columns.wanted.required if name in places)
    cells.drop_repeats(key, essential)
    cells.note_skipped(cells.drop_empty(essential))
    cells.check(places)
    values = {name: cells.column(position) for name, position in places.items()}
    for name in values.keys() & numeric:
        values[name] = [None if cell == _MISSING_IN_R else cell for cell in values[name]]
    # Readers take a day's number to count from the usual day, so others are converted here.
    for name in values.keys() - numeric if cells.grid.day_zero != dates.DAY_ZERO else ():
        if name in _DATED or names_date(columns.heading(name)):
            values[name] = [_as_date(cell, cells.grid.day_zero) for cell in values[name]]
    notation = cells.notation(numbers)
    refusals = dict(unit_refusals(columns, [name for name in numeric if name not in any_unit]))
    return Sheet(
        file=cells.file,
        headings={name: columns.heading(name) for name in places},
        unused=tuple(columns.unused),
        records=tuple(
            Record(cells.origin(i), values, i, notation, refusals) for i in range(len(cells))
        ),
        notes=tuple(columns.notes()),
    )


def _as_date(cell: Value, day_zero: datetime) -> Value:
    """A day's number as a date. Numbers that could be those of periods stay as they are."""
    is_day = isinstance(cell, float) and _FIRST_SERIAL <= cell < dates.SERIALS[1]
    return dates.from_serial(cast(float, cell), day_zero) if is_day else cell


def _is_incidental(name: str, columns: Columns) -> bool:
    return name in columns.wanted.incidental and name not in columns.chosen
