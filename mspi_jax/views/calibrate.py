"""A calibration in words and tables."""

from collections.abc import Iterator
from statistics import fmean

from mspi_jax.analyses.calibrate import Calibration
from mspi_jax.index.arguments import system_name
from mspi_jax.index.colours import COLOURS
from mspi_jax.model.verdict import RATES
from mspi_jax.results import Row, Table, listed
from mspi_jax.views.view import Grid, Picture, View
from mspi_jax.views.words import (
    FLEET,
    TRADEOFF,
    number,
    percent,
    probability,
    rules_in_force,
    toned,
)

_MOST_SYSTEMS = 5


def view(result: Calibration) -> View:
    found, fleet = result.row(), len(result.systems) > 1
    about = "an estimated " if found["limit_estimated"] else ""
    kind = "shared" if result.shared else "calibrated"
    answer = [
        f"{f'On average over {len(result.systems):,} systems, the' if fleet else 'The'} {kind} "
        f"{found['family']} prior ({found['treatment']}) has "
        f"{percent(found['false_positive'])} false positives, within the cap of "
        f"{100 * found['max_false_positive']:g}%, and misses {percent(found['mean_miss'])} of "
        "degraded systems.",
        f"No rule within the cap can miss less than {about}{percent(found['limit'])}.",
        *drawbacks(result),
        *rules_in_force(result.rules),
        "It is a decision rule for these scenarios, not a state of knowledge.",
    ]
    at_margin = (
        f"With the white threshold {100 * result.margin:g}% lower, the {kind} prior's false "
        f"positives are {probability(found['false_positive_at_margin'])}."
    )
    rivals = Grid(
        "Beside the papers' priors",
        ["prior", "false positive", "mean miss"],
        [[row.get("prior", kind), *_rates(row)] for row in (found, *result.stock)],
        caption=at_margin * bool(result.margin),
    )
    grids = [rivals, _systems(result) if fleet else _scenarios(result)]
    if result.folds:
        grids.append(_folds(result.folds))
    if result.shared or not fleet:
        mode, *names = result.parameters.columns
        rows = [[row[mode], *(number(row[name]) for name in names)] for row in result.parameters]
        grids.append(Grid("Parameters", [mode, *names], rows))
    return View("Calibration", answer, grids)


def drawbacks(result: Calibration) -> list[str]:
    """The best stock prior, and what got worse: some systems of a fleet, or some scenarios."""
    best, cap = result.stock.row(best=True), result.row()["max_false_positive"]
    above = ", above the cap," * (best["false_positive_at_margin"] > cap)
    stock = (
        f"The best stock prior is {best['prior']}, which has {percent(best['false_positive'])} "
        f"false positives{above} and misses {percent(best['mean_miss'])}."
    )
    return [stock, *(_in_systems(result) if len(result.systems) > 1 else _in_scenarios(result))]


def _in_systems(result: Calibration) -> Iterator[str]:
    found, fleet = result.row(), result.fleet
    worst = max(fleet, key=lambda row: row["false_positive"])
    over = found["systems_over_cap"]
    yield (
        f"{over or 'None'} of the {len(fleet):,} systems {'is' if over < 2 else 'are'} above the "
        f"cap. The worst is {system_name(worst)}, with {percent(worst['false_positive'])} false "
        "positives."
    )
    alarms, misses = fleet.where(more_false_positives=True), fleet.where(more_misses=True)
    named = f" ({listed(map(system_name, misses), 3)})" * bool(misses)
    both = listed(map(system_name, misses.where(more_false_positives=True)), 3)
    yield (
        f"Against cni, false positives rise in {len(alarms) or 'none'} of them, and misses in "
        f"{len(misses) or 'none'}{named}." + f" Both rise in {both}." * bool(both)
    )
    if result.folds:
        yield (
            f"On systems left out of the tuning, in {len(result.folds)} folds, it has "
            f"{percent(found['held_out_false_positive'])} false positives and misses "
            f"{percent(found['held_out_mean_miss'])}."
        )


def _in_scenarios(result: Calibration) -> list[str]:
    """The scenarios that got worse than under each stock prior, and what became of yellow."""
    by_prior = result.scenarios.groups("prior")
    own = by_prior.pop((result.priors.name,))
    sentences = []
    for (prior,), rows in by_prior.items():
        worse = [_loss(mine, row) for mine, row in zip(own, rows, strict=True) if row["worse"]]
        verdict = f"worse in {listed(worse)}" if worse else "worse in no scenario"
        sentences.append(f"Against the stock {prior} prior it is {verdict}.")
    severe = [
        (prior, percent(fmean(row["yellow"] + row["red"] for row in rows)))
        for (prior,), rows in result.severe.groups("prior").items()
    ]
    if severe:
        (_, share), *stock = severe
        others = (f"{other} under {prior}" for prior, other in stock)
        sentences.append(
            f"Only green was tuned. A system that is in truth mid-yellow shows yellow or red "
            f"{share} of the time, against {listed(others)}."
        )
    return sentences


def _loss(own: Row, stock: Row) -> str:
    if own["scenario"] == "baseline":
        what, wrong = "false positives", [1 - row["green"] for row in (own, stock)]
    else:
        what, wrong = "missed", [row["green"] for row in (own, stock)]
    name = 'the scenario "all"' if own["scenario"] == "all" else own["scenario"]
    return f"{name} ({what} {' against '.join(map(percent, wrong))})"


def _scenarios(result: Calibration) -> Grid:
    rows = [
        [
            row["scenario"] if row["worse"] is None else "",
            row["prior"],
            *(probability(row[colour]) for colour in COLOURS),
            "*" if row["worse"] else "",
        ]
        for row in result.scenarios
    ]
    marked = any(row["worse"] for row in result.scenarios)
    return Grid(
        "Each scenario, beside the stock priors",
        ["scenario", "prior", *map(toned, COLOURS), ""],
        rows,
        labels=2,
        caption="Green is right at baseline, and a miss elsewhere."
        + " * marks a stock prior that is right more often than the calibrated one." * marked,
    )


def _systems(result: Calibration) -> Grid:
    worst = sorted(result.fleet, key=lambda row: -row["false_positive"])[:_MOST_SYSTEMS]
    return Grid(
        "The systems with the most false positives",
        ["system", "false positive", "mean miss", "cni's false pos.", "cni's miss"],
        [[system_name(row), *_rates(row), *_rates(row, "cni_")] for row in worst],
        caption="--table fleet has every system, and --table parameters what was tuned.",
    )


def _folds(folds: Table) -> Grid:
    return Grid(
        "On the systems that were left out, and on those that were tuned",
        ["fold", "left out", "false positive", "mean miss", "tuned false pos.", "tuned miss"],
        [
            [str(row["fold"]), str(row["systems"]), *_rates(row), *_rates(row, "tuned_")]
            for row in folds
        ],
    )


def _rates(row: Row, of: str = "") -> list[str]:
    return [probability(row[of + rate]) for rate in RATES]


def pictures(result: Calibration) -> Iterator[Picture]:
    from mspi_jax import figures

    if len(result.systems) > 1:
        yield Picture(figures.fleet_tradeoff(result), FLEET, whole_fleet=True)
    else:
        yield Picture(figures.tradeoff(result), TRADEOFF)
