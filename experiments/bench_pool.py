"""Time the hierarchical fit of 66 plants against NumPyro's NUTS, both after compilation.

    python experiments/bench_pool.py [FLEET]

FLEET is a table of rates, such as the 66 plants' scrams of NUREG/CR-6823, Example 8.1, which is
not ours to distribute. Without it, 66 plants are drawn from the population fitted to those.

NUTS is given the model with the plants' rates integrated out by hand, which is far easier for it
than the usual one with a rate for each. It starts at the answer, with one short warm-up and a
dense mass matrix that its chains share, and stops once the means of alpha and beta have a standard
error of 0.1%. `pool` is timed whole: it also reads the table, tests the fleet, and gives each
plant's moments and percentiles. The target is judged against the faster way to run the chains.

Before that, the whole command fits the largest fleet that it takes, for the peak of its memory.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas
from jax.scipy.special import gammaln
from numpyro.diagnostics import effective_sample_size
from numpyro.infer.hmc import hmc
from timing import MSPI, describe_machine, race, run_process, timed, verdict

import mspi_jax as mspi
from mspi_jax import limits

jax.config.update("jax_enable_x64", True)

STANDARD_ERROR = 1e-3
WARM_UP, BATCH = 300, 2_560
CHAINS = (1, 64)
TARGET_RATIO = 100
ALPHA_PRIOR, BETA_PRIOR = (1.0, 1.0), (0.0625, 0.0625)
ALPHA, BETA = 1.39, 1.211
SIZES = (66, 1_000, 10_000)
MOST_MEGABYTES = 1_000


def made_up(size: int) -> pandas.DataFrame:
    random = np.random.default_rng(0)
    exposure = random.uniform(1.0, 8.5, size)
    failures = random.poisson(random.gamma(ALPHA, 1 / BETA, size) * exposure)
    return pandas.DataFrame({"unit": np.arange(size), "failures": failures, "exposure": exposure})


def fit(fleet: Any) -> mspi.Pooling:
    priors = {"alpha_prior": ALPHA_PRIOR, "beta_prior": BETA_PRIOR}
    return mspi.pool(fleet, "rate", method="hierarchical", **priors)


def potential(failures: np.ndarray, exposure: np.ndarray, u: jax.Array) -> jax.Array:
    """Minus the log posterior of (log alpha, log beta)."""
    alpha, beta = jnp.exp(u)
    height = ALPHA_PRIOR[0] * u[0] - ALPHA_PRIOR[1] * alpha
    height += BETA_PRIOR[0] * u[1] - BETA_PRIOR[1] * beta
    height += len(failures) * (alpha * u[1] - gammaln(alpha))
    return (
        -height - (gammaln(alpha + failures) - (alpha + failures) * jnp.log(beta + exposure)).sum()
    )


def nuts(result: mspi.Pooling, chains: int) -> tuple[np.ndarray, float, int]:
    """The means of alpha and beta, the seconds spent in NUTS, and the number of draws."""
    data = (np.array([row[name] for row in result], float) for name in ("failures", "exposure"))
    start_chain, step_chain = hmc(partial(potential, *data), algo="NUTS")

    def advance(state: Any, steps: int) -> tuple[Any, jax.Array]:
        return jax.lax.scan(lambda at, _: (new := step_chain(at), new.z), state, length=steps)

    @jax.jit
    def warm_up(state: Any) -> Any:
        state, _ = advance(state, WARM_UP)
        keys = jax.random.split(state.rng_key, chains)
        return jax.vmap(lambda key: state._replace(rng_key=key))(keys)

    draw = jax.jit(jax.vmap(partial(advance, steps=BATCH // chains)))
    first = jnp.log(shapes(result))
    state = start_chain(first, WARM_UP, dense_mass=True, rng_key=jax.random.key(0))
    jax.block_until_ready(draw(draw(warm_up(state))[0]))
    states, seconds = timed(warm_up, state)
    draws = np.empty((chains, 0, 2))
    while True:
        (states, batch), spent = timed(draw, states)
        draws, seconds = np.concatenate([draws, np.exp(batch)], axis=1), seconds + spent
        errors = draws.std((0, 1)) / np.sqrt(effective_sample_size(draws))
        if (errors <= STANDARD_ERROR * draws.mean((0, 1))).all():
            return draws.mean((0, 1)), seconds, draws[..., 0].size


def shapes(result: mspi.Pooling) -> np.ndarray:
    return np.array([result.population.row()[name] for name in ("alpha", "beta")])


def largest_fleet() -> None:
    print(f"{limits.UNITS:,} units, whole command\nkind    method        seconds    MB")
    rates = made_up(limits.UNITS)
    fleets = {"rate": rates, "demand": rates.assign(exposure=(100 * rates.exposure).round())}
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, fleet in fleets.items():
            fleet.to_csv(path := Path(folder, "fleet.csv"), index=False)
            for method in ("empirical", "hierarchical"):
                options = "--kind", kind, "--method", method, "--format", "csv"
                run = run_process(*MSPI, "pool", path, *options, cache=Path(folder, "cache"))
                peaks.append(run.megabytes)
                print(f"{kind:7} {method:13} {run.seconds:7.0f} {run.megabytes:5.0f}", flush=True)
    print(f"the peak over {MOST_MEGABYTES:,} MB: {verdict(max(peaks) / MOST_MEGABYTES, most=1)}\n")


def main() -> None:
    warnings.simplefilter("ignore", mspi.InputWarning)
    largest_fleet()  # While this process is small, since a child's peak starts from its parent's.
    fleet = sys.argv[1] if sys.argv[1:] else made_up(66)
    result, first = timed(fit, fleet)
    print(f"Hierarchical fit of {len(result)} {'units' if sys.argv[1:] else 'made-up plants'}")
    print(describe_machine())
    print(f"the first call of mspi.pool took {first:.1f} s")
    print("chains    draws   NUTS (s)  mspi (s)  ratio  largest difference")
    ratios = []
    for chains in CHAINS:
        means, seconds, draws = nuts(result, chains)
        ours = race({"pool": partial(fit, fleet)}, rounds=15)["pool"]
        ratios.append(seconds / ours)
        gap = np.abs(means / shapes(result) - 1).max()
        print(f"{chains:6} {draws:9,} {seconds:9.2f} {ours:9.4f} {ratios[-1]:6.0f} {gap:12.2%}")
    print(f"against the faster: {verdict(min(ratios), least=TARGET_RATIO)}")

    print("\n units  seconds  ms a unit")
    times = race({str(size): partial(fit, made_up(size)) for size in SIZES}, rounds=1)
    each = [seconds / size for size, seconds in zip(SIZES, times.values(), strict=True)]
    for size, seconds in zip(SIZES, each, strict=True):
        print(f"{size:6} {size * seconds:8.3f} {1e3 * seconds:10.3f}")
    print(f"time a unit, at {SIZES[-1]:,} over {SIZES[0]}: {verdict(each[-1] / each[0], most=1)}")


if __name__ == "__main__":
    main()
