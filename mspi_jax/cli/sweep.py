"""`mspi sweep`."""

import argparse

from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command
from mspi_jax.errors import InputError
from mspi_jax.limits import SWEEP_POINTS


def _axis(text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    try:
        if name and ":" not in values:
            return name, [float(value) for value in values.split(",")]
        first, last, count = map(float, values.split(":"))
        if name and count.is_integer() and 2 <= count <= SWEEP_POINTS:
            steps = (first + (last - first) * i / (count - 1) for i in range(int(count)))
            return name, [float(f"{step:.12g}") for step in steps]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is neither INPUT=A,B,C nor INPUT=FIRST:LAST:COUNT "
        f"with 2 to {SWEEP_POINTS:,} values"
    )


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_system(parser)
    parser.add_argument(
        "--vary",
        action="append",
        type=_axis,
        required=True,
        metavar="INPUT=VALUES",
        help="INPUT is degraded, prior.PARAMETER, risk_cap, digits, backstop_slope, "
        "backstop_offset, MODE.COLUMN or COLUMN_factor, where COLUMN is exposure, birnbaum, "
        "mission or baseline; VALUES is A,B,C or FIRST:LAST:COUNT; repeatable",
    )
    parser.add_argument(
        "--together", action="store_true", help="move the inputs in step, not over their grid"
    )
    shared.add_priors(parser)
    shared.add_treatments(parser)
    shared.add_scenarios(parser)
    shared.add_tolerance(parser)
    shared.add_fallback(parser)
    shared.add_table(parser, "colours", "summary", "verdict")
    shared.add_grading(parser, weights=True)
    shared.add_rules(parser)


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.sweep import sweep

    if len(dict(options.vary)) < len(options.vary):
        raise InputError("an input is varied twice; give all its values in one --vary")
    result = sweep(
        reading.systems(options),
        dict(options.vary),
        options.prior,
        together=options.together,
        treatments=options.treatment,
        scenarios=options.scenario,
        tolerance=options.tolerance,
        histories=options.histories,
        seed=options.seed,
        **shared.grading(options),
    )
    return Answer(result, shared.table(options, result))


COMMAND = Command("sweep", "Give colour probabilities over a grid of inputs.", _add_arguments, _run)
