"""Pure functions of a prior. They broadcast, and work under `jit`, `vmap` and `grad`.

Called on plain values they raise on bad input or an unconverged result. Under a transformation
nothing can be raised, and they return NaN in its place.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from mspi_jax.errors import ConvergenceError, InputError, PriorError
from mspi_jax.families.base import X_RANGE, Prior
from mspi_jax.families.refined import with_retry
from mspi_jax.numerics.arrays import Scalar, as_float, map_rows, traced
from mspi_jax.numerics.roots import increasing_root
from mspi_jax.precision import require_float64

Values = Float[Array, "..."]


def log_density(prior: Prior, theta: ArrayLike) -> Values:
    """The log density of θ, which is -inf outside the open support."""
    return _evaluate(_log_density, prior, theta=theta)


def density(prior: Prior, theta: ArrayLike) -> Values:
    """The density of θ; that of an improper prior is known only up to a factor."""
    return jnp.exp(log_density(prior, theta))


def cdf(prior: Prior, theta: ArrayLike) -> Values:
    """The prior probability of a value at or below θ."""
    _require_proper(prior, "CDF")
    return _evaluate(_cdf, prior, theta=theta)


def quantile(prior: Prior, probability: ArrayLike) -> Values:
    """The θ at which the CDF is `probability`, or 0 where that underflows."""
    _require_proper(prior, "quantiles")
    return _evaluate(_quantile, prior, probability=probability)


def sample(prior: Prior, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Values:
    """Draws of θ. `shape` is broadcast against the shape of the prior's parameters."""
    require_float64()
    _require_proper(prior, "draws")
    shape = np.broadcast_shapes(shape, *map(np.shape, jax.tree.leaves(prior)))
    return _broadcast(_draw, prior, jax.random.split(_typed(key), shape))


def posterior_mean(prior: Prior, failures: ArrayLike, exposure: ArrayLike) -> Values:
    """The mean of θ after `failures` in `exposure` demands or units of time."""
    _require_posterior(prior, exposure, mean=True)
    return _evaluate(_mean, prior, failures=failures, exposure=exposure)


def posterior_sd(prior: Prior, failures: ArrayLike, exposure: ArrayLike) -> Values:
    """The posterior standard deviation of θ."""
    _require_posterior(prior, exposure, mean=True)
    return _evaluate(_sd, prior, failures=failures, exposure=exposure)


def posterior_quantile(
    prior: Prior, failures: ArrayLike, exposure: ArrayLike, probability: ArrayLike
) -> Values:
    """The posterior quantile of θ, or 0 where it underflows."""
    _require_posterior(prior, exposure)
    return _evaluate(
        _posterior_quantile, prior, failures=failures, exposure=exposure, probability=probability
    )


def posterior_density(
    prior: Prior, failures: ArrayLike, exposure: ArrayLike, theta: ArrayLike
) -> Values:
    """The posterior density of θ."""
    _require_posterior(prior, exposure)
    return _evaluate(_posterior_density, prior, failures=failures, exposure=exposure, theta=theta)


def log_marginal_likelihood(prior: Prior, failures: ArrayLike, exposure: ArrayLike) -> Values:
    """The log of the prior predictive probability of exactly `failures`."""
    _require_proper(prior, "marginal likelihood")
    return _evaluate(log_marginal, prior, failures=failures, exposure=exposure)


def marginal_likelihood(prior: Prior, failures: ArrayLike, exposure: ArrayLike) -> Values:
    """The prior predictive probability of exactly `failures`."""
    return jnp.exp(log_marginal_likelihood(prior, failures, exposure))


def posterior_summary(
    prior: Prior, failures: float, exposure: float, levels: Float[np.ndarray, " levels"]
) -> tuple[float, float, list[float]]:
    """The mean, standard deviation and quantiles for checked data, from a single compilation."""
    _require_posterior(prior, exposure, mean=True)

    def summarise(prior: Prior) -> Float[np.ndarray, "3 levels"]:
        rows = jax.tree.map(lambda leaf: np.full(len(levels), leaf), (prior, failures, exposure))
        return np.array(map_rows(_summary, *rows, levels, chunk=len(levels)))

    found = with_retry(summarise, prior)
    _require_converged(prior, found)
    return found[0, 0].item(), found[1, 0].item(), found[2].tolist()


def _inside(prior: Prior, theta: Scalar) -> tuple[Array, Scalar]:
    inside = (theta > 0) & (theta < prior.link.select(1.0, jnp.inf))
    return inside, prior.link.forward(jnp.where(inside, theta, 0.5))


def _if_proper(prior: Prior, value: Scalar) -> Scalar:
    return jnp.where(prior.is_proper(), value, jnp.nan)


def _log_density(prior: Prior, theta: Scalar) -> Scalar:
    inside, x = _inside(prior, theta)
    return jnp.where(inside, prior.log_density(x) - prior.link.log_slope(x), -jnp.inf)


def _cdf(prior: Prior, theta: Scalar) -> Scalar:
    inside, x = _inside(prior, theta)
    outside = jnp.where(theta > 0, 1.0, 0.0)
    return _if_proper(prior, jnp.where(inside, jnp.exp(prior.log_tails(x)[0]), outside))


