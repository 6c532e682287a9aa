from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import brute_force, random_problem, seeds
from plants import plant
from scipy import optimize, stats

import mspi_jax as mspi
from mspi_jax.engines import limit
from mspi_jax.engines.contrast import listed_contrast, sampled_contrast
from mspi_jax.engines.enumeration import enumerate_colours
from mspi_jax.engines.exact import Exact
from mspi_jax.engines.fourier import bound_colours
from mspi_jax.engines.limit import neyman_pearson
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.cases import Subject, build_cases
from mspi_jax.index.problem import CountLaws, Cuts, Problem

CUTS = (0.3, 2.0, 5.0)
INDEX_CUTS = np.array([[1e-6, 1e-5, 1e-4]])


def bounded(problem, cuts=CUTS, tolerance=1e-3):
    return bound_colours(problem, np.atleast_2d(cuts), np.array([tolerance]))[0]


def solved(problems):
    cases = [SimpleNamespace(problem=problem, ruled=None) for problem in problems]
    return Exact().solve(cases, Cuts(np.array([CUTS]), np.array(CUTS[1:2])))


def holds(found, truth):
    return (abs(found.probabilities - truth) <= found.error[..., None]).all()


def case_of(system, treatment="separate"):
    sets = [mspi.PriorSet(name, mspi.Recipe(name)) for name in ("cni", "jeffreys")]
    subject = Subject(system, 3e-6, {})
    return build_cases(AppliedPriors([system], sets), [subject], treatment, None)[0]


@given(seeds, st.integers(1, 5))
def test_enumeration_equals_brute_force(seed, terms):
    problem = random_problem(seed, terms)
    [[found]] = solved([problem])
    assert found.method == "enumeration"
    assert holds(found, brute_force(problem, CUTS))
    assert found.error.max() < 1e-11


def test_problems_of_different_shapes_share_a_call_without_mixing():
    problems = [random_problem(seed, 1 + seed % 4, priors=1 + seed % 2) for seed in range(7)]
    for problem, [found] in zip(problems, solved(problems), strict=True):
        np.testing.assert_allclose(found.probabilities, brute_force(problem, CUTS), atol=1e-14)


@settings(max_examples=20)
@given(seeds, st.sampled_from([1, 5]), st.sampled_from([0.3, 1e-2]))
def test_fourier_bounds_contain_the_truth(seed, terms, tolerance):
    problem = random_problem(seed, terms)
    found = bounded(problem, tolerance=tolerance)
    assert holds(found, brute_force(problem, CUTS))
    assert found.error.max() <= tolerance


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
    problem = case_of(system).problem
    found = bounded(problem, INDEX_CUTS)
    assert holds(found, enumerate_colours(problem, INDEX_CUTS)[0].probabilities)
    assert found.error.max() <= 1e-3


def test_fourier_bounds_count_a_host_once_though_several_scenarios_swap_it():
    problem = case_of(mspi.example_system(), "lumped").problem
    assert problem.changed[:, :-1].sum(axis=1).max() > 1
    found = bounded(problem, INDEX_CUTS)
    assert holds(found, enumerate_colours(problem, INDEX_CUTS)[0].probabilities)
    assert found.error.max() <= 1e-3


def test_300_identical_rates_have_the_colours_of_one_poisson_count():
    system = mspi.System([mspi.Mode(f"m{i}", "rate", 1e-3, 100, 6e-6, 8) for i in range(300)])
    result = mspi.compare(system, "cni", scenarios=["baseline", "m7", "all"], degraded=1e-6)
    # Under Gamma(1/2, 500) every failure adds the same, and none at all gives this index.
    step, start = 6e-6 * 8 / 600, 300 * 6e-6 * 8 * (0.5 / 600 - 1e-3)
    means = np.array([0, 1, 1]) * 1e-6 / (6e-6 * 8) * 100 + 30
    for row, mean in zip(result, means, strict=True):
        assert abs(row["green"] - stats.poisson.cdf((1e-6 - start) // step, mean)) <= row["error"]
        assert row["error"] <= 1e-3


def test_a_likely_history_on_a_threshold_widens_the_error_and_stays_within_it(monkeypatch):
    monkeypatch.setattr("mspi_jax.engines.fourier._MOST_WORK", 2**16)
    die = CountLaws(np.arange(3), np.array([[0.5, 0.4, 0.1]]), np.zeros(1, int))
    problem = Problem([die, die], [np.array([[0, 0.11, 0.9]]), np.array([[0, 0.19 - 1e-11, 1]])])
    found = bounded(problem)
    assert found.error.item() == pytest.approx(0.08, abs=1e-5)
    assert abs(found.probabilities[0, 0, 0] - 0.81) <= found.error.item()


@pytest.mark.parametrize("side, green", [(-1, 0.25), (1, 0)])
def test_the_commonest_history_is_placed_exactly_even_on_a_threshold(side, green):
    die = CountLaws(np.arange(3), np.array([[0.5, 0.4, 0.1]]), np.zeros(1, int))
    tables = [np.array([[0.1, 0.5, 0.9]]), np.array([[0.2 + side * 1e-13, 0.7, 1]])]
    found = bounded(Problem([die, die], tables))
    assert abs(found.probabilities[0, 0, 0] - green) <= found.error.item() <= 1e-3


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
    for study in (case_of(plant(6, seed)).study for seed in range(4)):
        listed = neyman_pearson(study.laws, study.weights({}))
        with monkeypatch.context() as patch:
            patch.setattr(limit, "_MOST_LISTED", 1)
            sampled = neyman_pearson(study.laws, study.weights({}))
        assert (listed.estimated, sampled.estimated) == (False, True)
        assert abs(sampled.at(caps) - listed.at(caps)).max() < 0.002
        assert listed.at(0) == sampled.at(0) == 1


@settings(max_examples=10)
@given(seeds, st.floats(0.01, 0.9))
def test_the_limit_solves_the_linear_programme_over_all_rules(seed, cap):
    laws, weights = random_problem(seed, 3).laws, np.array([0, 0.1, 0.2, 0.3, 0.4])
    joint = np.einsum("si,sj,sk->sijk", *(term.laws[term.choice] for term in laws)).reshape(5, -1)
    best = optimize.linprog(-weights @ joint, A_ub=joint[:1], b_ub=[cap], bounds=(0, 1))
    assert neyman_pearson(laws, weights).at(cap) == pytest.approx(1 + best.fun, abs=1e-6)


def test_sampled_histories_stand_for_the_listed_ones():
    laws, weights = random_problem(3, 3).laws, np.array([0, 0.1, 0.2, 0.3, 0.4])
    contrasts = (
        listed_contrast(laws, weights, (1e-12, 1e-12), 10**4),
        sampled_contrast(laws, weights, 10**5),
    )
    listed, sampled = (
        [weight @ (each.positions.sum(axis=0) > 3) for weight in (each.baseline, each.degraded)]
        for each in contrasts
    )
    assert sampled == pytest.approx(listed, abs=0.006)
