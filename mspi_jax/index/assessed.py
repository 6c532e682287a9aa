"""From observed counts to the index and its colour, under one prior, treatment and set of rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from operator import call
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names, label, prefix, treatments_for
from mspi_jax.index.colours import COLOURS, Thresholds
from mspi_jax.index.contributions import ModePriors, Values
from mspi_jax.index.grading import Grading, HistoryBatch, Index, Totals, add_up, grade
from mspi_jax.index.mode_table import Rows
from mspi_jax.index.observed import PerTally, Tally, Terms, at_exposures
from mspi_jax.index.rules import Rules, rounded
from mspi_jax.index.system import System
from mspi_jax.numerics.devices import in_threads
from mspi_jax.results import Row


class GradedWindows:
    """Any number of tallies, graded in one batch. A colour is its place in `COLOURS`.

    `plain` is URI + UAI, and `capped` what the risk cap leaves of it. Rounding only moves the
    cuts, so a tally keeps its colour while `capped` is at most its `ceiling`.
    """

    def __init__(
        self,
        priors: ModePriors,
        tallies: Sequence[Tally],
        treatment: str,
        thresholds: Thresholds,
        rules: Rules,
    ):
        self.priors, self.treatment = priors, treatment
        self.thresholds, self.rules = thresholds, rules
        self.terms = terms = Terms.of(priors.mode_table, tallies, treatment)
        self.means = terms.means(priors, terms.failures)
        self.contributions = priors.contributions(terms.rows, terms.failures, self.means)
        self.uri = terms.total(self.contributions)
        self.uai = np.array([tally.uai for tally in tallies], float)
        self.worths = self._worths(
            partial(terms.contributions, priors), terms.failures, self.contributions
        )
        self.components = [tally.components(priors.mode_table, rules) for tally in tallies]
        tripped = [any(each.room < 0 for each in own) for own in self.components]
        self._tripped = np.array(tripped, bool)

        self.grading = Grading.of(thresholds, rules)
        self._cuts = np.array([-np.inf, *self.grading.cuts[0], np.inf])
        totals = self._totals(self.contributions, self.worths)
        self.plain = totals.plain[:, 0]
        self.capped, self.colour = self._graded(totals)
        self.ceiling = self._cuts[self.colour + 1]

    @property
    def labels(self) -> Row:
        return {"treatment": self.treatment, "prior": self.priors.priors.name}

    def only(self, tallies: Sequence[Tally]) -> "GradedWindows":
        """Some of the tallies, graded in the same way."""
        return GradedWindows(self.priors, tallies, self.treatment, self.thresholds, self.rules)

    @cached_property
    def term_priors(self) -> ModePriors:
        """The prior of each term of each window, with that window's exposure."""
        return at_exposures(self.priors, self.terms.rows, self.terms.exposure)

    def under(self, priors: ModePriors) -> tuple[PerTally, Int[np.ndarray, " tallies"]]:
        """Each tally's capped index and its colour under others in place of `term_priors`."""
        at_counts = partial(priors.contributions, np.arange(len(self.worths)))
        contributions = at_counts(self.terms.failures)
        worths = self._worths(at_counts, self.terms.failures, contributions)
        return self._graded(self._totals(contributions, worths))

    def rise(self, chosen: Rows, more: Values) -> Values:
        """For each chosen term, what `more` failures of it alone would add to `capped`."""
        terms = self.terms.some(chosen)
        at_counts = partial(terms.contributions, self.priors)
        contributions = at_counts(terms.failures + more)
        added = contributions - self.contributions[chosen]
        if self.rules.risk_cap is None:
            return added
        worths = self._worths(at_counts, terms.failures + more, contributions)
        largest = np.maximum(worths, self._rival_worths[chosen])
        plain = self.plain[terms.owner] + added
        capped, _ = self._graded(Totals(plain[:, None], largest[:, None], None))
        return capped - self.capped[terms.owner]

    def row(self, tally: int) -> Row:
        row: Row = {
            "uri": float(self.uri[tally]),
            "uai": float(self.uai[tally]),
            "index": rounded(float(self.capped[tally]), self.rules.digits),
            "colour": COLOURS[self.colour[tally]],
        }
        return row | self._effects(tally, row["index"]) if self.rules else row

    def _effects(self, tally: int, index: float) -> Row:
        """What each rule did, in the order in which they act."""
        plain, capped = float(self.plain[tally]), float(self.capped[tally])
        before = self.thresholds.colour(plain)
        after = {
            "risk cap": self.thresholds.colour(capped),
            "rounding": COLOURS[self._cuts.searchsorted(capped) - 1],
            "backstop": COLOURS[self.colour[tally]],
        }
        steps = zip(after, pairwise([before, *after.values()]), strict=True)
        costliest = None
        if capped < plain:
            term = max(self.terms.term_of[tally].values(), key=self.worths.__getitem__)
            costliest = self.priors.mode_table.modes[self.terms.rows[term]].name
        over = (each for each in self.components[tally] if each.room < 0)
        worst = min(over, key=lambda each: each.room, default=None)
        return {
            "index_before_rules": plain,
            "colour_before_rules": before,
            "changed_by": ", ".join(rule for rule, (old, new) in steps if old != new) or None,
            "cap_change": capped - plain,
            "capped_mode": costliest,
            "rounding_change": index - capped,
            "backstop_component": worst and worst.name,
            "backstop_failures": worst and worst.failures,
            "backstop_limit": worst and worst.allowed,
        }

    def _worths(
        self, at_counts: Callable[[Values], Values], failures: Values, contributions: Values
    ) -> Values:
        """c(k) - c(k - 1), which is 0 with no failure. Only the cap needs it."""
        if self.rules.risk_cap is None:
            return np.zeros(len(failures))
        return contributions - at_counts(np.maximum(failures - 1, 0))

    @cached_property
    def _rival_worths(self) -> Values:
        """For each term, the largest worth among the other terms of its tally."""
        terms = self.terms
        largest = terms.largest(self.worths)[terms.owner]
        leading = self.worths == largest
        alone = leading & (terms.total(leading)[terms.owner] == 1)
        return np.where(alone, terms.largest(self.worths * ~leading)[terms.owner], largest)

    def _totals(self, contributions: Values, worths: Values) -> Totals:
        """Each term of each window is a cell of its own, and cell 0 stands for no term."""
        column, worth_column = (np.r_[0, each][:, None] for each in (contributions, worths))
        capped = self.rules.risk_cap is not None
        index = Index(column, worth_column if capped else None, self.uai[:, None])
        return add_up(index, HistoryBatch(self.terms.cells, self._tripped))

    def _graded(self, totals: Totals) -> tuple[Values, Int[np.ndarray, " rows"]]:
        value, colour = grade(totals, self.grading)
        return value[0, :, 0], colour[0, :, 0].astype(int)


