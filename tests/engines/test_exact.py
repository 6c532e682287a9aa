import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import all_components_large, brute_force, case_of, plain_grading, random_problem, seeds
from plants import plant
from scipy import optimize, stats

import mspi_jax as mspi
from mspi_jax.engines import exact, limit
from mspi_jax.engines.contrast import listed_contrast, sampled_contrast
from mspi_jax.engines.enumeration import meet_in_the_middle
from mspi_jax.engines.fourier.bounds import bound_colours, plan_bounds
from mspi_jax.engines.limit import neyman_pearson
from mspi_jax.engines.listing import list_colours
from mspi_jax.engines.solution import Method
from mspi_jax.index.counts import Backstop, CountLaws, SystemCounts
from mspi_jax.index.grading import Index

GRADING, INDEX_GRADING = plain_grading(0.3, 2.0, 5.0), plain_grading(1e-6, 1e-5, 1e-4)
DIE = CountLaws(np.arange(3), np.array([[0.5, 0.4, 0.1]]), np.zeros(1, int))
DICE = SystemCounts([DIE, DIE], [DIE, DIE], np.arange(2))


def bounded(index, counts, grading=GRADING, tolerance=1e-3):
    return bound_colours(index, counts, grading, np.array([tolerance]))


def holds(found, truth):
    return (abs(found.probabilities[0] - truth) <= found.error[0, ..., None]).all()


@given(seeds, st.integers(1, 5))
def test_enumeration_equals_brute_force(seed, terms):
    problem = random_problem(seed, terms, priors=1 + seed % 2)
    found = exact.solve(*problem, GRADING, np.array([1e-3]))
    assert found.method == Method.ENUMERATION
    np.testing.assert_allclose(found.probabilities[0], brute_force(*problem, GRADING), atol=1e-14)
    assert found.error.max() < 1e-11


@settings(max_examples=20)
@given(seeds, st.sampled_from([1, 5]), st.sampled_from([0.3, 1e-2]))
def test_fourier_bounds_contain_the_truth(seed, terms, tolerance):
    problem = random_problem(seed, terms)
    found = bounded(*problem, tolerance=tolerance)
    assert holds(found, brute_force(*problem, GRADING))
    assert found.error.max() <= tolerance


@given(seeds, st.sampled_from([0.05, 0.8]), st.sampled_from([0.2, 1.9, 2.6]))
def test_the_bounds_and_the_list_hold_under_any_cap_and_backstop(seed, cap, cap_ends):
    """The cap may end below the white cut, or above the yellow one."""
    index, counts = random_problem(seed, 5)
    random = np.random.default_rng(seed)
    index = index._replace(worths=random.exponential(0.7, index.contributions.shape))
    counts = counts._replace(backstop=Backstop(np.array([0, 0, 1, 2, 2]), random.integers(1, 7, 3)))
    grading = GRADING._replace(risk_cap=cap, cap_ends=np.array([cap_ends]))
    truth, found = brute_force(index, counts, grading), bounded(index, counts, grading, 3e-3)
    assert holds(found, truth) and found.error.max() <= 3e-3
    listed = list_colours(index, counts, grading)
    np.testing.assert_allclose(listed.probabilities[0], truth, atol=1e-12)


@given(seeds, st.sampled_from([None, 0.05, 0.8]))
def test_the_bounds_hold_when_components_are_counted_by_phases(seed, cap):
    (index, counts), random = random_problem(seed, 5), np.random.default_rng(seed)
    index = index._replace(worths=random.exponential(0.7, index.contributions.shape) * bool(cap))
    counts = counts._replace(backstop=Backstop(np.array([0, 1, 0, 1, 0]), random.integers(0, 9, 2)))
    grading = plain_grading(2.3, 4.0, 6.0)._replace(risk_cap=cap or 1.0)
    with all_components_large():
        assert plan_bounds(counts, 3e-3)[0].plans.rooms
        found = bounded(index, counts, grading, 3e-3)
    assert holds(found, brute_force(index, counts, grading)) and found.error.max() <= 3e-3


@pytest.mark.parametrize(
    "system",
    [
        plant(7),
        plant(6).with_mode("mode 2", birnbaum=0.5),
        plant(6).with_mode("mode 1", birnbaum=1e-3, baseline=1e-5),
        plant(5).with_mode("mode 3", exposure=0.01).with_mode("mode 1", birnbaum=0),
        mspi.System([mspi.Mode(f"m{i}", "demand", 0.004, 80, 6e-5) for i in range(7)]),
    ],
    ids=["ordinary", "one dominant mode", "one rare mode", "idle modes", "identical modes"],
)
def test_fourier_bounds_hold_against_enumeration_on_lumpy_systems(system):
    case = case_of(system)
    found = bounded(case.index, case.counts, INDEX_GRADING)
    listed = meet_in_the_middle(case.index, case.counts, INDEX_GRADING, 1e-9)
    assert holds(found, listed.probabilities[0]) and found.error.max() <= 1e-3


