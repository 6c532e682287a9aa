"""The two classes of priors around a given one, over which an analysis can give a range.

Every contribution rises with its posterior mean, and the index rises with every contribution,
under the rules too. So the lowest and the highest means give two more tables that bound the colour.
"""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mspi_jax.errors import InputError, check_number
from mspi_jax.families.edge import Edge, edge_power
from mspi_jax.index.contamination import ContaminatedPriors
from mspi_jax.index.contributions import ModePriors, Values
from mspi_jax.numerics.arrays import take


class PriorRange(NamedTuple):
    """A band whose edges lie at the Hellinger distance `size`, or a contamination of that share."""

    kind: Literal["band", "contamination"]
    size: float

    @staticmethod
    def of(band: float | None, contamination: float | None) -> "PriorRange | None":
        if band is not None and contamination is not None:
            raise InputError(
                "a band and a contamination answer different questions, and their ranges share "
                "the same columns; give one of them at a time"
            )
        if contamination is not None:
            return PriorRange(
                "contamination", check_number("contamination", contamination, below=1)
            )
        if band is not None:
            return PriorRange("band", check_number("band", band, positive=True, below=1))
        return None

    def ends(
        self, priors: ModePriors, sizes: Values | None = None, known: dict | None = None
    ) -> list[ModePriors]:
        """The priors with the lowest means and with the highest, perhaps at a size for each mode.

        `known` keeps what calls for the same priors at other sizes can share.
        """
        size = np.broadcast_to(self.size if sizes is None else sizes, priors.group.shape)
        if self.kind == "band":
            return [_edge(priors, edge_power(size), upper) for upper in (False, True)]
        known = {} if known is None else known
        return [
            ContaminatedPriors(**vars(priors), shares=size, upper=upper, known=known)
            for upper in (False, True)
        ]

    def describe(self) -> dict[str, str]:
        if self.kind == "band":
            return {
                "band": "the priors between two edges in likelihood-ratio order, each edge at "
                f"Hellinger distance {self.size:g} from the mode's prior; other priors that near "
                "may lie outside it"
            }
        return {
            "contamination": f"a share of {self.size:g} of each mode's prior is any distribution"
        }


def _edge(priors: ModePriors, powers: Values, upper: bool) -> ModePriors:
    groups, slot = [], priors.slot.copy()
    for number, base in enumerate(priors.groups):
        own = np.flatnonzero(priors.group == number)
        parts: Any = take(base, slot[own]), powers[own], np.full(len(own), upper)
        groups.append(Edge(*parts))
        slot[own] = np.arange(len(own))
    return replace(priors, groups=tuple(groups), slot=slot)
