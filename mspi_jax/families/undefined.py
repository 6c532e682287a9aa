"""NaN in place of an error, which a kernel cannot raise: in a value, and in its derivatives.

`jnp.where(valid, value, nan)` alone would give the NaN a derivative of 0.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, PyTree

from mspi_jax.numerics.arrays import Scalar, namespace


def nan_unless(valid: ArrayLike, tree: PyTree) -> PyTree:
    """Every number of `tree` if `valid`, and else NaN, as is then each derivative through it."""
    factor = namespace(valid, tree).where(valid, 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: leaf * factor if _is_real(leaf) else leaf, tree)


def no_derivative(where: ArrayLike, inputs: PyTree) -> Scalar:
    """A 0 to add to a value. If `where` holds, its derivative in each of `inputs` is NaN."""
    total = sum(filter(_is_real, jax.tree.leaves(inputs)), jnp.zeros(()))
    return _zero(jnp.where(where, jnp.nan, 0.0), total)


def _is_real(leaf: Any) -> bool:
    return jnp.issubdtype(getattr(leaf, "dtype", type(leaf)), jnp.floating)


@jax.custom_jvp
def _zero(slope: Scalar, x: Scalar) -> Scalar:
    return 0.0 * (slope < x)  # Nested `vmap` needs the result to depend on both arguments.


@_zero.defjvp
def _zero_jvp(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    # With the 0 in the slope, the higher derivatives are NaN too.
    zero = _zero(*primals)
    return zero, (primals[0] + zero) * tangents[1]
