"""Options that several commands share, and what they stand for."""

import argparse
from dataclasses import replace
from typing import Any

from mspi_jax import defaults, limits
from mspi_jax.errors import InputError
from mspi_jax.families.registry import named_families
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, REGULATOR_CAP, REGULATOR_DIGITS, Rules
from mspi_jax.results import Table

Options = argparse.ArgumentParser | argparse._ArgumentGroup


def whole_number(text: str) -> int:
    """An integer, which may be written as 1e9."""
    try:
        if text.lstrip("+-").isdigit():
            return int(text)
        if (number := float(text)).is_integer():
            return int(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def name_and_value(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value if name else "")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form SCENARIO=WEIGHT") from None


def add_priors(parser: Options) -> None:
    parser.add_argument(
        "--prior",
        action="append",
        metavar="P",
        help=f"{', '.join(named_families())} or a prior file; repeatable "
        "(default: those of the five that apply)",
    )


def add_treatments(parser: Options) -> None:
    parser.add_argument(
        "--treatment",
        action="append",
        type=str.lower,
        choices=("separate", "lumped"),
        help="of modes that name a host; repeatable (default: each that applies)",
    )


def add_scenarios(parser: Options) -> None:
    parser.add_argument(
        "--scenario",
        action="append",
        metavar="S",
        help="baseline, all, or a mode's name; repeatable (default: each)",
    )


def add_band(parser: Options) -> None:
    parser.add_argument(
        "--band",
        type=float,
        metavar="H",
        help="also give the range over a band: the priors between two edges in likelihood-ratio "
        "order, each edge at Hellinger distance H (0 to 1). A prior with a heavier tail can be "
        "nearer than H and still lie outside the band",
    )
    add_contamination(parser)


def add_contamination(parser: Options) -> None:
    parser.add_argument(
        "--contamination",
        type=float,
        metavar="EPS",
        help="also give the range when this share (0 to 1) of each mode's prior may be any "
        "distribution",
    )


def add_onset(parser: Options) -> None:
    parser.add_argument(
        "--onset",
        type=float,
        default=defaults.ONSET,
        metavar="P",
        help="for the warning, the chance in each period that a healthy system becomes degraded "
        "(default %(default)s)",
    )


def add_fallback(parser: Options) -> None:
    """For a command that simulates only where the exact method can give no bound."""
    parser.add_argument(
        "--histories",
        type=whole_number,
        default=defaults.HISTORIES,
        metavar="N",
        help="for a system that must be simulated, because the backstop allows no "
        "bound for it (default %(default)g)",
    )
    add_seed(parser)


def add_window(parser: Options) -> None:
    parser.add_argument(
        "--window",
        type=whole_number,
        default=defaults.WINDOW,
        metavar="W",
        help=f"the periods that an index covers, up to {limits.WINDOW} (default %(default)s)",
    )


def add_tolerance(parser: Options) -> None:
    parser.add_argument(
        "--tolerance",
        type=float,
        default=defaults.TOLERANCE,
        metavar="E",
        help="the largest error of an exact probability (default %(default)s)",
    )


def add_table(parser: argparse.ArgumentParser, main: str, *others: str) -> None:
    parser.add_argument(
        "--table", choices=(main, *others), help="print just this table, with all its columns"
    )
    parser.set_defaults(main_table=main)


def table(options: argparse.Namespace, result: Table) -> Table | None:
    """The table that --table names, if it was given."""
    if options.table is None:
        return None
    return result if options.table == options.main_table else getattr(result, options.table)


def add_seed(parser: Options) -> None:
    parser.add_argument(
        "--seed",
        type=whole_number,
        default=defaults.SEED,
        metavar="N",
        help="(default %(default)s)",
    )


def add_simulation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("simulation")
    group.add_argument(
        "--histories",
        type=whole_number,
        default=defaults.HISTORIES,
        metavar="N",
        help="for each scenario (default %(default)g)",
    )
    add_seed(group)
    group.add_argument(
        "--checkpoint", metavar="FILE", help="save the counts here, and resume from here"
    )
    group.add_argument(
        "--batch-size",
        type=whole_number,
        metavar="N",
        help="histories that a device draws at once; changes no count",
    )
    group.add_argument(
        "--cpu-devices",
        type=whole_number,
        metavar="N",
        help="the CPU devices of this process (default: one a core)",
    )
    group.add_argument(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,N,RANK",
        help="be one of N processes; under Slurm or Open MPI give no value",
    )


def simulation(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments that stand for the options of `add_simulation`."""
    names = "histories", "seed", "batch_size", "checkpoint"
    return {name: getattr(options, name) for name in names}


def add_grading(
    parser: argparse.ArgumentParser, *, degraded: bool = True, weights: bool = False
) -> None:
    group = parser.add_argument_group("thresholds and scenarios" if degraded else "thresholds")
    for colour, value in vars(DEFAULT_THRESHOLDS).items():
        group.add_argument(
            f"--{colour}",
            type=float,
            default=value,
            metavar="X",
            help=f"the index above which a system is {colour} (default {value:g})",
        )
    if degraded:
        group.add_argument(
            "--degraded",
            type=float,
            default=MID_WHITE,
            metavar="D",
            help=f"the true index of a degraded system (default {MID_WHITE:.3g}, mid-white)",
        )
    if weights:
        group.add_argument(
            "--weight",
            action="append",
            type=name_and_value,
            default=[],
            metavar="S=W",
            help="a scenario's weight among the degraded ones; repeatable (default 1 each)",
        )


def add_rules(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the regulator's rules", "Off by default, and not checked against NEI 99-02."
    )
    group.add_argument(
        "--risk-cap",
        type=float,
        metavar="X",
        help="up to the yellow threshold, count the failure that is worth most for at most X",
    )
    group.add_argument(
        "--backstop",
        action="store_true",
        help=f"at least white if a component has over {NO_RULES.backstop_slope} F + "
        f"{NO_RULES.backstop_offset} failures, where it expects F",
    )
    group.add_argument(
        "--digits", type=whole_number, metavar="N", help="round the index to N significant digits"
    )
    group.add_argument(
        "--regulator",
        action="store_true",
        help=f"all three, at {REGULATOR_CAP:g} and {REGULATOR_DIGITS} digits unless given",
    )


def _rules(options: argparse.Namespace) -> Rules:
    given = {name: getattr(options, name) for name in ("risk_cap", "digits")}
    return replace(
        Rules.regulator() if options.regulator else Rules(backstop=options.backstop),
        **{name: value for name, value in given.items() if value is not None},
    )


def grading(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments that stand for the options of `add_grading` and `add_rules`."""
    given: dict[str, Any] = {"thresholds": Thresholds(options.white, options.yellow, options.red)}
    if "degraded" in options:
        given["degraded"] = options.degraded
    if "weight" in options:
        names = [name.strip().casefold() for name, _ in options.weight]
        if twice := [
            name for name, _ in options.weight if names.count(name.strip().casefold()) > 1
        ]:
            raise InputError(f"--weight is given twice for {twice[0]}; give one weight")
        given["weights"] = dict(options.weight)
    if "regulator" in options:
        given["rules"] = _rules(options)
    return given
