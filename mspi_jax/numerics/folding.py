"""Look rows up in a table and add them, which is how every history's index is summed."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mspi_jax.numerics import devices
from mspi_jax.numerics.arrays import Held, gather, namespace, row

_CPU_BLOCK = 4


@jax.custom_jvp
def _largest_row(table: Array, cells: Array) -> Array:
    return fold_rows(table, cells, largest=True)


@_largest_row.defjvp
def _largest_row_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Only the winning cell has a derivative. Finding it first is several times faster than
    # differentiating each comparison.
    table, cells = primals
    largest, winner = _largest_row(table, cells), jnp.zeros((), cells.dtype)

    def find(sofar: Array, own: Array) -> tuple[Array, None]:
        return jnp.where(gather(table, own) == largest, own[:, None], sofar), None

    winner = jax.lax.scan(find, jnp.full(largest.shape, winner), cells, unroll=_CPU_BLOCK)[0]
    return largest, jnp.take_along_axis(tangents[0], winner, axis=0, mode="promise_in_bounds")


def largest_row(table: Float[Held, "cells priors"], cells: Int[Held, "some histories"]) -> Any:
    """For each history, the largest of the table's rows that it has."""
    if namespace(table, cells) is np:
        return fold_rows(table, cells, largest=True)
    return _largest_row(table, cells)


def fold_rows(
    table: Float[Held, "cells priors"],
    cells: Int[Held, "some histories"],
    largest: bool = False,
    start: Float[Array, "histories 1"] | None = None,
    used: Int[Held, ""] | None = None,
) -> Any:
    """For each history, the sum of the table's rows that it has, or else their largest.

    NumPy arrays give a NumPy array. In a kernel the sum can begin at `start`, and a CPU passes
    over the cells after the first `used`, which must then be fillers.
    """
    xp = namespace(table, cells)
    join = xp.maximum if largest else xp.add
    if xp is np:
        return reduce(join, (table.take(each, axis=0) for each in cells))
    if not devices.on_cpu():
        total = (jnp.max if largest else jnp.sum)(gather(table, cells), axis=0)
        return total if start is None else join(start, total)

    # On a CPU, a few rows written out in one loop are several times faster than a reduction.
    def rows(block: Iterable[Array]) -> Array:
        return reduce(join, (gather(table, each) for each in block))

    def add_block(number: Array, sofar: Array) -> Array:
        first = lead + number * _CPU_BLOCK
        return join(sofar, rows([row(cells, first + each) for each in range(_CPU_BLOCK)]))

    lead = (len(cells) - 1) % _CPU_BLOCK + 1
    blocks = ((len(cells) if used is None else used) - lead - 1) // _CPU_BLOCK + 1
    total = rows(cells[:lead]) if start is None else join(start, rows(cells[:lead]))
    return total if lead == len(cells) else jax.lax.fori_loop(0, blocks, add_block, total)
