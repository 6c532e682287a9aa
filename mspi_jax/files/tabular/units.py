"""Factors and units in a heading, which say that its numbers cannot be used as they stand."""

import re
from collections.abc import Sequence

from mspi_jax.errors import InputError
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.header import SCALES, TIME_UNITS, all_words

_SCALE = re.compile(r"%|\d\s*[eE][-+]?\d|10\s*[\^⁻]|10-\d|\d,?000")


def check_units(columns: Columns, numeric: Sequence[str]) -> None:
    """Refuse headings whose units say that the numbers cannot be used as they stand."""
    units = {}
    for name in (name for name in numeric if name in columns.places):
        heading, cells = columns.heading(name), columns.cells.column(columns.places[name])
        said = all_words(heading)
        unit = next((TIME_UNITS[word] for word in said if word in TIME_UNITS), None)
        own_signs = all(str(cell).endswith("%") for cell in cells if cell)
        if (_SCALE.search(heading) or SCALES.intersection(said)) and not own_signs:
            fix = "multiply its numbers out, and take the factor from the heading"
        elif name == "birnbaum" and unit not in (None, "years"):
            fix = "give the importance per year"
        elif name == "observed" and unit and ("per" in said or "1/" in heading):
            fix = "give the number of failures, not their rate"
        elif name in ("baseline", "exposure", "mission") and unit:
            units[unit] = heading
            if len(units) == 1:
                continue
            fix = f"`{next(iter(units.values()))}` has another, so convert one to the other"
        else:
            continue
        raise InputError(f"mind the unit of `{heading}`: {fix}", columns.origin, name)
