"""The tables of a plant's records among files and sheets. Each is known by its columns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.system import USUAL
from mspi_jax.files.tabular.cells import list_sheets, open_table
from mspi_jax.files.tabular.choices import Choices, listing, option
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import YEAR_HEADINGS, Wanted, column_name, tidy
from mspi_jax.files.tabular.table import find_columns
from mspi_jax.files.tabular.text import named_stream, read_bytes, read_stream

_USUAL = {name: USUAL[name] for name in ("mode", "exposure", "system", "unit", "kind")} | {
    "observed": [*USUAL["observed"], "count"],
    "year": YEAR_HEADINGS,
    **{
        name: headings.split(", ")
        for name, headings in {
            "period": "quarter, qtr, year quarter, reporting period, reporting quarter, month, "
            "date, failure date, date of failure, event date, period end, quarter end, "
            "year month, reporting month, month end",
            "component": "component name, component type, component group",
            "item": "item name, item id, item no, tag, component id, equipment id",
            "train": "train name, train id, segment",
            "demands": "starts, number of demands, no of demands, demand count, total demands",
            "run_hours": "running hours, hours run, run time, run hrs, operating hours",
            "planned": "planned unavailability, planned unavailable, planned outage",
            "unplanned": "unplanned unavailability, unplanned unavailable, unplanned outage",
            "critical_hours": "critical, hours critical, reactor critical, critical time",
        }.items()
    },
}
_WHOSE = ("system", "unit", "year")


def _wanted(required: Sequence[str], optional: Sequence[str], incidental: Sequence[str]) -> Wanted:
    return Wanted(
        required, (*optional, *_WHOSE, *incidental), _USUAL, ("unit", "year", *incidental)
    )


OBSERVED = _wanted(("period", "mode"), ("observed", "exposure"), ("component", "item"))
USE = _wanted(("period", "component"), ("demands", "run_hours"), ("item",))
OUT_OF_SERVICE = _wanted(("period", "planned", "unplanned"), (), ("mode", "train", "component"))
CRITICAL = _wanted(("period", "critical_hours"), (), ())
_ANY = Wanted(("period",), [*_USUAL, "baseline"], _USUAL)

_FORMS = (
    "failures need the columns period (or date) and mode; use needs period, component, and demands "
    "or run_hours; hours out of service need period, train, planned and unplanned; and critical "
    "hours need period and critical_hours"
)


class RecordTable(NamedTuple):
    """An open table, and its `kind`: `OBSERVED`, `USE`, `OUT_OF_SERVICE` or `CRITICAL`."""

    kind: Wanted
    columns: Columns


def reopener(source: Any) -> Callable[[], TableSource]:
    """A way to read `source` more than once, even if it is a pipe or a stream."""
    if isinstance(source, str | os.PathLike) and not os.path.isfile(source):
        return partial(named_stream, read_bytes(source), os.fspath(source))
    if hasattr(source, "read") and not hasattr(source, "to_numpy"):
        name = name if isinstance(name := getattr(source, "name", None), str) else "the stream"
        return partial(named_stream, read_stream(source, Origin(name)), name)
    return lambda: source


def record_tables(sources: Sequence[TableSource], choices: Choices) -> list[RecordTable]:
    """Every table of records in the `sources`. The `choices` are shared among them."""
    tables, unread = [], []
    for reopen in map(reopener, sources):
        if sheets := list_sheets(reopen()):
            found, others = _workbook_tables(reopen, sheets, choices)
            tables += found
            unread += others
        else:
            kind = _kind(_names(_headings(reopen(), choices), choices), alone=True) or OBSERVED
            tables.append(_open(reopen(), kind, choices))
    if not any(table.kind is OBSERVED for table in tables):
        lack = "no table of failures was found, with the columns period (or date) and mode"
        if unread or not tables:
            # Failures under headings that were not recognised must not pass for none.
            fix = "add one, with only its headings if nothing failed, or give --column"
            raise InputError("; ".join([lack, fix, *unread]))
        warn([f"{lack}, so nothing is taken to have failed"])
    warn(unread)
    return tables


def holds_records(source: TableSource) -> bool:
    """Whether `source` is a workbook with a sheet of records."""
    headings = (_headings(source, Choices(sheets=[name])) for name in list_sheets(source))
    return any(_kind(_names(own, Choices())) for own in headings)


def _workbook_tables(
    reopen: Callable[[], Any], sheets: Sequence[str], choices: Choices
) -> tuple[list[RecordTable], list[str]]:
    """A workbook's tables of records, and a note on the sheets that hold no known table."""
    source = reopen()
    is_path = isinstance(source, str | os.PathLike)
    data, file = (
        (read_bytes(source), os.fspath(source)) if is_path else (source.read(), source.name)
    )
    chosen = {_spelling(name): name for name in choices.sheets}
    hidden = [name for key, name in chosen.items() if key not in map(_spelling, sheets)]
    headings = {}
    for sheet in (*sheets, *hidden):
        try:
            headings[sheet] = _headings(reopen(), Choices(choices.columns, sheets=[sheet]))
        except InputError:
            if sheet in sheets:  # Otherwise --sheet names a sheet of another file.
                raise
    names = {sheet: _names(own, choices) for sheet, own in headings.items()}
    kinds = {sheet: _kind(own) for sheet, own in names.items()}
    others = [sheet for sheet in sheets if not kinds[sheet] and not _is_system_table(names[sheet])]
    notes = [f"{file}: no known table is on the sheets {listing(others)}; {_FORMS}"] * bool(others)
    named = [sheet for sheet in kinds if _spelling(sheet) in chosen and kinds[sheet]]
    if all(kind in (None, OBSERVED) for kind in kinds.values()) and len(named) < 2:
        if not any(kinds.values()) and any(map(_is_system_table, names.values())):
            return [], notes
        _check_one_list([sheet for sheet in kinds if kinds[sheet]], headings, named, file)
        return [_open(reopen(), OBSERVED, choices)], notes
    tables, named_kinds = [], [kinds[sheet] for sheet in named]
    for sheet, kind in kinds.items():
        if kind and (sheet in named or kind not in named_kinds):
            own = _fitting(choices, kind, headings[sheet], chosen.get(_spelling(sheet), sheet))
            stream = named_stream(data, f"{file}, sheet {sheet}")
            tables.append(_open(stream, kind, own))
    return tables, notes


