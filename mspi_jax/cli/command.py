"""What a subcommand gives to, and gets from, the command's frame."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mspi_jax.results import Result, Table


@dataclass(frozen=True)
class Answer:
    """A finished analysis. CSV and JSON print `table`, or else the result's own rows."""

    result: Result
    table: Table | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Command:
    """A subcommand. The frame adds --format, --output, --force, --device and --report."""

    name: str
    summary: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], Answer]
    reports: bool = True
