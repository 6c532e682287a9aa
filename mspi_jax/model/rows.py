"""Solved cases as rows: colour probabilities, and each prior's false positives and misses."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from mspi_jax.engines.limit import Limit, neyman_pearson
from mspi_jax.index.arguments import SYSTEM_COLUMNS, prefix
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.rules import is_additive
from mspi_jax.model.cases import Case
from mspi_jax.model.solver import METHOD_NAMES, Solved, by_case
from mspi_jax.model.verdict import fleet_figures, fleets
from mspi_jax.results import Row, Table

EVERY_CAP = tuple(step / 200 for step in range(201))


def colour_rows(solved: Solved, *, ranged: bool = False, true_index: bool = False) -> Iterator[Row]:
    case, solution = solved
    probabilities, errors = solution.probabilities[0].tolist(), solution.error[0].tolist()
    rules, labels = case.request.rules, case.labels
    method = {"method": METHOD_NAMES[solution.method]}
    for (name, scenario), chances, error in zip(
        case.scenarios.items(), probabilities, errors, strict=True
    ):
        last: Row = {} if is_additive(rules) else dict(method)
        if true_index:
            last["true_index"] = scenario.true_index
        for column, prior in enumerate(case.priors):
            row = {**labels, "scenario": name, "prior": prior}
            row.update(zip(COLOURS, chances[column], strict=True), error=error[column])
            if ranged:
                ends = case.ends(prior)
                row["error"] = max(error[each] for each in (column, *ends))
                high, low = [chances[end][0] for end in ends] or (None, None)
                row |= {"green_low": low, "green_high": high}
            row.update(last)
            yield row


class Rates(NamedTuple):
    """For each column of a case. A rate is None if its scenarios were not studied."""

    false_positive: list[float | None]
    mean_miss: list[float | None]


def error_rates(solved: Solved, weights: Mapping[str, float], thresholds: int = 0) -> Rates:
    """The rates at the set of thresholds with this number."""
    case, green = solved.case, solved.solution.probabilities[thresholds, :, :, 0]
    unknown, shares = [None] * green.shape[1], case.shares(weights)
    alarms = (1 - green[0]).tolist() if "baseline" in case.scenarios else unknown
    return Rates(alarms, unknown if shares is None else (shares @ green).tolist())  # type: ignore[arg-type]


def limit_of(cases: Sequence[Case], weights: Mapping[str, float]) -> Limit | None:
    """The limit of one system, or of a fleet's means. It needs both kinds of scenario."""
    shares = [case.shares(weights) for case in cases]
    if any(each is None for each in shares) or any("baseline" not in c.scenarios for c in cases):
        return None
    return neyman_pearson([case.counts.modes for case in cases], shares)  # type: ignore[arg-type]


def limit_rows(limit: Limit, caps: Sequence[float] = EVERY_CAP) -> list[Row]:
    return [
        {"max_false_positive": cap, "limit": least, "limit_estimated": limit.estimated}
        for cap, least in zip(caps, limit.at(np.array(caps)).tolist(), strict=True)
    ]


class Scores:
    """The tables that judge priors by their false positives and misses. Each is made on demand.

    A limit is slow to find and too large to keep, so a table and its frontier are made together.
    """

    def __init__(
        self, solved: Sequence[Solved], weights: Mapping[str, float], ranged: bool = False
    ):
        self._solved, self._weights, self._ranged = solved, weights, ranged

    @cached_property
    def rates(self) -> Table:
        """Each system's two rates under each prior, with no limit."""
        return Table(tuple(row for each in self._solved for row in self._rows(each, None)))

    @cached_property
    def summary_and_frontier(self) -> tuple[Table, Table]:
        # The points of a sweep that differ only in their priors share their counts and limit.
        alike: dict[int, list[Solved]] = {}
        for each in self._solved:
            alike.setdefault(id(each.case.counts), []).append(each)

        def tables(case: Case) -> dict[Case, tuple[list[Row], list[Row]]]:
            limit = limit_of([case], self._weights)
            frontier = limit_rows(limit) if limit else []
            return {
                each.case: (list(self._rows(each, limit)), [each.case.labels | r for r in frontier])
                for each in alike[id(case.counts)]
            }

        parts = by_case(tables, [own[0].case for own in alike.values()])
        found = {case: rows for part in parts for case, rows in part.items()}
        summaries, frontiers = zip(*(found[each.case] for each in self._solved), strict=True)
        return Table(tuple(chain(*summaries))), Table(tuple(chain(*frontiers)))

    @cached_property
    def verdict_and_frontier(self) -> tuple[Table, Table]:
        labels = [*SYSTEM_COLUMNS, "treatment"]
        points = [name for name in self._solved[0].case.labels if name not in labels]
        labels += points
        cases = {tuple(map(each.case.labels.get, labels)): each.case for each in self._solved}
        limits: dict[tuple[int, ...], Limit | None] = {}
        rows, frontiers = [], {}
        for key, own in fleets(self.rates, points):
            members = [cases[tuple(map(row.get, labels))] for row in own]
            counts = tuple(id(case.counts) for case in members)
            if counts not in limits:
                # The priors of one fleet come one after another, so only the last few are kept.
                limits = dict(list(limits.items())[-2:])
                limits[counts] = limit_of(members, self._weights)
            row, limit = key | fleet_figures(own), limits[counts]
            if limit:
                row["limit"] = float(limit.at(row["false_positive"]))
                row["limit_estimated"] = limit.estimated
                place = {name: value for name, value in key.items() if name != "prior"}
                if tuple(place.values()) not in frontiers:
                    frontiers[tuple(place.values())] = [place | each for each in limit_rows(limit)]
            rows.append(row)
        return Table(tuple(rows)), Table(tuple(chain(*frontiers.values())))

    def _rows(self, solved: Solved, limit: Limit | None) -> Iterator[Row]:
        case, (alarms, misses) = solved.case, error_rates(solved, self._weights)
        errors = solved.solution.error[0].max(axis=0).tolist()
        for column, prior in enumerate(case.priors):
            least = float(limit.at(alarms[column])) if limit else None  # type: ignore[arg-type]
            row = {
                **case.labels,
                "prior": prior,
                "false_positive": alarms[column],
                "mean_miss": misses[column],
                "limit": least,
                "above_limit": misses[column] - least if limit else None,  # type: ignore[operator]
                "limit_estimated": limit.estimated if limit else None,
                "error": max(errors[each] for each in (column, *case.ends(prior))),
            }
            if self._ranged:
                ends = [(alarms[end], misses[end]) for end in case.ends(prior)]
                lower, upper = ends or [(None, None)] * 2
                row["false_positive_low"], row["mean_miss_high"] = lower
                row["false_positive_high"], row["mean_miss_low"] = upper
            yield row


def outside_bands(solved: Sequence[Solved]) -> list[str]:
    """A note if some prior's chance of green lies outside the band around another."""
    for case, solution in solved:
        green = solution.probabilities[0, ..., 0]
        slack = solution.error[0].max() * 2 * solution.method.certainty
        for centre in case.ranged:
            lower, upper = case.ends(centre)
            beyond = (green > green[:, [lower]] + slack) | (green < green[:, [upper]] - slack)
            if others := [name for at, name in enumerate(case.priors) if beyond[:, at].any()]:
                return [
                    f"{prefix(case.request.labels)}A band does not hold every nearby prior: the "
                    f"chance of green under {', '.join(others)} lies outside the band around "
                    f"{centre}."
                ]
    return []
