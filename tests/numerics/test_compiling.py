import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp

from mspi_jax.numerics import compiling
from mspi_jax.numerics.compiling import QUICK_START, tuned_jit


def test_an_option_that_xla_lacks_is_dropped_alone(monkeypatch):
    jit, asked = jax.jit, []

    def spy(function, **keywords):
        asked.append(keywords["compiler_options"])
        return jit(function, **keywords)

    monkeypatch.setattr(jax, "jit", spy)
    assert tuned_jit(jnp.negative, (("xla_no_such_option", True), QUICK_START[0]))(2.0) == -2
    assert asked[-1] == dict(QUICK_START[:1])


def test_threads_that_ask_for_a_kernel_at_once_share_it(monkeypatch):
    monkeypatch.setattr(compiling, "_known", lambda options: time.sleep(0.05) or ())

    def kernel(x):
        return x + 1

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(tuned_jit, [kernel] * 2, [QUICK_START] * 2)
    assert first is second
