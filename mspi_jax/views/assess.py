"""An assessment in words and tables."""

from collections.abc import Iterator

from mspi_jax.analyses.assess import Assessment
from mspi_jax.index.evidence import WIDEST_BAND, outside_band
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
    table, modes = (grades.respelled(each, grades.short) for each in (result, result.modes))
    single = len(result.systems) == 1
    answer = [
        *grades.verdict(table, result.rules),
        *(grades.nearest_margins(modes) if single else []),
        *grades.rule_changes(table, most=1),
        *grades.disagreements(table, briefly=True),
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
    """Where a rule changed a colour, the priors disagree, or the counts conflict with a prior."""
    return [
        *grades.rule_changes(result),
        *grades.disagreements(result),
        *grades.conflicts(result.modes),
    ]


def _band(table: Table, band: float | None, most: int) -> list[str]:
    if not (banded := [row for row in table if row.get("colour_low")]):
        return []
    if unsure := [which(row) for row in banded if row["colour_low"] != row["colour_high"]]:
        sentence = f"The colour changes within the band of {band:g} around {listed(unsure, most)}."
    else:
        sentence = f"Each colour holds from edge to edge of its band of {band:g}."
    if strays := listed((other["prior"] for _, other in outside_band(table)), most):
        sentence += f" A colour outside a band comes from {strays}."
    return [sentence]


def _summary(result: Assessment, table: Table) -> Grid:
    """The index of each row, or of each system's first if there are many."""
    rules, systems = result.rules, table.groups("system")
    many = len(systems) > 1
    headers = ["index", "colour"]
    headers += ["all priors"] * many + ["in its band"] * bool(result.band)
    headers += ["without rules"] * bool(rules)

    def cells(row: Row) -> list[Cell]:
        found = [grades.index_text(row["index"], rules), toned(row["colour"])]
        if many:
            own = systems[row["system"],].where(treatment=row["treatment"])
            found.append(grades.colour_span(own))
        if result.band:
            found.append(span(row["colour_low"], row["colour_high"]) or MISSING)
        return found + ([toned(row["colour_before_rules"])] if rules else [])

    captions = rules_in_force(rules)
    if result.band:
        captions.append("A band lies between two edges; a nearer prior can still be outside it.")
    labels = ["system"] if many else ["treatment", "prior"]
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
