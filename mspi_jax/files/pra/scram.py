"""Read a report of SCRAM as untrusted XML, a piece at a time.

A report lists every cut set, so it can be far larger than memory. Only the figures of one top
event are held at once.
"""

import codecs
import json
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.tabular.text import decode

CHUNK_BYTES = 1 << 18

_DEEPEST = 64
_CUT_SETS = "sum-of-products"
_COMMON_CAUSE = "Common Cause Failure Analysis"
_RUN = "run scram with --probability true --importance true --ccf true"


class Top(NamedTuple):
    """A fault tree's top event or, with an `initiator`, a sequence. Absent parts are empty."""

    alignment: str
    phase: str
    initiator: str
    name: str

    def __str__(self) -> str:
        return "/".join(filter(None, self))


class Event(NamedTuple):
    """A basic event, or with a `group` the failure of just these `members` of it."""

    members: list[str]
    birnbaum: float
    probability: float
    group: str | None = None


class Report:
    """What a report says beside its importances. It fills up while `importances` is read."""

    def __init__(self, file: str):
        self.file = file
        self.values: dict[Top, float] = {}
        """Each top event's probability or frequency. NaN if the report does not give it."""
        self.analysed: set[Top] = set()
        """Those with importances. A sequence that is a product of plain numbers has none."""
        self.longest_cut_set: dict[Top, int] = {}
        self.has_groups = self.groups_analysed = False
        self.approximated = False
        """Whether SCRAM ran with --rare-event or --mcub."""
        self.order_limit = self.basic_events = math.inf

    def importances(self, chunks: Iterable[bytes]) -> Iterator[tuple[Top, list[Event]]]:
        """Each top event with its events. SCRAM has listed all sequences before the first."""
        parser = _Parser(self)
        try:
            for chunk in _as_utf8(chunks, Origin(self.file)):
                yield from parser.feed(chunk)
            yield from parser.feed(b"", last=True)
        except (expat.ExpatError, UnicodeError) as error:
            problem = f"the XML is damaged or cut short ({error}); write the report again"
            raise InputError(problem, Origin(self.file)) from None
        if not self.analysed:
            raise InputError(f"the report holds no importances; {_RUN}", Origin(self.file))


def _as_utf8(chunks: Iterable[bytes], origin: Origin) -> Iterator[bytes]:
    """A shell or an editor may have changed the encoding, and left the declaration as it was."""
    decoder = None
    for chunk in chunks:
        if is_first := decoder is None:
            # This tells UTF-8, UTF-16 and UTF-32 apart for any text that starts in ASCII.
            decoder = codecs.getincrementaldecoder(json.detect_encoding(chunk))("surrogateescape")
        text = decoder.decode(chunk)
        if not text.isascii():
            text = decode(text.encode(errors="surrogateescape"), origin)[0]
        yield (text.lstrip() if is_first else text).encode()


