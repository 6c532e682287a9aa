"""What kind of time a log keeps: ages, calendar numbers, durations or dates."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from mspi_jax.errors import InputError, check_number
from mspi_jax.files.logs import headings
from mspi_jax.files.logs.timeline import DAY, Timeline, WrittenTimes
from mspi_jax.files.tabular import dates
from mspi_jax.files.tabular.cells import as_number, as_text
from mspi_jax.files.tabular.header import names_date, words
from mspi_jax.growth.ages import SECONDS

_VOTERS = 25
_TICK = timedelta(microseconds=1)
# Under a date's heading, numbers in these ranges are years and Unix time.
_YEARS, _UNIX_SECONDS = (1500, 2200), (1e8, 1e10)
# Under another heading, ages that all lie in one of these get a warning.
_SUSPECT = {"calendar years": (1900, 2100), "a spreadsheet's dates": (36_526, 51_136)}


def read_timeline(written: WrittenTimes) -> Timeline:
    """The first cells decide the kind, so that a stray one is named as the fault."""
    if written.date_order not in (None, *dates.ORDERS):
        raise InputError(f"the date order is {written.date_order!r}; give dmy, mdy or ymd")
    written = replace(written, given={k: _plain(v) for k, v in written.given.items()})
    lead = written.cells[:_VOTERS]
    votes = sum(1 if dates.is_date(cell) else -1 for cell in lead)
    if votes > 0 or (votes == 0 and dates.is_date(written.given.get("start"))):
        return _dates(written)
    lead = lead or [written.given.get("end")]
    if 2 * sum(dates.duration(cell) is not None for cell in lead) >= len(lead):
        return _durations(written)
    return _numbers(written)


def _plain(moment: Any) -> Any:
    if isinstance(moment, np.datetime64 | np.timedelta64):
        is_day = moment.dtype == np.dtype("M8[D]")
        return (moment if is_day else moment.astype(f"{moment.dtype.kind}8[us]")).item()
    return moment.strip() if isinstance(moment, str) else moment


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _parsed(written: WrittenTimes) -> Float[np.ndarray, " cells"]:
    table = written.columns.cells
    # A short cut for most logs: nothing but digits and decimal points.
    with suppress(TypeError, ValueError):
        text = "".join(written.cells)  # type: ignore[arg-type]
        if table.grid.decimal_mark == "." and text.isascii() and text.replace(".", "").isdigit():
            values = np.array(list(map(float, written.cells)))  # type: ignore[arg-type]
            if np.isfinite(values).all():
                return values
    notation = table.notation([written.columns.places["time"]])
    return np.array(written.each(lambda cell: as_number(cell, notation)))


def _numbers(written: WrittenTimes) -> Timeline:
    values = _parsed(written)
    start = written.given.get("origin", written.given.get("start"))
    unit, dated = headings.unit_of(written.heading), names_date(written.heading)

    def within(low: float, high: float) -> bool:
        return bool(len(values) and low <= values.min() and values.max() < high)

    in_years = "year" in words(written.heading) or "year" in written.columns.places
    if (dated or in_years) and within(*_YEARS):
        return _years(written, values)
    if dated and within(*dates.SERIALS):
        # Numbers of days from a numeric start need no unit.
        stated = written.unit or ("days" if _number(start) else None)
        convert = partial(dates.from_serial, day_zero=written.columns.cells.grid.day_zero)
        return _coded(replace(written, unit=stated), values, convert, "serial numbers")
    if dated and within(*_UNIX_SECONDS):
        return _coded(written, values, lambda time: datetime.fromtimestamp(time, UTC), "Unix time")
    if not unit and _number(start) != 0 and _are_compact(written):
        if not dated and start is None and written.unit is None:
            raise written.refusal(
                "the times look like dates of the form YYYYMMDD; give --start DATE --unit days "
                "(if they are, with the day on which observation started) or --start 0 (if ages)"
            )
        return _dates(written, "YYYYMMDD")
    if start is not None and _number(start) is None:
        problem = (
            "the times are numbers, but the start is not; give a number as --start (if they are "
            "calendar numbers, such as years) or drop the start (if they are ages)"
        )
        serials = "; if they are a spreadsheet's dates, head their column `date`"
        raise written.refusal(problem + serials * within(*dates.SERIALS))
    remarks = [
        f"the times are read as ages, though they look like {kind} (--start sets their origin)"
        for kind, bounds in _SUSPECT.items()
        if start is None and unit in (None, "years") and within(*bounds)
    ]
    if unit and written.unit and headings.unit_of(written.unit) not in (None, unit):
        problem = f"the numbers under `{written.heading}` are not converted to {written.unit}"
        raise written.refusal(f"{problem}; drop --unit, and give --horizon in {unit}")
    return _ages(written, values, written.unit or unit or "", remarks)


def _ages(
    written: WrittenTimes,
    values: Any,
    unit: str,
    remarks: Sequence[str],
    read: Callable[[Any], float | None] = _number,
) -> Timeline:
    given = {}
    for name, value in written.given.items():
        if (number := read(value)) is None:
            problem = f"the {name} is {str(value)!r}, but the times are numbers; give a number"
            raise InputError(problem)
        check_number(f"the {name}", abs(number))
        given[name] = number
    given.setdefault("origin", given.get("start", 0.0))
    return written.timeline(values, unit=unit, remarks=remarks, **given)


def _are_compact(written: WrittenTimes) -> bool:
    end = _number(written.given.get("end"))
    cells = written.cells if end is None else [end, *written.cells]
    return bool(written.cells) and all(dates.is_compact(as_text(cell)) for cell in cells)


def _years(written: WrittenTimes, values: Float[np.ndarray, " cells"]) -> Timeline:
    """Calendar years, whole or decimal. The user's start and end may be dates."""
    given = dict(written.given)
    for name, value in written.given.items():
        if dates.is_date(value):
            moment = _moment(dates.Calendar([value], written.date_order), name, value)
            year = moment.year
            passed = moment.replace(tzinfo=None) - datetime(year, 1, 1)
            passed += timedelta(days=name == "end" and dates.is_whole_day(value))
            given[name] = year + passed / timedelta(date(year, 12, 31).timetuple().tm_yday)
    unit = written.unit or "years"
    line = _ages(replace(written, given=given), values, unit, ["the times are calendar years"])
    origin = line.origin if given.keys() & {"start", "origin"} else None
    return replace(line, origin=origin, per_unit=written.seconds(unit, "years") / SECONDS["years"])


