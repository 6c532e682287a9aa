import numpy as np
import pytest
from oracle import conjugate_colours

import mspi_jax as mspi

EDG = mspi.example_system()
ONE = {"priors": "cni", "treatments": "separate"}


def test_a_power_curve_starts_at_the_false_positives_and_rises():
    curve = mspi.sweep(EDG, {"degraded": np.linspace(0, 1e-5, 6)}, **ONE, scenarios="all")
    green = [row["green"] for row in curve]
    assert green[0] == pytest.approx(0.812454, abs=5e-7)
    assert (np.diff(green) < 0).all()


def test_every_point_of_a_grid_matches_scipy():
    vary = {"FOTP.exposure": [13, 400], "birnbaum_factor": [0.5, 2]}
    grid = mspi.sweep(EDG, vary, **ONE, scenarios="baseline")
    assert len(grid) == 4
    for row in grid:
        system = EDG.with_mode("FOTP", exposure=row["FOTP.exposure"])
        cuts = np.array([1e-6, 1e-5, 1e-4]) / row["birnbaum_factor"]
        expected = conjugate_colours(system, [mode.baseline for mode in EDG.modes], cuts)
        assert row["green"] == pytest.approx(expected[0], abs=1e-11)


def test_a_new_baseline_brings_its_own_cni():
    row = mspi.sweep(EDG, {"FOTP.baseline": [0.004]}, **ONE, scenarios="all").row()
    system = EDG.with_mode("FOTP", baseline=0.004, alpha=None, beta=None)
    assert row["green"] == mspi.compare(system, **ONE, scenarios="all").row()["green"]


@pytest.mark.parametrize(
    "vary, together, cause",
    [
        ({"FOTP.colour": [1]}, False, "cannot be varied"),
        ({"pump.exposure": [1]}, False, "no mode is named"),
        ({"FOTP.baseline": [2]}, False, "below 1"),
        ({"degraded": []}, False, "at least one"),
        ({"degraded": [1, 2], "FOTP.mission": [1]}, True, "as many"),
        ({"degraded": range(200), "FOTP.mission": range(1, 200)}, False, "limited"),
    ],
)
def test_bad_grids_are_refused(vary, together, cause):
    with pytest.raises(mspi.InputError, match=cause):
        mspi.sweep(EDG, vary, together=together)
