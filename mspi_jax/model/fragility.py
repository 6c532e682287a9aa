"""How far colour probabilities move with the thresholds, and which history moves them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mspi_jax.engines.histories import likely_histories
from mspi_jax.engines.solution import Solution
from mspi_jax.index.colours import COLOURS, Thresholds
from mspi_jax.index.grading import Grading, add_up, grade
from mspi_jax.model.cases import Case
from mspi_jax.model.solver import Solved
from mspi_jax.results import Row

SHIFT = 0.03
"""By default the thresholds move down and up by this fraction."""
LARGE_SWING = 0.05
"""`compare` warns if a colour's probability then changes by more than this."""

_LEAST_LIKELY = 1e-3
"""A rarer history is not named as the cause of a swing."""
_NO_HISTORY = dict.fromkeys(("history", "history_probability", "history_index", "threshold"))


def shift_factors(shift: float) -> tuple[float, float, float]:
    return 1.0, 1 - shift, 1 + shift


class Moved(NamedTuple):
    """A case's solution at the thresholds as stated, and with them lowered and raised."""

    stated: Solved
    moved: Solution
    """Its last two sets of thresholds are the lowered and the raised."""

    def swings(self) -> Float[np.ndarray, "scenarios priors"]:
        changes = self.moved.probabilities[-2:] - self.stated.solution.probabilities[0]
        return abs(changes).max(axis=(0, -1))

    def is_fragile(self) -> np.ndarray:
        """Where the swing is large beyond the errors of the two figures behind it."""
        stated, moved = (
            each.error * each.method.certainty for each in (self.stated.solution, self.moved)
        )
        return self.swings() - moved[-2:].max(axis=0) - stated[0] > LARGE_SWING


def fragility_rows(moved: Moved, thresholds: Thresholds, shift: float) -> Iterator[Row]:
    case, solution = moved.stated
    swings, errors = moved.swings().tolist(), moved.moved.error[-2:].max(axis=0).tolist()
    green = solution.probabilities[0, ..., 0].tolist()
    down, up = moved.moved.probabilities[-2:, ..., 0].tolist()
    culprits = _culprits(case, Grading.of(thresholds, case.request.rules, shift_factors(shift)))
    for s, scenario in enumerate(case.scenarios):
        for p, prior in enumerate(case.priors):
            yield {
                **case.labels,
                "scenario": scenario,
                "prior": prior,
                "swing": swings[s][p],
                "green_down": down[s][p],
                "green": green[s][p],
                "green_up": up[s][p],
                "error": errors[s][p],
                **culprits.get((s, p), _NO_HISTORY),
            }


def _culprits(case: Case, grading: Grading) -> dict[tuple[int, int], Row]:
    """By scenario and prior, the likeliest history whose colour the shift changes."""
    laws = case.counts.deciding
    likeliest = np.prod([each.laws.max(axis=1)[each.choice] for each in laws], axis=0)
    scenarios = np.flatnonzero(likeliest >= _LEAST_LIKELY)
    tables = [each.laws[each.choice[scenarios]] for each in laws]
    if not len(scenarios) or not (joint := likely_histories(tables, _LEAST_LIKELY, 10**5)):
        return {}
    rows: Sequence[int] = case.mode_table.rows(case.system) if case.counts.backstop else case.terms
    names = [case.mode_table.modes[row].name for row in rows]
    values, (_, down, up) = grade(
        add_up(case.index, case.counts.histories(joint.positions)), grading
    )
    culprits = {}
    for prior in range(len(case.priors)):
        near = np.flatnonzero(down[:, prior] != up[:, prior])
        for scenario, chances in zip(scenarios.tolist(), joint.probabilities, strict=True):
            if near.size and chances[history := near[chances[near].argmax()]] >= _LEAST_LIKELY:
                counts = (
                    each.counts[at]
                    for each, at in zip(laws, joint.positions[:, history], strict=True)
                )
                failures = [f"{k} {name}" for k, name in zip(counts, names, strict=True) if k]
                culprits[scenario, prior] = {
                    "history": ", ".join(failures) or "no failures",
                    "history_probability": float(chances[history]),
                    "history_index": float(values[0, history, prior]),
                    "threshold": COLOURS[1 + min(down[history, prior], up[history, prior])],
                }
    return culprits
