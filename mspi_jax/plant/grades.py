"""Many windows graded in one batch, and looked up afterwards by window."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from mspi_jax.errors import ConvergenceError
from mspi_jax.index.arguments import prefix
from mspi_jax.index.assessed import GradedWindows, WindowGrader
from mspi_jax.index.evidence import RangeRows, range_rows
from mspi_jax.index.margins import Margins
from mspi_jax.index.observed import Tally
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import Rules
from mspi_jax.index.true_index import true_index_rows
from mspi_jax.numerics.devices import in_threads
from mspi_jax.results import Row

Series = tuple[str, str]
"""A treatment and a prior's name."""


@dataclass(frozen=True)
class Grades:
    """Each window's row by series, and for some windows their modes' rows and their range."""

    rows: dict[Tally, dict[Series, Row]]
    modes: dict[Tally, dict[Series, list[Row]]]
    ranges: dict[Tally, dict[Series, Row]]
    notes: list[str]

    def leading(self, tally: Tally) -> Series:
        """The first treatment and prior that grade this window. The headlines speak of it."""
        return next(iter(self.rows[tally]))


class Grader(WindowGrader):
    """Gives graded windows as rows."""

    def grade(
        self,
        tallies: Sequence[Tally],
        with_margins: Collection[Tally] = (),
        around: PriorRange | None = None,
        with_ranges: Collection[Tally] = (),
    ) -> Grades:
        """Some windows get their modes' margins, and some their range over the priors `around`."""
        batches, notes = self.gradings(tallies)
        ranges: dict[Tally, dict[Series, Row]] = {tally: {} for tally in with_ranges}
        grades = Grades(
            {each: {} for each in tallies}, {each: {} for each in with_margins}, ranges, notes
        )

        def slow_parts(batch: GradedWindows) -> tuple[Margins | None, RangeRows]:
            modal = [tally for tally in batch.terms.tallies if tally in grades.modes]
            ranged = [tally for tally in batch.terms.tallies if tally in ranges]
            margins = Margins(batch.only(modal)) if modal else None
            if not around or not ranged:
                return margins, ({}, [])
            return margins, range_rows(batch, ranged, self.applied, self.labels, around)

        parts = in_threads(slow_parts, batches)
        for batch, (margins, (rows, remarks)) in zip(batches, parts, strict=True):
            series = batch.treatment, batch.labels["prior"]
            for place, tally in enumerate(batch.terms.tallies):
                grades.rows[tally][series] = batch.labels | batch.row(place)
            if margins:
                for place, tally in enumerate(t for t in batch.terms.tallies if t in grades.modes):
                    grades.modes[tally][series] = [batch.labels | r for r in margins.rows(place)]
            notes += remarks
            for tally, row in rows.items():
                ranges[tally][series] = row
        return grades

    def true_index(
        self, tallies: Sequence[Tally], tolerance: float, *, first_only: bool = False
    ) -> dict[Tally, list[Row]]:
        """Each window's true index under each treatment and prior, or under the first of them."""
        found: dict[Tally, list[Row]] = {tally: [] for tally in tallies}
        for batch in self.gradings(tallies, 1 if first_only else None).batches:
            rows = true_index_rows(batch, tolerance)
            for tally, row in zip(batch.terms.tallies, rows, strict=True):
                if row["error"] > tolerance:
                    raise ConvergenceError(
                        f"{prefix(self.labels[tally.system])}the true index under "
                        f"{batch.labels['prior']} reached an error of {row['error']:.2g}, and not "
                        f"the tolerance of {tolerance:g}; give a larger --tolerance"
                    )
                found[tally].append(batch.labels | row)
        return found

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
