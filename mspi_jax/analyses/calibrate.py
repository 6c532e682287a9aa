"""`calibrate`: the prior that misses least for a budget of false positives."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from statistics import fmean

import numpy as np

from mspi_jax import defaults
from mspi_jax.calibration.fleet import check_fleet, held_out, tune
from mspi_jax.calibration.search import Figures, Search
from mspi_jax.engines.limit import Limit
from mspi_jax.errors import check_number
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.families.recipes import Recipe
from mspi_jax.families.registry import FAMILIES, named_families
from mspi_jax.files import inputs
from mspi_jax.index import arguments
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.arguments import SYSTEM_COLUMNS
from mspi_jax.index.calibrated import mark_calibrated
from mspi_jax.index.colours import DEFAULT_THRESHOLDS, MID_WHITE, Thresholds
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.index.system import System
from mspi_jax.model.cases import plan_cases
from mspi_jax.model.pure import Model
from mspi_jax.model.rows import colour_rows, limit_of, limit_rows
from mspi_jax.model.runs import Progress, Run
from mspi_jax.model.solver import Solver
from mspi_jax.model.tables import tabulate
from mspi_jax.model.verdict import RATES, VISIBLE
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.results import Result, Row, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Result):
    """One row of exact figures for `priors`, the calibrated set, which `parameters` tabulates.

    For a fleet the figures are means over its `systems`. `folds` has the rates on systems that
    were left out of the tuning, if that was asked for. `margin`, `rules` and `shared` are as given.
    """

    priors: PriorSet
    parameters: Table
    folds: Table
    systems: tuple[System, ...]
    margin: float
    rules: Rules
    shared: bool
    _search: Search
    _figures: Figures
    _limit: Limit

    @cached_property
    def stock(self) -> Table:
        """The rates of the papers' priors on the same terms, as means over the systems.

        `best` marks the one with the least mean miss once each false positive is paid for, at the
        price that the limit has at the cap. Its false positives may be above the cap.
        """
        rows = [
            {"prior": prior, **{name: fmean(row[name] for row in own) for name in Figures._fields}}
            for (prior,), own in self._stock_by_system.groups("prior").items()
            if len(own) == len(self.systems)
        ]
        caps = self.row()["max_false_positive"] * np.array([0.8, 1.2])
        price = float(np.ptp(self._limit.at(caps)) / np.ptp(caps))
        best = min(rows, key=lambda row: row["mean_miss"] + price * row["false_positive"])
        return Table(tuple(row | {"best": row is best} for row in rows))

    @cached_property
    def fleet(self) -> Table:
        """Each system's rates, whether it is above the cap, and how it would fare under `cni`."""
        rows, cap = [], self.row()["max_false_positive"]
        under_cni = self._stock_by_system.where(prior="cni")
        systems = zip(self._search.model.cases, under_cni, _rows(self._figures), strict=True)
        for case, cni, own in systems:
            doubt = max(own["error"] + cni["error"], VISIBLE)
            alarms, misses = (own[rate] - cni[rate] > doubt for rate in RATES)
            rows.append(
                {
                    **case.request.labels,
                    **own,
                    "over_cap": own["false_positive_at_margin"] > cap,
                    **{f"cni_{rate}": cni[rate] for rate in RATES},
                    "more_false_positives": alarms,
                    "more_misses": misses,
                }
            )
        return Table(tuple(rows))

    @cached_property
    def scenarios(self) -> Table:
        """Each scenario's colours under the calibrated prior, `cni` and the family's stock prior.

        On a stock prior's row, `worse` says if the calibrated one is wrong more often there.
        """
        rows, colours = [], self._colours(self._search.model.degraded)
        for own, *others in colours.groups(*SYSTEM_COLUMNS, "scenario").values():
            rows += [own | {"worse": None}, *(row | {"worse": _worse(own, row)} for row in others)]
        return Table(tuple(rows))

    @cached_property
    def severe(self) -> Table:
        """The same priors' colours if the degraded systems are in truth mid-yellow."""
        thresholds = self._search.model.thresholds
        colours = self._colours(math.sqrt(thresholds.yellow * thresholds.red))
        return Table(tuple(row for row in colours if row["scenario"] != "baseline"))

    @cached_property
    def frontier(self) -> Table:
        """The Neyman-Pearson limit at every cap."""
        labels = {"treatment": self._search.model.treatment}
        return Table(tuple(labels | row for row in limit_rows(self._limit)))

    @cached_property
    def _stock_by_system(self) -> Table:
        solved = self._search.solve(inputs.as_prior_sets(None), named=False)
        return Table(
            tuple(
                each.case.request.labels | {"prior": prior} | row
                for each in solved
                for prior, row in zip(
                    each.case.priors, _rows(self._search.figures(each)), strict=True
                )
            )
        )

    def _colours(self, degraded: float) -> Table:
        model = self._search.model
        stock = [name for name in named_families() if name in ("cni", self._search.family)]
        sets = inputs.as_prior_sets([self.priors, *map(Recipe, stock)])
        requests = [case.request._replace(degraded=degraded) for case in model.cases]
        cases, _ = plan_cases(model.mode_table, requests, model.treatment, None, model.thresholds)
        cases, _ = tabulate(cases, AppliedPriors(self.systems, sets, named=False))
        solved = Solver(run=Run(seed=model.seed)).solve(cases, model.thresholds)
        return Table(tuple(chain(*map(colour_rows, solved))))


