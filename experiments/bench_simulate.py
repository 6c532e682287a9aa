"""Histories a second, with five priors, against other ways to simulate.

`mspi.compare` is timed whole, its priors and tables included; the others are given theirs. The
strongest baselines are also set against our kernels alone, on the same tables and histories.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import baselines
import jax
import jax.numpy as jnp
import numpy as np
import strong_baselines as strong
from plants import plant
from timing import (
    CORES,
    MSPI,
    describe_machine,
    instruction_set,
    older_tree,
    race,
    run_process,
    verdict,
)

import mspi_jax as mspi
from mspi_jax.engines.simulation.colours import colour_counter
from mspi_jax.engines.simulation.draws import threefry
from mspi_jax.engines.simulation.sampling import Sums

LANES = 2**12
NUMPY, OURS, OLDER = "NumPy, library samplers, one core", "mspi-jax", "the older commit"
KERNELS = "mspi-jax, given its tables"
CEILING = "generator alone, a word for each mode"
BY_PATTERN = "Numba, our algorithm, tallying patterns"
STRONG = {
    "NumPy, our algorithm": strong.in_numpy,
    "Numba, our algorithm": strong.in_numba(),
    BY_PATTERN: strong.in_numba(by_pattern=True),
}
_OLDER_SCRIPT = """
import jax, time
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", {cores})
import mspi_jax as mspi
from plants import plant
laps = []
for size in (1000, {size}, {size}, {size}):
    began = time.perf_counter()
    chosen = dict(treatments="separate", scenarios={scenario!r}, histories=size)
    mspi.compare({system}, method="simulate", **chosen)
    laps.append(time.perf_counter() - began)
print(sorted(laps[1:])[1])
"""


def generate(words: int) -> list[jax.Array]:
    """Draw this many words over all devices, and do no more with them than keep them alive."""
    devices = jax.local_devices()
    lanes, options = LANES, {"xla_cpu_prefer_vector_width": 512}
    if devices[0].platform != "cpu":
        lanes, options = 2**20, None
    turns = words // (2 * lanes * len(devices))
    kernel = jax.jit(_words, static_argnums=2, compiler_options=options)
    return [kernel(jax.device_put(np.ones(2, np.uint32), on), turns, lanes) for on in devices]


def _words(key: jax.Array, turns: int, lanes: int) -> jax.Array:
    low = jnp.arange(lanes, dtype=jnp.uint32)

    def turn(number: jax.Array, kept: jax.Array) -> jax.Array:
        first, second = threefry(key, jnp.full_like(low, number), low)
        return kept ^ first ^ second

    return jax.lax.fori_loop(0, turns, turn, low)


def with_kernels(plans: list[strong.Plan], histories: int) -> baselines.Counts:
    def kernel(tables: Sums, thread: int, histories: int) -> np.ndarray:
        return colour_counter(tables, None).above(0, histories)[:, 0].swapaxes(1, 2)

    return strong.run(kernel, plans, histories, threads=1)  # XLA uses every core by itself.


def older_seconds(modes: int | None, scenario: str | None, size: int) -> float:
    system = modes and f"plant({modes})"
    script = _OLDER_SCRIPT.format(cores=CORES, system=system, scenario=scenario, size=size)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    command = sys.executable, "-c", script
    return float(subprocess.check_output(command, cwd=older_tree(), env=environment))


def measure(modes: int | None, scenario: str | None, slow: int, fast: int) -> dict[str, float]:
    """Library samplers draw `slow` histories a scenario, mspi-jax `fast`, and the rest between."""
    system = plant(modes) if modes else mspi.example_system()
    chosen = {"treatments": "separate", "scenarios": scenario}
    tables, plans = baselines.tabulate(system), strong.plans(system, scenario and {scenario})
    tables = tables._replace(thetas=tables.thetas[: 1 if scenario else None])
    scenarios, middle = len(tables.thetas), fast // 4
    entries = {
        NUMPY: (slow, partial(baselines.with_numpy, tables, slow)),
        "jax.random samplers": (slow // 16, partial(baselines.with_jax_random, tables, slow // 16)),
    }
    if not scenario:  # These two give each core a scenario.
        entries["NumPy, library samplers"] = (
            slow,
            partial(baselines.with_numpy, tables, slow, CORES),
        )
        if numba := baselines.numba_simulator():
            entries["Numba, library samplers"] = slow, partial(numba, tables, slow)
    for name, kernel in STRONG.items():
        if kernel and (name != BY_PATTERN or plans[0].tables.groups.used == 1):
            entries[name] = middle, partial(strong.run, kernel, plans, middle, CORES)
    entries[KERNELS] = middle, partial(with_kernels, plans, middle)
    exact = mspi.compare(system, **chosen).to_dataframe()["green"].to_numpy()
    for name, (size, entry) in entries.items():
        green = 1 - entry()[:, 0].ravel() / size
        assert np.abs(green - exact).max() < 1e-3 + 2.5 / np.sqrt(size), f"{name} disagrees"
    entries[OURS] = fast, partial(mspi.compare, system, **chosen, method="simulate", histories=fast)
    entries[CEILING] = middle, partial(generate, middle * scenarios * len(system.modes))

    seconds = race({name: entry for name, (_, entry) in entries.items()}, rounds=5)
    rates = {name: scenarios * size / seconds[name] for name, (size, _) in entries.items()}
    if older_tree():
        rates[OLDER] = scenarios * (fast // 8) / older_seconds(modes, scenario, fast // 8)
    print(f"\n{len(system.modes)} modes, {scenario or 'every scenario'}")
    print(f"{'':40}{'million/s':>10}{'ours to it':>12}")
    for name, rate in rates.items():
        print(f"{name:40}{rate / 1e6:10.2f}{rates[OURS] / rate:12.2f}")
    print("against the ceiling:", verdict(rates[OURS] / rates[CEILING], least=0.5))
    for name in rates.keys() & STRONG:
        for ours in (KERNELS, OURS):
            print(f"{ours} against {name}:", verdict(rates[ours] / rates[name], least=1))
    return {name: rates[OURS] / rate for name, rate in rates.items()}


def memory() -> None:
    command = *MSPI, "compare", "--method=simulate", "--treatment=separate", "--scenario=all"
    with tempfile.TemporaryDirectory() as cache:
        _, small, large = (
            run_process(*command, f"--histories={size}", cache=cache).megabytes
            for size in ("1e3", "1e7", "1e9")
        )
    print(f"Peak memory: {small:.0f} MB at 1e7 histories, {large:.0f} MB at 1e9")
    print(verdict(large / small, most=1.1))


def main() -> None:
    memory()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", CORES)
    print(describe_machine())
    ratios = measure(None, None, 2**21, 2**27)
    print("against NumPy:", verdict(ratios[NUMPY], least=20))
    ratios = measure(40, "baseline", 2**20, 2**27)
    print("against NumPy:", verdict(ratios[NUMPY], least=8))
    measure(40, None, 2**15, 2**23)
    if instruction_set() == "AVX-512":
        flags = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_max_isa=AVX2"
        # Both compilers are held to what a processor with AVX2 has.
        held = {"XLA_FLAGS": flags, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
        subprocess.run([sys.executable, *sys.argv], env=os.environ | held, check=True)


if __name__ == "__main__":
    main()
