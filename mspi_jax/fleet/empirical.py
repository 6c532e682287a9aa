"""Empirical Bayes: each unit's posterior under the most likely population, or in its limits."""

import numpy as np

from mspi_jax.errors import InputError
from mspi_jax.families.conjugate import Conjugate
from mspi_jax.families.link import Link
from mspi_jax.families.prior_set import named_parameters
from mspi_jax.families.recipes import Recipe
from mspi_jax.fleet.marginal import matching, moments
from mspi_jax.fleet.maximum import Maximum
from mspi_jax.fleet.units import LEVELS, Fleet, FleetFit, UnitPosteriors
from mspi_jax.numerics.arrays import map_rows

_HIERARCHICAL = "--method hierarchical allows for the uncertainty of the population."


def estimate(fleet: Fleet, maximum: Maximum) -> FleetFit:
    if not maximum.gain > 0:
        return _pooled(fleet)
    link, notes = Link.of(fleet.kind), []
    survived = fleet.exposure - link.select(fleet.failures, 0.0)
    if fleet.kind == "demand" and not (fleet.failures * survived).any():
        raise InputError(
            f"{fleet.prefix}each unit failed on all of its demands or on none, so the likelihood "
            "is greatest where alpha and beta are 0; use --method hierarchical"
        )
    alpha, beta = float(maximum.alpha), float(maximum.beta)
    mean, plain = moments(alpha + np.append(fleet.failures, 0), beta + np.append(survived, 0), link)
    variance = plain + np.append(maximum.widening[: len(fleet.units)], 0)
    if not (matching(mean, variance, link)[0] > 0).all():
        variance = plain
        notes.append(
            "The Kass-Steffey adjustment does not exist for so small a fleet, so the intervals "
            f"take alpha and beta as known and are too narrow; {_HIERARCHICAL}"
        )
    if beta + link.select(alpha, 0.0) > fleet.exposure.sum():
        notes.append(
            "The fitted population is narrower than all the fleet's data could show, so alpha and "
            f"beta are barely known and make too firm a prior; {_HIERARCHICAL}"
        )
    summary = _summary(mean, variance, link)
    return FleetFit(summary, alpha, beta, (alpha, beta), notes, np.sqrt(plain[:-1]))


def _pooled(fleet: Fleet) -> FleetFit:
    """The limit of no spread: one value for all units, known from their summed counts."""
    link, failures = Link.of(fleet.kind), fleet.failures.sum()
    survived = fleet.exposure.sum() - link.select(failures, 0.0)
    if failures == 0 or survived == 0:
        cause = "No unit failed" if failures == 0 else "Every demand failed"
        given = "the pooled estimate under the Jeffreys prior, which adds half a failure"
        failures, survived = failures + 0.5, survived + link.select(0.5, 0.0)
    else:
        alone = np.count_nonzero(fleet.exposure) == 1
        cause = "One unit shows no spread" if alone else "The units cannot be told apart"
        given = "the pooled estimate"
    note = (
        f"{cause}, so no alpha and beta are fitted. Every figure is of {given}, and the prior for "
        "a system is the constrained noninformative one with that mean."
    )
    mean, variance = moments(np.full(len(fleet.units) + 1, failures), survived, link)
    summary = _summary(mean, variance, link)
    cni = named_parameters(Recipe("cni").build(fleet.kind, mean[0]))
    return FleetFit(summary, None, None, (float(cni["alpha"]), float(cni["beta"])), [note])


def _summary(mean: np.ndarray, variance: np.ndarray, link: Link) -> UnitPosteriors:
    """The percentiles are those of the beta or gamma with each mean and variance."""
    distinct, row = np.unique(matching(mean, variance, link), axis=1, return_inverse=True)
    alpha, beta = distinct.repeat(len(LEVELS), axis=1)
    posteriors = Conjugate(alpha, beta, Link(None, np.full(len(alpha), link.kind == "demand")))
    x = map_rows(Conjugate.quantile, posteriors, np.resize(LEVELS, len(alpha)), chunk=64)
    return UnitPosteriors.of(mean, np.sqrt(variance), x.reshape(-1, len(LEVELS))[row], link)
