"""A calibration in words and tables."""

from collections.abc import Iterator
from statistics import fmean

from mspi_jax.analyses.calibrate import Calibration
from mspi_jax.index.colours import COLOURS
from mspi_jax.results import Row, listed
from mspi_jax.views.view import Grid, Picture, View
from mspi_jax.views.words import TRADEOFF, number, percent, probability, toned


def view(result: Calibration) -> View:
    found = result.row()
    about = "an estimated " if found["limit_estimated"] else ""
    answer = [
        f"The calibrated {found['family']} prior ({found['treatment']}) has "
        f"{percent(found['false_positive'])} false positives, within the cap of "
        f"{100 * found['max_false_positive']:g}%, and misses {percent(found['mean_miss'])} of "
        "degraded systems.",
        f"No rule within the cap can miss less than {about}{percent(found['limit'])}.",
        *drawbacks(result),
        "It is a decision rule for these scenarios, not a state of knowledge.",
    ]
    rivals = Grid(
        "Beside the papers' priors",
        ["prior", "false positive", "mean miss"],
        [
            [
                row.get("prior", "calibrated"),
                probability(row["false_positive"]),
                probability(row["mean_miss"]),
            ]
            for row in (found, *result.stock)
        ],
        caption=f"With the white threshold {100 * result.margin:g}% lower, the calibrated prior's "
        f"false positives are {probability(found['false_positive_at_margin'])}.",
    )
    mode, *names = result.parameters.columns
    parameters = Grid(
        "Parameters",
        [mode, *names],
        [[row[mode], *(number(row[name]) for name in names)] for row in result.parameters],
    )
    return View("Calibration", answer, [rivals, _scenarios(result), parameters])


def drawbacks(result: Calibration) -> list[str]:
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


def pictures(result: Calibration) -> Iterator[Picture]:
    from mspi_jax import figures

    yield Picture(figures.tradeoff(result), TRADEOFF)
