"""`mspi pool`."""

import argparse

from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet",
        metavar="FLEET",
        help="a table of each unit's failures and exposure; with mode and kind for several fits",
    )
    parser.add_argument(
        "--kind",
        type=str.lower,
        choices=("demand", "rate"),
        help="whether the exposure is demands or time, if the table has no kind column",
    )
    parser.add_argument(
        "--mode",
        metavar="NAME",
        help="the mode that the fit is for, if the table has no mode column",
    )
    parser.add_argument(
        "--no-total",
        action="store_true",
        help="every row is a unit, even one that equals the sum of others",
    )
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=("empirical", "hierarchical"),
        help="the most likely population (the default), or an average over all of them",
    )
    for shape in ("alpha", "beta"):
        parser.add_argument(
            f"--{shape}-prior",
            type=float,
            nargs=2,
            metavar=("A", "B"),
            help=f"for hierarchical: the shape and rate of a gamma prior on {shape}",
        )
    parser.add_argument(
        "--write-prior", metavar="FILE", help="also write the population as a prior file"
    )
    shared.add_table(parser, "units", "population", "baselines")
    reading.add_reading(parser)


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.pool import pool
    from mspi_jax.files.fleet import read_fleet
    from mspi_jax.files.prior import write_prior
    from mspi_jax.views.pool import verdicts

    fleets = read_fleet(
        options.fleet,
        options.kind,
        mode=options.mode,
        no_total=options.no_total,
        **reading.keywords(options),
    )
    given = {name: getattr(options, name) for name in ("method", "alpha_prior", "beta_prior")}
    result = pool(fleets, **{name: value for name, value in given.items() if value is not None})
    if options.write_prior is not None:
        comment = f"Fitted to {options.fleet} by {result.settings['method']}."
        write_prior(result.priors, options.write_prior, comment=comment, force=options.force)
    return Answer(result, shared.table(options, result), verdicts(result))


COMMAND = Command(
    "pool",
    "Fit a prior to a fleet's failures, and say which units stand out.",
    _add_arguments,
    _run,
    brief=True,
)
