"""A failure log, checked as it is built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, check_number
from mspi_jax.growth.ages import Clock
from mspi_jax.growth.observation import NO_INTERVALS, Intervals, observation, of_system, refuse

_Age = float | timedelta | date
_Rows = ArrayLike | Sequence[Any]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FailureLog:
    """The ages at which one system, or each system of a fleet, failed.

    `failures` is a list of ages, with an age repeated for each failure at it. `end` is the age at
    which observation ended. A system without one was observed up to its last failure.

    `windows` lists the (from, to) ages in which a system was watched, if not all the time from
    age 0. The last may have None for `to`, and then runs to the end. `grouped` lists (from, to,
    count) for failures that are known only to lie in an interval. A system that has only those,
    and no windows, was watched in just those intervals, and on to its end.

    For a fleet, give `failures` and `grouped` as mappings from each system's name, and `end` and
    `windows` in that way or once for all. Ages may be timedeltas, or dates if `start` is the date
    at age 0. They are then counted in `unit`, by default days; otherwise it only labels results.
    """

    systems: tuple[str, ...]
    times: Float[np.ndarray, " failures"]
    """The ages of the failures that are not grouped."""
    owners: Int[np.ndarray, " failures"]
    """For each of those, the index of its system."""
    ends: Float[np.ndarray, " systems"]
    ended_by_failure: tuple[bool, ...]
    """For each system, whether its last failure stands for an end that was not given."""
    windows: Intervals
    """When each system was watched. Windows that touch are joined."""
    grouped: Intervals
    unit: str
    start: datetime | None

    def __init__(
        self,
        failures: _Rows | Mapping[str, _Rows] = (),
        end: _Age | Mapping[str, _Age] | None = None,
        *,
        unit: str = "",
        start: datetime | None = None,
        windows: _Rows | Mapping[str, _Rows] | None = None,
        grouped: _Rows | Mapping[str, _Rows] | None = None,
    ) -> None:
        clock = Clock(unit, start)
        given = _by_system(failures=failures, grouped=grouped, end=end, windows=windows)
        names = list(dict.fromkeys(name for each in given.values() for name in each))
        if not names:
            raise InputError("a log needs at least one system")
        owners, rows = _flat(given["failures"], names, clock, "failures")
        times = rows[:, 0]
        groups = _intervals(given["grouped"], names, clock, "grouped")
        if len(times) + groups.counts.sum() > limits.FAILURES:
            raise LimitError(f"a log is limited to {limits.FAILURES:,} failures")
        stated = np.array([_end(given["end"].get(name), name, clock) for name in names])
        watched = _intervals(given["windows"], names, clock, "windows")
        watched, unended = observation(watched, groups, owners, times, stated, names)
        clock.warn_of_assumptions()
        ends = np.zeros(len(names))
        np.maximum.at(ends, watched.owners, watched.stops)
        for array in (times, owners, ends, *watched, *groups):
            array.flags.writeable = False
        vars(self).update(
            systems=tuple(map(str, names)),
            times=times,
            owners=owners,
            ends=ends,
            ended_by_failure=tuple(unended.tolist()),
            windows=watched,
            grouped=groups,
            unit=clock.unit,
            start=start,
        )

    @cached_property
    def end(self) -> float:
        """The greatest age at which any system was observed: T."""
        return float(self.ends.max())

    @property
    def count(self) -> int:
        """The number of failures, grouped or not."""
        return int(self.windows.counts.sum())

    def __repr__(self) -> str:
        return f"FailureLog(failures={self.count}, systems={len(self.systems)}, end={self.end:g})"


def _by_system(**arguments: Any) -> dict[str, Mapping[str, Any]]:
    """Each argument as a mapping from the names of systems. A lone system is named ''."""
    named = {key: dict(value.items()) for key, value in arguments.items() if _named(key, value)}
    for key in ("failures", "grouped"):
        value = arguments[key]
        if named and key not in named and not (value is None or _empty(value)):
            raise InputError(
                f"`{next(iter(named))}` is given by system, so give `{key}` by system too"
            )
    names = [name for each in named.values() for name in each] if named else [""]
    return {
        key: named.get(key, {} if value is None and named else dict.fromkeys(names, value))
        for key, value in arguments.items()
    }


def _named(key: str, value: Any) -> bool:
    """A pandas Series is a mapping if it holds ends, or a list for each system."""
    if hasattr(value, "items") and getattr(value, "ndim", None) == 1:
        return key == "end" or (key == "failures" and np.ndim(next(iter(value), 0)) > 0)
    return isinstance(value, Mapping)


def _empty(value: Any) -> bool:
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0 and len(value) == 0


_FORMS = {
    "failures": ((), "list of numbers; give ages"),
    "windows": ((2,), "list of pairs; give (from, to) for each"),
    "grouped": ((3,), "list of triples; give (from, to, count) for each"),
}


def _flat(
    given: Mapping[str, Any], names: Sequence[str], clock: Clock, key: str
) -> tuple[Int[np.ndarray, " rows"], Float[np.ndarray, "rows columns"]]:
    """The rows of all systems with their owners, in order of system and then of age."""
    shape, form = _FORMS[key]
    owners, parts = [], [np.zeros((0, *shape))]
    for owner, name in enumerate(names):
        if ((rows := given.get(name, ())) is None and key != "failures") or _empty(rows):
            continue
        subject = f"the {key}{' counts' * (key == 'grouped')}{of_system(name)}"
        ages = clock.ages(rows, subject)
        if ages is None or ages.ndim == 0 or ages.shape[1:] != shape:
            raise InputError(f"{subject} are no {form}")
        owners.append(owner)
        parts.append(ages if shape else np.sort(ages))
    flat = np.concatenate(parts).reshape(-1, *(shape or (1,)))
    owner_of = np.repeat(np.array(owners, int), [len(part) for part in parts[1:]])
    return owner_of, flat[np.lexsort((flat[:, 0], owner_of))] if shape else flat


def _intervals(given: Mapping[str, Any], names: Sequence[str], clock: Clock, key: str) -> Intervals:
    if all(rows is None for rows in given.values()):
        return NO_INTERVALS
    met_numbers = clock.met_numbers
    owners, rows = _flat(given, names, clock, key)
    if key == "grouped":
        clock.met_numbers = met_numbers  # Counts are numbers under any clock.
    counts = rows[:, 2] if key == "grouped" else np.zeros(len(rows))
    found = Intervals(owners, rows[:, 0], rows[:, 1], counts)
    kind, last = "window" if key == "windows" else "interval", np.diff(owners, append=-1) != 0
    open_ = np.isnan(found.stops) & last & (key == "windows")
    proper = (found.starts >= 0) & (open_ | (found.starts < found.stops) & (found.stops < np.inf))
    refuse(~proper, found, names, kind, "is none; give finite ages with 0 ≤ from < to")
    overlaps = ~last & (found.stops > np.roll(found.starts, -1))
    refuse(overlaps, found, names, kind, "overlaps the next; correct or join them")
    whole = (counts >= 0) & (counts == np.floor(counts))
    refuse(~whole, found, names, kind, "needs a count that is a whole number, 0 or more")
    return found


def _end(end: Any, system: str, clock: Clock) -> float:
    name = f"the end{of_system(system)}"
    if end is None:
        return np.nan
    return check_number(name, clock.age(end, name, closing=True), positive=True)
