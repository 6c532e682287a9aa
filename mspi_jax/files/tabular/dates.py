"""Dates and durations as people write them. The order of day and month is never guessed."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import MAXYEAR, MINYEAR, date, datetime, time, timedelta, timezone

from mspi_jax.files.tabular import numbers

ORDERS = ("dmy", "mdy", "ymd")
# The days from which spreadsheets count: most of them, and those made by old Excel on a Mac.
DAY_ZERO, MAC_DAY_ZERO = datetime(1899, 12, 30), datetime(1904, 1, 1)
SERIALS = (2200, 110_000)
"""Under a date's heading, numbers in this range are a spreadsheet's days. Lower ones are years."""

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?i)(?:[ T_]|, |(?<=[a-z]\d{4}):|(?<=[a-z]\d\d):)"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>\.\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.ASCII,
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_FIELD = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_GAP = r"(?:[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_DAY = re.compile(rf"(?i){_WEEKDAY}{_FIELD}{_GAP}{_FIELD}{_GAP}(\d{{1,4}})", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:\d\d(?![.,]))")  # A short cut for most.
_COMPACT = re.compile(
    r"((?:19|20)\d{6})(?:[T ]?(\d{4}(?:\d\d)?|\d\d:\d\d(?::\d\d)?)(Z|[+-][\d:]+)?)?"
)
_DURATION = re.compile(r"(?:(\d{1,6}) days?,? ?)?(?:(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?")
_ISO_DURATION = re.compile(
    r"P(?=.*\d)(?:(\d{1,6})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d+)?)S)?)?"
)
_DOTTED_CLOCK = re.compile(r"(?i)(.+?)[ T](\d\d?)\.(\d\d)(?:\.(\d\d))?((?: ?[a-z+-].*)?)")
# West of Greenwich, only offsets that exist count, since a hyphen may also lead to a time of day.
_ZONE_ALONE = re.compile(
    r"(?i)(.+?\d) ?(?:Z|UTC|GMT|(?:UTC|GMT)?(\+\d\d(?::?\d\d)?|-(?:0\d|1[0-2]):00|-0[239]:30)"
    r"|(?:UTC|GMT|(?<= ))(-\d\d:?\d\d))"
)
_TIMED = re.compile(r":|\d{9}|\d[T ]\d{4,}\S|\dT\d|\d{8} \d|^\d{4}-\d\d-\d\d \d")
_HYPHENED_CLOCK = re.compile(r"(?<=^\d{4}-\d\d-\d\d)-(?=\d\d:\d\d$)")
# Python would take the fraction of an hour or a minute for that of a second.
_EARLY_FRACTION = re.compile(r".{11}\d\d(?::?\d\d)?[.,]")
_PLANNED_AHEAD = timedelta(days=3 * 365)
_YEARS_AHEAD = 10  # A year of two digits is the latest such, up to so many years from now.


def is_date(value: object) -> bool:
    """Whether `value` is a date, or has a date's three fields, even if they name no day."""
    if not isinstance(value, str):
        return isinstance(value, date)
    has_fields = _DAY.match(value) or is_compact(value)
    return bool(has_fields) and not numbers.readings(value) and duration(value) is None


def is_compact(text: str) -> bool:
    """Whether `text` is a date without separators, as 20230214 is."""
    return bool(_COMPACT.fullmatch(text) and readings(text))


def is_whole_day(value: object) -> bool:
    """Whether `value` is a date without a time of day."""
    if isinstance(value, str):
        if _PLAIN_ISO.match(value):
            return ":" not in value
        return bool(_day_and_zone(value)) or not _TIMED.search(_with_colons(value))
    return isinstance(value, date) and not isinstance(value, datetime)


def from_serial(days: float, day_zero: datetime = DAY_ZERO) -> datetime:
    """The moment that a spreadsheet stores as `days`, to the millisecond."""
    return day_zero + timedelta(milliseconds=round(days * 86_400_000))


def full_year(digits: str) -> int:
    """The year that is written with four digits, or with two."""
    latest = date.today().year + _YEARS_AHEAD
    return latest - (latest - int(digits)) % 100 if len(digits) == 2 else int(digits)


def duration(value: object) -> timedelta | None:
    """The length of time in `36:30`, `2 days 12:30:00` or, as ods has it, `PT36H30M`."""
    if isinstance(value, timedelta):
        return value
    if not isinstance(value, str) or not value:
        return None
    if not (match := _DURATION.fullmatch(value) or _ISO_DURATION.fullmatch(value)):
        return None
    days, hours, minutes, seconds = map(float, match.groups("0"))
    return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)


def readings(value: str | date) -> dict[str, datetime]:
    """The moment under each order that makes `value` a date.

    The order ymd is among them only for a year of two digits.
    """
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        return {"dmy": moment, "mdy": moment}
    if not (is_iso := bool(_PLAIN_ISO.match(value))):
        zoned = _day_and_zone(value)
        value = "{} 00:00{}".format(*zoned) if zoned else _with_colons(value)
        is_iso = bool(_ISO.match(value)) and not _EARLY_FRACTION.match(value)
    with suppress(ValueError):
        if is_iso:
            moment = datetime.fromisoformat(value)
            # The first and last years stand for "no date", and overflow in another time zone.
            return readings(moment) if MINYEAR < moment.year < MAXYEAR else {}
        if compact := _COMPACT.fullmatch(value):
            return readings(
                datetime.fromisoformat("{}T{}{}".format(*compact.groups("")).strip("T"))
            )
    clock = _CLOCK.search(value)
    day = _DAY.fullmatch(value[: clock.start()] if clock else value)
    if day is None:
        return {}
    found = {}
    for order in ORDERS if len(day[1]) == len(day[3]) == 2 and day[1].isdigit() else ORDERS[:2]:
        with suppress(ValueError):
            found[order] = datetime.combine(_date(day[1], day[2], day[3], order), _time(clock))
    return found


