"""Helpers for code that runs both on plain NumPy values and under JAX transformations."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from mspi_jax.numerics.compiling import QUICK_START, tuned_jit

Scalar = Float[Array, ""]
Held = Array | np.ndarray
"""A table that is built in NumPy and read inside a kernel."""


def traced(tree: PyTree) -> bool:
    """Whether any leaf is being traced, so that its value cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_float(value: ArrayLike) -> Any:
    """A float64 array. Plain values stay in NumPy, since each eager JAX call is compiled."""
    return value.astype(float) if isinstance(value, jax.Array) else np.asarray(value, float)


def bucket(size: int, least: int = 1, step: int = 2) -> int:
    """Round up to `least` times a power of `step`, so that few shapes need compiling."""
    while least < size:
        least *= step
    return least


def pad(array: np.ndarray, *shape: int, fill: float = 0) -> np.ndarray:
    """Extend the leading axes of `array` to `shape`."""
    padded = np.full((*shape, *array.shape[len(shape) :]), fill, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def gather(table: Any, at: Any) -> Array:
    """`table[at]` inside a kernel, without the checks on `at` that would slow it."""
    if bucket(len(table)) == len(table):
        at = at & (len(table) - 1)  # XLA would clamp, unless it can see that there is no need.
    return jnp.asarray(table).at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)


def row(array: Any, at: Any) -> Array:
    """`array[at]` for one place that is known to be there. `gather` would copy number by number."""
    return jax.lax.dynamic_index_in_dim(array, at, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, values: Array, at: Any) -> Array:
    return jax.lax.dynamic_update_index_in_dim(array, values, at, 0, allow_negative_indices=False)


def stack(trees: list[PyTree], join: Callable[..., Any] = np.stack) -> PyTree:
    return jax.tree.map(lambda *leaves: join(leaves), *trees)


def take(tree: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


_vmapped = cache(jax.vmap)


def map_rows(function: Callable[..., PyTree], *args: PyTree, chunk: int) -> PyTree:
    """`vmap` over the first axis of NumPy arguments, `chunk` rows at a time.

    One compilation serves any number of rows, and memory does not grow with them.
    """
    leaves, structure = jax.tree.flatten(args)
    size, kernel = len(leaves[0]), tuned_jit(_vmapped(function), QUICK_START)
    parts = []
    for start in range(0, size, chunk):
        rows = np.minimum(np.arange(start, start + chunk), size - 1)
        parts.append(kernel(*jax.tree.unflatten(structure, [leaf[rows] for leaf in leaves])))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:size], *parts)
