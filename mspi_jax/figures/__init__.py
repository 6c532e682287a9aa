"""Figures: plain functions that take results and return matplotlib figures."""

from mspi_jax.figures.colours import colour_probabilities
from mspi_jax.figures.forecast import cumulative_failures
from mspi_jax.figures.modes import contributions
from mspi_jax.figures.posterior import densities, posterior_means
from mspi_jax.figures.power import power_curves
from mspi_jax.figures.tradeoff import tradeoff

__all__ = [
    "colour_probabilities",
    "contributions",
    "cumulative_failures",
    "densities",
    "posterior_means",
    "power_curves",
    "tradeoff",
]
