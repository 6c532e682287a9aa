"""A date that is split over columns: the year in one, and its day, month or quarter beside it."""

import re
from collections.abc import Callable, Sequence

from mspi_jax.errors import InputError
from mspi_jax.files.tabular import dates
from mspi_jax.files.tabular.cells import Value, as_text, bad_cell
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.header import YEAR_HEADINGS, names_date, vocabulary, words

_VOTERS = 25
_YEAR = re.compile(r"(?i)(?:[fc]y ?)?(?:(1[5-9]\d\d|2[01]\d\d)|'?(\d\d))")
_DAY_AND_MONTH = re.compile(
    r"(?i)[a-z]{3,9}[-/. ]*\d\d?(?:st|nd|rd|th)?|\d\d?(?:st|nd|rd|th)?[-/. ]*[a-z]{3,9}\.?"
    r"|\d\d?[-/]\d\d?|\d\d?\.\d\d?\."
)
_YEAR_SPELLINGS = {heading.replace(" ", "") for heading in YEAR_HEADINGS}
_FISCAL = vocabulary("fy fiscal financial")
_MONTH_WORDS, _QUARTER_WORDS = vocabulary("month mo mon mm"), vocabulary("quarter qtr q")
_DAY_WORDS = vocabulary("day dd")


def take(columns: Columns, rivals: Sequence[int]) -> None:
    """Settle `year`, with the part of it as `time`, unless one of the `rivals` is a whole time.

    A month's `day` is settled too if it has a column of its own.
    """
    years = [at for at in columns.free if _holds_years(columns, at)]
    if not years:
        return
    # A calendar year is preferred to a fiscal one.
    year = min(years, key=lambda at: _is_fiscal(columns.headings[at]))
    if "time" in columns.places:
        if _holds_days(columns, columns.places["time"]):
            columns.take("year", year)
        return
    whole_days = [at for at in columns.free if _is_dated(columns, at) and _holds_days(columns, at)]
    months = _holding(columns, _MONTH_WORDS, _month)
    quarters = _holding(columns, _QUARTER_WORDS, _quarter)
    days = _holding(columns, _DAY_WORDS, lambda text: text.isdigit() and 1 <= int(text) <= 31)
    parts = [*whole_days, *months, *quarters]
    if parts and {*years, *parts, *days}.issuperset(rivals):
        columns.take("year", year)
        columns.take("time", parts[0])
        if days and parts[0] in months:
            columns.take("day", days[0])


def has_days(columns: Columns) -> bool:
    """Whether the split dates name a day, and not just a month or a quarter."""
    places = columns.places
    return "year" in places and ("day" in places or _holds_days(columns, places["time"]))


def joined(columns: Columns, grouped: bool) -> list[Value]:
    """Each row's date as text. Without a day, it is a calendar year with a fraction."""
    cells, daily, quarterly = columns.cells, has_days(columns), _is_quarterly(columns)
    if not quarterly and _is_fiscal(heading := columns.heading("year")):
        problem = f"`{heading}` is a fiscal year, which does not say in which year a month lies"
        raise InputError(f"{problem}; give the calendar year, or whole dates", columns.origin)

    def read(name: str, convert: Callable[[str], int | None], kind: str) -> list[int]:
        values = cells.column(columns.places[name])
        numbers = [convert(as_text(value)) or 0 for value in values]
        if 0 in numbers:
            index = numbers.index(0)
            problem = f"which is no {kind}; correct it, or remove a row of totals or remarks"
            raise bad_cell(name, values[index], problem, cells.origin(index))
        return numbers

    years = read("year", _year, "year")
    if daily and "day" not in columns.places:
        days = cells.column(columns.places["time"])
        return [f"{as_text(day)} {year}" for day, year in zip(days, years, strict=True)]
    parts = read("time", _quarter, "quarter") if quarterly else read("time", _month, "month")
    if daily:
        numbers = read("day", lambda text: int(text) if text.isdecimal() else None, "day")
        return [f"{y}-{m:02}-{d:02}" for y, m, d in zip(years, parts, numbers, strict=True)]
    short_of_end, in_a_year = 0.0 if grouped else 0.5, 4 if quarterly else 12
    return [y + (part - short_of_end) / in_a_year for y, part in zip(years, parts, strict=True)]


def remarks(columns: Columns, grouped: bool) -> list[str]:
    if "year" not in columns.places or has_days(columns):
        return []
    part = "quarter" if _is_quarterly(columns) else "month"
    return [f"each row is placed at the {'end' if grouped else 'middle'} of its {part}"]


def _is_quarterly(columns: Columns) -> bool:
    return not _QUARTER_WORDS.isdisjoint(words(columns.heading("time"))) and not has_days(columns)


def _is_fiscal(heading: str) -> bool:
    return not _FISCAL.isdisjoint(words(heading))


def _is_dated(columns: Columns, position: int) -> bool:
    heading = columns.headings[position]
    return (
        names_date(heading) or "day" in words(heading) or columns.wanted.suggests(heading, "time")
    )


def _mostly(columns: Columns, position: int, test: Callable[[str], object]) -> bool:
    """The first cells decide, so that a stray one is later named as the fault."""
    texts = [as_text(cell) for cell in columns.cells.glance(position, _VOTERS) if cell is not None]
    return 4 * sum(bool(test(text)) for text in texts) >= 3 * len(texts) > 0


def _holding(columns: Columns, headed: frozenset[str], test: Callable[[str], object]) -> list[int]:
    """The free columns whose heading ends in one of those words, and whose cells pass the test."""
    return [
        at
        for at in columns.free
        if headed.intersection(words(columns.headings[at])[-1:]) and _mostly(columns, at, test)
    ]


def _holds_years(columns: Columns, position: int) -> bool:
    heading = "".join(words(columns.headings[position]))
    # Under these two headings, numbers of two digits may be ages.
    digits = 4 if heading in ("year", "yr") else 2
    return heading in _YEAR_SPELLINGS and _mostly(
        columns, position, lambda text: len(text) >= digits and _year(text)
    )


def _holds_days(columns: Columns, position: int) -> bool:
    """Whether the cells are such as `Jul 14`: dates but for a year, here a leap year."""
    return _mostly(
        columns,
        position,
        lambda text: _DAY_AND_MONTH.fullmatch(text) and dates.readings(f"{text} 2000"),
    )


def _year(text: str) -> int | None:
    match = _YEAR.fullmatch(text)
    return dates.full_year(match[1] or match[2]) if match else None


def _month(text: str) -> int | None:
    day = dates.readings(f"2000/{text}/1").get("dmy")
    return day.month if day else None


def _quarter(text: str) -> int | None:
    match = re.fullmatch(r"(?i)(?:q|qtr|quarter)? ?([1-4])q?", text)
    return int(match[1]) if match else None
