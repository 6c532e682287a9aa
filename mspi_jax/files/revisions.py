"""The `effective` column of a system table, which dates the revisions of the PRA."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

from mspi_jax.errors import InputError
from mspi_jax.files.period_column import PeriodColumn, Written
from mspi_jax.files.record_periods import SERIAL
from mspi_jax.files.tabular.cells import bad_cell
from mspi_jax.files.tabular.dates import from_serial
from mspi_jax.files.tabular.table import Record
from mspi_jax.index.system import Mode


def effective_dates(records: Sequence[Record]) -> dict[Record, date]:
    """The day from which each dated row holds. A quarter or a month stands for its first day."""
    cells: dict[Record, Written] = {}
    for record in records:
        if (value := record.raw("effective")) not in (None, "NA"):  # R writes NA in an empty cell.
            text = str(record.text("effective"))
            value = from_serial(float(text)) if SERIAL.fullmatch(text) else value
            cells[record] = value if isinstance(value, date) else text
    if not cells:
        return {}
    column, days = PeriodColumn(cells.values(), "quarter", None), {}
    for record, value in cells.items():
        try:
            moment = column.read(value)
            day = moment.day or column.scale.first_day(moment.period)
        except ValueError:
            day = None
        if day is None:
            problem = "which is not one certain date; write it as 2024-05-15, with the year first"
            raise bad_cell("effective", value, problem, record.origin)
        days[record] = date(day.year, day.month, day.day)
    return days


def latest_row(rows: Sequence[Mode]) -> Mode:
    """The last of one mode's rows, which are in order of date, holding the others as `earlier`."""
    for before, after in pairwise(rows):
        if before.effective == after.effective:
            fix = "rename or remove one, or date the revised row in a column `effective`"
            if after.effective:
                fix = f"both rows are effective from {after.effective}, so remove or redate one"
            raise InputError(f"mode {after.name!r} appears twice; {fix}", after.origin, "mode")
        if before.kind != after.kind:
            problem = f"{after.name} was of kind {before.kind}, which a revision cannot change"
            raise InputError(f"{problem}; give the new mode its own name", after.origin, "kind")
    return replace(rows[-1], earlier=tuple(rows[:-1])) if len(rows) > 1 else rows[0]
