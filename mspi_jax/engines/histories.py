"""Lists of joint histories: of all terms where they are few, and else of groups of terms."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_MOST_CELLS = 20_000_000
"""The limit on scenarios times candidate histories in one step. It bounds the memory."""
_RUNG = 0.25
"""The width of a class of histories, in log probability."""


class Joint(NamedTuple):
    """Histories as positions in each term's counts, with their probabilities."""

    positions: Int[np.ndarray, "terms histories"]
    probabilities: Float[np.ndarray, "scenarios histories"]


class Group(NamedTuple):
    """Neighbouring terms, and their likely joint counts under one law each."""

    terms: range
    positions: Int[np.ndarray, "terms histories"]
    probabilities: Float[np.ndarray, " histories"]


def likely_histories(
    tables: Sequence[Float[np.ndarray, "scenarios counts"]],
    floor: Float[np.ndarray, " scenarios"] | float,
    most: int,
) -> Joint | None:
    """Every history that reaches `floor` in some scenario, or None if there are too many."""
    peaks = np.array([table.max(axis=1) for table in tables])
    # A partial history is dropped once not even the likeliest rest could lift it to the floor.
    best_of_rest = np.cumprod(np.vstack([np.ones_like(peaks[0]), peaks[:0:-1]]), axis=0)[::-1]
    positions, probabilities = np.zeros((0, 1), np.int32), np.ones((len(tables[0]), 1))
    # Each step extends the histories so far by every count of one more term.
    for table, rest in zip(tables, best_of_rest, strict=True):
        if probabilities.size * table.shape[1] > _MOST_CELLS:
            return None
        keep = np.zeros((table.shape[1], probabilities.shape[1]), bool)
        for sofar, law, least in zip(probabilities, table, floor / rest.clip(1e-300), strict=True):
            if least <= 1:
                keep |= sofar >= least / law.clip(1e-300)[:, None]
        parents = list(map(np.flatnonzero, keep))
        sizes = list(map(len, parents))
        if sum(sizes) > most:
            return None
        parent, position = np.concatenate(parents), np.arange(len(keep)).repeat(sizes)
        positions = np.vstack([positions.take(parent, axis=1), position], dtype=np.int32)
        probabilities = probabilities.take(parent, axis=1) * table.take(position, axis=1)
    return Joint(positions, probabilities)


def affordable_floor(
    laws: Sequence[Float[np.ndarray, " counts"]], lowest: float, most: int
) -> tuple[float, float]:
    """The lowest floor that about `most` histories reach, and about the probability below it.

    Histories are counted by their class of log probability, and none is listed.
    """
    rungs = int(-np.log(lowest) / _RUNG) + 1
    number = mass = np.ones(1)
    # Log probabilities add up over the terms, so the classes of a history follow by convolution.
    for law in laws:
        chances = law[law >= lowest]
        rung = np.rint(-np.log(chances) / _RUNG).astype(int)
        number = np.convolve(number, np.bincount(rung))[:rungs]
        mass = np.convolve(mass, np.bincount(rung, chances))[:rungs]
    reached = int(number.cumsum().searchsorted(most, side="right"))
    floor = lowest if reached == len(number) else float(np.exp(-_RUNG * (reached - 0.5)))
    return floor, float(1 - mass[:reached].sum())


def grouped(
    laws: Sequence[Float[np.ndarray, " counts"]], floor: float, most: int
) -> Iterator[Group]:
    """The terms in order, as many in a group as have at most `most` histories above `floor`."""
    group = None
    for term, law in enumerate(laws):
        own = np.flatnonzero(law >= floor).astype(np.int32)
        if group and len(group.probabilities) * len(own) <= 32 * most:
            likely = np.outer(law[own], group.probabilities) >= floor
            if np.count_nonzero(likely) <= most:
                position, parent = np.nonzero(likely)
                group = Group(
                    range(group.terms.start, term + 1),
                    np.vstack([group.positions.take(parent, axis=1), own[position]]),
                    group.probabilities[parent] * law[own][position],
                )
                continue
        if group:
            yield group
        group = Group(range(term, term + 1), own[None], law[own])
    if group:
        yield group
