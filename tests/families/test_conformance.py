"""Every family against SciPy. A new family adds one line to FAMILIES."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import mspi_jax as mspi


def on_link(law, kind):
    """The distribution of θ, where `law` is that of its logit or log."""
    forward, slope = (special.logit, lambda t: t * (1 - t)) if kind == "demand" else (np.log, abs)
    return SimpleNamespace(
        pdf=lambda t: law.pdf(forward(t)) / slope(t), cdf=lambda t: law.cdf(forward(t))
    )


def blend(weight, first, second):
    return SimpleNamespace(
        pdf=lambda t: weight * first.pdf(t) + (1 - weight) * second.pdf(t),
        cdf=lambda t: weight * first.cdf(t) + (1 - weight) * second.cdf(t),
    )


FAMILIES = {
    "beta": (mspi.Beta(0.7, 60), stats.beta(0.7, 60)),
    "gamma": (mspi.Gamma(2.5, 80), stats.gamma(2.5, scale=1 / 80)),
    "mixture": (
        mspi.Mixture([0.8, 0.2], [mspi.Beta(0.5, 90), mspi.Beta(3, 40)]),
        blend(0.8, stats.beta(0.5, 90), stats.beta(3, 40)),
    ),
    "logistic-normal": (mspi.LogNormal(-4, 1.3, "demand"), on_link(stats.norm(-4, 1.3), "demand")),
    "lognormal": (mspi.LogNormal(-4, 1.3, "rate"), on_link(stats.norm(-4, 1.3), "rate")),
    "logistic-Cauchy": (
        mspi.LogCauchy(-5, 0.8, "demand"),
        on_link(stats.cauchy(-5, 0.8), "demand"),
    ),
    "log-Cauchy": (mspi.LogCauchy(-5, 0.8, "rate"), on_link(stats.cauchy(-5, 0.8), "rate")),
}
THETA = np.array([1e-9, 1e-4, 0.01, 0.2])
LEVELS = np.array([0.02, 0.5, 0.95])

pytestmark = pytest.mark.parametrize("prior, reference", FAMILIES.values(), ids=FAMILIES)


def test_density_cdf_and_quantile(prior, reference):
    np.testing.assert_allclose(mspi.density(prior, THETA), reference.pdf(THETA), rtol=1e-10)
    np.testing.assert_allclose(mspi.cdf(prior, THETA), reference.cdf(THETA), rtol=1e-10)
    np.testing.assert_allclose(
        reference.cdf(np.array(mspi.quantile(prior, LEVELS))), LEVELS, rtol=1e-10
    )
    assert mspi.cdf(prior, np.array([-1, 0, np.inf, np.inf])).tolist() == [0, 0, 1, 1]


def test_draws_follow_the_cdf(prior, reference):
    draws = np.array(mspi.sample(prior, jax.random.key(1), (4000,)))
    with np.errstate(divide="ignore"):
        assert stats.kstest(draws, reference.cdf).pvalue > 0.01


def test_posterior_and_marginal_likelihood(prior, reference):
    demand = prior.link.kind == "demand"

    def integral(power, upto=1.0 if demand else 5.0):
        def height(t):
            chance = stats.binom.pmf(3, 50, t) if demand else stats.poisson.pmf(3, 50 * t)
            return t**power * chance * reference.pdf(t)

        return integrate.quad(height, 0, upto, epsabs=0, epsrel=1e-11, limit=200)[0]

    evidence, mean = integral(0), integral(1) / integral(0)
    row = mspi.update(prior.link.kind, 3, 50, prior).row()
    assert mspi.marginal_likelihood(prior, 3, 50) == pytest.approx(evidence, rel=1e-8)
    assert row["mean"] == pytest.approx(mean, rel=1e-8)
    assert row["sd"] == pytest.approx(np.sqrt(integral(2) / evidence - mean**2), rel=1e-8)
    assert integral(0, row["p95"]) / evidence == pytest.approx(0.95, rel=1e-8)


def test_gradients_under_jit_and_vmap_match_finite_differences(prior, reference):
    @jax.jit
    def loss(prior):
        means = jax.vmap(lambda k: mspi.posterior_mean(prior, k, 50))(np.array([0.0, 4.0]))
        return means.sum() + mspi.quantile(prior, 0.7)

    def moved(step):
        return jax.tree.map(lambda leaf, way: leaf + step * way, prior, direction)

    leaves, structure = jax.tree.flatten(prior)
    direction = structure.unflatten([(-1) ** i * 0.1 for i in range(len(leaves))])
    slopes = jax.tree.leaves(jax.tree.map(np.multiply, jax.grad(loss)(prior), direction))
    expected = float(loss(moved(1e-5)) - loss(moved(-1e-5))) / 2e-5
    assert float(sum(slopes)) == pytest.approx(expected, rel=1e-6)
