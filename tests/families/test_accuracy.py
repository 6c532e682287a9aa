"""The hard corners of the quadrature, against mpmath."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import link_posterior, log_cauchy, log_normal
from scipy import special, stats

import mspi_jax as mspi
from mspi_jax.families.edge import Edge, edge_power

FAMILIES = {"lognormal": log_normal, "logcauchy": log_cauchy}
CORNERS = [
    (1e-9, 0, 1),
    (1e-9, 0, 1e10),
    (1e-9, 1, 1),
    (1e-9, 10_000, 10_000),
    (1e-9, 10_000, 1e10),
    (1e-5, 3, 20),
    (0.3, 0, 1e10),
    (0.3, 1, 1),
    (0.3, 10_000, 1e10),
]


@pytest.mark.parametrize("kind", ["demand", "rate"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("baseline, failures, exposure", CORNERS)
def test_posterior_mean_is_within_1e_8(family, kind, baseline, failures, exposure):
    prior = mspi.Recipe(family).build(kind, baseline)
    mu, sigma = float(prior.mu), float(prior.sigma)
    integral = link_posterior(FAMILIES[family](mu, sigma), kind, failures, exposure, [mu])
    expected = float(integral(lambda theta: theta / baseline) / integral()) * baseline
    assert mspi.posterior_mean(prior, failures, exposure) == pytest.approx(
        expected, rel=1e-8, abs=0
    )


@pytest.mark.parametrize(
    "build, log_prior, sigma, failures, exposure",
    [
        (mspi.LogNormal, log_normal, 0.05, 500, 1000),
        (mspi.LogNormal, log_normal, 0.05, 0, 1e10),
        (mspi.LogNormal, log_normal, 7.0, 0, 1),
        (mspi.LogCauchy, log_cauchy, 0.002, 5, 100),
        (mspi.LogCauchy, log_cauchy, 1e-5, 3, 100),
    ],
)
def test_priors_in_sharp_conflict_or_with_two_modes(build, log_prior, sigma, failures, exposure):
    marks = [-9 + sigma * step for step in (0, *np.outer([-1, 1], np.logspace(0, 5, 6)).flat)]
    integral = link_posterior(log_prior(-9, sigma), "rate", failures, exposure, marks)
    found = mspi.posterior_mean(build(-9, sigma, "rate"), failures, exposure)
    assert found == pytest.approx(float(integral(lambda t: t) / integral()), rel=1e-8, abs=0)


@pytest.mark.parametrize("failures", [0, 7])
def test_cauchy_percentiles_are_within_1e_6(failures):
    integral = link_posterior(log_cauchy(-8, 2.2), "demand", failures, 200, [-8])
    levels = [0.05, 0.5, 0.95]
    found = mspi.posterior_quantile(mspi.LogCauchy(-8, 2.2, "demand"), failures, 200, levels)
    for level, theta in zip(levels, found.tolist(), strict=True):
        low, high = (integral(upto=special.logit(theta * f)) for f in (1 - 1e-6, 1 + 1e-6))
        assert low < level * integral() < high


def test_a_percentile_that_underflows_is_zero():
    assert mspi.posterior_quantile(mspi.LogCauchy(-8, 2.2, "rate"), 0, 100, 1e-4) == 0
    assert mspi.posterior_quantile(mspi.Gamma(1e-3, 10), 0, 100, 0.05) == 0


@pytest.mark.parametrize("failures, exposure", [(0, 1e10), (10_000, 1e10), (10_000, 10_000)])
def test_mixture_weights_do_not_cancel_at_huge_arguments(failures, exposure):
    shapes = [(0.5, 5e8), (1.5, 1.5e8)]
    with mpmath.workdps(50):
        weights = [
            w * mpmath.beta(a + failures, b + exposure - failures) / mpmath.beta(a, b)
            for w, (a, b) in zip((0.99, 0.01), shapes, strict=True)
        ]
        means = [(a + failures) / (a + b + exposure) for a, b in shapes]
        expected = float(mpmath.fdot(weights, means) / sum(weights))
    prior = mspi.Mixture([0.99, 0.01], [mspi.Beta(*each) for each in shapes])
    assert mspi.posterior_mean(prior, failures, exposure) == pytest.approx(
        expected, rel=1e-10, abs=0
    )


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("hellinger", [0.05, 0.7])
def test_an_edge_lies_at_its_distance_and_has_the_right_posterior(hellinger, upper):
    base, power = stats.gamma(0.5, scale=1 / 625), edge_power(hellinger)
    x = np.linspace(-120, 0, 400_001)
    theta = np.exp(x)
    density = base.pdf(theta) * theta
    edge = density * power * (base.cdf(theta) if upper else base.sf(theta)) ** (power - 1)
    assert 1 - np.trapezoid(np.sqrt(density * edge), x) == pytest.approx(hellinger, abs=1e-9)

    prior = Edge(mspi.Gamma(0.5, 625), np.array(power), np.array(upper))
    for failures in (0, 6):
        posterior = edge * stats.poisson.pmf(failures, 105 * theta)
        expected = (posterior * theta).sum() / posterior.sum()
        assert mspi.posterior_mean(prior, failures, 105) == pytest.approx(expected, rel=1e-8, abs=0)


@given(
    st.sampled_from([mspi.LogNormal, mspi.LogCauchy]),
    st.sampled_from(["demand", "rate"]),
    st.floats(-21, -1),
    st.floats(0.02, 6),
    st.floats(1.3, 10),
)
def test_means_rise_with_failures_and_average_to_no_more_than_certainty(
    build, kind, mu, sigma, decades
):
    prior, failures = build(mu, sigma, kind), np.arange(12)
    assert (np.diff(mspi.posterior_mean(prior, failures, 10**decades)) > 0).all()
    assert mspi.marginal_likelihood(prior, failures, 10**decades).sum() <= 1 + 1e-9
