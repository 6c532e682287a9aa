"""Factors and units in a heading, which say that its numbers cannot be used as they stand."""

import re
from collections.abc import Iterator, Sequence

from mspi_jax.errors import InputError
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.header import SCALES, TIME_UNITS, all_words, vocabulary

# A year or a span of years, as in `Failures 2000-2010`, is no factor.
_FACTOR = re.compile(
    r"""[%‰]
    | \d\s*e[-+]?\d | (?<![a-z])e[-+]\d                 # 1e-6, E-06
    | (?<!\d)10\s*(?:[\^⁻²³⁴-⁹]|\*\*|[-\u2212]\d\d?(?!\d))  # 10^-6, 10-6
    | (?<!\d)(?:1[,. ]?)?000 | \d0,?000                # 1,000, '000s, 50000
    | (?:(?<![a-z])(?:x|per)|[*\u00d7]|(?<!\d\d)/)\s*(?:\d[\d,]*00|0\.0*1)(?!\d)  # x100, per 7000
    | (?:(?<![a-z])x|[*\u00d7])\s*10(?!\d)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_FACTOR_WORDS = SCALES | vocabulary("hundreds billion billions ppm fpmh kh khr khrs")
_AFTER_SLASH = re.compile(r"/\s*(?:(?:reactor|rx|unit|plant)[- ]?)?([a-z]+)")
_COUNTS = ("observed", "failures", "count")
_IN_ONE_UNIT = ("baseline", "exposure", "mission")
_IN_HOURS = ("run_hours", "critical_hours", "planned", "unplanned")


def check_units(columns: Columns, numeric: Sequence[str]) -> None:
    """Refuse headings whose units say that the numbers cannot be used as they stand."""
    for _, refusal in unit_refusals(columns, numeric):
        raise refusal


def unit_refusals(columns: Columns, numeric: Sequence[str]) -> Iterator[tuple[str, InputError]]:
    """Each of the `numeric` columns that has such a heading, with the error that says so."""
    first_with_unit: dict[str, str] = {}
    for name in (name for name in numeric if name in columns.places):
        heading = columns.heading(name)
        units = _time_units(heading)
        if has_factor(columns, name):
            fix = "multiply its numbers out, and take the factor from the heading"
        elif name == "birnbaum" and units[:1] not in ([], ["years"]):
            fix = "give the importance per year"
        elif name in _COUNTS and _is_rate(heading, monthly="period" in columns.places):
            fix = "give the number of failures, not their rate, and head the column so"
        elif name == "probability" and _is_rate(heading) and units[:1] not in ([], ["years"]):
            fix = "give the probability over the mission, not a rate, and head the column so"
        elif name in _IN_HOURS and "hours" not in units and {"minutes", "days"} & set(units):
            fix = "convert its numbers to hours, and head the column so"
        elif name in _IN_ONE_UNIT and units:
            first_with_unit.setdefault(units[0], heading)
            if len(first_with_unit) == 1:
                continue
            other = next(iter(first_with_unit.values()))
            fix = f"`{other}` has another, so convert one to the other"
        else:
            continue
        yield name, InputError(f"mind the unit of `{heading}`: {fix}", columns.origin, name)


def has_factor(columns: Columns, name: str) -> bool:
    """Whether the column's heading has a factor that its cells do not carry themselves."""
    heading = columns.heading(name)
    said = set(all_words(heading))
    if name in _COUNTS or said == {"k"}:
        said.discard("k")  # As in "k failures in n demands".
    if not _FACTOR.search(heading) and said.isdisjoint(_FACTOR_WORDS):
        return False
    cells = columns.cells.column(columns.places[name])
    return not all(str(cell).endswith("%") for cell in cells if cell)


def _time_units(heading: str) -> list[str]:
    """The units of time in a heading. Those of `Birnbaum's` and `dCDF/dp` are mere letters."""
    plain = re.sub(r"['\u2019]s\b|\bd(?=[A-Z])", "", heading)
    return [TIME_UNITS[word] for word in all_words(plain) if word in TIME_UNITS]


def _is_rate(heading: str, monthly: bool = False) -> bool:
    """Whether the heading divides by a time or by demands. In `monthly` rows a month is no such."""
    said = all_words(heading)
    # `Failures/hours` offers a choice, as a system table's column of observations does.
    divisors = [word for word in _AFTER_SLASH.findall(heading.casefold()) if word[-1] != "s"]
    divisors += said[said.index("per") :] if "per" in said else ()
    divisors += said if "1/" in heading else ()
    units = {TIME_UNITS.get(word, word) for word in divisors} - ({"months"} if monthly else set())
    return not units.isdisjoint({*TIME_UNITS.values(), "demand", "annum", "ry"})
