"""The two arrays that the engines take, and what they give back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.index.colours import Thresholds, cut_points
from mspi_jax.index.rules import Rules, rounded_cuts

ENUMERATION, FOURIER, SIMULATION = "enumeration", "Fourier bounds", "simulation"


class CountLaws(NamedTuple):
    """The distributions of one term's count. Scenario s follows `laws[choice[s]]`.

    Row 0 is the baseline's. A row falls short of 1 by the mass cut from its tails.
    """

    counts: Int[np.ndarray, " counts"]
    laws: Float[np.ndarray, "variants counts"]
    choice: Int[np.ndarray, " scenarios"]


class Problem(NamedTuple):
    """An index that is a sum of independent terms, each a function of its own count."""

    laws: list[CountLaws]
    contributions: list[Float[np.ndarray, "priors counts"]]

    @property
    def changed(self) -> Bool[np.ndarray, "terms scenarios"]:
        """Where a scenario takes a term off its baseline. Most change one term alone."""
        return np.array([term.choice > 0 for term in self.laws])

    @property
    def scenarios(self) -> int:
        return len(self.laws[0].choice)

    @property
    def priors(self) -> int:
        return len(self.contributions[0])


class RuledIndex(NamedTuple):
    """The index under the risk cap or the backstop, which is no sum of independent terms.

    A row of `terms` or `components` lists its modes, and is filled up with their number, which
    stands for a mode with no failures. A term's count k has the cell `origin` + k.
    """

    terms: Int[np.ndarray, "terms members"]
    origin: Int[np.ndarray, " terms"]
    fewest: Int[np.ndarray, " terms"]
    most: Int[np.ndarray, " terms"]
    contributions: Float[np.ndarray, "cells priors"]
    worths: Float[np.ndarray, "cells priors"] | None
    """What the last failure added. None without the cap."""
    risk_cap: float | None
    components: Int[np.ndarray, "components _members"]
    allowed: Int[np.ndarray, " components"]
    """The most failures that do not trip the backstop. Without it there are no components."""


class Cuts(NamedTuple):
    """Where an engine cuts the index, for the thresholds times each of several factors."""

    levels: Float[np.ndarray, "factors 3"]
    capped_below: Float[np.ndarray, " factors"]
    """The yellow threshold itself, unrounded: the risk cap applies up to it."""

    @staticmethod
    def of(thresholds: Thresholds, rules: Rules, factors: Sequence[float] = (1.0,)) -> "Cuts":
        return Cuts(
            np.array([rounded_cuts(thresholds, rules.digits, factor) for factor in factors]),
            np.array([cut_points(thresholds, factor)[1] for factor in factors]),
        )


class Solution(NamedTuple):
    """Colour probabilities, with an error that holds for each of the four."""

    probabilities: Float[np.ndarray, "scenarios priors 4"]
    error: Float[np.ndarray, "scenarios priors"]
    method: str
