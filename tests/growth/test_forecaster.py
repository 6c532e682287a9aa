"""Forecasts for every scheme of observation, against the likelihood written out in SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import mspi_jax as mspi
from mspi_jax.growth.process import Statistics
from mspi_jax.views.forecast import view

PRIOR = {"prior_count": 6, "prior_shape": 1.5}
WEIGHTS = (0.8, 0.4, 0.17), (3.8, 3.4, 1.17)
WINDOWS = mspi.FailureLog([150, 850, 880], windows=[(100, 200), (800, 900)])
LATE = mspi.FailureLog([650, 850, 880], windows=[(500, 900)])
GROUPED = mspi.FailureLog(
    grouped=[(100 * i, 100 * i + 100, count) for i, count in enumerate([12, 6, 4, 0, 2])]
)
FLEET = mspi.FailureLog(
    {"a": [100, 400, 900], "b": [200, 200], "c": [], "d": [250]},
    {"a": 1000, "b": 300, "c": 950, "d": 300},
    windows={"d": [(100, None)]},
)
RETIRED = mspi.FailureLog(
    {"A": [5], "B": [20], "C": [60], "D": [150]},
    {"A": 5, "B": 20, "C": 60, "D": 150, "E": 3000, "F": 3000, "G": 3000},
)
SHAPES = np.exp(np.linspace(-32, 5, 4001))


def growth(starts, stops, end):
    """b^β - a^β for each β and span, with no cancellation."""
    starts, stops = np.atleast_1d(starts, stops)
    with np.errstate(divide="ignore"):
        shares = -np.expm1(np.outer(SHAPES, np.log(starts / stops)))
    return (stops / end) ** SHAPES[:, None] * shares


def check(row, log, starts, stops, prior):
    """`prior` is M's power and rate, and the log density of log β."""
    power, rate = log.count + prior[0], prior[1] + growth(*log.windows[1:3], log.end).sum(1)
    logs = prior[2] + len(log.times) * np.log(SHAPES) + SHAPES * np.log(log.times / log.end).sum()
    logs += np.log(growth(*log.grouped[1:3], log.end)) @ log.grouped.counts
    mass = special.softmax(logs - power * np.log(rate))
    scale = np.maximum(growth(starts, stops, log.end).sum(1) / rate, 1e-300)
    assert row["mean"] == pytest.approx(power * mass @ scale, rel=1e-6)
    for side, tail in (("low", 0.025), ("high", 0.975)):
        below = mass @ special.gammainc(power, row[f"credible_{side}"] / scale)
        assert below == pytest.approx(tail, abs=1e-6)
        counts = row[f"predictive_{side}"] + np.array([[-1], [0]])
        before, at = stats.nbinom.cdf(counts, power, 1 / (1 + scale)) @ mass
        assert before < tail <= at


EXPONENTIAL = 1, 1 / 6, np.log(SHAPES) - SHAPES / 1.5


@pytest.mark.parametrize(
    ("log", "shape", "least"),
    [
        (WINDOWS, 1.416020, 100),
        (LATE, 6.869545, 500),
        (GROUPED, 0.402064, 0),
        (RETIRED, 0.290254, 0),
    ],
)
def test_each_scheme_has_its_shape_and_its_forecast(log, shape, least):
    result, ages = mspi.forecast(log, 10), (log.end, log.end + 10)
    found = result.parameters.row(parameter="shape")["maximum_likelihood"]
    assert found == pytest.approx(shape, abs=5e-7)
    check(result.rows[0], log, *ages, (0, 0, np.log(growth(least, log.end, log.end)[:, 0])))
    assert (result.parameters.row(parameter="count")["mean"] is None) == (least > 0)
    check(mspi.forecast(log, 10, **PRIOR).rows[0], log, *ages, EXPONENTIAL)


def test_each_system_runs_from_its_own_age_and_the_fleet_is_their_sum():
    result = mspi.forecast(FLEET, [100, 300], **PRIOR)
    assert (
        result.systems.columns == ("system", *result.columns) == ("system", *result.fleet.columns)
    )
    assert [row["window_start"] for row in result.systems.where(system="b")] == [300, 400]
    for row in result.systems:
        check(row, FLEET, row["window_start"], row["window_end"], EXPONENTIAL)
    for row, (start, stop) in zip(result.fleet, [(0, 100), (100, 300)], strict=True):
        check(row, FLEET, FLEET.ends + start, FLEET.ends + stop, EXPONENTIAL)


def test_edges_appear_only_where_they_are_bounds():
    result = mspi.forecast(FLEET, 100, weights=WEIGHTS, **PRIOR)
    edges = {key[0]: len(rows) for key, rows in result.systems.groups("system").items()}
    assert edges == {"a": 3, "b": 1, "c": 3, "d": 1}
    assert any("no bounds" in note for note in result.notes)
    assert (np.diff(growth(FLEET.ends, FLEET.ends + 100, 1000).sum(1)) > 0).all()
    assert [row["edge"] for row in result.fleet] == ["lower", "base", "upper"]
    young = mspi.FailureLog({0: [5]}, dict(enumerate([1000, *[100] * 50])))
    assert len(mspi.forecast(young, 100, weights=WEIGHTS, **PRIOR).fleet) == 1


@pytest.mark.parametrize("log", [WINDOWS, LATE, GROUPED, FLEET])
def test_a_band_needs_an_exposure_that_never_rises_with_the_shape(log):
    holds = (np.diff(growth(*log.windows[1:3], log.end).sum(1)) < 1e-12).all()
    assert Statistics.of(log).is_mtp2 == holds == (log in (GROUPED, FLEET))
    result = mspi.forecast(log, 10, weights=WEIGHTS, **PRIOR)
    assert len(result) == (3 if holds else 1)
    assert any("not MTP2" in note for note in result.notes) != holds


def test_failures_that_only_fall_have_no_maximum_likelihood():
    early = mspi.forecast(mspi.FailureLog([501, 505, 520], windows=[(500, 900)]), 10)
    assert early.parameters.row(parameter="shape")["maximum_likelihood"] is None
    check(early.rows[0], early.log, 900, 910, (0, 0, np.log(growth(500, 900, 900)[:, 0])))


def test_the_headline_agrees_with_its_number_and_carries_a_poor_fit():
    assert "less frequent: the shape is 0.28" in view(mspi.forecast(RETIRED, 10)).answer[-1]
    # Each young system fails late in its own life, and the old ones never do.
    unlike = mspi.FailureLog(
        {name: [8 + name / 6] for name in range(10)}, dict(enumerate([10] * 10 + [3000] * 3))
    )
    result = mspi.forecast(unlike, 10)
    assert result.checks.row(check="trend")["verdict"] == "mixed evidence"
    assert "frequent" not in " ".join(view(result).answer)
    hump = mspi.forecast(mspi.FailureLog(np.linspace(40, 50, 20), 100), 1)
    assert view(hump).answer[0].startswith("A power law fits this log poorly")
