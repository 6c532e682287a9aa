"""Set JAX up for one run of the command: precision, compilation cache, devices and processes."""

import argparse
import os
import re
import zlib
from typing import Any

import jax

from mspi_jax.cli.cache import use_cache
from mspi_jax.cli.streams import reserve_stdout
from mspi_jax.errors import InputError, SetupError
from mspi_jax.numerics.compiling import store_kernels
from mspi_jax.numerics.devices import usable_cores

HEARTBEAT_SECONDS = 20
JOIN_SECONDS = 120

_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|\[::1\]")
_GPU_MEMORY = ("XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION")


def prepare(options: argparse.Namespace) -> None:
    jax.config.update("jax_enable_x64", True)
    if not any(variable in os.environ for variable in _GPU_MEMORY):
        # JAX would take 75% of the card's memory at once, however small the job.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if (folder := use_cache()) and options.own_process:
        store_kernels(folder)
    simulating = getattr(options, "method", None) == "simulate"
    cluster = getattr(options, "distributed", None)
    # Under the cap or the backstop the exact method may have to simulate, so it can take devices.
    if any(getattr(options, name, None) for name in ("risk_cap", "backstop", "regulator")):
        simulating |= cluster is not None or getattr(options, "cpu_devices", None) is not None
    if cluster is not None and not simulating:
        raise InputError("--distributed serves simulation only; add --method simulate")
    if options.device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if simulating:
        _split_cpu(getattr(options, "cpu_devices", None))
    if cluster is not None:
        _join(cluster)
    if options.device == "gpu":
        try:
            jax.config.update("jax_default_device", jax.local_devices(backend="gpu")[0])
        except RuntimeError:
            raise SetupError(
                "JAX finds no GPU; install a driver and the `cuda` extra (`cuda12` for an older "
                "card or driver), or use --device cpu"
            ) from None


def is_leader() -> bool:
    """Whether this process is the one that prints and writes."""
    return jax.process_index() == 0


def _split_cpu(count: int | None) -> None:
    """Make each core a device, unless the environment has set their number."""
    if count is not None and not 1 <= count <= 1024:
        raise InputError(f"--cpu-devices is {count}; give 1 to 1024")
    preset = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.getenv("XLA_FLAGS", "")
    if count is None and preset:
        return
    try:
        jax.config.update("jax_num_cpu_devices", count or usable_cores())
    except RuntimeError:
        if count is not None:
            raise SetupError("JAX is already running, so --cpu-devices cannot apply") from None


def _join(cluster: str) -> None:
    # That service would catch SIGTERM and keep a cancelled job alive.
    jax.config.update("jax_enable_preemption_service", False)
    place = place_in_cluster(cluster)
    reserve_stdout()
    jax.distributed.initialize(
        **place,
        initialization_timeout=JOIN_SECONDS,
        heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
        shutdown_timeout_seconds=JOIN_SECONDS,
    )
    _agree_on_cpu_devices()


def _agree_on_cpu_devices() -> None:
    """Take the smallest of the processes' numbers, since JAX needs the same one in each.

    That must be settled before JAX makes its devices. Until then the processes can only talk
    through the coordinator's store of keys and values, which has no public interface.
    """
    from jax._src.distributed import global_state

    flagged = re.findall(r"host_platform_device_count=(\d+)", os.getenv("XLA_FLAGS", ""))
    own = jax.config.jax_num_cpu_devices  # type: ignore[attr-defined]
    own = own if own > 0 else (flagged or [1])[-1]
    store: Any = global_state.client
    try:
        store.key_value_set(f"mspi/cpu_devices/{global_state.process_id}", str(own))
        counts = [
            int(store.blocking_key_value_get(f"mspi/cpu_devices/{rank}", 1000 * JOIN_SECONDS))
            for rank in range(global_state.num_processes)
        ]
    except jax.errors.JaxRuntimeError as error:
        raise SetupError(f"a worker was lost before the run began: {error}") from error
    jax.config.update("jax_num_cpu_devices", min(counts))


def place_in_cluster(cluster: str) -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize`, from --distributed or from the launcher."""
    if cluster:
        return _by_hand(cluster, "--distributed")
    # Open MPI comes first: inside a Slurm job, Slurm's ranks are those of mpirun's daemons.
    if "OMPI_MCA_orte_hnp_uri" in os.environ:
        return {"cluster_detection_method": "ompi"}
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return _by_open_mpi_5()
    if "SLURM_STEP_NODELIST" in os.environ:
        return {"cluster_detection_method": "slurm"}
    raise InputError("no Slurm or Open MPI job is running; give --distributed HOST:PORT,N,RANK")


def _by_open_mpi_5() -> dict[str, Any]:
    """JAX looks for a variable of ORTE, the runtime that Open MPI 5 replaced."""
    size, rank, local_size, local_rank = (
        os.getenv(f"OMPI_COMM_WORLD_{name}", "")
        for name in ("SIZE", "RANK", "LOCAL_SIZE", "LOCAL_RANK")
    )
    address = os.getenv("JAX_COORDINATOR_ADDRESS") or _open_mpi_address(size == local_size)
    place = _by_hand(f"{address},{size},{rank}", "Open MPI's job")
    if local_rank.isdecimal() and "JAX_LOCAL_DEVICE_IDS" not in os.environ:
        place["local_device_ids"] = [int(local_rank)]  # One GPU a process, as under Slurm.
    return place


def _open_mpi_address(one_machine: bool) -> str:
    """Rank 0 is taken to be on mpirun's host, which names the job: `prterun-HOST-PID@1`."""
    job = os.getenv("PMIX_NAMESPACE", "")
    if one_machine:
        host = "127.0.0.1"
    elif launcher := re.fullmatch(r"(?:prterun|mpirun|mpiexec)-(.+)-\d+@\d+", job):
        host = launcher[1]
    else:
        raise InputError(
            "Open MPI does not say which machine has rank 0; name it and a free port, with "
            "`mpirun -x JAX_COORDINATOR_ADDRESS=HOST:PORT`"
        )
    # Each job gets its own port among the last 4096, where JAX looks too.
    port = os.getenv("JAX_COORDINATOR_PORT") or 2**16 - 1 - zlib.crc32(job.encode()) % 4096
    return f"{host}:{port}"


def _by_hand(cluster: str, source: str) -> dict[str, Any]:
    parts = re.fullmatch(r"(?P<host>.+):(?P<port>\d+),(?P<size>\d+),(?P<rank>\d+)", cluster)
    if not parts or int(parts["rank"]) >= int(parts["size"]) or not 0 < int(parts["port"]) < 2**16:
        raise InputError(f"{source} is {cluster!r}; give HOST:PORT,N,RANK with RANK below N")
    address = f"{parts['host']}:{parts['port']}"
    return {
        "coordinator_address": address,
        "coordinator_bind_address": address if _LOOPBACK.fullmatch(parts["host"]) else None,
        "num_processes": int(parts["size"]),
        "process_id": int(parts["rank"]),
        "cluster_detection_method": "deactivate",
    }
