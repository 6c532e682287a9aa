"""A column of periods: quarters, dates or months, which fall in periods, or whole numbers."""

import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from mspi_jax.errors import InputError
from mspi_jax.files.tabular import dates
from mspi_jax.files.tabular.columns import warn
from mspi_jax.plant.periods import Scale, read_month, read_quarter

Written = str | date

_WHOLE = re.compile(r"[-+]?\d{1,18}(?:\.0+)?", re.ASCII)
# Larger numbers are codes such as 20241 or 202403, or a spreadsheet's dates. They have gaps.
_LARGEST_NUMBER = 9_999


class Moment(NamedTuple):
    """A period's number, and the date in it if the cell gave one."""

    period: int
    day: date | None = None


class PeriodColumn:
    """How one file writes its periods. `length` is that of the periods in which dates fall."""

    def __init__(self, values: Iterable[Written], length: str, date_order: str | None):
        if length not in ("quarter", "month"):
            raise InputError(f"period is {length!r}; give quarter or month")
        if date_order not in (None, *dates.ORDERS):
            raise InputError(f"date_order is {date_order!r}; give {' or '.join(dates.ORDERS)}")
        distinct = list(dict.fromkeys(values))
        self._first = distinct[0]
        self._calendar = dates.Calendar(filter(_is_day, distinct), date_order)
        warn(filter(None, [self._calendar.remark]))
        self.scale = Scale.NUMBER if _is_number(self._first) else Scale[length.upper()]

    def read(self, value: Written) -> Moment:
        """The period, or a `ValueError` whose message completes "it is `value`"."""
        moment = self._numbered(str(value)) if _is_number(value) else self._dated(value)
        if _is_number(value) != (self.scale is Scale.NUMBER):
            raise ValueError(f"but another is {str(self._first)!r}; write all in the same way")
        return moment

    def _numbered(self, text: str) -> Moment:
        if abs(number := int(text.partition(".")[0])) > _LARGEST_NUMBER:
            raise ValueError(
                f"past the limit of {_LARGEST_NUMBER:,} for a period's number; write a quarter as "
                "2024Q1, a month as 2024-03, or a date as 2024-03-31"
            )
        return Moment(number)

    def _dated(self, value: Written) -> Moment:
        scale = Scale.QUARTER if self.scale is Scale.NUMBER else self.scale
        if (quarter := read_quarter(str(value))) is not None:
            if scale is Scale.MONTH:
                raise ValueError("which is a quarter; drop --period month, or write a month")
            return Moment(quarter)
        day = self._calendar.read(value) if _is_day(value) else read_month(str(value))
        if day is None:
            raise ValueError(
                "which is not a period; write a quarter such as 2024Q1, a date or a whole number"
            )
        return Moment(scale.holding(day), day)


def _is_day(value: Written) -> bool:
    if isinstance(value, date):
        return True
    named = read_quarter(value) is not None or read_month(value) is not None
    return not named and (dates.is_date(value) or dates.is_compact(value))


def _is_number(value: Written) -> bool:
    return isinstance(value, str) and bool(_WHOLE.fullmatch(value)) and not dates.is_compact(value)
