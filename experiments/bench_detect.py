"""`detect` with five priors over 40 periods, against vectorised NumPy on one thread.

`mspi.detect` is timed whole, its tables included; NumPy is given its contributions.
"""

from functools import partial

import baselines
import jax
import numpy as np
from jaxtyping import Float
from plants import plant
from timing import CORES, describe_machine, race, verdict

import mspi_jax as mspi

WINDOW, PERIODS = 12, 40
LEVEL, ONSET = 0.5, 0.01
_BATCH = 2**10


def with_numpy(
    tables: baselines.Tables, histories: int
) -> Float[np.ndarray, "scenarios priors periods"]:
    """Library samplers, cumulative sums and table look-ups, in batches that fit the cache."""
    random, steps = np.random.default_rng(0), np.arange(WINDOW + PERIODS)
    green = np.zeros((len(tables.thetas), 1 + PERIODS, len(baselines.PRIORS)), int)
    for scenario, thetas in enumerate(tables.thetas):
        for start in range(0, histories, _BATCH):
            size = min(_BATCH, histories - start)
            index = np.zeros((1 + PERIODS, size, green.shape[2]))
            modes = tables.demand, tables.exposure, tables.thetas[0], thetas, tables.contributions
            for demand, n, before, after, table in zip(*modes, strict=True):
                theta, shape = np.where(steps < WINDOW, before, after)[:, None], (len(steps), size)
                if demand:
                    demands = (steps + 1) * int(n) // WINDOW - steps * int(n) // WINDOW
                    failures = random.binomial(demands[:, None], theta, shape)
                else:
                    failures = random.poisson(theta * n / WINDOW, shape)
                totals = failures.cumsum(axis=0)
                totals[WINDOW:] -= totals[:-WINDOW].copy()
                index += table.take(totals[WINDOW - 1 :], axis=0)
            green[scenario] += np.logical_and.accumulate(index <= baselines.CUTS[0]).sum(axis=1)
    return (1 - green[:, 1:] / green[:, :1]).swapaxes(1, 2)


def warning_with_numpy(
    tables: baselines.Tables, histories: int
) -> Float[np.ndarray, "scenarios periods"]:
    """Shiryaev's rule alone, at `LEVEL`. Its log likelihood ratios are one matrix product."""
    random, steps = np.random.default_rng(0), np.arange(WINDOW + PERIODS)[:, None]
    (baseline, *degraded), demand, n = tables.thetas, tables.demand, tables.exposure
    exposure = np.where(demand, (steps + 1) * n // WINDOW - steps * n // WINDOW, n / WINDOW)
    survival = np.where(
        demand, np.log((1 - np.array(degraded)) / (1 - baseline)), baseline - degraded
    )
    slopes, constants = np.log(degraded / baseline) - survival * demand, exposure @ survival.T
    quiet = np.zeros((len(tables.thetas), 1 + PERIODS), int)
    for scenario, thetas in enumerate(tables.thetas):
        theta = np.where(steps < WINDOW, baseline, thetas)
        for start in range(0, histories, 4 * _BATCH):
            shape = len(steps), min(4 * _BATCH, histories - start)
            failures = [
                random.binomial(size.astype(int), own, shape)
                if whole
                else random.poisson(own * size, shape)
                for whole, size, own in zip(
                    demand, exposure.T[..., None], theta.T[..., None], strict=True
                )
            ]
            ratios = np.exp(slopes @ np.stack(failures, axis=1) + constants[..., None]) / (
                1 - ONSET
            )
            odds, below = 0.0, []
            for ratio in ratios:
                odds = (odds + ONSET / len(degraded)) * ratio
                below.append(odds.sum(axis=0) <= LEVEL / (1 - LEVEL))
            quiet[scenario] += np.logical_and.accumulate(below[WINDOW - 1 :]).sum(axis=1)
    return 1 - quiet[:, 1:] / quiet[:, :1]


def measure_warning(slow: int, fast: int) -> None:
    """NumPy follows the warning alone. `detect` follows a prior beside it, as it always does."""
    system = mspi.example_system()
    tables = baselines.tabulate(system)
    detect = partial(mspi.detect, system, "cni", treatments="separate", histories=fast)
    entries = {
        "NumPy": partial(warning_with_numpy, tables, slow),
        "at a level": partial(detect, warning=LEVEL),
        "matched": partial(detect, warning="match"),
    }
    ours = entries["at a level"]().where(prior="warning").to_dataframe()["alarmed"].to_numpy()
    assert np.abs(entries["NumPy"]().ravel() - ours).max() < 3 / np.sqrt(slow), "NumPy disagrees"
    seconds = race(entries, rounds=3)
    theirs = len(tables.thetas) * slow / seconds.pop("NumPy")
    for name, spent in seconds.items():
        own = len(tables.thetas) * fast / spent
        print(f"The warning {name}: NumPy {theirs:,.0f} and mspi-jax {own:,.0f} histories a second")
        print(verdict(own / theirs, least=10))


def measure_set_up() -> None:
    """One history is nearly all set-up. Ten times the modes give ten times the rows."""
    entries = {modes: partial(mspi.detect, plant(modes), histories=1) for modes in (40, 400)}
    entries[0] = partial(mspi.detect, plant(40), histories=1000)
    seconds = race(entries, rounds=3)
    print(f"One history: {seconds[40]:.2f} s at 40 modes, and {seconds[400]:.2f} s at 400")
    print(verdict(seconds[400] / seconds[40], most=402 / 42))
    print(f"1,000 histories at 40 modes: {seconds[0]:.2f} s")


def measure(system: mspi.System, slow: int, fast: int, target: float) -> None:
    tables = baselines.tabulate(system)
    entries = {
        "NumPy": partial(with_numpy, tables, slow),
        "mspi-jax": partial(mspi.detect, system, treatments="separate", histories=fast),
    }
    ours = entries["mspi-jax"]().to_dataframe()
    noise = ours["error"].to_numpy().reshape(-1, PERIODS).max(axis=1) * np.sqrt(fast / slow)
    gaps = entries["NumPy"]().reshape(-1, PERIODS) - ours["alarmed"].to_numpy().reshape(-1, PERIODS)
    assert (np.abs(gaps).max(axis=1) < 6 * noise).all(), "NumPy disagrees"
    seconds = race(entries, rounds=3)
    theirs, own = (
        len(tables.thetas) * n / seconds[k] for k, n in zip(entries, (slow, fast), strict=True)
    )
    print(
        f"{len(system.modes)} modes: NumPy {theirs:,.0f} and mspi-jax {own:,.0f} histories a second"
    )
    print(verdict(own / theirs, least=target))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", CORES)
    print(describe_machine())
    measure(mspi.example_system(), 50_000, 4_000_000, 20)
    measure(plant(40), 2_048, 100_000, 8)
    measure_warning(50_000, 2_000_000)
    measure_set_up()


if __name__ == "__main__":
    main()
