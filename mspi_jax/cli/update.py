"""`mspi update`."""

import argparse

from mspi_jax.cli import options as shared
from mspi_jax.cli.command import Answer, Command


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kind", type=str.lower, choices=("demand", "rate"), required=True)
    parser.add_argument("--failures", type=float, required=True, metavar="K")
    parser.add_argument(
        "--exposure", type=float, required=True, metavar="N", help="demands, or time in service"
    )
    shared.add_priors(parser)
    parser.add_argument(
        "--baseline", type=float, metavar="X", help="the baseline probability or rate"
    )
    for shape in ("alpha", "beta"):
        parser.add_argument(
            f"--{shape}",
            type=float,
            metavar=shape[0].upper(),
            help="of the beta or gamma prior `cni` (default: derived from the baseline)",
        )
    parser.add_argument("--mode", metavar="NAME", help="whose entry in a prior file to use")


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.update import update

    anchor = {name: getattr(options, name) for name in ("baseline", "alpha", "beta", "mode")}
    return Answer(update(options.kind, options.failures, options.exposure, options.prior, **anchor))


COMMAND = Command(
    "update",
    "Give one mode's posterior, in the forms that PRA tools take.",
    _add_arguments,
    _run,
    reports=False,
)
