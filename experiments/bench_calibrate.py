"""Calibration of the mixture, against the limit and against SciPy's differential evolution.

Evolution gets the search's own unsmoothed objective, with the same histories, ranges and margin,
compiled and vectorised over its population. Each side stops by its own rule, and neither's
compilation is timed. Our time is that of the whole of `calibrate`, with its exact checks.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from plants import diesel_fleet, plant
from scipy.optimize import differential_evolution
from timing import describe_machine, race, timed, verdict

import mspi_jax as mspi
from mspi_jax.calibration.objective import Objective
from mspi_jax.calibration.search import Search
from mspi_jax.index.colours import MID_WHITE
from mspi_jax.model.pure import Model
from mspi_jax.numerics.compiling import KERNEL, tuned_jit

MARGIN, EQUAL = 0.01, 0.001
"""Mean misses that differ by less than `EQUAL` count as the same quality."""
PATIENCE = 20
"""Evolution is stopped at this many times the calibration's time."""


def score(objective: Objective, population: jax.Array, cap: float) -> jax.Array:
    """For a population in columns: the mean miss within the cap, and else 1 plus the excess."""
    points = population.reshape(-1, 4, population.shape[1]).swapaxes(1, 2)
    [(alarms, misses)] = objective.rates(points, None)
    alarms, misses = alarms.mean(axis=0), misses.mean(axis=0)
    return jnp.where(alarms <= cap, misses, 1 + alarms - cap)


def evolve(
    systems: Sequence[mspi.System], rules: mspi.Rules, cap: float, shared: bool, patience: float
) -> tuple[float, float]:
    """The mean miss that evolution reaches, by the exact method, and its seconds."""
    model = Model(systems, "separate", mspi.Thresholds(), MID_WHITE, rules, 1e-3, 0)
    search = Search(model, {}, "mixture", cap, MARGIN, 1, shared)
    kernel: Callable = partial(tuned_jit(score, KERNEL), jax.device_put(search.objective))
    size = 4 * len(search.objective.space.log_ranges)
    kernel(np.zeros((size, 15 * size)), cap).block_until_ready()
    began = time.perf_counter()
    found = differential_evolution(
        lambda population: np.asarray(kernel(population, cap)),
        [(-1, 1)] * size,
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=lambda *_: time.perf_counter() - began > patience,
    )
    seconds = time.perf_counter() - began
    values = search.objective.space.values(found.x.reshape(-1, 1, 4))[:, 0]
    solved = search.solve([search.prior_set("evolved", values)])
    return float(np.mean([search.figures(each).mean_miss for each in solved])), seconds


def against_evolution(
    title: str, systems: list[mspi.System], rules: mspi.Rules, cap: float, shared: bool = False
) -> float:
    terms = {"family": "mixture", "max_false_positive": cap, "margin": MARGIN, "rules": rules}
    calibrate = partial(mspi.calibrate, systems, **terms, shared=shared)
    result, first = timed(calibrate)
    row, ours = result.row(), race({"ours": calibrate}, rounds=1)["ours"]
    runs = [systems] if shared else [[system] for system in systems]
    misses, seconds = np.array(
        [evolve(each, rules, cap, shared, PATIENCE * ours) for each in runs]
    ).T
    quality = "met" if row["mean_miss"] <= misses.mean() + EQUAL else "MISSED"
    stopped = " (stopped)" if seconds.max() > PATIENCE * ours else ""
    print(
        f"{title}, cap {cap:g}: limit {row['limit']:.4f}; ours {row['mean_miss']:.4f} in "
        f"{ours:.2f} s ({first:.0f} s with compilation); evolution {misses.mean():.4f} in "
        f"{seconds.sum():.2f} s{stopped}; quality {quality}"
    )
    return seconds.sum() / ours


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(describe_machine())
    none, rules, fleet = mspi.Rules(), mspi.Rules.regulator(), diesel_fleet()
    ratio = against_evolution("30 systems, each for itself", fleet, rules, 0.05)
    print("  evolution's time:", verdict(ratio, least=5))
    ratio = against_evolution("One system of 12 modes", [plant(12)], none, 0.1)
    print("  evolution's time:", verdict(ratio, least=5))
    ratio = against_evolution("30 systems, shared", fleet, rules, 0.05, shared=True)
    print(f"  evolution's time: {ratio:.3g} times")
    for cap in (0.05, 0.1, 0.1875):
        ratio = against_evolution("Diesel train", [mspi.example_system()], none, cap)
        print(f"  evolution's time: {ratio:.3g} times")


if __name__ == "__main__":
    main()
