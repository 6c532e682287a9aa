"""The posterior distribution of a system's true index.

The true index has each mode's true θ in place of its posterior mean, and the observed
unavailability. The zero floor and the rules belong to the reported index, and have no part in it.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mspi_jax.errors import ConvergenceError
from mspi_jax.families.base import Prior
from mspi_jax.index.assessed import GradedWindows
from mspi_jax.index.colours import COLOURS, cut_points
from mspi_jax.index.contributions import ModePriors
from mspi_jax.index.mode_table import ContributionFormula
from mspi_jax.numerics.arrays import Scalar, map_rows, take
from mspi_jax.numerics.convolution import Sum, Term
from mspi_jax.results import Row

PERCENTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}

_CHUNK = 16
_SPLITS = (8, 32, 128)
_TABLE_ERROR = 8e-3
"""Over the square of the splits, this covers the error of a posterior's table."""
_TAIL = 1e-11
"""So much of each posterior is cut from either end."""


def true_index_rows(graded: GradedWindows, tolerance: float) -> Iterator[Row]:
    """For each window, the mean and percentiles, and the chance of each colour."""
    splits = next((n for n in _SPLITS if _TABLE_ERROR / n**2 < tolerance / 4), _SPLITS[-1])
    table_error, terms = _TABLE_ERROR / splits**2, _terms(graded, splits)
    sizes = np.bincount(graded.terms.owner, minlength=len(graded.uai)).tolist()
    for size, uai in zip(sizes, graded.uai.tolist(), strict=True):
        # A colour lies between two thresholds, so it has the errors of both.
        index = Sum(list(islice(terms, size)), uai, max(tolerance / 2 - table_error, table_error))
        percentiles, error = index.quantiles(list(PERCENTILES.values()))
        below, errors = np.array([index.cdf(cut) for cut in cut_points(graded.thresholds)]).T
        chances = np.diff(np.maximum.accumulate(below), prepend=0, append=1).tolist()
        yield {
            "mean": index.mean,
            **dict(zip(PERCENTILES, percentiles, strict=True)),
            **dict(zip(COLOURS, chances, strict=True)),
            "error": float(max(error, *(errors[1:] + errors[:-1])) + 2 * table_error),
        }


def _terms(graded: GradedWindows, splits: int) -> Iterator[Term]:
    """The posterior of what each term adds, a few at a time so that the memory stays small."""
    priors, failures = graded.term_priors, graded.terms.failures
    for first in range(0, len(failures), _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, len(failures)))
        found: dict[int, Term] = {}
        for group in np.unique(priors.group[rows]).tolist():
            own = rows[priors.group[rows] == group]
            found |= zip(own.tolist(), _tables(priors, group, own, failures, splits), strict=True)
        yield from map(found.__getitem__, rows.tolist())


def _tables(
    priors: ModePriors, group: int, rows: np.ndarray, failures: np.ndarray, splits: int
) -> Iterator[Term]:
    table = priors.mode_table
    given = take(priors.groups[group], priors.slot[rows]), take(table.formula, rows)
    found = map_rows(_kernel(splits), *given, failures[rows], table.exposure[rows], chunk=_CHUNK)
    for row, edges, below, mean, variance in zip(rows, *found, strict=True):
        if not np.isfinite(mean + variance):
            raise ConvergenceError(
                f"prior {priors.priors.name}: the posterior of {table.modes[row].name} did not "
                "reach its accuracy; check the prior's parameters for extreme values"
            )
        first, last = below.searchsorted([_TAIL, 1 - _TAIL])
        kept = slice(max(first - 1, 0), last + 1)
        edges, below = np.maximum.accumulate(edges[kept]), below[kept]
        yield Term(edges, np.append(below[:-1], 1), float(mean), float(variance))


@cache
def _kernel(splits: int) -> Callable[..., Term]:
    def posterior_table(
        prior: Prior, formula: ContributionFormula, failures: Scalar, exposure: Scalar
    ) -> Any:
        panels = prior.posterior_panels(failures, exposure, splits=splits)

        def added(x: jax.Array) -> jax.Array:
            theta = jax.vmap(prior.link.finite_inverse)(x.ravel()).reshape(x.shape)
            return formula.contribution(theta)

        values, (edges, below) = added(panels.nodes), panels.distribution()
        mean = jnp.where(panels.resolves(1.0), panels.mean(values), jnp.nan)
        return added(edges), below, mean, panels.mean((values - mean) ** 2)

    return posterior_table
