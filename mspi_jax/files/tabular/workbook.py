"""The cells of a workbook: xlsx, xlsb, xls or ods.

Calamine reads the values. It shows failed and uncalculated formulas as empty cells, and takes
memory for a sheet's whole rectangle, so each format's own structure is surveyed first.
"""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from threading import Lock
from typing import Any
from zipfile import ZipFile

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.files.tabular import survey_binary, survey_ods, survey_xml
from mspi_jax.files.tabular.choices import Choices, advice, listing, option
from mspi_jax.files.tabular.grid import CellGrid, SheetSurvey, Surveyor, check_size
from mspi_jax.files.tabular.header import Header, Wanted, tidy
from mspi_jax.files.tabular.package import Package

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
SIGNATURES = (b"PK\x03\x04", _COMPOUND_FILE)
MAX_UNPACKED_BYTES = 5 * limits.FILE_BYTES
_PARSING = Lock()  # Calamine lets only one thread at a time use a workbook.


class Workbook:
    """An open workbook. Each sheet is parsed when it is first needed, and only once."""

    def __init__(self, data: bytes, origin: Origin) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.data = data
        self.survey = cache(_surveys(data, origin))
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.is_visible = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._values.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        self._grids: dict[str, CellGrid] = {}

    def grids(self, names: Iterable[str], origin: Origin) -> Iterator[CellGrid]:
        """The cells of the sheets, which share the limit on size. No header is sought yet."""
        cells = 0
        for name in names:
            survey = self.survey(name)
            cells += survey.height * survey.width
            check_size(survey.height, cells, origin)
            with _PARSING:
                if name not in self._grids:
                    self._grids[name] = self._parse(name)
            check_size(len(self._grids[name].rows), cells, origin)
            yield self._grids[name]

    def _parse(self, name: str) -> CellGrid:
        sheet, survey = self._values.get_sheet_by_name(name), self.survey(name)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            survey.merged.append((left, top, bottom))
        merged = _mend(rows, survey)
        return CellGrid(rows, Header(), sheet=name, merged=merged, day_zero=survey.day_zero)


# The workbook whose sheets were listed last. It stays open, since they are read next.
_listed: Workbook | None = None


def filled_sheets(data: bytes, origin: Origin) -> list[str]:
    """The names of the visible sheets that hold anything."""
    global _listed
    with _refusing_damage(origin):
        _listed = book = _open(data, origin)
        grids = book.grids((name for name, shown in book.is_visible.items() if shown), origin)
        return [str(grid.sheet) for grid in grids if any(map(_is_filled, grid.rows))]


def _is_filled(row: Sequence[object]) -> bool:
    return any(tidy(str(cell)) for cell in row)


def _open(data: bytes, origin: Origin) -> Workbook:
    book = _listed
    return book if book and book.data == data else Workbook(data, origin)


@contextmanager
def _refusing_damage(origin: Origin) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        problem = (
            "the file is damaged, has a password, or is no xlsx, xlsb, xls or ods workbook; "
            "save it again as xlsx or CSV"
        )
        raise InputError(problem, origin) from error


def read_workbook(data: bytes, wanted: Wanted, choices: Choices, origin: Origin) -> CellGrid:
    """The sheet that the user named, or the one visible sheet that holds the wanted columns."""
    with _refusing_damage(origin):
        book = _open(data, origin)
        grids = [
            replace(grid, header=wanted.find_header(grid.rows))
            for grid in book.grids(_searched(book, choices, origin), origin)
        ]
    if not grids:
        raise InputError("the workbook has no visible sheet; unhide one, or give --sheet", origin)
    tables = [grid for grid in grids if grid.header.merit.complete]
    named = [grid for grid in tables if _spellings(grid.sheet, choices)]
    best = named or [grid for grid in tables if grid.header.merit.own_names] or tables
    if len(best) > 1:
        sheets = [str(grid.sheet) for grid in named or tables]
        fix = advice(*((option("--sheet", sheet), "") for sheet in sheets))
        raise InputError(f"the sheets {str(sheets)[1:-1]} each hold a table; {fix}", origin)
    grid = best[0] if best else max(grids, key=lambda grid: grid.header.merit)
    choices.used.update(option("--sheet", name) for name in _spellings(grid.sheet, choices))
    # A reader may do without a column, so sheets that lack as much as this one are rivals too.
    alike = [each for each in grids if each.header.merit.recognised >= grid.header.merit.recognised]
    tables = tables or (alike if grid.header.merit.recognised else [])
    rivals = [str(other.sheet) for other in tables if other is not grid and not named]
    return replace(grid, rival_sheets=rivals)


def _spellings(sheet: str | None, choices: Choices) -> list[str]:
    """The user's spellings of `sheet`."""
    return [name for name in choices.sheets if tidy(name).casefold() == tidy(f"{sheet}").casefold()]


def _searched(book: Workbook, choices: Choices, origin: Origin) -> list[str]:
    """The sheets in which the table is sought."""
    for name in choices.sheets:
        if not any(name in _spellings(sheet, choices) for sheet in book.is_visible):
            misfit = f"the sheets are {listing(list(book.is_visible))}"
            choices.settle(option("--sheet", name), misfit, origin)
    visible_too = choices.shared or not choices.sheets
    return [
        sheet
        for sheet, shown in book.is_visible.items()
        if _spellings(sheet, choices) or (shown and visible_too)
    ]


def _surveys(data: bytes, origin: Origin) -> Surveyor:
    if data.startswith(_COMPOUND_FILE):
        return _within_limits(survey_binary.xls(data), origin)
    archive = ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        problem = f"the workbook unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes; split it"
        raise LimitError(problem, origin)
    if damaged := archive.testzip():
        raise ValueError(f"{damaged} fails its checksum")
    if "content.xml" in archive.namelist():
        return _within_limits(survey_ods.ods(archive, origin), origin)
    package = Package(archive)
    return survey_binary.xlsb(package) if package.is_binary else survey_xml.xlsx(package)


def _within_limits(surveys: Mapping[str, SheetSurvey], origin: Origin) -> Surveyor:
    """Check every sheet at once, for the formats that calamine loads whole."""
    cells = 0
    for survey in surveys.values():
        cells += survey.height * survey.width
        check_size(survey.height, cells, origin)
    return surveys.__getitem__


def _mend(rows: list[list[Any]], survey: SheetSurvey) -> dict[int, set[int]]:
    """Mark the faults and fill the merged cells. Returns the rows filled, by column."""
    for row, column, fault in survey.faults:
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = fault
    filled: dict[int, set[int]] = defaultdict(set)
    for column, top, bottom in survey.merged:
        if top < len(rows) and column < len(rows[top]) and top not in filled[column]:
            for below in range(top + 1, min(bottom + 1, len(rows))):
                if below in filled[column] or column >= len(rows[below]):
                    break
                rows[below][column] = rows[top][column]
                filled[column].add(below)
    return filled
