"""One system through time: its windows so far, and what is known of those to come."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError
from mspi_jax.index.observed import Seen, Tally
from mspi_jax.index.scenarios import Past
from mspi_jax.index.system import System
from mspi_jax.index.window import spread
from mspi_jax.plant.ledger import ByMode, Ledger
from mspi_jax.plant.periods import Scale
from mspi_jax.plant.revisions import Revision
from mspi_jax.results import Row

MissingHours = Literal["zero", "baseline"] | None
"""A train's hours in a period for which a list has no row.

None takes them as zero, but a train that has no row at all as at its baseline.
"""


@dataclass(frozen=True, eq=False)
class History:
    """One system's records, period by period. A period's place counts from 0 at the first.

    `system` is the latest revision, whose modes are the columns of `observed` and `exposure`.
    `labels` are its columns in a result. `plan` has the failures or hours that are foreseen, by
    column and then by place.
    """

    system: System
    labels: Row
    scale: Scale
    periods: range
    window: int
    ledger: Ledger
    revisions: Sequence[Revision]
    missing_hours: MissingHours
    plan: Mapping[int, Mapping[int, float]]

    @property
    def now(self) -> int:
        """The place of the last period."""
        return len(self.periods) - 1

    def label(self, place: int) -> str | int:
        """The name of the period at this place, recorded or not."""
        return self.scale.label(self.periods.start + place)

    def revision(self, place: int) -> Revision:
        """The revision in force in the period at this place."""
        later = bisect_right(self.revisions, place, key=lambda revision: revision.first)
        return self.revisions[max(later - 1, 0)]

    @property
    def observed(self) -> ByMode:
        """Failures and hours out of service, as recorded."""
        return self.ledger.observed

    @property
    def exposure(self) -> ByMode:
        """The exposures as recorded, or as the revision now in force estimates them."""
        return self.exposure_under(self.revision(self.now))

    def exposure_under(self, revision: Revision) -> ByMode:
        return self._exposures[revision]

    @cached_property
    def _exposures(self) -> dict[Revision, ByMode]:
        places, found = np.arange(len(self.periods)), {}
        for revision in self.revisions:
            shares = np.zeros_like(self.observed)
            for column, mode in zip(revision.columns, revision.system.modes, strict=True):
                whole = mode.kind == "demand" and mode.exposure.is_integer()
                shares[:, column] = spread(mode.exposure, self.window, places, whole=whole)
            found[revision] = self.ledger.recorded + self.ledger.estimated * shares
        return found

    @cached_property
    def tallies(self) -> list[Tally]:
        """The window that ends with each period in which some revision is in force."""
        return [self.tally(place) for place in range(self.revisions[0].first, self.now + 1)]

    def tally(
        self, place: int, revision: Revision | None = None, missing_hours: MissingHours = None
    ) -> Tally:
        """The window to a recorded period, perhaps under another revision or reading of a list."""
        revision = revision or self.revision(place)
        missing_hours = missing_hours or self.missing_hours
        modes = self._recorded(place, revision, missing_hours)
        for at, (column, seen) in enumerate(zip(revision.columns, modes, strict=True)):
            if missing_hours is None and self.ledger.unlisted[:, column].all():
                modes[at] = Seen(seen.mode, 0.0, 0.0)
            elif seen.mode.kind != "rate":
                # The first few periods can have fewer estimated demands than failed in them.
                modes[at] = seen._replace(exposure=max(seen.exposure, seen.observed))
        return Tally(revision.number, modes, place)

    def _recorded(self, place: int, revision: Revision, missing_hours: MissingHours) -> list[Seen]:
        """Each mode's totals over the recorded periods of the window that ends at `place`."""
        held, unlisted = slice(max(place + 1 - self.window, 0), place + 1), self.ledger.unlisted
        exposure = self._exposures[revision][held]
        at_baseline = unlisted.all(axis=0) if missing_hours is None else missing_hours == "baseline"
        assumed = (exposure * unlisted[held]).sum(axis=0) * at_baseline
        observed, total = self.observed[held].sum(axis=0), exposure.sum(axis=0)
        return [
            Seen(mode, float(observed[at] + mode.baseline * assumed[at]), float(total[at]))
            for at, mode in zip(revision.columns, revision.system.modes, strict=True)
        ]

    def is_filling(self, place: int) -> bool:
        """Whether the window reaches back to before the first month of the records."""
        return place + 1 < self.window + self.ledger.first_is_short

    def is_partial(self, place: int) -> bool:
        return self.is_filling(place) or (place == self.now and self.ledger.last_is_short)

    def check(self) -> list[str]:
        """Refuse a window that cannot have happened. Returns notes on those that were mended."""
        notes: dict[str, str] = {}
        for place in range(self.revisions[0].first, self.now + 1):
            for seen in self._recorded(place, self.revision(place), "zero"):
                if fact := self._excess(seen, place):
                    mended = "" if seen.mode.kind == "rate" else " That is raised to match."
                    notes.setdefault(seen.mode.name, f"{fact}.{mended}")
        return list(notes.values())

    def _excess(self, seen: Seen, place: int) -> str | None:
        """How a window has more than its exposure allows. Only a partial window may."""
        mode, count, exposure = seen
        what = "hours" if mode.kind == "unavailability" else "failures"
        fits = count <= exposure * (1 + 1e-12) or (mode.kind == "rate" and exposure > 0)
        if fits and (what == "hours" or count <= limits.FAILURES):
            return None
        fact = f"{mode.name} has {count:.10g} {what} in the window to {self.label(place)}"
        if fits:
            raise LimitError(f"{fact}, past the limit of {limits.FAILURES:,}")
        fact += f", where its exposure is {exposure:g}"
        if place > self.now or not self.is_partial(place) or count > mode.exposure:
            fix = "correct the plan" if place > self.now else "correct the records or the table"
            raise InputError(f"{fact}; {fix}", mode.origin, "exposure")
        return fact

    def failures(self) -> Iterator[Row]:
        """Each period's failures of each mode, and the first period whose window lacks them."""
        for place, column in np.argwhere(self.observed).tolist():
            if (mode := self.system.modes[column]).kind != "unavailability":
                yield self.labels | {
                    "period": self.label(place),
                    "mode": mode.name,
                    "observed": int(self.observed[place, column]),
                    "leaves": self.label(place + self.window),
                    "leaves_in": left if (left := place + self.window - self.now) > 0 else None,
                }

    @property
    def planned_ahead(self) -> int:
        """How many periods ahead the plan reaches."""
        return max((max(places) - self.now for places in self.plan.values()), default=0)

    @property
    def settled_ahead(self) -> int:
        """From so many periods ahead all windows are alike: no record, plan or revision is left."""
        return max(self.window + self.planned_ahead, self.revisions[-1].first - self.now)

    def tally_ahead(self, steps: int) -> Tally:
        """The window that ends so many periods on, if there is no failure beyond the plan."""
        place = self.now + steps
        return Tally(self.revision(place).number, [seen for seen, _ in self._ahead(place)], place)

    def ahead(self, steps: int) -> tuple[System, Past]:
        """The same window for the outlook: its exposures, and what is already known of it."""
        modes, failures, exposure_ahead, uai = [], {}, {}, 0.0
        for seen, more in self._ahead(self.now + steps):
            mode = seen.mode
            uai += seen.uai
            if mode.kind != "unavailability":
                # A demand on which a planned failure falls cannot fail at random too.
                most = math.floor(seen.unspent + 1e-9) if mode.kind == "demand" else more
                failures[mode.name], exposure_ahead[mode.name] = int(seen.observed), min(more, most)
            modes.append(replace(mode, exposure=seen.exposure, observed=None))
        return replace(self.system, modes=modes), Past(failures, exposure_ahead, uai)

    def _ahead(self, place: int) -> Iterator[tuple[Seen, float]]:
        """Each mode's totals in a window that ends in the future, and its new periods' exposure.

        A new period gets its share of the table's exposure, and unavailability at its baseline.
        A plan's hours stand in place of the baseline's.
        """
        revision = self.revision(place)
        new = range(max(place + 1 - self.window, self.now + 1), place + 1)
        recorded = self._recorded(place, revision, self.missing_hours)
        for column, (mode, observed, exposure) in zip(revision.columns, recorded, strict=True):
            more = float(spread(mode.exposure, self.window, new, whole=mode.kind == "demand").sum())
            planned = [value for at, value in self.plan.get(column, {}).items() if at in new]
            observed += sum(planned)
            if mode.kind == "unavailability":
                observed += mode.baseline * more * (1 - len(planned) / len(new))
            seen = Seen(mode, observed, exposure + more)
            if planned:
                self._excess(seen, place)
            if mode.kind != "rate":
                seen = seen._replace(exposure=max(seen.exposure, observed))
            yield seen, more
