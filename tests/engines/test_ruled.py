"""The regulator's rules in `compare` and `sweep`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ruled_colours
from plants import plant
from scipy import stats

import mspi_jax as mspi
from mspi_jax.index.rules import rounded, rounded_cuts

EDG = mspi.example_system()
COLOURS = ("green", "white", "yellow", "red")
REGULATOR = mspi.Rules.regulator()
GREEN = {
    mspi.Rules(risk_cap=5e-7): (0.938221, 0.618919, 0.651075, 0.735224),
    mspi.Rules(digits=2): (0.841903, 0.506598, 0.521615, 0.498356),
    mspi.Rules(backstop=True): (0.812453, 0.435475, 0.482043, 0.458371),
    REGULATOR: (0.938569, 0.548652, 0.651518, 0.739814),
}
GROUPED = EDG.with_mode("EDG FTS", component="EDG").with_mode("EDG FTL", component="edg")


@pytest.mark.parametrize("rules", GREEN, ids=str)
def test_reference_probabilities(rules):
    result = mspi.compare(EDG, "cni", treatments="separate", rules=rules)
    found = [result.row(scenario=name)["green"] for name in ("baseline", "EDG FTS", "FOTP", "all")]
    assert found == pytest.approx(GREEN[rules], abs=5e-7)
    assert max(row["error"] for row in result) < 1e-9
    assert "not checked against NEI 99-02" in result.settings["rules"]


@pytest.mark.parametrize("treatment", ["separate", "lumped"])
def test_components_lumping_and_the_yellow_exemption_against_brute_force(treatment):
    rules = replace(REGULATOR, risk_cap=2e-7, backstop_slope=2, backstop_offset=2)
    cuts, degraded = (1.24e-6, 3e-6, 6e-6), 4e-6
    chosen = {"treatments": treatment, "scenarios": "EDG FTS", "degraded": degraded}
    chosen |= {"thresholds": mspi.Thresholds(*cuts), "rules": rules}
    thetas = [0.005 + degraded / 5e-5, 0.003, 8e-4, 0.0019]
    expected = ruled_colours(GROUPED, thetas, treatment, rules, cuts)
    row = mspi.compare(GROUPED, "cni", **chosen).row()
    assert [row[colour] for colour in COLOURS] == pytest.approx(expected, abs=row["error"])
    drawn = mspi.compare(GROUPED, "cni", **chosen, method="simulate").row()
    assert [drawn[colour] for colour in COLOURS] == pytest.approx(expected, abs=4 * drawn["error"])
    assert (row["method"], drawn["method"]) == ("enumeration", "simulation")


def in_components(modes, size, lumped=False):
    """A made-up system whose failures are often worth more than the cap."""
    rows = [
        replace(mode, component=f"part {at // size}", birnbaum=3 * mode.birnbaum)
        for at, mode in enumerate(plant(modes).modes)
    ]
    if lumped:
        rows[0], rows[4] = (replace(rows[at], lump_into="mode 6") for at in (0, 4))
    return mspi.System(rows)


@pytest.mark.parametrize("size", [3, 10])
@pytest.mark.parametrize("treatment", ["separate", "lumped"])
def test_a_large_system_has_guaranteed_bounds_under_the_rules(treatment, size):
    system, rules = in_components(30, size, lumped=True), replace(REGULATOR, backstop_offset=2)
    # With a third of the slope, a component of ten trips as often as one of three does.
    rules = replace(rules, backstop_slope=4.65 * 3 / size)
    chosen = {"priors": ["cni", "logcauchy"], "treatments": treatment, "rules": rules}
    chosen["scenarios"] = ["baseline", "mode 1", "mode 5", "mode 21", "all"]
    bounded = mspi.compare(system, **chosen)
    drawn = mspi.compare(system, **chosen, method="simulate", histories=400_000)
    assert {row["method"] for row in bounded} == {"Fourier bounds"} and not bounded.notes
    for bound, estimate in zip(bounded, drawn, strict=True):
        assert bound["error"] <= 1e-3
        for colour in COLOURS:
            assert abs(bound[colour] - estimate[colour]) <= bound["error"] + 4 * estimate["error"]


def test_many_like_modes_under_the_cap_have_the_colours_of_one_poisson_count():
    system = mspi.System([mspi.Mode(f"m{i}", "rate", 1e-3, 100, 6e-5, 8) for i in range(30)])
    result = mspi.compare(
        system, "cni", scenarios=["baseline", "m7"], rules=mspi.Rules(risk_cap=5e-7)
    )
    # Under Gamma(1/2, 500) every failure is worth 8e-7, so the cap takes 3e-7 off the index.
    step, start = 6e-5 * 8 / 600, 30 * 6e-5 * 8 * (0.5 / 600 - 1e-3)
    for row, mean in zip(result, (3, 3 + 10**-5.5 / (6e-5 * 8) * 100), strict=True):
        green = stats.poisson.cdf((1e-6 + 3e-7 - start) // step, mean)
        assert abs(row["green"] - green) <= row["error"] <= 1e-3


def test_one_large_component_of_like_modes_is_green_up_to_the_backstops_limit():
    # No index comes near white, so the colour is that of one Poisson count against its limit.
    modes = [mspi.Mode(f"m{i}", "rate", 1e-3, 100, 1e-7, 8, component="all") for i in range(30)]
    rules = replace(REGULATOR, backstop_slope=1, backstop_offset=2)
    chosen = {"scenarios": ["baseline", "m7", "all"], "degraded": 2e-8, "rules": rules}
    result = mspi.compare(mspi.System(modes), "cni", **chosen)
    for row, mean in zip(result, (3, 5.5, 5.5), strict=True):
        assert row["method"] == "Fourier bounds"
        assert abs(row["green"] - stats.poisson.cdf(5, mean)) <= row["error"] <= 1e-3


def test_large_components_that_a_host_joins_are_sampled_with_the_callers_seed():
    chosen = {"priors": ["cni", "logcauchy"], "scenarios": "all", "histories": 1000}
    chosen |= {"rules": REGULATOR, "treatments": "lumped"}
    system = in_components(30, 15).with_mode("mode 1", lump_into="mode 30")
    first, second = (mspi.sweep(system, {"degraded": [3e-6]}, **chosen, seed=n) for n in (1, 2))
    assert "simulated" in first.notes[0] and "guaranteed" not in first.settings["method"]
    assert first.settings["seed"] == "1" and first.rows != second.rows


def test_where_no_bound_can_be_had_the_long_lists_take_over(monkeypatch):
    rough = mspi.compare(plant(7), "cni", scenarios="all", rules=REGULATOR).row()
    monkeypatch.setattr("mspi_jax.engines.exact.bound_colours", lambda *_: None)
    found = mspi.compare(plant(7), "cni", scenarios="all", rules=REGULATOR, tolerance=1e-6).row()
    assert (found["method"], rough["method"]) == ("enumeration", "Fourier bounds")
    assert found["error"] <= 1e-6 and abs(found["green"] - rough["green"]) <= rough["error"]


def test_sweep_and_fragility_follow_the_rules():
    chosen = {"priors": "cni", "treatments": "separate", "scenarios": "all", "rules": REGULATOR}
    swept = mspi.sweep(EDG, {"FOTP.exposure": [100, 210]}, **chosen)
    assert swept.rows[1]["green"] == pytest.approx(GREEN[REGULATOR][3], abs=5e-7)
    chosen["rules"] = mspi.Rules(risk_cap=5e-7)
    lowered = mspi.compare(EDG, **chosen, thresholds=mspi.Thresholds(8e-7, 8e-6, 8e-5)).row()
    moved = mspi.compare(EDG, **chosen).fragility(0.2).row()
    assert moved["green_down"] == pytest.approx(lowered["green"], abs=1e-12)
    assert 8e-7 < moved["history_index"] <= 1.2e-6


def test_a_band_bounds_the_backstop_and_the_cap():
    chosen = {"priors": "cni", "treatments": "separate", "scenarios": "EDG FTS", "band": 0.1}
    row = mspi.compare(EDG, **chosen, rules=mspi.Rules(backstop=True)).row()
    assert row["green_low"] < row["green"] <= row["green_high"]
    assert row["green_high"] < mspi.compare(EDG, **chosen).row()["green_high"]
    ruled = mspi.compare(EDG, **chosen, rules=REGULATOR).row()
    assert ruled["green_low"] < GREEN[REGULATOR][1] < ruled["green_high"]


def test_a_checkpoint_is_refused_under_other_rules(tmp_path):
    run = {"priors": "cni", "method": "simulate", "histories": 100, "checkpoint": tmp_path / "c"}
    mspi.compare(**run)
    with pytest.raises(mspi.InputError, match="other inputs"):
        mspi.compare(**run, rules=mspi.Rules(digits=2))


@given(st.floats(-7, -4), st.floats(0.85, 1.6), st.integers(1, 3))
def test_moving_the_cuts_is_rounding_the_index(exponent, ratio, digits):
    white = float(f"{10**exponent:.3g}")
    thresholds = mspi.Thresholds(white, 1.3 * white, 1.5 * white)
    colour = COLOURS[np.searchsorted(rounded_cuts(thresholds, digits), ratio * white)]
    assert colour == thresholds.colour(rounded(ratio * white, digits))


@pytest.mark.parametrize(
    "given", [{"risk_cap": 0}, {"digits": 0}, {"digits": 1.5}, {"backstop": "yes"}]
)
def test_bad_rules_are_refused(given):
    with pytest.raises(mspi.InputError, match="give"):
        mspi.Rules(**given)
