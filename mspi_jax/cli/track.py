"""`mspi track`."""

import argparse

from mspi_jax import defaults
from mspi_jax.cli import options as shared
from mspi_jax.cli import reading
from mspi_jax.cli.command import Answer, Command
from mspi_jax.errors import InputError

_TABLES = (
    *("index", "status", "changes", "modes", "failures", "alternatives"),
    *("margins", "outlook", "uncertainty", "warning", "parameters"),
)


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_system(parser, optional=False)
    records = parser.add_argument(
        "records",
        metavar="RECORDS",
        nargs="+",
        help="tables of failures, use, hours out of service and critical hours, each known by its "
        "columns (default: the other sheets of the SYSTEM workbook)",
    )
    # With nargs="*", Python 3.11 would refuse records that follow an option.
    records.required = False
    shared.add_priors(parser)
    shared.add_treatments(parser)
    shared.add_contamination(parser)
    shared.add_onset(parser)
    shared.add_table(parser, *_TABLES)

    group = parser.add_argument_group("periods")
    group.add_argument(
        "--window",
        type=shared.whole_number,
        metavar="W",
        help="the periods in the rolling window, whose exposure the system table gives "
        f"(default {defaults.WINDOW}, or three years of months)",
    )
    for name, which in (("start", "first"), ("end", "last")):
        group.add_argument(
            f"--{name}", metavar="PERIOD", help=f"the {which} period (default: that of the rows)"
        )
    group.add_argument(
        "--period",
        choices=("quarter", "month"),
        default="quarter",
        help="the period in which a date falls (default %(default)s)",
    )
    group.add_argument(
        "--date-order", choices=("dmy", "mdy", "ymd"), help="how to read a date such as 01/02/24"
    )
    group.add_argument(
        "--missing-hours",
        choices=("zero", "baseline"),
        help="a train's hours out of service in a period for which a list has no row (default: "
        "zero, but baseline for a train with no row at all)",
    )

    group = parser.add_argument_group("the outlook")
    group.add_argument(
        "--ahead",
        type=shared.whole_number,
        metavar="Q",
        help="also give the margins, and the probability of each colour, in the next Q periods",
    )
    group.add_argument(
        "--plan",
        metavar="FILE",
        help="failures and hours out of service that are foreseen, with the columns period, mode "
        "and observed; --ahead then defaults to its last period",
    )
    shared.add_scenarios(group)
    shared.add_tolerance(group)
    shared.add_fallback(group)
    shared.add_grading(parser, weights=True)
    shared.add_rules(parser)


def _run(options: argparse.Namespace) -> Answer:
    from mspi_jax.analyses.track import track
    from mspi_jax.files.record_tables import holds_records
    from mspi_jax.files.records import as_plan, both_from, read_records
    from mspi_jax.files.tabular.choices import sharing
    from mspi_jax.files.tabular.columns import warn
    from mspi_jax.views.track import cautions
    from mspi_jax.views.true_index import remarks_on

    if options.table in ("margins", "outlook") and options.ahead is options.plan is None:
        raise InputError(
            f"--table {options.table} needs --ahead Q, the number of periods to look ahead"
        )
    periods = {name: getattr(options, name) for name in ("start", "end", "period", "date_order")}
    with sharing(**reading.keywords(options)) as keywords:
        systems = reading.systems(options, keywords)
        records = read_records(options.records or both_from(options.file)[1], **periods, **keywords)
        plan = options.plan and as_plan(options.plan, records.scale, options.date_order, **keywords)
    if options.records and options.file not in options.records and holds_records(options.file):
        warn([f"{options.file}: its own records are not read; name it among the RECORDS too"])
    result = track(
        systems,
        records,
        options.prior,
        window=options.window,
        missing_hours=options.missing_hours,
        subset=options.system is not None or options.unit is not None,
        ahead=options.ahead,
        plan=plan,
        treatments=options.treatment,
        scenarios=options.scenario,
        contamination=options.contamination,
        onset=options.onset,
        tolerance=options.tolerance,
        histories=options.histories,
        seed=options.seed,
        **shared.grading(options),
    )
    return Answer(
        result, shared.table(options, result), [*cautions(result), *remarks_on(options.table)]
    )


COMMAND = Command(
    "track",
    "Follow the index period by period, from a plant's records.",
    _add_arguments,
    _run,
    brief=True,
)
