"""A column `unit`, which names the reactor in some tables and a unit of measure in others."""

from collections.abc import Sequence

from mspi_jax.errors import InputError
from mspi_jax.files.tabular.cells import as_text
from mspi_jax.files.tabular.columns import Columns
from mspi_jax.files.tabular.header import TIME_UNITS, all_words, vocabulary
from mspi_jax.files.tabular.table import Record

UNIT_HEADINGS = ("unit name", "unit no", "unit number", "unit id", "reactor", "reactor unit")

_MEASURES = ({*TIME_UNITS} - {"second"}) | vocabulary(
    "demand demands dem start starts cycle cycles test tests trial trials actuation actuations "
    "operation operations failure failures event events count counts per fraction ratio "
    "probability prob rate unitless dimensionless none percent"
)
_QUALIFIERS = vocabulary(
    "of on in or out number run runs running load critical reactor calendar operating standby "
    "required service unavailable"
)


def release_measures(columns: Columns) -> None:
    """Leave the column unread if it holds units of measure, such as `hours` or `1/d`."""
    if "unit" not in columns.places or "unit" in columns.chosen:
        return
    cells = {as_text(cell) for cell in columns.cells.column(columns.places["unit"])} - {"NA"}
    words = [{word for word in all_words(cell) if not word.isdigit()} for cell in cells]
    # One letter may name a reactor too, as in units C and D, unless every letter is a measure.
    spelt_out = (
        own <= _MEASURES | _QUALIFIERS and any(len(word) > 1 for word in own & _MEASURES)
        for own in words
    )
    only_measures = any(words) and all(own <= _MEASURES for own in words)
    if any(spelt_out) or only_measures or not any(map(all_words, cells)):
        columns.release("unit")


def check_named(records: Sequence[Record]) -> None:
    """Refuse a table that names the unit or the system in only some of its rows."""
    for column in ("unit", "system"):
        unnamed = [record for record in records if record.raw(column) is None]
        if 0 < len(unnamed) < len(records):
            problem = (
                f"{column} is empty, though other rows have one; name the {column} in every row"
            )
            raise InputError(problem, unnamed[0].origin, column)
