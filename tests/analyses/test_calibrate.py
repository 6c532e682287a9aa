import json

import jax
import numpy as np
import pytest
from plants import plant

import mspi_jax as mspi
from mspi_jax.calibration import search
from mspi_jax.families.registry import FAMILIES

LIMITS = {0.05: 0.4694, 0.10: 0.3930, 0.1875: 0.2905}
EDG = mspi.example_system()


def test_the_frontier_has_the_reference_limits_and_falls_convexly():
    found = [row["limit"] for row in mspi.frontier(caps=LIMITS)]
    assert found == pytest.approx(list(LIMITS.values()), abs=5e-5)
    slopes = np.diff([row["limit"] for row in mspi.frontier()])
    assert (slopes <= 0).all() and (np.diff(slopes) > -1e-9).all()


def test_mixtures_come_within_a_hundredth_of_the_limit():
    for row in mspi.frontier(caps=LIMITS, family="mixture"):
        assert row["false_positive"] <= row["max_false_positive"]
        assert 0 <= row["mean_miss"] - row["limit"] <= 0.01


@pytest.mark.parametrize(
    "system, family, treatment",
    [
        (EDG, "mixture", "separate"),
        (EDG, "logcauchy", "lumped"),
        (plant(3, 1), "conjugate", "separate"),
    ],
)
def test_a_stored_set_gives_the_same_figures_and_keeps_its_cap_at_the_margin(
    system, family, treatment, tmp_path
):
    setting = {"system": system, "weights": {"all": 2}}
    result = mspi.calibrate(
        **setting, family=family, max_false_positive=0.1, treatment=treatment, margin=0.02
    )
    mspi.write_prior(result.priors, tmp_path / "p.toml")

    def summary(white):
        found = mspi.compare(
            **setting,
            priors=tmp_path / "p.toml",
            treatments=treatment,
            thresholds=mspi.Thresholds(white),
        )
        return found.summary.row()

    for column in ("false_positive", "mean_miss"):
        assert summary(1e-6)[column] == pytest.approx(result.row()[column], abs=1e-12)
    assert summary(0.98e-6)["false_positive"] <= 0.1
    for row in result.parameters:
        ranges = FAMILIES.get(family, FAMILIES["cni"]).search
        assert all(low <= row[name] <= high for name, (low, high, _) in ranges.items())


def test_a_system_too_large_to_enumerate_beats_the_cni_at_its_own_false_positives():
    cni = mspi.compare(plant(40), "cni").summary.row()
    found = mspi.calibrate(
        plant(40), family="conjugate", max_false_positive=cni["false_positive"], starts=2
    ).row()
    assert found["false_positive"] + found["error"] <= cni["false_positive"]
    assert found["error"] > 1e-9
    assert found["mean_miss"] < cni["mean_miss"] - 0.05 and found["limit_estimated"]


def test_no_rule_without_false_positives_catches_anything():
    assert mspi.frontier(caps=[0]).row()["limit"] == pytest.approx(1, abs=1e-9)


def test_the_calibrated_frontier_never_rises_even_where_the_search_does_badly(monkeypatch):
    run = search.Search.run
    monkeypatch.setattr(
        search.Search,
        "run",
        lambda self, goal: run(self, self.goal(0.05) if goal.caps[0] == 0.2 else goal),
    )
    larger, smaller = mspi.frontier(caps=[0.2, 0.1], family="conjugate")
    assert (larger["max_false_positive"], smaller["max_false_positive"]) == (0.2, 0.1)
    assert larger["mean_miss"] <= smaller["mean_miss"] and smaller["false_positive"] <= 0.1


def test_the_cap_holds_even_if_the_figures_are_off_by_their_whole_error_bound(monkeypatch):
    figures = search.Search.figures

    def doubtful(*given):
        return (found := figures(*given))._replace(error=found.error + 0.03)

    monkeypatch.setattr(search.Search, "figures", doubtful)
    found = mspi.calibrate(family="conjugate", max_false_positive=0.1).row()
    assert 0.05 < found["false_positive_at_margin"] <= 0.1 - 0.03


def test_many_starts_descend_in_batches_and_report_their_progress():
    steps = []
    found = mspi.calibrate(
        family="conjugate", max_false_positive=0.1, starts=70, progress=lambda *s: steps.append(s)
    ).row()
    assert len(steps) > 5 and steps == [(n + 1, 17) for n in range(len(steps))]
    assert found["false_positive"] <= 0.1 and found["mean_miss"] < found["limit"] + 0.02


@pytest.mark.parametrize("seed", [0, 1])
def test_a_parameter_with_no_effect_keeps_its_stock_value(seed):
    """A lumped mode has no term, and the shape of a mode with no exposure moves no mean."""
    system = EDG.with_mode("EDG FTL", exposure=0)
    terms = {"treatment": "lumped", "max_false_positive": 0.2, "starts": 8, "seed": seed}
    result = mspi.calibrate(system, family="cni", **terms)
    shapes = {row["mode"]: row["shape"] for row in result.parameters}
    assert (shapes["FOTP"], shapes["EDG FTL"]) == (0.497, 0.495)
    assert shapes["EDG FTS"] != 0.492 and "keep their stock values" in result.notes[-1]


