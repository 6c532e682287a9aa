"""Calibration of the mixture, against the limit and against SciPy's differential evolution.

Evolution gets the same ranges, margin and unsmoothed objective, compiled and vectorised over its
population. It stops as soon as it comes within 0.001 of the calibration. Neither side's
compilation is timed.
"""

import time
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from plants import plant
from scipy.optimize import OptimizeResult, differential_evolution
from timing import describe_machine, timed, verdict

import mspi_jax as mspi

RANGES = {
    "degraded_weight": (0.001, 0.3),
    "degraded_factor": (2, 50),
    "normal_shape": (0.3, 10),
    "degraded_shape": (1, 10),
}
MARGIN, EQUAL = 0.01, 0.001
PATIENCE = 10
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


def evolve(score: Callable, modes: int, cap: float, goal: float, seconds: float) -> OptimizeResult:
    deadline = time.perf_counter() + seconds

    def finished(intermediate_result: OptimizeResult) -> bool:
        return intermediate_result.fun <= goal or time.perf_counter() > deadline

    return differential_evolution(
        lambda logs: np.asarray(score(logs, cap)),
        np.log(list(RANGES.values()) * modes),
        rng=0,
        tol=0,
        maxiter=10**6,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=finished,
    )


def against_evolution(title: str, system: mspi.System, caps: tuple[float, ...]) -> list[float]:
    calibrate = partial(mspi.calibrate, system, family="mixture", margin=MARGIN)
    score, modes, ratios = exact_score(system), len(system.modes), []
    _, first = timed(partial(calibrate, max_false_positive=caps[0]))
    evolve(score, modes, caps[0], goal=2, seconds=0)
    print(f"\n{title} (the first call, with compilation: {first:.1f} s)")
    print("   cap   limit  mean miss  seconds   evolution: mean miss  seconds  ratio")
    for cap in caps:
        result, ours = timed(partial(calibrate, max_false_positive=cap))
        limit, miss = result.row()["limit"], result.row()["mean_miss"]
        rival, theirs = timed(evolve, score, modes, cap, miss + EQUAL, PATIENCE * ours)
        ratios.append(theirs / ours)
        stopped = " (stopped short)" * bool(rival.fun > miss + EQUAL)
        print(
            f"{cap:6g} {limit:7.4f} {miss:10.4f} {ours:8.1f} {rival.fun:22.4f} {theirs:8.1f} "
            f"{ratios[-1]:6.1f}{stopped}"
        )
    return ratios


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
    edg = against_evolution("Diesel generator train", mspi.example_system(), (0.05, 0.1, 0.1875))
    print(f"evolution's time, median: {verdict(float(np.median(edg)), least=5)}")
    against_evolution("Synthetic, 3 modes", plant(3, 1), (0.1,))
    against_evolution("Synthetic, 6 modes", plant(6, 2), (0.1,))
    large_system()


if __name__ == "__main__":
    main()
