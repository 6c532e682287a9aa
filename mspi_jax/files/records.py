"""A plant's records, from one table or from the several in which a plant keeps them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.period_column import Moment, PeriodColumn, Written
from mspi_jax.files.record_rows import TableRows, table_rows
from mspi_jax.files.record_tables import record_tables, reopener
from mspi_jax.files.tabular.cells import bad_cell, list_sheets
from mspi_jax.files.tabular.choices import ColumnChoice, Headings, sharing
from mspi_jax.files.tabular.columns import warn
from mspi_jax.files.tabular.grid import TableSource, is_table
from mspi_jax.plant.periods import Scale
from mspi_jax.plant.records import Entry, Exposure, Form, Records
from mspi_jax.plant.sums import place_of
from mspi_jax.results import listed

_LISTS = (Form.FAILURES, Form.COUNTS)


def read_records(
    path: TableSource | Sequence[TableSource],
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
    """The records for `track`. Each table is known by its columns, beside a period or a date:

    - failures: mode, and perhaps component, observed and exposure;
    - use: component, demands and run_hours, and perhaps item;
    - hours out of service: train, planned and unplanned;
    - the reactor's hours: critical_hours.

    Only the first is needed. Columns unit and system tell several systems apart.

    `path` is a file's path, an open file, a DataFrame, or a list of those. A workbook may have a
    table on each sheet. `start` and `end` are the first and last period, by default those of the
    rows. Dates fall in a `period`, quarter or month, and `date_order` (dmy, mdy or ymd) says how
    to read one such as 01/02/24. `column`, `ignore`, `sheet` and `encoding` are as for
    `read_systems`. Whatever the reader had to assume is issued as an `InputWarning`.
    """
    ends = {
        name: value if isinstance(value, date) else str(value).strip()
        for name, value in (("start", start), ("end", end))
        if value is not None
    }
    with sharing(column=column, ignore=ignore, sheet=sheet, encoding=encoding) as keywords:
        tables = _tables(path, keywords)
    if len(ends) < 2 and not any(table.written for table in tables):
        problem = "the records have no rows; if nothing failed, give --start and --end"
        raise InputError(problem, Origin(tables[0].sheet.file))
    records = _gather(tables, ends, period, date_order)
    within = _within_ends(records)
    for table in (table for table in tables if table.form is Form.FAILURES and records.is_list):
        warn([f"{table.sheet.file}: there is no column observed, so each row is one failure"])
    warn(f"{records.file}: {note}" for note in _notes(records, within))
    return within


def both_from(workbook: object) -> tuple[TableSource, TableSource]:
    """A plant's one workbook twice over: for its system table, and for its records."""
    if not is_table(workbook):
        raise InputError("give the records too, or one workbook that has the systems and them")
    reopen = reopener(workbook)
    if not list_sheets(reopen()):
        raise InputError("the records are missing; give their files too, or one workbook with all")
    return reopen(), reopen()


def as_plan(
    given: Records | TableSource,
    scale: Scale,
    date_order: str | None = None,
    column: ColumnChoice = None,
) -> Records:
    """What is foreseen or feared: a list of failures and hours, on the `scale` of the records."""
    if not isinstance(given, Records):
        with sharing(column=column) as keywords:
            tables = _tables(given, keywords)
        given = _gather(tables, {}, "month" if scale is Scale.MONTH else "quarter", date_order)
    if not given.is_list:
        problem = "a plan is a list with the columns period (or date), mode and observed"
        fix = "give it no exposure, and keep it in a file of its own"
        raise InputError(f"{problem}; {fix}", Origin(given.file))
    return given


def _tables(
    path: TableSource | Sequence[TableSource], keywords: Mapping[str, ColumnChoice]
) -> list[TableRows]:
    sources = path if isinstance(path, list | tuple) else [path]
    return list(map(table_rows, record_tables(sources, keywords["column"])))  # type: ignore[arg-type]


def _gather(
    tables: Sequence[TableRows], ends: Mapping[str, Written], period: str, date_order: str | None
) -> Records:
    """The rows of all tables, on one scale of periods."""
    entries: list[Entry] = []
    exposures: list[Exposure] = []
    repeats, scales = _Repeats(), {}
    stated: dict[str, int] = {}
    for table in [table for table in tables if table.written] or tables[: bool(ends)]:
        periods = PeriodColumn([*table.written, *ends.values()], period, date_order)
        moments, stated = _moments(table, periods, ends)
        scales[periods.scale] = table.sheet.file
        rows = list(table.read(moments, periods.scale))
        own = [row for row in rows if isinstance(row, Entry)]
        if table.form in _LISTS:
            repeats.check(table, own, moments, periods.scale)
        entries += own
        exposures += (row for row in rows if isinstance(row, Exposure))
    if len(scales) > 1:
        problem = "the periods are numbered here and dated in another table; write all in one way"
        raise InputError(problem, Origin(scales[Scale.NUMBER]))
    file = listed(table.sheet.file.partition(", sheet ")[0] for table in tables)
    scale = next(iter(scales), Scale.NUMBER)
    return Records(file, scale, entries, exposures, stated.get("start"), stated.get("end"))


