"""What a subcommand gives to, and gets from, the command's frame."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mspi_jax.results import Result, Table

# The options, of any command, that name files. An input may be one path, a list of them, or None.
INPUT_FILES = ("file", "log", "records", "plan", "fleet", "importance")
OUTPUT_FILES = ("output", "workbook", "report", "open_psa", "write_prior")


@dataclass(frozen=True)
class Answer:
    """A finished analysis. `table` is the one table to print, if one was asked for.

    `remarks` go to standard error, for the formats that have no room for them.
    """

    result: Result
    table: Table | None = None
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Command:
    """An analysis. The frame adds --format, --force, --device and --report.

    It adds --output too, for what would be printed or for a workbook. A command that `writes` its
    own file has its own --output, and gets --workbook instead.
    A `brief` command prints its view's `first_screen`, with --full for the rest.
    """

    name: str
    summary: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], Answer]
    reports: bool = True
    writes: bool = False
    brief: bool = False