class GradedBatches(NamedTuple):
    """A batch for each treatment and prior, and notes on the windows that a prior cannot grade."""

    batches: list[GradedWindows]
    notes: list[str]


@dataclass(frozen=True)
class WindowGrader:
    """How windows are graded. A window's `system` is its number among the `systems`."""

    applied: AppliedPriors
    systems: Sequence[System]
    treatments: Names
    thresholds: Thresholds
    rules: Rules

    @cached_property
    def labels(self) -> list[Row]:
        return [label(each, self.systems) for each in self.systems]

    def gradings(self, tallies: Sequence[Tally], most: int | None = None) -> GradedBatches:
        """Each batch has the tallies to which its treatment and prior apply.

        With `most`, only that many of the first batches are graded.
        """
        table, batches, notes = self.applied.mode_table, [], []
        plans = [treatments_for(each, self.treatments) for each in self.systems]
        for treatment in dict.fromkeys(each for plan in plans for each in plan):
            terms = {
                n: table.terms(n, treatment) for n, plan in enumerate(plans) if treatment in plan
            }
            for priors in self.applied.priors:
                problems = {n: self.applied.obstacle(priors, rows) for n, rows in terms.items()}
                chosen, meanless = [], _without_mean(priors)
                for tally in (tally for tally in tallies if tally.system in terms):
                    seen, problem = tally.by_row(table), problems[tally.system]
                    idle = [r for r in terms[tally.system] if meanless[r] and not seen[r].exposure]
                    if idle and not problem:
                        problem = (
                            f"Prior {priors.priors.name} has no posterior mean for "
                            f"{seen[idle[0]].mode.name} in a window with no exposure, so those "
                            "periods are left out."
                        )
                    if problem:
                        notes.append(prefix(self.labels[tally.system]) + problem)
                    else:
                        chosen.append(tally)
                if chosen:
                    batches.append(
                        partial(
                            GradedWindows, priors, chosen, treatment, self.thresholds, self.rules
                        )
                    )
        # Each family of priors has its own kernels, which threads compile or load side by side.
        graded = in_threads(call, batches[:most])
        return GradedBatches(graded, notes)


def _without_mean(priors: ModePriors) -> Bool[np.ndarray, " modes"]:
    """The modes whose prior needs some exposure before it gives a mean."""
    found = ~priors.proper
    for number, group in enumerate(priors.groups):
        found[priors.group == number] |= np.logical_not(group.has_mean())
    return found
