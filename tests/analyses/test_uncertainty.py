"""How sure a colour is: the true index, a contaminated prior, and the warning."""

import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import STOCK, count_law, seeds, with_history
from plants import plant
from scipy import integrate, special, stats

import mspi_jax as mspi

COLOURS = ("green", "white", "yellow", "red")
LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
EDG, WORKED, REGULATOR = mspi.example_system(), with_history(1, 0, 0, 2), mspi.Rules.regulator()
ONE = {"treatments": "separate"}


def covers(row, cdf, slack=0.0):
    """Whether the row's error covers a true distribution function, give or take the `slack`."""
    error, gap = row["error"] + slack, row["error"] * (row["p95"] - row["p05"])
    chances = np.diff([0, *map(cdf, (1e-6, 1e-5, 1e-4)), 1])
    assert [row[colour] for colour in COLOURS] == pytest.approx(chances, abs=error)
    for name, level in LEVELS.items():
        assert cdf(row[name] - gap) - error <= level <= cdf(row[name] + gap) + error
    return row["error"] <= 1e-3


@pytest.mark.parametrize(
    "history, prior, figures, chances",
    [
        ((1, 0, 0, 2), "cni", (2.62e-6, -5.8e-7, 2.19e-6, 7.27e-6), (0.286, 0.704, 0.010)),
        ((1, 0, 0, 2), "lognormal", (2.62e-6, -9.6e-7, 1.88e-6, 8.71e-6), (0.362, 0.607, 0.031)),
        ((0, 0, 1, 0), "cni", (-3.2e-7, -1.79e-6, -6.5e-7, 2.30e-6), (0.863, 0.137, 0.000)),
    ],
)
def test_the_true_index_has_the_reference_values(history, prior, figures, chances):
    row = mspi.assess(with_history(*history), prior, **ONE, rules=REGULATOR).uncertainty.row()
    assert [row[name] for name in ("mean", *LEVELS)] == pytest.approx(figures, abs=1.5e-8)
    assert [row[colour] for colour in COLOURS[:3]] == pytest.approx(chances, abs=1e-3)


@pytest.mark.parametrize(
    "modes, alpha, failures, tolerance",
    [
        (1, 0.5, 0, 1e-3),
        (1, 0.05, 0, 1e-3),
        (2, 0.5, 3000, 1e-3),
        (3, 0.5, 1, 2e-5),
        (300, 0.5, 0, 1e-3),
    ],
)
def test_the_error_covers_a_sum_of_like_gammas(modes, alpha, failures, tolerance):
    exposure, slope = 100 + 1000 * failures, 1.2e-3 * max(failures, 1) ** 0.5 / modes**0.5
    given = {"alpha": alpha, "beta": 1000 * alpha, "observed": failures}
    rows = [mspi.Mode(f"m{n}", "rate", 1e-3, exposure, slope, 1, **given) for n in range(modes)]
    rows.append(mspi.Mode("out", "unavailability", 0.01, 1000, 2e-5, observed=30))
    row = mspi.assess(mspi.System(rows), "cni", tolerance=tolerance).uncertainty.row()
    shift, scale = 4e-7 - modes * slope * 1e-3, slope / (1000 * alpha + exposure)
    truth = stats.gamma(modes * (alpha + failures), shift, scale)
    assert covers(row, truth.cdf) and row["error"] <= tolerance
    assert row["mean"] == pytest.approx(truth.mean(), rel=1e-7, abs=1e-15)


@pytest.mark.parametrize("failures", [0, 1])
def test_the_error_covers_a_log_cauchy_with_its_heavy_tail(failures):
    system = mspi.System([mspi.Mode("m", "rate", 1e-3, 20, 1e-4, 8, observed=failures)])
    prior = stats.cauchy(special.digamma(0.5) - np.log(500), special.polygamma(1, 0.5) ** 0.5)

    def mass(theta):
        # On the scale of the prior's own CDF, its tails are no trouble.
        def likelihood(level):
            x = min(prior.ppf(level), 20)
            return np.exp(failures * x - 20 * np.exp(x))

        return integrate.quad(likelihood, 0, prior.cdf(np.log(theta)), epsabs=0, epsrel=1e-7)[0]

    def cdf(index):
        theta = index / 8e-4 + 1e-3
        return mass(min(theta, 5)) / total if theta > 0 else 0

    total = mass(5)
    assert covers(mspi.assess(system, "logcauchy").uncertainty.row(), cdf)


