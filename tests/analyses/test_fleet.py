"""One prior for a whole fleet: the verdict, calibration, and sweeps of priors and rules."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plants import diesel_fleet, plant

import mspi_jax as mspi
from mspi_jax.views import compare as words

FLEET, REGULATOR = diesel_fleet(), mspi.Rules.regulator()
RATES = ("false_positive", "mean_miss")
REFERENCE = {
    "cni": (0.034139, 0.117372, 0.523644, 0.388209),
    "jeffreys": (0.308931, 0.657200, 0.159165, 0.117923),
    "mixture": (0.039011, 0.119163, 0.454553, 0.374520),
    "lognormal": (0.021413, 0.071514, 0.486587, 0.431239),
    "logcauchy": (0.052232, 0.102831, 0.372770, 0.343776),
}
TERMS = {"family": "mixture", "max_false_positive": 0.05, "rules": REGULATOR, "margin": 0}
SOME = FLEET[:10]
QUICK = {"family": "cni", "max_false_positive": 0.1, "starts": 8}


def test_a_fleet_in_which_only_some_systems_have_a_unit_has_the_same_verdict():
    first, *others = FLEET[:3]
    mixed = [first, *(replace(each, unit=each.name, name=first.name) for each in others)]
    found, expected = (mspi.compare(each, "cni").verdict.rows[0] for each in (mixed, FLEET[:3]))
    assert all(found[name] == expected[name] for name in (*RATES, "limit"))


def test_the_verdict_has_the_reference_values():
    result = mspi.compare(FLEET, rules=REGULATOR)
    for prior, expected in REFERENCE.items():
        row = result.verdict.row(prior=prior, treatment="separate", systems=30)
        found = [row[name] for name in ("false_positive", "worst_false_positive", "mean_miss")]
        assert found == pytest.approx(expected[:3], abs=1e-6)
        worst = result.summary.row(prior=prior, system=row["worst_miss_system"])
        assert worst["mean_miss"] == row["worst_miss"]
    # The reference gives the limit at each rate as rounded, which moves it by up to 2e-6.
    limits = {rate: limit for rate, *_, limit in REFERENCE.values()} | {0.05: 0.348450}
    limits |= {row["false_positive"]: row["limit"] for row in result.verdict}
    for row in mspi.frontier(FLEET, list(limits)):
        assert row["limit"] == pytest.approx(limits[row["max_false_positive"]], abs=1e-6)
    sentence = words.first_screen(result).answer[0]
    assert (
        "3.4%" in sentence and "the lognormal prior would do better, at 2.1% and 48.7%" in sentence
    )
    [axes] = mspi.figures.fleet_tradeoff(result).axes
    assert axes.lines[2].get_xydata()[0] == pytest.approx([0.034139, 0.523644], abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_prior_is_called_better_only_where_the_first_is_no_better_on_either_rate(seed):
    systems = [plant(2 + seed % 2, seed + n, f"s{n}") for n in range(1 + seed % 3)]
    priors = np.random.default_rng(seed).permutation(["cni", "jeffreys", "mixture"]).tolist()
    result = mspi.compare(systems, priors, rules=REGULATOR if seed % 2 else mspi.Rules())
    first, *others = result.verdict
    gains = {row["prior"]: [first[rate] - row[rate] for rate in RATES] for row in others}
    better = {prior for prior, own in gains.items() if min(own) > -1e-12 and max(own) > 5e-5}
    text = " ".join(words.first_screen(result).answer)
    named = re.findall(r"(?:he (\w+) prior would do better|so would (\w+))", text)
    assert {name for pair in named for name in pair if name} == better
    assert ("other choice here" in text) == (not better)
    assert all(f"{first[rate]:.1%}" in text or first[rate] < 5e-4 for rate in RATES)


def test_two_units_systems_of_one_name_stay_apart():
    systems = [replace(each, name="EAC", unit=f"Unit {n}") for n, each in enumerate(FLEET[:2], 1)]
    compared, detected = mspi.compare(systems, "cni"), mspi.detect(systems, "cni", histories=2000)
    assert [row["unit"] for row in compared.summary] == ["Unit 1", "Unit 2"]
    assert compared.verdict.row()["worst_miss_system"].endswith(" EAC")
    verdict, overall = detected.verdict.row(), detected.overall
    assert verdict["systems"] == len(overall) == 2
    assert verdict["false_positive"] == pytest.approx(
        np.mean([r["false_alarm_by_end"] for r in overall])
    )
    assert verdict["worst_miss"] == pytest.approx(1 - min(r["detected_by_end"] for r in overall))


def test_a_system_with_nothing_to_lump_counts_under_both_treatments():
    verdict = mspi.compare([replace(mspi.example_system(), name="edg"), FLEET[0]], "cni").verdict
    assert [(row["treatment"], row["systems"]) for row in verdict] == [
        ("separate", 2),
        ("lumped", 2),
    ]


def test_a_shared_mixture_meets_its_target_and_serves_a_new_system(tmp_path):
    result = mspi.calibrate(FLEET, shared=True, **TERMS)
    row = result.row()
    assert row["false_positive"] <= 0.05 and 0.348 < row["limit"] < row["mean_miss"] <= 0.376
    assert result.stock.row(best=True)["prior"] == "logcauchy" and len(result.parameters) == 1
    mspi.write_prior(result.priors, path := tmp_path / "shared.toml")
    again = mspi.compare(FLEET, [path, "cni"], rules=REGULATOR)
    own, cni = again.summary.groups("prior").values()
    assert [again.verdict.rows[0][r] for r in RATES] == pytest.approx(
        [row[r] for r in RATES], abs=1e-12
    )
    assert row["systems_over_cap"] == sum(each["false_positive"] > 0.05 for each in own) > 0
    worse = [
        mine["mean_miss"] > stock["mean_miss"] + 5e-5 for mine, stock in zip(own, cni, strict=True)
    ]
    assert [each["more_misses"] for each in result.fleet] == worse
    assert mspi.compare(plant(3), path, rules=REGULATOR).notes == ()
    assert "without any rules" in mspi.compare(plant(3), path).notes[0]


def test_each_system_is_tuned_for_itself_and_the_file_holds_them_all(tmp_path):
    systems = [replace(each, name="EAC", unit=str(n)) for n, each in enumerate(SOME)]
    result = mspi.calibrate(systems, **QUICK)
    assert all(row["false_positive_at_margin"] <= 0.1 for row in result.fleet)
    assert len(result.parameters) == 40
    mspi.write_prior(result.priors, path := tmp_path / "own.toml")
    again = mspi.compare(systems[::-1], path)
    assert again.notes == ()
    for row in result.fleet:
        assert again.summary.row(unit=row["unit"])["mean_miss"] == pytest.approx(
            row["mean_miss"], abs=1e-12
        )
    with pytest.raises(mspi.PriorError, match="calibrated for another system"):
        mspi.compare(FLEET[20], path)


def test_each_keeps_the_cap_in_every_system_and_folds_use_unseen_systems():
    mean = mspi.calibrate(SOME, shared=True, folds=5, **QUICK)
    every = mspi.calibrate(SOME, shared=True, each=True, **QUICK).row()
    assert every["worst_false_positive"] <= 0.1 < mean.row()["worst_false_positive"]
    assert every["mean_miss"] > mean.row()["mean_miss"]
    assert [row["systems"] for row in mean.folds] == [2] * 5
    assert all(row["cap_kept"] and row["tuned_false_positive"] <= 0.1 for row in mean.folds)
    assert mean.row()["held_out_mean_miss"] == pytest.approx(
        np.mean([r["mean_miss"] for r in mean.folds])
    )
    assert len({round(row["tuned_mean_miss"], 6) for row in mean.folds}) == 5


def test_the_others_make_room_for_a_system_that_cannot_keep_the_cap():
    vital = mspi.System([mspi.Mode("vital", "rate", 1e-3, 200, 1, 8)], "vital")
    row = mspi.calibrate([vital, *SOME[:2]], **QUICK).row()
    assert row["false_positive_at_margin"] <= 0.1 and row["systems_over_cap"] == 1
    with pytest.raises(
        mspi.ConvergenceError, match=r"in system vital; the fewest reached were 0\.181"
    ):
        mspi.calibrate([vital, *SOME[:2]], each=True, **QUICK)


@pytest.mark.parametrize(
    "systems, given, cause",
    [
        (SOME, {"folds": 3}, "add --shared"),
        (SOME[:9], {"folds": 3, "shared": True}, "at least 10 systems"),
        (SOME, {"folds": 11, "shared": True}, "give 2 to 10"),
        ([replace(FLEET[0], name=str(n)) for n in range(501)], {}, "limited to 500 systems"),
    ],
)
def test_a_fleet_that_cannot_be_calibrated_is_refused(systems, given, cause):
    with pytest.raises(mspi.InputError, match=cause):
        mspi.calibrate(systems, **QUICK | given)


def test_a_cap_that_cannot_be_met_writes_nothing(mspi_command):
    Path("vital.csv").write_text(
        "mode,kind,baseline,exposure,mission,birnbaum\nv,rate,1e-3,200,8,1\n"
    )
    run = mspi_command(
        "calibrate vital.csv --family cni --shared --max-false-positive 0.1 --output p.toml"
    )
    assert (
        run.status == 2 and "fewest reached were 0.181" in run.err and not Path("p.toml").exists()
    )


def test_a_sweep_of_a_prior_and_the_cap_equals_compare_at_each_point():
    vary = {"prior.degraded_weight": [0.01, 0.2], "risk_cap": [3e-7, 5e-7]}
    swept = mspi.sweep(FLEET[:3], vary, ["mixture", "cni"], rules=REGULATOR)
    assert swept.columns[:4] == ("system", *vary, "treatment") and len(swept.verdict) == 8
    for (weight, cap), rows in swept.verdict.groups(*vary).items():
        priors = [mspi.Recipe("mixture", degraded_weight=weight), "cni"]
        exact = mspi.compare(FLEET[:3], priors, rules=replace(REGULATOR, risk_cap=cap))
        for row, expected in zip(rows, exact.verdict, strict=True):
            assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-12)
        own = swept.summary.where(**dict(zip(vary, (weight, cap), strict=True)))
        assert [r["limit"] for r in own] == pytest.approx([r["limit"] for r in exact.summary])


def test_a_sweep_takes_the_default_priors_that_have_the_parameter(mspi_command):
    line = "sweep --vary prior.shape=0.5,1,2 --vary degraded=2e-6,3e-6,4e-6 --together"
    line += " --treatment separate"
    rows = json.loads(mspi_command(f"{line} --table summary --format json").out)
    assert [(row["prior"], row["prior.shape"]) for row in rows] == [("cni", s) for s in (0.5, 1, 2)]
    assert (
        "no prior here has the parameter 'width'"
        in mspi_command("sweep --vary prior.width=1,2").err
    )
    assert "give a finite number" in mspi_command("sweep --vary prior.degraded_weight=0.5,2").err