def _coded(
    written: WrittenTimes,
    values: Float[np.ndarray, " cells"],
    convert: Callable[[float], datetime],
    form: str,
) -> Timeline:
    """Numbers that stand for dates, as the user's start and end then may."""
    given = dict(written.given)
    for name, value in written.given.items():
        if (number := _number(value)) is not None and not dates.is_compact(as_text(number)):
            given[name] = convert(check_number(f"the {name}", number, below=10 * values.max()))
    return _dates(replace(written, cells=list(map(convert, values.tolist())), given=given), form)


def _durations(written: WrittenTimes) -> Timeline:
    # Python's timedeltas, also as pandas saves them, count in days; meters count in hours.
    grid, first = written.columns.cells.grid, next(iter(written.cells), None)
    in_days = (isinstance(first, str) and "day" in first) or not (grid.delimiter or grid.sheet)
    unit = written.unit or headings.unit_of(written.heading)
    unit = unit if written.unit or unit in SECONDS else "days" if in_days else "hours"
    size = timedelta(seconds=written.seconds(unit, "durations"))
    if "mm:ss" in written.heading.lower() and ":mm" not in written.heading.lower():
        size *= 60

    def length(cell: Any) -> float:
        if (found := dates.duration(cell)) is None and _number(cell) != 0:
            raise ValueError("which is no duration, as others are; write one such as 36:30")
        return found / size if found else 0.0

    def either(value: Any) -> float | None:
        return _number(value) if dates.duration(value) is None else length(value)

    remarks = [] if written.unit else [f"the times are durations, counted in {unit}"]
    return _ages(written, written.each(length), str(unit), remarks, either)


