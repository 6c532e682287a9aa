from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest
from oracle import STOCK, conjugate_colours
from plants import plant
from published import recompute

import mspi_jax as mspi

GREEN = {
    ("lumped", "baseline"): (0.950816, 0.551290, 0.898517, 0.882345, 0.605368),
    ("lumped", "FOTP"): (0.749323, 0.239591, 0.602953, 0.583902, 0.263093),
    ("separate", "baseline"): (0.812454, 0.551290, 0.811697, 0.901948, 0.787895),
    ("separate", "EDG FTS"): (0.506141, 0.023906, 0.314472, 0.323920, 0.184256),
    ("separate", "all"): (0.458406, 0.191492, 0.453096, 0.598864, 0.401492),
}
COLOURS = ("green", "white", "yellow", "red")
EDG = mspi.example_system()


@pytest.fixture(scope="module")
def result():
    return mspi.compare()


@pytest.mark.parametrize("treatment, scenario", GREEN)
def test_reference_probabilities(result, treatment, scenario):
    rows = result.where(treatment=treatment, scenario=scenario)
    assert [row["prior"] for row in rows] == list(STOCK)
    assert [row["green"] for row in rows] == pytest.approx(GREEN[treatment, scenario], abs=5e-7)


def test_the_default_is_everything_within_1e_9(result):
    frame = result.to_dataframe()
    assert list(frame.columns) == [
        "treatment",
        "scenario",
        "prior",
        *COLOURS,
        "error",
        "true_index",
    ]
    assert len(frame) == 60 and frame["error"].max() < 1e-9


def test_647_printed_values_agree_and_the_rest_are_the_known_ones():
    cells = recompute()
    differing = Counter((cell["source"], cell["prior"]) for cell in cells if not cell["agrees"])
    assert (len(cells), differing.total()) == (744, 97)
    assert differing["report", "lognormal"] == 26
    assert differing["report", "mixture"] + differing["paper", "mixture"] == 44


def test_own_thresholds_and_degraded_level_against_scipy():
    cuts = (5e-7, 2e-6, 6e-6)
    row = mspi.compare(
        EDG,
        "cni",
        treatments="separate",
        scenarios="fotp",
        thresholds=mspi.Thresholds(*cuts),
        degraded=8e-6,
    ).row()
    expected = conjugate_colours(EDG, [0.005, 0.003, 8e-4, 0.0019 + 8e-6 / (5e-5 * 16)], cuts)
    assert [row[colour] for colour in COLOURS] == pytest.approx(expected, abs=row["error"])


def test_simulation_agrees_within_standard_errors(result):
    drawn = mspi.compare(method="simulate", histories=300_000, seed=4)
    for truth, estimate in zip(result, drawn, strict=True):
        assert max(abs(truth[c] - estimate[c]) for c in COLOURS) < 4 * estimate["error"]


def test_all_priors_see_the_same_histories_whatever_else_is_run():
    twin = mspi.PriorSet("twin", mspi.Recipe("cni"))
    run = {"method": "simulate", "histories": 5_000, "treatments": "separate"}
    both = mspi.compare(EDG, ["cni", twin], **run).where(scenario="FOTP")
    alone = mspi.compare(EDG, "cni", scenarios="FOTP", **run)
    assert len({row["green"] for row in (*both, *alone)}) == 1


def test_the_summary_has_the_reference_misses_and_no_prior_beats_the_limit(result):
    misses = [
        result.summary.row(treatment=treatment, prior=prior)["mean_miss"]
        for treatment, prior in (("lumped", "cni"), ("separate", "lognormal"), ("separate", "cni"))
    ]
    assert misses == pytest.approx([0.570, 0.500, 0.554], abs=5e-4)
    assert all(row["above_limit"] >= 0 and not row["limit_estimated"] for row in result.summary)


def test_the_fitted_parameters_can_be_read(result):
    fitted = {
        r["parameter"]: r["value"] for r in result.parameters.where(prior="lognormal", mode="FOTP")
    }
    assert fitted == pytest.approx({"mu": -7.342716, "sigma": 1.478344}, abs=1e-6)


def test_weights_change_the_mean_miss():
    weights = dict.fromkeys(["EDG FTL", "EDG FTR", "FOTP"], 0) | {"all": 3}
    row = mspi.compare(EDG, "cni", treatments="separate", weights=weights).summary.row()
    assert row["mean_miss"] == pytest.approx((0.506141 + 3 * 0.458406) / 4, abs=1e-6)


def test_the_limit_of_a_large_system_is_labelled_an_estimate():
    row = mspi.compare(plant(24), "cni", tolerance=0.01).summary.row()
    assert row["limit_estimated"] and 0 < row["limit"] < row["mean_miss"]


