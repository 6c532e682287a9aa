import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from oracle import count_law, ruled_grade

import mspi_jax as mspi
from mspi_jax.engines.simulation import alarms, draws

EDG = mspi.example_system()
REFERENCE = {
    ("cni", "baseline"): (0.0248, 0.0972, 0.2554, 0.6212),
    ("cni", "EDG FTS"): (0.0702, 0.2235, 0.5681, 0.9520),
    ("cni", "FOTP"): (0.0609, 0.2363, 0.5835, 0.9528),
    ("lognormal", "baseline"): (0.0146, 0.0567, 0.1542, 0.4239),
    ("lognormal", "EDG FTS"): (0.0398, 0.2170, 0.7266, 0.9931),
}
RUN = {"priors": ["cni", "lognormal"], "treatments": "separate"}
TINY = mspi.System(
    [
        mspi.Mode("a", "demand", 0.1, 3, 2e-5, alpha=1, beta=9, lump_into="b"),
        mspi.Mode("b", "rate", 0.02, 10, 4e-6, 8, alpha=0.5, beta=25),
    ]
)


@pytest.fixture(scope="module")
def result():
    return mspi.detect(**RUN, scenarios=["baseline", "EDG FTS", "FOTP"], histories=500_000)


@pytest.mark.parametrize("prior, scenario", REFERENCE)
def test_reference_values(result, prior, scenario):
    for period, expected in zip((1, 4, 12, 40), REFERENCE[prior, scenario], strict=True):
        row = result.row(prior=prior, scenario=scenario, period=period)
        # The reference has a quarter of this variance.
        assert abs(row["alarmed"] - expected) < 4 * 1.12 * row["error"] + 5e-5


def test_the_summary_sets_each_median_beside_the_false_alarms_by_then(result):
    medians = {("cni", "EDG FTS"): 11, ("cni", "FOTP"): 10, ("lognormal", "EDG FTS"): 9}
    for (prior, scenario), median in medians.items():
        row = result.summary.row(prior=prior, scenario=scenario)
        healthy = result.row(prior=prior, scenario="baseline", period=median)
        assert (row["median_period"], row["false_alarm"]) == (median, healthy["alarmed"])
    assert result.overall.row(prior="cni")["detected_by_end"] == pytest.approx(0.9524, abs=0.002)
    assert result.columns == ("treatment", "scenario", "prior", "period", "alarmed", "error")


def brute_force(treatment, rules, degraded):
    """Every history of TINY over a window of 2 and 2 more periods, with mode a degraded."""
    a, b = TINY.modes
    theta = a.baseline + degraded / (a if treatment == "separate" else b).birnbaum
    # Three demands spread as 1, 2, 1, 2.
    laws = [
        count_law(a, *each) for each in zip([0.1, 0.1, theta, theta], [1, 2, 1, 2], strict=True)
    ]
    laws += [count_law(b, b.baseline, 5)] * 4
    counts = np.array(list(itertools.product(*[range(3)] * 4, *[range(6)] * 4))).T
    chance = np.prod([law.pmf(k) for law, k in zip(laws, counts, strict=True)], axis=0)
    windows = [[counts[m + q] + counts[m + q + 1] for m in (0, 4)] for q in range(3)]
    green = np.cumprod([ruled_grade(TINY, each, treatment, rules) == 0 for each in windows], axis=0)
    return 1 - green[1:] @ chance / (green[0] @ chance)


@pytest.mark.parametrize(
    "treatment, rules, registers",
    [
        ("separate", mspi.Rules(), 1),
        ("lumped", mspi.Rules(digits=1), 1),
        ("lumped", replace(mspi.Rules.regulator(), backstop_offset=0.1), 1),
        ("lumped", replace(mspi.Rules.regulator(), backstop_offset=0.1), 2),
        ("separate", mspi.Rules(), 2),
    ],
    ids=str,
)
def test_a_tiny_system_against_brute_force(monkeypatch, treatment, rules, registers):
    if registers > 1:
        monkeypatch.setattr(alarms, "_MOST_IN_ONE", 1)
        monkeypatch.setattr(alarms, "_MOST_IN_EACH", 1)
    chosen = {"treatments": treatment, "scenarios": "a", "degraded": 2e-6, "rules": rules}
    found = mspi.detect(TINY, "cni", window=2, periods=2, histories=400_000, **chosen)
    for row, expected in zip(found, brute_force(treatment, rules, 2e-6), strict=True):
        assert 0.01 < expected < 0.99
        assert abs(row["alarmed"] - expected) < 4 * row["error"]


def test_results_depend_on_the_seed_alone_and_survive_an_interruption(tmp_path, monkeypatch):
    run = RUN | {"scenarios": "FOTP", "histories": 9_001, "seed": 5}
    whole, path = mspi.detect(**run), tmp_path / "run.json"
    monkeypatch.setattr(draws, "_CPU_RANGE", 10**6)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mspi.detect(**run, checkpoint=path, progress=interrupt, batch_size=301)
    assert 4_500 < json.loads(path.read_text())["counts"][0] < 9_001
    assert mspi.detect(**run, checkpoint=path).rows == whole.rows
    assert mspi.detect(**run | {"seed": 6}).rows != whole.rows
    others = mspi.detect(**run | {"scenarios": ["baseline", "FOTP"]})
    assert others.where(scenario="FOTP").rows == whole.rows
    with pytest.raises(mspi.InputError, match="other inputs"):
        mspi.detect(**run, checkpoint=path, window=8)


def test_a_system_that_never_starts_green_has_no_time_to_an_alarm():
    system = EDG.with_mode("EDG FTS", exposure=1e4, birnbaum=0, baseline=0.5, alpha=None, beta=None)
    rules = mspi.Rules(backstop=True, backstop_slope=0)
    found = mspi.detect(
        system, "cni", treatments="separate", scenarios="FOTP", rules=rules, histories=50
    )
    assert {row["alarmed"] for row in found} == {None}
    assert "no history that starts green" in found.notes[0]
    assert found.overall.row()["median_period"] is None


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"periods": 0}, "above 0"),
        ({"periods": 10**6}, "limit of 1,200"),
        ({"window": 121}, "limit of 120"),
        ({"window": 1.5}, "whole"),
        ({"rules": True}, "give a Rules"),
    ],
)
def test_bad_arguments_name_their_cause(given, cause):
    with pytest.raises(mspi.InputError, match=cause):
        mspi.detect(**given)


def test_the_command_and_its_figure(mspi_command, result):
    line = "detect --prior cni --prior lognormal --treatment separate --scenario baseline"
    run = mspi_command(f"{line} --scenario FOTP --histories 1e5")
    assert "Half of the degraded systems leave green within 10 periods" in " ".join(run.out.split())
    short = mspi_command(f"{line} --histories 1e3 --full")
    assert "of healthy systems leave green" in short.out and "by each period" in short.out
    curves, tradeoff = mspi.figures.detection_times(result).axes
    overall = result.overall.row(prior="cni")
    assert tradeoff.lines[1].get_xydata().tolist() == [
        [overall["false_alarm"], overall["median_period"]]
    ]
    assert curves.lines[1].get_ydata()[-1] == overall["false_alarm_by_end"]
