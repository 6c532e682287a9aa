"""A mode's basic events, and what a PRA says of each."""

import math
import re
from typing import NamedTuple, NoReturn

from mspi_jax.errors import InputError, Origin
from mspi_jax.index.system import Mode


class EventFigures(NamedTuple):
    """An event's importance and probability, and where the file gives them.

    For a `member` of a common-cause group, both include the group's common causes already.
    """

    birnbaum: float
    probability: float | None
    origin: Origin
    member: bool = False


def event_names(mode: Mode) -> list[str]:
    return list(dict.fromkeys(re.findall(r"[^\s;,]+", mode.event or "")))


def baseline_probability(mode: Mode) -> float:
    """What the PRA should have for each of the mode's events."""
    mission = mode.mission or 1.0
    if mode.kind == "demand":
        return -math.expm1(mission * math.log1p(-mode.baseline))
    return mode.baseline * (mission if mode.kind == "rate" else 1.0)


def refuse(mode: Mode, problem: str) -> NoReturn:
    raise InputError(f"{mode.name}: {problem}", mode.origin, "event")
