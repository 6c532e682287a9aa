"""When each row of a plant's records is: its period, and the months that it accounts for."""

import re
from collections.abc import Sequence
from datetime import date

from mspi_jax.errors import InputError
from mspi_jax.files.period_column import Moment, Written
from mspi_jax.files.tabular.cells import as_text
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.dates import from_serial, full_year
from mspi_jax.files.tabular.header import all_words, names_date
from mspi_jax.files.tabular.table import Record, Sheet
from mspi_jax.plant.periods import Scale, read_month

_PART_OF_YEAR = re.compile(r"(?i)(?:q|qtr|quarter)? ?(\d\d?)(?:st|nd|rd|th)? ?(?:q|qtr|quarter)?")
_MONTH_NAME = re.compile(r"(?i)[a-z]{3,9}\.?")
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_DAY_OF_YEAR = re.compile(
    rf"(?i)[a-z]{{3,9}}[-/. ]*{_DAY}|{_DAY}[-/. ]*[a-z]{{3,9}}|\d\d?[-/.]\d\d?\.?"
)
_YEAR = re.compile(r"(?i)(?:[cf]y ?)?'?((?:19|20)\d\d|\d\d)")
_FULL_YEAR = re.compile(r"(?i)(?:[cf]y ?)?(?:19[5-9]\d|20\d\d)|[cf]y ?'?\d\d")
SERIAL = re.compile(r"[3-6]\d{4}(?:\.\d+)?")  # A spreadsheet's dates from 1982 to 2091.


def find_year(columns: Columns) -> None:
    """Refuse quarters or months of the year beside years that would be left unread."""
    if "year" in columns.places:
        return
    periods = {as_text(cell) for cell in columns.cells.column(columns.places["period"])} - {""}
    parts = [_PART_OF_YEAR.fullmatch(text) for text in periods]
    most = 12 if "month" in all_words(columns.heading("period")) else 4
    if not all(part and int(part[1]) <= most for part in parts) and not all(
        map(_DAY_OF_YEAR.fullmatch, periods)
    ):
        return
    years = []
    for position in columns.free:
        cells = {as_text(cell) for cell in columns.cells.column(position)} - {""}
        if cells and all(map(_FULL_YEAR.fullmatch, cells)):
            years.append(position)
    if years:
        columns.ask(
            f"`{columns.heading('period')}` has no year, and another column may hold it",
            *((columns.option("year", position), "") for position in years),
            (columns.ignoring(*years), "if the periods are complete without it"),
        )


def written_periods(table: Sheet) -> list[Written]:
    """Each row's period, joined to its year where it is only a quarter, month or day of that."""
    heading = table.headings["period"]
    words = all_words(heading)
    dated, monthly = names_date(heading) or "month" in words, "month" in words
    with_year = "year" in table.columns and (monthly or not _is_running_count(table.records))
    fiscal = with_year and {"fy", "fiscal", "financial"} & set(all_words(table.headings["year"]))
    found: list[Written] = []
    for record in table.records:
        value, text = record.raw("period"), str(record.text("period"))
        if isinstance(value, date):
            found.append(value)
        elif dated and SERIAL.fullmatch(text):
            found.append(from_serial(float(text)))
        elif with_year:
            found.append(_joined(record, text, monthly=monthly, fiscal=bool(fiscal)))
        else:
            found.append(text)
    return found


def _is_running_count(records: Sequence[Record]) -> bool:
    """Whether the periods are numbered right through the years, as 1 to 20 are."""
    if not all(str(record.text("period")).isdecimal() for record in records):
        return False
    pairs = sorted({(row.text("year") or "", int(str(row.text("period")))) for row in records})
    numbers = [number for _, number in pairs]
    return max(numbers, default=0) > 4 and numbers == sorted(set(numbers))


def _joined(record: Record, text: str, *, monthly: bool, fiscal: bool) -> str:
    part, day = _PART_OF_YEAR.fullmatch(text), _DAY_OF_YEAR.fullmatch(text)
    if not (part or day or _MONTH_NAME.fullmatch(text)):
        return text
    if not (match := _YEAR.fullmatch(record.text("year") or "")):
        problem = f"{text!r} needs its year, which is {record.text('year') or 'empty'}"
        raise InputError(f"{problem}; write one such as 2024", record.origin, "year")
    year = full_year(match[1])
    if part and not monthly:
        return f"{year}Q{part[1]}"
    # Jul 23 beside the year 2023 is of July 2023, whether 23 is its day or its year.
    if day and (month := read_month(text)) and month.year == year:
        return text
    if fiscal:
        problem = f"a fiscal year does not say in which calendar year {text!r} falls"
        raise InputError(f"{problem}; write whole dates, or calendar years", record.origin, "year")
    return f"{year}-{int(part[1]):02}" if part else f"{text.rstrip('.')} {year}"


def are_monthly(heading: str, written: Sequence[Written], moments: Sequence[Moment]) -> bool:
    """Whether a table's dates stand for their months, and not for their whole quarters."""
    named = (isinstance(value, str) and read_month(value) for value in written)
    within_quarter = {moment.day.month % 3 for moment in moments if moment.day}
    return "month" in all_words(heading) or len(within_quarter) > 1 or any(named)


def months_of(moment: Moment, scale: Scale, *, monthly: bool) -> range:
    """The months that a row of a complete table accounts for."""
    if monthly and moment.day:
        return Scale.MONTH.parts_of(Scale.MONTH.holding(moment.day))
    return scale.parts_of(moment.period)
