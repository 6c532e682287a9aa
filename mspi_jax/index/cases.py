"""Turn systems and priors into problems for the engines, in one batch for any number of systems."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names, treatments_for
from mspi_jax.index.contributions import ModePriors
from mspi_jax.index.problem import Problem, RuledIndex
from mspi_jax.index.rules import NO_RULES, Rules, backstop_limit, is_additive
from mspi_jax.index.scenarios import Past, Study, plan_study, split_cells
from mspi_jax.index.system import System
from mspi_jax.numerics.arrays import bucket, pad
from mspi_jax.numerics.devices import in_threads
from mspi_jax.results import Row


class Subject(NamedTuple):
    """A system to study, its degraded level, and the columns that tell its rows from others'."""

    system: System
    degraded: float
    labels: Row
    past: Past | None = None


@dataclass(frozen=True)
class Case:
    """One study with its priors. The problem's rows are `priors`, then `banded` twice.

    Those are the lower edges of the priors that have a band, and then their upper edges.
    `ruled` stands in for the problem under the risk cap or the backstop.
    """

    study: Study
    labels: Row
    priors: list[str]
    banded: list[str]
    problem: Problem
    ruled: RuledIndex | None = None

    def edges(self, prior: str) -> tuple[int, ...]:
        """The problem's rows for the prior's lower and upper edge, if it has them."""
        if prior not in self.banded:
            return ()
        lower = len(self.priors) + self.banded.index(prior)
        return lower, lower + len(self.banded)


Cells = Float[np.ndarray, " cells"]


@dataclass
class _Tables:
    """One study's contributions by prior: under the prior itself, and at its band's edges."""

    study: Study
    labels: Row
    base: dict[str, Cells] = field(default_factory=dict)
    lower: dict[str, Cells] = field(default_factory=dict)
    upper: dict[str, Cells] = field(default_factory=dict)

    def case(self, rules: Rules) -> Case:
        study = self.study
        rows = np.stack([*self.base.values(), *self.lower.values(), *self.upper.values()])
        if study.past:
            # Unavailability is the same in every history, so any one term can carry it.
            rows[:, : len(study.laws[0].counts)] += study.past.uai
        problem = Problem(study.laws, split_cells(rows, study.laws))
        ruled = None if is_additive(rules) else _ruled_index(study, rows.T, rules)
        return Case(study, self.labels, list(self.base), list(self.lower), problem, ruled)


class _Job(NamedTuple):
    """A prior or one edge of its band, and the studies that need its contributions."""

    side: Literal["base", "lower", "upper"]
    priors: ModePriors
    tables: list[_Tables]


def build_cases(
    applied: AppliedPriors,
    subjects: Sequence[Subject],
    treatments: Names,
    scenarios: Collection[str] | None,
    band: float | None = None,
    rules: Rules = NO_RULES,
    *,
    gapless: bool = False,
) -> list[Case]:
    """A case for each subject and treatment, in that order."""
    gapless = gapless or not is_additive(rules)
    tables = [
        _Tables(replace(study, gapless=gapless), labels)
        for study, labels in studies_of(applied, subjects, treatments, scenarios)
    ]
    if gapless and max(len(each.study.cells[0]) for each in tables) > limits.GAPLESS_COUNTS:
        raise LimitError(
            f"the modes' failures range over more than {limits.GAPLESS_COUNTS:,} counts in all, "
            "which is the limit for this analysis; choose fewer scenarios"
        )
    # Notes and refusals come first, in the priors' order, which threads would not keep.
    jobs = []
    for priors in applied.priors:
        served = [t for t in tables if applied.applies(priors, t.study.terms, t.labels)]
        jobs.append(_Job("base", priors, served))
        if band is not None:
            banded = [t for t in served if applied.has_band(priors, t.study.terms, t.labels)]
            jobs.append(_Job("lower", priors.edge(band, upper=False), banded))
            jobs.append(_Job("upper", priors.edge(band, upper=True), banded))
    for job, found in zip(jobs, in_threads(_contributions, jobs, large=applied.large), strict=True):
        for each, cells in zip(job.tables, found, strict=True):
            getattr(each, job.side)[job.priors.priors.name] = cells
    return [each.case(rules) for each in tables]


def studies_of(
    applied: AppliedPriors,
    subjects: Sequence[Subject],
    treatments: Names,
    scenarios: Collection[str] | None,
) -> list[tuple[Study, Row]]:
    """The studies that have a scenario left, with their subjects' labels."""
    studies = [
        (study, subject.labels)
        for number, subject in enumerate(subjects)
        for study in _studies(applied, number, subject, treatments, scenarios)
    ]
    if not studies:
        raise InputError(f"no scenario is left to study. {' '.join(applied.notes[:2])}".strip())
    return studies


def _studies(
    applied: AppliedPriors,
    number: int,
    subject: Subject,
    treatments: Names,
    wanted: Collection[str] | None,
) -> Iterable[Study]:
    mode_table, labels = applied.mode_table, subject.labels
    if not mode_table.rows(number):
        applied.note(
            labels, "There is no demand or rate mode, so no failure can change the colour."
        )
        return
    for mode in subject.system.modes:
        if mode.kind == "demand" and not mode.exposure.is_integer() and not subject.past:
            rounded = f"{mode.exposure:g} demands are rounded to {round(mode.exposure)}"
            applied.note(labels, f"{mode.name}: {rounded}, since a count needs whole demands.")
    for treatment in treatments_for(subject.system, treatments):
        study = plan_study(mode_table, number, treatment, subject.degraded, wanted)
        for name, reason in study.left_out.items():
            applied.note(labels, f"Scenario {name} ({treatment}) is left out: {reason}.")
        if study.scenarios:
            yield replace(study, past=subject.past)


def _contributions(job: _Job) -> list[Cells]:
    """Each study's cells. A (mode, count) that several studies share is computed once."""
    if not job.tables:
        return []
    cells = [each.study.cells for each in job.tables]
    rows, counts = map(np.concatenate, zip(*cells, strict=True))
    _, first, again = np.unique(rows * 2**40 + counts, return_index=True, return_inverse=True)
    values = job.priors.contributions(rows[first], counts[first])[again]
    ends = np.cumsum([len(own) for own, _ in cells])
    return np.split(values, ends[:-1])


def _ruled_index(
    study: Study, contributions: Float[np.ndarray, "cells priors"], rules: Rules
) -> RuledIndex:
    table, rows = study.mode_table, study.mode_table.rows(study.system)

    def members(groups: Collection[list[int]]) -> Int[np.ndarray, "groups members"]:
        size = max(map(len, groups), default=1)
        filled = [group + [rows.stop] * (size - len(group)) for group in groups]
        return np.array(filled, np.int32).reshape(-1, size) - rows.start

    fewest, most = np.array([term.counts[[0, -1]] for term in study.laws], np.int32).T
    starts = np.cumsum(most - fewest + 1, dtype=np.int32) - (most - fewest + 1)
    worths = np.diff(contributions, axis=0, prepend=0)
    worths[starts] = 0  # A term's first cell has no failure, or is there only to be subtracted.
    components = table.components(study.system) if rules.backstop else []
    expected = table.formula.baseline * table.exposure
    size = bucket(len(contributions), 256, 4)
    return RuledIndex(
        terms=members(study.terms.values()),
        origin=starts - fewest,
        fewest=fewest,
        most=most,
        contributions=pad(contributions, size),
        worths=None if rules.risk_cap is None else pad(worths, size),
        risk_cap=rules.risk_cap,
        components=members(components),
        allowed=np.array([backstop_limit(rules, expected[each].sum()) for each in components], int),
    )
