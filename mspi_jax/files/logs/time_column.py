"""Which column of a log holds its times."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import islice, pairwise

from mspi_jax.files.logs import headings, split_dates
from mspi_jax.files.tabular import dates, numbers
from mspi_jax.files.tabular.cells import Cells, Value, as_text
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.header import DATE_WORDS, Header, is_figure, names_date, words

NO_HEADING = "(no heading)"

_SAMPLE = 25
_MIDNIGHT = " 00:00:00"
_TIME_OF_DAY = re.compile(r"(?i)([01]?\d|2[0-3]):\d\d(:[\d.]+)? ?([ap]m)?")


def with_header(cells: Cells) -> Cells:
    """Give a heading to a bare list of times. With a comma in it, it may be two columns."""
    rows = cells.grid.rows
    if cells.headings or not all(
        len(row) < 2 and "," not in "".join(map(str, row)) for row in rows
    ):
        return cells
    return Cells(replace(cells.grid, header=Header(-1, [NO_HEADING])), cells.file)


def choose_time(columns: Columns, start: object, gaps: bool | None) -> None:
    """Settle `time`, and with it `start` if each row is an interval and a date's `time of day`."""
    columns.take_own("time")
    _take_interval(columns)
    clock = None
    if "time" in columns.places.keys() - columns.chosen and _is_clock(columns, "time"):
        clock = columns.places["time"]
        columns.release("time")
    found = columns.candidates("time")
    split_dates.take(columns, [at for at in found if not _all_clocks(sample(columns, at))])
    dated = split_dates.has_days(columns) or any(_holds_dates(columns, at) for at in found)
    if clock is not None and not dated:
        # With no day to belong to, such times are durations.
        for name in {"year", "time"} & columns.places.keys():
            columns.release(name)
        columns.take("time", clock)
    if "time" not in columns.places:
        _take_likeliest(columns, start, gaps)
    _take_clock(columns)


def sample(columns: Columns, position: int) -> list[Value]:
    filled = (cell for cell in columns.cells.column(position) if cell is not None)
    return list(islice(filled, _SAMPLE))


def times(columns: Columns, grouped: bool) -> list[Value]:
    """The cells of `time`, joined to a year or time of day beside them; then those of `start`."""
    days = columns.cells.column(columns.places["time"])
    if "year" in columns.places:
        days = split_dates.joined(columns, grouped)
    if "time of day" in columns.places:
        clocks = columns.cells.column(columns.places["time of day"])
        days = [
            f"{as_text(day).removesuffix(_MIDNIGHT)} {as_text(clock)}".strip()
            for day, clock in zip(days, clocks, strict=True)
        ]
    return days + (
        columns.cells.column(columns.places["start"]) if "start" in columns.places else []
    )


def may_be_gaps(columns: Columns) -> bool:
    """Whether the heading of `time` was a guess, and suits gaps as well as ages."""
    heading = columns.heading("time")
    unknown = not columns.wanted.suggests(heading, "time")
    return columns.is_guess("time") and (unknown or bool({"to", "ttf"} & set(words(heading))))


def _take_likeliest(columns: Columns, start: object, gaps: bool | None) -> None:
    def holds_times(position: int) -> bool:
        cells = sample(columns, position)
        return 2 * sum(map(is_figure, cells)) > len(cells) or (
            any(map(dates.is_date, cells)) or not len(columns.cells)
        )

    def narrowed(test: Sequence[bool]) -> list[int]:
        return [at for at, passed in zip(found, test, strict=True) if passed] or found

    found = list(filter(holds_times, columns.candidates("time")))
    if any(_holds_dates(columns, at) for at in found):
        found = narrowed([not _all_clocks(sample(columns, at)) for at in found])
    if dates.is_date(start):
        found = narrowed([_holds_dates(columns, at) for at in found])
    if all(_holds_dates(columns, at) for at in found):
        said = [words(columns.headings[at]) for at in found]
        found = narrowed([not headings.FAILURE.isdisjoint(each) for each in said])
    between = [at for at in found if headings.says_gaps(columns.headings[at])]
    if gaps:
        found = between or found
    elif between:
        found = narrowed([at not in between and _sums(columns, at, between[0]) for at in found])
    if len(found) > 1:
        columns.ask_which("time", found)
    if not found:
        found = list(filter(holds_times, columns.free)) if len(columns.cells) else []
        alone = len(columns.free) == 1 and not columns.candidates("count")
        if not found:
            columns.check_absent("time")
        if not alone:
            readings = [(columns.option("time", position), "") for position in found]
            columns.ask("no column is plainly the time of each event", *readings)
    columns.take("time", found[0])


