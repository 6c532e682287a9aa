"""Set JAX up for one run of the command: precision, compilation cache, devices and processes."""

import argparse
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import jax

from mspi_jax.errors import InputError, SetupError

HEARTBEAT_SECONDS = 20
JOIN_SECONDS = 120

_LAUNCHERS = {"SLURM_STEP_NODELIST": "slurm", "OMPI_MCA_orte_hnp_uri": "ompi"}
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|\[::1\]")


def prepare(options: argparse.Namespace) -> None:
    jax.config.update("jax_enable_x64", True)
    _use_cache()
    simulating = getattr(options, "method", None) == "simulate"
    if options.device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if simulating:
        _split_cpu(options.cpu_devices)
    if (cluster := getattr(options, "distributed", None)) is not None:
        if not simulating:
            raise InputError("--distributed serves simulation only; add --method simulate")
        _join(cluster)
    if options.device == "gpu":
        try:
            jax.config.update("jax_default_device", jax.local_devices(backend="gpu")[0])
        except RuntimeError:
            raise SetupError(
                "JAX finds no GPU; install the `cuda` extra and a driver, or use --device cpu"
            ) from None


def is_leader() -> bool:
    """Whether this process is the one that prints and writes."""
    return jax.process_index() == 0


def _use_cache() -> None:
    """Keep compiled kernels between runs. Without a writable folder they are compiled afresh."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        chosen = os.environ.get("MSPI_CACHE_DIR") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
        folder = Path(chosen or Path(home, "mspi-jax"))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _split_cpu(count: int | None) -> None:
    """Make each core a device, unless the environment has set their number."""
    if count is not None and not 1 <= count <= 1024:
        raise InputError(f"--cpu-devices is {count}; give 1 to 1024")
    preset = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.getenv("XLA_FLAGS", "")
    if count is None and preset:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        jax.config.update("jax_num_cpu_devices", count or cores or 1)
    except RuntimeError:
        if count is not None:
            raise SetupError("JAX is already running, so --cpu-devices cannot apply") from None


def _join(cluster: str) -> None:
    # That service would catch SIGTERM and keep a cancelled job alive.
    jax.config.update("jax_enable_preemption_service", False)
    limits = {
        "initialization_timeout": JOIN_SECONDS,
        "heartbeat_timeout_seconds": HEARTBEAT_SECONDS,
        "shutdown_timeout_seconds": JOIN_SECONDS,
    }
    place = _by_hand(cluster) if cluster else _by_launcher()
    _reserve_stdout()
    jax.distributed.initialize(**place, **limits)  # type: ignore[arg-type]


def _reserve_stdout() -> None:
    """Gloo prints to descriptor 1. Send that to standard error, and keep a copy for results."""
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    os.dup2(2, 1)


def _by_launcher() -> dict:
    for variable, launcher in _LAUNCHERS.items():
        if variable in os.environ:
            return {"cluster_detection_method": launcher}
    raise InputError("no Slurm or Open MPI job is running; give --distributed HOST:PORT,N,RANK")


def _by_hand(cluster: str) -> dict:
    parts = re.fullmatch(r"((.+):(\d+)),(\d+),(\d+)", cluster)
    if not parts or int(parts[5]) >= int(parts[4]) or not 0 < int(parts[3]) < 2**16:
        raise InputError(f"--distributed is {cluster!r}; give HOST:PORT,N,RANK with RANK below N")
    return {
        "coordinator_address": parts[1],
        "coordinator_bind_address": parts[1] if _LOOPBACK.fullmatch(parts[2]) else None,
        "num_processes": int(parts[4]),
        "process_id": int(parts[5]),
        "cluster_detection_method": "deactivate",
    }
