"""One system through time: its windows so far, and what is known of those to come."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError
from mspi_jax.index.observed import Seen, Tally
from mspi_jax.index.scenarios import Past
from mspi_jax.index.system import System
from mspi_jax.index.window import spread
from mspi_jax.plant.periods import Scale
from mspi_jax.results import Row


@dataclass(frozen=True, eq=False)
class History:
    """One system's records, period by period. `number` is its place in the mode table."""

    number: int
    system: System
    scale: Scale
    periods: range
    window: int
    observed: Float[np.ndarray, "periods modes"]
    exposure: Float[np.ndarray, "periods modes"]

    @property
    def now(self) -> int:
        """The place of the last period. That of the first is 0."""
        return len(self.periods) - 1

    def label(self, place: int) -> str | int:
        """The name of the period so many after the first, recorded or not."""
        return self.scale.label(self.periods.start + place)

    @cached_property
    def tallies(self) -> list[Tally]:
        """The window that ends with each period."""
        ends = range(1, len(self.periods) + 1)
        return [Tally(self.number, self._seen(end - self.window, end), end - 1) for end in ends]

    def is_partial(self, place: int) -> bool:
        return place + 1 < self.window

    def _seen(self, start: int, stop: int) -> list[Seen]:
        """Each mode's totals over the recorded periods from `start` up to `stop`."""
        periods = slice(max(start, 0), stop)
        observed, exposure = self.observed[periods].sum(axis=0), self.exposure[periods].sum(axis=0)
        # An even spread can give a few periods fewer demands than failed in them.
        exposure = np.where(self._bounded, np.maximum(exposure, observed), exposure)
        return list(map(Seen, self.system.modes, observed.tolist(), exposure.tolist()))

    @cached_property
    def _bounded(self) -> Bool[np.ndarray, " modes"]:
        return np.array([mode.kind != "rate" for mode in self.system.modes])

    def check(self) -> list[str]:
        """Refuse a window that cannot have happened. Returns notes on those that were mended."""
        padding = (self.window - 1, 0), (0, 0)
        observed, exposure = (
            sliding_window_view(np.pad(each, padding), self.window, axis=0).sum(axis=-1)
            for each in (self.observed, self.exposure)
        )
        notes: dict[int, str] = {}
        excess = (observed > exposure * (1 + 1e-12)) & (self._bounded | (exposure == 0))
        for place, column in np.argwhere(excess | (observed > limits.FAILURES)).tolist():
            mode, count = self.system.modes[column], observed[place, column]
            what = "hours" if mode.kind == "unavailability" else "failures"
            fact = f"{mode.name} has {count:.10g} {what} in the window to {self.label(place)}"
            if not excess[place, column]:
                if what == "failures":
                    raise LimitError(f"{fact}, past the limit of {limits.FAILURES:,}")
                continue
            fact += f", where the system table gives it an exposure of {exposure[place, column]:g}"
            if not self.is_partial(place) or count > mode.exposure:
                raise InputError(
                    f"{fact}; correct the records or the table", mode.origin, "exposure"
                )
            notes.setdefault(column, f"{fact}. That is raised to match, until it is enough.")
        return list(notes.values())

    def failures(self) -> Iterator[Row]:
        """Each period's failures of each mode, and the first period whose window lacks them."""
        for place, column in np.argwhere(self.observed).tolist():
            if (mode := self.system.modes[column]).kind != "unavailability":
                yield {
                    "period": self.label(place),
                    "mode": mode.name,
                    "observed": int(self.observed[place, column]),
                    "leaves": self.label(place + self.window),
                    "leaves_in": left if (left := place + self.window - self.now) > 0 else None,
                }

    def ahead(self, steps: int) -> tuple[System, Past]:
        """The window that ends so many periods on: its exposures, and what is known of it.

        New periods get their share of the table's exposure, and unavailability at its baseline.
        """
        recorded = len(self.periods)
        start = recorded + steps - self.window
        new = np.arange(max(start, recorded), recorded + steps)
        modes, failures, exposure_ahead, uai = [], {}, {}, 0.0
        for mode, observed, exposure in self._seen(start, recorded):
            more = float(spread(mode.exposure, self.window, new, whole=mode.kind == "demand").sum())
            if mode.kind == "unavailability":
                uai += mode.birnbaum * (observed - mode.baseline * exposure) / (exposure + more)
            else:
                failures[mode.name], exposure_ahead[mode.name] = int(observed), more
            modes.append(replace(mode, exposure=exposure + more, observed=None))
        return replace(self.system, modes=modes), Past(failures, exposure_ahead, uai)