class _Parser:
    def __init__(self, report: Report):
        self.report = report
        self.path: list[str] = []
        self.initiator = Top("", "", "", "")
        self.top = self.initiator
        self.events: list[Event] = []
        self.finished: list[tuple[Top, list[Event]]] = []
        self.text = ""
        self.previous_chunk, self.bytes_fed = b"", 0
        self.expat = expat.ParserCreate("utf-8")
        # Entities and outside files can be declared only in a DOCTYPE, so none is allowed.
        self.expat.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "the XML has a DOCTYPE, which may declare entities and is never read; remove it"
        )
        self._listen()

    def feed(self, chunk: bytes, *, last: bool = False) -> list[tuple[Top, list[Event]]]:
        """The top events whose importances end in this chunk."""
        if self.path[-1:] == [_CUT_SETS] and self.expat.StartElementHandler is None:
            # Where the list of cut sets cannot end, expat checks the XML without calling Python.
            unparsed = self.bytes_fed - self.expat.CurrentByteIndex
            tail = self.previous_chunk[-unparsed:] if unparsed else b""
            may_end = unparsed > len(tail) or _CUT_SETS.encode() in tail + chunk
            self.expat.EndElementHandler = self._end_of_cut_sets if may_end else None
        self.expat.Parse(chunk, last)
        self.previous_chunk, self.bytes_fed = chunk, self.bytes_fed + len(chunk)
        finished, self.finished = self.finished, []
        return finished

    def _listen(self) -> None:
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end

    def _end_of_cut_sets(self, tag: str) -> None:
        if tag == _CUT_SETS:
            self.path.pop()
            self._listen()

    def _refuse(self, problem: str) -> NoReturn:
        line = self.expat.CurrentLineNumber
        raise InputError(f"line {line}: {problem}", Origin(self.report.file))

    def _start(self, tag: str, given: dict[str, str]) -> None:
        self.path.append(tag)
        if len(self.path) > _DEEPEST:
            self._refuse("the XML is nested too deeply to be a report of SCRAM")
        match self.path:
            case ["opsa-mef"]:
                self._refuse(f"this is a model, not a report; {_RUN}, and give what that writes")
            case [root] if root != "report":
                self._refuse("this XML is not a report of SCRAM; give one, or a table")
            case [_, "results", _, *_]:
                self._start_result(given)
            case [_, "information", "model-features", "ccf-groups"]:
                self.report.has_groups = True
            case [_, "information", "calculated-quantity"]:
                self.report.groups_analysed |= given.get("name") == _COMMON_CAUSE
                self.report.approximated |= given.get("approximation") in ("rare-event", "mcub")
            case [_, "information", *_, "product-order" | "basic-events"]:
                self.text = ""
                self.expat.CharacterDataHandler = self._keep_text

    def _start_result(self, given: dict[str, str]) -> None:
        report = self.report
        match self.path[2:]:
            case ["importance", "basic-event"]:
                self.events.append(Event([self._attribute(given, "name")], *self._figures(given)))
            case ["importance", "ccf-event"]:
                group = self._attribute(given, "ccf-group")
                self.events.append(Event([], *self._figures(given), group))
            case ["importance", "ccf-event", "basic-event"]:
                self.events[-1].members.append(self._attribute(given, "name"))
            case ["importance"]:
                self.top, self.events = _top(given), []
                if self.top in report.analysed:
                    self._refuse(f"the top event {str(self.top)!r} appears twice; keep one")
                report.analysed.add(self.top)
                report.values.setdefault(self.top, math.nan)
            case ["initiating-event"]:
                self.initiator = _top(given)._replace(initiator=self._attribute(given, "name"))
            case ["initiating-event", "sequence"]:
                top = self.initiator._replace(name=self._attribute(given, "name"))
                report.values[top] = self._number(given, "value")
            case ["sum-of-products"]:
                if "probability" in given:
                    report.values[_top(given)] = self._number(given, "probability")
                # The distribution counts the cut sets of one event, of two events, and so on.
                report.longest_cut_set[_top(given)] = len(given.get("distribution", "").split())
                self.expat.StartElementHandler = None
                self.expat.EndElementHandler = self._end_of_cut_sets

    def _keep_text(self, text: str) -> None:
        self.text += text

    def _end(self, tag: str) -> None:
        match self.path:
            case [_, "results", "importance"]:
                self.finished.append((self.top, self.events))
            case [_, "information", *_, "product-order" | "basic-events"]:
                self.expat.CharacterDataHandler = None
                number = self._number({tag: self.text}, tag)
                if tag == "product-order":
                    self.report.order_limit = number
                else:
                    self.report.basic_events = number
        self.path.pop()

    def _figures(self, given: dict[str, str]) -> tuple[float, float]:
        return self._number(given, "MIF"), self._number(given, "probability")

    def _attribute(self, given: dict[str, str], name: str) -> str:
        if name not in given:
            self._refuse(f"a {self.path[-1]} has no {name}; write the report again")
        return given[name]

    def _number(self, given: dict[str, str], name: str) -> float:
        text = self._attribute(given, name)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            self._refuse(f"{name} is {text[:40]!r}, not a finite number; write the report again")
        return number


def _top(given: dict[str, str]) -> Top:
    return Top(*(given.get(key, "") for key in ("alignment", "phase", "initiating-event", "name")))