def test_every_prior_agrees_with_draws_from_its_posterior():
    random, result = np.random.default_rng(0), mspi.assess(WORKED, **ONE)
    x = np.linspace(-30, -0.01, 30_001)
    for name in STOCK:
        index = np.zeros(200_000)
        for mode in WORKED.modes:
            prior = mspi.Recipe(name).build(mode.kind, mode.baseline, mode.alpha, mode.beta)
            likelihood = count_law(mode, np.exp(x)).pmf(mode.observed)
            masses = (
                np.diff(mspi.cdf(prior, np.exp(x)), prepend=0)
                if prior.is_proper()
                else np.exp(x / 2)
            )
            below = (masses * likelihood).cumsum() / (masses @ likelihood)
            theta = np.exp(np.interp(random.random(len(index)), below, x))
            if mode.kind == "rate":
                index += mode.birnbaum * mode.mission * (theta - mode.baseline)
            else:
                index += mode.birnbaum * (
                    (1 - mode.baseline) ** mode.mission - (1 - theta) ** mode.mission
                )
        row = result.uncertainty.row(prior=name)
        assert covers(row, stats.ecdf(index).cdf.evaluate, slack=4 * 0.5 / len(index) ** 0.5)


def test_a_system_that_no_failure_moves_has_a_certain_index():
    idle = mspi.Mode("m", "rate", 1e-3, 20, 0, 8, observed=1)
    out = mspi.Mode("out", "unavailability", 0.01, 1000, 2e-4, observed=30)
    row = mspi.assess(mspi.System([idle, out]), "cni").uncertainty.row()
    assert row["white"] == 1 and row["p05"] == row["p95"] == pytest.approx(4e-6, abs=1e-18)


def test_the_answer_says_when_a_worse_colour_is_likely(mspi_command):
    header = "mode,kind,baseline,exposure,mission,birnbaum,observed\n"
    for failures in (0, 1):
        Path("s.csv").write_text(f"{header}m,rate,1e-3,100,8,8e-5,{failures}\n")
        answer = " ".join(mspi_command("assess s.csv --prior cni").out.split())
        worse = stats.gamma(0.5 + failures, scale=1 / 600).sf(1e-6 / 6.4e-4 + 1e-3)
        assert "is green" in answer
        assert (f"worse than green is {worse:.0%}" in answer) == (worse > 0.25) == bool(failures)
    assert "no part in it" in mspi_command("assess s.csv --prior cni --table uncertainty").err


@pytest.mark.parametrize(
    "history, ranges, critical",
    [
        ((1, 0, 0, 2), (2.639935e-6, 2.988216e-6, 2.486833e-6, 4.100054e-6), None),
        ((1, 0, 0, 0), (-5.748562e-7, -5.067553e-7, -6.482422e-7, -3.061061e-7), 0.282734),
        ((0, 0, 1, 0), (-3.272538e-7, -1.674501e-8, -4.068965e-7, 1.022326e-6), 0.049070),
    ],
)
def test_a_contamination_has_the_reference_range(history, ranges, critical):
    rows = [
        mspi.assess(with_history(*history), "cni", **ONE, contamination=e).row()
        for e in (0.01, 0.05)
    ]
    found = [row[end] for row in rows for end in ("index_low", "index_high")]
    assert found == pytest.approx(ranges, rel=5e-7, abs=0)
    assert critical is None or rows[0]["critical_contamination"] == pytest.approx(
        critical, abs=1e-6
    )


