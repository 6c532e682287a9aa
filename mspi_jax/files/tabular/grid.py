"""The cells of a table, whatever its format, before they are given a meaning."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import IO, Any, Protocol, TypeGuard

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.files.tabular.dates import DAY_ZERO
from mspi_jax.files.tabular.header import Header, Wanted
from mspi_jax.files.tabular.text import FilePath

MAX_CELLS = 20 * limits.ROWS
# What stands in a workbook's cell in place of a formula's result.
UNCALCULATED = "#UNCALCULATED"
FAILED = "#ERROR!"
_TIME_HEADINGS = {"M": "date", "m": "age"}


class PandasTable(Protocol):
    """A DataFrame or a Series."""

    def to_numpy(self) -> Any: ...


TableSource = FilePath | IO[str] | IO[bytes] | PandasTable


@dataclass(frozen=True)
class CellGrid:
    """Every row from the first on. An empty cell is an empty string."""

    rows: Sequence[Sequence[object]]
    header: Header
    delimiter: str | None = None
    decimal_mark: str | None = None
    """The mark that the format suggests for numbers in text."""
    assumed_code_page: bool = False
    sheet: str | None = None
    rival_sheets: Sequence[str] = ()
    """Other sheets that could be read as such a table."""
    merged: Mapping[int, set[int]] = field(default_factory=dict)
    """For each column, the rows that repeat a cell merged down from above. Both count from 0."""
    day_zero: datetime = DAY_ZERO
    """The day from which the file numbers its dates."""


@dataclass
class SheetSurvey:
    """What a workbook's own structure says of a sheet. Rows and columns count from 0."""

    height: int = 0
    width: int = 0
    faults: list[tuple[int, int, str]] = field(default_factory=list)
    """The row, column and marker of each formula that has no result."""
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The column, top row and bottom row of each merged cell that calamine does not report."""
    day_zero: datetime = DAY_ZERO

    def cover(self, row: int, column: int) -> None:
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)


Surveyor = Callable[[str], SheetSurvey]
"""The survey of a sheet, by its name."""


def check_size(rows: int, cells: int, origin: Origin) -> None:
    if rows > limits.ROWS:
        problem = f"{rows:,} rows are past the limit of {limits.ROWS:,}"
    elif cells > MAX_CELLS:
        problem = f"{cells:,} cells, empty ones included, are past the limit of {MAX_CELLS:,}"
    else:
        return
    raise LimitError(f"{problem}; remove what is not needed, or split the file", origin)


def is_table(given: object) -> TypeGuard[TableSource]:
    """Whether `given` is a path, a stream, a DataFrame or a Series."""
    return isinstance(given, str | os.PathLike) or any(
        hasattr(given, method) for method in ("read", "to_numpy")
    )


def read_frame(frame: Any, wanted: Wanted, origin: Origin) -> CellGrid:
    """The cells of a DataFrame, or of a Series, array or list as the first required column."""
    several = hasattr(frame, "columns")
    flat = isinstance(frame, list | tuple) or len(getattr(frame, "shape", ())) == 1
    if not several and not flat:
        raise InputError("this is no table; give a path, an open file or a DataFrame", origin)
    check_size(len(frame), len(frame) * (len(frame.columns) if several else 1), origin)
    index: Any = getattr(frame, "index", None)
    if not several:
        name = getattr(frame, "name", None)
        # Numbers that are indexed by dates count something; they are no times.
        counts = _kind(index) in _TIME_HEADINGS and _kind(frame) not in _TIME_HEADINGS
        unnamed = "count" if counts else wanted.required[0]
        columns = [(name if isinstance(name, str) and name else unnamed, frame)]
    elif hasattr(frame, "items"):
        columns = list(frame.items())
    else:
        columns = [(name, frame[name]) for name in frame.columns]
    for level, name in enumerate(getattr(index, "names", ())):
        values = index.get_level_values(level)
        # An index says something only if it has a name, or holds dates or durations.
        heading = name or _TIME_HEADINGS.get(_kind(values))
        if heading and all(heading != other for other, _ in columns):
            columns.insert(level, (heading, values))
    headings = [str(heading) for heading, _ in columns]
    rows = [headings, *zip(*(_plain_cells(values) for _, values in columns), strict=True)]
    return CellGrid(
        rows, Header(0, headings, wanted.find_header([headings]).merit), decimal_mark="."
    )


def _kind(values: Any) -> str:
    """NumPy's letter for the type of `values`, if they have one."""
    return getattr(getattr(values, "dtype", None), "kind", "")


def _plain_cells(values: Any) -> list[object]:
    if hasattr(values, "isna"):
        pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
        return ["" if missing else value for value, missing in pairs]
    return [_plain(value) for value in values]


def _plain(value: Any) -> object:
    if kind := _kind(value):
        # NumPy would give nanoseconds as a bare integer.
        value = (value.astype(f"{kind}8[us]") if kind in _TIME_HEADINGS else value).tolist()
    return "" if value is None or value != value else value
