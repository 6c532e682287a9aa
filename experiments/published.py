"""The 744 printed probabilities of the paper and the report, each beside its exact value."""

import csv
from pathlib import Path

import mspi_jax as mspi

ROOT = Path(__file__).parents[1]
SCENARIOS = {"fts": "EDG FTS", "ftl": "EDG FTL", "ftr": "EDG FTR", "fotp": "FOTP"}
# The report's sensitivity cases change the pump's exposure, mission and importance.
VARIANTS = {
    "base": (210, 16, 5e-5),
    "1_per_h": (105, 8, 4e-5),
    "1_per_4h": (26, 2, 1e-5),
    "1_per_8h": (13, 1, 5e-6),
}
AGREEMENT = 0.01


def recompute() -> list[dict]:
    """Each printed cell, with `exact` and `agrees` added."""
    floored = mspi.read_prior(ROOT / "priors" / "logcauchy-floored.toml")
    priors = ["cni", "jeffreys", "mixture", "lognormal", "logcauchy", floored]
    inputs = ("FOTP.exposure", "FOTP.mission", "FOTP.birnbaum")
    vary = dict(zip(inputs, zip(*VARIANTS.values(), strict=True), strict=True))
    exact = mspi.sweep(None, vary, priors, together=True)
    rows = exact.groups("FOTP.exposure", "treatment", "scenario", "prior")

    with (ROOT / "experiments" / "data" / "published_mspi.csv").open(newline="") as file:
        cells: list[dict] = list(csv.DictReader(file))
    for cell in cells:
        is_floored = (cell["source"], cell["prior"]) == ("report", "logcauchy")
        scenario = SCENARIOS.get(cell["scenario"], cell["scenario"])
        prior = floored.name if is_floored else cell["prior"]
        row = rows[VARIANTS[cell["variant"]][0], cell["fotp"], scenario, prior].row()
        cell["exact"] = row[cell["colour"]]
        cell["agrees"] = abs(cell["exact"] - float(cell["probability"])) <= AGREEMENT
    return cells
