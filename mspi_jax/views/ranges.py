"""The range of a graded index over a band or a contamination, in words and a table."""

from mspi_jax.index.evidence import WIDEST_BAND, outside_band
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import Rules
from mspi_jax.results import Row, Table, listed
from mspi_jax.views import grades
from mspi_jax.views.view import Grid, by_prior
from mspi_jax.views.words import MISSING, span, which

CAPTIONS = {
    "band": "A band holds the priors between two edges in likelihood-ratio order, each edge at "
    "this Hellinger distance. The critical band is the smallest distance at which an edge has "
    "another colour. A prior with a heavier tail can be nearer and still change the colour.",
    "contamination": "That share of each mode's prior may be any distribution at all. The critical "
    "contamination is the smallest share that can change the colour.",
}


def sentences(table: Table, around: PriorRange | None, most: int) -> list[str]:
    if not around or not (ranged := [row for row in table if row.get("colour_low")]):
        return []
    unsure = listed((which(row) for row in ranged if row["colour_low"] != row["colour_high"]), most)
    each = "Each colour" if len(ranged) == len(table) else "Where a prior is proper, its colour"
    if around.kind == "contamination":
        wrong = f"if a share of {around.size:g} of the prior is any other distribution"
        return [
            f"The colour can change {wrong}, for {unsure}."
            if unsure
            else f"{each} holds even {wrong}."
        ]
    sentence = f"{each} holds from edge to edge of its band of {around.size:g}."
    if unsure:
        sentence = f"The colour changes within the band of {around.size:g} around {unsure}."
    if strays := listed((other["prior"] for _, other in outside_band(table)), most):
        sentence += f" A colour outside a band comes from {strays}."
    return [sentence]


def grid(table: Table, around: PriorRange, rules: Rules) -> Grid:
    kind, size = around
    never = f"> {max(size, WIDEST_BAND):g}" if kind == "band" else "none"

    def cells(row: Row) -> list[str]:
        if row["colour_low"] is None:
            return [MISSING] * 3
        ends = (grades.index_text(row[end], rules) for end in ("index_low", "index_high"))
        critical = row[f"critical_{kind}"]
        colours = span(row["colour_low"], row["colour_high"])
        return [span(*ends), colours, never if critical is None else f"{critical:.3g}"]

    title = (
        f"From edge to edge of a band of {size:g}"
        if kind == "band"
        else f"With a contamination of {size:g}"
    )
    return by_prior(title, table, ["index", "colour", f"critical {kind}"], cells, CAPTIONS[kind])
