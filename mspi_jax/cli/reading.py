"""The options that name an input table and say how to read it."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any

from mspi_jax.errors import InputError, Origin
from mspi_jax.index.system import System


def name_and_text(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} needs a name and = before it")
    return name, value


def by_name(pairs: Iterable[tuple[str, str]] | None) -> dict[str, list[str]]:
    """The values of a repeated option of the form NAME=VALUE."""
    values: dict[str, list[str]] = {}
    for name, value in pairs or ():
        values.setdefault(name, []).append(value)
    return values


def add_reading(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group(
        "reading a table", "Usual headings need none of these; a message says when one is needed."
    )
    group.add_argument(
        "--column",
        action="append",
        type=name_and_text,
        metavar="NAME=HEADING",
        help="read the column with this heading as NAME; repeatable",
    )
    group.add_argument(
        "--ignore", action="append", metavar="HEADING", help="leave this column out; repeatable"
    )
    group.add_argument("--sheet", action="append", metavar="NAME", help="the workbook's sheet")
    group.add_argument(
        "--encoding", metavar="NAME", help="of a text file that is not Unicode, such as cp1250"
    )
    return group


def keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The readers' arguments that stand for the options of `add_reading`."""
    others = {name: getattr(options, name) for name in ("ignore", "sheet", "encoding")}
    return {"column": by_name(options.column), **others}


def add_system(parser: argparse.ArgumentParser, *, optional: bool = True) -> None:
    default = " (default: the papers' diesel generator train)" if optional else ""
    parser.add_argument(
        "file",
        metavar="SYSTEM",
        nargs="?" if optional else None,
        help=f"a system table as CSV, TSV or a workbook{default}",
    )
    parser.add_argument("--system", metavar="NAME", help="one system of a table that has several")
    add_reading(parser)
    group = parser.add_argument_group("importances from a PRA")
    group.add_argument(
        "--importance",
        metavar="FILE",
        help="fill birnbaum from a SCRAM report or a table of importances, through each mode's "
        "event column",
    )
    group.add_argument(
        "--cdf",
        type=float,
        metavar="X",
        help="the core damage frequency per year, for Fussell-Vesely importances",
    )
    group.add_argument(
        "--top", metavar="NAME", help="the top event, in a SCRAM report that has several"
    )


def systems(
    options: argparse.Namespace, shared: Mapping[str, Any] | None = None
) -> tuple[System, ...]:
    """The systems asked for. `shared` keywords stand for those of a command with two tables."""
    from mspi_jax.files.pra_choices import PraChoices
    from mspi_jax.files.system import example_system, read_chosen
    from mspi_jax.files.tabular.choices import as_choices

    choices = as_choices(**(shared or keywords(options)))
    pra = PraChoices(options.importance, options.cdf, options.top)
    if options.file is not None:
        needed = ["observed"] if options.command == "assess" else []
        found = read_chosen(options.file, choices, pra, needed)
    elif choices.options() or choices.encoding or pra != PraChoices():
        raise InputError("these options say how to read a system table; name the table too")
    else:
        found = (example_system(),)
    if options.system is None:
        return found
    chosen = tuple(each for each in found if each.name.casefold() == options.system.casefold())
    if not chosen:
        problem = f"no system is named {options.system!r}; see the table's `system` column"
        raise InputError(problem, Origin(options.file or "the built-in example"))
    return chosen
