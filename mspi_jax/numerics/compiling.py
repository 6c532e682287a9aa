"""Compiler options for the CPU. They change how long things take, never what is computed."""

import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax

Options = tuple[tuple[str, Any], ...]

QUICK_START: Options = (
    ("xla_backend_optimization_level", 1),
    ("xla_cpu_use_fusion_emitters", False),  # Gone in JAX 0.12.1.
    ("xla_cpu_parallel_codegen_split_count", 2),  # Each part costs time, and the default is 32.
)
"""For kernels that run for less time than they take to compile."""
WIDE_VECTORS: Options = (("xla_cpu_prefer_vector_width", 512),)
"""For long loops of integer arithmetic."""
ONE_THREAD: Options = (("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),)
"""For kernels that run on every core at once, where sharing out a loop only costs time."""
KERNEL: Options = WIDE_VECTORS + ONE_THREAD
"""For the solvers, of which each thread runs one."""

_store: list[Path] = []
_lock = threading.Lock()


def store_kernels(folder: Path) -> None:
    """From now on, keep compiled kernels in `folder`. Only the `mspi` process may ask for this."""
    _store[:] = [folder]


def default_platform() -> str:
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(default, "platform", default) or jax.default_backend()


def tuned_jit(function: Callable[..., Any], options: Options, *static: int) -> Callable[..., Any]:
    """`jax.jit` with the options where they apply. It cannot be nested in another `jit`."""
    # Two threads that both found no entry in the cache would each compile the kernel.
    with _lock:
        return _jit(function, options, static, default_platform())


@cache
def _jit(
    function: Callable[..., Any], options: Options, static: tuple[int, ...], platform: str
) -> Callable[..., Any]:
    usable = dict(_known(options)) if platform == "cpu" else {}
    jit = partial(jax.jit, static_argnums=static, compiler_options=usable or None)
    if _store and platform == "cpu" and not static and jax.process_count() == 1:
        from mspi_jax.numerics.kernel_store import StoredKernel

        return StoredKernel(function, jit, _store[0])
    return jit(function)


@cache
def _known(options: Options) -> Options:
    """Those that this XLA has. Its options come and go, and an unknown one is an error."""
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except (RuntimeError, ValueError):
        alone = [_known((option,)) for option in options] if len(options) > 1 else []
        return sum(alone, ())
    return options
