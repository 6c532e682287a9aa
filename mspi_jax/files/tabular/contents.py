"""What a column's heading and cells allow it to be, so that no advice leads to a wrong number."""

from collections import Counter
from collections.abc import Collection

from mspi_jax.files.tabular.cells import Cells, as_text
from mspi_jax.files.tabular.header import TIME_UNITS, is_figure, vocabulary, words

_NUMERIC = vocabulary(
    "observed failures count exposure baseline birnbaum mission alpha beta probability "
    "fussell_vesely demands run_hours critical_hours planned unplanned"
)
_NAMING = vocabulary("unit system mode kind component item train")
# Rows of different places or systems must never be added up. Those of their parts may be.
_WHOLES = vocabulary("unit units reactor rx plant site station block facility system sys")
_PARTS = vocabulary("train division loop pump item component channel")
_NAME_WORDS = vocabulary("no nr num number id name code")
_MEASURES = {*TIME_UNITS, "demand", "demands", "cycles", "miles", "km"}
_FEWEST_CROSSED_ROWS = 4


def can_be(cells: Cells, position: int, name: str) -> bool:
    """Whether the column at `position` could be read under `name`."""
    filled = [cell for cell in cells.column(position) if cell not in (None, "NA")]
    if name in _NUMERIC:
        # `Unit` may well hold 1 and 2, but those are names.
        names_things = _is_headed(cells, position, _WHOLES | _PARTS)
        return not names_things and (not filled or any(map(is_figure, filled)))
    if name in _NAMING:
        return not any(_is_fraction(as_text(cell)) for cell in filled) or _is_headed(
            cells, position, _WHOLES | _PARTS | {name}
        )
    return True


def tells_rows_apart(cells: Cells, position: int, read: Collection[int]) -> bool:
    """Whether rows that do not belong together would merge if only the `read` columns were kept.

    That is so of a column that names several reactors or systems, and of any column without which
    most rows would be repeats.
    """
    labels = [as_text(cell).casefold() for cell in cells.column(position)]
    if len(set(labels) - {""}) < 2 or _MEASURES.issuperset(filter(None, labels)):
        return False
    if _is_headed(cells, position, _WHOLES):
        return True
    rows = list(zip(*map(cells.column, read), strict=True))
    if len(rows) < _FEWEST_CROSSED_ROWS or len(set(zip(rows, labels, strict=True))) < len(rows):
        return False
    return 2 * sum(count for count in Counter(rows).values() if count > 1) > len(rows)


def _is_headed(cells: Cells, position: int, subjects: Collection[str]) -> bool:
    said = set(words(cells.headings[position])) - _NAME_WORDS
    return bool(said) and said.issubset(subjects)


def _is_fraction(text: str) -> bool:
    try:
        return float(text) % 1 > 0
    except ValueError:
        return False