def _check_one_list(
    lists: Sequence[str], headings: Mapping[str, Sequence[str]], named: Sequence[str], file: str
) -> None:
    """Ask which sheets to read, since they may be copies, unless one has the columns' own names."""
    plain = [s for s in lists if {"period", "mode"} <= set(map(column_name, headings[s]))]
    if len(lists) > 1 and len(plain) != 1 and not named:
        every = " ".join(option("--sheet", sheet) for sheet in lists)
        problem = f"the sheets {listing(lists)} each hold records; give {every} to read them all"
        raise InputError(f"{problem}, and leave out any that is a copy or a plan", Origin(file))


def _open(source: TableSource, kind: Wanted, choices: Choices) -> RecordTable:
    return RecordTable(kind, find_columns(source, replace(kind, chosen=choices.columns), choices))


def _fitting(choices: Choices, kind: Wanted, headings: Sequence[str], sheet: str) -> Choices:
    """The choices that fit one sheet, so that no other sheet can be read in its place."""
    present = set(map(column_name, headings))
    columns = [(n, h) for n, h in choices.columns if n in kind.names and column_name(h) in present]
    ignored = [heading for heading in choices.ignored if column_name(heading) in present]
    return Choices(columns, ignored, [sheet], used=choices.used)


def _headings(source: TableSource, choices: Choices) -> list[str]:
    return open_table(source, replace(_ANY, chosen=choices.columns), choices).headings


def _names(headings: Sequence[str], choices: Choices) -> set[str]:
    """The columns that a table's headings could be."""
    chosen = {column_name(heading): name for name, heading in choices.columns}
    names = set()
    for heading in headings:
        if column_name(heading) in chosen:
            names.add(chosen[column_name(heading)])
        elif column_name(heading) not in map(column_name, choices.ignored):
            names.update(name for name in _ANY.names if _ANY.suggests(heading, name))
    return names


def _kind(names: set[str], *, alone: bool = False) -> Wanted | None:
    """The kind of table that has these columns. One that is `alone` in a file must be of some."""
    if ("period" not in names and not alone) or _is_system_table(names):
        return None
    hours = names & {"planned", "unplanned"}
    if "mode" in names and (len(hours) < 2 or "observed" in names):
        return OBSERVED
    if hours:
        return OUT_OF_SERVICE
    if names & {"demands", "run_hours"}:
        return USE
    return CRITICAL if "critical_hours" in names else None


def _is_system_table(names: set[str]) -> bool:
    return names >= {"mode", "kind", "baseline"}


def _spelling(sheet: str) -> str:
    return tidy(sheet).casefold()
