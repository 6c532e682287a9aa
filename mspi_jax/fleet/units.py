"""A fleet's failures in one mode, checked as they are given, and what a fit says of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.families.link import CountedKind, Link
from mspi_jax.fleet.marginal import BLOCK, Counts
from mspi_jax.numerics.arrays import bucket, pad

PerUnit = Float[np.ndarray, " units"]

LEVELS = np.array([0.05, 0.5, 0.95])

_SMALLEST_BATCH = 80
_LARGEST_STEP = 8 * BLOCK  # Past this size, more padding would cost more than compiling does.
_LEAST_EXPOSURE = 1 / limits.EXPOSURE


@dataclass(frozen=True, eq=False)
class Fleet:
    """The units of one fit. `mode` is empty if the table names none."""

    mode: str
    kind: CountedKind
    units: tuple[str, ...]
    failures: PerUnit
    exposure: PerUnit

    @property
    def prefix(self) -> str:
        """The start of a message about this fit."""
        return f"{self.mode}: " if self.mode else ""

    def counts(self) -> Counts:
        """Padded with units of no exposure, which change nothing, so that fleets share kernels."""
        size = bucket(len(self.units), _SMALLEST_BATCH)
        size = min(size, -(-len(self.units) // _LARGEST_STEP) * _LARGEST_STEP)
        return Counts(pad(self.failures, size), pad(self.exposure, size), Link.of(self.kind))


class UnitPosteriors(NamedTuple):
    """The distribution of each unit, and last that of the population."""

    mean: Float[np.ndarray, " rows"]
    sd: Float[np.ndarray, " rows"]
    percentiles: Float[np.ndarray, "rows 3"]

    @staticmethod
    def of(mean: np.ndarray, sd: np.ndarray, x: np.ndarray, link: Link) -> "UnitPosteriors":
        """From percentiles `x` on the link scale."""
        return UnitPosteriors(
            mean, sd, np.exp(link.select(-np.logaddexp(0, -x), np.minimum(x, 709.0)))
        )


class FleetFit(NamedTuple):
    """A method's result for one fleet. `prior` is the alpha and beta to hand on to a system."""

    summary: UnitPosteriors
    alpha: float | None
    beta: float | None
    prior: tuple[float, float]
    notes: list[str]
    plain_sd: PerUnit | None = None
    error: float | None = None


def check_counts(
    kind: str, failures: PerUnit, exposure: PerUnit, origins: list[Origin] | None = None
) -> None:
    """Refuse the first unit whose figures cannot be."""
    if len(failures) > limits.UNITS:
        problem = f"a fleet is limited to {limits.UNITS:,} units; split it"
        raise LimitError(problem, origins[limits.UNITS] if origins else None)
    tiny = (exposure > 0) & (exposure < _LEAST_EXPOSURE)
    over = failures > exposure if kind == "demand" else (failures > 0) & (exposure == 0)
    rules = (
        (~(failures >= 0) | (failures != failures.round()), "failures", "give a count, 0 or more"),
        (~(exposure >= 0), "exposure", "give 0 or more"),
        (failures > limits.FAILURES, "failures", f"the limit is {limits.FAILURES:,}"),
        (exposure > limits.EXPOSURE, "exposure", f"the limit is {limits.EXPOSURE:g}"),
        (tiny, "exposure", f"the limit above 0 is {_LEAST_EXPOSURE:g}"),
        (over, "failures", "that is more than its exposure allows; correct one, or the kind"),
    )
    for broken, column, advice in rules:
        if broken.any():
            unit = int(broken.argmax())
            value = (failures if column == "failures" else exposure)[unit]
            error = LimitError if advice.startswith("the limit") else InputError
            origin = origins[unit] if origins else None
            raise error(f"{column} is {value:.12g}; {advice}", origin, column)
    if not exposure.any():
        origin = origins[0] if origins else None
        raise InputError("no unit has any exposure, so there is nothing to fit", origin, "exposure")
