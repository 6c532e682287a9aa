"""The exact method: enumeration where the histories are few, and guaranteed bounds beyond."""

from functools import partial

import numpy as np
from jaxtyping import Float

from mspi_jax.engines.enumeration import meet_in_the_middle
from mspi_jax.engines.fourier.bounds import bound_colours
from mspi_jax.engines.listing import list_colours, list_each_scenario
from mspi_jax.engines.solution import Solution
from mspi_jax.index.counts import SystemCounts
from mspi_jax.index.grading import Grading, Index


def solve(
    index: Index,
    counts: SystemCounts,
    grading: Grading,
    tolerances: Float[np.ndarray, " sets"],
    one_of_many: bool = False,
) -> Solution | None:
    """The colour probabilities, within each set's tolerance if that can be reached.

    The answer is None if the backstop allows no bound. Whether the system is `one_of_many` only
    decides how much is worth compiling.
    """
    bounded = partial(bound_colours, index, counts, grading, tolerances, one_of_many)
    # Meeting in the middle needs a colour that follows from the sum alone.
    if grading.risk_cap is None and counts.backstop is None:
        listed = meet_in_the_middle(index, counts, grading, tolerances.min())
        return listed or bounded()
    found = list_colours(index, counts, grading) or bounded()
    if found and found.error[0].max() <= tolerances[0]:
        return found
    # A long list is slow, but it can go where the bounds cannot.
    return list_each_scenario(index, counts, grading, tolerances[0]) or found
