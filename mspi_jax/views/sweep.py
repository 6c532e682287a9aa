"""A sweep in words and tables."""

from collections.abc import Iterator

from mspi_jax.analyses.sweep import Sweep
from mspi_jax.model.grid import RULE_INPUTS
from mspi_jax.results import listed
from mspi_jax.views.view import Grid, Picture, View
from mspi_jax.views.words import number, probability, rules_in_force


def view(result: Sweep) -> View:
    grids = []
    for (treatment, scenario), table in result._means.groups("treatment", "scenario").items():
        priors = [prior for (prior,) in table.groups("prior")]
        rows = []
        for point, own in table.groups(*result.varied).items():
            alarms = {row["prior"]: 1 - row["green"] for row in own}
            rows.append([*map(number, point), *(probability(alarms.get(name)) for name in priors)])
        title = f"Scenario {scenario}, {treatment}"
        grids.append(Grid(title, [*result.varied, *priors], rows, labels=len(result.varied)))
    answer = [
        f"The tables give the probability of a colour worse than green as {listed(result.varied)} "
        f"change{'s' * (len(result.varied) == 1)}. At baseline that is a false positive; in the "
        "other scenarios it is a detection.",
        f"Method: {result.settings['method']}, at most {max(row['error'] for row in result):.1e}.",
        *rules_in_force(result.rules),
    ]
    if len(result.systems) > 1:
        answer.insert(
            1,
            "Each figure is a mean over the systems that have the scenario.",
        )
    if constants := listed(name for name in result.varied if name in RULE_INPUTS):
        answer.append(f"Each point has its own {constants}, with that rule switched on.")
    answer.append("Add --table summary or --table verdict for false positives and mean misses.")
    return View("Sweep", answer, grids)


def pictures(result: Sweep) -> Iterator[Picture]:
    from mspi_jax import figures

    for each in [treatment for (treatment,) in result.groups("treatment")]:
        yield Picture(
            figures.power_curves(result, treatment=each),
            "The chance of leaving green.",
            whole_fleet=True,
        )
