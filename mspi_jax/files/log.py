"""Failure logs: a row for each failure, and for the start or end of a system's observation."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import ArrayLike

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.logs import (
    counts,
    events,
    headings,
    meanings,
    split_dates,
    systems,
    time_column,
)
from mspi_jax.files.logs.histories import Histories
from mspi_jax.files.logs.rows import FAILURE, SKIP, Events, LogColumns, Timing, follows
from mspi_jax.files.logs.timeline import Moment, Timeline, WrittenTimes
from mspi_jax.files.logs.times import read_timeline
from mspi_jax.files.tabular.cells import Cells, open_table
from mspi_jax.files.tabular.choices import ColumnChoice, Headings, as_choices
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import words
from mspi_jax.files.tabular.totals import find_total
from mspi_jax.files.tabular.units import check_units
from mspi_jax.growth.log import FailureLog

_TELLING_RUN = 4  # So many times that go both up and down are not in order by mere chance.


def read_log(
    path: TableSource | ArrayLike | Sequence[Moment],
    *,
    end: Moment = None,
    start: Moment = None,
    unit: str | None = None,
    date_order: str | None = None,
    origin: Moment = None,
    event: Mapping[str, Headings | float] | None = None,
    gaps: bool | None = None,
    grouped: bool = False,
    column: ColumnChoice = None,
    ignore: Headings = (),
    sheet: Headings = (),
    encoding: str | None = None,
) -> FailureLog:
    """The failure log in a table with `time`, and maybe `system`, `event`, `count` and `start`.

    `path` is a file's path, an open file, a DataFrame, or a Series or list of times. `end` and
    `start` serve every system that has no such row; a date alone as `end` includes its day, and a
    number as `start` is the origin of calendar numbers. Dates need a start and a `unit`, and
    `date_order` is dmy, mdy or ymd. `origin` is age 0 of all systems, if they entered later.

    `event` maps failure, end, start or skip to its values in the table. `gaps` says whether times
    are those between events, where the heading does not. With `grouped`, a count is of the
    failures since the row before. `column`, `ignore`, `sheet` and `encoding` are those of
    `read_systems`. Whatever the reader had to assume is issued as an `InputWarning`.
    """
    choices, stated = as_choices(column, ignore, sheet, encoding), meanings.stated(event)
    wanted = headings.wanted(choices.columns)
    cells = time_column.with_header(open_table(path, wanted, choices))
    columns = LogColumns(cells, wanted, choices)
    for name in ("system", "event"):
        columns.take_own(name)
    time_column.choose_time(columns, start, gaps)
    timeless = _keep_events(columns)
    bounds = {"start": start, "end": end, "origin": origin}
    given = {name: value for name, value in bounds.items() if value is not None}
    if not len(cells) and end is None:
        problem = "the log has no rows; add its failures, or give its end if there were none"
        raise InputError(problem, Origin(cells.file))
    written = time_column.times(columns, grouped)
    line = read_timeline(WrittenTimes(columns, written, given, unit, date_order))
    _check_total(line, cells)
    timing = Timing(line, headings.says_gaps(columns.heading("time")) if gaps is None else gaps)
    if timing.gaps:
        _check_gaps(line, cells)
    rows, names, remarks = _events(columns, timing, stated, grouped)
    # A guessed column that is the same in every row does not make a footer into an event.
    guessed = [at for name, at in columns.places.items() if columns.is_guess(name)]
    _check_timeless(columns, timeless, [at for at in guessed if columns.variety(at) > 1])
    cells.note_skipped(timeless)
    if gaps is None and not grouped:
        remarks += _of_gaps(columns, timing, rows)
    histories = Histories(rows, names, line, cells, grouped)
    log = histories.log()
    warn(
        columns.notes(
            [*line.remarks, *split_dates.remarks(columns, grouped), *remarks, *histories.remarks]
        )
    )
    return log


def _keep_events(columns: Columns) -> Cells:
    """Keep the rows that have a time, once each. Returns the others that are not empty."""
    cells, time = columns.cells, columns.places["time"]
    maybe = [at for name in ("system", "event", "count") for at in columns.candidates(name)]
    cells.check_alignment([time])
    cells.drop_repeats(time, [*columns.places.values()], maybe)
    timeless = cells.drop_empty([time])
    _check_timeless(columns, timeless, list(columns.places.values()))
    cells.check({"time": time})
    return timeless


def _check_timeless(columns: Columns, timeless: Cells, positions: Sequence[int]) -> None:
    filled = zip(*map(timeless.column, positions), strict=True)
    for index, values in enumerate(filled):
        if any(value is not None for value in values):
            timeless.check(columns.places)
            problem = "time is empty; fill it in, or remove a row of totals, units or remarks"
            raise InputError(problem, timeless.origin(index), "time")


def _events(
    columns: LogColumns, timing: Timing, stated: meanings.Meaning, grouped: bool
) -> tuple[Events, Sequence[str], list[str]]:
    """Settle the other columns. Returns the rows, the systems' names, and remarks."""
    systems.choose_system(columns)
    reading = events.read_events(columns, timing, stated)
    for name in ("system", "event"):
        # `Event ID` and `Events` were weighed above, and are no slips of the pen.
        weighed = [
            at for at in columns.free if {name, f"{name}s"} & set(words(columns.headings[at]))
        ]
        columns.check_absent(name, spared=weighed)
    columns.cells.check(columns.places)
    systems.check_systems(columns, reading.kinds)
    owners, kinds = systems.owners(columns), reading.kinds
    times = timing.times(owners.ids, kinds)
    rows = Events(np.arange(len(kinds)), owners.ids, kinds, times, 1.0 * (kinds == FAILURE))
    remarks = [reading.remark, *counts.choose_count(columns, rows, grouped)]
    columns.cells.check({"count": columns.places["count"]} if "count" in columns.places else {})
    check_units(columns, ["count"])
    rows = counts.with_counts(columns, rows, grouped)
    if skipped := int((kinds == SKIP).sum()):
        remarks.append(f"{skipped} of {len(kinds)} rows are left out")
    return rows, owners.names or [""], remarks


