"""What there is to say of a tracked plant, in sentences."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from mspi_jax.analyses.track import Tracking
from mspi_jax.index.arguments import SYSTEM_COLUMNS, system_name
from mspi_jax.index.colours import COLOURS
from mspi_jax.results import Row, Table, listed
from mspi_jax.views import grades
from mspi_jax.views.words import percent, setting

_TABLES = ("status", "changes", "modes", "failures", "alternatives", "margins", "outlook")
_CAUSES = {
    "new failure": "a new failure of {modes}",
    "old failure left": "an old failure of {modes} leaving the window",
    "unavailability": "{way} unavailability of {modes}",
    "exposure": "the change in the window's demands and run hours",
}


def each_system(result: Tracking) -> list[Tracking]:
    """The result as if each system had been tracked alone, the worst first."""
    if len(result.systems) == 1:
        return [result]
    rows = result.groups(*SYSTEM_COLUMNS)
    tables = {name: getattr(result, name).groups(*SYSTEM_COLUMNS) for name in _TABLES}
    histories = {tuple(map(each.labels.get, SYSTEM_COLUMNS)): each for each in result._histories}
    return [
        replace(
            result,
            rows=rows[key].rows,
            systems=(histories[key].system,),
            _histories=[histories[key]],
            **{name: own.get(key, Table(())) for name, own in tables.items()},
        )
        for key in tables["status"]
    ]


def respelled(result: Tracking, spell: grades.Spelling) -> Tracking:
    """The result with users' names as `spell` writes them."""
    rows, *others = grades.respelled([result, *(getattr(result, name) for name in _TABLES)], spell)
    tables = dict(zip(_TABLES, others, strict=True))
    return replace(result, rows=rows.rows, **tables)  # type: ignore[arg-type]


def when(period: str | int) -> str:
    return f"period {period}" if isinstance(period, int) else period


def now(result: Tracking) -> Table:
    """Each system's rows of its last period."""
    systems = result.groups(*SYSTEM_COLUMNS).values()
    return Table(tuple(r for own in systems for r in own.where(period=own.rows[-1]["period"])))


def leading(result: Tracking, table: Table) -> Table:
    """Each system's rows under the treatment and prior of its status."""
    columns = (*SYSTEM_COLUMNS, "treatment", "prior")
    chosen = result.status.groups(*columns)
    return Table(tuple(row for row in table if tuple(map(row.get, columns)) in chosen))


def headline(result: Tracking, most: int) -> Iterator[str]:
    """The colours now, and what they rest on. A sentence names at `most` so many systems."""
    latest = now(result)
    together = len(latest.groups("period")) == 1
    period = f" in {when(latest.rows[0]['period'])}" if together else " at their last periods"
    yield from grades.verdict(latest, result.rules, period, most)
    yield from grades.alternatives(result.alternatives, latest, result.rules, most)
    partial: dict[bool, list[str]] = {True: [], False: []}
    for history in (each for each in result._histories if each.is_partial(each.now)):
        partial[history.ledger.last_is_short].append(grades.short_system_name(history.labels))
    for lacks_months, names in partial.items():
        whose = f" for {listed(names, most)}" * (len(result.systems) > 1)
        if names and lacks_months:
            yield f"The last quarter lacks some months{whose}, so the index is provisional."
        elif names:
            yield f"The window is not yet full{whose}, so the index rests on fewer periods."


def story(result: Tracking) -> Iterator[str]:
    """How one system came to its colour, how near the next one is, and what lies ahead."""
    changes = leading(result, result.changes).rows[-1:]
    why = [f"That came from {cause(row)}." for row in changes if "revision" in row["cause"]]
    yield " ".join([*_since(result), *why, *grades.nearest_margins(result.modes)])
    yield _leaving(result.failures)
    if coming := coming_change(result):
        yield f"{supposing(result)}, it will be {coming['colour']} in {when(coming['period'])}."
    if result.outlook:
        ahead = first_scenario(result).rows[-1]
        plan = " and the plan" * any(each.plan for each in result._histories)
        yield (
            f"{scenario(ahead)}{plan}, the chance that it is not green in "
            f"{when(ahead['period'])} is {percent(1 - ahead['green'])}."
        )


