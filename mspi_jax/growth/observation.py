"""When each system was watched, worked out from its ends, windows and grouped counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.errors import InputError, Origin


class Intervals(NamedTuple):
    """Stretches of age (start, stop], in order of system and then of age."""

    owners: Int[np.ndarray, " intervals"]
    starts: Float[np.ndarray, " intervals"]
    stops: Float[np.ndarray, " intervals"]
    counts: Float[np.ndarray, " intervals"]
    """The failures in each."""

    def holding(
        self, owners: Int[np.ndarray, " ages"], ages: Float[np.ndarray, " ages"]
    ) -> Int[np.ndarray, " ages"]:
        """The index of the interval in which each system's age lies, or -1."""
        if not len(self.owners):
            return np.full(len(ages), -1)
        # NumPy orders complex numbers by their real part first: here, by system and then by age.
        found = np.searchsorted(self.owners + 1j * self.starts, owners + 1j * ages) - 1
        return np.where((self.owners[found] == owners) & (ages <= self.stops[found]), found, -1)


NO_INTERVALS = Intervals(np.zeros(0, int), *np.zeros((3, 0)))


def check_failure(age: float, end: float | None, system: str, origin: Origin | None = None) -> None:
    """Refuse a failure outside the period of observation."""
    if age <= 0:
        problem = (
            f"is at or before time zero (age {age:.12g}); count time from a start that comes "
            "before every failure"
        )
    elif end is not None and age > end:
        problem = (
            f"is after the end of observation (age {age:.12g}, end {end:.12g}); "
            "correct the time or the end"
        )
    else:
        return
    raise InputError(f"a failure{of_system(system)} {problem}", origin, "time")


def of_system(name: str) -> str:
    return f" of system {name!r}" if name != "" else ""


def refuse(
    bad: Bool[np.ndarray, " rows"], rows: Intervals, names: Sequence[str], kind: str, problem: str
) -> None:
    if bad.any():
        i = bad.argmax()
        ages = f"from {rows.starts[i]:.12g} to {rows.stops[i]:.12g}"
        raise InputError(f"the {kind} {ages}{of_system(names[rows.owners[i]])} {problem}")


def observation(
    windows: Intervals,
    groups: Intervals,
    owners: Int[np.ndarray, " failures"],
    times: Float[np.ndarray, " failures"],
    ends: Float[np.ndarray, " systems"],
    names: Sequence[str],
) -> tuple[Intervals, Bool[np.ndarray, " systems"]]:
    """Every system's closed windows with their failures, and which stop at the last failure."""
    if (bad := ~np.isfinite(times)).any():
        name = of_system(names[owners[bad.argmax()]])
        raise InputError(f"a failure{name} has no finite time; correct or remove it")
    if (bad := (times <= 0) | (times > ends[owners])).any():
        owner = owners[bad.argmax()]
        check_failure(times[bad.argmax()], ends[owner], names[owner])
    last_time, last_group = np.zeros((2, len(names)))
    np.maximum.at(last_time, owners, times)
    closing = np.fmax(ends, last_time)
    if windows is groups is NO_INTERVALS and closing.all():
        # The usual log has one window a system, and needs none of the checks below.
        counts = np.bincount(owners, minlength=len(names)).astype(float)
        return Intervals(np.arange(len(names)), 0 * closing, closing, counts), np.isnan(ends)

    for kind, rows in (("window", windows), ("interval", groups)):
        late = np.fmax(rows.starts, rows.stops) > ends[rows.owners]
        refuse(late, rows, names, kind, "passes the end of observation; correct one of them")
    np.maximum.at(last_group, groups.owners, groups.stops)
    unlisted = np.bincount(windows.owners, minlength=len(names)) == 0
    counted = unlisted & (last_time == 0) & (last_group > 0)
    # An unlisted system gets an open window: from 0, or else from the last of its intervals.
    entry = np.where(counted, last_group, 0)
    opened = np.flatnonzero(unlisted & (~counted | (ends > last_group)))
    added = Intervals(opened, entry[opened], np.full(len(opened), np.nan), 0.0 * opened)
    taken = Intervals(*(column[counted[groups.owners]] for column in groups))
    owner, start, stop, _ = map(np.concatenate, zip(windows, taken, added, strict=True))

    unended = np.zeros(len(names), bool)
    unended[owner[np.isnan(stop)]] = True
    unended &= np.isnan(ends) & (last_time > last_group)
    stop = np.where(np.isnan(stop), np.maximum(closing, last_group)[owner], stop)
    if (bad := stop <= start).any():
        name = of_system(names[owner[bad.argmax()]])
        after = f" after age {start[bad.argmax()]:.12g}" if start[bad.argmax()] else ""
        raise InputError(f"the log{name} has no failure and no end{after}; give its end")
    watched = _joined(owner, start, stop)
    # A listed window that stops before a given end leaves the system's own age unclear.
    short = (np.diff(watched.owners, append=-1) != 0) & (watched.stops < ends[watched.owners])
    refuse(short, watched, names, "window", "stops before the end; drop the end, or correct it")
    return _with_counts(watched, groups, owners, times, names), unended


def _joined(owners: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Intervals:
    order = np.lexsort((starts, owners))
    owners, starts, stops = owners[order], starts[order], stops[order]
    first = (np.diff(owners, prepend=-1) != 0) | (starts > np.roll(stops, 1))
    return Intervals(owners[first], starts[first], stops[np.roll(first, -1)], np.zeros(first.sum()))


def _with_counts(
    windows: Intervals,
    groups: Intervals,
    owners: Int[np.ndarray, " failures"],
    times: Float[np.ndarray, " failures"],
    names: Sequence[str],
) -> Intervals:
    place = windows.holding(owners, times)
    if (bad := place < 0).any():
        raise InputError(
            f"a failure{of_system(names[owners[bad.argmax()]])} (age {times[bad.argmax()]:.12g}) "
            "lies in no window, which runs from just after its start; correct one of them"
        )
    home = windows.holding(groups.owners, groups.stops)
    outside = (home < 0) | (groups.starts < windows.starts[home])
    refuse(outside, groups, names, "interval", "lies in no one window; correct one of them")
    size = len(windows.owners)
    counts = np.bincount(place, minlength=size) + np.bincount(home, groups.counts, size)
    return windows._replace(counts=counts.astype(float))