def _check_total(line: Timeline, cells: Cells) -> None:
    if (index := find_total(line.times[:, None], cells.texts)) is not None:
        problem = "this row holds the total of the others' times; remove it"
        raise InputError(problem, cells.origin(index))


def _check_gaps(line: Timeline, cells: Cells) -> None:
    if line.zero is not None or line.entries is not None or line.origin != 0:
        problem = "times between failures are lengths of time, and count from 0"
        raise InputError(f"{problem}; drop --gaps, or the start", Origin(cells.file))
    if (negative := line.times < 0).any():
        problem = "a time between failures is negative; correct it"
        raise InputError(problem, cells.origin(int(negative.argmax())), "time")


def _of_gaps(columns: Columns, timing: Timing, rows: Events) -> list[str]:
    """Say that times are gaps, or that they may be: ages in no order look just like them."""
    if timing.gaps:
        return ["the times are those between events, in the file's order"]
    line = timing.line
    if line.zero or line.origin != 0 or line.entries is not None or (rows.kinds != FAILURE).any():
        return []
    rows = rows[np.argsort(rows.owners, kind="stable")]
    steps = np.diff(rows.times, prepend=0)[follows(rows.owners)]
    room = line.end is None or np.bincount(rows.owners, rows.times).max(initial=0) <= line.end
    if not (room and (steps < 0).any() and (steps > 0).any()):
        return []
    if time_column.may_be_gaps(columns):
        chosen = columns.option("time", columns.places["time"])
        readings = ("--gaps", "if they are times between failures"), (chosen, "if they are ages")
        columns.ask("the times are in no order", *readings)
    remark = "the times are in no order, and are read as ages (--gaps reads times between failures)"
    return [remark] if len(steps) >= _TELLING_RUN - 1 else []
