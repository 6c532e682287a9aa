"""A scenario that is meant to be degraded can be green in truth."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mspi_jax as mspi

STORED = Path(__file__).parents[1] / "files" / "stored"
RUN = mspi.Mode("run", "rate", 8e-4, 105, 5e-5, 8)


def with_importance(birnbaum):
    return mspi.System([mspi.Mode("start", "demand", 1e-3, 50, birnbaum, 10), RUN])


def test_each_row_has_its_true_index_and_a_note_says_when_that_is_far_off():
    result = mspi.compare(with_importance(5e-6), "cni")
    theta = 1e-3 + 10**-5.5 / 5e-5
    expected = [0, 5e-6 * (0.999**10 - (1 - theta) ** 10), 10**-5.5]
    assert [row["true_index"] for row in result][:3] == pytest.approx(expected, abs=1e-18)
    assert "scenario start (separate) is 2.38e-06" in result.notes[0]
    assert mspi.compare(None, "cni").notes == ()


def test_a_scenario_that_is_green_in_truth_is_left_out_everywhere():
    system = with_importance(9e-7)
    result = mspi.compare(system, "cni")
    assert [row["scenario"] for row in result] == ["baseline", "run", "all"]
    assert "true index is 8.79e-07, which is green" in result.notes[0]
    assert mspi.IndexModel(system).scenarios == (("baseline", "run", "all"),)
    assert not mspi.detect(system, "cni", histories=10, periods=1).where(scenario="start")


def test_a_power_curve_keeps_its_points_below_the_threshold():
    curve = mspi.sweep(
        with_importance(5e-6), {"degraded": [5e-7, 1e-6, 3e-6]}, "cni", scenarios="start"
    )
    assert [row["degraded"] for row in curve] == [5e-7, 1e-6, 3e-6]


def test_a_stored_checkpoint_that_has_such_a_scenario_opens_with_its_counts(tmp_path):
    path = Path(shutil.copy(STORED / "checkpoint-1-green-in-truth.json", tmp_path))
    before = json.loads(path.read_text())
    run = {"method": "simulate", "histories": 2000, "checkpoint": path}
    result = mspi.compare(STORED / "green-in-truth.csv", "cni", **run)
    green = np.reshape(before["counts"], (5, 4))[[0, 1, 3, 4], 0] / 2000
    assert [row["green"] for row in result] == green.tolist()
    assert json.loads(path.read_text()) == before
