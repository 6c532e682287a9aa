"""Simulation, whose counts depend on the seed alone.

`draws.py` has the random words and the loop over devices. For `compare`, `colours.py` builds the
tables that the kernels in `sampling.py` and `patterns.py` read. For `detect`, `alarms.py` builds
those of the kernel in `rolling.py`.
"""
