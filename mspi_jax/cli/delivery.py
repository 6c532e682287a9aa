"""Where an answer goes: standard output or a file, a report, and notes to standard error."""

import argparse
import os
import shlex
import sys
import textwrap
from collections.abc import Sequence
from importlib import import_module
from itertools import accumulate

from mspi_jax.cli.command import INPUT_FILES, OUTPUT_FILES, Answer, Command
from mspi_jax.errors import InputError, Origin
from mspi_jax.files.output import check_writable, for_spreadsheet, to_csv, to_json, write_file
from mspi_jax.results import printable
from mspi_jax.views.view import SCREEN_COLUMNS, SCREEN_LINES, bare

WORKBOOK_SUFFIXES = (".xlsx", ".xls", ".xlsb", ".xlsm", ".xltx", ".ods", ".fods", ".numbers")
_SYSTEMS_NAMED_ON_SCREEN = 8


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def emit(text: str, path: str | None, *, force: bool) -> None:
    if path is None:
        sys.stdout.write(text)
    else:
        write_file(path, text, force=force)


def check_targets(options: argparse.Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or would replace an input."""
    taken = {os.path.realpath(path): "an input" for path in _inputs(options)}
    for name in ("checkpoint", *OUTPUT_FILES):
        flag = "--" + name.replace("_", "-")
        if (path := getattr(options, name, None)) is not None:
            if other := taken.get(os.path.realpath(path)):
                raise InputError(
                    f"{flag} names the same file as {other}; choose another", Origin(path)
                )
            _check_suffix(flag, path, options)
            check_writable(path, force=options.force or name == "checkpoint")
            taken[os.path.realpath(path)] = flag


def _check_suffix(flag: str, path: str, options: argparse.Namespace) -> None:
    """A file that is named like a workbook must be one."""
    workbook_flag = "--workbook" if "workbook" in options else "--output"
    named_as_workbook = path.lower().endswith(WORKBOOK_SUFFIXES)
    if flag != workbook_flag and named_as_workbook:
        problem = f"{flag} writes no workbook; give it another name, and {workbook_flag} FILE.xlsx"
    elif (named_as_workbook or flag == "--workbook") and not _is_xlsx(path):
        problem = "a workbook is written only as .xlsx; end the name in that"
    elif flag == "--output" and named_as_workbook and options.format == "json":
        problem = "a workbook is not JSON; leave out --format, or end the name in .json"
    else:
        return
    raise InputError(problem, Origin(path))


def _is_xlsx(path: str | None) -> bool:
    return path is not None and path.lower().endswith(".xlsx")


def deliver(
    command: Command,
    answer: Answer,
    options: argparse.Namespace,
    arguments: Sequence[str],
    reader_notes: Sequence[str],
) -> None:
    from mspi_jax.index.notes import merge_notes

    result, path = answer.result, None if command.writes else options.output
    notes = merge_notes([*reader_notes, *result.notes], result)
    remarks = merge_notes(answer.remarks, result)
    command_line = shlex.join(["mspi", *arguments])
    written = [f"Wrote {file}." for file in map(vars(options).get, OUTPUT_FILES) if file]
    device = f"Computed on {result.settings['device']}."
    as_text = options.format == "table" and not _is_xlsx(path)
    in_words = as_text and answer.table is None
    first_screen = in_words and command.brief and not options.full and path is None

    if report := getattr(options, "report", None):
        from mspi_jax.views.page import render

        views = import_module(f"mspi_jax.views.{command.name}")
        view, pictures = views.view(result), views.pictures(result)
        page = render(result, view, pictures, notes, command_line, _inputs(options))
        write_file(report, page, force=options.force)
    if workbook := (path if _is_xlsx(path) else getattr(options, "workbook", None)):
        notes += _write_workbook(workbook, answer, options, [*notes, *remarks], command_line)
    text = ""
    if as_text:
        from mspi_jax.views.terminal import to_text

        if answer.table is not None:
            shown = bare(options.table, answer.table)
        else:
            views = import_module(f"mspi_jax.views.{command.name}")
            shown = views.first_screen(result) if first_screen else views.view(result)
        text = to_text(shown, f"{device} {shown.more}".strip(), coloured=path is None)
        emit(text, path, force=options.force)
    elif not _is_xlsx(path):
        table = result if answer.table is None else answer.table
        text = (to_csv if options.format == "csv" else to_json)(table)
        in_csv_file = path and options.format == "csv"
        emit(for_spreadsheet(text) if in_csv_file else text, path, force=options.force)
    sys.stdout.flush()

    messages = [f"Note: {note}" for note in notes]
    if first_screen:
        short = merge_notes([*reader_notes, *result.notes], result, _SYSTEMS_NAMED_ON_SCREEN)
        room = SCREEN_LINES - text.count("\n") - len(written)
        messages = _fitted([f"Note: {note}" for note in short], room)
    for message in (*messages, *([] if in_words else remarks), *[device] * (not as_text), *written):
        tell(message)


def _write_workbook(
    path: str, answer: Answer, options: argparse.Namespace, notes: Sequence[str], command_line: str
) -> list[str]:
    """Write the table asked for, or else all that apply. Return the notes on those left out."""
    from mspi_jax.files.result_workbook import tables_that_apply, workbook_of

    if answer.table is None:
        tables, omissions = tables_that_apply(answer.result, options.table_names)
    else:
        tables, omissions = {options.table: answer.table}, []
    settings = {"command": command_line, **answer.result.settings}
    write_file(path, workbook_of(tables, [*notes, *omissions], settings), force=options.force)
    return omissions


def _fitted(notes: Sequence[str], room: int) -> list[str]:
    """The lines of the first notes that fit under a first screen."""
    wrapped = [textwrap.wrap(printable(n), SCREEN_COLUMNS, break_on_hyphens=False) for n in notes]
    lines = [line for note in wrapped for line in note]
    if len(lines) <= room or room < 1:
        return lines
    # The first note is shown whatever its length: it says how the input was read.
    shown = max(1, sum(end < room for end in accumulate(map(len, wrapped))))
    hidden = len(notes) - shown
    more = [f"Add --full for {hidden} more note{'s' * (hidden > 1)}."] if hidden else []
    return [*(line for note in wrapped[:shown] for line in note), *more]


def _inputs(options: argparse.Namespace) -> list[str]:
    """The files that the command reads. A --prior may be a family's name, and so no file."""
    values = [getattr(options, name, None) or [] for name in (*INPUT_FILES, "prior")]
    paths = [path for value in values for path in ([value] if isinstance(value, str) else value)]
    return [path for path in dict.fromkeys(paths) if os.path.exists(path)]
