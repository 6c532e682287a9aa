"""A plant's records as they were read, and which system each row is about."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin
from mspi_jax.index.system import Kind, System, full_name
from mspi_jax.plant.periods import Scale
from mspi_jax.results import listed


class Form(Enum):
    """The form of a table of what was observed."""

    FAILURES = auto()
    """A list in which each row is one failure."""
    COUNTS = auto()
    """A list in which each row says how many failures or hours it stands for."""
    FULL = auto()
    """A row for every mode in every period, with its exposure."""
    OUT_OF_SERVICE = auto()
    """A row for every train in every period, with its hours."""


class Entry(NamedTuple):
    """What one row observed. A name is empty if the table has no such column.

    `months` are those that the row accounts for, as `Scale.parts_of` numbers them. A row of a
    list accounts for none: it says nothing of the rest of its month.
    """

    unit: str
    system: str
    period: int
    months: range
    component: str
    item: str
    mode: str
    observed: float
    exposure: float | None
    form: Form
    origin: Origin


class Exposure(NamedTuple):
    """Demands, run hours or critical hours: the exposure of the modes of that `kind`.

    Critical hours name no component. `amount` is None where the cell is empty.
    """

    unit: str
    system: str
    period: int
    months: range
    component: str
    item: str
    kind: Kind
    amount: float | None
    origin: Origin


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """What `read_records` gives to `track`.

    `start` and `end` are periods, or None where each system has those of its own rows.
    """

    file: str
    scale: Scale
    entries: Sequence[Entry]
    exposures: Sequence[Exposure]
    start: int | None
    end: int | None

    @property
    def rows(self) -> list[Entry | Exposure]:
        return [*self.entries, *self.exposures]

    @cached_property
    def is_list(self) -> bool:
        """Whether no row accounts for a whole month or period."""
        return not any(row.months for row in self.rows)

    @cached_property
    def are_full(self) -> bool:
        """Whether every observation comes with its exposure, so that no system may lack rows."""
        return {entry.form for entry in self.entries} == {Form.FULL}

    @cached_property
    def common_span(self) -> range:
        """The periods of a system that has no complete rows: those of all the others."""
        return self.span(row for row in self.rows if row.months)

    def span(self, rows: Iterable[Entry | Exposure]) -> range:
        """The periods that these rows cover, unless others were stated."""
        periods = [each.period for each in rows]
        first = min(periods, default=0) if self.start is None else self.start
        last = max(periods, default=0) if self.end is None else self.end
        if last - first >= limits.PERIODS:
            raise LimitError(
                f"the records run from {self.scale.label(first)} to {self.scale.label(last)}, past "
                f"the limit of {limits.PERIODS:,} periods; correct a period that is mistyped, or "
                "choose some with --start and --end",
                Origin(self.file),
            )
        return range(first, last + 1)


def by_system(
    records: Records, systems: Sequence[System], *, subset: bool
) -> tuple[list[Records], list[str]]:
    """Each system's own records, and the names of the other systems that they mention.

    Other systems are an error, unless `systems` are only a `subset` of the plant's.
    """
    keys = [_key(each.unit, each.name) for each in systems]
    numbers = {key: number for number, key in enumerate(keys)}
    entries: list[list[Entry]] = [[] for _ in systems]
    exposures: list[list[Exposure]] = [[] for _ in systems]
    owners: dict[tuple[str, str, bool], list[int]] = {}
    others = []
    for row in records.rows:
        # Critical hours are those of a whole unit.
        unit_wide = isinstance(row, Exposure) and row.kind == "unavailability"
        if (names := (row.unit, row.system, unit_wide)) not in owners:
            exact = numbers.get(_key(row.unit, row.system)) if row.system else None
            owners[names] = _owners(row, keys, unit_wide=unit_wide) if exact is None else [exact]
            if not owners[names] and not subset:
                _refuse_unknown(row, systems)
            if not owners[names] and not unit_wide:
                others.append(full_name(row.unit, row.system))
        for number in owners[names]:
            if isinstance(row, Entry):
                entries[number].append(row)
            else:
                exposures[number].append(row)
    own = [
        replace(records, entries=seen, exposures=used)
        for seen, used in zip(entries, exposures, strict=True)
    ]
    for each in own:
        _refuse_merging(each.rows)
    return own, others


def _key(unit: str, system: str) -> tuple[str, str]:
    return full_name(unit, "").casefold(), system.casefold()


def _owners(
    row: Entry | Exposure, keys: Sequence[tuple[str, str]], *, unit_wide: bool
) -> list[int]:
    """The systems that fit the row. A name that either table lacks is not compared."""
    said = _key(row.unit, row.system)
    found = [
        number
        for number, key in enumerate(keys)
        if all(
            ours == theirs or "" in (ours, theirs) for ours, theirs in zip(said, key, strict=True)
        )
    ]
    units = {keys[number][0] for number in found}
    if len(units) > 1:
        problem = f"the system table has {len(units):,} units that these rows could be of"
        fix = "add a `unit` column, or choose one with --unit"
    elif len(found) > 1 and not unit_wide:
        problem = f"the system table has {len(found):,} systems that these rows could be of"
        fix = "add a `system` column, or choose one with --system"
    else:
        return found
    raise InputError(f"{problem}, and they do not say which; {fix}", Origin(row.origin.file))


def _refuse_unknown(row: Entry | Exposure, systems: Sequence[System]) -> None:
    units = {_key(each.unit, "") for each in systems}
    if row.unit and units.isdisjoint([_key(row.unit, ""), _key("", "")]):
        column, name, known = "unit", row.unit, (each.unit for each in systems)
    else:
        column, name = "system", full_name(row.unit, row.system)
        known = (full_name(each.unit, each.name) for each in systems)
    problem = f"the system table has no {column} {name!r}; it has {listed(known)}"
    raise InputError(f"{problem}; correct it, or pick one with --{column}", row.origin, column)


def _refuse_merging(rows: Sequence[Entry | Exposure]) -> None:
    """A system table that names no unit, or no system, takes the records of only one."""
    for place, column in enumerate(("unit", "system")):
        spellings = {getattr(row, column): row for row in reversed(rows) if getattr(row, column)}
        firsts = {_key(row.unit, row.system)[place]: row for row in spellings.values()}
        if len(firsts) > 1:
            first, second, *_ = sorted(firsts.values(), key=rows.index)
            problem = (
                f"the system table has no {column} {getattr(first, column)!r} to keep apart from "
                f"{getattr(second, column)!r}; give it a `{column}` column, or give one "
                f"{column}'s records"
            )
            raise InputError(problem, second.origin, column)
