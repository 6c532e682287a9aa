"""Helpers for code that runs both on plain NumPy values and under JAX transformations."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, Shaped

from mspi_jax.numerics.compiling import QUICK_START, tuned_jit

Scalar = Float[Array, ""]
# An array that may be NumPy's or JAX's, such as a table that is built in NumPy and read inside a
# kernel. A type checker cannot follow that union through arithmetic, so it checks the shape alone.
if TYPE_CHECKING:
    Held = Any
else:
    Held = Array | np.ndarray


def traced(tree: PyTree) -> bool:
    """Whether any leaf is being traced, so that its value cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*trees: PyTree) -> Any:
    """`jax.numpy` if any leaf is a JAX array, and else NumPy, which has nothing to compile."""
    for leaf in jax.tree.leaves(trees):
        if type(leaf) is not np.ndarray and isinstance(leaf, jax.Array):  # The first is quicker.
            return jnp
    return np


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


def run_starts(sizes: Shaped[np.ndarray, " runs"]) -> Shaped[np.ndarray, " runs"]:
    """Where each run starts, if runs of these sizes are laid end to end."""
    return sizes.cumsum() - sizes


def places_in_runs(sizes: Int[np.ndarray, " runs"]) -> Int[np.ndarray, " items"]:
    """Each item's place within its run, if runs of these sizes are laid end to end."""
    return np.arange(sizes.sum()) - run_starts(sizes).repeat(sizes)


def renumbered(
    numbers: Int[np.ndarray, " items"], end: int
) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " items"]]:
    """`np.unique` with its inverse, for numbers from 0 up to `end`. It needs no sort."""
    used = np.zeros(end, bool)
    used[numbers] = True
    return np.flatnonzero(used), (used.cumsum() - 1)[numbers]


def stack_padded(trees: list[PyTree]) -> PyTree:
    """Trees of one structure on a new first axis, each array extended with zeros to the largest."""

    def join(*leaves: Any) -> np.ndarray:
        shape = map(max, zip(*map(np.shape, leaves), strict=True))
        stacked = np.zeros((len(leaves), *shape), np.asarray(leaves[0]).dtype)
        for place, leaf in enumerate(leaves):
            corner: Any = place, *map(slice, np.shape(leaf))
            stacked[corner] = leaf
        return stacked

    return jax.tree.map(join, *trees)


def gather(table: Any, at: Any) -> Array:
    """`table[at]` inside a kernel, without the checks on `at` that would slow it."""
    if bucket(len(table)) == len(table):
        at = at & (len(table) - 1)  # XLA would clamp, unless it can see that there is no need.
    return jnp.asarray(table).at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)


def gather_last(table: Held, at: Held) -> Held:
    """`table[..., at]`, on NumPy arrays or inside a kernel."""
    if namespace(table, at) is np:
        return table.take(at, axis=-1)
    rows = jax.vmap(gather, (0, None))(table.reshape(-1, table.shape[-1]), at)
    return rows.reshape(*table.shape[:-1], *at.shape)


def largest_by_group(
    values: Shaped[Held, "rows items"], group: Int[Held, " items"], groups: int
) -> Shaped[Held, "rows groups"]:
    """The largest of each group's values. An empty group gets the lowest number of their type."""
    if namespace(values, group) is jnp:
        return jax.ops.segment_max(values.T, group, groups).T
    lowest = -np.inf if values.dtype.kind == "f" else np.iinfo(values.dtype).min
    largest = np.full((len(values), groups), lowest, values.dtype)
    for target, own in zip(largest, values, strict=True):
        np.maximum.at(target, group, own)
    return largest


def scan(step: Callable[[Any, Any], tuple[Any, Held]], state: PyTree, items: PyTree) -> Held:
    """The stacked outputs of `jax.lax.scan`. NumPy arguments get a Python loop."""
    if namespace(state, items) is jnp:
        return jax.lax.scan(step, state, items)[1]
    outputs = []
    for place in range(len(jax.tree.leaves(items)[0])):
        state, output = step(state, take(items, place))
        outputs.append(output)
    return np.stack(outputs)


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

    One compilation serves any number of rows, and memory does not grow with them. Inside a
    transformation, JAX arrays are mapped all at once.
    """
    if traced(args):
        return _vmapped(function)(*args)
    leaves, structure = jax.tree.flatten(args)
    size, kernel = len(leaves[0]), tuned_jit(_vmapped(function), QUICK_START)
    parts = []
    for start in range(0, size, chunk):
        rows = np.minimum(np.arange(start, start + chunk), size - 1)
        parts.append(kernel(*jax.tree.unflatten(structure, [leaf[rows] for leaf in leaves])))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:size], *parts)


def map_distinct_rows(function: Callable[..., PyTree], *args: PyTree, chunk: int) -> PyTree:
    """`map_rows` for a costly function, which is run once for rows that are alike.

    Each leaf has one number for each row.
    """
    if traced(args):
        return map_rows(function, *args, chunk=chunk)
    rows = np.column_stack(jax.tree.leaves(args))
    _, first, again = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return take(map_rows(function, *take(args, first), chunk=chunk), again.ravel())
