"""The extent, failed formulas and merged cells of the sheets of xls and xlsb workbooks.

The records are those of Microsoft's specifications [MS-CFB], [MS-XLS] and [MS-XLSB].
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from struct import unpack_from

from mspi_jax.files.tabular.dates import DAY_ZERO, MAC_DAY_ZERO
from mspi_jax.files.tabular.grid import FAILED, UNCALCULATED, SheetSurvey, Surveyor
from mspi_jax.files.tabular.package import Package

# xls: record types. A cell's record starts with its row and column.
_FORMULA, _BEGIN, _END, _SHEET, _NUMBERS, _BOOLEAN_OR_ERROR = 0x6, 0x809, 0xA, 0x85, 0xBD, 0x205
_PASSWORD, _DATE_MODE, _CALCULATED_BY = 0x2F, 0x22, 0x1C1
_XLS_CELLS = {_FORMULA, _NUMBERS, _BOOLEAN_OR_ERROR, 0xD6, 0xFD, 0x203, 0x204, 0x27E}
_ERROR_RESULT, _EMPTY_RESULT = 2, 3
# xlsb: record types. A cell's record starts with its column.
_ROW, _PROPERTIES, _BUNDLED_SHEET, _MERGED_CELL = 0, 153, 156, 176
_XLSB_CELLS, _XLSB_ERRORS = range(2, 12), (3, 11)
# The compound file around an xls workbook.
_LAST_SECTOR = 0xFFFFFFFA
_SMALL_STREAM, _SMALL_SECTOR, _ENTRY = 4096, 64, 128


def xls(data: bytes) -> dict[str, SheetSurvey]:
    stream, surveys = _workbook_stream(data), {}
    settings = dict(_xls_records(stream, 0))
    if _PASSWORD in settings:
        raise ValueError("the workbook is encrypted")
    day_zero = MAC_DAY_ZERO if any(settings.get(_DATE_MODE, b"")) else DAY_ZERO
    for kind, body in _xls_records(stream, 0):
        if kind == _SHEET:
            offset, length, wide = unpack_from("<I2xBB", body)
            if len(body) == 7 + length:  # Excel 95 has no flag before the name.
                name = body[7:].decode("cp1252", "replace")
            else:
                name = body[8:].decode("utf-16-le" if wide & 1 else "latin-1")[:length]
            survey = _xls_sheet(stream, offset, calculated=_CALCULATED_BY in settings)
            surveys[name] = replace(survey, day_zero=day_zero)
    return surveys


def _xls_sheet(stream: bytes, offset: int, calculated: bool) -> SheetSurvey:
    """A workbook is known to be `calculated` if it names the engine that did so."""
    survey = SheetSurvey()
    for kind, body in _xls_records(stream, offset):
        if kind not in _XLS_CELLS:
            continue
        row, column = unpack_from("<HH", body)
        survey.cover(row, int.from_bytes(body[-2:], "little") if kind == _NUMBERS else column)
        # A formula's result is a number unless its last two bytes are FF FF.
        result = body[6] if kind == _FORMULA and body[12:14] == b"\xff\xff" else None
        if result == _ERROR_RESULT or (kind == _BOOLEAN_OR_ERROR and body[7]):
            survey.faults.append((row, column, FAILED))
        elif result == _EMPTY_RESULT and not calculated and not _may_yield_nothing(body):
            survey.faults.append((row, column, UNCALCULATED))
    return survey


def _may_yield_nothing(formula: bytes) -> bool:
    """Whether an empty result can be real. A program that cannot calculate stores one too.

    It can if the formula holds "", or if it points to a filled-down one, as a spreadsheet's do.
    """
    tokens = formula[22:]
    return b"\x17\x00" in tokens or tokens.startswith(b"\x01")


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the section that begins at `at`, less those of charts inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(data: bytes) -> bytes:
    """An xls file is a small file system, whose tables chain each sector to the next."""
    shift, directory, small_table, more = unpack_from("<30xH16xI8xI4xI", data)
    size, body = 1 << shift, data[1 << shift :]
    table_sectors = list(unpack_from("<109I", data, 76))
    while more < _LAST_SECTOR and len(table_sectors) < len(data) // size:
        *listed, more = _integers(body[more * size : (more + 1) * size])
        table_sectors += listed
    table = _integers(b"".join(body[at * size : (at + 1) * size] for at in table_sectors))
    entries = _chain(body, size, table, directory)
    for at in range(0, len(entries), _ENTRY):
        name = entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        if name.casefold() in ("workbook", "book"):
            first, length = unpack_from("<II", entries, at + 116)
            if length >= _SMALL_STREAM:
                return _chain(body, size, table, first)
            # Small streams share the root entry's, in sectors of their own.
            shared = _chain(body, size, table, *unpack_from("<I", entries, 116))
            links = _integers(_chain(body, size, table, small_table))
            return _chain(shared, _SMALL_SECTOR, links, first)
    raise ValueError("the file holds no workbook")


def _chain(body: bytes, size: int, table: Sequence[int], sector: int) -> bytes:
    pieces: list[bytes] = []
    while sector < _LAST_SECTOR:
        if len(pieces) > len(body) // size:
            raise ValueError("the sectors form a loop")
        pieces.append(body[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(pieces)


def _integers(data: bytes) -> tuple[int, ...]:
    return unpack_from(f"<{len(data) // 4}I", data)


def xlsb(package: Package) -> Surveyor:
    links, day_zero = {}, DAY_ZERO
    for kind, body in _xlsb_records(package.workbook):
        if kind == _PROPERTIES and body[0] & 1:
            day_zero = MAC_DAY_ZERO
        elif kind == _BUNDLED_SHEET:
            link, after = _wide_text(body, 8)
            links[_wide_text(body, after)[0]] = link
    return lambda name: replace(_xlsb_sheet(package.part(links[name])), day_zero=day_zero)


def _xlsb_sheet(data: bytes) -> SheetSurvey:
    survey, row = SheetSurvey(), 0
    for kind, body in _xlsb_records(data):
        if kind == _ROW:
            (row,) = unpack_from("<I", body)
        elif kind in _XLSB_CELLS:
            (column,) = unpack_from("<I", body)
            survey.cover(row, column)
            if kind in _XLSB_ERRORS:
                survey.faults.append((row, column, FAILED))
        elif kind == _MERGED_CELL:
            top, bottom, left = unpack_from("<III", body)
            survey.merged.append((left, top, bottom))
    return survey


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _varying_integer(data, at)
        size, at = _varying_integer(data, at)
        yield kind, data[at : at + size]
        at += size


def _varying_integer(data: bytes, at: int) -> tuple[int, int]:
    """Seven bits in each byte, whose top bit says that another follows. Also the next offset."""
    number = 0
    for shift in (0, 7, 14, 21):
        number, at = number | (data[at] & 0x7F) << shift, at + 1
        if data[at - 1] < 0x80:
            break
    return number, at


def _wide_text(body: bytes, at: int) -> tuple[str, int]:
    """Text that follows its length, and the next offset."""
    length = max(0, *unpack_from("<i", body, at))
    end = at + 4 + 2 * length
    return body[at + 4 : end].decode("utf-16-le"), end
