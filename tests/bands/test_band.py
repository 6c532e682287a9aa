import jax.numpy as jnp
import numpy as np
import pytest
from bands.distributions import gamma_factors, gammas, linear, normal, total
from hypothesis import given
from hypothesis import strategies as st

from mspi_jax import bands

PRIOR = gammas([1.0, 1.0], [2, 3])
LIKELIHOOD = gamma_factors([4.0, 2.0], [1, 1])


def power_band(lower=0.25, upper=1.75):
    return bands.Band(PRIOR, bands.power_weight([lower] * 2), bands.power_weight([upper] * 2))


@pytest.fixture(scope="module")
def bounds():
    return power_band().posterior(LIKELIHOOD).mean(total(2))


def test_the_bounds_are_the_edges_posterior_means(bounds):
    exact = [(shape + 3) / 3 + (shape + 1) / 4 for shape in (0.25, 1, 1.75)]
    np.testing.assert_allclose(bounds, exact, rtol=1e-9)


@given(st.lists(st.floats(0.25, 1.75), min_size=4, max_size=4), st.floats(0, 1))
def test_mixtures_of_members_fall_within_the_bounds(bounds, shapes, epsilon):
    first, second = (PRIOR.weighted(bands.power_weight(s)) for s in (shapes[:2], shapes[2:]))
    mean = bands.mixture(first, second, epsilon).posterior(LIKELIHOOD).mean(total(2))
    assert bounds.lower - 1e-9 <= mean <= bounds.upper + 1e-9


def test_dependent_parameters_and_quantiles():
    covariance = np.array([[1, 0.6], [0.6, 2]])
    band = bands.Band(normal([0, 0], covariance), linear([-1, 0]), linear([0.5, 0.5]))
    shifts = np.array([[-1, 0], [0, 0], [0.5, 0.5]]) @ covariance @ [1, 1]
    np.testing.assert_allclose(band.quantile(linear([1, 1]), 0.5), shifts, atol=1e-7)


def test_a_band_may_have_one_side():
    bounds = bands.Band(PRIOR, None, bands.size_biased_weight(2)).mean(total(2))
    np.testing.assert_allclose(bounds, [5 / 6, 5 / 6, 5 / 3], rtol=1e-9)


def dependent(correlation):
    return normal([0, 0], [[1, correlation], [correlation, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: power_band(lower=1.01), "the lower weight increases"),
        (lambda: power_band(upper=0.99), "the upper weight decreases"),
        (lambda: power_band(lower=0), "the lower weight is not integrable"),
        (lambda: bands.Band(gammas([0.0]), None, None), "the base is not integrable"),
        (lambda: bands.Band(dependent(-0.01), None, None), "the prior is not MTP2"),
        (lambda: bands.Band(dependent(0.5), None, linear([1, -1e-3])), "upper weight decreases"),
        (
            lambda: bands.Band(dependent(0.9), None, None).posterior(dependent(-0.1).log_density),
            "the likelihood is not MTP2",
        ),
        (lambda: bands.Band(dependent(0), None, None).mean(linear([1, -1])), "function decreases"),
        (lambda: power_band().mean(bands.Product(jnp.log, jnp.positive)), "is negative"),
    ],
)
def test_no_bounds_where_a_condition_fails(call, message):
    with pytest.raises(bands.ConditionError, match=message):
        call()
