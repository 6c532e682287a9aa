"""Figures: plain functions that take results and return matplotlib figures."""

from mspi_jax.figures.colours import colour_probabilities
from mspi_jax.figures.detect import detection_times
from mspi_jax.figures.fleet import fleet_tradeoff
from mspi_jax.figures.forecast import cumulative_failures
from mspi_jax.figures.modes import contributions
from mspi_jax.figures.pool import unit_posteriors
from mspi_jax.figures.posterior import densities, posterior_means
from mspi_jax.figures.power import power_curves
from mspi_jax.figures.track import index_history
from mspi_jax.figures.tradeoff import tradeoff

__all__ = [
    "colour_probabilities",
    "contributions",
    "cumulative_failures",
    "densities",
    "detection_times",
    "fleet_tradeoff",
    "index_history",
    "posterior_means",
    "power_curves",
    "tradeoff",
    "unit_posteriors",
]
