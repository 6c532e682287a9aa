"""The band paper's train-door example, for the scripts that redo and time it.

The failure times are not published. Each year's n and S = -Σ log(t/T) were fitted to the paper's
Table 7, so whatever is computed from them is a reconstruction and no independent validation.
"""

import numpy as np

import mspi_jax as mspi

PRIOR_COUNT, PRIOR_SHAPE = 495.5, 0.79
WEIGHTS = ((0.8, 0.4, 0.17), (3.8, 3.4, 1.17))
LAST_YEAR = 1998
RECONSTRUCTED = "rests on reconstructed statistics"

# Year: T in years from 19 September 1991, n, S.
STATISTICS = {
    1992: (1.2841, 123, 136.46),
    1993: (2.2834, 183, 222.52),
    1994: (3.2827, 240, 301.12),
    1995: (4.2820, 303, 378.14),
    1996: (5.2841, 339, 444.05),
    1997: (6.2834, 371, 506.35),
}


def stand_in_log(year: int) -> mspi.FailureLog:
    """Made-up times with the year's n and S, which are all that the likelihood uses."""
    end, failures, earliness = STATISTICS[year]
    logs = np.log((np.arange(failures) + 0.5) / failures)
    return mspi.FailureLog(end * np.exp(logs * earliness / -logs.sum()), end, unit="years")


def horizons(year: int) -> list[int]:
    return list(range(1, min(3, LAST_YEAR - year) + 1))


def forecast(year: int) -> mspi.Forecast:
    """The rows of Table 7 that begin at the end of this year."""
    return mspi.forecast(
        stand_in_log(year),
        horizons(year),
        prior_count=PRIOR_COUNT,
        prior_shape=PRIOR_SHAPE,
        weights=WEIGHTS,
    )
