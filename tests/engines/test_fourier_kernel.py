import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import random_problem, seeds

from mspi_jax.engines.fourier.kernel import Atoms, vaaler_sums
from mspi_jax.engines.fourier.plan import plan_factors
from mspi_jax.numerics.arrays import take


def vaaler_means(phi, start, cuts, frequencies):
    """The two sums over k from -frequencies to frequencies, as Vaaler writes them."""
    k = np.arange(1, frequencies)
    t, waves = k / frequencies, np.exp(-2j * np.pi * np.outer(np.r_[start, cuts], k))
    taper = np.pi * t * (1 - t) / np.tan(np.pi * t) + t
    step = taper * (waves[0] - waves[1:]) / (2j * np.pi * k)
    fejer = (1 - t) * (waves[0] + waves[1:]) / (2 * frequencies)
    at_zero = np.stack([cuts - start, np.full(len(cuts), 1 / frequencies)]) * phi[0].real
    return at_zero + 2 * (np.stack([step, fejer]) @ phi[1:]).real


@jax.jit
def kernel(plan, turns, cuts, frequencies):
    ends = jax.ops.segment_max(
        1 + np.arange(len(plan.mass)), plan.block_tile, len(plan.first_block)
    )
    ends = ends.at[0].set(plan.first_block[1]).astype(plan.first_block.dtype)
    return vaaler_sums(plan, Atoms(turns, plan.mass, ends), None, -0.1, cuts, frequencies)


@given(seeds, st.integers(2, 9), st.sampled_from([100, 512, 1300]))
def test_products_and_swaps_equal_the_sums_written_out(seed, terms, frequencies):
    index, counts = random_problem(seed, terms, priors=1)
    turns, cuts = index.contributions[:, 0], np.random.default_rng(seed).random(2)
    [(scenarios, plans), _] = plan_factors(counts, 0)
    plan = take(plans, 0)
    atoms = np.r_[0, turns][plan.members[:, 0]][plan.atom_cell]
    sums = kernel(plan, atoms, cuts, float(frequencies))
    found = np.array([sums.product, *sums.swaps.reshape(-1, 4)[plan.row_slot[1 : len(scenarios)]]])

    waves = np.split(
        np.exp(2j * np.pi * np.outer(turns, range(frequencies))), counts.first_cells[1:-1]
    )
    pairs = zip(counts.terms, waves, strict=True)
    phi = np.prod([term.laws[term.choice[scenarios]] @ own for term, own in pairs], axis=0)
    expected = [vaaler_means(each, -0.1, cuts, frequencies).ravel() for each in phi]
    assert found == pytest.approx(np.array(expected), rel=0, abs=1e-12)
