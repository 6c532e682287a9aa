"""The one reader of tables: text, workbooks and DataFrames, as people have them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mspi_jax.errors import Origin
from mspi_jax.files.tabular.cells import (
    Value,
    as_number,
    as_text,
    bad_cell,
    list_sheets,
    open_table,
)
from mspi_jax.files.tabular.choices import Choices, ColumnChoice, Headings, as_choices
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import Usual, Wanted
from mspi_jax.files.tabular.numbers import Notation

_MISSING_IN_R = "NA"


@dataclass(slots=True, eq=False)
class Record:
    """One row of data. An empty cell and an absent column both give `None`."""

    origin: Origin
    _columns: Mapping[str, Sequence[Value]]
    _index: int
    _notation: Notation

    def raw(self, column: str) -> Value:
        """The text, less stray spaces, or a workbook's number, date or duration."""
        cells = self._columns.get(column)
        return None if cells is None else cells[self._index]

    def text(self, column: str) -> str | None:
        return as_text(self.raw(column)) or None

    def number(self, column: str) -> float | None:
        """A finite number, of either sign."""
        value = self.raw(column)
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


def read_table(
    source: TableSource,
    *,
    required: Sequence[str],
    optional: Sequence[str],
    numeric: Sequence[str],
    usual: Usual | None = None,
    incidental: Sequence[str] = (),
    column: ColumnChoice = None,
    ignore: Headings = (),
    sheet: Headings = (),
    encoding: str | None = None,
) -> Sheet:
    """Read the `required` and `optional` columns of `source`, under those or `usual` headings.

    The `numeric` columns decide between decimal points and decimal commas. `incidental` ones are
    left out if they are doubtful. `column`, `ignore`, `sheet` and `encoding` are the user's.
    A header with nothing below it gives a sheet without records.
    """
    choices = as_choices(column, ignore, sheet, encoding)
    wanted = Wanted(required, optional, usual or {}, incidental, choices.columns)
    return to_sheet(find_columns(source, wanted, choices), numeric)


def sheet_names(source: TableSource) -> list[str]:
    """The visible sheets of a workbook that hold anything, in order. Reading them parses no more.

    Text and DataFrames have none. Nor has a pipe, which must be left for the table's one reading.
    """
    return list_sheets(source)


def find_columns(source: TableSource, wanted: Wanted, choices: Choices) -> Columns:
    """Open a table whose columns can be told by their headings alone."""
    columns = Columns(open_table(source, wanted, choices), wanted, choices)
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


def to_sheet(columns: Columns, numeric: Sequence[str]) -> Sheet:
    cells = columns.cells
    places = dict(sorted(columns.places.items(), key=lambda place: place[1]))
    essential = [at for name, at in places.items() if not _is_incidental(name, columns)]
    numbers = [places[name] for name in numeric if name in places]
    cells.check_alignment(numbers)
    cells.drop_repeats(places[columns.wanted.required[0]], essential)
    cells.note_skipped(cells.drop_empty(essential))
    cells.check(places)
    values = {name: cells.column(position) for name, position in places.items()}
    for name in values.keys() & numeric:
        values[name] = [None if cell == _MISSING_IN_R else cell for cell in values[name]]
    notation = cells.notation(numbers)
    return Sheet(
        file=cells.file,
        headings={name: columns.heading(name) for name in places},
        unused=tuple(columns.unused),
        records=tuple(Record(cells.origin(i), values, i, notation) for i in range(len(cells))),
        notes=tuple(columns.notes()),
    )


def _is_incidental(name: str, columns: Columns) -> bool:
    return name in columns.wanted.incidental and name not in columns.chosen
