"""System tables: a row for each failure mode, and one or many systems in a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from importlib import resources
from typing import Any, cast

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.pra_choices import PraChoices, Tops
from mspi_jax.files.revisions import effective_dates, latest_row
from mspi_jax.files.tabular.cells import Cells, as_text
from mspi_jax.files.tabular.choices import Choices, ColumnChoice, Headings, as_choices, sharing
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import Wanted
from mspi_jax.files.tabular.table import Record, Sheet, find_columns, to_sheet
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.files.tabular.units import check_units
from mspi_jax.files.unit_column import UNIT_HEADINGS, check_named, release_measures
from mspi_jax.index.system import Kind, Mode, System, full_name

USUAL = {
    name: headings.split(", ")
    for name, headings in {
        "mode": "failure mode, mode name, failure mode name, mode of failure",
        "kind": "type, mode type, failure type, failure kind",
        "baseline": "baseline value, baseline rate, baseline probability, baseline mean",
        "exposure": "exposure time, demands or hours, demands hours, hours or demands",
        "birnbaum": "birnbaum importance, birnbaum measure",
        "mission": "mission time, mission length",
        "alpha": "a, prior a, prior alpha, alpha prior, \N{GREEK SMALL LETTER ALPHA}",
        "beta": "b, prior b, prior beta, beta prior, β",
        "observed": "failures, observed failures, failures observed, observed count, "
        "failure count, number of failures, no of failures, num failures, n failures",
        "system": "system name, system id",
        "event": "events, basic event, basic events",
        "unit": ", ".join(UNIT_HEADINGS),
        "effective": "effective date, effective from, date effective, valid from, in force from",
    }.items()
}

_REQUIRED = ("mode", "kind", "baseline", "exposure", "birnbaum")
_OPTIONAL = (
    *("mission", "alpha", "beta", "lump_into", "observed", "system", "component", "event"),
    *("unit", "effective"),
)
_INCIDENTAL = ("component", "unit", "effective")
_NUMERIC = ("baseline", "exposure", "birnbaum", "mission", "alpha", "beta", "observed")
# Under a merely usual heading, these may be other things: a train's letter, the industry's count.
_DOUBTFUL = (("alpha", "beta"), ("observed",))
_LISTED_NAMES = 3


def read_systems(
    path: TableSource,
    *,
    column: ColumnChoice = None,
    ignore: Headings = (),
    sheet: Headings = (),
    encoding: str | None = None,
    importance: FilePath | None = None,
    cdf: float | None = None,
    top: Tops = None,
    common_cause: str | Sequence[str] | None = None,
) -> tuple[System, ...]:
    """The systems of a table, in order of first appearance.

    A column `unit` keeps two reactors' systems apart. Where a column `effective` dates revisions,
    each mode is its latest row, and keeps the earlier ones for `track`.

    `path` is a file's path, an open file or a DataFrame. `column` maps a column's name to its
    heading, `ignore` lists headings to leave out, `sheet` names a workbook's sheet, and `encoding`
    is that of a text file. Whatever the reader had to assume is issued as an `InputWarning`.

    `importance` is a SCRAM report or a table of importances, from which each mode's `event` column
    fills its Birnbaum importance. Fussell-Vesely importances need `cdf`, the core damage
    frequency per year. `top` names the report's top events or sequences that add up to core
    damage: one name, a list, or a mapping from each name to its factor. `common_cause` names the
    events that are common causes, where the file does not say.
    """
    choices = as_choices(column, ignore, sheet, encoding)
    return read_chosen(path, choices, PraChoices(importance, cdf, top, common_cause))


def read_system(
    path: TableSource,
    *,
    column: ColumnChoice = None,
    ignore: Headings = (),
    sheet: Headings = (),
    encoding: str | None = None,
    importance: FilePath | None = None,
    cdf: float | None = None,
    top: Tops = None,
    common_cause: str | Sequence[str] | None = None,
) -> System:
    """The system of a table that holds only one.

    `path`, `column`, `ignore`, `sheet`, `encoding`, `importance`, `cdf`, `top` and `common_cause`
    are those of `read_systems`.
    """
    pra = PraChoices(importance, cdf, top, common_cause)
    systems = read_chosen(path, as_choices(column, ignore, sheet, encoding), pra)
    if len(systems) > 1:
        names = ", ".join(repr(full_name(s.unit, s.name)) for s in systems[:_LISTED_NAMES])
        more = ", ..." if len(systems) > _LISTED_NAMES else ""
        problem = (
            f"the table holds {len(systems)} systems ({names}{more}) where one is needed; "
            "give a table with the rows of one"
        )
        raise InputError(problem, Origin(cast(Origin, systems[0].modes[0].origin).file), "system")
    return systems[0]


def example_system() -> System:
    """The bundled emergency diesel generator train."""
    with resources.as_file(resources.files("mspi_jax") / "data" / "edg.csv") as path:
        return read_system(path)


def read_chosen(
    source: TableSource,
    choices: Choices,
    pra: PraChoices,
    needed: Sequence[str] = (),
) -> tuple[System, ...]:
    """As `read_systems`. A `needed` column is refused, not left out, if it makes no sense."""
    if pra.importance is None:
        if pra != PraChoices():
            raise InputError(
                "--cdf, --top and --common-cause say how to read importances; give --importance too"
            )
        wanted = Wanted(_REQUIRED, _OPTIONAL, USUAL, (*_INCIDENTAL, "event"), choices.columns)
        return _read(find_columns(source, wanted, choices), None, needed)
    from mspi_jax.files.importance import read_importances

    optional = ("birnbaum", *_OPTIONAL)
    wanted = Wanted(_REQUIRED[:-1], optional, USUAL, _INCIDENTAL, choices.columns)
    with sharing(column=choices) as keywords:
        columns = find_columns(source, wanted, keywords["column"])
        return _read(columns, read_importances(pra, **keywords), needed)


def _read(columns: Columns, importances: Any, needed: Sequence[str]) -> tuple[System, ...]:
    remarks = []
    release_measures(columns)
    while True:
        try:
            check_units(columns, _NUMERIC)
            sheet = to_sheet(columns, _NUMERIC)
            systems = _systems(sheet, columns, importances)
        except InputError as error:
            pair = next((names for names in _DOUBTFUL if error.column in names), ())
            doubtful = [name for name in pair if name in columns.places]
            if not doubtful or not all(map(columns.is_guess, doubtful)) or error.column in needed:
                raise
            headings = " and ".join(f"`{columns.heading(name)}`" for name in doubtful)
            remarks.append(
                f"{error.file}: {headings} cannot be {' and '.join(doubtful)}, "
                f"since in row {error.row} {error.problem}"
            )
            for name in doubtful:
                columns.release(name)
            columns.cells = Cells(columns.cells.grid, columns.cells.file)
        else:
            warn([*remarks, *sheet.notes, *_unit_notes(sheet, systems)])
            if importances is not None:
                importances.warn_of_unused()
            return systems


def _systems(sheet: Sheet, columns: Columns, importances: Any) -> tuple[System, ...]:
    if not sheet.records:
        problem = "the table has no rows below its header; add one for each failure mode"
        raise InputError(problem, Origin(sheet.file))
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in sheet.records:
        _check_filled(record, columns.wanted.required)
        groups.setdefault((_key(record, "unit"), _key(record, "system")), []).append(record)
    check_named(sheet.records)
    try:
        days = effective_dates(sheet.records)
    except InputError as error:
        # With one row for each mode there is no revision, so the column may mean something else.
        if any(len({_key(row, "mode") for row in own}) < len(own) for own in groups.values()):
            raise
        warn([f"{sheet.file}: a column is not used, since in row {error.row} {error.problem}"])
        days = {}
    if "system" not in sheet.columns:
        modes = [(_key(row, "unit"), _key(row, "mode"), days.get(row)) for row in sheet.records]
        _suggest_system(modes, columns)
    return tuple(_system(records, days, importances) for records in groups.values())


def _unit_notes(sheet: Sheet, systems: Sequence[System]) -> list[str]:
    """Two reactors usually share some modes. If none is shared, `unit` may mean a pump or train."""
    modes = [(each.name.casefold(), m.name.casefold()) for each in systems for m in each.modes]
    if len({each.name.casefold() for each in systems}) == len(systems):
        return []
    note = (
        f"{sheet.file}: `{sheet.headings['unit']}` is read as the reactor, so each has its own "
        "index; rename that column if it names something else"
    )
    return [note] if len(set(modes)) == len(modes) else []


def _suggest_system(modes: Sequence[object], columns: Columns) -> None:
    """Where a mode comes twice, another column may tell several systems apart."""
    if len(set(modes)) < len(modes):
        readings = [
            (columns.option("system", position), "if that tells systems apart")
            for position in columns.free
            if all(names := [as_text(cell).casefold() for cell in columns.cells.column(position)])
            and len(set(names)) < len(set(zip(names, modes, strict=True))) == len(modes)
        ]
        if readings:
            columns.ask("a mode is named twice, and no column is named system", *readings)


def _key(record: Record, column: str) -> str:
    return (record.text(column) or "").casefold()


def _check_filled(record: Record, required: Sequence[str]) -> None:
    for column in required:
        if record.raw(column) is None:
            problem = f"{column} is empty; fill it in, or remove a row of totals, units or remarks"
            raise InputError(problem, record.origin, column)


def _system(records: Sequence[Record], days: Mapping[Record, date], importances: Any) -> System:
    by_mode: dict[str, list[Record]] = {}
    for record in records:
        by_mode.setdefault(_key(record, "mode"), []).append(record)
    for own in by_mode.values():
        own.sort(key=lambda record: days.get(record, date.min))
    # R writes NA in an empty cell.
    spellings = {"na": None} | {key: own[-1].text("mode") for key, own in by_mode.items()}
    modes = []
    for own in by_mode.values():
        # A file of importances is one revision of the PRA, so it fills only the latest rows.
        rows = [_mode(row, spellings, importances if row is own[-1] else None) for row in own]
        dated = zip(rows, map(days.get, own), strict=True)
        modes.append(latest_row([replace(m, effective=day) if day else m for m, day in dated]))
        for record in own[:-1]:
            if record.raw("birnbaum") is None:
                problem = "--importance fills only a mode's latest row; give this row's birnbaum"
                raise InputError(problem, record.origin, "birnbaum")
    return System(modes, records[0].text("system") or "", unit=records[0].text("unit") or "")


def _mode(record: Record, spellings: Mapping[str, str | None], importances: Any) -> Mode:
    numbers: dict[str, Any] = {column: record.number(column) for column in _NUMERIC}
    stated = numbers.pop("birnbaum")
    component, event = (record.text(column) for column in ("component", "event"))
    mode = Mode(
        name=cast(str, record.text("mode")),
        kind=cast(Kind, _key(record, "kind")),
        birnbaum=stated or 0.0,
        lump_into=spellings.get(_key(record, "lump_into"), record.text("lump_into")),
        component=None if component == "NA" else component,
        event=None if event == "NA" else event,
        origin=record.origin,
        **numbers,
    )
    return mode if importances is None else importances.fill(mode, stated)
