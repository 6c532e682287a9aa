"""`mspi calibrate`."""

import argparse
import shlex

from mspi_jax import defaults, limits
from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command
from mspi_jax.cli.progress import progress_bar
from mspi_jax.errors import InputError
from mspi_jax.families.registry import tunable_families

_RECORDED = (
    *("shared", "each", "white", "yellow", "red", "degraded"),
    *("regulator", "risk_cap", "digits", "backstop", "margin", "starts"),
)


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_system(parser)
    parser.add_argument(
        "--family",
        type=str.lower,
        choices=tuple(tunable_families()),
        required=True,
        help="cni is another name for conjugate",
    )
    parser.add_argument(
        "--max-false-positive", type=float, required=True, metavar="X", help="the cap, 0 to 1"
    )
    parser.add_argument("--output", required=True, metavar="FILE", help="the prior file to write")
    parser.add_argument(
        "--treatment",
        type=str.lower,
        choices=("separate", "lumped"),
        default=defaults.TREATMENT,
        help="(default %(default)s)",
    )
    parser.add_argument(
        "--margin",
        type=float,
        default=defaults.MARGIN,
        metavar="F",
        help="keep the cap with the white threshold lower by this fraction (default %(default)s)",
    )
    parser.add_argument(
        "--starts",
        type=shared.whole_number,
        default=defaults.STARTS,
        metavar="N",
        help="of the search (default %(default)s)",
    )
    shared.add_seed(parser)
    tables = "stock", "fleet", "folds", "scenarios", "severe", "parameters", "frontier"
    shared.add_table(parser, "result", *tables)
    group = parser.add_argument_group(
        "several systems",
        f"Up to {limits.CALIBRATED_SYSTEMS}. By default each is tuned for itself, and the cap "
        "holds for their mean.",
    )
    group.add_argument(
        "--shared", action="store_true", help="find one set of parameters for every mode"
    )
    group.add_argument("--each", action="store_true", help="keep the cap in every system")
    group.add_argument(
        "--folds",
        type=shared.whole_number,
        metavar="K",
        help="also try a shared prior on each of K groups of systems, tuned on the others",
    )
    shared.add_grading(parser, weights=True)
    shared.add_rules(parser)


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.calibrate import calibrate
    from mspi_jax.files.prior import write_prior
    from mspi_jax.views.calibrate import drawbacks

    if options.table == "folds" and options.folds is None:
        raise InputError("--table folds needs --folds K, the number of groups")
    with progress_bar("Calibrating") as progress:
        result = calibrate(
            reading.systems(options),
            family=options.family,
            max_false_positive=options.max_false_positive,
            shared=options.shared,
            each=options.each,
            folds=options.folds,
            treatment=options.treatment,
            margin=options.margin,
            starts=options.starts,
            seed=options.seed,
            progress=progress,
            **shared.grading(options),
        )
    figures = "False positives {false_positive:.4f}, mean miss {mean_miss:.4f}, limit {limit:.4f}."
    comment = (
        "A decision rule for the scenarios of this command, not a state of knowledge:\n"
        f"{_command(options)}\n{figures.format(**result.row())}"
    )
    write_prior(result.priors, options.output, comment=comment, force=options.force)
    return Answer(result, shared.table(options, result), drawbacks(result))


def _command(options: argparse.Namespace) -> str:
    """The command that makes this file, free of folders so that equal runs give equal files."""
    parser = argparse.ArgumentParser()
    _add_arguments(parser)
    words = ["mspi", "calibrate", *reading.recorded(options)]
    changed = (name for name in _RECORDED if getattr(options, name) != parser.get_default(name))
    for name in ("family", "max_false_positive", "treatment", "seed", *changed):
        value = getattr(options, name)
        words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    for scenario, weight in options.weight:
        words += ["--weight", f"{scenario}={weight}"]
    return shlex.join([*words, "--output", "FILE"])


COMMAND = Command(
    "calibrate",
    "Find the prior that misses least for a cap on false positives.",
    _add_arguments,
    _run,
    writes=True,
)
