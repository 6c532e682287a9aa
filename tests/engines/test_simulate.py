import numpy as np
import pytest
from oracle import brute_force, plain_grading, random_problem
from plants import plant

import mspi_jax as mspi
from mspi_jax.engines.histories import grouped
from mspi_jax.engines.simulation import colours as simulate
from mspi_jax.engines.simulation.draws import Alias, Aliases, Drawer, Draws, stream_keys, threefry
from mspi_jax.engines.simulation.patterns import PatternTally
from mspi_jax.engines.simulation.sampling import Groups, Sums
from mspi_jax.numerics import devices

PROBLEM = (*random_problem(5, 5), plain_grading(0.3, 2.0, 5.0))


def drawer(seed=7, batch=None):
    """Three groups, and the five scenarios that change one term."""
    groups = list(grouped([term.laws[0] for term in PROBLEM[1].terms], 0, 12))
    sampler = simulate.sums_sampler(*PROBLEM, groups, (seed, 1), [1, 2, 3, 4, 5])
    return Drawer(sampler, 10, 10, batch)


def counts(size, drawn=None, batch=None):
    job = simulate.ColourJob(*PROBLEM, Draws(size, [(0, each) for each in range(7)], batch), (0, 0))
    found = np.zeros(job.shape, int) if drawn is None else drawn.copy()
    list(job.advance(found))
    return found


def test_counts_depend_on_neither_batch_nor_range():
    whole, odd = drawer().count(0, 10_001), drawer(batch=97)
    assert (odd.count(0, 3_999) + odd.count(3_999, 6_002) == whole).all()
    assert (drawer(seed=8).count(0, 10_001) != whole).any()


@pytest.mark.parametrize("most", [12, 2**16], ids=["shared draws", "one group"])
def test_an_accelerators_kernels_give_a_cpus_counts(monkeypatch, most):
    monkeypatch.setattr(simulate, "_MOST_IN_GROUP", most)
    on_cpu = counts(10_001)
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    # Another batch size, so that the kernels are traced anew.
    assert (counts(10_001, batch=1_000) == on_cpu).all()


@pytest.mark.parametrize(
    ("outcomes", "priors"),
    [(1, 1), (3, 2), (700, 1), (100, 3), (5000, 3), (2**16, 2), (3000, 9)],
)
def test_a_tally_of_patterns_counts_what_the_alias_table_draws(outcomes, priors):
    """Short tables are widened, 64 patterns need 8 bits, and nine priors have too many at once."""
    random = np.random.default_rng(outcomes)
    table, keys = Alias.of(random.dirichlet(np.full(outcomes, 0.7))), stream_keys((1, 2), 1)
    values, cuts = random.uniform(0, 4, (len(table.outcomes), priors)), np.array([[1.0, 2, 3]])
    sampler = Sums(Groups(keys, Aliases.of([table], 1), np.array(1)), values, cuts)

    counters, mask = np.arange(40_000, dtype=np.uint32), len(table.entries) - 1
    words = np.stack(threefry(keys[0], 0 * counters, counters), axis=1).ravel()[11:70_002]
    entries = table.entries[words & mask]
    drawn = np.where((words | mask) < entries, words, entries) & mask
    found = simulate.colour_counter(sampler, None).above(11, len(words))
    assert (found[0, 0] == (values[drawn][..., None] > cuts[0]).sum(axis=0)).all()


@pytest.mark.parametrize("size", [2, 5, 64, 300])
def test_a_widened_table_gives_each_pattern_exactly_its_share_of_all_words(size):
    # Multiples of 2^-32 are kept exactly, and these nearly fill some columns.
    weights = np.r_[2**32 // size - 1 - np.arange(size - 1), 0]
    weights[-1] = 2**32 - weights.sum()
    group = Groups(stream_keys((0, 0), 1), Aliases.of([Alias.of(weights / 2**32)], 1), np.array(1))
    pattern_of = 1 + np.arange(512) * 7 % 31
    tally = PatternTally.of(group, pattern_of)
    columns = int(tally.mask) + 1
    below, patterns = np.divmod(tally.entries[:columns].astype(int), columns)
    shares = np.bincount(patterns >> 5, below, 32)
    shares += np.bincount(patterns & 31, 2**32 // columns - below, 32)
    assert (shares == np.bincount(pattern_of[:size], weights, 32)).all()


def test_scenarios_that_share_draws_resume_from_different_places(monkeypatch):
    monkeypatch.setattr(simulate, "_MOST_IN_GROUP", 12)
    begun = counts(3_001)
    begun[2], begun[4], begun[6] = counts(500)[2], 0, counts(9_000)[6]
    assert (counts(9_000, begun) == counts(9_000)).all()


def test_a_large_systems_scenario_does_not_depend_on_the_others_that_run():
    run = {"priors": "cni", "method": "simulate", "histories": 5_000}
    every = mspi.compare(plant(12), **run)
    for name in ("mode 7", "all"):
        assert mspi.compare(plant(12), scenarios=name, **run).row() == every.row(scenario=name)


def test_a_range_of_tiny_batches_is_short_enough_to_save_checkpoints_often():
    batches = [drawer(batch=size).range_size / size for size in (8, 64, 2048)]
    assert batches == pytest.approx([batches[-1]] * 3, rel=0.01)


def test_counters_carry_past_2_to_the_32():
    count = drawer().count
    assert (count(2**33 - 1000, 3000) == count(2**33 - 1000, 1000) + count(2**33, 2000)).all()
    assert (count(2**33, 2000) != count(0, 2000)).any()
    beyond = simulate.estimate(np.array([[[[3 * 2**32, 2**32, 0, 0]]]]), 2**34)
    assert beyond.probabilities.ravel().tolist() == [0.75, 0.25, 0, 0]


def test_standard_errors_cover_the_truth_as_often_as_they_should():
    truth, size = 1 - brute_force(*PROBLEM)[:6, 0, 0], 2_000
    shares = np.array([drawer(seed).count(0, size)[:6, 0, 0, 0] / size for seed in range(300)])
    scores = (shares - truth) / np.sqrt(truth * (1 - truth) / size)
    assert abs(scores.mean(axis=0)).max() < 4 / np.sqrt(300)
    assert scores.std(axis=0) == pytest.approx(1, abs=4 / np.sqrt(600))


@pytest.mark.parametrize("modes", [1, 3])
def test_modes_with_hundreds_of_failures(modes):
    busy = [mspi.Mode(f"m{i}", "rate", 0.01, 3e4 * (i + 1), 2e-4, 8) for i in range(modes)]
    system = mspi.System([*busy, mspi.Mode("rare", "demand", 0.004, 60, 5e-5)])
    exact = mspi.compare(system, "cni")
    drawn = mspi.compare(system, "cni", method="simulate", histories=200_000)
    for truth, estimate in zip(exact, drawn, strict=True):
        assert abs(truth["green"] - estimate["green"]) < 4 * estimate["error"]
    assert 0.05 < exact.rows[0]["green"] < 0.95
