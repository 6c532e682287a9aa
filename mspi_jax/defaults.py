"""The defaults that the library and the command share. `--help` reads them without JAX."""

TOLERANCE = 1e-3
"""The largest error of an exact probability."""
HISTORIES = 1_000_000
SEED = 0
TREATMENT = "separate"
"""Where an analysis takes only one."""

MARGIN = 0.01
"""A calibration keeps its cap with the white threshold lower by this fraction."""
STARTS = 32

LEVEL = 0.95
"""The probability of an interval."""

ONSET = 0.01
"""For the warning: the chance in each period that a healthy system becomes degraded."""

WINDOW = 12
"""Periods in the rolling window: three years of quarters."""
PERIODS = 40
"""How far `detect` follows a history: ten years."""
