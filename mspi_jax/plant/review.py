"""A plant's histories, graded: the tables of `track` other than the outlook."""

from collections.abc import Iterator, Sequence
from itertools import chain

from mspi_jax.errors import PriorError
from mspi_jax.index.arguments import prefix
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.ranges import PriorRange
from mspi_jax.plant.changes import changes, crossed_windows
from mspi_jax.plant.grades import Grader, other_colours
from mspi_jax.plant.history import History, MissingHours
from mspi_jax.results import Row, Table

_MISSING_HOURS: tuple[MissingHours, ...] = ("baseline", "zero")


class Review:
    """Every window of the `histories` that some table needs, with so many periods `ahead`."""

    def __init__(
        self, histories: Sequence[History], grader: Grader, ahead: int, around: PriorRange | None
    ) -> None:
        self._histories, self._grader, self._periods_ahead = histories, grader, ahead
        self._now = {each: each.tallies[-1] for each in histories}
        self._ahead = {
            each: [each.tally_ahead(q) for q in range(1, min(ahead, each.settled_ahead) + 1)]
            for each in histories
        }
        self._crossed = {each: crossed_windows(each) for each in histories}
        self._other_hours = {
            each: {reading: each.tally(each.now, None, reading) for reading in _MISSING_HOURS}
            for each in histories
            if each.missing_hours is None and each.ledger.unlisted.any()
        }
        coming = list(chain(*self._ahead.values()))
        recorded = [tally for each in histories for tally in each.tallies]
        tallies = [
            *recorded,
            *coming,
            *(tally for own in self._crossed.values() for pair in own.values() for tally in pair),
            *(tally for own in self._other_hours.values() for tally in own.values()),
        ]
        self._grades = grader.grade(tallies, [*self._now.values(), *coming], around, recorded)
        self.notes_on_priors = self._grades.notes
        if not all(self._grades.rows[tally] for tally in self._now.values()):
            reason = self._grades.notes[-1]
            raise PriorError(f"no prior gives an index for the last period. {reason}")
        self._changes = {h: list(changes(h, self._crossed[h], self._grades)) for h in histories}

    def index(self) -> Table:
        revised = any(len(each.revisions) > 1 for each in self._histories)
        rows: list[Row] = []
        for history in self._histories:
            for tally in history.tallies:
                key, last = _key(history, tally.place), {"partial": history.is_partial(tally.place)}
                day = history.revision(tally.place).effective
                dated = {"revision": day and str(day)} if revised else {}
                rows += (
                    key | row | last | dated | self._grades.ranges[tally].get(series, {})
                    for series, row in self._grades.rows[tally].items()
                )
        return Table(tuple(rows))

    def modes(self) -> Table:
        rows = (
            _key(history, tally.place) | row
            for history, tally in self._now.items()
            for row in chain(*self._grades.modes[tally].values())
        )
        return Table(tuple(rows))

    def margins(self) -> Table:
        """What each mode has left in each coming period, if no failure comes beyond the plan."""
        return Table(tuple(row for each in self._histories for row in self._margins(each)))

    def _margins(self, history: History) -> Iterator[Row]:
        for steps in range(1, self._periods_ahead + 1):
            tally = self._ahead[history][min(steps, history.settled_ahead) - 1]
            key = history.labels | {"ahead": steps, "period": history.label(history.now + steps)}
            for series, modes in self._grades.modes[tally].items():
                whole = self._grades.rows[tally][series]
                for mode in modes:
                    yield key | {
                        **{name: mode[name] for name in ("treatment", "prior", "mode")},
                        "index": whole["index"],
                        "margin": mode["margin"],
                        "colour": whole["colour"],
                        **{name: mode[name] for name in ("next_colour", "kind", "observed")},
                    }

    def changes(self) -> Table:
        return Table(tuple(chain(*self._changes.values())))

    def status(self) -> Table:
        """One row for each system, under its first treatment and prior, the worst first."""
        rows = list(map(self._status, self._histories))
        rows.sort(key=lambda row: (COLOURS.index(row["colour"]), row["index"]), reverse=True)
        return Table(tuple(rows))

    def _status(self, history: History) -> Row:
        tally, key = self._now[history], _key(history, history.now)
        series = self._grades.leading(tally)
        now, modes = self._grades.rows[tally][series], self._grades.modes[tally][series]
        before = self._grades.rows[history.tallies[-2]].get(series) if history.tallies[1:] else None
        key |= {"treatment": now["treatment"], "prior": now["prior"]}
        causes = (row["cause"] for row in self._changes[history] if key.items() <= row.items())
        failing, train = nearest_modes(modes)
        nearest = failing or train
        return key | {
            "index": now["index"],
            "colour": now["colour"],
            "change": before and now["index"] - before["index"],
            "nearest": nearest and nearest["mode"],
            "margin": nearest and nearest["margin"],
            "margin_in": nearest and ("failures" if failing else "hours"),
            "nearest_train": train and train["mode"],
            "hours_margin": train and train["margin"],
            "next_colour": modes[0]["next_colour"],
            "previous_colour": before and before["colour"],
            "cause": next(causes, None),
            "partial": history.is_partial(history.now),
        }

    def alternatives(self) -> Table:
        """Each present colour that would be another under an option that was not given."""
        ruled = self._grader.under_all_rules(list(self._now.values()))
        rows: list[Row] = []
        for history, tally in self._now.items():
            options = {
                f"--missing-hours {reading}": self._grades.rows[other]
                for reading, other in self._other_hours.get(history, {}).items()
            }
            options["--regulator"] = ruled.get(tally, {})
            for option, others in options.items():
                for row in self._grades.rows[tally].values():
                    rows += other_colours(_key(history, history.now) | row, others, option)
        return Table(tuple(rows))

    def notes(self) -> Iterator[str]:
        """A train that cannot change the colour at all may have its importance in another unit."""
        for history, now in self._now.items():
            notes: dict[str, str] = {}
            for tally in (now, *self._ahead[history]):
                modes = next(iter(self._grades.modes[tally].values()), [])
                for (mode, _, hours), row in zip(tally.modes, modes, strict=False):
                    unreachable = row["margin"] is None and row["next_colour"]
                    if mode.kind == "unavailability" and hours and unreachable:
                        notes.setdefault(
                            mode.name,
                            f"The margin of {mode.name} to {row['next_colour']} is more hours than "
                            f"the {hours:,.0f} that the window to {history.label(tally.place)} "
                            f"has. Check its importance, which is {mode.birnbaum:.3g} per year.",
                        )
            yield from (prefix(history.labels) + note for note in notes.values())


def nearest_modes(modes: Sequence[Row]) -> tuple[Row | None, Row | None]:
    """Of one window's modes, those with the fewest failures and with the fewest hours left."""
    reachable = [row for row in modes if row["margin"] is not None]
    reachable.sort(key=lambda row: row["margin"])
    failing = (row for row in reachable if row["kind"] != "unavailability")
    trains = (row for row in reachable if row["kind"] == "unavailability")
    return next(failing, None), next(trains, None)


def _key(history: History, place: int) -> Row:
    return history.labels | {"period": history.label(place)}
