"""The extent, failed formulas and merged cells of the sheets of xlsx and ods workbooks."""

import posixpath
import re
from itertools import product
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from mspi_jax.errors import Origin
from mspi_jax.files.tabular.grid import FAILED, UNCALCULATED, SheetSurvey, Surveyor, check_size

_ADDRESS = rb"""\br\s*=\s*["']([A-Za-z]+)(\d+)["']"""
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s[^>]*?" + _ADDRESS + rb"[^>]*(?<!/)>")
_DOUBTFUL_CELL = re.compile(
    rb"""<(?:\w+:)?c\s(?=[^>]*\bt\s*=\s*["']e["']|[^>]*(?<!/)>\s*<(?:\w+:)?f\b)"""
    rb"(?=[^>]*?" + _ADDRESS + rb")([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>",
    re.DOTALL,
)
_BARE_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?![^>]*\br\s*=)")
_ROW_OR_CELL = re.compile(rb"(<(?:\w+:)?(row|c))(?=[\s/>])([^>]*)")
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_TYPE = re.compile(rb"""\bt\s*=\s*["'](\w+)""")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)")
_ARRAY = re.compile(rb"""(?=[^>]*["']array["'])[^>]*\bref=["']\w+:([A-Z]+)(\d+)""")


def sheet_parts(archive: ZipFile, workbook: str) -> dict[str | None, str]:
    """The path in the archive of each part that the `workbook` part links to, by the link's id."""
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{workbook}.rels"))
    return {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"])).lstrip("/")
        for link in links
    }


def xlsx(archive: ZipFile) -> Surveyor:
    parts, book = sheet_parts(archive, "workbook.xml"), archive.read("xl/workbook.xml")
    root = ElementTree.fromstring(book)
    links = {
        sheet.attrib["name"]: next(value for key, value in sheet.items() if key.endswith("}id"))
        for sheet in root.iterfind(".//{*}sheet")
    }
    # A program that cannot calculate stores 0, and asks the spreadsheet to do so on loading.
    stale = any(each.get("fullCalcOnLoad") in ("1", "true") for each in root.iterfind("{*}calcPr"))
    return lambda name: _xlsx_sheet(archive.read(parts[links[name]]), stale)


def _xlsx_sheet(xml: bytes, stale: bool) -> SheetSurvey:
    if _BARE_CELL.search(xml):
        xml = _with_addresses(xml)
    height, columns = 0, set()
    for cell in _FILLED_CELL.finditer(xml):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    survey = SheetSurvey(height, max(map(_column_number, columns), default=0))
    for cell in _DOUBTFUL_CELL.finditer(xml):
        letters, digits, attributes, content = cell.groups()
        row, column = int(digits) - 1, _column_number(letters) - 1
        kind, stored = _TYPE.findall(attributes), _VALUE.findall(content)
        if kind == [b"e"]:
            survey.faults.append((row, column, FAILED))
        elif (not stored and kind != [b"str"]) or (stale and stored == [b"0"]):
            # The other cells of an array formula hold a bare 0, and no formula.
            array = _ARRAY.match(content.lstrip())
            bottom, right = (int(array[2]), _column_number(array[1])) if array else (0, 0)
            rows = range(row, max(row + 1, min(bottom, height)))
            across = range(column, max(column + 1, min(right, survey.width)))
            if len(survey.faults) + len(rows) * len(across) > len(xml):
                rows, across = rows[:1], across[:1]
            survey.faults.extend((*place, UNCALCULATED) for place in product(rows, across))
    return survey


def _with_addresses(xml: bytes) -> bytes:
    """Give every cell an address. A row or cell without one follows the one before."""
    row = column = 0

    def address(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        opening, kind, attributes = tag.groups()
        stated = _PLACE.search(attributes)
        if kind == b"row":
            row, column = int(stated[2]) if stated else row + 1, 0
            return tag[0]
        column = _column_number(stated[1]) if stated else column + 1
        place = f' r="{column_letters(column - 1)}{row}"'.encode()
        return tag[0] if stated else opening + place + attributes

    return _ROW_OR_CELL.sub(address, xml)


def column_letters(position: int) -> str:
    rest, last = divmod(position, 26)
    return (column_letters(rest - 1) if rest else "") + chr(ord("A") + last)


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**i for i, code in enumerate(reversed(letters.upper())))


def ods(archive: ZipFile, origin: Origin) -> dict[str, SheetSurvey]:
    reader = _OdsReader(origin)
    parser = expat.ParserCreate()
    parser.StartElementHandler = reader.element
    parser.StartDoctypeDeclHandler = reader.refuse_doctype
    parser.ParseFile(archive.open("content.xml"))
    return reader.surveys


class _OdsReader:
    """Follows the rows and cells, each of which may stand for many equal ones."""

    def __init__(self, origin: Origin) -> None:
        self.surveys: dict[str, SheetSurvey] = {}
        self._origin, self._survey = origin, SheetSurvey()
        self._rows = self._columns = range(0)

    def refuse_doctype(self, *declaration: object) -> None:
        raise ValueError("a workbook has no document type")

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._survey = self.surveys[attributes["table:name"]] = SheetSurvey()
            self._rows = range(0)
        elif tag == "table:table-row":
            repeats = int(attributes.get("table:number-rows-repeated", 1))
            self._rows, self._columns = range(self._rows.stop, self._rows.stop + repeats), range(0)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            self._columns = range(self._columns.stop, self._columns.stop + repeats)
            self._cell(attributes)

    def _cell(self, attributes: dict[str, str]) -> None:
        survey, rows, columns = self._survey, self._rows, self._columns
        has_value = any(key.startswith("office:") for key in attributes)
        # A formula that can give "" may rightly have no value.
        if not has_value and '""' in attributes.get("table:formula", '""'):
            return
        survey.cover(rows[-1], columns[-1])
        check_size(survey.height, survey.height * survey.width, self._origin)
        failed = attributes.get("calcext:value-type") == "error"
        if failed or not has_value:
            marker = FAILED if failed else UNCALCULATED
            survey.faults.extend((*place, marker) for place in product(rows, columns))
        if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            survey.merged.extend((column, rows[0], rows[0] + span - 1) for column in columns)
