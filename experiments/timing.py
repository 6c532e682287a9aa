"""What the benchmarks share: clocks, whole processes, and how a ratio is judged."""

import argparse
import atexit
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
ROOT = Path(__file__).parents[1]
MSPI = (sys.executable, "-m", "mspi_jax")
_ROUNDS, _WARM_RUNS = 3, 2
"""A round has one run with an empty cache, and then so many with a full one."""


class Process(NamedTuple):
    seconds: float
    megabytes: float


class Timing(NamedTuple):
    cold: float
    warm: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.warm:.1f} s warm, {self.cold:.1f} s cold, {self.megabytes:.0f} MB"


def instruction_set() -> str:
    """The widest vectors that XLA uses here, as far as Linux tells."""
    info = Path("/proc/cpuinfo")
    flags = info.read_text() if info.exists() else ""
    if "avx512f" in flags and "max_isa=AVX2" not in os.environ.get("XLA_FLAGS", ""):
        return "AVX-512"
    return "AVX2" if "avx2" in flags else platform.machine()


def describe_machine() -> str:
    device = jax.devices()[0].device_kind
    return f"device {device}; {CORES} cores, {instruction_set()}; jax {jax.__version__}"


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(function(*args))
    return result, time.perf_counter() - began


def race(entries: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Median seconds after a warm-up. The entries take turns, so that drift hits all alike."""
    laps = [[timed(entry)[1] for entry in entries.values()] for _ in range(1 + rounds)]
    return dict(zip(entries, map(statistics.median, zip(*laps[1:], strict=True)), strict=True))


def run_process(*command: str | Path, cache: str | Path, source: Path = ROOT) -> Process:
    """The wall time and peak memory of a command that must succeed, on the package in `source`."""
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    # An installed package is compiled to bytecode, so the source tree may be too.
    environment = os.environ | {"MSPI_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    environment["PYTHONPATH"] = str(source)
    began = time.perf_counter()
    with subprocess.Popen(command, env=environment, cwd=source, **quiet) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(map(str, command))}")
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return Process(time.perf_counter() - began, usage.ru_maxrss / unit)


def time_command(name: str, *arguments: str | Path, least: float | None = None) -> Timing:
    """Print and return the median times of `mspi` with an empty cache, and then with a full one.

    If the command must be at `least` so many times as fast as the older commit, the two take
    turns, so that drift hits both alike. A cold run must then be no slower.
    """
    sources = [ROOT, *filter(None, [least and older_tree()])]
    colds, warms = ([list[Process]() for _ in sources] for _ in range(2))
    for _ in range(_ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            for runs in (colds, *[warms] * _WARM_RUNS):
                for number, source in enumerate(sources):
                    cache = Path(folder, str(number))
                    runs[number].append(run_process(*MSPI, *arguments, cache=cache, source=source))
    ours, *others = (
        Timing(
            *(statistics.median(run.seconds for run in each) for each in (cold, warm)),
            max(run.megabytes for run in cold + warm),
        )
        for cold, warm in zip(colds, warms, strict=True)
    )
    print(f"{name}: {ours}")
    for older in others:
        print(f"  the older commit: {older}")
        print(f"  warm: {verdict(older.warm / ours.warm, least=least)}")
        print(f"  cold: {verdict(older.cold / ours.cold, least=1)}")
    return ours


def verdict(ratio: float, *, least: float = 0.0, most: float = float("inf")) -> str:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    return f"{ratio:.3g} times (target {target}: {'met' if least <= ratio <= most else 'MISSED'})"


@cache
def older_tree() -> Path | None:
    """The source of the commit that `--against` names, from this clone's history, if one is."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", metavar="COMMIT", help="also time this older commit")
    if (commit := parser.parse_known_args()[0].against) is None:
        return None
    folder = Path(tempfile.mkdtemp(prefix="mspi-older-"))
    atexit.register(shutil.rmtree, folder)
    command = "git", "-C", ROOT, "archive", commit, "mspi_jax"
    packed = subprocess.run(command, check=True, capture_output=True).stdout
    subprocess.run(("tar", "-x", "-C", folder), input=packed, check=True)
    return folder
