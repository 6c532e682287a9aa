"""Reporting periods, numbered so that neighbours differ by 1, and as people write them."""

import re
from datetime import MAXYEAR, MINYEAR, date
from enum import Enum

from mspi_jax import defaults

_YEAR, _GAP = r"(?P<year>\d{4}|'?\d\d)", r"[-/.,_ ]*"
_Q = r"(?:q|qtr|quarter)"
_QUARTERS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}{_GAP}{_Q}{_GAP}0?(?P<part>[1-4])",
        rf"{_Q}{_GAP}(?P<part>[1-4]){_GAP}{_YEAR}",
        rf"(?P<part>[1-4])(?:st|nd|rd|th)?{_GAP}{_Q}{_GAP}{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}(?P<part>[1-4])q",
    )
]
_MONTHS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/m](?P<part>\d\d)",
        r"(?P<part>\d\d)[-/](?P<year>\d{4})",
        rf"(?P<part>[a-z]{{3,9}}){_GAP}{_YEAR}",
    )
]
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MOST_HOURS_IN_MONTH = 31 * 24 + 1  # The clocks go back by an hour in one of them.
_CENTURY_ENDS = 70
"""A period's year of two digits is from 1970 to 2069. A date's is at most ten years ahead, and
stored records rest on both."""


class Scale(Enum):
    """What a period is. The value is the number of them in a year, where that is known."""

    NUMBER = 0
    QUARTER = 4
    MONTH = 12

    @property
    def noun(self) -> str:
        return "period" if self is Scale.NUMBER else self.name.lower()

    @property
    def usual_window(self) -> int:
        """Three years, if numbered periods are taken for quarters."""
        return defaults.WINDOW * (3 if self is Scale.MONTH else 1)

    def holding(self, day: date) -> int:
        """The quarter or month of a day."""
        return day.year * self.value + (day.month - 1) * self.value // 12

    def parts_of(self, period: int) -> range:
        """The numbers of a quarter's three months. Any other period is its own one part."""
        parts = 3 if self is Scale.QUARTER else 1
        return range(period * parts, (period + 1) * parts)

    def first_day(self, period: int) -> date | None:
        """The day on which a period begins. A numbered period has none."""
        if self is Scale.NUMBER:
            return None
        year, part = divmod(period, self.value)
        return date(min(max(year, MINYEAR), MAXYEAR), part * 12 // self.value + 1, 1)

    def label(self, period: int) -> str | int:
        if self is Scale.NUMBER:
            return period
        year, part = divmod(period, self.value)
        return f"{year}Q{part + 1}" if self is Scale.QUARTER else f"{year}-{part + 1:02}"


def read_quarter(text: str) -> int | None:
    """The number of a quarter such as 2024Q1, Q1 2024 or 1Q24."""
    for pattern in _QUARTERS:
        if match := pattern.fullmatch(_plain(text)):
            return 4 * _year(match["year"]) + int(match["part"]) - 1
    return None


def read_month(text: str) -> date | None:
    """The first day of a month such as 2024-03, 03/2024 or Mar 2024."""
    for pattern in _MONTHS:
        if match := pattern.fullmatch(_plain(text)):
            for number, name in enumerate(_MONTH_NAMES.split(), 1):
                if match["part"] in (f"{number:02}", name[: len(match["part"])]):
                    return date(max(_year(match["year"]), date.min.year), number, 1)
    return None


def _plain(text: str) -> str:
    return text.strip().casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")


def _year(text: str) -> int:
    year = int(text.lstrip("'"))
    return year if len(text) == 4 else year + (2000 if year < _CENTURY_ENDS else 1900)
