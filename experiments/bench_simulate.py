"""Histories a second, with five priors and every scenario, against other ways to simulate.

`mspi.compare` is timed whole, its tables included; the others are given theirs.
"""

import tempfile
from functools import partial

import baselines
import jax
import jax.numpy as jnp
import numpy as np
from plants import plant
from timing import CORES, MSPI, describe_machine, race, run_process, verdict

import mspi_jax as mspi

# The ceiling is that of the engine's own generator, so it alone comes from outside the public API.
from mspi_jax.engines.threefry import threefry

LANES = 2**12
NUMPY, THREADED, OURS, CEILING = "NumPy", "NumPy, all cores", "mspi-jax", "generator alone"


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


def measure(title: str, system: mspi.System, slow: int, fast: int, target: float | None) -> None:
    """The baselines draw `slow` histories a scenario, and mspi-jax `fast`."""
    tables = baselines.tabulate(system)
    scenarios, modes = tables.thetas.shape
    ours = partial(mspi.compare, system, treatments="separate", method="simulate", histories=fast)
    entries = {
        NUMPY: (slow, partial(baselines.with_numpy, tables, slow)),
        THREADED: (slow, partial(baselines.with_numpy, tables, slow, CORES)),
        "jax.random": (slow // 8, partial(baselines.with_jax_random, tables, slow // 8)),
    }
    if numba := baselines.numba_simulator():
        entries["Numba, all cores"] = slow, partial(numba, tables, slow)
    exact = mspi.compare(system, treatments="separate").to_dataframe()["green"].to_numpy()
    for name, (size, entry) in entries.items():
        green = 1 - entry()[:, 0].ravel() / size
        assert np.abs(green - exact).max() < 1e-3 + 2.5 / np.sqrt(size), f"{name} disagrees"
    entries |= {OURS: (fast, ours), CEILING: (fast, partial(generate, fast * scenarios * modes))}

    seconds = race({name: entry for name, (_, entry) in entries.items()}, rounds=3)
    rates = {name: scenarios * size / seconds[name] for name, (size, _) in entries.items()}
    print(f"\n{title}\n{'':18}{'million/s':>10}{'to NumPy':>10}")
    for name, rate in rates.items():
        print(f"{name:18}{rate / 1e6:10.2f}{rate / rates[NUMPY]:10.1f}")
    print(f"share of the ceiling: {rates[OURS] / rates[CEILING]:.0%}")
    if target:
        print(f"against NumPy: {verdict(rates[OURS] / rates[NUMPY], least=target)}")


def memory() -> None:
    command = *MSPI, "compare", "--method=simulate", "--treatment=separate", "--scenario=all"
    with tempfile.TemporaryDirectory() as cache:
        _, small, large = (
            run_process(*command, f"--histories={size}", cache=cache).megabytes
            for size in ("1e3", "1e7", "1e9")
        )
    print(f"\nPeak memory: {small:.0f} MB at 1e7 histories, {large:.0f} MB at 1e9")
    print(verdict(large / small, most=1.1))


def main() -> None:
    memory()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", CORES)
    print(describe_machine())
    measure("The diesel generator train", mspi.example_system(), 2_000_000, 100_000_000, 30)
    measure("40 modes", plant(40), 50_000, 1_000_000, 5)
    busy = [mspi.Mode(f"busy {i}", "rate", 0.01, 2e4 * i, 2e-4, 8) for i in range(1, 5)]
    measure("4 modes with 200 to 800 failures each", mspi.System(busy), 1_000_000, 20_000_000, None)


if __name__ == "__main__":
    main()
