"""`update`: the posterior of one mode, in the forms that PRA tools take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, PriorError, check_number
from mspi_jax.families.base import Prior
from mspi_jax.families.functions import posterior_summary
from mspi_jax.families.link import CountedKind, Link
from mspi_jax.families.lognormal import Z95
from mspi_jax.families.prior_set import PriorSet, check_range, choices_for
from mspi_jax.families.recipes import Recipe, misfit
from mspi_jax.files import inputs
from mspi_jax.index import arguments
from mspi_jax.index.system import contradiction, excess
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.precision import require_float64
from mspi_jax.results import Result, Row

_PERCENTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
_SMALLEST_SD = 1e-150


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Update(Result):
    """A row for each prior. `priors` holds the distributions that were updated.

    `alpha` and `beta` are the beta or gamma with the posterior's mean and variance, and
    `lognormal_mean` and `error_factor` the lognormal with the same two.
    """

    kind: CountedKind
    failures: float
    exposure: float
    priors: Mapping[str, Prior]


def update(
    kind: CountedKind,
    failures: float,
    exposure: float,
    priors: inputs.PriorsLike = None,
    *,
    baseline: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    mode: str | None = None,
) -> Update:
    """The posterior of a demand or a rate (`kind`) after `failures` in `exposure`.

    `priors` are by default all that apply. `alpha` and `beta` are the CNI prior, if it is not to
    be derived from `baseline`. `mode` picks one mode's entry from a prior file.
    """
    require_float64()
    Link.of(kind)
    failures, exposure = _checked_data(kind, failures, exposure)
    _check_anchor(kind, baseline, alpha, beta)
    sets = inputs.as_prior_sets(priors)
    rows, built, notes = [], {}, []
    for each in sets:
        try:
            prior = _prior(each, mode, kind, baseline, alpha, beta)
            rows.append({"prior": each.name, **_posterior(prior, failures, exposure)})
            built[each.name] = prior
            if each.calibrated_for is not None:
                notes.append(
                    f"Prior {each.name} was calibrated as a decision rule for one system. It is "
                    "not a state of knowledge, so do not put its posterior into a PRA."
                )
        except PriorError as error:
            problem = f"prior {each.name} cannot apply: {error}"
            if priors is not None:
                raise PriorError(problem) from None
            notes.append(f"{problem}. It is left out.")
    if not rows:
        raise PriorError("no prior applies: zero exposure needs a baseline, or alpha and beta")
    return Update(
        tuple(rows),
        notes=tuple(notes),
        settings={"device": describe_devices(), **arguments.describe_priors(sets)},
        kind=kind,
        failures=failures,
        exposure=exposure,
        priors=built,
    )


def _checked_data(kind: str, failures: float, exposure: float) -> tuple[float, float]:
    failures = check_number("failures", failures, whole=True)
    exposure = check_number("exposure", exposure)
    if failures > limits.FAILURES or exposure > limits.EXPOSURE:
        raise LimitError(
            f"failures are limited to {limits.FAILURES:,} and exposure to {limits.EXPOSURE:g}"
        )
    if problem := excess(kind, failures, exposure):
        raise InputError(problem)
    return failures, exposure


def _check_anchor(
    kind: str, baseline: float | None, alpha: float | None, beta: float | None
) -> None:
    if (alpha is None) != (beta is None):
        raise InputError("give both alpha and beta, or neither")
    if baseline is not None:
        check_number("baseline", baseline, positive=True, below=1 if kind == "demand" else None)
    if alpha is not None and beta is not None:
        shapes = (
            check_number("alpha", alpha, positive=True),
            check_number("beta", beta, positive=True),
        )
        if baseline is not None and (problem := contradiction(kind, baseline, *shapes)):
            raise InputError(problem)


def _prior(priors: PriorSet, mode: str | None, kind: CountedKind, *anchor: float | None) -> Prior:
    listed = ", ".join(priors.modes)
    if mode is not None and priors.modes and mode.casefold() not in map(str.casefold, priors.modes):
        raise PriorError(f"it has no entry for {mode!r}, only for {listed}")
    check_range(priors)
    if priors.systems and not (priors.modes or priors.default):
        raise PriorError(
            "it has parameters for each system of a fleet, and none for one mode alone"
        )
    [choice] = choices_for(priors, [mode or ""])
    if choice is None:
        raise PriorError(f"it has parameters per mode; choose one (--mode) of {listed}")
    if isinstance(choice, Recipe):
        return choice.build(kind, *anchor)
    if problem := misfit(choice, kind):
        raise PriorError(problem)
    return choice


def _posterior(prior: Prior, failures: float, exposure: float) -> Row:
    levels = np.array(list(_PERCENTILES.values()))
    mean, sd, percentiles = posterior_summary(prior, failures, exposure, levels)
    if sd < _SMALLEST_SD:
        raise PriorError("the posterior's variance underflows; check the baseline and its unit")
    spread = (sd / mean) ** 2
    alpha = prior.link.select((1 - mean) / spread - mean, 1 / spread)
    return {
        "mean": mean,
        "sd": sd,
        **dict(zip(_PERCENTILES, percentiles, strict=True)),
        "alpha": alpha,
        "beta": alpha * prior.link.select(1 - mean, 1) / mean,
        "lognormal_mean": mean,
        "error_factor": math.exp(Z95 * math.sqrt(math.log1p(spread))),
    }
