"""The extent, failed formulas and merged cells of the sheets of xlsx workbooks."""

import re
from dataclasses import replace
from itertools import product
from xml.etree import ElementTree

from mspi_jax.files.tabular.dates import DAY_ZERO, MAC_DAY_ZERO
from mspi_jax.files.tabular.grid import FAILED, UNCALCULATED, SheetSurvey, Surveyor
from mspi_jax.files.tabular.package import Package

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


def xlsx(package: Package) -> Surveyor:
    root = ElementTree.fromstring(package.workbook)
    links = {
        sheet.attrib["name"]: next(value for key, value in sheet.items() if key.endswith("}id"))
        for sheet in root.iterfind(".//{*}sheet")
    }

    def is_set(element: str, flag: str) -> bool:
        return any(each.get(flag) in ("1", "true") for each in root.iterfind("{*}" + element))

    # A program that cannot calculate stores 0, and asks the spreadsheet to do so on loading.
    stale = is_set("calcPr", "fullCalcOnLoad")
    day_zero = MAC_DAY_ZERO if is_set("workbookPr", "date1904") else DAY_ZERO
    return lambda name: replace(_xlsx_sheet(package.part(links[name]), stale), day_zero=day_zero)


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
