"""The words and tables that `assess` and `track` share. They speak of one window's rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from mspi_jax.index.colours import COLOURS
from mspi_jax.index.predictive import CONFLICT
from mspi_jax.index.rules import Rules
from mspi_jax.results import Row, Table, listed, printable
from mspi_jax.views.view import Cell, Grid, by_prior
from mspi_jax.views.words import MISSING, number, scientific, setting, span, toned, which

_LONGEST_NAME = 28

Spelling = Callable[[str], str]
"""How a user's name is written: `str` in full, or `short` on a first screen."""


def short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 10]}..{name[-8:]}"


def respelled(table: Table, spell: Spelling) -> Table:
    """The rows with their names as `spell` writes them, unless that makes two of them alike."""
    rows = [dict(row) for row in table]
    for column in ("system", "prior", "mode", "capped_mode", "backstop_component"):
        names = {name: spell(name) for row in rows if (name := row.get(column))}
        for row in rows:
            if row.get(column) and len(set(names.values())) == len(names):
                row[column] = names[row[column]]
    return Table(tuple(rows))


def index_text(value: float, rules: Rules) -> str:
    """An index as graded, with the digits that it was rounded to."""
    return scientific(value) if rules.digits is None else f"{value:.{rules.digits - 1}e}"


def leading(table: Table) -> Table:
    """The rows of the first treatment and prior, of which the headlines speak."""
    return table.where(treatment=table.rows[0]["treatment"], prior=table.rows[0]["prior"])


def verdict(table: Table, rules: Rules, when: str = "") -> Iterator[str]:
    first, systems = table.rows[0], table.groups("system")
    if len(systems) > 1:
        # A prior may be left out for a system, so each is counted by its own first row.
        firsts = [rows.rows[0] for rows in systems.values()]
        counts = Counter(row["colour"] for row in firsts)
        verbs = {colour: "is" if count == 1 else "are" for colour, count in counts.items()}
        tally = listed(f"{counts[c]:,} {verbs[c]} {c}" for c in COLOURS if c in counts)
        alike = len(leading(table)) == len(systems)
        how = setting(first, table) if alike else "the first prior that applies to each"
        yield f"Of the {len(systems):,} systems, {tally}{when}, with {how}."
        return
    yield (
        f"{first.get('system') or 'The system'} is {first['colour']}{when}: the index is "
        f"{index_text(first['index'], rules)}, with {setting(first, table)}."
    )
    if len(table) > 1 and len(table.groups("colour")) == 1:
        yield "Each prior and treatment of this run gives that colour."
    elif len(table) > 1 and not _split(table):
        yield "The colour depends on the treatment, not on the prior."


def disagreements(table: Table, *, briefly: bool = False) -> list[str]:
    split = _split(table)
    if split and len(table.groups("system")) > 1:
        names = dict.fromkeys(system for system, _ in split)
        return [
            f"The priors disagree on the colour of {len(names)} of the systems: {listed(names, 3)}."
        ]
    if briefly and len(split) > 1:
        return [f"The priors disagree on the colour, from {colour_span(table)}."]
    return [
        f"The priors disagree on the colour ({treatment}): {_camps(rows)}."
        for (_, treatment), rows in split.items()
    ]


def _split(table: Table) -> dict[tuple[str, str], Table]:
    groups = table.groups("system", "treatment").items()
    return {key: rows for key, rows in groups if len(rows.groups("colour")) > 1}


def _camps(rows: Table) -> str:
    camps = rows.groups("colour").items()
    return "; ".join(f"{c} under {listed((r['prior'] for r in own), 3)}" for (c,), own in camps)


def conflicts(modes: Table, most: int = 3) -> list[str]:
    cases = listed((f"{row['mode']} with {which(row)}" for row in modes if row["conflict"]), most)
    chance = f"which gave them a chance below {CONFLICT:.0%}"
    return [f"Counts conflict with a prior, {chance}: {cases}."] if cases else []


def rule_changes(table: Table, most: int = 3) -> list[str]:
    """Which rule changed a colour, and by how much, for the first rows in which one did."""
    changed = [row for row in table if row.get("changed_by")]
    if not changed:
        return ["No rule changed a colour."] * ("changed_by" in table.columns)
    sentences = []
    for row in changed[:most]:
        before, rules = row["colour_before_rules"], row["changed_by"].split(", ")
        outcome = "stays" if before == row["colour"] else f"goes from {before} to"
        when = ["period"] * ("period" in row)
        effects = ", and ".join(_effect(rule, row) for rule in rules)
        sentences.append(
            f"Under {which(row, *when)} the colour {outcome} {row['colour']}: {effects}."
        )
    if rest := len(changed) - len(sentences):
        sentences[-1] += f" A rule changed {rest:,} more colour{'s' * (rest > 1)}."
    return sentences


