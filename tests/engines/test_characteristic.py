import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import seeds

from mspi_jax.engines.characteristic import Products


def vaaler_means(phi, start, cuts, frequencies):
    """The two sums over k from -frequencies to frequencies, as Vaaler writes them."""
    k = np.arange(1, frequencies)
    t, waves = k / frequencies, np.exp(-2j * np.pi * np.outer(np.r_[start, cuts], k))
    taper = np.pi * t * (1 - t) / np.tan(np.pi * t) + t
    step = taper * (waves[0] - waves[1:]) / (2j * np.pi * k)
    fejer = (1 - t) * (waves[0] + waves[1:]) / (2 * frequencies)
    at_zero = np.stack([cuts - start, np.full(len(cuts), 1 / frequencies)]) * phi[0].real
    return at_zero + 2 * (np.stack([step, fejer]) @ phi[1:]).real


@given(seeds, st.integers(1, 9), st.integers(0, 12), st.sampled_from([100, 512, 1300]))
def test_products_and_swaps_equal_the_sums_written_out(seed, terms, swaps, frequencies):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 20, 2 * terms + swaps)
    turns = [random.normal(0, 1, size) for size in sizes]
    mass = [random.dirichlet(np.ones(size)) * 0.99 for size in sizes]
    other, baseline, new = np.split(random.permutation(len(sizes)), [terms, 2 * terms])
    places, cuts = random.integers(0, terms, swaps), random.random(2)

    lists = [baseline[:0], other, baseline]
    products = Products(np.concatenate(turns), np.concatenate(mass), sizes, lists, new, places)
    found = np.concatenate(products.step_means(-0.1, cuts, frequencies))

    k = np.arange(frequencies)
    phi = np.array(
        [m @ np.exp(2j * np.pi * np.outer(x, k)) for m, x in zip(mass, turns, strict=True)]
    )
    lists += [np.r_[np.delete(baseline, at), law] for at, law in zip(places, new, strict=True)]
    expected = [vaaler_means(phi[laws].prod(axis=0), -0.1, cuts, frequencies) for laws in lists]
    assert found == pytest.approx(np.array(expected), rel=0, abs=1e-12)
