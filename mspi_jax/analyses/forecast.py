"""Forecast a repairable system's failures, for one prior or a whole band of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from mspi_jax import defaults
from mspi_jax.errors import InputError, LimitError, check_number
from mspi_jax.files.log import read_log
from mspi_jax.files.tabular.grid import TableSource, is_table
from mspi_jax.growth import checks, gibbs, posterior, priors
from mspi_jax.growth.ages import Clock
from mspi_jax.growth.forecaster import Forecaster, Windows, figures
from mspi_jax.growth.log import FailureLog
from mspi_jax.growth.notes import notes
from mspi_jax.growth.posterior import Summary
from mspi_jax.growth.priors import Weight
from mspi_jax.growth.process import JointDensity, Statistics, maximum_likelihood
from mspi_jax.numerics.devices import describe_devices
from mspi_jax.precision import require_float64
from mspi_jax.results import Result, Table

Horizon = float | timedelta

_WINDOWS = 1_000
_HIGHEST_LEVEL = 0.9999


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Result):
    """A row for each window and edge, with the failures of one system in that window.

    That system has the greatest age observed; `systems` and `fleet` start each at its own.
    `parameters` has the posterior of M (`count`) and β (`shape`) beside the maximum likelihood
    fit, and `checks` the tests of trend and of fit. `weights` is None without a band. The `log`,
    the intervals' `level`, and the `rows`, `notes` and `settings` of any result are kept too.
    """

    log: FailureLog
    level: float
    parameters: Table
    checks: Table
    weights: tuple[Weight, Weight] | None
    _forecaster: Forecaster = field(repr=False)
    _windows: Windows = field(repr=False)

    @cached_property
    def systems(self) -> Table:
        """The same rows for each system, from its own age. Edges appear where they are bounds."""
        require_float64()
        return Table(self._forecaster.systems(self._windows))

    @cached_property
    def fleet(self) -> Table:
        """The same rows for the total of all systems. The ages are those of the oldest."""
        require_float64()
        return Table(self._forecaster.fleet(self._windows))

    def cumulative(self, horizons: Sequence[Horizon]) -> Table:
        """The same figures from the end of observation up to each of the `horizons`."""
        require_float64()
        windows = [(0.0, horizon) for horizon in _checked_horizons(horizons, self.log)]
        return Table(self._forecaster.oldest(np.array(windows))[0])

    def draws(
        self,
        key: PRNGKeyArray,
        edge: str = "base",
        *,
        prior: bool = False,
        chains: int = 4,
        draws: int = 2_500,
        burn_in: int = 1_000,
    ) -> Float[Array, "chains draws 2"]:
        """Gibbs draws of (M, β) from the posterior of an `edge`, or from its `prior`.

        Each of the `chains` makes `draws` after a `burn_in`, from the random `key`.
        """
        require_float64()
        edges = self._forecaster.priors
        if edge not in edges:
            raise InputError(f"edge is {edge!r}; this forecast has {', '.join(edges)}")
        density = edges[edge] if prior else edges[edge].updated(self._forecaster.statistics)
        return gibbs.sample(density, key, chains, draws, burn_in)


def forecast(
    log: FailureLog | TableSource,
    horizon: Horizon | Sequence[Horizon],
    *,
    prior_count: float | None = None,
    prior_shape: float | None = None,
    band: float | tuple[float, float] | None = None,
    weights: tuple[Weight, Weight] | None = None,
    level: float = defaults.LEVEL,
    **reading: Any,
) -> Forecast:
    """Forecast failures from the end of observation up to `horizon` later.

    `log` is a `FailureLog`, or a table for `read_log`, which gets the other keywords (`reading`).
    Several horizons end consecutive windows, and `level` is the probability of the intervals.
    `prior_count` and `prior_shape` are the prior means of M, a system's failures up to the end of
    observation, and of β. A `band` holds the priors between two weighted edges, in likelihood-ratio
    order: give the edges' Hellinger distance, or one for each, or their `weights` as (a, b, c).
    """
    require_float64()
    log = _as_log(log, reading)
    windows = np.array(list(pairwise([0.0, *_checked_horizons(horizon, log)])))
    level = check_number("level", level, positive=True, below=1)
    if level > _HIGHEST_LEVEL:
        raise LimitError(f"level is {level:g}, past the limit of {_HIGHEST_LEVEL}")
    statistics = Statistics.of(log)
    prior = _prior(prior_count, prior_shape, log, statistics)
    weights = _weights(prior, band, weights)
    if withheld := bool(weights) and not statistics.is_mtp2:
        band = weights = None
    edges = priors.edges(prior, *weights) if weights else {"base": prior}
    forecaster = Forecaster(log, statistics, edges, level)
    rows, summaries = forecaster.oldest(windows)
    fit = maximum_likelihood(statistics)
    tests = checks.check(log, fit[1] if fit else None)
    verdicts = _verdicts(tests, fit[1] if fit else summaries["base"].shape.mean)
    return Forecast(
        rows=rows,
        notes=tuple(notes(forecaster, windows, rows, tests, withheld=withheld)),
        settings=dict(_settings(forecaster, band, weights, summaries), checks=tests.tests),
        log=log,
        level=level,
        parameters=_parameters(fit, summaries),
        checks=verdicts,
        weights=weights,
        _forecaster=forecaster,
        _windows=windows,
    )


def _as_log(log: FailureLog | TableSource, reading: Mapping[str, Any]) -> FailureLog:
    if isinstance(log, FailureLog):
        if reading:
            raise TypeError(f"forecast() takes no {next(iter(reading))!r} with a FailureLog")
        return log
    if not (is_table(log) or isinstance(log, list | tuple | np.ndarray)):
        raise InputError(
            f"log is a {type(log).__name__}; give a FailureLog, or a table or its path"
        )
    return read_log(log, **reading)


def _checked_horizons(horizon: Horizon | Sequence[Horizon], log: FailureLog) -> list[float]:
    given = list(horizon) if np.iterable(horizon) and not isinstance(horizon, str) else [horizon]
    clock = Clock(log.unit)
    horizons = [check_number("horizon", clock.age(h, "horizon"), positive=True) for h in given]
    if clock.assumed_days:
        raise InputError("the log has no unit; give it one, or give the horizon as a number")
    if not 0 < len(horizons) <= _WINDOWS:
        raise LimitError(f"there are {len(horizons)} horizons; give from 1 to {_WINDOWS:,}")
    if any(later <= earlier for earlier, later in pairwise(horizons)):
        raise InputError("each horizon ends a window, so give them in increasing order")
    return horizons


def _prior(
    count: float | None, shape: float | None, log: FailureLog, statistics: Statistics
) -> JointDensity:
    if count is not None and shape is not None:
        return priors.exponential(
            check_number("the prior count", count, positive=True),
            check_number("the prior shape", shape, positive=True),
        )
    if count is not None or shape is not None:
        raise InputError("give both a prior count and a prior shape, or neither")
    if statistics.earliness == 0:
        last = "last interval" if len(log.grouped.counts) else "end"
        raise InputError(
            f"the log has no failure before its {last}, so the default prior gives no posterior; "
            "give a prior count and a prior shape"
        )
    return priors.default(log, statistics)


def _weights(
    prior: JointDensity,
    band: float | tuple[float, float] | None,
    weights: tuple[Weight, Weight] | None,
) -> tuple[Weight, Weight] | None:
    if band is None and weights is None:
        return None
    if prior.count_rate == 0:
        raise InputError(
            "the default prior is improper and has no band; give a prior count and a prior shape"
        )
    if weights is not None:
        if band is not None:
            raise InputError("give a band or its weights, not both")
        return priors.checked_weights(weights)
    sides = band if isinstance(band, tuple | list) and len(band) == 2 else (band, band)
    return priors.tuned_weights(prior, *(check_number("band", side, below=1) for side in sides))


def _parameters(fit: tuple[float, float] | None, summaries: Mapping[str, Summary]) -> Table:
    return Table(
        tuple(
            {"parameter": name, "edge": edge, **figures(getattr(summary, name))}
            | {"maximum_likelihood": best}
            for name, best in zip(("count", "shape"), fit or (None, None), strict=True)
            for edge, summary in summaries.items()
        )
    )


def _verdicts(tests: checks.Checks, shape: float) -> Table:
    rising = bool(tests.trend and tests.trend.rising)
    # A test within systems and a fit across them can disagree, if the systems are not alike.
    drift = (
        "mixed evidence" if rising != (shape > 1) else "deteriorating" if rising else "improving"
    )
    rows = []
    for name, check, accepted, rejected in [
        ("trend", tests.trend, "no clear trend", drift),
        ("fit", tests.fit, "no clear misfit", "poor fit"),
    ]:
        statistic, p_value, _ = check or (None, None, None)
        if check is None:
            verdict = "no test applies" if name in tests.impossible else "too few failures"
        else:
            verdict = rejected if check.rejects else accepted
        rows.append({"check": name, "statistic": statistic, "p_value": p_value, "verdict": verdict})
    return Table(tuple(rows))


def _settings(
    forecaster: Forecaster,
    band: float | tuple[float, float] | None,
    weights: tuple[Weight, Weight] | None,
    summaries: Mapping[str, Summary],
) -> Iterator[tuple[str, str]]:
    log, prior = forecaster.log, forecaster.priors["base"]
    yield "device", describe_devices()
    yield "model", f"power-law process, M (t/T)^β with T = {log.end:.12g} {log.unit}".strip()
    if prior.grouped:
        yield "prior", f"(1 - {np.exp(-prior.grouped.widths[0]):.12g}^β)/(Mβ), improper"
    elif prior.count_rate == 0:
        yield "prior", "1/(Mβ), improper"
    else:
        means = f"{1 / prior.count_rate:.12g} for M and {1 / prior.shape_rate:.12g} for β"
        yield "prior", f"independent exponentials, with means {means}"
    if band is not None:
        yield (
            "band",
            f"the priors between two edges at Hellinger distance {band}, as H = 1 - ∫√(fg)",
        )
    if weights:
        values = "with a = {:.12g}, b = {:.12g}, c = {:.12g}"
        yield "lower weight", f"M^(a-1) β^(b-1) exp(-cMβ) {values.format(*weights[0])}"
        yield "upper weight", f"M^(a-1) β^(b-1) (M^c + β^c) {values.format(*weights[1])}"
    error = max(summary.error for summary in summaries.values())
    yield "intervals", f"{100 * forecaster.level:g}%, equal-tailed"
    yield "method", "quadrature over β, with M integrated out exactly"
    yield (
        "error",
        f"within {posterior.TOLERANCE:g}, relative for means and in probability for intervals "
        f"(halving the grid changes them by {error:.0e})",
    )
