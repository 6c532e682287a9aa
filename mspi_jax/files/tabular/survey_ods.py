"""The extent, failed formulas and merged cells of the sheets of ods workbooks."""

import re
from datetime import datetime
from itertools import product
from xml.parsers import expat
from zipfile import ZipFile

from mspi_jax.errors import Origin
from mspi_jax.files.tabular.dates import DAY_ZERO
from mspi_jax.files.tabular.grid import FAILED, UNCALCULATED, SheetSurvey, check_size

_CELLS = ("table:table-cell", "table:covered-table-cell")
# As an error is shown in any language: #N/A, #WERT!, #¡DIV/0!, Err:502.
_SHOWN_ERROR = re.compile(r"#[¡¿]?[^\W\d]\S*|[^\W\d]+ ?: ?5\d\d")


def ods(archive: ZipFile, origin: Origin) -> dict[str, SheetSurvey]:
    reader = _OdsReader(origin)
    reader.parser.ParseFile(archive.open("content.xml"))
    return reader.surveys


class _OdsReader:
    """Follows the rows and cells, each of which may stand for many equal ones."""

    def __init__(self, origin: Origin) -> None:
        self.surveys: dict[str, SheetSurvey] = {}
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._element
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._origin, self._survey, self._day_zero = origin, SheetSurvey(), DAY_ZERO
        self._rows = self._columns = range(0)
        # Of the cell whose text is being read: its attributes, and its last paragraph if any.
        self._doubtful: dict[str, str] = {}
        self._shown: list[str] | None = None

    def _refuse_doctype(self, *declaration: object) -> None:
        raise ValueError("a workbook has no document type")

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            self._columns = range(self._columns.stop, self._columns.stop + repeats)
            self._cell(attributes)
        elif tag == "text:p" and self._doubtful:
            self._shown = []
            self.parser.CharacterDataHandler = self._shown.append
        elif tag == "table:table-row":
            repeats = int(attributes.get("table:number-rows-repeated", 1))
            self._rows, self._columns = range(self._rows.stop, self._rows.stop + repeats), range(0)
        elif tag == "table:table":
            self._survey = SheetSurvey(day_zero=self._day_zero)
            self.surveys[attributes["table:name"]], self._rows = self._survey, range(0)
        elif tag == "table:null-date" and "table:date-value" in attributes:
            self._day_zero = datetime.fromisoformat(attributes["table:date-value"][:10])

    def _cell(self, attributes: dict[str, str]) -> None:
        survey, rows, columns = self._survey, self._rows, self._columns
        has_value, has_formula = _has_value(attributes), "table:formula" in attributes
        if not has_value and not has_formula:
            return
        survey.cover(rows[-1], columns[-1])
        check_size(survey.height, survey.height * survey.width, self._origin)
        if (span := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            survey.merged.extend((column, rows[0], rows[0] + span - 1) for column in columns)
        # Plain ODF has no type for an error. It stores 0 or "", and only the text tells.
        blank = attributes.get("office:value") == "0" or attributes.get("office:string-value") == ""
        if attributes.get("calcext:value-type") == "error":
            self._mark(FAILED)
        elif blank or not has_value:
            self._doubtful, self._shown = attributes, None
            self.parser.EndElementHandler = self._end_in_doubtful_cell

    def _end_in_doubtful_cell(self, tag: str) -> None:
        if tag == "office:annotation":
            self._shown = None
        if tag not in _CELLS:
            return
        cell, self._doubtful = self._doubtful, {}
        self.parser.EndElementHandler = self.parser.CharacterDataHandler = None
        shown = None if self._shown is None else "".join(self._shown).strip()
        if shown and _SHOWN_ERROR.fullmatch(shown):
            self._mark(FAILED)
        # An empty result is stored as an empty paragraph, or as nothing by a formula with "" in it.
        elif not _has_value(cell) and shown != "" and '""' not in cell["table:formula"]:
            self._mark(UNCALCULATED)

    def _mark(self, fault: str) -> None:
        self._survey.faults.extend((*place, fault) for place in product(self._rows, self._columns))


def _has_value(attributes: dict[str, str]) -> bool:
    return any(key.startswith("office:") for key in attributes)