def _holds_dates(columns: Columns, position: int) -> bool:
    texts = [
        cell if isinstance(cell, date) else as_text(cell) for cell in sample(columns, position)
    ]
    return names_date(columns.headings[position]) or any(map(dates.is_date, texts))


def _first_numbers(columns: Columns, position: int) -> list[float]:
    """The first cells as numbers, roughly: NaN for whatever is none."""
    found = (numbers.readings(as_text(cell)) for cell in columns.cells.column(position)[:_SAMPLE])
    return [next(iter(each.values()), float("nan")) for each in found]


def _mostly_equal(ones: Sequence[float], others: Sequence[float]) -> bool:
    equal = [abs(a - b) <= 1e-3 * abs(b) for a, b in zip(ones, others, strict=True)]
    return 2 * sum(equal) >= len(equal)


def _sums(columns: Columns, position: int, between: int) -> bool:
    """Whether the column at `position` dates the events whose gaps stand at `between`."""
    steps = [b - a for a, b in pairwise([0.0, *_first_numbers(columns, position)])]
    return _holds_dates(columns, position) or _mostly_equal(steps, _first_numbers(columns, between))


def _take_interval(columns: Columns) -> None:
    """Take `start` and `stop`, as survival analysis has them, where rows follow on each other."""
    starts, stops = (
        [at for at in columns.free if headings.is_bound(columns.headings[at], bound)]
        for bound in ("start", "stop")
    )
    if len(starts) != 1 or len(stops) != 1 or columns.chosen & {"time", "start"}:
        return
    (start,), (stop,) = starts, stops
    joints = {"0", *map(as_text, columns.cells.column(stop))}
    joined = sum(as_text(cell) in joints for cell in columns.cells.column(start))
    if 2 * joined < len(columns.cells):
        return
    if "time" in columns.places:
        # Beside these two, a column named time may be the length of each interval.
        bounds = zip(_first_numbers(columns, start), _first_numbers(columns, stop), strict=True)
        lengths = _first_numbers(columns, columns.places["time"])
        if not _mostly_equal([b - a for a, b in bounds], lengths):
            return
        columns.release("time")
    columns.take("start", start)
    columns.take("time", stop)


def _all_clocks(cells: Sequence[Value]) -> bool:
    texts = (as_text(cell) for cell in cells if isinstance(cell, str | timedelta))
    return bool(cells) and sum(bool(_TIME_OF_DAY.fullmatch(text)) for text in texts) == len(cells)


def _is_clock(columns: Columns, name: str) -> bool:
    return _all_clocks(sample(columns, columns.places[name]))


def _take_clock(columns: Columns) -> None:
    """Take `Time` beside `Date`, or `Failure time` beside `Failure date`."""
    days = sample(columns, columns.places["time"])
    texts = [as_text(day).removesuffix(_MIDNIGHT) for day in days]
    if not split_dates.has_days(columns) and not all(
        (dates.is_date(text) or dates.is_compact(text)) and ":" not in text for text in texts
    ):
        return
    subject = set(words(columns.heading("time"))) - DATE_WORDS
    for position in columns.free:
        said = set(words(columns.headings[position]))
        if said in ({"time"}, {"time", *subject}) and _all_clocks(sample(columns, position)):
            return columns.take("time of day", position)
