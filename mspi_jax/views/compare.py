"""A comparison in words and tables."""

from collections.abc import Iterator

from mspi_jax.analyses.compare import Comparison
from mspi_jax.index.arguments import SYSTEM_COLUMNS
from mspi_jax.index.colours import COLOURS
from mspi_jax.model.fragility import SHIFT
from mspi_jax.results import Row, Table, listed
from mspi_jax.views.verdict import rivals, verdict_grid, worst_systems
from mspi_jax.views.view import Cell, Grid, Picture, View, by_prior, narrowed
from mspi_jax.views.words import (
    FLEET,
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
_RANGES = {
    "band": "A band holds the priors between its two edges in likelihood-ratio order, not every "
    "prior within that distance.",
    "contamination": "The range holds if that share of each mode's prior is any distribution.",
}
_MOST_FRAGILE = 6
_MOST_CHECKED_MODES = 10
_RATES = {"false_positive": "false positive", "mean_miss": "mean miss"}


def view(result: Comparison) -> View:
    grids = [_summary(result), *([_ranges(result)] if result._around else [])]
    if len(result.systems) == 1:
        grids += [_colours(rows) for rows in result.groups("treatment").values()]
    else:
        grids.insert(0, _fleet(result))
    if result._fragile:
        grids.append(_fragility(result._fragile))
    return View(_TITLE, [*_answer(result), *_warning(result)], grids)


def first_screen(result: Comparison) -> View:
    more = "Add --full for each colour in each scenario, or --report FILE.html for a page."
    if len(result.systems) > 1:
        grid = _fleet(result)
        ranges = " and its range" * bool(result._around)
        more = f"Add --full for each system{ranges}, --system NAME for one, or --report FILE.html."
    else:
        grid = _summary_with_ranges(result) if result._around else _summary(result)
    return View(_TITLE, [*_answer(result), *quick_warning(result)], [narrowed(grid)], more)


def pictures(result: Comparison) -> Iterator[Picture]:
    from mspi_jax import figures
    from mspi_jax.figures.selection import first_or, treatments_of

    if len(result.systems) > 1 and all(row["limit"] is not None for row in result.verdict):
        for (each,) in result.groups("treatment"):
            yield Picture(figures.fleet_tradeoff(result, treatment=each), FLEET, whole_fleet=True)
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
    """The first row's two rates, and which other rows are better on both."""
    fleet = len(result.systems) > 1
    table = result.verdict if fleet else result.summary
    first = table.rows[0]
    claims = [
        f"{claim} {percent(first[column])} of the time"
        for column, claim in (
            ("false_positive", "a healthy system is graded worse than green"),
            ("mean_miss", "a degraded system stays green"),
        )
        if first[column] is not None
    ]
    if claims:
        sentence = f"{', and '.join(claims)}, with {setting(first, table)}"
        # A standard error is no bound, so a simulated difference must pass four of them.
        others = rivals(table, max(each.solution.method.certainty for each in result._solved))
        if fleet:
            under = " under the rules" * bool(result.rules)
            yield (
                f"On average over {first['systems']:,} systems{under}, {sentence}"
                + f"; {others}" * bool(others)
                + "."
            )
        else:
            yield f"{sentence[0].upper()}{sentence[1:]}."
        if first["limit"] is not None:
            about = "about " if first["limit_estimated"] else ""
            yield (
                f"With as many false positives as {first['prior']}, the best possible rule would "
                f"miss {about}{percent(first['limit'])}."
            )
        if fleet:
            yield from worst_systems(first, "false positives")
        elif others:
            yield f"{others[0].upper()}{others[1:]}."
    yield from rules_in_force(result.rules)


def _fleet(result: Comparison) -> Grid:
    caption = "The limit is the least mean miss of any rule with as many false positives."
    if any(row["limit_estimated"] for row in result.verdict):
        caption += " ~ marks an estimate from sampled histories."
    return verdict_grid(result.verdict, list(_RATES.values()), f"{caption} {_method(result)}")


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

    kind, size = result._around  # type: ignore[misc]
    title = f"The range over a {kind} of {size:g}"
    return by_prior(title, result.summary, list(_RATES.values()), cells, _RANGES[kind])


def _summary_with_ranges(result: Comparison) -> Grid:
    def cells(row: Row) -> list[str]:
        return [cell for name in _RATES for cell in (probability(row[name]), _range(row, name, 3))]

    kind, size = result._around  # type: ignore[misc]
    within = "in the band" if kind == "band" else "range"
    title = f"False positives and misses, with a {kind} of {size:g}"
    caption = f"{_RANGES[kind]} {_method(result)}"
    return by_prior(title, result.summary, ["false pos.", within, "miss", within], cells, caption)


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
    labels = [
        name for name in (*SYSTEM_COLUMNS, "treatment", "scenario", "prior") if name in fragile[0]
    ]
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
