"""Write an Excel workbook, with only the parts that spreadsheets need."""

import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import chain, islice, zip_longest
from zipfile import ZIP_DEFLATED, ZipFile

from mspi_jax.errors import LimitError
from mspi_jax.files.tabular.survey_xml import column_letters

SheetRows = Sequence[Sequence[str | float | None]]
"""A row of headings and the rows below it. `None` and NaN are empty cells."""

# Excel's limits. It counts characters in UTF-16, where an emoji takes two.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats-"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_NAME = re.compile(r"[\[\]:*?/\\]|^'|'$")
# Excel reads _x0041_ as the letter A, unless its first underscore is written in that way too.
_ESCAPE_START = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_NUMBER_WIDTH, _MAX_WIDTH = 12, 100  # of a column, in characters
_ROWS_FOR_WIDTH = 200

# The cell styles are: plain, a bold heading, and text that stays text when its cell is edited.
_HEADING, _QUOTED = ' s="1"', ' s="2"'
_FONT = '<sz val="11"/><name val="Calibri"/>'
_STYLES = (
    f'<styleSheet xmlns="{_MAIN}"><fonts><font>{_FONT}</font><font><b/>{_FONT}</font></fonts>'
    '<fills><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills><borders><border/></borders>'
    '<cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf xfId="0"/>'
    '<xf xfId="0" fontId="1" applyFont="1" quotePrefix="1"/><xf xfId="0" quotePrefix="1"/>'
    '</cellXfs><cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)
_FROZEN_HEADINGS = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
    "</sheetView></sheetViews>"
)


def to_workbook(sheets: Mapping[str, SheetRows]) -> bytes:
    """A workbook of these `sheets`, by name. Text is never written as a formula.

    A name that Excel would refuse is changed. Rows that do not fit on one sheet continue on the
    next, under the same headings.
    """
    pages: dict[str, SheetRows] = {}
    for name, rows in sheets.items():
        for first in range(1, max(len(rows), 2), SHEET_ROWS - 1):
            pages[_sheet_name(name, pages)] = [*rows[:1], *rows[first : first + SHEET_ROWS - 1]]
    paths = [f"worksheets/sheet{number}.xml" for number in range(1, len(pages) + 1)]
    kinds = dict.fromkeys(paths, "worksheet")
    kinds |= {"styles.xml": "styles", "sharedStrings.xml": "sharedStrings"}
    listing = "".join(
        f'<sheet name="{_xml_text(name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, name in enumerate(pages, 1)
    )
    strings: dict[str, int] = {}  # Each text's number, gathered as the sheets are written.
    parts: dict[str, Iterable[str]] = {
        "[Content_Types].xml": [_content_types({"workbook.xml": "sheet.main", **kinds})],
        "_rels/.rels": [_links({"xl/workbook.xml": "officeDocument"})],
        "xl/_rels/workbook.xml.rels": [_links(kinds)],
        "xl/workbook.xml": [
            f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
            f"<sheets>{listing}</sheets></workbook>"
        ],
        "xl/styles.xml": [_STYLES],
        **{f"xl/{p}": _sheet(rows, strings) for p, rows in zip(paths, pages.values(), strict=True)},
        "xl/sharedStrings.xml": _shared_strings(strings),
    }
    with ZipFile(data := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        for path, pieces in parts.items():
            with io.TextIOWrapper(archive.open(path, "w"), "utf-8", newline="") as part:
                part.writelines(chain(['<?xml version="1.0" encoding="UTF-8"?>\n'], pieces))
    return data.getvalue()


def _sheet_name(wanted: str, taken: Collection[str]) -> str:
    """The nearest name that Excel allows. It ignores case, and keeps `History` for itself."""
    refused = {"history", *(name.casefold() for name in taken)}
    wanted = "".join(c if c.isprintable() else "_" for c in wanted) or "Sheet"
    copy = 1
    while True:
        suffix = f" ({copy})" if copy > 1 else ""
        stem = wanted[:_NAME_CHARACTERS]
        while _length(stem + suffix) > _NAME_CHARACTERS:
            stem = stem[:-1]
        if (name := _NOT_IN_NAME.sub("_", stem) + suffix).casefold() not in refused:
            return name
        copy += 1


def _content_types(kinds: Mapping[str, str]) -> str:
    overrides = "".join(
        f'<Override PartName="/xl/{part}" '
        f'ContentType="{_MEDIA}officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in kinds.items()
    )
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_MEDIA}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>'
    )


def _links(kinds: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_LINKS}/{kind}" Target="{part}"/>'
        for number, (part, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet(rows: SheetRows, strings: dict[str, int]) -> Iterator[str]:
    if (count := max(map(len, rows), default=0)) > SHEET_COLUMNS:
        raise LimitError(f"a sheet holds {SHEET_COLUMNS:,} columns, not {count:,}; write CSV")
    letters = [column_letters(position) for position in range(count)]
    yield f'<worksheet xmlns="{_MAIN}">{_FROZEN_HEADINGS}{_widths(rows)}<sheetData>'
    for number, row in enumerate(rows, 1):
        cells = (
            f'<c r="{letter}{number}"{_cell(value, strings, heading=number == 1)}</c>'
            for letter, value in zip(letters, row, strict=False)
            if value is not None and value == value  # NaN is unequal to itself.
        )
        yield f'<row r="{number}">{"".join(cells)}</row>'
    yield "</sheetData></worksheet>"


def _widths(rows: SheetRows) -> str:
    columns = []
    for number, values in enumerate(zip_longest(*islice(rows, _ROWS_FOR_WIDTH)), 1):
        longest = max(len(value) if isinstance(value, str) else _NUMBER_WIDTH for value in values)
        width = min(longest + 2, _MAX_WIDTH)
        columns.append(f'<col min="{number}" max="{number}" width="{width}" customWidth="1"/>')
    return f"<cols>{''.join(columns)}</cols>" if columns else ""


def _cell(value: str | float, strings: dict[str, int], *, heading: bool) -> str:
    """The rest of a cell's element after its address. A sheet has no infinity, so that is text."""
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if not isinstance(value, str) and math.isfinite(value):
        return f"><v>{str(value).removesuffix('.0')}</v>"
    text = str(value)
    style = _HEADING if heading else _QUOTED if text.startswith(("=", "+", "-", "@")) else ""
    return f'{style} t="s"><v>{strings.setdefault(text, len(strings))}</v>'


def _shared_strings(strings: Iterable[str]) -> Iterator[str]:
    yield f'<sst xmlns="{_MAIN}">'
    for text in strings:
        shown = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], text)
        if _length(shown) > CELL_CHARACTERS:
            raise LimitError(
                f"the text that starts with {text[:40]!r} is longer than the {CELL_CHARACTERS:,} "
                "characters that a cell holds; shorten it, or write CSV"
            )
        yield f'<si><t xml:space="preserve">{_xml_text(shown)}</t></si>'
    yield "</sst>"


def _xml_text(text: str) -> str:
    return _ESCAPE_START.sub("_x005F_", escape(text)).replace("\r", "&#13;")


def _length(text: str) -> int:
    return len(text.encode("utf-16-le")) // 2