@pytest.mark.parametrize("ruled", [False, True])
def test_a_fleets_kernel_finds_the_bounds_that_numpy_prepares_for_one_system(ruled):
    (index, counts), grading = random_problem(4, 5, priors=3), GRADING
    if ruled:
        index = index._replace(worths=abs(index.contributions[::-1]))
        counts = counts._replace(backstop=Backstop(np.array([0, 0, 1, 2, 2]), np.array([4, 2, 5])))
        grading = GRADING._replace(risk_cap=0.3, cap_ends=np.array([1.9]))
    alone, in_fleet = (
        bound_colours(index, counts, grading, np.array([3e-3]), many) for many in (False, True)
    )
    assert holds(in_fleet, brute_force(index, counts, grading))
    np.testing.assert_allclose(in_fleet.probabilities, alone.probabilities, rtol=0, atol=1e-11)
    np.testing.assert_allclose(in_fleet.error, alone.error, rtol=0, atol=1e-11)


def test_fourier_bounds_count_a_host_once_though_several_scenarios_swap_it():
    case = case_of(mspi.example_system(), "lumped")
    assert max(len(term.laws) for term in case.counts.terms) > 3
    found = bounded(case.index, case.counts, INDEX_GRADING)
    listed = meet_in_the_middle(case.index, case.counts, INDEX_GRADING, 1e-9)
    assert holds(found, listed.probabilities[0]) and found.error.max() <= 1e-3


def test_300_identical_rates_have_the_colours_of_one_poisson_count():
    system = mspi.System([mspi.Mode(f"m{i}", "rate", 1e-3, 100, 6e-6, 8) for i in range(300)])
    result = mspi.compare(system, "cni", scenarios=["baseline", "m7", "all"], degraded=1e-6)
    # Under Gamma(1/2, 500) every failure adds the same, and none at all gives this index.
    step, start = 6e-6 * 8 / 600, 300 * 6e-6 * 8 * (0.5 / 600 - 1e-3)
    means = np.array([0, 1, 1]) * 1e-6 / (6e-6 * 8) * 100 + 30
    for row, mean in zip(result, means, strict=True):
        assert abs(row["green"] - stats.poisson.cdf((1e-6 - start) // step, mean)) <= row["error"]
        assert row["error"] <= 1e-3


def test_a_likely_history_on_a_threshold_widens_the_error_and_stays_within_it():
    found = bounded(Index(np.c_[[0, 0.11, 0.9, 0, 0.19 - 1e-11, 1]]), DICE)
    assert found.error.item() == pytest.approx(0.08, abs=1e-5)
    assert abs(found.probabilities[0, 0, 0, 0] - 0.81) <= found.error.item()


@pytest.mark.parametrize("side, green", [(-1, 0.25), (1, 0)])
def test_the_commonest_history_is_placed_exactly_even_on_a_threshold(side, green):
    found = bounded(Index(np.c_[[0.1, 0.5, 0.9, 0.2 + side * 1e-13, 0.7, 1]]), DICE)
    assert abs(found.probabilities[0, 0, 0, 0] - green) <= found.error.item() <= 1e-3


@pytest.mark.parametrize("modes, histories", [(40, 2_000_000), (400, 200_000)])
def test_large_systems_meet_the_tolerance_and_agree_with_simulation(modes, histories):
    chosen = {"priors": "cni", "scenarios": ["baseline", "mode 3", "mode 20", "all"]}
    exact = mspi.compare(plant(modes), **chosen)
    drawn = mspi.compare(plant(modes), **chosen, method="simulate", histories=histories)
    assert "Fourier" in exact.settings["method"] and not exact.notes
    for bound, estimate in zip(exact, drawn, strict=True):
        assert bound["error"] <= 1e-3
        for colour in ("green", "white", "yellow"):
            assert abs(bound[colour] - estimate[colour]) <= bound["error"] + 4 * estimate["error"]


def test_the_estimated_limit_is_within_0_002_of_the_listed_one(monkeypatch):
    caps = np.linspace(0.02, 0.5, 25)
    for case in (case_of(plant(6, seed)) for seed in range(4)):
        listed = neyman_pearson([case.counts.terms], [case.shares({})])
        with monkeypatch.context() as patch:
            patch.setattr(limit, "_MOST_LISTED", 1)
            sampled = neyman_pearson([case.counts.terms], [case.shares({})])
        assert (listed.estimated, sampled.estimated) == (False, True)
        assert abs(sampled.at(caps) - listed.at(caps)).max() < 0.002
        assert listed.at(0) == sampled.at(0) == 1


@settings(max_examples=10)
@given(seeds, st.floats(0.01, 0.9))
def test_the_limit_solves_the_linear_programme_over_all_rules(seed, cap):
    laws, weights = random_problem(seed, 3)[1].terms, np.array([0, 0.1, 0.2, 0.3, 0.4])
    joint = np.einsum("si,sj,sk->sijk", *(term.laws[term.choice] for term in laws)).reshape(5, -1)
    best = optimize.linprog(-weights @ joint, A_ub=joint[:1], b_ub=[cap], bounds=(0, 1))
    assert neyman_pearson([laws], [weights]).at(cap) == pytest.approx(1 + best.fun, abs=1e-6)


def test_sampled_histories_stand_for_the_listed_ones():
    laws, weights = random_problem(3, 3)[1].terms, np.array([0, 0.1, 0.2, 0.3, 0.4])
    contrasts = (
        listed_contrast(laws, weights, (1e-12, 1e-12), 10**4),
        sampled_contrast(laws, weights, 10**5),
    )
    listed, sampled = (
        [weight @ (each.positions.sum(axis=0) > 3) for weight in (each.baseline, each.degraded)]
        for each in contrasts
    )
    assert sampled == pytest.approx(listed, abs=0.006)
