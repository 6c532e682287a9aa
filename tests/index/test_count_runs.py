import numpy as np
import pytest

import mspi_jax as mspi
from mspi_jax.index.count_runs import run_means


@pytest.mark.parametrize("family", [mspi.LogNormal, mspi.LogCauchy])
def test_a_run_gives_the_general_rules_mean_or_nothing(family):
    random, modes = np.random.default_rng(0), 128
    demand, sigma = random.random(modes) < 0.5, np.geomspace(0.01, 5, modes)
    mu, exposure = random.uniform(-16, -1, modes), np.rint(10 ** random.uniform(0.5, 7, modes))
    failures = np.minimum(np.rint(10 ** random.uniform(-0.5, 3, modes)), exposure)
    priors = family(mu, sigma, mspi.Link(None, demand))
    found = run_means(priors, np.arange(modes), failures, exposure, 32)
    known = np.isfinite(found)
    own = family(mu[known], sigma[known], mspi.Link(None, demand[known]))
    expected = mspi.posterior_mean(own, failures[known], exposure[known])
    assert found[known] == pytest.approx(np.asarray(expected), rel=1e-10, abs=0)
    assert known.sum() > 30 and not known[sigma < 0.3].any()


@pytest.mark.parametrize("family", [mspi.LogNormal, mspi.LogCauchy])
def test_runs_of_successes_serve_the_counts_at_which_most_demands_fail(family):
    """The first prior is like a plant's, and the others are in ever sharper conflict with it."""
    mu, sigma = np.repeat([[-5, -9, -14, -20], [1.3, 0.8, 0.4, 0.3]], 30, axis=1)
    failures, exposure = np.tile(np.arange(31.0, 61), 4), np.full(len(mu), 60.0)
    priors = family(mu[::30], sigma[::30], mspi.Link(None, np.ones(4, bool)))
    found = run_means(priors, np.arange(4).repeat(30), failures, exposure, 32)
    known = np.isfinite(found)
    own = family(mu[known], sigma[known], mspi.Link(None, np.ones(known.sum(), bool)))
    expected = mspi.posterior_mean(own, failures[known], exposure[known])
    assert found[known] == pytest.approx(np.asarray(expected), rel=1e-10, abs=0)
    assert known[:30].all()
