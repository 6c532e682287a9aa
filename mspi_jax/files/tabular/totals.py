"""Rows that only add up other rows, and would count everything twice."""

from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Bool, Float

from mspi_jax.files.tabular.header import vocabulary, words

Figures = Float[np.ndarray, "rows columns"]

_TOTAL_WORDS = vocabulary("total totals subtotal sum overall")
_NAMED_SLACK = 0.01  # How far a row that is called a total may be from the sum.
_WIDEST_ROUNDING = 0.02
_MOST_DECIMALS = 9


def is_total(label: str) -> bool:
    """Whether the label can be nothing else."""
    return label.casefold().rstrip(":") in ("total", "totals", "grand total", "sum")


def find_total(figures: Figures, labels: Callable[[int], Iterable[str]]) -> int | None:
    """The index of a row that is the sum of the others in every column, or else of a subtotal.

    The sums of several columns are proof enough. One column adds up by chance too often, so then
    one of the row's `labels` must speak of a total as well. Two equal rows are no total either.
    """

    def is_named(index: int) -> bool:
        return any(map(_speaks_of_total, labels(index)))

    several, filled = figures.shape[1] > 1, np.count_nonzero(figures.any(axis=1))
    if filled < (2 if several else 3):
        return None
    others = figures.sum(axis=0) - figures
    near = np.isclose(figures, others, rtol=_NAMED_SLACK, atol=0).all(axis=1)
    for index in np.flatnonzero(near).tolist():
        if is_named(index):
            return index
    if not several:
        return None
    if filled > 2 and (found := _agree(figures, others)).any():
        return int(found.argmax())
    # A subtotal can be chance too, unless it is named so or the rows below have one as well.
    first = _first_subtotal(figures)
    if first is None or is_named(first):
        return first
    repeats = figures[first].all() and _first_subtotal(figures[first + 1 :]) is not None
    return first if repeats else None


def _speaks_of_total(label: str) -> bool:
    """`Fleet total` and `All units` do, but `Total loss` is a kind of failure."""
    said = words(label)
    return bool(said) and (said[-1] in _TOTAL_WORDS or (said[0] == "all" and len(said) <= 2))


def _first_subtotal(figures: Figures) -> int | None:
    """The first row that is the sum of two or more above it."""
    filled_above = np.cumsum(figures.any(axis=1)) - 1
    found = _agree(figures, figures.cumsum(axis=0) - figures) & (filled_above >= 2)
    return int(found.argmax()) if found.any() else None


def _agree(figures: Figures, sums: Figures) -> Bool[np.ndarray, " rows"]:
    """Whether each row equals its sums, but for the rounding of the figures as they are written."""
    rounding = len(figures) / 2 * np.array([_last_place(column) for column in figures.T])
    slack = np.clip(rounding, 1e-9 * figures, _WIDEST_ROUNDING * figures)
    return (np.abs(figures - sums) <= slack).all(axis=1)


def _last_place(column: Float[np.ndarray, " rows"]) -> float:
    """0.01 for figures with two decimals."""
    places = (n for n in range(_MOST_DECIMALS) if (column == column.round(n)).all())
    return 10.0 ** -next(places, _MOST_DECIMALS)
