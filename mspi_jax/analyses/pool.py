"""`pool`: the population behind a fleet's failures, and each unit's posterior within it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from mspi_jax.errors import InputError
from mspi_jax.families.link import CountedKind, Link
from mspi_jax.families.prior_set import PriorChoice, PriorSet
from mspi_jax.families.recipes import Recipe
from mspi_jax.files.fleet import read_fleet
from mspi_jax.files.tabular.grid import TableSource, is_table
from mspi_jax.fleet import differences, empirical, hierarchical
from mspi_jax.fleet.hyperprior import GammaPrior, Hyperprior
from mspi_jax.fleet.marginal import moments
from mspi_jax.fleet.maximum import Maximum, maximise_all
from mspi_jax.fleet.units import Fleet, FleetFit
from mspi_jax.index.arguments import as_list
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.precision import require_float64
from mspi_jax.results import Result, Row, Table

_METHODS = {
    "empirical": "empirical Bayes: maximum marginal likelihood, with the Kass-Steffey adjustment",
    "hierarchical": f"hierarchical Bayes, by quadrature to {hierarchical.TOLERANCE:g}; no sampling",
}
_FAMILIES = {"demand": "beta", "rate": "gamma"}
_SIDES = {1: "high", -1: "low", 0: None}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pooling(Result):
    """A row for each unit, fitted by `method`.

    `population` has a row for each mode's fit, and `baselines` what to put in a system table.
    """

    population: Table
    baselines: Table
    method: str

    @property
    def priors(self) -> PriorSet:
        """The fits as a prior set for any system. Modes that they do not cover get `cni`."""
        fits: dict[str, PriorChoice] = {
            row.get("mode", ""): Recipe(
                _FAMILIES[row["kind"]], alpha=row["alpha"], beta=row["beta"]
            )
            for row in self.baselines
        }
        if len(fits) < len(self.baselines):
            raise InputError("a prior for both kinds needs their modes' names; add a mode column")
        return PriorSet("fleet", fits.pop("", Recipe("cni")), fits, partial=True)


def pool(
    fleet: TableSource | Fleet | Sequence[Fleet],
    kind: CountedKind | None = None,
    *,
    method: Literal["empirical", "hierarchical"] = "empirical",
    alpha_prior: GammaPrior | None = None,
    beta_prior: GammaPrior | None = None,
) -> Pooling:
    """Fit a beta or gamma population to each mode of a `fleet`: a table, or what `read_fleet` gave.

    `kind` is demand or rate, unless the table says. The `method` "empirical" maximises the marginal
    likelihood. "hierarchical" integrates over the population, under the default prior or under
    gammas whose shape and rate are `alpha_prior` and `beta_prior`.
    """
    require_float64()
    if method not in _METHODS:
        raise InputError(f"method is {method!r}; give empirical or hierarchical")
    if method == "empirical" and (alpha_prior is not None or beta_prior is not None):
        raise InputError("a prior on alpha or beta needs --method hierarchical")
    prior, fleets = Hyperprior.of(alpha_prior, beta_prior), _as_fleets(fleet, kind)
    settings = {"method": _METHODS[method], "device": describe_devices()}
    maxima = maximise_all(fleets)
    if method == "empirical":
        estimates = list(map(empirical.estimate, fleets, maxima))
    else:
        estimates = [hierarchical.estimate(each, prior) for each in fleets]
        settings["prior on the population"] = prior.describe()
    fits = list(zip(fleets, estimates, strict=True))
    return Pooling(
        tuple(row for fit in fits for row in _unit_rows(*fit)),
        population=Table(tuple(map(_population_row, fleets, estimates, maxima))),
        baselines=Table(tuple(_baseline_row(*fit) for fit in fits)),
        method=method,
        notes=tuple(each.prefix + note for each, found in fits for note in found.notes),
        settings=settings,
    )


def _as_fleets(given: object, kind: CountedKind | None) -> Sequence[Fleet]:
    if is_table(given):
        return read_fleet(given, kind)
    fleets = as_list(given)
    if not fleets or not all(isinstance(each, Fleet) for each in fleets):
        raise InputError("give a fleet table's path, a DataFrame, or what `read_fleet` returns")
    if kind is not None and all(each.kind != kind for each in fleets):
        raise InputError(f"kind is {kind!r}, but the fleet was read as {fleets[0].kind}")
    if len({(each.mode.casefold(), each.kind) for each in fleets}) < len(fleets):
        raise InputError("two fleets have the same mode; read each with its own `mode`")
    if len({bool(each.mode) for each in fleets}) > 1:
        raise InputError("only some of the fleets name their mode; read each with its own `mode`")
    return fleets


def _label(fleet: Fleet) -> Row:
    return {"mode": fleet.mode} if fleet.mode else {}


def _unit_rows(fleet: Fleet, found: FleetFit) -> Iterator[Row]:
    mean, sd, percentiles = (each.tolist() for each in found.summary)
    sides = differences.standing_out(fleet)
    for i, unit in enumerate(fleet.units):
        failures, exposure = float(fleet.failures[i]), float(fleet.exposure[i])
        yield _label(fleet) | {
            "unit": unit,
            "mean": mean[i],
            "sd": None if math.isnan(sd[i]) else sd[i],
            **dict(zip(("p05", "p50", "p95"), percentiles[i], strict=True)),
            "kind": fleet.kind,
            "failures": int(failures),
            "exposure": exposure,
            "raw": failures / exposure if exposure else None,
            "plain_sd": None if found.plain_sd is None else float(found.plain_sd[i]),
            "stands_out": _SIDES[sides[i]],
        }


def _population_row(fleet: Fleet, found: FleetFit, maximum: Maximum) -> Row:
    low, _, high = found.summary.percentiles[-1].tolist()
    p_value = differences.p_value(fleet, maximum)
    return _label(fleet) | {
        "alpha": found.alpha,
        "beta": found.beta,
        "mean": float(found.summary.mean[-1]),
        "p05": low,
        "p95": high,
        "kind": fleet.kind,
        "units": len(fleet.units),
        "failures": int(fleet.failures.sum()),
        "exposure": float(fleet.exposure.sum()),
        "p_value": p_value,
        "differ": p_value is not None and p_value < differences.SIGNIFICANCE,
        "error": found.error,
    }


def _baseline_row(fleet: Fleet, found: FleetFit) -> Row:
    alpha, beta = found.prior
    baseline, _ = moments(alpha, beta, Link.of(fleet.kind))
    return _label(fleet) | {"kind": fleet.kind, "baseline": baseline, "alpha": alpha, "beta": beta}