def _moments(
    table: TableRows, periods: PeriodColumn, ends: Mapping[str, Written]
) -> tuple[list[Moment], dict[str, int]]:
    """When each row is, and the periods of the `ends`."""
    read = cache(periods.read)

    def moment(name: str, value: Written, origin: Origin | None = None) -> Moment:
        try:
            return read(value)
        except ValueError as error:
            raise bad_cell(name, value, error, origin) from None  # type: ignore[arg-type]

    pairs = zip(table.written, table.sheet.records, strict=True)
    moments = [moment("period", value, record.origin) for value, record in pairs]
    return moments, {name: moment(name, value).period for name, value in ends.items()}


class _Repeats:
    """The rows of the lists so far, against which a further list is checked."""

    def __init__(self) -> None:
        self._seen: dict[tuple[object, ...], tuple[Entry, TableRows]] = {}

    def check(
        self, table: TableRows, entries: Sequence[Entry], moments: Sequence[Moment], scale: Scale
    ) -> None:
        """Two rows with counts need two dates. Two failures may share one, but not a report."""
        keys = [
            (
                *(name.casefold() for name in (e.unit, e.system, e.component, e.item, e.mode)),
                moment,
                table.remarks[e.origin.row] if table.form is Form.FAILURES else None,
            )
            for e, moment in zip(entries, moments, strict=True)
        ]
        distinct = dict(zip(keys, entries, strict=True)).values()
        identified = _has_identifier([table.remarks[entry.origin.row] for entry in distinct])
        twice = []
        for entry, moment, key in zip(entries, moments, keys, strict=True):
            earlier, its_table = self._seen.setdefault(key, (entry, table))
            if earlier is entry:
                continue
            where = place_of(earlier.origin, entry.origin)
            if table.form is Form.COUNTS:
                problem = (
                    f"{entry.mode} has a row for period {scale.label(entry.period)} already, in "
                    f"{where}; remove a repeat, or add the two up in one row"
                )
                raise InputError(problem, entry.origin, "period")
            if its_table is not table or (identified and moment.day):
                fix = "remove it, or tell two failures apart in some column"
                raise InputError(f"this row repeats {where} in every cell; {fix}", entry.origin)
            twice += [f"row {entry.origin.row} repeats {where}"] * bool(moment.day)
        if twice:
            warn([f"{table.sheet.file}: {listed(twice, 3)}; each counts as a failure"])


def _has_identifier(remarks: Sequence[Sequence[str]]) -> bool:
    """Whether an unread column differs in every distinct row, as a report's number does."""
    columns = zip(*remarks, strict=True)
    return len(remarks) > 1 and any(all(own) and len(set(own)) == len(own) for own in columns)


def _within_ends(records: Records) -> Records:
    """The records less the rows before `start` and after `end`."""
    span = records.span(records.rows)
    if not span:
        first, last = records.scale.label(span.start), records.scale.label(span.stop - 1)
        problem = f"the records would run from {first} back to {last}; check --start and --end"
        raise InputError(problem, Origin(records.file))
    kept = replace(
        records,
        entries=[each for each in records.entries if each.period in span],
        exposures=[each for each in records.exposures if each.period in span],
    )
    if records.is_list:
        # A list has no rows for a quiet period, so all its systems share one span.
        return replace(kept, start=span.start, end=span[-1])
    if kept.is_list:
        label = records.scale.label
        problem = f"there is no row for any month from {label(span[0])} to {label(span[-1])}"
        raise InputError(f"{problem}; check --start and --end", Origin(records.file))
    return kept


def _notes(records: Records, within: Records) -> Iterator[str]:
    span, label = within.span(within.rows), records.scale.label
    extent = f"from {label(span[0])} to {label(span[-1])}"
    if left_out := len({row.origin for row in records.rows} - {row.origin for row in within.rows}):
        yield f"only the periods {extent} are used, which leaves out {left_out:,} of the rows"
    quiet = len({each.period for each in within.entries}) < len(span)
    only_failures = all(each.observed for each in within.entries)
    if records.is_list and (quiet or only_failures) and None in (records.start, records.end):
        yield (
            f"the list is taken to run {extent}, with no failure where it has no row; if the "
            "plant was watched for longer, give --start and --end"
        )
    if records.scale is Scale.NUMBER and 1950 < span[0] <= span[-1] < 2100:
        yield "if the periods are years, a window of three years needs --window 3"
