"""The rows of one table of a plant's records, checked cell by cell."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, check_number
from mspi_jax.files import record_periods
from mspi_jax.files.period_column import Moment, Written
from mspi_jax.files.record_tables import CRITICAL, OBSERVED, OUT_OF_SERVICE, USE, RecordTable
from mspi_jax.files.tabular.cells import as_text
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.contents import can_be
from mspi_jax.files.tabular.header import Wanted, all_words
from mspi_jax.files.tabular.table import Record, Sheet, to_sheet
from mspi_jax.files.tabular.totals import is_total
from mspi_jax.files.unit_column import check_named, release_measures
from mspi_jax.index.system import Kind
from mspi_jax.plant.periods import MOST_HOURS_IN_MONTH, Scale
from mspi_jax.plant.records import Entry, Exposure, Form

_NUMERIC = (
    "observed",
    "exposure",
    "demands",
    "run_hours",
    "planned",
    "unplanned",
    "critical_hours",
)
_FILLED = ("period", "observed", "planned", "unplanned", "critical_hours")
_EXPOSURES: dict[str, Kind] = {
    "demands": "demand",
    "run_hours": "rate",
    "critical_hours": "unavailability",
}
_COUNT = re.compile(r"\d{1,2}")


@dataclass(frozen=True)
class TableRows:
    """A table whose columns are settled. `written` has each row's period as its cells give it.

    `remarks` has, by row number, the cells that are not read, such as a report's number.
    """

    kind: Wanted
    sheet: Sheet
    written: Sequence[Written]
    remarks: dict[int | None, tuple[str, ...]]

    @cached_property
    def form(self) -> Form | None:
        """The form of a table of what was observed. One of exposures has none."""
        if self.kind is not OBSERVED:
            return Form.OUT_OF_SERVICE if self.kind is OUT_OF_SERVICE else None
        if any(record.raw("exposure") is not None for record in self.sheet.records):
            return Form.FULL
        return Form.COUNTS if "observed" in self.sheet.columns else Form.FAILURES

    def read(self, moments: Sequence[Moment], scale: Scale) -> Iterator[Entry | Exposure]:
        """The rows, whose periods are these `moments`."""
        is_list, monthly = self.form in (Form.FAILURES, Form.COUNTS), self._is_monthly(moments)
        for record, moment in zip(self.sheet.records, moments, strict=True):
            months = (
                range(0) if is_list else record_periods.months_of(moment, scale, monthly=monthly)
            )
            unit, system, component = (
                record.text(n) or "" for n in ("unit", "system", "component")
            )
            item = "" if self.form is Form.FULL else record.text("item") or ""
            shared = unit, system, moment.period, months, component, item
            if self.form:
                yield Entry(*shared, *self._observation(record), self.form, record.origin)
                continue
            for name in (name for name in _EXPOSURES if name in self.sheet.columns):
                yield Exposure(*shared, _EXPOSURES[name], _amount(record, name), record.origin)
            if self.kind is CRITICAL and scale is not Scale.NUMBER:
                _check_calendar(record, len(months))

    def _is_monthly(self, moments: Sequence[Moment]) -> bool:
        if self.form is not Form.FULL:
            return record_periods.are_monthly(self.sheet.headings["period"], self.written, moments)
        # Here any one date may stand for its quarter, so only two months of one show otherwise.
        days = {
            (*map(record.text, ("unit", "system", "component", "mode")), period, day.month)
            for record, (period, day) in zip(self.sheet.records, moments, strict=True)
            if day
        }
        return len({each[:-1] for each in days}) < len(days)

    def _observation(self, record: Record) -> tuple[str, float, float | None]:
        """The mode, what was observed, and its exposure."""
        mode = str(record.text("mode") or record.text("train"))
        if self.form is Form.OUT_OF_SERVICE:
            return (
                mode,
                sum(_amount(record, name) or 0.0 for name in ("planned", "unplanned")),
                None,
            )
        observed = 1.0 if self.form is Form.FAILURES else cast(float, _amount(record, "observed"))
        return mode, observed, _amount(record, "exposure")


def table_rows(table: RecordTable) -> TableRows:
    kind, columns = table
    release_measures(columns)
    if all_words(columns.heading("period")) in (("date",), ("month",), ("quarter",)):
        columns.chosen |= {"period"}  # These are no guess, and need no note.
    record_periods.find_year(columns)
    _check_headings(columns)
    if kind is OBSERVED:
        _check_counts(columns)
    needed = {"component"} if kind is USE else {"mode"} if kind is OBSERVED else set()
    if kind is OUT_OF_SERVICE:
        needed = {"mode" if "mode" in columns.places else "train"}
        if not needed <= columns.places.keys():
            problem = f"there is no column train or mode; {columns.found}"
            raise InputError(f"{problem}; add it, or give --column train=HEADING", columns.origin)
    sheet = to_sheet(columns, _NUMERIC)
    sheet.warn()
    filled = [name for name in sheet.columns if name in _FILLED or name in needed]
    for record in sheet.records:
        for name in (name for name in filled if record.raw(name) is None):
            fix = "give 0 if there were none" if name in _NUMERIC else "fill it in"
            problem = f"{name} is empty; {fix}, or remove a row of totals or remarks"
            raise InputError(problem, record.origin, name)
        if is_total(record.text("item") or ""):
            problem = "this row is a total, so its items would count twice; remove it"
            raise InputError(problem, record.origin, "item")
    check_named(sheet.records)
    spare = [columns.cells.column(at) for at in columns.free] if kind is OBSERVED else []
    remarks = {
        record.origin.row: tuple(as_text(cells[index]) for cells in spare)
        for index, record in enumerate(sheet.records)
    }
    return TableRows(kind, sheet, record_periods.written_periods(sheet), remarks)


def _check_counts(columns: Columns) -> None:
    """Refuse a table in which a row might be taken for one failure though it says otherwise."""
    if "observed" in columns.places:
        return
    for position in columns.free:
        cells = [as_text(cell) for cell in columns.cells.column(position)]
        if USE.suggests(columns.headings[position], "demands"):
            problem = (
                f"each row would be one failure, but `{columns.headings[position]}` suggests a "
                "table of use, which has a column component and no column mode; make it one, add "
                f"a column observed, or give {columns.ignoring(position)} if each row is a failure"
            )
            raise InputError(problem, columns.origin)
        counts = any(cells) and all(_COUNT.fullmatch(cell) for cell in cells if cell)
        if counts and can_be(columns.cells, position, "observed"):
            columns.ask(
                f"no column is named observed, but `{columns.headings[position]}` may be",
                (columns.option("observed", position), "if it counts failures"),
                (columns.ignoring(position), "if each row is one failure"),
            )
    if "exposure" in columns.places:
        problem = f"records with exposures need a column observed; {columns.found}"
        raise InputError(f"{problem}; add it, or give --column observed=HEADING", columns.origin)


def _check_headings(columns: Columns) -> None:
    """Refuse a heading that says that its numbers are not each row's own."""
    for name in (name for name in _NUMERIC if name in columns.places):
        words = set(all_words(heading := columns.heading(name)))
        if words & {"cumulative", "ytd"} or ("per" in words and not words & {"month", "quarter"}):
            problem = f"mind the unit of `{heading}`: give each period's own plain number"
            raise InputError(f"{problem}, under the heading {name}", columns.origin, name)


def _amount(record: Record, name: str) -> float | None:
    if (amount := record.number(name)) is None:
        return None
    check_number(name, amount, origin=record.origin)
    if amount > limits.EXPOSURE and name != "observed":
        problem = f"{name} is past the limit of {limits.EXPOSURE:g}; check its unit"
        raise LimitError(problem, record.origin, name)
    return amount


def _check_calendar(record: Record, months: int) -> None:
    if (hours := record.number("critical_hours") or 0) > months * MOST_HOURS_IN_MONTH:
        problem = (
            f"critical_hours is {hours:g}, more than a {'month' if months == 1 else 'quarter'} "
            "has; give one unit's own hours, and write a whole quarter as 2024Q1"
        )
        raise InputError(problem, record.origin, "critical_hours")
