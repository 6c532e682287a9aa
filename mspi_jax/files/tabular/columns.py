"""Which column is which: by the user's word, by its own name, or by a usual heading."""

import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import NoReturn

from mspi_jax.errors import InputError, InputWarning, Origin
from mspi_jax.files.tabular import contents
from mspi_jax.files.tabular.cells import Cells, as_text
from mspi_jax.files.tabular.choices import Choices, advice, column_option, listing, option
from mspi_jax.files.tabular.header import SEARCHED_ROWS, Wanted, all_words, column_name, misspells

# How R and pandas head their row numbers, on saving them and on reading them back.
_INDEX = re.compile(r"|Unnamed: 0(\.\d)?|\.\.\.1|rownames")


class Columns:
    """The position of each named column, as far as it is settled."""

    def __init__(self, cells: Cells, wanted: Wanted, choices: Choices) -> None:
        self.cells, self.wanted, self.headings = cells, wanted, cells.headings
        self.origin = Origin(cells.file, cells.grid.header.index + 1)
        self.places: dict[str, int] = {}
        self.free = [
            at for at, heading in enumerate(self.headings) if not _INDEX.fullmatch(heading)
        ]
        """The columns that have a heading and no use yet."""
        self._follow(choices)
        self.chosen = frozenset(self.places)

    def _follow(self, choices: Choices) -> None:
        absent = f"there is no such column; {self.found}"
        for name, heading in choices.columns:
            matches, misfit = self._headed(heading), None
            if name not in self.wanted.names:
                misfit = f"the names are {', '.join(self.wanted.names)}"
            elif not matches:
                misfit = absent
            elif len(matches) > 1:
                misfit = "two columns have that heading; rename one"
            elif self.places.get(name, matches[0]) != matches[0]:
                misfit = f"{name} is `{self.heading(name)}` already"
            elif matches[0] not in self.free and name not in self.places:
                misfit = "that column has another name already"
            else:
                self.take(name, matches[0])
            choices.settle(column_option(name, heading), misfit, self.origin)
        for heading in choices.ignored:
            matches = self._headed(heading)
            misfit = None if matches else absent
            if not set(matches).isdisjoint(self.places.values()):
                misfit = "--column names that column too"
            choices.settle(option("--ignore", heading), misfit, self.origin)
            self.free = [at for at in self.free if at not in matches]

    def _headed(self, heading: str) -> list[int]:
        exact = [at for at, other in enumerate(self.headings) if other == heading]
        name = column_name(heading)
        return exact or [at for at, other in enumerate(self.headings) if column_name(other) == name]

    @property
    def found(self) -> str:
        return f"the headings are {listing([heading for heading in self.headings if heading])}"

    @property
    def unused(self) -> list[str]:
        return [self.headings[position] for position in self.free]

    def heading(self, name: str) -> str:
        return self.headings[self.places[name]]

    def is_guess(self, name: str) -> bool:
        """Whether the column of `name` was neither chosen by the user nor headed so."""
        return name in self.places.keys() - self.chosen and column_name(self.heading(name)) != name

    def take(self, name: str, position: int) -> None:
        self.places[name] = position
        self.free = [at for at in self.free if at != position]

    def release(self, name: str) -> None:
        self.free = sorted([*self.free, self.places.pop(name)])

    def take_own(self, name: str) -> None:
        """Take the column that is headed `name`, unless the user chose another."""
        own = [at for at in self.free if column_name(self.headings[at]) == name]
        if name in self.places:
            return
        if len(own) == 1:
            self.take(name, own[0])
        elif own and name not in self.wanted.incidental:
            raise InputError(f"two columns are named {name}; rename one", self.origin, name)

    def candidates(self, name: str) -> list[int]:
        """The free columns with a usual heading for `name`, if that is not settled."""
        free = [] if name in self.places else self.free
        return [at for at in free if self.wanted.suggests(self.headings[at], name)]

    def option(self, name: str, position: int) -> str:
        return column_option(name, self.headings[position])

    def ignoring(self, *positions: int) -> str:
        return " ".join(option("--ignore", self.headings[position]) for position in positions)

    def tells_rows_apart(self, position: int) -> bool:
        known = self.places.keys() >= set(self.wanted.required)
        read = [at for at in self.places.values() if known and at != position]
        return contents.tells_rows_apart(self.cells, position, read)

    def ask(self, doubt: str, *readings: tuple[str, str], name: str | None = None) -> NoReturn:
        """Refuse a table that has several `readings`: the options for each, and its meaning.

        No reading is offered that takes a column for what it cannot be, or that ignores a column
        which tells the rows apart.
        """
        misleading, needed = set(), []
        for at in range(len(self.headings)):
            ignoring = [given for given, _ in readings if f"{self.ignoring(at)} " in f"{given} "]
            if ignoring and self.tells_rows_apart(at):
                misleading.update(ignoring)
                needed.append(at)
            misleading.update(
                given
                for other in self.wanted.names
                for given, _ in readings
                if given == self.option(other, at) and not contents.can_be(self.cells, at, other)
            )
        sound = [reading for reading in readings if reading[0] not in misleading]
        if needed and not sound:
            self._refuse_mixed_rows(needed[0])
        fix = advice(*sound) if sound else "none of them holds that, so add the column"
        raise InputError(f"{doubt}; {self.found}; {fix}", self.origin, name)

    def _refuse_mixed_rows(self, position: int) -> NoReturn:
        problem = f"`{self.headings[position]}` tells the rows apart, and is not read"
        fix = "give the rows of one of its values at a time, without that column"
        if "unit" in self.wanted.names and "unit" not in self.places:
            fix = f"give {self.option('unit', position)} (if it names the units), or {fix}"
        raise InputError(f"{problem}; {self.found}; {fix}", self.origin)

    def ask_which(self, name: str, positions: Sequence[int]) -> NoReturn:
        readings = [(self.option(name, position), "") for position in positions]
        if name not in self.wanted.required:
            readings.append((self.ignoring(*positions), "if none is"))
        self.ask(f"more than one column could be {name}", *readings)

    def check_absent(self, name: str, spared: Iterable[int] = ()) -> None:
        """Refuse a table that lacks a required column, or seems to misspell an optional one."""
        if name in self.places or name in self.wanted.incidental:
            return
        needed = [each for each in self.wanted.required if each not in self.wanted.dispensable]
        for position in sorted(set(self.free).difference(spared)):
            other = self.headings[position]
            within = name in self.wanted.required and name in all_words(other)
            if (within or misspells(other, name)) and contents.can_be(self.cells, position, name):
                readings = [(self.option(name, position), "to keep the heading")]
                if name not in needed:
                    readings.append((self.ignoring(position), "if it is not that"))
                doubt = f"no column is named {name}, but one is named {other!r}; rename it {name}"
                self.ask(doubt, *readings, name=name)
        if name not in needed:
            return
        needs = ", ".join(needed)
        fix = f"put a row above the data that names the columns, with at least: {needs}"
        merit, choose = self.cells.grid.header.merit, f"give --column {name}=HEADING"
        if merit.complete or merit.recognised:
            problem = f"there is no column {name}; {self.found}; the table needs {needs}"
            raise InputError(f"{problem}; add it, or {choose}", self.origin, name)
        if merit.only_words:
            fix = f"if {self.found}, {choose} for each of {needs}"
        problem = f"no header was found in the first {SEARCHED_ROWS} rows; {fix}"
        raise InputError(problem, Origin(self.cells.file))

    def notes(self, remarks: Sequence[str] = ()) -> list[str]:
        """How the table was read if that is not plain, with `remarks`, and what was left out."""
        grid = self.cells.grid
        guessed = ", ".join(
            f"{name} is `{self.heading(name)}`"
            for name in dict.fromkeys([*self.wanted.names, *self.places])
            if self.is_guess(name)
        )
        rivals = listing(grid.rival_sheets)
        sheet = rivals and f"sheet `{grid.sheet}` is read, not {rivals}"
        notes = ["; ".join(filter(None, [sheet, guessed, *remarks])), *self.cells.notes]
        notes += self.cells.code_page_notes(self.places.values())
        if unused := self.unused + self._unheaded():
            subject = "column {} is" if len(unused) == 1 else "columns {} are"
            notes.append(f"{subject.format(listing(unused))} not used")
        return [f"{self.cells.file}: {note}" for note in notes if note]

    def _unheaded(self) -> list[str]:
        """The columns that have cells but no heading of their own, less an index of row numbers."""
        unheaded = []
        for at, heading in enumerate(self.headings):
            if _INDEX.fullmatch(heading) and at not in self.places.values():
                texts = [as_text(cell) for cell in self.cells.column(at) if cell is not None]
                is_index = (at == 0 or heading) and "".join(texts).isdigit()
                if texts and not is_index:
                    unheaded.append(heading or f"(no heading, number {at + 1})")
        return unheaded


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mspi_jax."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=level)
