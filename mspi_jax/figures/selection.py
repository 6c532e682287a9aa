"""The part of a result that one figure can show."""

from mspi_jax.errors import InputError
from mspi_jax.results import Table

MOST_PANELS = 12


def first_or(table: Table, **chosen: str | None) -> Table:
    """The rows with the chosen value in each column, or with its first where None is chosen."""
    for column, value in chosen.items():
        known = table.groups(column)
        if value is not None and (value,) not in known:
            choices = ", ".join(str(each) for (each,) in list(known)[:10])
            raise InputError(f"the result has no {column} {value!r}; there are {choices}")
        table = next(iter(known.values())) if value is None else known[value,]
    return table


def treatments_of(table: Table) -> list[str]:
    """Those of the first system, which is the one that a report draws."""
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
    return ", ".join(filter(None, [row.get("system"), f"{row['treatment']} treatment", *more]))


def panels_heading(shown: Table, panels: dict[str, Table]) -> str:
    scenarios = len(shown.groups("scenario"))
    some = f"the {len(panels)} most telling of {scenarios} scenarios"
    return heading(shown, some * (len(panels) < scenarios))
