"""From cases and priors to the table of what each count of failures adds to the index."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import prefix
from mspi_jax.index.contributions import ModePriors
from mspi_jax.index.grading import Index
from mspi_jax.index.ranges import PriorRange
from mspi_jax.model.cases import Case, CellList
from mspi_jax.numerics.arrays import namespace
from mspi_jax.numerics.devices import in_threads


class _Column(NamedTuple):
    """One column of the tables: a prior or one end of its range, and the cases that have it."""

    priors: ModePriors
    cases: list[Case]


def tabulate(
    cases: Sequence[Case], applied: AppliedPriors, around: PriorRange | None = None
) -> tuple[list[Case], list[str]]:
    """The cases with the table of each prior that applies, and notes on those that do not."""
    notes = []

    def allowed(case: Case, problem: str | None) -> bool:
        if problem:
            notes.append(prefix(case.request.labels) + problem)
        return not problem

    # Notes and refusals come first, in the priors' order, which threads would not keep.
    terms = {case: case.terms for case in cases}
    plain, lower, upper = list[_Column](), list[_Column](), list[_Column]()
    for priors in applied.priors:
        served = [case for case in cases if allowed(case, applied.obstacle(priors, terms[case]))]
        plain.append(_Column(priors, served))
        if around is not None:
            ranged = [
                c for c in served if allowed(c, applied.no_range(priors, terms[c], around.kind))
            ]
            lowest, highest = around.ends(priors)
            lower.append(_Column(lowest, ranged))
            upper.append(_Column(highest, ranged))
    found = in_threads(_contributions, [*plain, *lower, *upper])
    names = [each.name for each in applied.sets]
    of_priors, of_lower = found[: len(plain)], found[len(plain) : len(plain) + len(lower)]

    def tabulated(case: Case) -> Case:
        table = np.column_stack([own[case] for own in found if case in own])
        index = index_of(table, case.cells, capped=case.request.rules.risk_cap is not None)
        return replace(
            case,
            priors=[name for name, own in zip(names, of_priors, strict=True) if case in own],
            ranged=[name for name, own in zip(names, of_lower, strict=False) if case in own],
            index=index._replace(fixed=case.request.past.uai if case.request.past else 0.0),
        )

    return list(map(tabulated, cases)), notes


def _contributions(column: _Column) -> dict[Case, Float[np.ndarray, " cells"]]:
    """Each case's part of a column. A cell that several cases share is computed once."""
    if not column.cases:
        return {}
    (rows, failures), numbers = fleet_cells(column.cases)
    _, first, again = np.unique(rows * 2**40 + failures, return_index=True, return_inverse=True)
    values = column.priors.contributions(rows[first], failures[first])[again]
    return {case: values[own] for case, own in zip(column.cases, numbers, strict=True)}


def fleet_cells(cases: Sequence[Case]) -> tuple[CellList, list[Int[np.ndarray, " _cells"]]]:
    """The cells of all cases end to end, and the numbers that each case's have among them."""
    cells = CellList(*map(np.concatenate, zip(*(case.cells for case in cases), strict=True)))
    ends = np.cumsum([len(case.cells.rows) for case in cases])
    return cells, np.split(np.arange(ends[-1]), ends[:-1])


def index_of(contributions: Float[Any, "cells priors"], cells: CellList, capped: bool) -> Index:
    """The index with these contributions, and with each failure's worth if the cap needs that."""
    if not capped:
        return Index(contributions)
    # Under the cap, every count that can occur has the count below it in the cell before it.
    row_steps, failure_steps, steps = (
        each - namespace(each).roll(each, 1, 0) for each in (*cells, contributions)
    )
    follows = (row_steps == 0) & (failure_steps == 1)
    return Index(contributions, steps * follows[:, None])