def _effect(rule: str, row: Row) -> str:
    if rule == "risk cap":
        return f"the risk cap takes {-row['cap_change']:.2e} off a failure of {row['capped_mode']}"
    if rule == "rounding":
        return f"rounding moves the index by {row['rounding_change']:+.2e}"
    return (
        f"the backstop allows {row['backstop_component']} {row['backstop_limit']:,} failures, "
        f"not {row['backstop_failures']:,}"
    )


def nearest_margins(modes: Table) -> list[str]:
    """The fewest failures and hours that reach the next colour, under the first prior."""
    own = leading(modes).rows
    if own[0]["next_colour"] is None:
        return []
    ways = []
    for hours in (False, True):
        rows = [
            r for r in own if r["margin"] is not None and (r["kind"] == "unavailability") == hours
        ]
        if row := min(rows, key=lambda row: row["margin"], default=None):
            unit = "hours" if hours else "failure" + "s" * (row["margin"] > 1)
            ways.append(f"{row['margin']:,.{int(hours)}f} more {unit} of {row['mode']}")
    if not ways:
        return [f"No one mode can take it to {own[0]['next_colour']}."]
    return [f"The margin to {own[0]['next_colour']} is {', or '.join(ways)}."]


def index_grid(title: str, table: Table, rules: Rules, caption: str) -> Grid:
    def cells(row: Row) -> list[Cell]:
        parts = scientific(row["uri"]), scientific(row["uai"])
        return [*parts, index_text(row["index"], rules), toned(row["colour"])]

    return by_prior(title, table, ["URI", "UAI", "index", "colour"], cells, caption)


def rules_grid(title: str, table: Table, labels: Sequence[str] = ()) -> Grid:
    """What each rule did to each row."""

    def cells(row: Row) -> list[Cell]:
        over = row["backstop_component"]
        return [
            *(str(row[name]) for name in labels),
            scientific(row["index_before_rules"]),
            toned(row["colour_before_rules"]),
            scientific(row["cap_change"]),
            scientific(row["rounding_change"]),
            f"{over}: {row['backstop_failures']:,} > {row['backstop_limit']:,}"
            if over
            else MISSING,
            toned(row["colour"]),
            row["changed_by"] or MISSING,
        ]

    headers = [*labels, "before", "was", "cap", "rounding", "backstop", "is", "changed by"]
    caption = (
        "Before is URI + UAI, to which the cap and rounding add their changes. The backstop shows "
        "a component with more failures than it allows."
    )
    return by_prior(title, table, headers, cells, caption)


def modes_grids(modes: Table, rules: Rules, title: str = "Modes") -> Iterator[Grid]:
    """A grid for each system and treatment."""
    for (system, treatment), table in modes.groups("system", "treatment").items():
        rows = []
        for (mode,), own in table.groups("mode").items():
            for place, row in enumerate(own):
                names = "posterior_mean", "contribution", "next_failure"
                figures = (scientific(row[name]) for name in names)
                head = ["", ""] if place else [mode, count_text(row["observed"])]
                rows.append([*head, row["prior"], *figures, _margin(row), _tail(row)])
        yield Grid(
            ", ".join(filter(None, (title, system, treatment))),
            ["mode", "seen", "prior", "mean", "contribution", "one more", "margin", "tail"],
            rows,
            labels=3,
            caption="The mean is the posterior's. The margin is the further failures, or hours "
            "unavailable, that reach the next colour. The tail is the prior's chance of so extreme "
            "a count; ! marks a conflict."
            + " A host counts its lumped modes' failures too." * (treatment == "lumped")
            + " One more and the margin are under the rules; contributions are not." * bool(rules),
        )


def count_text(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else number(value)


def _margin(row: Row) -> str:
    if row["margin"] is None:
        return MISSING
    return f"{row['margin']:,.1f} h" if row["kind"] == "unavailability" else f"{row['margin']:,}"


def _tail(row: Row) -> str:
    tail = row["tail_probability"]
    return MISSING if tail is None else "! " * row["conflict"] + f"{tail:.2g}"


def worst_first(table: Table) -> Table:
    """Each system's first row, from the worst colour and index down."""
    firsts = [rows.rows[0] for rows in table.groups("system").values()]
    firsts.sort(key=lambda row: (COLOURS.index(row["colour"]), row["index"]), reverse=True)
    return Table(tuple(firsts))


def colour_span(table: Table) -> str:
    """From the best colour of these rows to the worst."""
    colours = sorted((row["colour"] for row in table), key=COLOURS.index)
    return span(colours[0], colours[-1])