def _to_theta(prior: Prior, x: Scalar, probability: Scalar) -> Scalar:
    x = jnp.where(probability == 0, -jnp.inf, jnp.where(probability == 1, jnp.inf, x))
    return prior.link.inverse(x)


def _quantile(prior: Prior, probability: Scalar) -> Scalar:
    return _if_proper(prior, _to_theta(prior, prior.quantile(probability), probability))


def _draw(prior: Prior, key: PRNGKeyArray) -> Scalar:
    return _if_proper(prior, prior.link.inverse(prior.draw(key)))


def _mean(prior: Prior, failures: Scalar, exposure: Scalar) -> Scalar:
    mean = prior.moments(failures, exposure).mean
    return jnp.where(jnp.isfinite(mean), mean, jnp.nan)


def _sd(prior: Prior, failures: Scalar, exposure: Scalar) -> Scalar:
    variance = prior.moments(failures, exposure).variance
    return jnp.sqrt(jnp.where(jnp.isfinite(variance), variance, jnp.nan))


def _cdf_gap(x: Scalar, args: tuple[Prior, Scalar, Scalar, Scalar]) -> Scalar:
    prior, failures, exposure, probability = args
    return prior.posterior_cdf(x, failures, exposure) - probability


def _posterior_quantile(
    prior: Prior, failures: Scalar, exposure: Scalar, probability: Scalar
) -> Scalar:
    x = increasing_root(_cdf_gap, (prior, failures, exposure, probability), *X_RANGE)
    converged = jnp.isfinite(prior.moments(failures, exposure).log_evidence)
    return jnp.where(converged, _to_theta(prior, x, probability), jnp.nan)


def _summary(prior: Prior, failures: Scalar, exposure: Scalar, level: Scalar) -> tuple[Scalar, ...]:
    data = prior, failures, exposure
    return _mean(*data), _sd(*data), _posterior_quantile(*data, level)


def _posterior_density(prior: Prior, failures: Scalar, exposure: Scalar, theta: Scalar) -> Scalar:
    survived = prior.link.survived(failures, exposure)
    likelihood = prior.link.log_kernel(_inside(prior, theta)[1], failures, survived)
    evidence = prior.moments(failures, exposure).log_evidence
    return jnp.exp(_log_density(prior, theta) + likelihood - evidence)


def log_marginal(prior: Prior, failures: Scalar, exposure: Scalar) -> Scalar:
    evidence = prior.moments(failures, exposure).log_evidence
    return _if_proper(prior, evidence + prior.link.log_orderings(failures, exposure))


def _typed(key: PRNGKeyArray) -> PRNGKeyArray:
    is_typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    return key if is_typed else jax.random.wrap_key_data(key)


@partial(jax.jit, static_argnums=0)
def _broadcast(function: Callable[..., Scalar], *args: Any) -> Values:
    shape = np.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(args)))
    flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), args)
    return jax.vmap(function)(*flat).reshape(shape)


def _violations(prior: Prior, given: dict[str, Any]) -> dict[str, Any]:
    """For each rule on the arguments, where it is broken."""
    broken = {}
    if "theta" in given:
        broken["theta must be a number"] = given["theta"] != given["theta"]
    if "probability" in given:
        within = (given["probability"] >= 0) & (given["probability"] <= 1)
        broken["probability must lie between 0 and 1"] = ~within
    if "failures" in given:
        failures, exposure = given["failures"], given["exposure"]
        for name in ("failures", "exposure"):
            within = (given[name] >= 0) & (given[name] < np.inf)
            broken[f"{name} must be finite and not negative"] = ~within
        over = prior.link.select(failures > exposure, (failures > 0) & (exposure == 0))
        broken["failures cannot exceed the demands, or occur in no exposure"] = over
    return broken


def _evaluate(function: Callable[..., Scalar], prior: Prior, **arguments: ArrayLike) -> Values:
    require_float64()
    given = {name: as_float(value) for name, value in arguments.items()}
    broken = _violations(prior, given)
    for rule, where in broken.items():
        if not traced(where) and np.any(where):
            raise InputError(rule)
    values = with_retry(lambda prior: _broadcast(function, prior, *given.values()), prior)
    if traced(values):
        for where in broken.values():
            values = jnp.where(jnp.broadcast_to(where, values.shape), jnp.nan, values)
    else:
        _require_converged(prior, values)
    return values


def _require_converged(prior: Prior, values: ArrayLike) -> None:
    if np.isnan(values).any():
        raise ConvergenceError(
            f"the result for this {type(prior).__name__} prior did not reach its accuracy; "
            "check its parameters for extreme values"
        )


def _holds(condition: Any) -> bool:
    return traced(condition) or bool(np.all(condition))


def _require_proper(prior: Prior, what: str) -> None:
    if not _holds(prior.is_proper()):
        raise PriorError(f"an improper prior has no {what}")


def _require_posterior(prior: Prior, exposure: ArrayLike, *, mean: bool = False) -> None:
    informed = as_float(exposure) != 0
    if not _holds(informed | prior.is_proper()):
        raise PriorError("an improper prior has no posterior at zero exposure; give some exposure")
    if mean and not _holds(informed | prior.has_mean()):
        raise PriorError("this prior has no mean, and at zero exposure neither has its posterior")