@pytest.mark.parametrize(
    "kind, failures", [("demand", 0), ("demand", 6), ("rate", 0), ("rate", 40)]
)
def test_the_extreme_means_are_those_of_a_direct_search(kind, failures):
    system = mspi.System([mspi.Mode("m", kind, 0.01, 6, 1.0, 1, observed=failures)])
    row, prior = (
        mspi.assess(system, "lognormal", contamination=0.1).row(),
        mspi.Recipe("lognormal").build(kind, 0.01),
    )
    mean, evidence = (
        float(f(prior, failures, 6)) for f in (mspi.posterior_mean, mspi.marginal_likelihood)
    )
    theta = np.linspace(0, 1 if kind == "demand" else 30, 300_001)
    likelihood = (
        stats.binom.pmf(failures, 6, theta)
        if kind == "demand"
        else stats.poisson.pmf(failures, 6 * theta)
    )
    means = (0.9 * evidence * mean + 0.1 * theta * likelihood) / (0.9 * evidence + 0.1 * likelihood)
    assert [row["index_low"] + 0.01, row["index_high"] + 0.01] == pytest.approx(
        [means.min(), means.max()], rel=1e-6
    )


@settings(max_examples=10)
@given(seeds, st.floats(0.001, 0.4), st.booleans())
def test_a_wider_contamination_never_narrows_and_no_member_of_the_class_leaves(seed, share, ruled):
    random = np.random.default_rng(seed)
    system, chosen = (
        with_history(*random.integers(0, 4, 4)),
        {**ONE, "rules": REGULATOR if ruled else mspi.Rules()},
    )
    members = {}
    for mode in system.modes:
        family, shape = (
            mspi.Beta if mode.kind == "demand" else mspi.Gamma,
            10 ** random.uniform(-1, 3),
        )
        other = family(shape, shape * 10 ** random.uniform(0.5, 4))
        members[mode.name] = mspi.Mixture(
            [1 - share, share], [family(mode.alpha, mode.beta), other]
        )
    member = mspi.PriorSet("member", modes=members)
    for verb, more, column in (
        (mspi.assess, {}, "index"),
        (mspi.compare, {"scenarios": "FOTP"}, "green"),
    ):
        narrow, wide = (
            verb(system, "cni", **chosen, **more, contamination=e).row() for e in (share, 2 * share)
        )
        low, high, inside = (
            f"{column}_low",
            f"{column}_high",
            verb(system, member, **chosen, **more).row(),
        )
        steps = np.diff([wide[low], narrow[low], inside[column], narrow[high], wide[high]])
        assert steps.min() >= -2 * inside.get("error", 0)


def test_a_rate_with_no_exposure_has_no_upper_bound():
    system = WORKED.with_mode("EDG FTR", exposure=0)
    result = mspi.assess(system, "cni", **ONE, contamination=0.01, rules=REGULATOR)
    assert (result.row()["index_high"], result.row()["colour_high"]) == (np.inf, "red")
    assert "nothing bounds" in result.notes[0]
    assert (
        mspi.compare(system, "cni", **ONE, scenarios="all", contamination=0.01).row()["green_low"]
        == 0
    )


@pytest.mark.parametrize("verb", [mspi.assess, mspi.compare])
@pytest.mark.parametrize(
    "given, cause",
    [
        ({"contamination": 1.5}, "below 1"),
        ({"contamination": -0.1}, "0 or more"),
        ({"contamination": 0.1, "band": 0.1}, "one of them at a time"),
        ({"contamination": 0.1, "priors": "jeffreys"}, "improper"),
    ],
)
def test_a_bad_contamination_names_its_cause(verb, given, cause):
    with pytest.raises(mspi.InputError, match=cause):
        verb(WORKED, **{"priors": "cni"} | given)


def tracked(**given):
    rows = "period,mode,observed\n1,FOTP,0\n3,FOTP,1\n10,EDG FTS,1\n11,FOTP,1\n12,FOTP,0\n"
    return mspi.track(EDG, io.StringIO(rows), "cni", **ONE, **given)


def test_the_last_tracked_period_has_the_figures_of_assess():
    result, whole = (
        tracked(contamination=0.05),
        mspi.assess(WORKED, "cni", **ONE, contamination=0.05),
    )
    for table, expected in ((result, whole.row()), (result.uncertainty, whole.uncertainty.row())):
        assert {name: table.row(period=12)[name] for name in expected} == pytest.approx(
            expected, abs=1e-13
        )
    assert len(result.uncertainty) == 12 and result.columns[-1] == "critical_contamination"


