from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracle import host_calls, lowered_for_cuda
from plants import plant

import mspi_jax as mspi

COLOURS = ("green", "white", "yellow", "red")
EDG, REGULATOR = replace(mspi.example_system(), name="edg"), mspi.Rules.regulator()
FLEET = [EDG, plant(3, 1, "small"), plant(12, 0, "large")]
SHAPES = np.array([0.3, 2.0])


@pytest.fixture(scope="module")
def model():
    return mspi.IndexModel(FLEET, rules=REGULATOR)


def cni(shape):
    return mspi.Recipe("cni", shape=shape)


def test_under_jit_and_vmap_it_gives_the_figures_of_compare_and_pads_with_nan(model):
    found = jax.jit(jax.vmap(lambda shape: model(cni(shape))))(SHAPES)
    assert found.probabilities.shape == (2, 3, 14, 4) and found.error.shape == (2, 3, 14)
    for shape, probabilities, errors in zip(SHAPES, *map(np.asarray, found), strict=True):
        exact = mspi.compare(FLEET, cni(shape), treatments="separate", rules=REGULATOR)
        for system, names, own, error in zip(
            FLEET, model.scenarios, probabilities, errors, strict=True
        ):
            rows = exact.where(system=system.name)
            assert list(names) == [row["scenario"] for row in rows]
            assert np.isnan(own[len(names) :]).all() and np.isnan(error[len(names) :]).all()
            for row, chances, bound in zip(rows, own, error, strict=False):
                assert bound <= 1e-3
                assert chances == pytest.approx([row[c] for c in COLOURS], abs=bound + row["error"])


def test_a_plain_call_gives_the_reference_values_and_refuses_as_compare_does():
    model = mspi.IndexModel(treatment="lumped")
    green = [model(name).probabilities[0, 0, 0] for name in ("cni", "jeffreys", "logcauchy")]
    assert green == pytest.approx([0.950816, 0.551290, 0.605368], abs=1e-6)
    assert jax.jit(lambda: model("jeffreys"))().probabilities[0, 0, 0] == pytest.approx(
        float(green[1])
    )
    with pytest.raises(mspi.PriorError, match="is for a demand"):
        model(mspi.Beta(1, 99))
    with pytest.raises(mspi.InputError, match="temperature"):
        model("cni", temperature=0)


def test_smoothed_it_is_differentiable_under_the_rules_and_tends_to_the_sharp(model):
    def miss(shape, temperature):
        probabilities, error = model(cni(shape), temperature)
        return jnp.nanmean(probabilities[:, 1:, 0]), (probabilities, error)

    smooth = jax.jit(jax.value_and_grad(miss, has_aux=True))
    _, slope = smooth(0.8, 0.1)
    above, below = (smooth(0.8 + step, 0.1)[0][0] for step in (1e-6, -1e-6))
    assert slope == pytest.approx(float(above - below) / 2e-6, rel=1e-4) and abs(slope) > 0.01

    (_, (cold, error)), _ = smooth(0.8, 1e-7)
    sharp = model(cni(0.8))
    assert model.sampled and np.nanmax(error[2]) < 0.05
    assert not (abs(cold - sharp.probabilities).max(axis=-1) > error + sharp.error).any()


def test_the_sharp_gradient_is_nan_and_never_zero():
    model = mspi.IndexModel()
    assert np.isnan(jax.grad(lambda shape: model(cni(shape)).probabilities[0, 0, 0])(0.5))
    assert np.isnan(jax.jacfwd(lambda shape: model(cni(shape)).probabilities)(0.5)).all()


def test_under_jit_only_the_system_for_which_a_prior_does_not_exist_is_nan():
    likely = replace(EDG.with_mode("EDG FTS", baseline=0.05, alpha=None, beta=None), name="likely")
    model = jax.jit(mspi.IndexModel([EDG, likely]))
    found = model(mspi.Recipe("mixture", degraded_factor=30.0)).probabilities
    assert np.isfinite(found[0]).all() and np.isnan(found[1]).all()


@pytest.mark.parametrize("temperature", [None, 0.05])
def test_it_lowers_for_cuda_with_no_call_to_the_host(model, temperature):
    module = lowered_for_cuda(lambda shape: tuple(model(cni(shape), temperature)), 0.5)
    assert "stablehlo.while" in module and not host_calls(module)


def test_the_check_for_host_calls_finds_one():
    def calling(x):
        return jax.pure_callback(np.sin, x, x)

    assert host_calls(jax.jit(calling).lower(np.ones(2)).as_text())
