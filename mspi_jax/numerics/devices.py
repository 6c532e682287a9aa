"""Which devices the engines run on, and how work is fitted to them."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from mspi_jax.errors import SetupError
from mspi_jax.numerics.arrays import bucket
from mspi_jax.numerics.compiling import default_platform

_MOST_ACCELERATOR_ROWS = 2**15
_MOST_THREADS = 4
"""More would mostly wait for Python's lock, and each holds a system in memory."""


def active_devices() -> list[Any]:
    """Every device, in every process, of the platform that JAX uses by default."""
    return jax.devices(default_platform())


def check_equal_shares() -> None:
    """Refuse processes that see different numbers of devices, which JAX cannot join."""
    owners = Counter(device.process_index for device in active_devices())
    shares = [owners[rank] for rank in range(jax.process_count())]
    if min(shares) < max(shares):
        raise SetupError(
            f"the processes have from {min(shares)} to {max(shares)} devices each, and JAX needs "
            "equal numbers; start one process for each GPU, or give each the same number of "
            "CPU devices"
        )


def on_cpu() -> bool:
    """A CPU wants batches that fit its cache, and an accelerator a few that fill it."""
    return default_platform() == "cpu"


def chunk_size(rows: int, on_a_cpu: int) -> int:
    """Rows for one call of a kernel. An accelerator takes a whole job at once, memory allowing."""
    return on_a_cpu if on_cpu() else bucket(min(rows, _MOST_ACCELERATOR_ROWS), on_a_cpu, 4)


def apart(function: Callable[[], Any]) -> Any:
    """Inside a kernel, finish `function()` in loops of its own before anything reads the result.

    XLA's CPU compiler fuses across `optimization_barrier`, and then repeats the work for every
    reader. It does not fuse across a branch. An accelerator gains from the fusion, and keeps it.
    """
    if not on_cpu():
        return function()
    blank = partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(function))
    return jax.lax.cond(jax.lax.optimization_barrier(True), function, blank)


def usable_cores() -> int:
    """Those that this process may run on, where the system tells."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[..., Any], *columns: Sequence[Any], large: bool = True
) -> list[Any]:
    """`map` on every core, if the work is so `large` that it is mostly in NumPy or in kernels.

    It does not nest.
    """
    threads = min(usable_cores(), len(columns[0]), _MOST_THREADS)
    if not large or threads < 2 or threading.current_thread().name.startswith(__name__):
        return list(map(function, *columns))
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def call(*arguments: Any) -> Any:
        # JAX keeps scoped settings for each thread.
        with jax.enable_x64(True), jax.default_device(device):
            return function(*arguments)

    pool = ThreadPoolExecutor(threads, __name__)
    try:
        return list(pool.map(call, *columns))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def describe_devices(*, sharded: bool = False) -> str:
    """The device that runs a kernel, or all those that share a simulation."""
    devices = active_devices()
    platform, kind = devices[0].platform, devices[0].device_kind
    name = platform if kind == platform else f"{platform} ({kind})"
    if not sharded or len(devices) == 1:
        return name
    processes = f" in {jax.process_count()} processes" if jax.process_count() > 1 else ""
    return f"{name}, {len(devices)} devices{processes}"
