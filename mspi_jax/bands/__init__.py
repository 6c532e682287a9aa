"""Weighted bands of priors, for any log density and log weights written in JAX."""

from mspi_jax.bands.band import Band, Bounds
from mspi_jax.bands.conditions import ConditionError
from mspi_jax.bands.density import Density, Mixture, mixture
from mspi_jax.bands.distances import hellinger, kl
from mspi_jax.bands.functions import Product, Separable
from mspi_jax.bands.tuning import Tuned, tune, tune_band
from mspi_jax.bands.weights import (
    DecreasingWeight,
    IncreasingWeight,
    distortion_weight,
    power_sum_weight,
    power_weight,
    size_biased_weight,
    sum_weight,
)

__all__ = [
    "Band",
    "Bounds",
    "ConditionError",
    "DecreasingWeight",
    "Density",
    "IncreasingWeight",
    "Mixture",
    "Product",
    "Separable",
    "Tuned",
    "distortion_weight",
    "hellinger",
    "kl",
    "mixture",
    "power_sum_weight",
    "power_weight",
    "size_biased_weight",
    "sum_weight",
    "tune",
    "tune_band",
]