def test_the_warning_has_the_reference_values_and_follows_its_scenarios():
    warning = tracked().warning
    found = [warning.row(period=period)["degraded"] for period in (1, 3, 11, 12)]
    assert found == pytest.approx([0.008418, 0.037920, 0.177263, 0.162506], abs=5e-7)
    assert warning.row(period=3)["likeliest"] == "FOTP"
    assert tracked(weights={"FOTP": 0}).warning.row(period=3)["likeliest"] == "all"
    assert tracked(degraded=8e-6).warning.row(period=12)["degraded"] != found[-1]
    assert tracked(onset=0.05).warning.row(period=1)["degraded"] > 4 * found[0]


def test_the_warning_in_detect_has_the_reference_values_and_leaves_the_priors_rows():
    run = {"priors": "cni", **ONE, "rules": REGULATOR, "histories": 100_000}
    half, matched = (mspi.detect(**run, warning=level) for level in (0.5, "match"))
    assert half.where(prior="cni").rows == mspi.detect(**run).rows
    for scenario, period, expected in (
        ("baseline", 40, 0.186),
        ("EDG FTS", 12, 0.866),
        ("FOTP", 12, 0.111),
    ):
        row = half.row(prior="warning", scenario=scenario, period=period)
        assert row["alarmed"] == pytest.approx(expected, abs=5 * row["error"] + 5e-4)
    assert matched.levels.row()["level"] == pytest.approx(0.405, abs=0.01)
    assert str(matched.levels.row()["level"]) in matched.notes[0]
    cni, warning = matched.where(scenario="baseline", period=40)
    assert warning["alarmed"] == pytest.approx(cni["alarmed"], abs=8 * cni["error"])


@pytest.mark.parametrize("treatment", ["separate", "lumped"])
def test_the_warning_of_a_system_in_several_registers_agrees_with_numpy(treatment):
    system = plant(9).with_mode("mode 1", lump_into="mode 3")
    run = {"treatments": treatment, "scenarios": "mode 2", "window": 2, "periods": 3}
    row = mspi.detect(system, "cni", **run, warning=0.5, histories=40_000).row(
        prior="warning", period=3
    )
    base, n, mission, importance = (
        np.array([getattr(m, c) for m in system.modes])
        for c in ("baseline", "exposure", "mission", "birnbaum")
    )
    importance[0] = importance[2 if treatment == "lumped" else 0]
    slope, demand = importance * mission, np.array([mode.kind == "demand" for mode in system.modes])
    thetas = np.vstack([base + np.diag(10**-5.5 / slope), base * (1 + 10**-5.5 / (slope @ base))])
    random, odds, quiet = np.random.default_rng(0), 0, []
    for step in range(5):
        size = np.where(demand, (step + 1) * n // 2 - step * n // 2, n / 2)
        truth = base if step < 2 else thetas[1]
        k = np.where(
            demand,
            random.binomial(size.astype(int), truth, (40_000, 9)),
            random.poisson(truth * size, (40_000, 9)),
        )
        rest = np.where(demand, np.log((1 - thetas) / (1 - base)), base - thetas)
        odds = (
            (odds + 0.001)
            / 0.99
            * np.exp(k @ np.log(thetas / base).T + (size - k * demand) @ rest.T)
        )
        quiet.append(odds.sum(axis=1) <= 1)
    expected = 1 - np.all(quiet[1:], axis=0).sum() / quiet[1].sum()
    assert 0.1 < expected < 0.99 and row["alarmed"] == pytest.approx(expected, abs=6 * row["error"])


@pytest.mark.parametrize("option", ["--warning 0", "--warning 1", "--warning soon", "--onset 2"])
def test_a_bad_level_or_onset_is_refused(mspi_command, option):
    run = mspi_command(f"detect {option}")
    assert run.status == 2 and ("give a number" in run.err or "neither a number" in run.err)