def _since(result: Tracking) -> list[str]:
    series = leading(result, result)
    colour = series.rows[-1]["colour"]
    run = list(takewhile(lambda row: row["colour"] == colour, reversed(series.rows)))
    if len(run) < len(series):
        before = series.rows[-len(run) - 1]["colour"]
        return [f"It went from {before} to {colour} in {when(run[-1]['period'])}."]
    terms = ["with that prior"] * (len(result.groups("prior")) > 1)
    terms += ["with that treatment"] * (len(result.groups("treatment")) > 1 and not terms)
    terms += ["under the rules"] * bool(result.rules)
    subject = f"{' and '.join(terms).capitalize()} it" if terms else "It"
    return [f"{subject} has been {colour} in all {len(run):,} periods."] * (len(run) > 1)


def cause(change: Row) -> str:
    """Why a row of `changes` has another colour than the period before."""
    in_records = _CAUSES.get(change["cause"].removeprefix("revision and "), "")
    rose = COLOURS.index(change["colour"]) > COLOURS.index(change["previous_colour"])
    in_records = in_records.format(modes=change["modes"], way="higher" if rose else "lower")
    if "revision" not in change["cause"]:
        return in_records
    other = f"together with {in_records}" if in_records else "not from a failure"
    return (
        f"the PRA revision of {change['revision']}, {other}; under the earlier PRA it would have "
        f"been {change['unrevised_colour']}"
    )


def change_text(change: Row, name: str) -> str:
    return (
        f"{name} went from {change['previous_colour']} to {change['colour']} in "
        f"{when(change['period'])}. That came {'mainly ' * ('revision' not in change['cause'])}"
        f"from {cause(change)}."
    )


def revised_colours(changes: Table, result: Table, most: int) -> list[str]:
    """The latest of the `changes` in which a revision had a part, among the `result`'s series."""
    moved = [row for row in changes if "revision" in row["cause"]]
    moved.sort(key=lambda row: row["period"], reverse=True)
    several, sentences = len(result.groups("treatment", "prior")) > 1, []
    for row in moved[:most]:
        name = system_name(row) or ("the system" if several else "The system")
        sentences.append(change_text(row, f"With {setting(row, result)}, " * several + name))
    if sentences and (rest := len(moved) - len(sentences)):
        sentences[-1] += f" A revision moved {rest:,} more; see --table changes."
    return sentences


def coming_change(result: Tracking) -> Row | None:
    """The first row of one system's `margins` whose colour is not its present one."""
    colour = result.status.rows[0]["colour"]
    return next((row for row in leading(result, result.margins) if row["colour"] != colour), None)


def supposing(result: Tracking) -> str:
    planned = any(each.plan for each in result._histories)
    return "With the plan and no other failure" if planned else "With no further failure"


def _leaving(failures: Table) -> str:
    if not (inside := [row for row in failures if row["leaves_in"]]):
        return "There is no failure in the window."
    count, first = sum(row["observed"] for row in inside), inside[0]
    modes = listed((row["mode"] for row in inside if row["period"] == first["period"]), 1)
    oldest = (
        "The one failure in the window" if count == 1 else f"The oldest of its {count:,} failures"
    )
    return f"{oldest} ({modes}, {when(first['period'])}) drops out in {when(first['leaves'])}."


def first_scenario(result: Tracking) -> Table:
    rows = leading(result, result.outlook) or grades.leading(result.outlook)
    return rows.where(scenario=rows.rows[0]["scenario"])


def scenario(row: Row) -> str:
    if row["scenario"] == "baseline":
        return "With every mode at its baseline"
    return f"With {'all modes' if row['scenario'] == 'all' else row['scenario']} degraded"
