"""Both fits against SciPy, on fleets that share one compiled size for each kind."""

import jax
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import mspi_jax as mspi
from mspi_jax.families.link import Link
from mspi_jax.fleet.hyperprior import Hyperprior
from mspi_jax.fleet.marginal import Counts
from mspi_jax.fleet.maximum import maximise
from mspi_jax.fleet.percentiles import mixture_cdf
from mspi_jax.fleet.quadrature import integrate, locate
from mspi_jax.fleet.units import Fleet
from mspi_jax.numerics.compiling import QUICK_START, tuned_jit

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")

FAILURES = np.array([0, 1, 5, 0, 2, 9, 14, 3, 1, 7, 4, 22.0])
EXPOSURE = np.array([50, 60, 70, 40, 100, 80, 90, 120, 55, 75, 64, 130.0])
KINDS = ("demand", "rate")
LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95}


def fit(failures, exposure, kind, **choices):
    table = {"unit": range(len(failures)), "failures": failures, "exposure": exposure}
    return mspi.pool(pandas.DataFrame(table), kind, **choices)


def column(table, name):
    return np.array([row[name] for row in table])


def close(expected, rel):
    return pytest.approx(expected, rel=rel, abs=0)


def log_likelihood(kind, alpha, beta, x=FAILURES, t=EXPOSURE):
    if kind == "demand":
        return stats.betabinom.logpmf(x, t, alpha, beta).sum(axis=-1)
    return stats.nbinom.logpmf(x, alpha, beta / (beta + t)).sum(axis=-1)


def updated(kind, alpha, beta, x=0.0, t=0.0):
    if kind == "demand":
        return stats.beta(alpha + x, beta + t - x)
    return stats.gamma(alpha + x, scale=1 / (beta + t))


