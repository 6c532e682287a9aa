"""A result as a workbook: a sheet for each of its tables, then its notes and its settings."""

import inspect
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property

from mspi_jax.errors import InputError, MspiError, Origin
from mspi_jax.files.output import check_writable, plain, write_file
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.files.xlsx import CELL_CHARACTERS, SheetRows, to_workbook
from mspi_jax.index.notes import merge_notes
from mspi_jax.results import Result, Table
from mspi_jax.version import __version__

MAX_ROWS_TO_SOLVE_AGAIN = 5_000
"""A table that is a method solves every case again. Past this size it must be asked for."""

_MAIN = "result"


def write_workbook(
    result: Result,
    path: FilePath,
    *,
    tables: str | Sequence[str] | None = None,
    force: bool = False,
) -> None:
    """Write the `result` of any analysis to `path`, as an Excel workbook.

    Its own rows go on the sheet `result`, and each other table that applies on a sheet of its
    name. `tables` chooses among these names. The notes and the settings follow. A file that exists
    is replaced only with `force`.
    """
    if not os.fspath(path).lower().endswith(".xlsx"):
        raise InputError("a workbook's name ends in .xlsx; choose such a name", Origin(str(path)))
    check_writable(path, force=force)
    names = [_MAIN, *_table_names(result)]
    if tables is None:
        found, omissions = tables_that_apply(result, names)
    else:
        chosen = [tables] if isinstance(tables, str) else tables
        if unknown := [name for name in chosen if name not in names]:
            raise InputError(f"no table is named {unknown[0]!r}; there are {', '.join(names)}")
        found = {name: result if name == _MAIN else _table(result, name) for name in chosen}
        omissions = []
    notes = [*merge_notes(result.notes, result), *omissions]
    write_file(path, workbook_of(found, notes, result.settings), force=force)


def tables_that_apply(result: Result, names: Sequence[str]) -> tuple[dict[str, Table], list[str]]:
    """The tables of these `names` that have rows, and a note for each that could not be given.

    The first name stands for the result's own rows.
    """
    main, *others = names
    found: dict[str, Table] = {main: result}
    omissions = []
    for name in others:
        is_method = inspect.isfunction(getattr(type(result), name, None))
        if is_method and len(result) > MAX_ROWS_TO_SOLVE_AGAIN:
            reason = f"it is slow for so large a result, so ask for it by name (--table {name})"
        else:
            try:
                if table := _table(result, name):
                    found[name] = table
                continue
            except MspiError as error:
                reason = str(error).removesuffix(".")
        omissions.append(f"The workbook has no sheet {name}: {reason}.")
    return found, omissions


def workbook_of(
    tables: Mapping[str, Table], notes: Sequence[str], settings: Mapping[str, str]
) -> bytes:
    sheets = {name: _rows(table) for name, table in tables.items()}
    if notes:
        sheets["notes"] = [["note"], *map(_cells, notes)]
    settings = {**settings, "version": f"mspi-jax {__version__}"}
    sheets["settings"] = [["setting", "value"], *([k, *_cells(v)] for k, v in settings.items())]
    return to_workbook(sheets)


def _table(result: Result, name: str) -> Table:
    found = getattr(result, name)
    return (found() if callable(found) else found) or Table(())


def _table_names(result: Result) -> Iterable[str]:
    """The public fields that are tables, and the properties and plain methods that give one."""
    names = [each.name for each in fields(result) if isinstance(getattr(result, each.name), Table)]
    for owner in (each for each in type(result).__mro__ if issubclass(each, Result)):
        for name, member in vars(owner).items():
            if isinstance(member, property | cached_property):
                member = member.fget if isinstance(member, property) else member.func
            if inspect.isfunction(member) and _gives_table(inspect.signature(member)):
                names.append(name)
    return (name for name in dict.fromkeys(names) if not name.startswith("_"))


def _gives_table(signature: inspect.Signature) -> bool:
    required = [each for each in signature.parameters.values() if each.default is each.empty]
    returned = inspect.formatannotation(signature.return_annotation)
    return (
        len(required) == 1
        and re.fullmatch(r"'?([\w.]+\.)?Table( \| None)?'?", returned) is not None
    )


def _rows(table: Table) -> SheetRows:
    columns = table.columns
    return [columns, *([plain(row[column]) for column in columns] for row in table)]


def _cells(text: str) -> list[str]:
    """Text that is too long for one cell runs on in the next."""
    size = CELL_CHARACTERS // 6  # A character that XML forbids is spelled with up to six.
    return [text[start : start + size] for start in range(0, len(text), size)]