def _with_colons(text: str) -> str:
    """`2024-03-31 10.30` gives `2024-03-31 10:30`."""
    clock = _DOTTED_CLOCK.fullmatch(text) if "." in text else None
    if not clock or not _DAY.fullmatch(day := clock[1].rstrip(",")):
        return text
    return f"{day} {clock[2]}:{clock[3]}:{clock[4] or '00'}{clock[5]}"


def _day_and_zone(text: str) -> tuple[str, str] | None:
    """The two parts of a date that has a time zone but no time, such as `2024-03-31+02:00`."""
    parts = _ZONE_ALONE.fullmatch(text)
    if not parts or not _DAY.fullmatch(parts[1]):
        return None
    return parts[1], parts[2] or parts[3] or "Z"


class Calendar:
    """How one file writes dates. Without an `order`, the dates must show it.

    14/02/23 may also have its year first. That counts as a reading where it puts every date
    between `first` and `last`. Without a `first`, it counts for dates such as 23-02-14, and where
    it is clearly the likelier. If it is merely possible, the `remark` names both readings.
    """

    def __init__(
        self,
        values: Iterable[str | date],
        order: str | None,
        first: date | None = None,
        last: date | None = None,
    ) -> None:
        self._readings = {value: readings(value) for value in dict.fromkeys(values)}
        hyphened = [
            v for v in self._readings if isinstance(v, str) and _HYPHENED_CLOCK.match(v, 10)
        ]
        if not all(map(is_whole_day, hyphened)):
            # One such as 2024-03-31-17:45 shows that the others have a time of day too.
            self._readings |= {v: readings(_HYPHENED_CLOCK.sub(" ", v)) for v in hyphened}
        self.remark = ""
        self._stated = order
        self._proven = {
            "dmy" if "dmy" in found else "mdy"
            for found in self._readings.values()
            if ("dmy" in found) != ("mdy" in found)
        }
        self._orders = [order] if order else self._plausible(first, last or date.today())

    def _plausible(self, first: date | None, last: date) -> list[str]:
        orders = sorted(self._proven) or ["dmy", "mdy"]
        short = {str(value): found for value, found in self._readings.items() if "ymd" in found}
        if not short:
            return orders

        def fits(order: str, until: date = last) -> bool:
            return all(
                order in found and (first or date.min) <= found[order].date() <= until
                for found in short.values()
            )

        if first or all(re.match(r"\d+-\d+-", value) for value in short):
            return [*filter(fits, orders), "ymd"] if fits("ymd") else orders
        horizon = last + _PLANNED_AHEAD
        if not fits("ymd", horizon):
            return orders
        usual = [found[orders[0]] for found in short.values() if orders[0] in found]
        year_first = [found["ymd"] for found in short.values()]
        undecided = not self._proven and any(f.get("dmy") != f.get("mdy") for f in short.values())
        if undecided or not fits(orders[0], horizon) or _is_likelier(year_first, usual):
            return [*orders, "ymd"]
        for value, one, other in zip(short, usual, year_first, strict=True):
            # With its month in letters, a date has its day first by wide custom.
            if one != other and not re.match(r"\d+\W*[A-Za-z]", value) and fits("ymd"):
                self.remark = (
                    f"{value} is read as {one:%Y-%m-%d}; if it is {other:%Y-%m-%d}, give "
                    "--date-order ymd"
                )
                break
        return orders

    def read(self, value: str | date) -> datetime:
        """The moment, or a `ValueError` whose message completes "it is `value`"."""
        found = self._readings[value]
        if len(found) == 2 and found.get("dmy") == found.get("mdy"):
            return found["dmy"]
        if not found:
            raise ValueError("which is not a date; write one such as 2024-03-31")
        possible = {order: found[order] for order in self._orders if order in found}
        if not possible:
            order = self._orders[0]
            raise ValueError(f"which is not a date in the order {order}; check the order")
        if not self._stated and len(self._proven) > 1 and len(possible) < len(self._orders):
            raise ValueError(
                "but other dates have day and month the other way round; write all as YYYY-MM-DD"
            )
        moments = list(dict.fromkeys(possible.values()))
        if len(moments) > 1:
            raise ValueError(
                f"which may be {' or '.join(f'{moment:%Y-%m-%d}' for moment in moments)}; give the "
                f"date order: {' or '.join(f'--date-order {order}' for order in possible)}"
            )
        return moments[0]


def _is_likelier(one: Sequence[datetime], other: Sequence[datetime]) -> bool:
    """Days that are taken for years scatter the dates over decades, mostly long past."""
    return 2 * (max(one) - min(one)) < max(other) - min(other) and min(one) > min(other)


def _date(first: str, second: str, third: str, order: str) -> date:
    if order == "ymd" or (first.isdigit() and len(first) == 4):
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and not second.isalpha()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4) or year in ("0001", "9999"):
        raise ValueError(year)
    if month.isalpha():
        month = str([name[: len(month)] for name in _MONTHS.split()].index(month.lower()) + 1)
    return date(full_year(year), int(month), int(day))


def _time(clock: re.Match[str] | None) -> time:
    if clock is None:
        return time()
    part, zone = clock.groupdict("0"), None
    hour = int(part["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (part["half"].lower() == "pm")
    if clock["utc"] or clock["sign"]:
        offset = timedelta(hours=int(part["hours"]), minutes=int(part["minutes"]))
        zone = timezone(-offset if part["sign"] == "-" else offset)
    return time(
        hour, int(part["minute"]), int(part["second"]), int(float(part["fraction"]) * 1e6), zone
    )
