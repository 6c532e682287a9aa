"""A comparison in words and tables."""

from collections.abc import Iterator

from mspi_jax.analyses.compare import Comparison
from mspi_jax.engines.fragility import SHIFT
from mspi_jax.index.colours import COLOURS
from mspi_jax.results import Row, Table, listed
from mspi_jax.views.view import Cell, Grid, Picture, View, by_prior, narrowed
from mspi_jax.views.words import (
    TRADEOFF,
    percent,
    probability,
    rules_in_force,
    setting,
    span,
    toned,
    which,
)

_TITLE = "False indication probabilities"
_BAND = (
    "A band holds the priors between its two edges in likelihood-ratio order, not every prior "
    "within that distance."
)
_MOST_FRAGILE = 6
_MOST_CHECKED_MODES = 10
_RATES = {"false_positive": "false positive", "mean_miss": "mean miss"}


def view(result: Comparison) -> View:
    grids = [_summary(result), *([_ranges(result)] if result.band else [])]
    if len(result.systems) == 1:
        grids += [_colours(rows) for rows in result.groups("treatment").values()]
    if result._fragile:
        grids.append(_fragility(result._fragile))
    return View(_TITLE, [*_answer(result), *_warning(result)], grids)


def first_screen(result: Comparison) -> View:
    grid = _summary(result) if result.band is None else _summary_with_ranges(result)
    more = "Add --full for each colour in each scenario, or --report FILE.html for a page."
    return View(_TITLE, [*_answer(result), *quick_warning(result)], [narrowed(grid)], more)


def pictures(result: Comparison) -> Iterator[Picture]:
    from mspi_jax import figures
    from mspi_jax.figures.selection import first_or, treatments_of

    if all(row["limit"] is not None for row in first_or(result.summary, system=None)):
        yield Picture(figures.tradeoff(result), TRADEOFF)
    caption = "Green is right at baseline, and a miss elsewhere. Numbers give its probability."
    for each in treatments_of(result):
        yield Picture(figures.colour_probabilities(result, treatment=each), caption)


def quick_warning(result: Comparison) -> list[str]:
    """The warning on fragility, unless finding it could outlast the simulation itself."""
    large = max(len(system.modes) for system in result.systems) > _MOST_CHECKED_MODES
    return [] if result.method == "simulate" and large else _warning(result)


def _warning(result: Comparison) -> list[str]:
    if not (fragile := result._fragile):
        return []
    worst = fragile[0]
    cause = f", because the history ({worst['history']}) changes colour" if worst["history"] else ""
    return [
        f"Warning: {len(fragile)} of the {len(result)} results are fragile. With the thresholds "
        f"moved by {SHIFT:.0%}, {which(worst, 'scenario')} moves by {worst['swing']:.2f}{cause}."
    ]


def _answer(result: Comparison) -> Iterator[str]:
    if len(result.systems) > 1:
        yield (
            f"{len(result.systems):,} systems were compared. For each colour's probability choose "
            "one with --system, or take all with --format csv."
        )
    else:
        yield from _verdict(result.summary)
    yield from rules_in_force(result.rules)


def _verdict(summary: Table) -> Iterator[str]:
    first = summary.rows[0]
    claims = [
        f"{claim} {percent(first[column])} of the time"
        for column, claim in (
            ("false_positive", "a healthy system is graded worse than green"),
            ("mean_miss", "a degraded system stays green"),
        )
        if first[column] is not None
    ]
    if claims:
        sentence = f"{', and '.join(claims)}, with {setting(first, summary)}."
        if first["limit"] is not None:
            about = "about " if first["limit_estimated"] else ""
            sentence += (
                " With as many false positives, the best possible rule would miss "
                f"{about}{percent(first['limit'])}."
            )
        yield sentence[0].upper() + sentence[1:]
    for column, phrase in (("false_positive", "false positives"), ("mean_miss", "misses")):
        if len(summary) > 1 and first[column] is not None:
            best = min(summary, key=lambda row: round(row[column], 9))
            yield f"Fewest {phrase}: {percent(best[column])}, with {setting(best, summary)}."


def _summary(result: Comparison) -> Grid:
    def cells(row: Row) -> list[str]:
        bounds = (
            f"~{max(row[name], 0):.3f}" if row["limit_estimated"] else probability(row[name])
            for name in ("limit", "above_limit")
        )
        return [*(probability(row[name]) for name in _RATES), *bounds]

    caption = "The limit is the least mean miss of any rule with as many false positives."
    if any(row["limit_estimated"] for row in result.summary):
        caption += " ~ marks an estimate from sampled histories."
    caption += f" {_method(result)}"
    headers = [*_RATES.values(), "limit", "above limit"]
    return by_prior("False positives and misses", result.summary, headers, cells, caption)


def _ranges(result: Comparison) -> Grid:
    def cells(row: Row) -> list[str]:
        return [_range(row, name) for name in _RATES]

    title = f"Between the edges of a band of {result.band:g}"
    return by_prior(title, result.summary, list(_RATES.values()), cells, _BAND)


def _summary_with_ranges(result: Comparison) -> Grid:
    def cells(row: Row) -> list[str]:
        return [cell for name in _RATES for cell in (probability(row[name]), _range(row, name, 3))]

    headers = ["false pos.", "in the band", "miss", "in the band"]
    title = f"False positives and misses, with a band of {result.band:g}"
    return by_prior(title, result.summary, headers, cells, f"{_BAND} {_method(result)}")


def _range(row: Row, name: str, digits: int = 4) -> str:
    return span(*(probability(row[f"{name}_{end}"], digits) for end in ("low", "high")))


def _method(result: Comparison) -> str:
    return f"Method: {result.settings['method']}, at most {result.settings['largest error']}."


def _colours(table: Table) -> Grid:
    shown = [c for c in COLOURS if c in COLOURS[:2] or any(row[c] >= 5e-5 for row in table)]
    rows: list[list[Cell]] = [
        [
            "" if colour != "green" else scenario,
            toned(colour),
            *(probability(r[colour]) for r in own),
        ]
        for (scenario,), own in table.groups("scenario").items()
        for colour in shown
    ]
    hidden = listed(colour for colour in COLOURS if colour not in shown)
    return Grid(
        f"Probability of each colour, {table.rows[0]['treatment']}",
        ["scenario", "colour", *(prior for (prior,) in table.groups("prior"))],
        rows,
        labels=2,
        caption=f"Below 0.0001 throughout: {hidden}." if hidden else "",
    )


def _fragility(fragile: list[Row]) -> Grid:
    labels = [name for name in ("system", "treatment", "scenario", "prior") if name in fragile[0]]
    rows = [
        [
            *(row[name] for name in labels),
            row["history"] or "no single one",
            probability(row["swing"]),
        ]
        for row in fragile[:_MOST_FRAGILE]
    ]
    return Grid(
        "The most fragile results",
        [*labels, "history near a threshold", "swing"],
        rows,
        labels=len(labels) + 1,
        caption=f"The swing is the most that a colour's probability moves when the "
        f"thresholds move by {SHIFT:.0%}. "
        "For all results use --table fragility.",
    )
