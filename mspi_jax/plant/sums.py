"""Add up rows that account for every month: items to their component, and months to periods."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np
from jaxtyping import Float

from mspi_jax.errors import InputError, Origin
from mspi_jax.plant.periods import Scale
from mspi_jax.plant.records import Entry, Exposure

ByMonth = Float[np.ndarray, "periods months"]
"""A figure for each month of each period. A period that is no quarter counts as one month."""

_Row = TypeVar("_Row", Entry, Exposure)


def place_of(earlier: Origin, later: Origin) -> str:
    """Where an earlier row is, for a message about a later one."""
    return f"row {earlier.row}" + f" of {earlier.file}" * (earlier.file != later.file)


class _Run(NamedTuple):
    """The months from an item's first row to its last."""

    name: str
    first: Entry | Exposure
    last: Entry | Exposure


class MonthlySums:
    """The sums of one system's rows over its `periods`, with notes on the months that they lack."""

    def __init__(self, scale: Scale, periods: range, system: str) -> None:
        self.scale, self.periods, self._system = scale, periods, system
        self.months = range(scale.parts_of(periods[0]).start, scale.parts_of(periods[-1]).stop)
        self.notes: list[str] = []
        self.first_is_short = self.last_is_short = False

    def empty(self) -> ByMonth:
        return np.full((len(self.periods), len(self.months) // len(self.periods)), np.nan)

    def cells(self, row: Entry | Exposure) -> slice:
        """Where a row's months are in a flattened `ByMonth`."""
        return slice(row.months.start - self.months.start, row.months.stop - self.months.start)

    def add_up(self, rows: Sequence[_Row], amounts: Sequence[float]) -> ByMonth:
        """The `amounts` by month, with NaN where no row has one. A quarter's is split evenly."""
        total, covered = np.zeros(len(self.months)), np.zeros(len(self.months), bool)
        for row, amount in zip(rows, amounts, strict=True):
            total[self.cells(row)] += amount / len(row.months)
            covered[self.cells(row)] = True
        return np.where(covered, total, np.nan).reshape(len(self.periods), -1)

    def check(self, rows: Sequence[_Row], name: str, needed_from: int = 0) -> None:
        """Refuse the rows of `name` if one is repeated or missing.

        Each of its items runs from its own first row to its own last. Together they must reach
        from the period at the place `needed_from` to the last period.
        """
        items: dict[str, list[_Row]] = {}
        for row in sorted(rows, key=lambda row: row.months.start):
            items.setdefault(row.item.casefold(), []).append(row)
        runs = [self._run(own, f"{name} {own[0].item}".strip()) for own in items.values()]
        first, last = runs[0].first, runs[0].last
        for run in runs[1:]:
            if run.first.months.start > last.months.stop:
                self._refuse_gap(name, last.months.stop, run.first)
            last = max(last, run.last, key=lambda row: row.months.stop)
        if first.period > self.periods.start + needed_from:
            month = self.scale.parts_of(self.periods.start + needed_from).start
            self._refuse_gap(name, month, first, f"begin with --start {self._period(first)}")
        if last.period < self.periods[-1]:
            self._refuse_gap(name, last.months.stop, last, f"stop with --end {self._period(last)}")
        self.first_is_short |= first.months.start > self.months.start and not needed_from
        for run in runs:
            self._note_ends(run)

    def _run(self, rows: Sequence[_Row], name: str) -> _Run:
        for before, after in pairwise(rows):
            if after.months.start < before.months.stop:
                fix = "remove a repeat, or add the two up in one row"
                if isinstance(after, Exposure) and after.component and not after.item:
                    fix += ", or tell two pumps apart in a column `item`"
                problem = (
                    f"{self._whose(name)} has a row for {self.label(after.months.start, after)} "
                    f"already, in {place_of(before.origin, after.origin)}; {fix}"
                )
                raise InputError(problem, after.origin, "period")
            if after.months.start > before.months.stop:
                self._refuse_gap(name, before.months.stop, after)
        return _Run(name, rows[0], rows[-1])

    def _note_ends(self, run: _Run) -> None:
        start, stop = run.first.months.start, run.last.months.stop
        if start > self.months.start:
            self.notes.append(
                f"The rows of {run.name} begin in {self.label(start, run.first)}, so no earlier "
                "month counts for it."
            )
        if stop < self.months.stop:
            is_short = run.last.period == self.periods[-1]
            self.last_is_short |= is_short
            self.notes.append(
                f"The rows of {run.name} end in {self.label(stop - 1, run.last)}, so no later "
                "month counts for it"
                + f", and {self._period(run.last)} is partial" * is_short
                + "."
            )

    def _refuse_gap(self, name: str, month: int, near: Entry | Exposure, *fixes: str) -> NoReturn:
        fix = ", or ".join(["add its row, with 0 where there was nothing", *fixes])
        problem = f"{self.label(month, near)} is missing for {self._whose(name)}; {fix}"
        raise InputError(problem, Origin(near.origin.file))

    def label(self, month: int, like: Entry | Exposure) -> str:
        """A month's name, or its period's if the row `like` is of a whole period."""
        per_period = len(self.months) // len(self.periods)
        if len(like.months) < per_period:
            return f"month {Scale.MONTH.label(month)}"
        return f"period {self.scale.label(month // per_period)}"

    def _period(self, row: Entry | Exposure) -> str | int:
        return self.scale.label(row.period)

    def _whose(self, name: str) -> str:
        return f"{name} of {self._system}" if self._system else name
