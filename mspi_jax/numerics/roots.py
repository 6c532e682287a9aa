"""The root finder: one loop that narrows many brackets at once, and the ways to steer it.

The loop is compiled if its bracket is a JAX array, and is plain Python on NumPy arrays. It is not
optimistix's, which takes 0.35 s to import and 2.5 times as long to compile, and whose bisection
calls back to the host, which defeats the compilation cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree, ScalarLike

from mspi_jax.numerics.arrays import Scalar

Lanes = Any
"""A NumPy or JAX array, with one independent problem in each entry."""
Probe = Callable[[Lanes], tuple[Lanes, Lanes]]
"""An increasing function. Beside each value it gives a detail, such as its error or slope."""
Residual = Callable[[Scalar, Any], Scalar]

_BISECTIONS = 64
_NEWTON_STEPS, _NEWTON_TOLERANCE, _LONGEST_STRIDE = 60, 1e-13, 0.5
_SECANT_STEPS, _SECANT_TOLERANCE = 200, 1e-7


class Bracket(NamedTuple):
    """The latest probe, and the bracket: the function is negative at `low`, and not at `high`."""

    x: Lanes
    value: Lanes
    detail: Lanes
    low: Lanes
    high: Lanes
    steps: Any = 0

    @property
    def middle(self) -> Lanes:
        return (self.low + self.high) / 2


Steering = Callable[[Bracket, Bracket], Lanes]
"""From the last two states to the next point, or NaN where the search is over."""


def search(
    probe: Probe,
    low: Lanes,
    high: Lanes,
    steps: int,
    start: Lanes = None,
    steer: Steering | None = None,
) -> Bracket:
    """Probe at most `steps` times: from `start` as `steer` says, or else by halving the bracket.

    A lane that is over, or that starts at NaN, is probed at NaN and keeps its state.
    """
    compiled = isinstance(low, jax.Array)
    xp: Any = jnp if compiled else np

    def advance(state: tuple[Bracket, Lanes]) -> tuple[Bracket, Lanes]:
        last, x = state
        value, detail = probe(x)
        bracket = xp.where(value < 0, x, last.low), xp.where(value < 0, last.high, x)
        now = Bracket(x, value, detail, *bracket, last.steps + 1)
        if steer is None:
            return now, now.middle
        keep = partial(xp.where, xp.isnan(x))
        now = Bracket(*map(keep, last[:-1], now[:-1]), steps=now.steps)  # type: ignore[misc]
        return now, keep(x, steer(last, now))

    def going(state: tuple[Bracket, Lanes]) -> Any:
        in_time = state[0].steps < steps
        return in_time if steer is None else in_time & ~xp.isnan(state[1]).all()

    x = (low + high) / 2 if start is None else start
    unknown = xp.full_like(x, np.inf)
    state = Bracket(x, unknown, unknown, low, high), x
    if compiled:
        return jax.lax.while_loop(going, advance, state)[0]
    while going(state):
        state = advance(state)
    return state[0]


def bisect(passes: Callable[[Lanes], Lanes], low: Lanes, high: Lanes, steps: int) -> Bracket:
    """Halve the brackets `steps` times. A point `passes` if it is at or above its lane's root."""
    return search(lambda x: (passes(x) - 0.5, x), low, high, steps)


