import math

import jax.numpy as jnp
import numpy as np
import pytest
from bands.distributions import POSITIVE, gammas
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from mspi_jax import bands


def closed_forms(shapes):
    """H and KL between exponentials and their power-weighted version."""
    shapes = np.asarray(shapes)
    affinity = np.prod(special.gamma((shapes + 1) / 2) / np.sqrt(special.gamma(shapes)))
    return 1 - affinity, np.sum(special.gammaln(shapes) + np.euler_gamma * (shapes - 1))


def distances(first, second):
    return float(bands.hellinger(first, second)), float(bands.kl(first, second))


@pytest.mark.parametrize(("shape", "printed"), [(0.25, (0.432, 1.71)), (1.75, (0.14, 0.697))])
def test_example_3_1(shape, printed):
    prior = gammas([1.0, 1.0], [2, 3])
    found = distances(prior, prior.weighted(bands.power_weight([shape, shape])))
    assert found == pytest.approx(closed_forms([shape, shape]), abs=1e-9)
    assert found == pytest.approx(printed, rel=3e-3)


def test_the_exact_table_4():
    prior = gammas([1.0, 1.0], [1 / 495.5, 1 / 0.79])
    lower = prior.weighted(bands.DecreasingWeight(0.8, 0.4, 0.17))
    upper = prior.weighted(bands.IncreasingWeight(3.8, 3.4, 1.17))
    pairs = [(prior, lower), (prior, upper), (lower, upper)]
    hellinger, kl = zip(*(distances(*pair) for pair in pairs), strict=True)
    assert hellinger == pytest.approx([0.710652, 0.737172, 0.999855], abs=5e-7)
    assert [float(f"{value:.6g}") for value in kl] == [65.8289, 7.89511, 27.4182]


@given(st.lists(st.floats(0.2, 4), min_size=1, max_size=6))
def test_independent_parameters_in_any_number(shapes):
    prior = gammas([1.0] * len(shapes))
    found = distances(prior, prior.weighted(bands.power_weight(shapes)))
    assert found == pytest.approx(closed_forms(shapes), abs=1e-8)


def test_a_mixture_with_peaks_far_apart():
    parts = stats.gamma(400, scale=1 / 400), stats.gamma(400, scale=10)
    other = stats.expon(scale=1000)

    def integral(term):
        def at(x):
            return term(0.7 * parts[0].pdf(x) + 0.3 * parts[1].pdf(x), other.pdf(x))

        return sum(integrate.fixed_quad(at, *ends, n=200)[0] for ends in [(0.4, 2), (1600, 8000)])

    exact = 1 - integral(lambda f, g: np.sqrt(f * g)), integral(special.rel_entr)
    mixed = bands.mixture(gammas([400.0], 400), gammas([400.0], 0.1), 0.3)
    assert distances(mixed, gammas([1.0], 1e-3)) == pytest.approx(exact, abs=1e-8)


def test_a_distortion_lies_at_its_known_distance():
    prior = bands.Density(jnp.negative, [POSITIVE])
    weight = bands.distortion_weight(lambda x: -jnp.expm1(-x), lambda p: 1 - (1 - p) ** 3)
    found = bands.hellinger(prior, prior.weighted(weight))
    assert found == pytest.approx(1 - 2 * math.sqrt(3) / 4, abs=1e-8)


@pytest.mark.parametrize(
    ("weight", "value"),
    [
        (bands.size_biased_weight(2), 6),
        (bands.power_sum_weight([3, 0.5]), 4 + 3**-0.5),
        (bands.sum_weight(jnp.positive, jnp.log), math.exp(2) + 3),
        (bands.DecreasingWeight(0.5, 0, 0.1), 2**-0.5 / 3 * math.exp(-0.6)),
        (bands.IncreasingWeight(2, 3, 2), 2 * 9 * 13),
    ],
)
def test_weights_are_the_logs_of_their_formulas(weight, value):
    assert weight(jnp.array([2.0, 3.0])) == pytest.approx(math.log(value))
