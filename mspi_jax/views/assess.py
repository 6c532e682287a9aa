"""An assessment in words and tables."""

from collections.abc import Iterator
from functools import lru_cache

from mspi_jax.analyses.assess import Assessment
from mspi_jax.index.arguments import SYSTEM_COLUMNS
from mspi_jax.index.evidence import WIDEST_BAND, outside_band
from mspi_jax.index.observed import Tally
from mspi_jax.plant.grades import Grader, other_colours
from mspi_jax.results import Row, Table, listed
from mspi_jax.views import grades
from mspi_jax.views.view import Cell, Grid, Picture, View, by_prior, fitted
from mspi_jax.views.words import MISSING, rules_in_force, span, toned, which

_TITLE = "Assessment"
_CHOOSE = "For each mode's figures choose one with --system, or take all with --table modes."


def view(result: Assessment) -> View:
    rules, single = result.rules, len(result.systems) == 1
    grids = [grades.index_grid("Index", result, rules, f"Thresholds: {result.thresholds}.")]
    if rules:
        grids.append(grades.rules_grid("What the rules did", result))
    if result.band:
        grids.append(_ranges(result, result.band))
    if single:
        grids += grades.modes_grids(result.modes, rules)
    answer = [
        *grades.verdict(result, rules),
        *(grades.nearest_margins(result.modes) if single else [_CHOOSE]),
        *rules_in_force(rules),
        *cautions(result),
        *_band(result, result.band, most=5),
    ]
    return View(_TITLE, answer, grids)


def first_screen(result: Assessment) -> View:
    tables = [result, result.modes, _under_all_rules(result)]
    table, modes, ruled = grades.respelled(tables, grades.short)
    single = len(result.systems) == 1
    answer = [
        *grades.verdict(table, result.rules, most=2),
        *(grades.nearest_margins(modes) if single else []),
        *grades.rule_changes(table, most=1),
        *grades.disagreements(table, briefly=True),
        *grades.alternatives(ruled, table, result.rules, most=1),
        *grades.conflicts(modes, most=1),
        *_band(table, result.band, most=1),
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
        *grades.alternatives(_under_all_rules(result), result, result.rules),
        *grades.rule_changes(result),
        *grades.disagreements(result),
        *grades.conflicts(result.modes),
    ]


@lru_cache(maxsize=1)
def _under_all_rules(result: Assessment) -> Table:
    """The rows whose colour would change if every one of the regulator's rules were on."""
    treatments = [treatment for (treatment,) in result.groups("treatment")]
    grader = Grader(result._applied, result.systems, treatments, result.thresholds, result.rules)
    tallies = [Tally.of(number, each) for number, each in enumerate(result.systems)]
    ruled = grader.under_all_rules(tallies)
    by_name = {
        (s.unit, s.name): ruled.get(t, {}) for s, t in zip(result.systems, tallies, strict=True)
    }
    found: list[Row] = []
    for row in result:
        own = by_name[row.get("unit", ""), row.get("system", "")]
        found += other_colours(row, own, "--regulator")
    return Table(tuple(found))


def _band(table: Table, band: float | None, most: int) -> list[str]:
    if not (banded := [row for row in table if row.get("colour_low")]):
        return []
    if unsure := [which(row) for row in banded if row["colour_low"] != row["colour_high"]]:
        sentence = f"The colour changes within the band of {band:g} around {listed(unsure, most)}."
    else:
        each = (
            "Each colour" if len(banded) == len(table) else "Where a prior has a band, its colour"
        )
        sentence = f"{each} holds from edge to edge of its band of {band:g}."
    if strays := listed((other["prior"] for _, other in outside_band(table)), most):
        sentence += f" A colour outside a band comes from {strays}."
    return [sentence]


def _summary(result: Assessment, table: Table) -> Grid:
    """The index of each row, or of each system's first if there are many."""
    rules, systems = result.rules, table.groups(*SYSTEM_COLUMNS)
    many = len(systems) > 1
    headers = ["index", "colour"]
    several = many and len(table.groups("prior")) > 1
    headers += ["all priors"] * several + ["in its band"] * bool(result.band)
    headers += ["without rules"] * bool(rules)

    def cells(row: Row) -> list[Cell]:
        found = [grades.index_text(row["index"], rules), toned(row["colour"])]
        if several:
            own = systems[row.get("unit"), row.get("system")].where(treatment=row["treatment"])
            found.append(grades.colour_span(own) if len(own) > 1 else MISSING)
        if result.band:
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


def _ranges(result: Assessment, band: float) -> Grid:
    def cells(row: Row) -> list[str]:
        if row["colour_low"] is None:
            return [MISSING] * 3
        ends = (grades.index_text(row[end], result.rules) for end in ("index_low", "index_high"))
        critical = row["critical_band"]
        return [
            span(*ends),
            span(row["colour_low"], row["colour_high"]),
            f"> {max(band, WIDEST_BAND):g}" if critical is None else f"{critical:.3g}",
        ]

    return by_prior(
        f"From edge to edge of a band of {band:g}",
        result,
        ["index", "colour", "critical band"],
        cells,
        "A band holds the priors between two edges in likelihood-ratio order, each edge at this "
        "Hellinger distance. The critical band is the smallest distance at which an edge has "
        "another colour. A prior with a heavier tail can be nearer and still change the colour.",
    )
