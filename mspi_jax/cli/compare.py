"""`mspi compare`."""

import argparse

from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command
from mspi_jax.cli.progress import progress_bar


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_system(parser)
    shared.add_priors(parser)
    shared.add_treatments(parser)
    shared.add_scenarios(parser)
    shared.add_band(parser)
    parser.add_argument(
        "--method", choices=("exact", "simulate"), default="exact", help="(default %(default)s)"
    )
    shared.add_tolerance(parser)
    shared.add_table(parser, "colours", "summary", "verdict", "fragility", "frontier", "parameters")
    shared.add_grading(parser, weights=True)

    shared.add_rules(parser)
    shared.add_simulation(parser)


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.compare import compare
    from mspi_jax.views.compare import quick_warning

    with progress_bar("Simulating") as progress:
        result = compare(
            reading.systems(options),
            options.prior,
            treatments=options.treatment,
            scenarios=options.scenario,
            band=options.band,
            contamination=options.contamination,
            method=options.method,
            tolerance=options.tolerance,
            progress=progress,
            **shared.grading(options),
            **shared.simulation(options),
        )
    if options.table == "fragility":
        return Answer(result, result.fragility())
    return Answer(result, shared.table(options, result), quick_warning(result))


COMMAND = Command(
    "compare",
    "How often does a system show the wrong colour under each prior?",
    _add_arguments,
    _run,
    brief=True,
)