def least_whole(
    passes: Callable[[Int[np.ndarray, " open"], np.ndarray], Bool[np.ndarray, " open"]],
    most: Float[np.ndarray, " lanes"],
) -> Float[np.ndarray, " lanes"]:
    """The least of 1, 2, ..., `most` that passes, or infinity, by doubling and then halving.

    This is for NumPy code. `passes(lanes, numbers)` is asked only about the lanes still open.
    """

    def probe(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lanes, value = np.flatnonzero(~np.isnan(x)), np.zeros_like(x)
        value[lanes] = passes(lanes, x[lanes]) - 0.5
        return value, x

    def steer(_: Bracket, now: Bracket) -> np.ndarray:
        doubled = np.minimum(2 * now.low + 1, most)
        ahead = np.where(np.isinf(now.high), doubled, np.floor(now.middle))
        return np.where(ahead > now.low, ahead, np.nan)

    low, start = np.zeros(len(most)), np.where(most >= 1, 1.0, np.nan)
    return search(probe, low, low + np.inf, 2 * _BISECTIONS, start, steer).high


def secant_root(probe: Probe, start: Lanes, unit: Lanes) -> tuple[Lanes, Lanes]:
    """Where a probe that rises by about 1 over `unit` is 0, and its error there.

    The probe's detail is its own error.
    """

    def steer(last: Bracket, now: Bracket) -> Lanes:
        return jnp.where(abs(now.value) > _SECANT_TOLERANCE, _secant(last, now, unit), jnp.nan)

    far = jnp.full_like(start, jnp.inf)
    found = search(probe, -far, far, _SECANT_STEPS, start, steer)
    return found.x, found.detail + jnp.abs(found.value) / 2


def whole_secant_root(probe: Probe, start: Lanes, unit: Lanes) -> tuple[Lanes, Lanes]:
    """The same, for the log of the least whole number at whose log the probe is not negative."""

    def neighbours(now: Bracket) -> tuple[Lanes, Lanes, Lanes]:
        low, high = jnp.exp(now.low).round(), jnp.exp(now.high).round()
        return low, high, (high <= low + 1) | (high <= low * (1 + 1e-13))

    def steer(last: Bracket, now: Bracket) -> Lanes:
        low, high, adjacent = neighbours(now)
        ahead = jnp.exp(_secant(last, now, unit)).round().clip(low + 1, high - 1)
        return jnp.where(adjacent, jnp.nan, jnp.log(ahead))

    far, first = jnp.full_like(start, jnp.inf), jnp.log(jnp.exp(start).round().clip(1))
    found = search(probe, -far, far, _SECANT_STEPS, first, steer)
    return found.high, jnp.where(neighbours(found)[-1], found.detail, jnp.inf)


def _secant(last: Bracket, now: Bracket, unit: Lanes) -> Lanes:
    """The secant's zero if that is in the bracket; else its middle, or a stride to find one."""
    slope = jnp.where(last.steps == 0, 1 / unit, (now.value - last.value) / (now.x - last.x))
    stride = unit * 2.0**last.steps
    zero = now.x - (now.value / slope).clip(-stride, stride)
    outward = now.x - jnp.sign(now.value) * stride
    fallback = jnp.where(now.high - now.low < jnp.inf, now.middle, outward)
    return jnp.where((now.low < zero) & (zero < now.high), zero, fallback)


def increasing_root(f: Residual, args: PyTree, low: ScalarLike, high: ScalarLike) -> Scalar:
    """The x in [low, high] at which the increasing `f(x, args)` is 0, or else the nearer end.

    Whatever is to be differentiated must reach `f` through `args`.
    """
    frozen, *bracket = jax.lax.stop_gradient((args, low, high))
    low, high = (jnp.asarray(end, float) for end in bracket)
    return _implicit(f, search(lambda x: (f(x, frozen), x), low, high, _BISECTIONS).middle, args)


def first_root(f: Residual, args: PyTree, start: float) -> Scalar:
    """The first root above `start` of a function that falls toward it, or NaN if it turns back.

    Newton's method, with the slope from autodiff, cannot step over that root where `f` is convex.
    Short strides keep it close where `f` is not.
    """
    frozen = jax.lax.stop_gradient(args)

    def probe(x: Scalar) -> tuple[Scalar, Scalar]:
        return jax.jvp(lambda x: -f(x, frozen), (x,), (jnp.ones_like(x),))

    def newton(now: Bracket) -> Scalar:
        stride = jnp.clip(-now.value / now.detail, -_LONGEST_STRIDE, _LONGEST_STRIDE)
        return jnp.where(now.detail > 0, now.x + stride, jnp.nan)

    def steer(_: Bracket, now: Bracket) -> Scalar:
        return jnp.where(jnp.abs(now.value) > _NEWTON_TOLERANCE, newton(now), jnp.nan)

    first = jnp.asarray(start, float)
    last = search(probe, first, first + jnp.inf, _NEWTON_STEPS, first, steer)
    found = (jnp.abs(last.value) <= _NEWTON_TOLERANCE) & (newton(last) > start)
    return _implicit(f, jnp.where(found, newton(last), jnp.nan), args)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(f: Residual, root: Scalar, args: PyTree) -> Scalar:
    """The root, whose derivative is traced only if someone differentiates."""
    return root


@_implicit.defjvp
def _implicit_jvp(f: Residual, primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    # The implicit function theorem: dx = -(∂f/∂args · d args) / (∂f/∂x).
    args = primals[1]
    root = _implicit(f, *primals)
    slope = jax.jvp(lambda x: f(x, args), (root,), (jnp.ones_like(root),))[1]
    push = jax.jvp(lambda args: f(root, args), (args,), (tangents[1],))[1]
    return root, -push / slope