def _rows(figures: Figures) -> Iterator[Row]:
    for values in np.transpose(figures).tolist():
        yield dict(zip(Figures._fields, values, strict=True))


def _worse(own: Row, stock: Row) -> bool:
    """More false positives at baseline, or elsewhere more misses, by more than the errors."""
    greener = own["green"] - stock["green"]
    loss = -greener if own["scenario"] == "baseline" else greener
    return loss > max(own["error"] + stock["error"], VISIBLE)


def calibrate(
    system: inputs.SystemsLike = None,
    *,
    family: str,
    max_false_positive: float,
    shared: bool = False,
    each: bool = False,
    folds: int | None = None,
    treatment: str = defaults.TREATMENT,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    degraded: float = MID_WHITE,
    weights: Mapping[str, float] | None = None,
    rules: Rules = NO_RULES,
    margin: float = defaults.MARGIN,
    starts: int = defaults.STARTS,
    seed: int = defaults.SEED,
    progress: Progress | None = None,
) -> Calibration:
    """Tune a `family` for each mode of `system`, with its mean held where the stock prior has it.

    False positives stay within `max_false_positive` under this `treatment`, these `thresholds`
    and these `rules`, even with the thresholds lowered by the fraction `margin`. If that cannot be
    met, `ConvergenceError` says what was reached. `degraded` is the true index in the degraded
    scenarios, and `weights` their weights in the mean miss (1 unless named).

    Of several systems each is tuned for itself, unless one `shared` set of parameters is to serve
    every mode of them all. The cap holds for their mean, or with `each` for every one. `folds`
    splits them into that many groups, and tries a shared prior on each group after tuning it on the
    others.

    `starts` is the number of random points, drawn from `seed`, from which the search descends. It
    calls `progress(done, total)` as it goes.
    """
    cap = check_number("max_false_positive", max_false_positive, positive=True, below=1)
    systems = inputs.as_systems(system)
    folds, shares = (
        check_fleet(systems, folds, shared),
        arguments.scenario_weights(systems, weights),
    )
    model = Model(systems, treatment, thresholds, degraded, rules, defaults.TOLERANCE, seed)
    search = Search(model, shares, family, cap, margin, starts, shared)
    done, total = count(1), search.steps * (1 + folds)

    def advance() -> None:
        if progress:
            progress(next(done), total)

    values, figures = tune(search, cap, each, advance)
    unseen = Table(tuple(held_out(search, cap, each, folds, advance) if folds else ()))
    priors = search.prior_set("calibrated", values)
    priors = mark_calibrated(priors, cap, treatment, thresholds, systems, rules, shared=shared)
    limit = limit_of(model.cases, shares)
    assert limit
    row = {
        "family": family,
        "treatment": treatment,
        "max_false_positive": cap,
        **{name: float(own.mean()) for name, own in figures._asdict().items()},
        **limit_rows(limit, [cap])[0],
    }
    if len(systems) > 1:
        row |= {
            "systems": len(systems),
            "systems_over_cap": int((figures.false_positive_at_margin > cap).sum()),
            "worst_false_positive": float(figures.false_positive.max()),
            "worst_miss": float(figures.mean_miss.max()),
        }
    for rate in RATES if folds else ():
        row[f"held_out_{rate}"] = sum(own[rate] * own["systems"] for own in unseen) / len(systems)
    whom = "" if len(systems) == 1 else " for every system" if each else " for the fleet's mean"
    return Calibration(
        (row,),
        notes=(*model.notes, *search.notes(), *_fold_notes(unseen)),
        settings={
            "method": f"annealed descent from {starts} starts; "
            f"the figures are exact, within {figures.error.max():.1e}",
            "margin": f"the cap holds{whom} with the white threshold {margin:.2%} lower",
            "seed": str(seed),
            "device": describe_devices(),
            **arguments.describe_grading(
                thresholds, degraded=degraded, weights=weights, rules=rules
            ),
            **arguments.describe_priors([] if priors.systems else [priors]),
        },
        priors=priors,
        parameters=Table(tuple(_parameter_rows(search, values))),
        folds=unseen,
        systems=systems,
        margin=margin,
        rules=rules,
        shared=shared,
        _search=search,
        _figures=figures,
        _limit=limit,
    )


def _parameter_rows(search: Search, values: np.ndarray) -> Iterator[Row]:
    table = search.model.mode_table
    owners = [{"mode": "every mode"}] * search.shared or [
        case.request.labels | {"mode": table.modes[row].name}
        for case in search.model.cases
        for row in table.rows(case.system)
    ]
    for labels, own in zip(owners, values.tolist(), strict=True):
        yield labels | dict(zip(FAMILIES[search.family].search, own, strict=True))


def _fold_notes(folds: Table) -> list[str]:
    return [
        f"In fold {row['fold']} no prior kept the cap on the other systems, so its rates are those "
        "of the prior that came nearest."
        for row in folds
        if not row["cap_kept"]
    ]
