"""Importances from a table with a row for each basic event, as PRA tools export it."""

import math
import re
from collections.abc import Mapping
from typing import Any

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.pra.events import EventFigures
from mspi_jax.files.pra.importances import Importances
from mspi_jax.files.pra_choices import PraChoices
from mspi_jax.files.tabular.cells import open_table
from mspi_jax.files.tabular.choices import Choices, as_choices
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.header import Wanted
from mspi_jax.files.tabular.table import Record, find_columns, to_sheet
from mspi_jax.files.tabular.text import named_stream
from mspi_jax.index.system import Mode

_MEASURES = ("birnbaum", "probability", "fussell_vesely")
_USUAL = {
    "event": ["id", "name", "variable", "basic event", "event name", "event id"],
    "birnbaum": ["mif", "birn", "birnbaum importance", "birnbaum measure"],
    "probability": ["prob", "pr", "p", "q", "value", "nom value", "nominal value"],
    "fussell_vesely": ["fv", "cif", "fv importance", "fussell vesely importance", "fussel vesely"],
}
_INFINITY = 9.99e99  # as RiskSpectrum writes it
# A list of cut sets has one column for all the events of a set, or a numbered column for each.
_CUT_SET_HEADING = re.compile(r"cut[\W_]*sets?\b|\bmcs\b|^products?$|event\W*2$", re.IGNORECASE)
_IMPORTANCE_HEADING = re.compile(r"birn|fuss|import|\b(f\W?v|[mc]if|raw|rrw)\b", re.IGNORECASE)


class TableImportances(Importances):
    marks_common_causes = False

    def __init__(self, file: str, data: bytes, pra: PraChoices, reading: Mapping[str, Any]):
        columns = _find_columns(file, data, as_choices(**reading))
        self._cdf = None if "birnbaum" in columns.places else pra.cdf
        """The core damage frequency, if the importances are Fussell-Vesely's."""
        if "birnbaum" not in columns.places and pra.cdf is None:
            problem = "Fussell-Vesely importances need the core damage frequency; give --cdf"
            raise InputError(problem, Origin(file))
        sheet = to_sheet(columns, _MEASURES)
        sheet.warn()
        if not sheet.records:
            raise InputError("the table has no rows below its header; add its events", Origin(file))
        if pra.cdf is not None and self._cdf is None:
            warn([f"{file} has Birnbaum importances, so the core damage frequency is not used"])
        self._heading = sheet.headings["event"]
        self._rows: dict[str, list[Record]] = {}
        for record in sheet.records:
            self._rows.setdefault(record.text("event") or "", []).append(record)
        super().__init__(file, self._rows, pra)

    def _why_absent(self) -> str:
        return (
            f"Give the event's name as the column `{self._heading}` has it, not its description. "
            "Leave an event out only if the PRA has it, by that very name, in no cut set"
        )

    def _figures(self, mode: Mode, events: list[str]) -> dict[str, EventFigures]:
        found = {}
        for event in events:
            record = self._rows[event][0]
            known = record.raw("probability") is not None
            probability = self._figure(event, "probability", most=1) if known else None
            found[event] = EventFigures(self._birnbaum(event), probability, record.origin)
        return found

    def _birnbaum(self, event: str) -> float:
        if self._cdf is None:
            return self._figure(event, "birnbaum")
        if (probability := self._figure(event, "probability", most=1)) == 0:
            problem = f"{event} has probability 0, so its Fussell-Vesely importance says nothing"
            raise InputError(f"{problem}; give a birnbaum", self._rows[event][0].origin)
        return self._cdf * self._figure(event, "fussell_vesely", most=1) / probability

    def _figure(self, event: str, column: str, most: float = math.inf) -> float:
        """Rows are checked only when used: an export has thousands that concern no mode."""
        record, *others = self._rows[event]
        if (value := record.number(column)) is None:
            raise InputError(f"{event} has no {column}; fill it in", record.origin, column)
        if differing := [other for other in others if other.number(column) != value]:
            problem = f"{event} is in row {record.origin.row} too; keep the rows of one top event"
            raise InputError(problem, differing[0].origin, column)
        if value < 0 or value > most or value >= _INFINITY:
            fix = "a fraction from 0 to 1" if most == 1 else "a finite number, 0 or more"
            raise InputError(f"{column} is {value:g}; give {fix}", record.origin, column)
        return value


def _find_columns(file: str, data: bytes, choices: Choices) -> Columns:
    wanted = Wanted(["event"], _MEASURES, _USUAL, (), choices.columns)
    try:
        columns = find_columns(named_stream(data, file), wanted, choices)
        found = columns.places.keys()
        if "birnbaum" not in found and not {"probability", "fussell_vesely"} <= found:
            problem = (
                "the table needs a column birnbaum, or both probability and fussell_vesely; "
                "name them with --column NAME=HEADING"
            )
            raise InputError(problem, Origin(file))
    except InputError:
        # No choice of columns can mend a list of cut sets, so that advice must not be given.
        headings = open_table(named_stream(data, file), wanted, choices).headings
        has_importances = any(map(_IMPORTANCE_HEADING.search, headings))
        if has_importances or not any(map(_CUT_SET_HEADING.search, headings)):
            raise
        problem = (
            "this is a list of cut sets, which holds no importances; export the PRA's importance "
            "measures instead, with a row for each basic event and its Birnbaum importance, or "
            "its probability and Fussell-Vesely importance"
        )
        raise InputError(problem, Origin(file)) from None
    return columns
