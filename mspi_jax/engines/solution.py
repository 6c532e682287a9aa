"""What every solver gives back."""

from enum import IntEnum
from typing import NamedTuple

from jaxtyping import Float

from mspi_jax.numerics.arrays import Held


class Method(IntEnum):
    """How a solution was found, which says what its error means."""

    ENUMERATION = 0
    """The error is a guaranteed bound."""
    FOURIER = 1
    """The error is a guaranteed bound."""
    SIMULATION = 2
    """The error is a standard error."""

    @property
    def certainty(self) -> int:
        """The multiple of the error that is as good as a bound."""
        return 4 if self == Method.SIMULATION else 1


class Solution(NamedTuple):
    """Colour probabilities for each set of thresholds, with an error that holds for all four."""

    probabilities: Float[Held, "sets scenarios priors 4"]
    error: Float[Held, "sets scenarios priors"]
    method: Method
