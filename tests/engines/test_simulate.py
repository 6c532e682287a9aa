import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from oracle import brute_force, random_problem

import mspi_jax as mspi
from mspi_jax.engines import simulate
from mspi_jax.engines.sampling import LookUp, Tally
from mspi_jax.engines.threefry import threefry

CUTS = (0.3, 2.0, 5.0)
PROBLEM = random_problem(5, 5)
words = st.integers(0, 2**32 - 1)


def simulator(batch=None):
    return simulate.Simulator(PROBLEM, CUTS, jax.devices(), batch)


@given(st.tuples(words, words), words, words)
def test_threefry_equals_jaxs_bit_for_bit(key, high, low):
    key, high, low = (np.array(each, np.uint32) for each in (key, [high], [low]))
    found = np.concatenate(jax.jit(threefry)(key, high, low))
    assert found.tolist() == threefry_2x32(key, np.concatenate([high, low])).tolist()


def test_counts_depend_on_neither_batch_nor_range_nor_kernel(monkeypatch):
    whole = simulator().count(2, (7, 1), 0, 10_001)
    assert isinstance(simulator().sampler(2, (7, 1)), Tally)
    odd = simulator(batch=97)
    assert (odd.count(2, (7, 1), 0, 4_000) + odd.count(2, (7, 1), 4_000, 6_001) == whole).all()
    assert (simulator().count(2, (8, 1), 0, 10_001) != whole).any()

    monkeypatch.setattr(simulate, "_MOST_TALLIED", 0)
    assert isinstance(simulator().sampler(2, (7, 1)), LookUp)
    assert (simulator().count(2, (7, 1), 0, 10_001) == whole).all()


def test_counters_carry_past_2_to_the_32():
    def count(start, size):
        return simulator().count(0, (0, 0), start, size)

    assert (count(2**32 - 1000, 3000) == count(2**32 - 1000, 1000) + count(2**32, 2000)).all()
    assert (count(2**32, 2000) != count(0, 2000)).any()
    beyond = simulate.estimate(np.array([[[3 * 2**32, 2**32, 0, 0]]]), 2**34)
    assert beyond.probabilities.ravel().tolist() == [0.75, 0.25, 0, 0]


def test_standard_errors_cover_the_truth_as_often_as_they_should():
    truth, size = brute_force(PROBLEM, CUTS)[1, 0, 0], 2_000
    shares = np.array(
        [simulator().count(1, (seed, 0), 0, size)[0, 0] / size for seed in range(300)]
    )
    scores = (shares - truth) / np.sqrt(truth * (1 - truth) / size)
    assert abs(scores.mean()) < 4 / np.sqrt(300)
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(600))


@pytest.mark.parametrize("modes", [1, 3])
def test_modes_with_hundreds_of_failures(modes):
    busy = [mspi.Mode(f"m{i}", "rate", 0.01, 3e4 * (i + 1), 2e-4, 8) for i in range(modes)]
    system = mspi.System([*busy, mspi.Mode("rare", "demand", 0.004, 60, 5e-5)])
    exact = mspi.compare(system, "cni")
    drawn = mspi.compare(system, "cni", method="simulate", histories=200_000)
    for truth, estimate in zip(exact, drawn, strict=True):
        assert abs(truth["green"] - estimate["green"]) < 4 * estimate["error"]
    assert 0.05 < exact.rows[0]["green"] < 0.95
