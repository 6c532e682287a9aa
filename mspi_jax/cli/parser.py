"""The command line's grammar. Building it imports neither JAX nor NumPy."""

import argparse
from typing import Any, NoReturn

from mspi_jax.cli import (
    assess,
    calibrate,
    compare,
    detect,
    example,
    forecast,
    pool,
    sweep,
    track,
    update,
)
from mspi_jax.cli.command import INPUT_FILES, OUTPUT_FILES
from mspi_jax.cli.delivery import tell
from mspi_jax.errors import InputError
from mspi_jax.version import __version__

COMMANDS = {
    module.COMMAND.name: module.COMMAND
    for module in (compare, assess, track, detect, update, calibrate, sweep, pool, forecast)
}
FILE_OPTIONS = (*INPUT_FILES, *OUTPUT_FILES, "prior", "checkpoint", "target")
# These say what is analysed, so a second value was most likely meant to be read as well.
_NAMING_INPUT = (*INPUT_FILES, "system", "unit", "mode", "cdf")


class _SingleValue(argparse._StoreAction):
    """The action of every option that takes one value. It drops no earlier value in silence.

    An option that names an input is refused if it comes twice. A later setting replaces an earlier
    one, so that a script can override its defaults, and a note says so.
    """

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        earlier = vars(namespace).setdefault("_given", {})
        if self.dest in earlier and earlier[self.dest] != values:
            twice = f"{option_string} is given twice, as {earlier[self.dest]} and as {values}"
            if self.dest in _NAMING_INPUT:
                parser.error(f"{twice}; it takes one value, so keep one")
            tell(f"Note: {twice}; the later one is used.")
        earlier[self.dest] = values
        super().__call__(parser, namespace, values, option_string)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any):
        # An abbreviation that works today would break when another option is added.
        super().__init__(**settings, allow_abbrev=False)
        for name in (None, "store"):
            self.register("action", name, _SingleValue)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mspi",
        description="How often is the MSPI colour wrong, and which prior would do better?",
        epilog="Start with `mspi compare`, or with `mspi example system.csv` for your own data.",
    )
    parser.add_argument("--version", action="version", version=f"mspi-jax {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    for command in COMMANDS.values():
        own = add(command.name, command.summary)
        command.add_arguments(own)
        group = _add_output(own, to_file=not command.writes)
        # `update` has no --table, and its one table takes the command's name.
        tables = [name for a in own._actions if a.dest == "table" for name in a.choices or ()]
        own.set_defaults(table_names=tables or [command.name])
        if command.brief:
            group.add_argument("--full", action="store_true", help="print every table")
        if command.reports:
            group.add_argument(
                "--report", metavar="FILE.html", help="also write a page for a reviewer"
            )
        own.add_argument(
            "--device",
            choices=("auto", "cpu", "gpu"),
            default="auto",
            help="where to compute; auto takes a GPU if JAX finds one",
        )
    starter = add("example", example.SUMMARY)
    example.add_arguments(starter)
    _add_output(starter, to_file=True)
    completion = add("completion", "Print a shell completion script.")
    completion.add_argument("shell", choices=("bash", "zsh", "tcsh"))
    return parser


def _add_output(parser: argparse.ArgumentParser, *, to_file: bool) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="(default %(default)s)"
    )
    if to_file:
        group.add_argument(
            "--output",
            metavar="FILE",
            help="write here, not to standard output; FILE.xlsx is a workbook with a sheet for "
            "each table",
        )
    else:
        group.add_argument(
            "--workbook",
            metavar="FILE.xlsx",
            help="also write a workbook with a sheet for each table",
        )
    group.add_argument("--force", action="store_true", help="replace files that exist")
    return group


def completion_script(shell: str) -> str:
    import shtab

    parser = build_parser()
    [commands] = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    for action in (action for own in commands.choices.values() for action in own._actions):
        if action.dest in FILE_OPTIONS:
            action.complete = shtab.FILE
    return shtab.complete(parser, shell)
