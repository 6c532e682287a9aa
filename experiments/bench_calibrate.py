"""Calibration of the mixture, against the limit and against SciPy's differential evolution.

Evolution gets the same ranges, margin and unsmoothed objective, compiled and vectorised over its
population. Each side stops by its own default rule, and neither's compilation is timed. `level`
is when evolution first came within 0.001 of the calibration, which it cannot itself know.
"""

import math
import time
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from plants import plant
from scipy.optimize import OptimizeResult, differential_evolution
from timing import describe_machine, race, timed, verdict

import mspi_jax as mspi

RANGES = {
    "degraded_weight": (0.001, 0.3),
    "degraded_factor": (2, 50),
    "normal_shape": (0.3, 10),
    "degraded_shape": (1, 10),
}
MARGIN, EQUAL = 0.01, 0.001
PATIENCE = 20
"""Evolution is stopped at this many times the calibration's time."""


def exact_score(system: mspi.System) -> Callable:
    """For a population in columns: the mean miss within the cap, and else 1 plus the excess."""
    errors = mspi.SmoothErrors(system)

    def score(logs: jax.Array, cap: float) -> jax.Array:
        rows = jnp.exp(logs).reshape(len(system.modes), -1)
        recipes = {
            mode.name: mspi.Recipe("mixture", **dict(zip(RANGES, row, strict=True)))
            for mode, row in zip(system.modes, rows, strict=True)
        }
        alarms, miss = errors(mspi.PriorSet("trial", modes=recipes), None, margin=MARGIN)
        return jnp.where(alarms <= cap, miss, 1 + alarms - cap)

    return jax.jit(jax.vmap(score, in_axes=(1, None)))


def evolve(
    score: Callable, modes: int, cap: float, goal: float, seconds: float
) -> tuple[OptimizeResult, float]:
    """The result, and the seconds after which it first reached the goal."""
    began, level = time.perf_counter(), math.inf

    def out_of_time(intermediate_result: OptimizeResult) -> bool:
        nonlocal level
        spent = time.perf_counter() - began
        level = min(level, spent if intermediate_result.fun <= goal else math.inf)
        return spent > seconds

    result = differential_evolution(
        lambda logs: np.asarray(score(logs, cap)),
        np.log(list(RANGES.values()) * modes),
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=out_of_time,
    )
    return result, level


def against_evolution(title: str, system: mspi.System, caps: tuple[float, ...]) -> None:
    family = partial(mspi.calibrate, system, family="mixture", margin=MARGIN)
    score, modes, ratios = exact_score(system), len(system.modes), []
    _, first = timed(partial(family, max_false_positive=caps[0]))
    evolve(score, modes, caps[0], goal=0, seconds=0)
    print(f"\n{title} (the first call, with compilation: {first:.1f} s)")
    print("   cap   limit  mean miss  seconds   evolution: mean miss  seconds   level")
    for cap in caps:
        calibrate = partial(family, max_false_positive=cap)
        row, ours = calibrate().row(), race({"ours": calibrate}, rounds=3)["ours"]
        goal = row["mean_miss"] + EQUAL
        (rival, level), theirs = timed(evolve, score, modes, cap, goal, PATIENCE * ours)
        ratios.append(theirs / ours)
        print(
            f"{cap:6g} {row['limit']:7.4f} {row['mean_miss']:10.4f} {ours:8.2f}",
            f"{rival.fun:22.4f} {theirs:8.2f} {level:7.2f}",
            "" if rival.success else "(out of time)",
        )
    print(f"evolution's time, median: {verdict(float(np.median(ratios)), least=5)}")


def large_system() -> None:
    cni = mspi.compare(plant(40), "cni").summary.row()
    calibrate = partial(mspi.calibrate, plant(40), family="mixture")
    result, seconds = timed(partial(calibrate, max_false_positive=cni["false_positive"]))
    figures = "false positives {false_positive:.4f}, mean miss {mean_miss:.4f}"
    print(f"\n40 modes, cni: {figures.format(**cni)}; estimated limit {cni['limit']:.3f}")
    print(f"calibrated in {seconds:.0f} s: {figures.format(**result.row())}")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(describe_machine())
    against_evolution("Diesel generator train", mspi.example_system(), (0.05, 0.1, 0.1875))
    against_evolution("Synthetic, 3 modes", plant(3, 1), (0.1,))
    against_evolution("Synthetic, 6 modes", plant(6, 2), (0.1,))
    large_system()


if __name__ == "__main__":
    main()
