"""Roots of scalar functions, with gradients by the implicit function theorem.

The rule is a `custom_jvp`, so the derivative of `f` is traced only if someone differentiates.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, ScalarLike

from mspi_jax.numerics.arrays import Scalar

Residual = Callable[[Scalar, Any], Scalar]

_BISECTIONS = 64
_NEWTON_STEPS = 60
_LONGEST_STRIDE = 0.5


def increasing_root(f: Residual, args: PyTree, low: ScalarLike, high: ScalarLike) -> Scalar:
    """The x in [low, high] at which the increasing `f(x, args)` is 0, or else the nearer end.

    Whatever is to be differentiated must reach `f` through `args`.
    """
    frozen, low, high = jax.lax.stop_gradient((args, low, high))

    def halve(_: int, bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (bracket[0] + bracket[1]) / 2
        below = f(middle, frozen) < 0
        return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

    start = (jnp.asarray(low, float), jnp.asarray(high, float))
    left, right = jax.lax.fori_loop(0, _BISECTIONS, halve, start)
    return _implicit(f, (left + right) / 2, args)


def first_root(f: Residual, args: PyTree, start: float) -> Scalar:
    """The first root above `start` of a function that falls toward it, or NaN if it turns back.

    Newton's method, with the slope from autodiff, cannot step over that root where `f` is convex.
    Short strides keep it close where `f` is not.
    """
    frozen = jax.lax.stop_gradient(args)

    def unfinished(state: tuple[Scalar, Scalar, Array]) -> Array:
        return (jnp.abs(state[1]) > 1e-13) & (state[2] < _NEWTON_STEPS)

    def step(state: tuple[Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Array]:
        x, _, steps = state
        value, slope = jax.jvp(lambda x: f(x, frozen), (x,), (jnp.ones_like(x),))
        stride = jnp.clip(-value / slope, -_LONGEST_STRIDE, _LONGEST_STRIDE)
        return jnp.where(slope < 0, x + stride, jnp.nan), value, steps + 1

    first = (jnp.asarray(start, float), jnp.asarray(jnp.inf, float), jnp.asarray(0))
    root, residual, _ = jax.lax.while_loop(unfinished, step, first)
    found = (jnp.abs(residual) <= 1e-13) & (root > start)
    return _implicit(f, jnp.where(found, root, jnp.nan), args)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(f: Residual, root: Scalar, args: PyTree) -> Scalar:
    return root


@_implicit.defjvp
def _implicit_jvp(f: Residual, primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    args = primals[1]
    root = _implicit(f, *primals)
    slope = jax.jvp(lambda x: f(x, args), (root,), (jnp.ones_like(root),))[1]
    push = jax.jvp(lambda args: f(root, args), (args,), (tangents[1],))[1]
    return root, -push / slope
