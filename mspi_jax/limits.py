"""Sizes past which input is refused. All are far above real use."""

FILE_BYTES = 50_000_000
ROWS = 1_000_000
MODES = 2_000
FAILURES = 1_000_000
"""Observed or expected failures of one mode."""
EXPOSURE = 1e15
HISTORIES = 10**15
SWEEP_POINTS = 10_000
CALIBRATED_SYSTEMS, CALIBRATED_MODES = 500, 5_000
"""In one fleet that is calibrated, and in all its systems together."""
WINDOW = 120
"""Periods in a rolling window: ten years of months."""
PERIODS = 1_200
"""Periods in a plant's records, or in a simulated history."""
UNITS = 100_000
"""Units in one fleet."""
GAPLESS_COUNTS = 2_000_000
"""Counts from each mode's fewest failures to its most, for `detect`."""
RESULTS = 5_000_000
"""Rows that `detect` may return."""
