"""The refinement loop: try ever larger grids until one's own error estimate is small enough."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mspi_jax.errors import ConvergenceError
from mspi_jax.numerics.arrays import traced

_MARGIN, _SHORTEST_LEAP, _LONGEST_LEAP = 1.15, 1.5, 64
"""A size that falls just short wastes all its work, so the next aims a little past the need."""


class Refined(NamedTuple):
    """The last attempt, which may have missed the tolerance."""

    result: Any
    error: Any
    tolerance: float

    def checked(self, subject: str, advice: str) -> Any:
        """The result if it met the tolerance. If not, an error, or NaN under `jit`."""
        if traced(self.error):
            spoiler = jnp.where(self.error <= self.tolerance, 1.0, jnp.nan)
            return jax.tree.map(lambda x: x * spoiler, self.result)
        if self.error <= self.tolerance:
            return self.result
        raise ConvergenceError(
            f"{subject} did not converge: its error is about {self.error:.1g}, where "
            f"{self.tolerance:g} is allowed. {advice}"
        )


def refine(
    attempt: Callable[[int], tuple[Any, Any]],
    sizes: Sequence[int],
    tolerance: float,
    *,
    first_order: bool = False,
) -> Refined:
    """The first `attempt(size)`, a result and its error, within the tolerance; or else the last.

    An error under `jit` cannot be looked at, so the last size decides. With `first_order` the error
    falls like 1/size, and sizes that cannot be enough are skipped.
    """
    enough = 0.0
    for size in sizes:
        if size < min(enough, sizes[-1]):
            continue
        result, error = attempt(size)
        error = jax.lax.stop_gradient(error) if traced(error) else error
        if not traced(error):
            if (error := float(error)) <= tolerance:
                break
            if first_order:
                enough = size * min(max(_MARGIN * error / tolerance, _SHORTEST_LEAP), _LONGEST_LEAP)
    return Refined(result, error, tolerance)
