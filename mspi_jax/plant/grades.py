"""Many windows graded in one batch, and looked up afterwards by window."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import Names
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.grading import gradings
from mspi_jax.index.margins import Margins
from mspi_jax.index.observed import Tally
from mspi_jax.index.rules import Rules
from mspi_jax.index.system import System
from mspi_jax.results import Row

Series = tuple[str, str]
"""A treatment and a prior's name."""


@dataclass(frozen=True)
class Grades:
    """Each window's row by series, and for some windows a row for each mode too."""

    rows: dict[Tally, dict[Series, Row]]
    modes: dict[Tally, dict[Series, list[Row]]]

    def leading(self, tally: Tally) -> Series:
        """The first treatment and prior that grade this window. The headlines speak of it."""
        return next(iter(self.rows[tally]))


@dataclass(frozen=True)
class Grader:
    """How windows are graded. A window's `system` is its number among the `systems`."""

    applied: AppliedPriors
    systems: Sequence[System]
    treatments: Names
    thresholds: Thresholds
    rules: Rules

    def grade(self, tallies: Sequence[Tally], with_margins: Collection[Tally] = ()) -> Grades:
        grades = Grades({tally: {} for tally in tallies}, {tally: {} for tally in with_margins})
        for grading in gradings(
            self.applied, self.systems, tallies, self.treatments, self.thresholds, self.rules
        ):
            series = grading.labels["treatment"], grading.labels["prior"]
            for place, tally in enumerate(grading.terms.tallies):
                grades.rows[tally][series] = grading.labels | grading.row(place)
            if chosen := [tally for tally in grading.terms.tallies if tally in grades.modes]:
                margins = Margins(grading.only(chosen))
                for place, tally in enumerate(chosen):
                    grades.modes[tally][series] = [grading.labels | r for r in margins.rows(place)]
        return grades

    def under_all_rules(self, tallies: Sequence[Tally]) -> dict[Tally, dict[Series, Row]]:
        """The windows' rows with every rule on that is off, or none if no rule is off."""
        usual, given = Rules.regulator(), self.rules
        rules = replace(
            given,
            risk_cap=given.risk_cap or usual.risk_cap,
            digits=given.digits or usual.digits,
            backstop=True,
        )
        return {} if rules == given else replace(self, rules=rules).grade(tallies).rows


def other_colours(row: Row, others: dict[Series, Row], option: str) -> Iterator[Row]:
    """The `row` as the `option` would have it, if that gives it another colour."""
    other = others.get((row["treatment"], row["prior"]))
    if other and other["colour"] != row["colour"]:
        names = ("unit", "system", "period", "treatment", "prior", "index", "colour")
        yield {name: row[name] for name in names if name in row} | {
            "option": option,
            "other_index": other["index"],
            "other_colour": other["colour"],
        }
