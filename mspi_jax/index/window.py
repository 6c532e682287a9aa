"""The rolling window: its length, and each period's share of its exposure."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mspi_jax import limits
from mspi_jax.errors import LimitError, check_number


def check_periods(name: str, periods: int, most: int = limits.PERIODS) -> int:
    if check_number(name, periods, positive=True, whole=True) > most:
        raise LimitError(f"{name} is {periods}, past the limit of {most:,} periods")
    return int(periods)


def check_window(window: int) -> int:
    return check_periods("window", window, limits.WINDOW)


def spread(
    exposure: float, window: int, periods: ArrayLike, *, whole: bool
) -> Float[np.ndarray, "*periods"]:
    """The share of a whole window's `exposure` that falls in each of the numbered `periods`.

    Any `window` periods in a row add up to the exposure. With `whole` it is rounded to n
    demands, of which period j has ⌊(j + 1) n / W⌋ - ⌊j n / W⌋.
    """
    if not whole:
        return np.full(np.shape(periods), exposure / window)
    # The pattern repeats with the window, which keeps the products within 64 bits.
    place, demands = np.asarray(periods, np.int64) % window, round(exposure)
    return ((place + 1) * demands // window - place * demands // window).astype(float)
