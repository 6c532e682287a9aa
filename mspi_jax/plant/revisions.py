"""The revisions of a system's PRA, and the period from which each is in force."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from mspi_jax.errors import InputError
from mspi_jax.index.system import Mode, System
from mspi_jax.plant.periods import Scale


@dataclass(frozen=True, eq=False)
class Revision:
    """The `system` as it stands from the place `first` among a history's periods.

    `number` is its place among all the systems that are graded. `columns` say which modes of the
    latest revision its own are, since a revision may add a mode. `effective` is its latest date.
    """

    number: int
    system: System
    columns: Sequence[int]
    first: int
    effective: date | None


def in_force_from(mode: Mode, scale: Scale, start: int) -> int:
    """The place of the first period, counted from `start`, that some row of the mode grades."""
    return _first_place((*mode.earlier, mode)[0], scale, start)


def revisions_of(
    system: System, number: int, scale: Scale, start: int, spare_number: int
) -> list[Revision]:
    """The revisions that grade some period from `start` on, oldest first.

    The latest keeps the system's `number`. The others are numbered from `spare_number` up.
    """
    if scale is Scale.NUMBER and (revised := [mode for mode in system.modes if mode.earlier]):
        problem = "a dated revision needs records by date, month or quarter, not numbered periods"
        raise InputError(problem, revised[0].origin, "effective")
    # Of a mode's rows that take effect in one period, the last is kept.
    by_place = [
        {_first_place(row, scale, start): row for row in (*mode.earlier, mode)}
        for mode in system.modes
    ]
    *earlier, last = sorted({place for rows in by_place for place in rows})
    found = []
    for place in (*earlier, last):
        rows = {
            column: own[max(each for each in own if each <= place)]
            for column, own in enumerate(by_place)
            if min(own) <= place
        }
        effective = max((row.effective for row in rows.values() if row.effective), default=None)
        if place == last:
            found.append(Revision(number, system, list(rows), place, effective))
        else:
            modes = [replace(row, name=system.modes[at].name) for at, row in rows.items()]
            then = replace(system, modes=modes)
            found.append(Revision(spare_number + len(found), then, list(rows), place, effective))
    return found


def _first_place(row: Mode, scale: Scale, start: int) -> int:
    """A period is graded with the rows in force on its first day."""
    if row.effective is None or scale is Scale.NUMBER:
        return 0
    period = scale.holding(row.effective)
    return max(period + (scale.first_day(period) != row.effective) - start, 0)