def test_the_reports_table_8_cell_is_fragile_and_its_history_is_named():
    system = EDG.with_mode("FOTP", exposure=26, mission=2, birnbaum=1e-5)
    row = mspi.compare(system, "cni", treatments="separate", scenarios="EDG FTS").fragility().row()
    assert (row["green"], row["green_down"]) == pytest.approx((0.416, 0.28), abs=0.005)
    assert (row["history"], row["threshold"]) == ("4 EDG FTS", "white")
    assert 0.995e-6 < row["history_index"] < 1e-6


def test_many_systems_equal_each_alone_and_compile_by_size_not_by_system():
    systems = [plant(4, seed, f"unit {seed}") for seed in range(64)]
    together = mspi.compare(systems[:4], ["cni", "logcauchy"])
    for system in systems[:4]:
        alone = mspi.compare(system, ["cni", "logcauchy"])
        own = together.where(system=system.name)
        assert [row["green"] for row in own] == pytest.approx(
            [row["green"] for row in alone], abs=1e-13
        )

    compiled = []

    def listen(event, *_, **__):
        compiled.append("backend_compile" in event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    mspi.compare(systems[4:], ["cni", "logcauchy"])
    jax.monitoring.unregister_event_duration_listener(listen)
    assert sum(compiled) <= 3


def test_impossible_scenarios_and_fractional_demands_get_notes():
    system = EDG.with_mode("EDG FTS", birnbaum=1e-6, exposure=68.7).with_mode("EDG FTL", birnbaum=0)
    found = mspi.compare(system, "cni", treatments="separate")
    assert [row["scenario"] for row in found] == ["baseline", "EDG FTR", "FOTP", "all"]
    assert all(
        word in " ".join(found.notes) for word in ("rounded to 69", "above 1", "importance of 0")
    )
    whole = mspi.compare(system.with_mode("EDG FTS", exposure=69), "cni", treatments="separate")
    assert found.rows == whole.rows


@pytest.mark.parametrize(
    "mode, changes, dropped",
    [
        ("EDG FTS", {"baseline": 0.2, "alpha": None, "beta": None}, {"mixture"}),
        ("EDG FTR", {"alpha": 0.45, "beta": 562}, {"lognormal"}),
        ("EDG FTR", {"exposure": 0}, {"jeffreys", "logcauchy"}),
    ],
)
def test_a_default_prior_steps_aside_and_a_named_one_is_an_error(mode, changes, dropped):
    system = EDG.with_mode(mode, **changes)
    found = mspi.compare(system)
    assert {row["prior"] for row in found} == set(STOCK) - dropped
    for name in dropped:
        assert any(f"prior {name} cannot apply to {mode}" in note for note in found.notes)
        with pytest.raises(mspi.PriorError, match=mode):
            mspi.compare(system, name)


def test_an_unreachable_tolerance_is_said():
    assert "miss the tolerance" in mspi.compare(EDG, "cni", tolerance=1e-15).notes[0]


def test_priors_of_ones_own_work_per_mode():
    own = {
        m.name: (mspi.Beta if m.kind == "demand" else mspi.Gamma)(m.alpha, m.beta)
        for m in EDG.modes
    }
    found = mspi.compare(
        EDG, mspi.PriorSet("own", modes=own), treatments="separate", scenarios="all"
    )
    assert found.row()["green"] == pytest.approx(0.458406, abs=5e-7)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"priors": "cauchy"}, "neither a file nor"),
        ({"priors": [mspi.Recipe("cni", shape=2), "cni"]}, "two different priors"),
        ({"priors": mspi.PriorSet("p", modes={"FTS": mspi.Recipe("cni")})}, "'FTS'"),
        ({"priors": mspi.Beta(1, 99)}, "is for a demand"),
        ({"scenarios": "pump"}, "no scenario is named"),
        ({"scenarios": "EDG FTS", "degraded": 1}, "no scenario is left"),
        ({"treatments": "merged"}, "separate or lumped"),
        ({"method": "guess"}, "exact or simulate"),
        ({"histories": 0}, "above 0"),
        ({"seed": -1}, "0 or more"),
        ({"band": 1}, "below 1"),
        ({"band": 0.1, "priors": "jeffreys"}, "no band"),
        ({"weights": {"baseline": 1}}, "no miss"),
        ({"checkpoint": "x"}, "simulation only"),
        ({"system": [EDG, replace(EDG)]}, "same name"),
        ({"degraded": np.nan}, "finite"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(mspi.InputError, match=cause):
        mspi.compare(**arguments)
