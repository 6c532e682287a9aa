"""Headings: the words in them, and the row that holds them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, islice, pairwise
from typing import NamedTuple

Words = tuple[str, ...]
Usual = Mapping[str, Sequence[str] | Callable[[Words], bool]]
"""For each column, its other headings, or a test of a heading's words."""

SEARCHED_ROWS = 200
SEARCHED_COLUMNS = 16_384
_LONGEST_HEADING = 120


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "seconds": "s sec secs second",
        "minutes": "min mins minute",
        "hours": "h hr hrs hour",
        "days": "d day",
        "weeks": "wk wks week",
        "months": "mo month",
        "years": "y yr yrs year",
    }.items()
    for spelling in (unit, *spellings.split())
}
SCALES = vocabulary("k thousand thousands million millions percent pct")
DATE_WORDS = vocabulary("date dates datetime timestamp")
YEAR_HEADINGS = (
    *("year", "yr", "yyyy", "yy", "calendar year", "calendar yr", "cal year", "cal yr"),
    *("cy", "fiscal year", "fiscal yr", "financial year", "fy", "reporting year", "report year"),
    *("event year", "failure year", "year of failure", "year of event", "data year", "year no"),
)
"""The usual headings of a column of years, as `Wanted.usual` takes them."""

_UNIT_WORDS = {*TIME_UNITS, *SCALES, "in", "per"}
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
_BRACKETED = re.compile(r"[(\[].*")
_CAMEL_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")
# Databases run words together, as in ASSETNUM and REPORTDATE.
_RUN_TOGETHER = re.compile(
    r"\b(asset|unit|system|machine|engine|vehicle|serial|equipment|report|fail|failure|event|work)"
    r"(?=(?:id|no|num|number|date|time|type)\b)"
)
_WORD = re.compile(r"[^\W\d_]+")
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
_QUALIFIERS = vocabulary("count failures h hours hr hrs name prior time type")
_ORDINARY_WORDS = vocabulary("eta meta missing observer vent zeta")


def tidy(text: str) -> str:
    """The text as it looks: no invisible characters, and single plain spaces inside only."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def column_name(cell: object) -> str:
    """`Lump into` and `lump-into` both give `lump_into`."""
    return tidy(str(cell)).casefold().replace(" ", "_").replace("-", "_")


def all_words(heading: str) -> Words:
    """`RunTime (h)` gives run, time, h."""
    plain = unicodedata.normalize("NFKC", heading).replace("#", " no ")
    spaced = _RUN_TOGETHER.sub(r"\1 ", _CAMEL_JOINT.sub(" ", plain).casefold())
    return tuple(_WORD_OR_NUMBER.findall(spaced))


@lru_cache(maxsize=4096)
def words(heading: str) -> Words:
    """The words before any bracket."""
    return all_words(_BRACKETED.sub("", heading)) if len(heading) <= _LONGEST_HEADING else ()


def names_date(heading: str) -> bool:
    return not DATE_WORDS.isdisjoint(all_words(heading)) or words(heading) == ("time", "stamp")


class Merit(NamedTuple):
    """How much a row is like a header. Earlier fields count for more."""

    own_names: int = 0
    """How many columns stand under their own names, if every required one does."""
    complete: bool = False
    only_words: bool = False
    recognised: int = 0
    above_numbers: bool = False
    headings: int = 0
    width: int = 0


@dataclass(frozen=True)
class Header:
    """The row most like a header. `index` counts from 0."""

    index: int = 0
    cells: Sequence[object] = ()
    merit: Merit = field(default_factory=Merit)


@dataclass(frozen=True)
class Wanted:
    """The columns that a kind of table has. `incidental` ones never cause an error unasked."""

    required: Sequence[str]
    optional: Sequence[str]
    usual: Usual = field(default_factory=dict)
    incidental: Sequence[str] = ()
    chosen: Sequence[tuple[str, str]] = ()
    """The user's pairs of a name and a heading."""
    dispensable: Sequence[str] = ()
    """Required columns that help to find the table, but that a reader can do without."""

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)

    def suggests(self, heading: str, name: str) -> bool:
        """Whether `heading` is `name` or a usual heading for it, with or without a unit."""
        usual, said = self.usual.get(name, ()), words(heading)
        if callable(usual):
            return bool(said) and usual(said)
        while "".join(said) not in self._spellings[name]:
            if not said or said[-1] not in _UNIT_WORDS:
                return False
            said = said[:-1]
        return True

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        listed = {name: usual for name, usual in self.usual.items() if not callable(usual)}
        return {
            name: {"".join(words(heading)) for heading in (name, *listed.get(name, ()))}
            for name in self.names
        }

    def find_header(self, rows: Iterable[Sequence[object]]) -> Header:
        best = Header()
        searched = chain(islice(rows, SEARCHED_ROWS), [()])
        for index, (cells, below) in enumerate(pairwise(searched)):
            merit = self._merit(cells[:SEARCHED_COLUMNS], below[:SEARCHED_COLUMNS])
            if merit > best.merit:
                best = Header(index, cells, merit)
        return best

    def _merit(self, cells: Sequence[object], below: Sequence[object]) -> Merit:
        filled = [cell for cell in cells if cell != ""]
        texts = {tidy(cell) for cell in filled if isinstance(cell, str)} - {""}
        spelt = set(map(column_name, texts))
        chosen = {name for name, heading in self.chosen if column_name(heading) in spelt}
        own = (spelt | chosen).intersection(self.names)
        if own.issuperset(self.required):
            return Merit(len(own.difference(self.incidental)), True)
        texts = {text for text in texts if not is_figure(text)}
        if not texts:
            return Merit()
        found = own | {name for name in self.names if any(self.suggests(t, name) for t in texts)}
        complete, only_words = found.issuperset(self.required), not any(map(is_figure, filled))
        above_numbers = any(map(is_figure, below))
        return Merit(0, complete, only_words, len(found), above_numbers, len(texts), len(cells))


def is_figure(cell: object) -> bool:
    """Whether the cell starts as a number or a date does."""
    return not isinstance(cell, str) or cell.lstrip(" +-.")[:1].isdigit()


def misspells(heading: str, name: str) -> bool:
    """Whether `heading` is `name` but for a slip, a unit or a word such as "time"."""
    words = _WORD.findall(_BRACKETED.sub("", heading).casefold())
    target = name.replace("_", "")
    for spelling in ("".join(words), "".join(w for w in words if w not in _QUALIFIERS)):
        slips = 2 if len(target) > 4 and spelling[:1] == target[0] else 1
        if spelling not in _ORDINARY_WORDS and _within(spelling, target, slips):
            return True
    return False


def _within(one: str, other: str, slips: int) -> bool:
    """Whether so many added, dropped, changed or swapped letters turn one word into the other."""
    if abs(len(one) - len(other)) > slips:
        return False
    if not one or not other:
        return True
    if one[0] == other[0]:
        return _within(one[1:], other[1:], slips)
    rests = [(one[1:], other), (one, other[1:]), (one[1:], other[1:])]
    if one[:2] == other[:2][::-1]:
        rests.append((one[2:], other[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)