def _dates(written: WrittenTimes, form: str | None = None) -> Timeline:
    def spelt(value: Any) -> str | date:
        return value if isinstance(value, date) else as_text(value)

    seconds, cells = written.seconds(written.unit, "dates"), list(map(spelt, written.cells))
    given = {name: spelt(value) for name, value in written.given.items()}
    first, last = (_only_day(given.get(name, "")) for name in ("start", "end"))
    calendar = dates.Calendar([*cells, *given.values()], written.date_order, first, last)
    bounds = {name: _moment(calendar, name, value) for name, value in given.items()}
    moments: list[datetime] = replace(written, cells=cells).each(calendar.read)
    remarks = [f"the times are dates, as {form}"] if form else []
    remarks.append(calendar.remark)
    if any(moment.tzinfo for moment in (*bounds.values(), *moments)):
        remarks += _to_utc(moments, bounds, cells, written)
    zero = [*bounds.values(), *moments][0]
    places = {name: (moment - zero) / _TICK for name, moment in bounds.items()}
    if end_is_day := dates.is_whole_day(given.get("end")):
        places["end"] += DAY
    axis = np.array([(moment - zero) / _TICK for moment in moments])
    timed = len(axis) and np.ptp(axis % DAY) > 0
    rows = cells[: len(written.columns.cells)]
    return written.timeline(
        axis,
        unit=written.unit,
        per_unit=seconds * 1e6,
        zero=zero,
        whole_days=np.array(list(map(dates.is_whole_day, rows))) if timed else None,
        end_is_day=end_is_day,
        remarks=remarks,
        **places,
    )


def _only_day(value: str | date) -> date | None:
    days = {moment.date() for moment in dates.readings(value).values()}
    return days.pop() if len(days) == 1 else None


def _moment(calendar: dates.Calendar, name: str, value: str | date) -> datetime:
    try:
        return calendar.read(value)
    except ValueError as error:
        raise InputError(f"the {name} is {str(value)[:40]!r}, {error}", None, "time") from None


def _to_utc(
    moments: list[datetime],
    bounds: dict[str, datetime],
    cells: Sequence[str | date],
    written: WrittenTimes,
) -> list[str]:
    """Convert in place. What has no time zone takes the others', and the remark says so."""
    zoned = [moment for moment in moments if moment.tzinfo]
    for index, moment in enumerate(moments if zoned else ()):
        if not moment.tzinfo and not dates.is_whole_day(cells[index]):
            problem = "this date has no time zone, though others have; give one for all, or none"
            origin = written.columns.cells.origin(index % len(written.columns.cells))
            raise InputError(problem, origin, "time")
    zoned = zoned or [moment for moment in bounds.values() if moment.tzinfo]
    offsets = {moment.utcoffset() or timedelta() for moment in zoned}
    # Offsets within an hour are one place's summer and winter; others have only UTC in common.
    local = max(offsets) - min(offsets) <= timedelta(hours=1)
    early, late = (
        timezone(moment.utcoffset() or timedelta()) if local else UTC
        for moment in (min(zoned), max(zoned))
    )
    assumed = not all(moment.tzinfo for moment in (*bounds.values(), *moments))

    def in_utc(moment: datetime, zone: timezone) -> datetime:
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)

    moments[:] = [in_utc(moment, early) for moment in moments]
    bounds.update(
        {k: in_utc(moment, late if k == "end" else early) for k, moment in bounds.items()}
    )
    zones = " and ".join(dict.fromkeys(map(str, (early, late))))
    return [f"dates without a time zone are taken in {zones}"] if assumed else []
