"""A plant's records: a row for each mode in each period, or a plain list of dated failures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin, check_number
from mspi_jax.files.period_column import Moment, PeriodColumn, Written
from mspi_jax.files.system import USUAL
from mspi_jax.files.tabular.cells import as_text, bad_cell
from mspi_jax.files.tabular.choices import ColumnChoice, Headings, as_choices
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.dates import from_serial
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import SCALES, Wanted, all_words, names_date
from mspi_jax.files.tabular.table import Record, Sheet, find_columns, to_sheet
from mspi_jax.plant.periods import Scale
from mspi_jax.plant.records import Entry, Records

_USUAL = {name: USUAL[name] for name in ("mode", "exposure", "system")} | {
    "observed": [*USUAL["observed"], "count"],
    "period": [
        *("quarter", "qtr", "year quarter", "reporting period", "reporting quarter", "month"),
        *("date", "failure date", "date of failure", "event date", "period end", "quarter end"),
    ],
}
_PART_OF_YEAR = re.compile(r"(?i)q?(\d\d?)")
_SERIAL = re.compile(r"[3-6]\d{4}(?:\.\d+)?")  # A spreadsheet's dates from 1982 to 2091.
_COUNT = re.compile(r"\d{1,2}")


def read_records(
    path: TableSource,
    *,
    start: str | int | date | None = None,
    end: str | int | date | None = None,
    period: str = "quarter",
    date_order: str | None = None,
    column: ColumnChoice = None,
    ignore: Headings = (),
    sheet: Headings = (),
    encoding: str | None = None,
) -> Records:
    """The records for `track`, from a table with the columns period, mode and observed.

    With a column exposure, every mode needs a row in every period. Without it the table may list
    the failures alone. A column system tells several systems apart.

    `path` is a file's path, an open file or a DataFrame. `start` and `end` are the first and last
    period, by default those of the rows. Dates fall in a `period`, quarter or month, and
    `date_order` (dmy, mdy or ymd) says how to read one such as 01/02/24. `column`, `ignore`,
    `sheet` and `encoding` are as for `read_systems`. Whatever the reader had to assume is issued
    as an `InputWarning`.
    """
    choices = as_choices(column, ignore, sheet, encoding)
    optional = ("observed", "exposure", "system", "year")
    wanted = Wanted(("period", "mode"), optional, _USUAL, ("year",), choices.columns)
    columns = find_columns(path, wanted, choices)
    _check_columns(columns)
    table = to_sheet(columns, ("observed", "exposure"))
    table.warn()
    if not table.records and None in (start, end):
        problem = "the records have no rows; if nothing failed, give --start and --end"
        raise InputError(problem, Origin(table.file))

    written = [_written(record, table) for record in table.records]
    ends = {
        name: value if isinstance(value, date) else str(value).strip()
        for name, value in (("start", start), ("end", end))
        if value is not None
    }
    periods = PeriodColumn([*written, *ends.values()], period, date_order)
    read = cache(periods.read)

    def moment(name: str, value: Written, origin: Origin | None = None) -> Moment:
        try:
            return read(value)
        except ValueError as error:
            raise bad_cell(name, value, error, origin) from None  # type: ignore[arg-type]

    pairs = zip(written, table.records, strict=True)
    moments = [moment("period", value, record.origin) for value, record in pairs]
    stated = {name: moment(name, value).period for name, value in ends.items()}
    entries = list(
        map(_entry, table.records, moments, ["observed" in table.columns] * len(moments))
    )
    records = Records(
        file=table.file,
        scale=periods.scale,
        entries=entries,
        start=stated.get("start"),
        end=stated.get("end"),
        complete=any(each.exposure is not None for each in entries),
        counted="observed" in table.columns,
    )
    _check_systems(entries)
    _check_repeats(records, moments)
    within = _within_ends(records)
    warn(f"{table.file}: {note}" for note in _notes(records, within))
    return within


def _check_columns(columns: Columns) -> None:
    """Refuse a table in which a row might be taken for one failure though it says otherwise."""
    if "observed" not in columns.places:
        for position in columns.free:
            cells = [as_text(cell) for cell in columns.cells.column(position)]
            if any(cells) and all(_COUNT.fullmatch(cell) for cell in cells if cell):
                columns.ask(
                    f"no column is named observed, but `{columns.headings[position]}` may be",
                    (columns.option("observed", position), ""),
                    (columns.ignoring(position), "if each row is one failure"),
                )
        if "exposure" in columns.places:
            problem = f"records with exposures need a column observed; {columns.found}"
            raise InputError(
                f"{problem}; add it, or give --column observed=HEADING", columns.origin
            )
    for name in {"observed", "exposure"} & columns.places.keys():
        heading = columns.heading(name)
        if re.search(r"%|\d", heading) or {"per", "cumulative", *SCALES} & set(all_words(heading)):
            problem = f"mind the unit of `{heading}`: give each period's own plain number"
            raise InputError(f"{problem}, under the heading {name}", columns.origin, name)


def _written(record: Record, table: Sheet) -> Written:
    """The period's cell, joined to the year's where it holds only a quarter or month of that."""
    for name in ("period", "mode", "observed"):
        if name in table.columns and record.raw(name) is None:
            fix = "give 0 if there were none" if name == "observed" else "fill it in"
            problem = f"{name} is empty; {fix}, or remove a row of totals or remarks"
            raise InputError(problem, record.origin, name)
    if isinstance(value := record.raw("period"), date):
        return value
    text = str(record.text("period"))
    if _SERIAL.fullmatch(text) and names_date(table.headings["period"]):
        return from_serial(float(text))
    if "year" in table.columns and (part := _PART_OF_YEAR.fullmatch(text)):
        monthly = "month" in all_words(table.headings["period"])
        year = record.text("year") or "an empty year, "
        return f"{year}-{int(part[1]):02}" if monthly else f"{year}Q{part[1]}"
    return text


def _entry(record: Record, moment: Moment, counted: bool) -> Entry:
    origin, exposure = record.origin, record.number("exposure")
    observed = (
        check_number("observed", record.number("observed"), origin=origin) if counted else 1.0
    )
    if exposure is not None and check_number("exposure", exposure, origin=origin) > limits.EXPOSURE:
        problem = f"exposure is past the limit of {limits.EXPOSURE:g}; check its unit"
        raise LimitError(problem, origin, "exposure")
    system, mode = record.text("system") or "", str(record.text("mode"))
    return Entry(system, moment.period, mode, observed, exposure, origin)


def _check_systems(entries: Sequence[Entry]) -> None:
    unnamed = [each for each in entries if not each.system]
    if 0 < len(unnamed) < len(entries):
        problem = "system is empty, though other rows have one; name the system in every row"
        raise InputError(problem, unnamed[0].origin, "system")


def _check_repeats(records: Records, moments: Sequence[Moment]) -> None:
    """A list may have several dates in a period, and one with no counts a row for each failure."""
    seen: dict[tuple[object, ...], tuple[Entry, Moment]] = {}
    for entry, moment in zip(records.entries if records.counted else (), moments, strict=False):
        when = moment.period if records.complete else moment
        key = entry.system.casefold(), entry.mode.casefold(), when
        earlier, then = seen.setdefault(key, (entry, moment))
        if earlier is not entry:
            fix = "remove a repeat, or add the two up in one row"
            if then.day and moment.day and then.day.month != moment.day.month:
                fix += ", or give --period month if the records are monthly"
            problem = (
                f"{entry.mode} has a row for period {records.scale.label(entry.period)} already, "
                f"in row {earlier.origin.row}; {fix}"
            )
            raise InputError(problem, entry.origin, "period")


def _within_ends(records: Records) -> Records:
    """The records less the rows before `start` and after `end`."""
    span = records.span(records.entries)
    if not span:
        first, last = records.scale.label(span.start), records.scale.label(span.stop - 1)
        problem = f"the records would run from {first} back to {last}; check --start and --end"
        raise InputError(problem, Origin(records.file))
    kept = [each for each in records.entries if each.period in span]
    if records.complete and kept:
        return replace(records, entries=kept)
    # A list has no rows for a quiet period, so all its systems share one span.
    return replace(records, entries=kept, start=span.start, end=span[-1])


def _notes(records: Records, within: Records) -> Iterator[str]:
    span, label = within.span(within.entries), records.scale.label
    extent = f"from {label(span[0])} to {label(span[-1])}"
    if left_out := len(records.entries) - len(within.entries):
        yield f"only the periods {extent} are used, which leaves out {left_out:,} of the rows"
    if not records.counted:
        yield "there is no column observed, so each row is one failure"
    quiet = len({each.period for each in within.entries}) < len(span)
    only_failures = all(each.observed for each in within.entries)
    if not records.complete and (quiet or only_failures) and None in (records.start, records.end):
        yield (
            f"the list is taken to run {extent}, with no failure where it has no row; if the "
            "plant was watched for longer, give --start and --end"
        )
    if records.scale is Scale.NUMBER and 1950 < span[0] <= span[-1] < 2100:
        yield "if the periods are years, a window of three years needs --window 3"
