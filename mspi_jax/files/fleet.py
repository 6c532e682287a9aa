"""Fleet tables: a row for each unit, and for each mode if there are several."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import cast, get_args

import numpy as np
from jaxtyping import Float

from mspi_jax.errors import InputError, Origin
from mspi_jax.families.link import CountedKind
from mspi_jax.files.system import USUAL
from mspi_jax.files.tabular.cells import open_table
from mspi_jax.files.tabular.choices import Choices, ColumnChoice, Headings, as_choices
from mspi_jax.files.tabular.columns import Columns, warn
from mspi_jax.files.tabular.grid import TableSource
from mspi_jax.files.tabular.header import Wanted, all_words
from mspi_jax.files.tabular.table import Record, settle_columns, to_sheet
from mspi_jax.files.tabular.totals import find_total, is_total
from mspi_jax.files.tabular.units import check_units, has_factor
from mspi_jax.fleet.units import Fleet, check_counts

_FIGURES = ("failures", "exposure")
_TIMES = ("time", "hours", "years", "run time", "run hours", "operating time", "operating hours")
_USUAL = {
    "unit": ["plant", "site", "station", "pump", "asset", "unit name", "unit id", "plant name"],
    "failures": [*USUAL["observed"], "observed", "events", "count", "scrams", "trips"],
    "exposure": [*USUAL["exposure"], *_TIMES, "critical hours", "demands", "number of demands"],
    "mode": USUAL["mode"],
}
# Textbooks head failures and exposure with letters, which mean something only as a pair.
_LETTERS = [*product("rxyk", "nt"), ("n", "t")]


def read_fleet(
    source: TableSource,
    kind: CountedKind | None = None,
    *,
    mode: str | None = None,
    no_total: bool = False,
    column: ColumnChoice = None,
    ignore: Headings = (),
    sheet: Headings = (),
    encoding: str | None = None,
) -> tuple[Fleet, ...]:
    """A fleet for each mode of `source`, a path, an open file or a DataFrame, to give to `pool`.

    `kind` and `mode` serve the rows that name none. A row that is the sum of the others is refused,
    unless `no_total` says that it is a unit. `column`, `ignore`, `sheet` and `encoding` are those
    of `read_systems`. Whatever had to be assumed is issued as an `InputWarning`.
    """
    if kind not in (None, *get_args(CountedKind)):
        raise InputError(f"kind is {kind!r}; give demand or rate")
    columns = _find_columns(source, as_choices(column, ignore, sheet, encoding))
    table = to_sheet(columns, _FIGURES, any_unit=["exposure"])
    table.warn()
    if not table.records:
        problem = "the table has no rows below its header; add one for each unit"
        raise InputError(problem, Origin(table.file))
    groups: dict[tuple[str, CountedKind], list[Record]] = {}
    names: dict[str, str] = {}
    for record in table.records:
        _check_filled(record, table.columns)
        name = record.text("mode") or (mode or "").strip()
        names.setdefault(name.casefold(), name)
        groups.setdefault((name.casefold(), _kind(record, kind)), []).append(record)
    for (key, own), records in groups.items():
        if not key and len(names) > 1:
            problem = "mode is empty, though other rows have one; name the mode in every row"
            raise InputError(problem, records[0].origin, "mode")
        if key and own == "rate" and (key, "demand") in groups:
            problem = f"{names[key]} is a rate here and a demand in other rows; give it one kind"
            raise InputError(problem, records[0].origin, "kind")
    warn(list(_alike(names.values())))
    if kind and any(own != kind for _, own in groups):
        warn([f"{table.file}: the kind column is followed, also where it does not say {kind}"])
    if mode and mode.strip().casefold() not in names:
        problem = f"the table names its own modes, and {mode!r} is not one; leave out --mode"
        raise InputError(problem, Origin(table.file))
    if any(own == "demand" for _, own in groups):
        check_units(columns, ["exposure"])
    fleets = tuple(_fleet(names[key], own, records) for (key, own), records in groups.items())
    if not no_total:
        # A total may stand in each mode, or once for all of them.
        for rows in [*groups.values(), table.records] if len(groups) > 1 else [table.records]:
            _check_total(rows)
    warn(f"{table.file}: {note}" for note in _assumptions(columns))
    return fleets


def _find_columns(source: TableSource, choices: Choices) -> Columns:
    wanted = Wanted(("unit", *_FIGURES), ("mode", "kind"), _USUAL, (), choices.columns, ["unit"])
    columns = Columns(open_table(source, wanted, choices), wanted, choices)
    if not any(name in columns.places or columns.candidates(name) for name in _FIGURES):
        free = {columns.headings[at].casefold(): at for at in columns.free}
        pairs = [pair for pair in _LETTERS if free.keys() >= set(pair)]
        if len(pairs) == 1:
            for name, letter in zip(_FIGURES, pairs[0], strict=True):
                columns.take(name, free[letter])
    return settle_columns(columns)


def _assumptions(columns: Columns) -> Iterator[str]:
    if "unit" not in columns.places:
        naming = "; --column unit=HEADING names them" if columns.free else ""
        yield f"there is no column unit, so each row is one unit, numbered from 1{naming}"
    if has_factor(columns, "exposure"):
        yield (
            f"the factor in `{columns.heading('exposure')}` is not multiplied out, so the rates "
            "are per that unit; a system table that uses them needs the same"
        )


def _check_filled(record: Record, present: Sequence[str]) -> None:
    for column in ("unit", *_FIGURES):
        if column in present and record.raw(column) is None:
            problem = f"{column} is empty; fill it in, or remove a row of totals or remarks"
            raise InputError(problem, record.origin, column)


def _check_total(records: Sequence[Record]) -> None:
    def labels(index: int) -> list[str]:
        return [records[index].text(name) or "" for name in ("unit", "mode")]

    fix = "remove the row of totals, or give --no-total if it is a unit"
    for record in records:
        if is_total(unit := record.text("unit") or ""):
            raise InputError(f"{unit!r} is taken for no unit; {fix}", record.origin, "unit")
    if (index := find_total(_figures(records), labels)) is not None:
        subject = repr(name) if (name := records[index].text("unit")) else "this row"
        problem = f"{subject} has the failures and the exposure of other rows added up"
        raise InputError(f"{problem}; {fix}", records[index].origin)


def _figures(records: Sequence[Record]) -> Float[np.ndarray, "rows 2"]:
    return np.array([[record.number(name) for name in _FIGURES] for record in records])


def _alike(modes: Iterable[str]) -> Iterator[str]:
    """A note on modes that differ only in punctuation, which a slip would split in two."""
    first: dict[str, str] = {}
    for mode in modes:
        if (other := first.setdefault("".join(all_words(mode)) or mode, mode)) != mode:
            yield f"{other!r} and {mode!r} are fitted as two modes; if they are one, spell it alike"


def _kind(record: Record, default: CountedKind | None) -> CountedKind:
    kind = (record.text("kind") or default or "").casefold()
    if not kind:
        problem = (
            "say what the exposure is: --kind demand for numbers of demands, or --kind rate for "
            "times; a column named kind does the same"
        )
        raise InputError(problem, Origin(record.origin.file))
    if kind not in get_args(CountedKind):
        raise InputError(f"kind is {kind!r}; give demand or rate", record.origin, "kind")
    return cast(CountedKind, kind)


def _fleet(mode: str, kind: CountedKind, records: Sequence[Record]) -> Fleet:
    units = tuple(record.text("unit") or str(number) for number, record in enumerate(records, 1))
    seen: dict[str, Record] = {}
    for unit, record in zip(units, records, strict=True):
        if (first := seen.setdefault(unit.casefold(), record)) is not record:
            problem = (
                f"{unit} is in row {first.origin.row} too; if they are two units, give each a name "
                "of its own; if they are two modes, name that column with --column mode=HEADING; "
                "if they are two periods of one unit, add them up"
            )
            raise InputError(problem, record.origin, "unit")
    failures, exposure = _figures(records).T.copy()
    check_counts(kind, failures, exposure, [record.origin for record in records])
    return Fleet(mode, kind, units, failures, exposure)
