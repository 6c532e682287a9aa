"""The words and tables that `assess` and `track` share. They speak of one window's rows."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from mspi_jax.index.arguments import SYSTEM_COLUMNS, system_name
from mspi_jax.index.colours import COLOURS
from mspi_jax.index.predictive import CONFLICT
from mspi_jax.index.rules import Rules
from mspi_jax.index.system import full_name
from mspi_jax.plant.review import nearest_modes
from mspi_jax.results import Row, Table, listed, printable
from mspi_jax.views.view import Cell, Grid, by_prior
from mspi_jax.views.words import (
    MISSING,
    number,
    scientific,
    setting,
    span,
    toned,
    which,
)

_LONGEST_NAME = 28
_NAMES = (
    *(*SYSTEM_COLUMNS, "prior", "mode", "modes", "scenario", "nearest", "nearest_train"),
    *("capped_mode", "backstop_component"),
)

Spelling = Callable[[str], str]
"""How a user's name is written: `str` in full, or `short` on a first screen."""


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    name = printable(name)
    return name if len(name) <= longest else f"{name[: longest - 10]}..{name[-8:]}"


def short_system_name(row: Row) -> str:
    """A long name loses the middle of its unit and of its system, whose ends tell them apart."""
    if len(name := system_name(row)) <= _LONGEST_NAME or not row.get("unit"):
        return short(name)
    return full_name(short(row["unit"], 14), short(row.get("system", ""), 20))


def respelled(tables: Sequence[Table], spell: Spelling) -> list[Table]:
    """The rows with their names as `spell` writes them, unless that makes two of them alike."""
    copies = [[dict(row) for row in table] for table in tables]
    rows = list(chain(*copies))
    for column in _NAMES:
        names = {name: spell(name) for name in {row.get(column) for row in rows} if name}
        if len(set(names.values())) == len(names):
            for row in rows:
                if row.get(column):
                    row[column] = names[row[column]]
    return [Table(tuple(own)) for own in copies]


def index_text(value: float, rules: Rules) -> str:
    """An index as graded, with the digits that it was rounded to."""
    return scientific(value) if rules.digits is None else f"{value:.{rules.digits - 1}e}"


def leading(table: Table) -> Table:
    """The rows of the first treatment and prior, of which the headlines speak."""
    return table.where(treatment=table.rows[0]["treatment"], prior=table.rows[0]["prior"])


def verdict(table: Table, rules: Rules, when: str = "", most: int = 5) -> Iterator[str]:
    """The colour of one system, or a count of many with at `most` so many named for a colour."""
    first, systems = table.rows[0], table.groups(*SYSTEM_COLUMNS)
    if len(systems) > 1:
        # A prior may be left out for a system, so each is counted by its own first row.
        by_colour = worst_first(table).groups("colour")
        counts = {colour: len(rows) for (colour,), rows in by_colour.items()}
        verbs = {colour: "is" if count == 1 else "are" for colour, count in counts.items()}
        tally = listed(f"{counts[c]:,} {verbs[c]} {c}" for c in COLOURS if c in counts)
        alike = all(_series(rows.rows[0]) == _series(first) for rows in systems.values())
        how = setting(first, table) if alike else "the first prior that applies to each"
        named = (
            f" {listed(map(system_name, rows), most)} {verbs[colour]} {colour}."
            for (colour,), rows in by_colour.items()
            if colour != "green"
        )
        yield f"Of the {len(systems):,} systems, {tally}{when}, with {how}.{''.join(named)}"
        return
    yield (
        f"{system_name(first) or 'The system'} is {first['colour']}{when}: the index is "
        f"{index_text(first['index'], rules)}, with {setting(first, table)}."
    )
    varied = [name for name in ("prior", "treatment") if len(table.groups(name)) > 1]
    if varied and len(table.groups("colour")) == 1:
        yield f"Each {' and '.join(varied)} of this run gives that colour."
    elif varied and not _split(table):
        yield f"The colour depends on the treatment{', not on the prior' * ('prior' in varied)}."


def _series(row: Row) -> tuple[str, str]:
    return row["treatment"], row["prior"]


def alternatives(others: Table, table: Table, rules: Rules, most: int = 5) -> Iterator[str]:
    """Each option that was not given, and that would change a colour of the `table`."""
    several = len(table.groups("treatment", "prior")) > 1
    for (option,), rows in others.groups("option").items():
        cases = []
        firsts = [own.rows[0] for own in rows.groups(*SYSTEM_COLUMNS).values()]
        # A change under the headline's own treatment and prior comes first.
        for row in sorted(firsts, key=lambda row: _series(row) != _series(table.rows[0])):
            cases.append(
                f"{system_name(row) or 'the system'} would be {row['other_colour']}, not "
                f"{row['colour']}{f' (with {setting(row, table)})' * several}"
            )
        rest = len(cases) - most
        more = f"; {rest:,} more would change too" * (rest > 0)
        lead = f"{'Some of the' if rules else 'The'} regulator's rules are off."
        if option != "--regulator":
            taken = "as 0" if option.endswith("baseline") else "at their baseline"
            lead = (
                f"The colour depends on hours that the list leaves out, which were taken {taken}."
            )
        yield f"{lead} With {option}, {'; '.join(cases[:most])}{more}."


