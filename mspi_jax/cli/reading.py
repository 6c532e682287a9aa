"""The options that name an input table and say how to read it."""

import argparse
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

from mspi_jax.errors import InputError, Origin
from mspi_jax.index.system import System
from mspi_jax.results import listed

_LISTED_NAMES = 12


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
    parser.add_argument(
        "--system", metavar="NAME", help="just this system of the table, in each unit that has it"
    )
    parser.add_argument("--unit", metavar="NAME", help="just the systems of this reactor")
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
        help="the core damage frequency per year: Fussell-Vesely importances need it, and a "
        "report's sequences are checked against it",
    )
    group.add_argument(
        "--top",
        action="append",
        type=_top,
        metavar="NAME[=FACTOR]",
        help="a report's sequence or top event that is core damage; repeat it, and they add. "
        "FACTOR is the initiator's frequency per year, or the phase's share of the year",
    )
    group.add_argument(
        "--common-cause",
        action="append",
        metavar="EVENT",
        help="this event is a common cause, and counts by its share; * stands for any text; "
        "repeatable. With `none`, no event is guessed to be one",
    )


def _top(text: str) -> tuple[str, float | None]:
    name, equals, factor = text.partition("=")
    try:
        return name.strip(), float(factor) if equals else None
    except ValueError:
        problem = f"the factor in {text!r} is no number; write it as in CD=2e-4 or CD=0.98"
        raise argparse.ArgumentTypeError(problem) from None


def _tops(options: argparse.Namespace) -> dict[str, float | None] | None:
    tops: dict[str, float | None] = {}
    for name, factor in options.top or ():
        if tops.setdefault(name, factor) != factor:
            raise InputError(
                f"--top {name} is given twice, with different factors; give it once. If it has "
                "both a frequency and a share of the year, give their product"
            )
    return tops or None


def recorded(options: argparse.Namespace) -> list[str]:
    """The words that repeat the options of `add_system`, starting with the table's own name.

    Files are named without their folders, so that equal runs give equal words.
    """
    tops = (name if factor is None else f"{name}={factor}" for name, factor in options.top or ())
    given = {
        "--unit": [options.unit],
        "--system": [options.system],
        "--encoding": [options.encoding],
        "--column": ["=".join(pair) for pair in options.column or ()],
        "--ignore": options.ignore or (),
        "--sheet": options.sheet or (),
        "--importance": [options.importance and os.path.basename(options.importance)],
        "--cdf": [options.cdf],
        "--top": tops,
        "--common-cause": options.common_cause or (),
    }
    words = [os.path.basename(options.file)] if options.file else []
    for flag, values in given.items():
        for text in (str(value) for value in values if value is not None):
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def systems(
    options: argparse.Namespace, shared: Mapping[str, Any] | None = None
) -> tuple[System, ...]:
    """The systems asked for. `shared` keywords stand for those of a command with two tables."""
    from mspi_jax.files.pra_choices import PraChoices
    from mspi_jax.files.system import example_system, read_chosen
    from mspi_jax.files.tabular.choices import as_choices

    choices = as_choices(**(shared or keywords(options)))
    pra = PraChoices(options.importance, options.cdf, _tops(options), options.common_cause)
    if options.file is not None:
        needed = ["observed"] if options.command == "assess" else []
        found = read_chosen(options.file, choices, pra, needed)
    elif choices.options() or choices.encoding or pra != PraChoices():
        raise InputError("these options say how to read a system table; name the table too")
    else:
        found = (example_system(),)
    return chosen(found, options)


def chosen(found: Sequence[System], options: argparse.Namespace) -> tuple[System, ...]:
    """The systems that --unit and --system pick. --system alone picks its system in every unit."""
    origin, within = Origin(options.file or "the built-in example"), ""
    for column, attribute in (("unit", "unit"), ("system", "name")):
        if (wanted := getattr(options, column)) is None:
            continue
        names = [getattr(system, attribute) for system in found]
        matches = [name.casefold() == wanted.strip().casefold() for name in names]
        if not any(matches):
            known = f"the table names no {column}s, so leave out --{column}"
            if any(names):
                known = f"choose among {listed(filter(None, names), _LISTED_NAMES)}"
            raise InputError(f"no {column}{within} is named {wanted!r}; {known}", origin)
        found, within = list(compress(found, matches)), f" of {column} {wanted}"
    return tuple(found)
