"""`mspi assess`."""

import argparse

from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_system(parser, optional=False)
    shared.add_priors(parser)
    shared.add_treatments(parser)
    shared.add_band(parser)
    shared.add_table(parser, "index", "modes", "uncertainty", "parameters")
    shared.add_tolerance(parser)
    shared.add_grading(parser, degraded=False)
    shared.add_rules(parser)
    parser.add_argument(
        "--open-psa",
        metavar="FILE",
        help="also write each mode's posterior as Open-PSA model data; needs one prior and one "
        "treatment",
    )


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.assess import assess
    from mspi_jax.views.assess import cautions
    from mspi_jax.views.true_index import remarks_on

    result = assess(
        reading.systems(options),
        options.prior,
        treatments=options.treatment,
        band=options.band,
        contamination=options.contamination,
        tolerance=options.tolerance,
        **shared.grading(options),
    )
    if options.open_psa is not None:
        from mspi_jax.files.open_psa import write_open_psa

        write_open_psa(result, options.open_psa, force=options.force)
    return Answer(
        result, shared.table(options, result), [*cautions(result), *remarks_on(options.table)]
    )


COMMAND = Command(
    "assess",
    "Grade a system from its observed failures, under each prior.",
    _add_arguments,
    _run,
    brief=True,
)
