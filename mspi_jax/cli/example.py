"""`mspi example`."""

import argparse
import csv
import os
from importlib.resources import files
from typing import NamedTuple

from mspi_jax.cli.delivery import WORKBOOK_SUFFIXES, emit, tell
from mspi_jax.errors import InputError, Origin
from mspi_jax.files.output import to_json, write_file
from mspi_jax.results import Table

SUMMARY = (
    "Write a starter system table, failure log, records, fleet of systems, or a plant's workbook."
)


class _Starter(NamedTuple):
    sheets: dict[str, str]
    """The file in `data/` for each sheet's name."""
    next_step: str


_STARTERS = {
    "system": _Starter(
        {"system": "starter.csv"}, "Put in your own modes, then run `mspi assess` on it."
    ),
    "log": _Starter(
        {"log": "log.csv"},
        "Put in your own failures, then run `mspi forecast` on it with a --horizon.",
    ),
    "records": _Starter(
        {"records": "records.csv"},
        "Put in your own periods, then run `mspi track` on your system and on it.",
    ),
    "fleet": _Starter(
        {"fleet": "fleet.csv"},
        "These 30 systems are made up. Put in your own, then run `mspi compare` on it.",
    ),
    "plant": _Starter(
        {
            "Systems": "plant_systems.csv",
            "Failures": "plant_failures.csv",
            "Use": "plant_use.csv",
            "Out of service": "plant_out_of_service.csv",
            "Critical": "plant_critical.csv",
        },
        "Put in your own plant, then run `mspi track` on it with --report FILE.html.",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target",
        nargs="?",
        metavar="FILE",
        help="CSV, unless the name ends in .xlsx or .tsv (default: standard output)",
    )
    parser.add_argument(
        "--table",
        choices=tuple(_STARTERS),
        default="system",
        help="a system for assess, a log for forecast, that system's records for track, a fleet "
        "of systems for compare, or a plant's whole workbook for track (default %(default)s)",
    )


def write_example(options: argparse.Namespace) -> None:
    starter, target = _STARTERS[options.table], options.output or options.target
    texts = {
        sheet: files("mspi_jax").joinpath("data", file).read_text(encoding="utf-8")
        for sheet, file in starter.sheets.items()
    }
    suffix = os.path.splitext(target or "")[1].lower()
    if len(texts) > 1 and (suffix != ".xlsx" or options.format == "json"):
        raise InputError("a plant has several sheets; give a FILE.xlsx, and no --format")
    if suffix in WORKBOOK_SUFFIXES and (suffix != ".xlsx" or options.format == "json"):
        problem = "a workbook is written as .xlsx, and without --format; choose that, or .csv"
        raise InputError(problem, Origin(target))
    if suffix == ".xlsx":
        from mspi_jax.files.xlsx import to_workbook

        sheets = {sheet: _rows(text) for sheet, text in texts.items()}
        write_file(target, to_workbook(sheets), force=options.force)
    else:
        [text] = texts.values()
        if options.format == "json":
            header, *rows = _rows(text)
            text = to_json(Table(tuple(dict(zip(map(str, header), r, strict=True)) for r in rows)))
        elif suffix == ".tsv":
            text = text.replace(",", "\t")
        emit(text, target, force=options.force)
    if target:
        tell(f"Wrote {target}. {starter.next_step}")


def _rows(text: str) -> list[list[str | float | None]]:
    return [list(map(_typed, row)) for row in csv.reader(text.splitlines())]


def _typed(cell: str) -> str | float | None:
    try:
        return float(cell)
    except ValueError:
        return cell or None
