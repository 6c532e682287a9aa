"""The cells of a CSV or TSV file."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.tabular.choices import Choices
from mspi_jax.files.tabular.grid import CellGrid, check_size
from mspi_jax.files.tabular.header import Wanted
from mspi_jax.files.tabular.numbers import readings
from mspi_jax.files.tabular.text import decode

# A lone column fits every delimiter and takes the first, which leaves its commas alone.
_DELIMITERS = "\t,;|"
_DECLARATION = re.compile(r'"?sep=([^\n" ])"?[,;\t ]*\n', re.IGNORECASE)
# R's write.table quotes each heading, separates by spaces, and gives row names no heading.
_R_HEADER = re.compile(r'"[^"\n,;\t|]+"( "[^"\n,;\t|]+")+\n')
_R_ROW_NAME = re.compile(r'"[^\n]*"\n"\d+"[ ,;\t]')
_SAMPLE = 1_000_000


def read_delimited(data: str | bytes, wanted: Wanted, choices: Choices, origin: Origin) -> CellGrid:
    """Split the text at the delimiter that reveals the best header."""
    stated = choices.encoding
    if stated and choices.shared and _is_utf8(data):
        stated = None
    text, assumed = decode(data, origin, stated)
    if not text.strip():
        raise InputError("the file is empty; give a header row and the data below it", origin)
    delimiters = _DELIMITERS + (" " if _R_HEADER.match(text) else "")
    if declared := _DECLARATION.match(text):
        # Spreadsheets hide this line, so it has no row number.
        delimiters, text = declared[1] + delimiters, text[declared.end() :]
    headers = {d: wanted.find_header(_first_rows(text, d)) for d in delimiters}
    delimiter = max(headers, key=lambda d: headers[d].merit)
    header = headers[delimiter]
    lines = text.count("\n") + (not text.endswith("\n"))
    check_size(lines, lines + text.count(delimiter), origin)
    rows = _all_rows(text, delimiter, len(header.cells), origin.file)
    if _R_ROW_NAME.match(text) and all(len(row) == len(rows[0]) + 1 for row in rows[1:] if row):
        rows[0].insert(0, "")
        header = replace(header, cells=rows[header.index])
    mark = "," if delimiter == ";" else "."
    return CellGrid(rows, header, delimiter=delimiter, decimal_mark=mark, assumed_code_page=assumed)


def _is_utf8(data: str | bytes) -> bool:
    return isinstance(data, str) or (
        b"\0" not in data and data.decode(errors="ignore").encode() == data
    )


def check_alignment(grid: CellGrid, numeric: Sequence[int], file: str) -> None:
    """Refuse a row whose cells may have slipped to the right of their headings."""
    width = len(grid.header.cells)
    named = max(i for i, cell in enumerate(grid.header.cells, 1) if str(cell).strip())
    start = grid.header.index + 1
    for number, row in enumerate(grid.rows[start:], start + 1):
        if len(row) <= named:
            continue
        cells = [str(cell).strip() for cell in row]
        if len(cells) <= width and not any(cells[named:]):
            continue
        if grid.delimiter == "," and (split := _split_number(cells, numeric)):
            fix = f"if {split} is one number, write it without the comma or in double quotes"
        elif any(cells[width:]):
            fix = f"name every column, and put double quotes around cells with {grid.delimiter!r}"
        else:
            continue
        problem = f"the row has {len(cells)} cells but the header has {named}; {fix}"
        raise InputError(problem, Origin(file, number))


def _split_number(cells: list[str], numeric: Sequence[int]) -> str | None:
    """Two neighbouring cells that may be one number, cut at its comma."""
    has_points = any("." in cells[i] for i in numeric)
    for i in numeric:
        joined = f"{cells[i]},{cells[i + 1]}"
        found = readings(joined) if cells[i] and cells[i + 1] else {}
        if "." in found or (found and (cells[i] == "0" or not has_points)):
            return joined
    return None


def _split(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _first_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    with suppress(csv.Error):
        yield from _split(text[:_SAMPLE], delimiter)


def _all_rows(text: str, delimiter: str, width: int, file: str) -> list[list[str]]:
    """Forgive stray quotation marks, unless one swallows the rows below it."""
    if '"' not in text:
        return _lenient_rows(text, delimiter, file)
    try:
        rows, well_formed = list(_split(text, delimiter, strict=True)), True
    except csv.Error:
        rows, well_formed = _lenient_rows(text, delimiter, file), False
    for number, row in enumerate(rows, 1):
        for cell in row:
            if "\n" in cell and (not well_formed or _spans_rows(cell, delimiter, width)):
                problem = "a quotation mark is not closed in this row; close or remove it"
                raise InputError(problem, Origin(file, number))
    return rows


def _spans_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether the cell holds whole rows, as it does between two ditto marks in a column."""
    return width > 2 and cell.count(delimiter) == cell.count("\n") * (width - 1)


def _lenient_rows(text: str, delimiter: str, file: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(_split(text, delimiter))
    except csv.Error:
        problem = "a cell is too long; shorten it, or close the quotation mark that starts it"
        raise InputError(problem, Origin(file, len(rows) + 1)) from None
    return rows
