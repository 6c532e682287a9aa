"""An assessment in words and tables."""

from collections.abc import Iterator
from contextlib import suppress

from mspi_jax.analyses.assess import Assessment
from mspi_jax.errors import ConvergenceError
from mspi_jax.index.arguments import SYSTEM_COLUMNS
from mspi_jax.results import Row, Table
from mspi_jax.views import grades, ranges, true_index
from mspi_jax.views.view import Cell, Grid, Picture, View, fitted
from mspi_jax.views.words import MISSING, rules_in_force, span, toned

_TITLE = "Assessment"
_CHOOSE = "For each mode's figures choose one with --system, or take all with --table modes."


def view(result: Assessment) -> View:
    rules, single = result.rules, len(result.systems) == 1
    grids = [grades.index_grid("Index", result, rules, f"Thresholds: {result.thresholds}.")]
    if rules:
        grids.append(grades.rules_grid("What the rules did", result))
    if around := result._around:
        grids.append(ranges.grid(result, around, rules))
    if true_index.is_quick(result.systems):
        with suppress(ConvergenceError):  # `--table uncertainty` says why.
            grids.append(true_index.uncertainty_grid(result.uncertainty))
    if single:
        grids += grades.modes_grids(result.modes, rules)
    answer = [
        *grades.verdict(result, rules),
        *(grades.nearest_margins(result.modes) if single else [_CHOOSE]),
        *true_index.worse_in_truth(result, result.systems, result._true_index),
        *rules_in_force(rules),
        *cautions(result),
        *ranges.sentences(result, around, most=5),
    ]
    return View(_TITLE, answer, grids)


def first_screen(result: Assessment) -> View:
    tables = [result, result.modes, result._alternatives]
    table, modes, ruled = grades.respelled(tables, grades.short)
    single = len(result.systems) == 1
    answer = [
        *grades.verdict(table, result.rules, most=2),
        *(grades.nearest_margins(modes) if single else []),
        *true_index.worse_in_truth(table, result.systems, result._true_index, most=1),
        *grades.rule_changes(table, most=1),
        *grades.disagreements(table, briefly=True),
        *grades.alternatives(ruled, table, result.rules, most=1),
        *grades.conflicts(modes, most=1),
        *ranges.sentences(table, result._around, most=1),
    ]
    more = "each mode's figures" if single else "every row, --system NAME for one system"
    more = f"Add --full for {more}, or --report FILE.html for a page."
    return fitted(_TITLE, answer, [_summary(result, table)], more)


def pictures(result: Assessment) -> Iterator[Picture]:
    from mspi_jax import figures
    from mspi_jax.figures.selection import treatments_of

    caption = "Each mode's contribution and margin. A margin out of reach has no mark."
    for each in treatments_of(result):
        yield Picture(figures.contributions(result, treatment=each), caption)


def cautions(result: Assessment) -> list[str]:
    """Where a rule changes a colour or would, the priors disagree, or the counts conflict."""
    return [
        *grades.alternatives(result._alternatives, result, result.rules),
        *grades.rule_changes(result),
        *grades.disagreements(result),
        *grades.conflicts(result.modes),
    ]


def _summary(result: Assessment, table: Table) -> Grid:
    """The index of each row, or of each system's first if there are many."""
    rules, systems = result.rules, table.groups(*SYSTEM_COLUMNS)
    many = len(systems) > 1
    headers = ["index", "colour"]
    several = many and len(table.groups("prior")) > 1
    headers += ["all priors"] * several + ["in its band"] * bool(result.band)
    headers += ["contaminated"] * (result.contamination is not None)
    headers += ["without rules"] * bool(rules)

    def cells(row: Row) -> list[Cell]:
        found = [grades.index_text(row["index"], rules), toned(row["colour"])]
        if several:
            own = systems[row.get("unit"), row.get("system")].where(treatment=row["treatment"])
            found.append(grades.colour_span(own) if len(own) > 1 else MISSING)
        if result._around:
            found.append(span(row["colour_low"], row["colour_high"]) or MISSING)
        return found + ([toned(row["colour_before_rules"])] if rules else [])

    captions = rules_in_force(rules)
    if result.band:
        captions.append("A band lies between two edges; a nearer prior can still be outside it.")
    named = [name for name in SYSTEM_COLUMNS if name in table.columns]
    labels = named if many else ["treatment", "prior"]
    shown = grades.worst_first(table) if many else table
    rows = [[*(row[name] for name in labels), *cells(row)] for row in shown]
    title = f"Index (thresholds: {result.thresholds})"
    return Grid(title, [*labels, *headers], rows, len(labels), " ".join(captions))
