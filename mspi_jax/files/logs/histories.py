"""Each system's windows and failures as ages, from the rows of a log."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NoReturn

import numpy as np
from jaxtyping import Float

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.logs.rows import END, FAILURE, SKIP, START, Events, follows, out_of_turn, split
from mspi_jax.files.logs.timeline import DAY, Timeline
from mspi_jax.files.tabular.cells import Cells
from mspi_jax.growth.log import FailureLog
from mspi_jax.growth.observation import check_failure, of_system

_ROUNDING = 1e-12  # A sum of gaps may miss the end by so much of it.


class Histories:
    """Puts the `events` of the systems called `names` in order, checks them, and counts ages."""

    def __init__(
        self, events: Events, names: Sequence[str], line: Timeline, cells: Cells, grouped: bool
    ) -> None:
        self.names, self.line, self.cells, self.grouped = names, line, cells, grouped
        self.remarks: list[str] = []
        self.listed = events
        events = events[events.kinds != SKIP]
        if line.entries is not None:
            events = self._from_intervals(events, line.entries[events.rows])
        elif not grouped:
            events = self._without_zeros(events)
        self.events = self._closed_by_end(events.in_order())
        self.origins = self._origins()

    def _refuse(self, problem: str, row: int | None = None, column: str = "time") -> NoReturn:
        if row is None:
            raise InputError(problem, Origin(self.cells.file))
        raise InputError(problem, self.cells.origin(row), column)

    def _of(self, owner: int) -> str:
        return of_system(self.names[owner])

    def _without_zeros(self, events: Events) -> Events:
        """A count of 0 is no failure, but as a last row it shows how long a system was watched."""
        if not ((events.kinds == FAILURE) & (events.counts == 0)).any():
            return events
        events = events[np.lexsort((events.counts == 0, events.kinds, events.times, events.owners))]
        zero = (events.kinds == FAILURE) & (events.counts == 0)
        return events[~zero] + events[zero & events.last & (self.line.end is None)].as_kind(END)

    def _from_intervals(self, events: Events, entries: Float[np.ndarray, " events"]) -> Events:
        """Rows that each cover (start, time], as starts and ends of the windows that they fill."""
        if (backward := entries > events.times).any():
            self._refuse("start is after the row's time; correct one", events.rows[backward][0])
        order = np.lexsort((events.times, entries, events.owners))
        events, entries = events[order], entries[order]
        # NumPy orders complex numbers by their real part first: here, by system and then by time.
        reach = np.maximum.accumulate(events.owners + 1j * events.times).imag
        opens = ~follows(events.owners) | (entries > np.roll(reach, 1))
        if self.grouped and (overlap := ~opens & (entries < np.roll(reach, 1))).any():
            self._refuse("this interval overlaps another; correct one", events.rows[overlap][0])
        failed = (events.kinds == FAILURE) & (events.counts > 0) | self.grouped
        # A system whose last row is a failure has no end of its own.
        closes = np.roll(opens, -1) & ~(events.last & failed)
        return (
            replace(events, kinds=np.full_like(events.kinds, FAILURE))[failed]
            + replace(events, times=entries)[opens].as_kind(START)
            + replace(events, times=reach)[closes].as_kind(END)
        )

    def _closed_by_end(self, events: Events) -> Events:
        """Move to the user's end those rows that stand for it."""
        end = self.line.end
        if end is None:
            return events
        near = np.abs(events.times - end) <= _ROUNDING * abs(end)
        if self.grouped and self.line.end_is_day:
            near |= events.times == end - DAY
        return replace(events, times=np.where(near, end, events.times))

    def _origins(self) -> Float[np.ndarray, " systems"]:
        """Age 0 of each system: the one that is given for all, or else its own first start."""
        line, events = self.line, self.events
        if line.origin is not None:
            return np.full(len(self.names), line.origin)
        starts = events[events.kinds == START]
        resumed = follows(events.owners) & (np.roll(events.kinds, 1) == END)
        first = events[(events.kinds == START) & ~resumed]
        origins = np.full(len(self.names), np.inf)
        np.minimum.at(origins, first.owners, first.times)
        if line.start is None:
            if np.isinf(origins).any():
                kind = "years; give the year in" if line.zero is None else "dates; give the date on"
                which = self._of(int(origins.argmax()))
                self._refuse(f"the times are {kind} which observation{which} started, as --start")
        elif np.isfinite(origins).all() and line.start < origins.min():
            # Every system has its own start, so the user's can only mean age 0, or nothing.
            if len(self.names) == 1 or len(starts.rows) > len(self.names):
                self.remarks.append("ages count from --start, and a start row is a late entry")
                return np.full(len(self.names), line.start)
            self.remarks.append("ages count from each system's start row; --origin sets one age 0")
        return np.where(np.isinf(origins), line.start or 0.0, origins)

    def _ages(self, times: Float[np.ndarray, " events"], owners: np.ndarray) -> np.ndarray:
        return (times - self.origins[owners]) / self.line.per_unit

    def _windows(self) -> Events:
        """The events as ages, with a start for every window, checked against each other."""
        line, events = self.line, self.events
        events = replace(events, times=self._ages(events.times, events.owners))
        everyone = np.arange(len(self.names))
        late = line.start is not None and line.origin is not None
        entry = self._ages(np.full(len(everyone), line.start), everyone) if late else 0.0 * everyone
        self._check_turns(events)
        started = events.owners[~follows(events.owners) & (events.kinds == START)]
        unstarted = np.setdiff1d(everyone, started)
        rows = np.zeros(len(everyone), int)  # Each system's first, for the messages.
        rows[self.listed.owners[::-1]] = self.listed.rows[::-1]
        added = Events(rows, everyone, 0 * everyone + START, entry, 0.0 * everyone)[unstarted]
        events = added + events
        events = events[np.argsort(events.owners, kind="stable")]
        self._check_ages(events)
        return events

    def _check_turns(self, events: Events) -> None:
        if not (bad := out_of_turn(events.owners, events.kinds)).any():
            return
        at = int(bad.argmax())
        kind, age, whose = events.kinds[at], events.times[at], self._of(events.owners[at])
        if kind == FAILURE:
            problem = (
                f"a failure{whose} is after the end of observation (age {age:.12g}, end "
                f"{events.times[at - 1]:.12g}); correct the time or the end, or add a start"
            )
        elif kind == END:
            problem = f"this is a second end{whose}; keep one, or add the start between them"
        elif START in events.kinds[:at][events.owners[:at] == events.owners[at]]:
            problem = f"this is a second start{whose}; keep one, or add the end between them"
        else:
            at -= 1
            problem = (
                f"a failure{whose} is at or before time zero or the start of observation; correct "
                "the time or the start"
            )
        self._refuse(problem, events.rows[at], "time" if events.kinds[at] == FAILURE else "event")

    def _check_ages(self, events: Events) -> None:
        opening = events.times[np.flatnonzero(events.kinds == START)]
        entry = opening[np.cumsum(events.kinds == START) - 1]
        # A first grouped row may be a count of 0 at age 0.
        void = self.grouped & (events.counts == 0) & (events.kinds == FAILURE)
        early = np.where((events.kinds == START) | void, events.times < 0, events.times <= entry)
        if early.any():
            at = int(np.flatnonzero(early)[events.rows[early].argmin()])
            row, age, name = events.rows[at], events.times[at], self.names[events.owners[at]]
            if events.kinds[at] == FAILURE and self.grouped:
                problem = "no time has passed before this count; give each interval's end as time"
                self._refuse(f"{problem}, and count from a start before the first", row)
            if events.kinds[at] == FAILURE:
                check_failure(age, None, name, self.cells.origin(row))
            what = {FAILURE: "a failure", END: "the end", START: "the start"}[events.kinds[at]]
            when = "the start of observation" if age > 0 else "time zero"
            self._refuse(f"{what}{of_system(name)} is at or before {when}; correct it", row)

    def _ends(self, events: Events) -> Float[np.ndarray, " systems"]:
        """Each system's end, or NaN."""
        line, last = self.line, events[events.last]
        closed = last.kinds == END
        given = self._ages(
            np.full(len(closed), np.nan if line.end is None else line.end), last.owners
        )
        if line.end is not None and closed.all():
            slack = (line.end_is_day * DAY + _ROUNDING * abs(line.end)) / line.per_unit
            if ((last.times > given) | (last.times < given - slack)).any():
                problem = "the log's own end rows differ from the end that is given"
                self._refuse(f"{problem}; drop one or the other")
        if (early := ~closed & (given <= 0)).any():
            whose = self._of(int(early.argmax()))
            self._refuse(f"the end{whose} is at or before time zero; correct it")
        ends = np.where(closed, last.times, given)
        if (beyond := (events.times > ends[events.owners]) & (events.kinds == FAILURE)).any():
            late = events[beyond]
            at = int(late.rows.argmin())
            owner = late.owners[at]
            origin = self.cells.origin(late.rows[at])
            check_failure(late.times[at], ends[owner], self.names[owner], origin)
        if (idle := (last.kinds == START) & ~(last.times < ends)).any():
            at = int(idle.argmax())
            problem = f"the log{self._of(at)} has no failure and no end after its start"
            self._refuse(f"{problem}; give its end", last.rows[at] if len(self.cells) else None)
        return ends

    def log(self) -> FailureLog:
        events, names = self._windows(), self.names
        ends = self._ends(events)
        starts = np.flatnonzero(events.kinds == START)
        closing = events[np.append(starts[1:], len(events.rows)) - 1]
        bounds = np.column_stack(
            [events.times[starts], np.where(closing.kinds == END, closing.times, np.nan)]
        )
        windows = dict(zip(names, split(bounds, closing.owners, len(names)), strict=True))
        partial = np.unique(closing.owners[bounds[:, 0] > 0]).tolist()
        failures = events[(events.kinds == FAILURE) & (not self.grouped)]
        repeats = failures.counts.astype(int)
        ages = split(failures.times.repeat(repeats), failures.owners.repeat(repeats), len(names))
        return FailureLog(
            dict(zip(names, ages, strict=True)),
            {names[owner]: ends[owner] for owner in np.flatnonzero(~np.isnan(ends)).tolist()},
            unit=self.line.unit,
            start=self._shared_birth(),
            windows={names[owner]: windows[names[owner]] for owner in partial},
            grouped=dict(zip(names, self._intervals(events), strict=True)) if self.grouped else {},
        )

    def _shared_birth(self) -> datetime | None:
        """The date at age 0, if all systems have the same."""
        if self.line.zero is None or np.ptp(self.origins) > 0:
            return None
        return self.line.zero + timedelta(microseconds=self.origins[0])

    def _intervals(self, events: Events) -> list[Float[np.ndarray, "intervals 3"]]:
        """Each system's (from, to, count). Rows at one time add up."""
        before = np.roll(events.times, 1)
        counted = events.kinds != START
        fresh = counted & (events.times > before)
        totals = np.bincount(np.cumsum(fresh)[counted], events.counts[counted], fresh.sum() + 1)[1:]
        table = np.column_stack([before[fresh], events.times[fresh], totals])
        return split(table, events.owners[fresh], len(self.names))
