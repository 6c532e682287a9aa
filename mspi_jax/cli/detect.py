"""`mspi detect`."""

import argparse

from mspi_jax import defaults, limits
from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command
from mspi_jax.cli.progress import progress_bar
from mspi_jax.errors import InputError


def _level(text: str) -> float | str:
    try:
        return "match" if text.lower() == "match" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor `match`") from None


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_system(parser)
    parser.add_argument(
        "--periods",
        type=shared.whole_number,
        default=defaults.PERIODS,
        metavar="Q",
        help=f"how many to follow, up to {limits.PERIODS:,} (default %(default)s)",
    )
    shared.add_window(parser)
    shared.add_priors(parser)
    shared.add_treatments(parser)
    shared.add_scenarios(parser)
    shared.add_table(parser, "alarms", "summary", "overall", "verdict", "levels", "parameters")
    parser.add_argument(
        "--warning",
        type=_level,
        metavar="LEVEL",
        help="add rows for Shiryaev's warning, which alarms when the probability of being degraded "
        "passes LEVEL (0 to 1); `match` takes the level with the first prior's false alarms",
    )
    shared.add_onset(parser)
    shared.add_grading(parser, weights=True)
    shared.add_rules(parser)
    shared.add_simulation(parser)
    parser.set_defaults(method="simulate")


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.detect import detect
    from mspi_jax.views.true_index import remarks_on

    if options.table == "levels" and options.warning is None:
        raise InputError("--table levels needs --warning, with a level or `match`")

    with progress_bar("Simulating") as progress:
        result = detect(
            reading.systems(options),
            options.prior,
            periods=options.periods,
            window=options.window,
            treatments=options.treatment,
            scenarios=options.scenario,
            warning=options.warning,
            onset=options.onset,
            progress=progress,
            **shared.grading(options),
            **shared.simulation(options),
        )
    return Answer(result, shared.table(options, result), remarks_on(options.warning and "warning"))


COMMAND = Command(
    "detect",
    "How soon does a degraded system leave green, and how often a healthy one?",
    _add_arguments,
    _run,
    brief=True,
)
