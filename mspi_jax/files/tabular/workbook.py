"""The cells of a workbook: xlsx, xlsb, xls or ods.

Calamine reads the values. It shows failed and uncalculated formulas as empty cells, and takes
memory for a sheet's whole rectangle, so each format's own structure is surveyed first.
"""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from zipfile import ZipFile

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.files.tabular import survey_binary, survey_xml
from mspi_jax.files.tabular.choices import Choices, advice, listing, option
from mspi_jax.files.tabular.grid import CellGrid, SheetSurvey, Surveyor, check_size
from mspi_jax.files.tabular.header import Wanted, tidy

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
SIGNATURES = (b"PK\x03\x04", _COMPOUND_FILE)
MAX_UNPACKED_BYTES = 5 * limits.FILE_BYTES


def read_workbook(data: bytes, wanted: Wanted, choices: Choices, origin: Origin) -> CellGrid:
    """The sheet that the user named, or the one visible sheet that holds the wanted columns."""
    try:
        grids = list(_grids(data, wanted, choices, origin))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        problem = (
            "the file is damaged, has a password, or is no xlsx, xlsb, xls or ods workbook; "
            "save it again as xlsx or CSV"
        )
        raise InputError(problem, origin) from error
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
    rivals = [str(other.sheet) for other in tables if other is not grid and not named]
    return replace(grid, rival_sheets=rivals)


def _spellings(sheet: str | None, choices: Choices) -> list[str]:
    """The user's spellings of `sheet`."""
    return [name for name in choices.sheets if tidy(name).casefold() == tidy(f"{sheet}").casefold()]


def _grids(data: bytes, wanted: Wanted, choices: Choices, origin: Origin) -> Iterator[CellGrid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    surveys = _surveys(data, origin)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    for name in choices.sheets:
        if not any(name in _spellings(sheet.name, choices) for sheet in sheets):
            misfit = f"the sheets are {listing([sheet.name for sheet in sheets])}"
            choices.settle(option("--sheet", name), misfit, origin)
    visible_too, cells = choices.shared or not choices.sheets, 0
    for each in sheets:
        visible = each.visible == SheetVisibleEnum.Visible
        if _spellings(each.name, choices) or (visible and visible_too):
            survey = surveys(each.name)
            cells += survey.height * survey.width
            check_size(survey.height, cells, origin)
            sheet = workbook.get_sheet_by_name(each.name)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            check_size(len(rows), cells, origin)
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                survey.merged.append((left, top, bottom))
            merged = _mend(rows, survey)
            yield CellGrid(rows, wanted.find_header(rows), sheet=each.name, merged=merged)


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
        return _within_limits(survey_xml.ods(archive, origin), origin)
    is_binary = "xl/workbook.bin" in archive.namelist()
    return survey_binary.xlsb(archive) if is_binary else survey_xml.xlsx(archive)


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
