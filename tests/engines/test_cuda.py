"""Every main kernel lowers for CUDA and calls nothing on the host. None is run on a GPU."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from oracle import STOCK, brute_force, random_problem
from plants import plant

import mspi_jax as mspi
from mspi_jax.engines import characteristic, draws
from mspi_jax.engines.fourier import bound_colours
from mspi_jax.families.edge import Edge
from mspi_jax.index import contributions
from mspi_jax.numerics import devices


def lowered(function, *args):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*args)
    assert exported.platforms == ("cuda",)
    return exported.mlir_module()


def host_calls(module):
    return re.findall(r"@\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)", module)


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


def test_fourier_bounds_as_set_up_for_a_gpu_take_all_modes_in_one_pass(monkeypatch):
    kernel, calls = characteristic._sums, []

    def spy(factors, *others):
        calls.append((factors, *others))
        return kernel(factors, *others)

    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    monkeypatch.setattr(characteristic, "_sums", spy)
    cuts, problem = np.array([[0.3, 2.0, 5.0]]), random_problem(1, 5, priors=1)
    [found] = bound_colours(problem, cuts, np.array([1e-2]))
    assert (
        abs(found.probabilities - brute_force(problem, cuts[0])).max() <= found.error.max() <= 1e-2
    )

    monkeypatch.setattr(characteristic, "_sums", lambda *given: calls.append(given) or 1 / 0)
    modules = []
    for terms in (20, 300):
        with pytest.raises(ZeroDivisionError):
            bound_colours(random_problem(1, terms, priors=1), cuts * terms / 5, np.array([1e-2]))
        *arrays, side = calls[-1]
        # One tile each for the scenario that changes all terms, the baseline, and the swaps.
        assert (arrays[0].first_swap, arrays[0].swap_tiles) == (2, 1)
        modules.append(lowered(partial(characteristic.vaaler_sums, side=side), *arrays))
    assert not host_calls(modules[1])
    assert operations(modules[1]) == operations(modules[0])
