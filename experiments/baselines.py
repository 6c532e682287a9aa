"""The simulation as others would write it: library samplers and precomputed tables.

Each returns how many histories lie above each threshold, by scenario, threshold and prior.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

import mspi_jax as mspi

PRIORS = ("cni", "jeffreys", "mixture", "lognormal", "logcauchy")
CUTS = np.array([1e-6, 1e-5, 1e-4])
DEGRADED = np.sqrt(10) * 1e-6
_BATCH = 2**14

Counts = Int[np.ndarray, "scenarios 3 priors"]


class Tables(NamedTuple):
    """A system under the separate treatment."""

    demand: Bool[np.ndarray, " modes"]
    exposure: Float[np.ndarray, " modes"]
    thetas: Float[np.ndarray, "scenarios modes"]
    contributions: Float[np.ndarray, "modes counts priors"]


def tabulate(system: mspi.System) -> Tables:
    demand = np.array([mode.kind == "demand" for mode in system.modes])
    exposure, baseline, mission, birnbaum = (
        np.array([getattr(mode, column) for mode in system.modes])
        for column in ("exposure", "baseline", "mission", "birnbaum")
    )
    slope = birnbaum * mission
    thetas = np.vstack(
        [
            baseline,
            baseline + np.diag(DEGRADED / slope),
            baseline * (1 + DEGRADED / (slope @ baseline)),
        ]
    )
    thetas = thetas[(thetas[:, demand] <= 1).all(axis=1)]
    most = (thetas * exposure).max()
    counts = np.arange(int(most + 10 * np.sqrt(most) + 20))
    tables = [[_contributions(mode, name, counts) for name in PRIORS] for mode in system.modes]
    return Tables(demand, exposure, thetas, np.ascontiguousarray(np.swapaxes(tables, 1, 2)))


def _contributions(mode: mspi.Mode, name: str, counts: np.ndarray) -> Float[np.ndarray, " counts"]:
    prior = mspi.Recipe(name).build(mode.kind, mode.baseline, mode.alpha, mode.beta)
    if mode.kind == "rate":
        mean = np.asarray(mspi.posterior_mean(prior, counts, mode.exposure))
        change = mode.mission * (mean - mode.baseline)
    else:
        mean = np.asarray(mspi.posterior_mean(prior, counts.clip(0, mode.exposure), mode.exposure))
        change = (1 - mode.baseline) ** mode.mission - (1 - mean) ** mode.mission
    return mode.birnbaum * change * ((counts > 0) | (name != "jeffreys"))


def with_numpy(tables: Tables, histories: int, threads: int = 1) -> Counts:
    """Vectorised, in batches that fit the cache. NumPy lets go of the GIL, so threads help."""

    def scenario(number: int) -> np.ndarray:
        random, above = np.random.default_rng(number), 0
        for start in range(0, histories, _BATCH):
            size = min(_BATCH, histories - start)
            index = np.zeros((size, len(PRIORS)))
            modes = tables.demand, tables.exposure, tables.thetas[number], tables.contributions
            for demand, n, theta, table in zip(*modes, strict=True):
                k = (
                    random.binomial(int(n), theta, size)
                    if demand
                    else random.poisson(theta * n, size)
                )
                index += table.take(k, axis=0)
            by_prior = np.ascontiguousarray(index.T)
            above += np.array([[np.count_nonzero(row > cut) for row in by_prior] for cut in CUTS])
        return above

    with ThreadPoolExecutor(threads) as pool:
        return np.array(list(pool.map(scenario, range(len(tables.thetas)))))


def with_jax_random(tables: Tables, histories: int) -> Counts:
    keys = jax.random.split(jax.random.key(0), len(tables.thetas))
    order = np.argsort(~tables.demand, stable=True)
    shared = tables.exposure[order], tables.contributions[order], int(tables.demand.sum())
    runs = zip(keys, tables.thetas[:, order], strict=True)
    return np.array([_jax_scenario(key, theta, *shared, histories) for key, theta in runs])


@partial(jax.jit, static_argnums=(4, 5))
def _jax_scenario(
    key: jax.Array, theta: jax.Array, n: jax.Array, table: jax.Array, demands: int, size: int
) -> jax.Array:
    first, second = jax.random.split(key)
    binomial = jax.random.binomial(first, n[:demands], theta[:demands], (size, demands))
    poisson = jax.random.poisson(second, (theta * n)[demands:], (size, len(n) - demands))
    counts = jnp.hstack([binomial.astype(int), poisson])
    index = table[jnp.arange(len(n)), counts].sum(axis=1)
    return (index > CUTS[:, None, None]).sum(axis=1)


def numba_simulator() -> Callable[[Tables, int], Counts] | None:
    """A compiled loop over histories on all cores, or None without Numba."""
    try:
        import numba
    except ImportError:
        return None

    @numba.njit(parallel=True)
    def simulate(tables: Tables, histories: int) -> Counts:
        demand, exposure, thetas, contributions = tables
        above = np.zeros((len(thetas), len(CUTS), len(PRIORS)), np.int64)
        for scenario in numba.prange(len(thetas)):
            own, index = np.zeros_like(above[0]), np.zeros(len(PRIORS))
            for _ in range(histories):
                index[:] = 0
                for mode, theta in enumerate(thetas[scenario]):
                    if demand[mode]:
                        k = np.random.binomial(int(exposure[mode]), theta)
                    else:
                        k = np.random.poisson(theta * exposure[mode])
                    for prior in range(len(index)):
                        index[prior] += contributions[mode, k, prior]
                for cut in range(len(CUTS)):
                    for prior in range(len(index)):
                        own[cut, prior] += index[prior] > CUTS[cut]
            above[scenario] = own
        return above

    return simulate
