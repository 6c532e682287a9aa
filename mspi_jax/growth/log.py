"""A failure log, checked as it is built."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin, check_number

_Times = ArrayLike | list[float] | tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FailureLog:
    """The ages at which one system, or each system of a fleet, failed.

    `failures` is a list of ages, or a mapping from each system's name to its list. `end` is the
    age at which observation ended, for all systems or by name. A system without one was observed
    up to its last failure. `unit` and `start`, the date at age 0, only label results.
    """

    systems: tuple[str, ...]
    times: Float[np.ndarray, " failures"]
    owners: Int[np.ndarray, " failures"]
    """For each failure, the index of its system."""
    ends: Float[np.ndarray, " systems"]
    ended_by_failure: tuple[bool, ...]
    unit: str
    start: datetime | None

    def __init__(
        self,
        failures: _Times | Mapping[str, _Times],
        end: float | Mapping[str, float] | None = None,
        *,
        unit: str = "",
        start: datetime | None = None,
    ) -> None:
        by_system = dict(failures) if isinstance(failures, Mapping) else {"": failures}
        given = end if isinstance(end, Mapping) else dict.fromkeys(by_system, end)
        if isinstance(end, Mapping) and not isinstance(failures, Mapping):
            raise InputError("`end` is given by system, so give `failures` by system too")
        names = list(dict.fromkeys([*by_system, *given]))
        if not names:
            raise InputError("a log needs at least one system")
        ages = [_sorted_ages(by_system.get(name, ()), name) for name in names]
        ends = [_end(t, given.get(name), name) for name, t in zip(names, ages, strict=True)]
        if sum(map(len, ages)) > limits.FAILURES:
            raise LimitError(f"a log is limited to {limits.FAILURES:,} failures")
        values = {
            "systems": tuple(map(str, names)),
            "times": np.concatenate(ages),
            "owners": np.repeat(np.arange(len(names)), [len(t) for t in ages]),
            "ends": np.array(ends),
            "ended_by_failure": tuple(given.get(name) is None for name in names),
            "unit": unit,
            "start": start,
        }
        for field, value in values.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, field, value)

    @property
    def end(self) -> float:
        """The greatest age at which any system was observed: T."""
        return float(self.ends.max())

    def __repr__(self) -> str:
        counts = f"failures={len(self.times)}, systems={len(self.systems)}"
        return f"FailureLog({counts}, end={self.end:g})"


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


def _sorted_ages(times: _Times, system: str) -> Float[np.ndarray, " failures"]:
    try:
        ages = np.asarray(times)
    except ValueError:
        ages = np.asarray(None)
    if ages.ndim != 1 or ages.dtype.kind not in "fiu":
        raise InputError(f"the failures{of_system(system)} are no list of numbers; give ages")
    if not np.isfinite(ages).all():
        raise InputError(f"a failure{of_system(system)} has no finite time; correct or remove it")
    return np.sort(ages.astype(float))


def _end(ages: Float[np.ndarray, " failures"], end: float | None, system: str) -> float:
    if end is not None:
        end = check_number(f"the end{of_system(system)}", end, positive=True)
    for age in (*ages[:1], *ages[-1:]):
        check_failure(age, end, system)
    if end is None and not len(ages):
        raise InputError(f"the log{of_system(system)} has no failure and no end; give its end")
    return float(ages[-1]) if end is None else end
