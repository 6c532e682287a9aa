"""Every main kernel lowers for CUDA and calls nothing on the host. None is run on a GPU."""

import re
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from oracle import (
    STOCK,
    all_components_large,
    brute_force,
    host_calls,
    plain_grading,
    random_problem,
)
from oracle import lowered_for_cuda as lowered
from plants import plant

import mspi_jax as mspi
from mspi_jax.engines.fourier.bounds import bound_colours, colour_bounds, plan_bounds
from mspi_jax.engines.simulation import draws
from mspi_jax.families.edge import Edge
from mspi_jax.index import contributions
from mspi_jax.index.counts import Backstop
from mspi_jax.numerics import devices


@pytest.mark.parametrize("name", STOCK)
def test_fits_quadrature_and_edges(name):
    def means(baseline):
        prior = mspi.Recipe(name).build("demand", baseline)
        both = prior, Edge(prior, np.array(2.0), np.array(True))
        return [mspi.posterior_mean(each, np.arange(3.0), 50.0) for each in both]

    assert not host_calls(lowered(means, 0.01))


def operations(module):
    return len(re.findall(r"stablehlo\.(?!constant)", module))


@pytest.fixture
def accelerator(monkeypatch):
    """Set everything up as for a GPU, and lower each simulation in place of running it."""
    modules = []

    def count(self, start, size):
        def kernel(sampler, start, size):
            return draws.draw_range(sampler, start, size, self._counters, self._mesh)

        modules.append(lowered(kernel, self._sampler, np.int64(0), np.int64(2**22)))
        raise KeyboardInterrupt

    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    monkeypatch.setattr(contributions, "chunk_size", lambda rows, on_a_cpu: on_a_cpu)
    monkeypatch.setattr(draws.Drawer, "count", count)

    def lower(verb, modes, **arguments):
        with pytest.raises(KeyboardInterrupt):
            verb(plant(modes), "cni", **arguments)
        return modules[-1]

    return lower


@pytest.mark.parametrize("rules", [mspi.Rules(), mspi.Rules.regulator()], ids=["plain", "rules"])
@pytest.mark.parametrize("verb", [partial(mspi.compare, method="simulate"), mspi.detect])
def test_simulation_as_set_up_for_a_gpu_has_no_more_work_to_launch_with_more_modes(
    accelerator, verb, rules
):
    small, some, many = (accelerator(verb, modes, rules=rules) for modes in (3, 40, 120))
    for module in (small, many):
        assert not host_calls(module)
        # A scatter is left only where it updates one slice, so it needs no atomic adds.
        assert "unique_indices = false" not in module
    assert operations(many) <= operations(some)
    # The only loops are over batches, and for `detect` over the window and the periods.
    assert many.count("stablehlo.while") == (3 if verb is mspi.detect else 1)


def test_an_accelerator_takes_a_whole_job_in_one_call(monkeypatch):
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    assert [devices.chunk_size(rows, 128) for rows in (100, 20_000)] == [128, 32_768]


@pytest.mark.parametrize("large", [False, True])
def test_the_backstops_bounds_as_set_up_for_a_gpu_hold_and_lower(monkeypatch, large):
    """Two components would fit a smaller tile than five modes do, but their plans are stacked."""
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    (index, counts), grading = random_problem(2, 5, priors=1), plain_grading(2.3, 4.0, 6.0)
    counts = counts._replace(backstop=Backstop(np.array([0, 0, 1, 1, 1]), np.array([4, 6])))
    with all_components_large() if large else nullcontext():
        found = bound_colours(index, counts, grading, np.array([1e-2]))
        [(_, plans), _] = plan_bounds(counts, 1e-2)
    gaps = abs(found.probabilities[0] - brute_force(index, counts, grading))
    assert gaps.max() <= found.error.max() <= 1e-2 and bool(plans.rooms) == large
    assert not host_calls(lowered(colour_bounds, plans, index.padded(), grading, np.array([1e-2])))


@pytest.mark.parametrize("cap", [None, 0.5])
def test_fourier_bounds_as_set_up_for_a_gpu_take_all_modes_in_one_pass(monkeypatch, cap):
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    grading = plain_grading(0.3, 2.0, 5.0)._replace(risk_cap=cap)

    def problem(terms):
        index, counts = random_problem(1, terms, priors=1)
        return index._replace(worths=cap and abs(index.contributions)), counts

    found = bound_colours(*problem(5), grading, np.array([1e-2]))
    gaps = abs(found.probabilities[0] - brute_force(*problem(5), grading))
    assert gaps.max() <= found.error.max() <= 1e-2

    modules = []
    for index, counts in map(problem, (20, 300)):
        [(_, plans), _] = plan_bounds(counts, 1e-2)
        # One tile holds the baseline's laws, and one the swaps.
        assert (plans.product_tiles[0], plans.tiles[0]) == (1, 2)
        modules.append(lowered(colour_bounds, plans, index.padded(), grading, np.array([1e-2])))
    assert not host_calls(modules[1])
    assert operations(modules[1]) == operations(modules[0])
