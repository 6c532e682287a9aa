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
            check_writable(path, force=options.force or name == "checkpoint")
            taken[os.path.realpath(path)] = flag


def deliver(
    command: Command,
    answer: Answer,
    options: argparse.Namespace,
    arguments: Sequence[str],
    reader_notes: Sequence[str],
) -> None:
    result, path = answer.result, None if command.writes else options.output
    notes = list(dict.fromkeys([*reader_notes, *result.notes]))
    device = f"Computed on {result.settings['device']}."
    report = getattr(options, "report", None)
    in_words = options.format == "table" and answer.table is None
    if report or in_words:
        views = import_module(f"mspi_jax.views.{command.name}")
    if report:
        from mspi_jax.views.page import render

        line = shlex.join(["mspi", *arguments])
        page = render(
            result, views.view(result), views.pictures(result), notes, line, _inputs(options)
        )
        write_file(report, page, force=options.force)

    first_screen = in_words and command.brief and not options.full and path is None
    if options.format == "table":
        from mspi_jax.views.terminal import to_text

        if answer.table is not None:
            shown = bare(options.table, answer.table)
        else:
            shown = views.first_screen(result) if first_screen else views.view(result)
        text = to_text(shown, f"{device} {shown.more}".strip(), coloured=path is None)
    else:
        table = result if answer.table is None else answer.table
        text = (to_csv if options.format == "csv" else to_json)(table)
    emit(
        for_spreadsheet(text) if path and options.format == "csv" else text,
        path,
        force=options.force,
    )
    sys.stdout.flush()

    messages = [f"Note: {note}" for note in notes]
    written = [f"Wrote {file}." for file in map(vars(options).get, OUTPUT_FILES) if file]
    if first_screen:
        messages = _fitted(messages, SCREEN_LINES - text.count("\n") - len(written))
    remarks = [] if in_words else answer.remarks
    for message in (*messages, *remarks, *[device] * (options.format != "table"), *written):
        tell(message)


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
