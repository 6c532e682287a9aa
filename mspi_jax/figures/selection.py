"""The part of a result that one figure can show."""

from collections.abc import Iterable
from itertools import islice
from typing import NoReturn

from mspi_jax.errors import InputError
from mspi_jax.index.arguments import SYSTEM_COLUMNS, system_name
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.system import full_name
from mspi_jax.results import Row, Table

MOST_PANELS = 12


def first_or(table: Table, **chosen: str | None) -> Table:
    """The rows with the chosen value in each column. None chooses the column's first value.

    For `system`, None chooses the worst, and so does a name that several units share. A name may
    include its unit, as `Unit 1 EAC` does.
    """
    for column, value in chosen.items():
        if column == "system":
            table = _one_system(table, value)
            continue
        known = table.groups(column)
        if value is not None and (value,) not in known:
            _refuse(column, value, (str(each) for (each,) in known))
        table = next(iter(known.values())) if value is None else known[value,]
    return table


def _one_system(table: Table, name: str | None) -> Table:
    systems = table.groups(*SYSTEM_COLUMNS)
    named = [rows for key, rows in systems.items() if name in (None, key[1], full_name(*key))]
    if not named:
        _refuse("system", name, (full_name(*key) for key in systems))
    return max(named, key=_badness)


def _refuse(column: str, value: str | None, known: Iterable[str]) -> NoReturn:
    choices = ", ".join(islice(known, 10))
    raise InputError(f"the result has no {column} {value!r}; there are {choices}")


def _badness(rows: Table) -> tuple[float, ...]:
    """How badly one system does under its first treatment and prior.

    That is its latest colour and index if it was graded, and otherwise its chance of a false
    alarm. Without the baseline scenario, it is its largest chance of a miss.
    """
    own = next(iter(rows.groups("treatment", "prior").values())).rows
    if "colour" in own[0]:
        return COLOURS.index(own[-1]["colour"]), own[-1]["index"]
    if "false_positive" in own[0]:
        alarm = own[0]["false_positive"]
        return (own[0]["mean_miss"] or 0,) if alarm is None else (alarm,)
    if "scenario" not in own[0]:
        return ()
    # Of a scenario's rows through time, the last has the chance of an alarm by the end.
    alarms = {r["scenario"]: 1 - r["green"] if "green" in r else r["alarmed"] or 0 for r in own}
    return (alarms["baseline"],) if "baseline" in alarms else (1 - min(alarms.values()),)


def system_of(table: Table) -> Row:
    """The `unit` and `system` of one system's rows, by which to find it in another table."""
    return {name: table.rows[0][name] for name in SYSTEM_COLUMNS if name in table.columns}


def treatments_of(table: Table) -> list[str]:
    """Those of the worst system, which is the one that a report draws."""
    return [treatment for (treatment,) in first_or(table, system=None).groups("treatment")]


def scenario_panels(table: Table) -> dict[str, Table]:
    """The rows by scenario. Of many, the baseline, `all` and those most often green are kept."""
    panels = {name: rows for (name,), rows in table.groups("scenario").items()}

    def interest(name: str) -> tuple[bool, float]:
        return name in ("baseline", "all"), sum(row["green"] for row in panels[name])

    kept = sorted(panels, key=interest)[-MOST_PANELS:]
    return {name: rows for name, rows in panels.items() if name in kept}


def heading(shown: Table, *more: str) -> str:
    """Which system and treatment a figure shows, and what `more` there is to say."""
    row = shown.rows[0]
    return ", ".join(filter(None, [system_name(row), f"{row['treatment']} treatment", *more]))


def panels_heading(shown: Table, panels: dict[str, Table]) -> str:
    scenarios = len(shown.groups("scenario"))
    some = f"the {len(panels)} most telling of {scenarios} scenarios"
    return heading(shown, some * (len(panels) < scenarios))