def test_the_handbooks_plants_and_the_ten_pumps(public_data):
    plants = mspi.read_fleet(public_data / "plant_scrams.csv", "rate")
    pumps = mspi.read_fleet(public_data / "ten_pumps.csv", "rate")
    bayes = {"method": "hierarchical", "alpha_prior": (1, 1)}
    results = {
        (1.390472, 1.210939): (by_plant := mspi.pool(plants)),
        (0.822965, 1.261653): mspi.pool(pumps),
        (1.372842, 1.200539): mspi.pool(plants, **bayes, beta_prior=(0.0625, 0.0625)),
        (0.697169, 0.926807): (by_pump := mspi.pool(pumps, **bayes, beta_prior=(0.1, 1))),
    }
    for shapes, result in results.items():
        row = result.population.row()
        assert (row["alpha"], row["beta"]) == pytest.approx(shapes, abs=5e-7)
    row = by_plant.row(unit="Callaway")
    assert (row["mean"], row["plain_sd"], row["sd"]) == close((4.932508, 1.347938, 1.416080), 5e-7)
    assert row["stands_out"] == "high"
    assert column(by_pump, "mean")[[0, -1]] == close([0.0598183, 1.989835], 1e-6)
    assert "Alpha over beta stands in" in by_pump.notes[0]


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 30), log_shape=st.floats(-2, 5))
def test_no_population_is_more_likely_than_the_fitted_one(kind, seed, size, log_shape):
    random, shape = np.random.default_rng(seed), np.exp(log_shape)
    t = np.ceil(10 ** random.uniform(1.5, 4, size))
    x = random.binomial(t.astype(int), random.beta(shape, 50 * shape, size))
    x[0] = max(1, min(x[0], t[0] - 1))
    row, pooled = fit(x, t, kind).population.row(), x.sum() / t.sum()
    limit = (
        stats.binom.logpmf(x, t, pooled)
        if kind == "demand"
        else stats.poisson.logpmf(x, pooled * t)
    )
    ours = (
        limit.sum()
        if row["alpha"] is None
        else log_likelihood(kind, row["alpha"], row["beta"], x, t)
    )
    alphas, ratios = np.meshgrid(np.geomspace(0.01, 1e3, 30), np.geomspace(0.2, 5, 30) / pooled)
    rivals = log_likelihood(kind, alphas[..., None], (alphas * ratios)[..., None], x, t)
    assert ours >= rivals.max() - 1e-4
    gain = ours - limit.sum()
    assert row["p_value"] == close(stats.chi2.sf(2 * gain, 1) / 2 if gain else 1, 1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_empirical_bayes_and_its_adjustment(kind):
    result = fit(FAILURES, EXPOSURE, kind)
    options = {"xatol": 1e-9, "fatol": 1e-13}

    def cost(logs):
        return -log_likelihood(kind, *np.exp(logs))

    best = optimize.minimize(cost, [0, 3], method="Nelder-Mead", options=options).x
    row, (alpha, beta) = result.population.row(), np.exp(best)
    assert (row["alpha"], row["beta"]) == close((alpha, beta), 1e-6)
    assert (row["p05"], row["p95"]) == close(updated(kind, alpha, beta).ppf([0.05, 0.95]), 1e-6)
    plain = updated(kind, alpha, beta, FAILURES, EXPOSURE)
    assert column(result, "mean") == close(plain.mean(), 1e-6)
    assert column(result, "plain_sd") == close(plain.std(), 1e-6)

    if kind == "rate":
        mean = alpha / beta
        d = alpha + mean * EXPOSURE
        j11 = alpha / mean * (EXPOSURE / d).sum()
        j22 = (special.polygamma(1, alpha) - special.polygamma(1, alpha + FAILURES)).sum()
        j22 -= mean / alpha * (EXPOSURE / d).sum()
        added = (alpha * (alpha + FAILURES) / d**2) ** 2 / j11
        added += (mean * (mean * EXPOSURE - FAILURES) / d**2) ** 2 / j22
    else:
        steps = 1e-3 * np.eye(2)

        def slopes(f, at):
            return np.array([(f(at + step) - f(at - step)) / 2e-3 for step in steps])

        information = slopes(lambda at: slopes(cost, at), best)
        moves = slopes(lambda at: updated(kind, *np.exp(at), FAILURES, EXPOSURE).mean(), best)
        added = (moves * np.linalg.solve(information, moves)).sum(axis=0)
    assert column(result, "sd") == close(np.sqrt(plain.var() + added), 1e-6)
    m, v = column(result, "mean"), column(result, "sd") ** 2
    size = m * (1 - m) / v - 1
    widened = (
        stats.beta(m * size, (1 - m) * size)
        if kind == "demand"
        else stats.gamma(m**2 / v, scale=v / m)
    )
    for name, level in LEVELS.items():
        assert column(result, name) == close(widened.ppf(level), 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("failures", "exposure", "mean", "cause"),
    [
        ([5, 10, 4], [100, 200, 100], 19 / 400, "cannot be told apart"),
        ([3], [40], 3 / 40, "One unit"),
        ([3, 0], [40, 0], 3 / 40, "One unit"),
        ([0, 0], [40, 59], None, "No unit failed"),
        ([1, 0, 0, 1], [1, 1, 1, 1], 1 / 2, "cannot be told apart"),
        # The variance is above the mean by 1 in 10,000, so the best alpha is 1e8.
        ([9899, 10099], [1e15, 1e15], 9999e-15, "cannot be told apart"),
    ],
)
def test_a_fleet_with_no_spread_gets_the_pooled_estimate(kind, failures, exposure, mean, cause):
    result, mean = fit(failures, exposure, kind), mean or 0.5 / (99 + (kind == "demand"))
    row = result.population.row()
    assert (row["alpha"], row["beta"], row["differ"]) == (None, None, False)
    assert [row["mean"], *column(result, "mean")] == close([mean] * (1 + len(failures)), 1e-12)
    assert row["p05"] < mean < row["p95"]
    assert cause in result.notes[0]
    assert result.baselines.row()["baseline"] == close(mean, 1e-9)
    assert result.baselines.row()["alpha"] <= 0.5 + 1e-9


def test_a_fit_that_hardly_exists_says_so():
    with pytest.raises(mspi.InputError, match=r"all of its demands or on none.*hierarchical"):
        fit([5, 0, 0], [5, 6, 9], "demand")
    result = fit([7, 0, 3], [50, 20, 50], "rate")
    assert (column(result, "sd") == column(result, "plain_sd")).all()
    assert "Kass-Steffey adjustment does not exist" in result.notes[0]
    assert "barely known" in fit([1, 5], [10, 10], "rate").notes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_one_bad_unit_does_not_make_the_others_stand_out(kind):
    result = fit([5] * 9 + [200], [1000] * 10, kind)
    assert list(column(result, "stands_out")) == [None] * 9 + ["high"]
    assert result.population.row()["differ"]
    assert fit([50] * 9 + [5], [1000] * 10, kind).rows[-1]["stands_out"] == "low"


def test_a_unit_stands_out_just_where_its_exact_tail_says():
    for count in range(8, 16):
        extreme = stats.binom.sf(count - 1, 16 + count, 1 / 5) < 0.05 / 10
        last = fit([4, 4, 4, 4, count], [10] * 5, "rate").rows[-1]
        assert last["stands_out"] == ("high" if extreme else None)


def brute_force(kind, alpha_prior, beta_prior, x=FAILURES, t=EXPOSURE, size=110):
    """Populations and their posterior weights, on a plain grid in log alpha and log alpha/beta."""
    centre = np.log((x.sum() + 0.5) / (t.sum() - (x.sum() - 0.5) * (kind == "demand")))
    u, v = np.meshgrid(np.linspace(-5, 9, size), centre + np.linspace(-3, 8, 2 * size))
    alpha, beta = np.exp(u).reshape(-1, 1), np.exp(u - v).reshape(-1, 1)
    logs = log_likelihood(kind, alpha, beta, x, t)[:, None]
    shape = alpha * beta / (alpha + beta) if kind == "demand" and not beta_prior else alpha
    for prior, own, default, median in (
        (alpha_prior, alpha, shape, 2),
        (beta_prior, beta, alpha / beta, np.exp(centre)),
    ):
        if prior:
            logs += stats.gamma.logpdf(own, prior[0], scale=1 / prior[1]) + np.log(own)
        else:
            logs += stats.norm.logpdf(np.log(default / median), scale=1.5)
    weights = special.softmax(logs)
    kept = weights[:, 0] > 1e-15
    return alpha[kept], beta[kept], weights[kept, 0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "priors", [(None, None), ((2, 1), (3, 0.1)), ((2, 1), None), (None, (3, 0.1))]
)
def test_the_hierarchical_fit_is_within_its_tolerance(kind, priors):
    choices = dict(zip(("alpha_prior", "beta_prior"), priors, strict=True))
    result = fit([*FAILURES, 0], [*EXPOSURE, 0], kind, method="hierarchical", **choices)
    alpha, beta, weights = brute_force(kind, *priors)
    row, units = result.population.row(), mspi.Table(result.rows[:-1])
    assert 0 < row["error"] <= 1e-6
    assert [row["alpha"], row["beta"]] == close(weights @ np.hstack([alpha, beta]), 1e-6)
    each = updated(kind, alpha, beta, FAILURES, EXPOSURE)
    mean = weights @ each.mean()
    assert column(units, "mean") == close(mean, 1e-6)
    assert column(units, "sd") ** 2 == close(
        weights @ (each.var() + (each.mean() - mean) ** 2), 2e-6
    )
    for name, level in LEVELS.items():
        below, above = (weights @ each.cdf(column(units, name) * f) for f in (1 - 1e-6, 1 + 1e-6))
        assert (below < level).all() and (level < above).all()

    new = updated(kind, alpha, beta)
    assert row["mean"] == close(weights @ new.mean()[:, 0], 1e-6)
    assert weights @ new.cdf([row["p05"], row["p95"]]) == close([0.05, 0.95], 1e-6)
    assert all(result.rows[-1][name] == row[name] for name in ("mean", "p05", "p95"))
    handed_on = updated(kind, *map(result.baselines.row().get, ("alpha", "beta")))
    assert (handed_on.mean(), handed_on.ppf(0.05)) == close((row["mean"], row["p05"]), 1e-9)


@pytest.mark.parametrize("method", ["empirical", "hierarchical"])
def test_the_unit_of_exposure_does_not_matter(method):
    hours, years = (fit(FAILURES, EXPOSURE / each, "rate", method=method) for each in (1, 8760))
    for name in ("mean", "sd", *LEVELS):
        assert column(years, name) == close(8760 * column(hours, name), 1e-6)
    assert years.population.row()["alpha"] == close(hours.population.row()["alpha"], 1e-6)


def test_the_default_prior_needs_no_failures_and_no_second_unit():
    result = fit([0], [100], "rate", method="hierarchical")
    row, population = result.row(), result.population.row()
    assert 0 < row["p05"] < row["mean"] < row["p95"] < population["p95"] < 0.1
    assert population["error"] <= 1e-6


def test_a_quadrature_that_falls_short_is_an_error(monkeypatch):
    monkeypatch.setattr("mspi_jax.fleet.hierarchical.STEPS", (32,))
    with pytest.raises(mspi.ConvergenceError, match="less vague"):
        fit([0], [100], "rate", method="hierarchical")


def test_moments_are_differentiable_and_spoil_bad_input():
    def first_mean(exposure, rate):
        found = mspi.hierarchical_moments(
            FAILURES, exposure, "rate", alpha_prior=(2.0, rate), steps=48
        )
        return found.mean[0]

    def expected(more, rate):
        alpha, beta, weights = brute_force(
            "rate", (2, rate), None, t=EXPOSURE + more * np.eye(12)[1]
        )
        return weights @ (alpha / (beta + EXPOSURE[0]))[:, 0]

    both = tuned_jit(jax.value_and_grad(first_mean, (0, 1)), QUICK_START)
    value, (by_exposure, by_rate) = both(EXPOSURE, 1.0)
    assert value == close(expected(0, 1), 1e-6)
    assert by_rate == close((expected(0, 1.0001) - expected(0, 0.9999)) / 2e-4, 1e-5)
    assert by_exposure[1] == close((expected(0.01, 1) - expected(-0.01, 1)) / 0.02, 1e-5)
    assert np.isnan(both(-EXPOSURE, 1.0)[0]) and np.isnan(both(EXPOSURE, -1.0)[0])
    with pytest.raises(mspi.InputError, match="more than its exposure"):
        mspi.hierarchical_moments([3], [2], "demand")
    with pytest.raises(mspi.PriorError, match="both above 0"):
        mspi.hierarchical_moments([1], [2], "rate", beta_prior=(0, 1))


def test_bad_input_is_named_under_grad():
    def first_mean(failures, exposure, rate):
        return mspi.hierarchical_moments(failures, exposure, "rate", beta_prior=(1, rate)).mean[0]

    idle = EXPOSURE * (FAILURES > 0)
    for varied in (0, 1):
        with pytest.raises(mspi.InputError, match="each exposure is 0"):
            jax.grad(first_mean, varied)(FAILURES, idle, 1.0)
    with pytest.raises(mspi.PriorError, match=r"beta_prior is \(1.0, -1.0\)"):
        jax.grad(first_mean, 2)(FAILURES, EXPOSURE, -1.0)


def test_a_fleet_in_blocks_gives_the_same_moments(monkeypatch):
    whole = fit(FAILURES, EXPOSURE, "rate", method="hierarchical")
    counts, prior = (
        Fleet("", "rate", ("",) * 12, FAILURES, EXPOSURE).counts(),
        Hyperprior.of(None, None),
    )
    place = tuned_jit(locate, QUICK_START)(counts, prior)
    monkeypatch.setattr("mspi_jax.fleet.marginal.BLOCK", 7)
    found = tuned_jit(lambda *given: integrate(*given, 64), QUICK_START)(counts, prior, place)
    for name in ("mean", "sd"):
        assert np.asarray(getattr(found.moments, name))[:12] == close(column(whole, name), 1e-6)
    assert float(found.newcomer[0]) == close(whole.population.row()["mean"], 1e-6)


def test_the_kernels_lower_for_cuda_and_call_nothing_on_the_host():
    def kernels(failures, nodes):
        link = Link("demand")
        moments = mspi.hierarchical_moments(failures, EXPOSURE, "demand", steps=32)
        tails = mixture_cdf(nodes, nodes, nodes, failures, failures, failures, link)
        return moments, tails, maximise(Counts(failures, EXPOSURE, link))

    exported = jax.export.export(jax.jit(kernels), platforms=["cuda"])(FAILURES, np.ones(4))
    assert exported.platforms == ("cuda",)
    module = exported.mlir_module()
    assert not any(call in module for call in ("callback", ".send", ".recv", "infeed", "outfeed"))
