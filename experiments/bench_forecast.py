"""Time the band paper's Table 7 forecasts against NumPyro's NUTS, both after compilation.

NUTS is given sufficient statistics, one compilation for all 18 posteriors, a start at the mode, and
one short warm-up with a dense mass matrix that its chains share. It stops once every mean has a
standard error of 0.1%, and computes no intervals. One chain is NumPyro's default; vectorised
chains are several times faster, so the target is judged against them.
"""

import statistics
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import train_doors
from numpyro.diagnostics import effective_sample_size
from numpyro.infer.hmc import hmc
from timing import describe_machine, timed, verdict

jax.config.update("jax_enable_x64", True)

STANDARD_ERROR = 1e-3
WARM_UP, BATCH = 300, 1_280
CHAINS = (1, 64)
TARGET_RATIO = 100
LOWER, UPPER = train_doors.WEIGHTS
WEIGHTS = {
    "lower": (*LOWER, 0.0),
    "base": (1.0, 1.0, 0.0, 0.0),
    "upper": (*UPPER[:2], 0.0, UPPER[2]),
}


def potential(n: float, earliness: float, a: float, b: float, c: float, d: float) -> Callable:
    """Minus the log posterior of (log M, log β), for either weight or none."""

    def at(u: jax.Array) -> jax.Array:
        count, shape = jnp.exp(u)
        decay = count * (1 + 1 / train_doors.PRIOR_COUNT + c * shape)
        decay += shape * (earliness + 1 / train_doors.PRIOR_SHAPE)
        return decay - (n + a) * u[0] - (n + b) * u[1] - jnp.logaddexp(d * u[0], d * u[1])

    return at


start_chain, step_chain = hmc(potential_fn_gen=potential, algo="NUTS")


def advance(state: Any, model: tuple, steps: int) -> tuple[Any, jax.Array]:
    def step(state: Any, _: None) -> tuple[Any, jax.Array]:
        state = step_chain(state, model)
        return state, state.z

    return jax.lax.scan(step, state, length=steps)


@partial(jax.jit, static_argnames="chains")
def warm_up(state: Any, model: tuple, chains: int) -> Any:
    state, _ = advance(state, model, WARM_UP)
    keys = jax.random.split(state.rng_key, chains)
    return jax.vmap(lambda key: state._replace(rng_key=key))(keys)


@jax.jit
def draw(states: Any, model: tuple) -> tuple[Any, jax.Array]:
    return jax.vmap(lambda state: advance(state, model, BATCH // len(states.z)))(states)


def nuts(year: int, edge: str, chains: int) -> tuple[np.ndarray, float, int]:
    """The means of one posterior, the seconds spent in NUTS, and the number of draws."""
    end, n, earliness = train_doors.STATISTICS[year]
    model = (float(n), earliness, *WEIGHTS[edge])
    mode = jnp.log(jnp.array([n / (1 + WEIGHTS[edge][2] * n / earliness), n / earliness]))
    key = jax.random.key(3 * year + list(WEIGHTS).index(edge))
    state = start_chain(mode, WARM_UP, dense_mass=True, model_args=model, rng_key=key)
    jax.block_until_ready(draw(draw(warm_up(state, model, chains), model)[0], model))
    states, seconds = timed(warm_up, state, model, chains)
    ages = 1 + np.array([0, *train_doors.horizons(year)]) / end
    draws = np.empty((chains, 0, 2))
    while True:
        (states, batch), spent = timed(draw, states, model)
        draws, seconds = np.concatenate([draws, np.exp(batch)], axis=1), seconds + spent
        failures = draws[..., :1] * np.diff(ages ** draws[..., 1:])
        means = failures.mean((0, 1))
        errors = failures.std((0, 1)) / np.sqrt(effective_sample_size(failures))
        if (errors <= STANDARD_ERROR * means).all():
            return means, seconds, draws[..., 0].size


def table_7() -> dict[int, Any]:
    return {year: train_doors.forecast(year) for year in train_doors.STATISTICS}


def main() -> None:
    results, first = timed(table_7)
    print(f"Table 7 ({train_doors.RECONSTRUCTED}): 45 forecasts from 18 posteriors")
    print(describe_machine())
    print(f"mspi.forecast gives intervals and checks too; its first call took {first:.1f} s")
    print("chains    draws   NUTS (s)  mspi (s)  ratio  largest difference")
    for chains in CHAINS:
        timings, baseline, draws, gap = [], 0.0, 0, 0.0
        for year, edge in product(results, WEIGHTS):
            means, seconds, size = nuts(year, edge, chains)
            exact = np.array([row["mean"] for row in results[year].where(edge=edge)])
            baseline, draws = baseline + seconds, draws + size
            gap = max(gap, np.abs(means / exact - 1).max())
            timings += [timed(table_7)[1] for _ in range(5)]
        ours = statistics.median(timings)
        ratio = baseline / ours
        print(f"{chains:6} {draws:9,} {baseline:9.2f} {ours:9.4f} {ratio:6.0f} {gap:12.2%}")
    print(f"against vectorised chains: {verdict(ratio, least=TARGET_RATIO)}")


if __name__ == "__main__":
    main()