def disagreements(table: Table, *, briefly: bool = False) -> list[str]:
    split = _split(table)
    if split and len(table.groups(*SYSTEM_COLUMNS)) > 1:
        names = dict.fromkeys(system_name(rows.rows[0]) for rows in split)
        named = listed(names, 1 if briefly else 3)
        return [f"The priors disagree on the colour of {len(names)} of the systems: {named}."]
    if briefly and len(split) > 1:
        return [f"The priors disagree on the colour, from {colour_span(table)}."]
    return [
        f"The priors disagree on the colour ({rows.rows[0]['treatment']}): {_camps(rows)}."
        for rows in split
    ]


def _split(table: Table) -> list[Table]:
    """The rows of each system and treatment under which two priors give different colours."""
    groups = table.groups(*SYSTEM_COLUMNS, "treatment").values()
    return [rows for rows in groups if len(rows.groups("colour")) > 1]


def _camps(rows: Table) -> str:
    camps = rows.groups("colour").items()
    return "; ".join(f"{c} under {listed((r['prior'] for r in own), 3)}" for (c,), own in camps)


def conflicts(modes: Table, most: int = 3) -> list[str]:
    cases = listed((f"{row['mode']} with {which(row)}" for row in modes if row["conflict"]), most)
    chance = f"which gave them a chance below {CONFLICT:.0%}"
    return [f"Counts conflict with a prior, {chance}: {cases}."] if cases else []


def rule_changes(table: Table, most: int = 3, when: str = "") -> list[str]:
    """Which rule changed a colour, and by how much, for the first rows in which one did."""
    changed = [row for row in table if row.get("changed_by")]
    if not changed:
        return [f"No rule changed a colour{when}."] * ("changed_by" in table.columns)
    sentences = []
    for row in changed[:most]:
        before, rules = row["colour_before_rules"], row["changed_by"].split(", ")
        outcome = (
            "leave the colour" if before == row["colour"] else f"turn the colour from {before} to"
        )
        # Rounding may take the last step across a threshold to which the cap brought the index.
        helped = ["risk cap"] * (rules[0] == "rounding" and row["cap_change"] < 0)
        effects = ", and ".join(_effect(rule, row) for rule in (*helped, *rules))
        sentences.append(
            f"For {which(row, 'period')} the rules {outcome} {row['colour']}: {effects}."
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
    ways = [
        margin_text(row["margin"], row["mode"], hours=row["kind"] == "unavailability")
        for row in nearest_modes(own)
        if row
    ]
    if not ways:
        return [f"No one mode can take it to {own[0]['next_colour']} in this window's exposure."]
    return [f"The margin to {own[0]['next_colour']} is {', or '.join(ways)}."]


def margin_text(margin: float, mode: str, *, hours: bool = False) -> str:
    unit = "hours" if hours else "failure" + "s" * (margin > 1)
    return f"{margin:,.{int(hours)}f} more {unit} of {mode}"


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
    for (*_, treatment), table in modes.groups(*SYSTEM_COLUMNS, "treatment").items():
        rows = []
        for (mode,), own in table.groups("mode").items():
            for place, row in enumerate(own):
                names = "posterior_mean", "contribution", "next_failure"
                figures = (scientific(row[name]) for name in names)
                head = ["", ""] if place else [mode, count_text(row["observed"])]
                rows.append([*head, row["prior"], *figures, margin_cell(row), _tail(row)])
        yield Grid(
            ", ".join(filter(None, (title, system_name(table.rows[0]), treatment))),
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


def margin_cell(row: Row) -> str:
    if row["margin"] is None:
        return MISSING
    return f"{row['margin']:,.1f} h" if row["kind"] == "unavailability" else f"{row['margin']:,}"


def _tail(row: Row) -> str:
    tail = row["tail_probability"]
    return MISSING if tail is None else "! " * row["conflict"] + f"{tail:.2g}"


def worst_first(table: Table) -> Table:
    """Each system's first row, from the worst colour and index down."""
    firsts = [rows.rows[0] for rows in table.groups(*SYSTEM_COLUMNS).values()]
    firsts.sort(key=lambda row: (COLOURS.index(row["colour"]), row["index"]), reverse=True)
    return Table(tuple(firsts))


def colour_span(table: Table) -> str:
    """From the best colour of these rows to the worst."""
    colours = sorted((row["colour"] for row in table), key=COLOURS.index)
    return span(colours[0], colours[-1])
