"""From observed counts to the index and its colour, under one prior, treatment and set of rules."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Int

from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names, label, treatments_for
from mspi_jax.index.colours import COLOURS, Thresholds, cut_points
from mspi_jax.index.contributions import ModePriors, Values
from mspi_jax.index.mode_table import Rows
from mspi_jax.index.observed import PerTally, Tally, Terms
from mspi_jax.index.rules import Rules, cap_relief, rounded, rounded_cuts
from mspi_jax.index.system import System
from mspi_jax.results import Row


class Grading:
    """Any number of tallies, graded in one batch. A colour is its place in `COLOURS`.

    `plain` is URI + UAI, and `capped` what the risk cap leaves of it. Rounding only moves the
    cuts, so a tally keeps its colour while `capped` stays in (`floor`, `ceiling`].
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
        self.plain = self.uri + self.uai

        _, self.cap_ends, _ = cut_points(thresholds)  # At the yellow threshold, unrounded.
        self.worths = self._worths(terms, terms.failures, self.contributions)
        self.capped = self._capped(self.plain, terms.largest(self.worths))
        self.components = [tally.components(priors.mode_table, rules) for tally in tallies]
        tripped = [any(each.room < 0 for each in own) for own in self.components]
        self.least_colour = np.array(tripped, int)

        self._cuts = np.array([-np.inf, *rounded_cuts(thresholds, rules.digits), np.inf])
        self.colour = self.colour_at(self.capped)
        self.floor = np.where(self.colour > self.least_colour, self._cuts[self.colour], -np.inf)
        self.ceiling = self._cuts[self.colour + 1]

    @property
    def labels(self) -> Row:
        return {"treatment": self.treatment, "prior": self.priors.priors.name}

    def only(self, tallies: Sequence[Tally]) -> "Grading":
        """The same grading of some of the tallies."""
        return Grading(self.priors, tallies, self.treatment, self.thresholds, self.rules)

    def colour_at(self, capped: PerTally) -> Int[np.ndarray, " tallies"]:
        """Each tally's colour at such an index, after rounding and the backstop."""
        return np.maximum(self._cuts.searchsorted(capped) - 1, self.least_colour)

    def rise(self, chosen: Rows, more: Values) -> Values:
        """For each chosen term, what `more` failures of it alone would add to `capped`."""
        terms = self.terms.some(chosen)
        contributions = terms.contributions(self.priors, terms.failures + more)
        added = contributions - self.contributions[chosen]
        if self.rules.risk_cap is None:
            return added
        worths = self._worths(terms, terms.failures + more, contributions)
        largest = np.maximum(worths, self._rival_worths[chosen])
        return self._capped(self.plain[terms.owner] + added, largest) - self.capped[terms.owner]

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

    def _worths(self, terms: Terms, failures: Values, contributions: Values) -> Values:
        """c(k) - c(k - 1), which is 0 with no failure. Only the cap needs it."""
        if self.rules.risk_cap is None:
            return np.zeros(len(failures))
        return contributions - terms.contributions(self.priors, np.maximum(failures - 1, 0))

    @cached_property
    def _rival_worths(self) -> Values:
        """For each term, the largest worth among the other terms of its tally."""
        terms = self.terms
        largest = terms.largest(self.worths)[terms.owner]
        leading = self.worths == largest
        alone = leading & (terms.total(leading)[terms.owner] == 1)
        return np.where(alone, terms.largest(self.worths * ~leading)[terms.owner], largest)

    def _capped(self, plain: Values, largest_worth: Values) -> Values:
        if self.rules.risk_cap is None:
            return plain
        return plain - cap_relief(plain, largest_worth, self.rules.risk_cap, self.cap_ends)


def gradings(
    applied: AppliedPriors,
    systems: Sequence[System],
    tallies: Sequence[Tally],
    treatments: Names,
    thresholds: Thresholds,
    rules: Rules,
) -> Iterator[Grading]:
    """A grading for each treatment and prior, of the tallies to which both apply."""
    plans = [treatments_for(each, treatments) for each in systems]
    for treatment in dict.fromkeys(each for plan in plans for each in plan):
        terms = {
            number: applied.mode_table.terms(number, treatment)
            for number, plan in enumerate(plans)
            if treatment in plan
        }
        for priors in applied.priors:
            usable = {
                number
                for number, rows in terms.items()
                if applied.applies(priors, rows, label(systems[number], systems))
            }
            chosen, meanless = [], _without_mean(priors)
            for tally in (tally for tally in tallies if tally.system in usable):
                seen = tally.by_row(applied.mode_table)
                idle = (r for r in terms[tally.system] if not seen[r].exposure and meanless[r])
                if (row := next(idle, None)) is None:
                    chosen.append(tally)
                    continue
                applied.note(
                    label(systems[tally.system], systems),
                    f"Prior {priors.priors.name} has no posterior mean for {seen[row].mode.name} "
                    "in a window with no exposure, so those periods are left out.",
                )
            if chosen:
                yield Grading(priors, chosen, treatment, thresholds, rules)


def _without_mean(priors: ModePriors) -> Bool[np.ndarray, " modes"]:
    """The modes whose prior needs some exposure before it gives a mean."""
    found = ~priors.proper
    for number, group in enumerate(priors.groups):
        found[priors.group == number] |= np.logical_not(group.has_mean())
    return found