def test_each_scenario_stands_beside_the_stock_priors_and_the_worse_are_named(mspi_command):
    line = "calibrate --family mixture --max-false-positive 0.1875 --output p.toml"
    _, out, err = mspi_command(f"{line} --table scenarios --format json")
    rows = mspi.Table(tuple(json.loads(out)))
    priors = {"calibrated": "p", "cni": "cni", "mixture": "mixture"}
    exact = mspi.compare(None, ["p.toml", "cni", "mixture"], treatments="separate")
    assert len(rows) == len(exact)
    for row in rows:
        expected = exact.row(scenario=row["scenario"], prior=priors[row["prior"]])
        for colour in ("green", "white", "yellow", "red"):
            assert row[colour] == pytest.approx(expected[colour], abs=1e-12)
        gain = exact.row(scenario=row["scenario"], prior="p")["green"] - expected["green"]
        loss = -gain if row["scenario"] == "baseline" else gain
        assert bool(row["worse"]) == (loss > 5e-5)
    assert "cni prior it is worse in FOTP (missed 55.6% against 48.2%)" in err

    severe = mspi.compare(None, "p.toml", treatments="separate", degraded=10**-4.5)
    share = np.mean([row["yellow"] + row["red"] for row in severe.rows[1:]])
    assert f"mid-yellow shows yellow or red {share:.1%} of the time" in err


def test_an_unreachable_cap_says_what_was_reached():
    system = mspi.System([mspi.Mode("vital", "rate", 1e-3, 500, 1, 8)])
    with pytest.raises(mspi.ConvergenceError, match=r"fewest reached were 0\.393"):
        mspi.calibrate(system, family="conjugate", max_false_positive=0.01, starts=2)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"family": "jeffreys"}, "family"),
        ({"max_false_positive": 0}, "above 0"),
        ({"margin": -1}, "0 or more"),
        ({"weights": dict.fromkeys(["all", *(m.name for m in EDG.modes)], 0)}, "weight above 0"),
        (
            {"system": EDG.with_mode("FOTP", baseline=0.6, alpha=None, beta=None)},
            "no degraded state",
        ),
    ],
)
def test_bad_arguments_name_their_cause(changes, cause):
    with pytest.raises(mspi.InputError, match=cause):
        mspi.calibrate(**{"family": "mixture", "max_false_positive": 0.1} | changes)


def test_the_smooth_errors_tend_to_the_exact_ones():
    errors = mspi.SmoothErrors(treatment="lumped")
    exact = mspi.compare(EDG, "jeffreys", treatments="lumped").summary.row()
    for temperature in (None, 1e-4):
        found = errors("jeffreys", temperature)
        assert found == pytest.approx((exact["false_positive"], exact["mean_miss"]), abs=1e-5)
    with pytest.raises(mspi.PriorError, match="is for a demand"):
        errors(mspi.Beta(1, 99))


def test_the_smooth_errors_have_gradients_even_at_zero_weight_and_zero_importance():
    errors = mspi.SmoothErrors(EDG.with_mode("EDG FTL", birnbaum=0))

    @jax.jit
    @jax.value_and_grad
    def loss(parameters):
        pump = mspi.Recipe("cni", shape=parameters[1])
        priors = mspi.PriorSet(
            "mine", mspi.Recipe("mixture", degraded_weight=parameters[0]), {"FOTP": pump}
        )
        false_positive, miss = errors(priors, 0.2)
        return miss + 2 * false_positive

    point = np.array([0.0, 0.7])
    value, slopes = loss(point)
    expected = [(loss(point + step)[0] - value) / step.sum() for step in np.diag([1e-10, 1e-7])]
    np.testing.assert_allclose(slopes, expected, rtol=1e-3)


def test_the_smooth_errors_of_a_prior_out_of_range_are_nan_with_nan_gradients():
    errors, good = mspi.SmoothErrors(), mspi.Recipe("cni", shape=1.0)
    bad = jax.tree.map(np.negative, good)
    assert np.isnan(errors(bad)).all()
    sharp = jax.jit(jax.value_and_grad(lambda recipe: errors(recipe, None)[0]))
    assert np.isnan(jax.tree.leaves(sharp(good))).tolist() == [False, True]

    @jax.jit
    @jax.value_and_grad
    def loss(point):
        shape, alpha, temperature = point
        priors = mspi.PriorSet("p", mspi.Recipe("cni", shape=shape), {"FOTP": mspi.Beta(alpha, 99)})
        return sum(errors(priors, temperature))

    assert np.isfinite(np.hstack(loss(np.array([1, 1, 0.1])))).all()
    for point in ([-1, 1, 0.1], [1, -0.5, 0.1], [1, 1, -0.1]):
        assert np.isnan(np.hstack(loss(np.array(point)))).all()
