"""Special functions that JAX lacks, or has without the accuracy or the gradients we need."""

import math
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

from mspi_jax.numerics.arrays import Scalar

# Arguments are raised by ten before a Stirling series is applied.
_SHIFTS = np.arange(10.0)
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_TRIGAMMA = (-691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)
_MOST_TERMS = 20_000
_SINE = [(-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10)]
"""The Taylor series of sin(2πx), which is right to 3e-16 up to a quarter turn."""


def logistic(log_odds: Any) -> Any:
    """The probability that has these log odds, in NumPy."""
    return 1 / (1 + np.exp(-log_odds))


def sine_of_turns(turns: Array) -> Array:
    """sin(2π turns), up to a quarter turn either way. XLA's own is not vectorised in float64."""
    return turns * reduce(lambda total, term: total * turns**2 + term, reversed(_SINE))


def _odd_series(coefficients: tuple[float, ...], x: Scalar) -> Scalar:
    inverse = 1 / x
    square, total = inverse * inverse, coefficients[0] * jnp.ones_like(x)
    for coefficient in coefficients[1:]:
        total = total * square + coefficient
    return total * inverse


def log_rising(x: Scalar, steps: Scalar) -> Scalar:
    """log Γ(x + steps) - log Γ(x) for steps up to x, without cancellation when x is huge."""
    raised = x + len(_SHIFTS)
    return (
        (raised - 0.5) * jnp.log1p(steps / raised)
        + steps * (jnp.log(raised + steps) - 1)
        + (_odd_series(_STIRLING, raised + steps) - _odd_series(_STIRLING, raised))
        - jnp.log(math.prod(1 + steps / (x + shift) for shift in _SHIFTS.tolist()))
    )


@jax.jit
def log_beta(a: Scalar, b: Scalar) -> Scalar:
    """log B(a, b). JAX's own is off by up to 1e-6 when the larger argument is near 8."""
    small, large = jnp.where(a < b, a, b), jnp.where(a < b, b, a)
    return gammaln(small) - log_rising(large, small)


@jax.jit
def trigamma(x: Scalar) -> Scalar:
    """ψ'(x), in a fraction of the time that `polygamma` takes to compile."""
    raised = x + len(_SHIFTS)
    tail = (1 + 0.5 / raised + _odd_series(_TRIGAMMA, raised) / raised) / raised
    return (1 / (x + _SHIFTS) ** 2).sum() + tail


def log_complement(log_p: Scalar) -> Scalar:
    """log(1 - p) from log p, accurate at both ends."""
    near_one = log_p > -0.7
    from_above = jnp.log(-jnp.expm1(jnp.where(near_one, log_p, -1.0)))
    from_below = jnp.log1p(-jnp.exp(jnp.where(near_one, -1.0, log_p)))
    return jnp.where(near_one, from_above, from_below)


@jax.jit
def log_beta_tails(a: Scalar, b: Scalar, logit: Scalar) -> tuple[Scalar, Scalar]:
    """The logs of the mass of Beta(a, b) below and above a point, differentiable in all three."""
    flipped = logit > jnp.log((a + 1) / (b + 1))
    p, q = jnp.where(flipped, b, a), jnp.where(flipped, a, b)
    logit = jnp.where(flipped, -logit, logit)
    log_x, log_y = jax.nn.log_sigmoid(logit), jax.nn.log_sigmoid(-logit)
    fraction = _fraction(p, q, jnp.exp(log_x), jnp.exp(log_y))
    near = p * log_x + q * log_y - log_beta(a, b) - jnp.log(fraction)
    far = log_complement(near)
    return jnp.where(flipped, far, near), jnp.where(flipped, near, far)


def _lentz(a: Scalar, b: Scalar, x: Scalar, y: Scalar, least_terms: int) -> Scalar:
    """The continued fraction of DiDonato and Morris (1992), or NaN if it does not settle."""
    gap = a * y - b * x + 1

    def unsettled(state: tuple[Scalar, ...]) -> Array:
        m, change = state[0], state[-1]
        return ((jnp.abs(change - 1) > 1e-15) | (m <= least_terms)) & (m <= _MOST_TERMS)

    def extend(state: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        m, value, c, d, _ = state
        odd = a + (2 * m - 1)
        shared = m * (b - m) * x / odd
        numerator = (a + (m - 1)) / odd * (a + b + (m - 1)) * x * shared
        denominator = m + shared + (a + m) / (odd + 2) * (gap + m * (1 + y))
        c, d = denominator + numerator / c, 1 / (denominator + numerator * d)
        return m + 1, value * (c * d), c, d, c * d

    first = a / (a + 1) * gap
    zero = jnp.zeros_like(first)
    start: tuple[Scalar, ...] = zero + 1, first, first, zero, zero
    terms, value, *_ = jax.lax.while_loop(unsettled, extend, start)
    return jnp.where(terms > _MOST_TERMS, jnp.nan, value)


@jax.custom_jvp
def _fraction(a: Scalar, b: Scalar, x: Scalar, y: Scalar) -> Scalar:
    return _lentz(a, b, x, y, 0)


@_fraction.defjvp
def _fraction_jvp(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    # At a whole b the fraction ends early but its derivative does not, hence the extra terms.
    slopes = jax.jacfwd(lambda point: _lentz(*point, least_terms=128))(primals)  # type: ignore[misc]
    return _fraction(*primals), jnp.dot(jnp.stack(slopes), jnp.stack(tangents))
