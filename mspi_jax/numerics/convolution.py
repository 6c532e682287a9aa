"""The distribution of a sum of independent continuous terms, by convolution on a lattice.

Each term is rounded to the lattice and then moved back by its mean rounding error, so what is left
shrinks faster than the spacing. A lattice reaches only from the lowest sum to the point asked
about. Whatever lies beyond cannot come back, so a heavy upper tail costs nothing.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mspi_jax.numerics.arrays import bucket
from mspi_jax.numerics.refinement import refine

_FEWEST_CELLS, _MOST_CELLS = 2**9, 2**21
_MOST_ZOOMS = 30
_DIRECT = 64
"""A table up to this length is convolved directly, and a longer one by Fourier transform."""

Curve = tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]
"""Points, and the distribution function at them."""


class Term(NamedTuple):
    """A distribution whose CDF is linear between its `edges`, with its exact mean and variance."""

    edges: Float[np.ndarray, " edges"]
    below: Float[np.ndarray, " edges"]
    mean: float
    variance: float

    def mean_below(self, top: float) -> float:
        """The mean of the term, counted from its first edge and cut off at `top`."""
        edges = self.edges.clip(max=self.edges[0] + top)
        return float(np.trapezoid(1 - np.interp(edges, self.edges, self.below), edges))


class Sum:
    """The sum of some terms and a constant. Each answer comes with an estimate of its error."""

    def __init__(self, terms: Sequence[Term], constant: float, tolerance: float):
        self.mean = constant + sum(term.mean for term in terms)
        self._terms = [term for term in terms if term.edges[-1] > term.edges[0]]
        self._deviation = math.sqrt(sum(term.variance for term in self._terms))
        # Each term is placed by its exact mean, since many small errors in that would add up.
        self._lowest = self.mean - sum(term.mean_below(math.inf) for term in self._terms)
        self._highest = self._lowest + sum(term.edges[-1] - term.edges[0] for term in self._terms)
        self._tolerance = tolerance

    def cdf(self, point: float) -> tuple[float, float]:
        if not self._lowest <= point < self._highest:
            return float(point >= self._lowest), 0.0
        # Cantelli's inequality bounds the tail on one side of the mean.
        beyond = self._deviation**2 / (self._deviation**2 + (point - self.mean) ** 2 + 1e-300)
        if point == self._lowest or beyond < self._tolerance / 100:
            return float(point > self.mean), beyond * (point > self._lowest)

        def read(curves: list[Curve]) -> tuple[float, float]:
            values = [float(np.interp(point, *curve, left=0)) for curve in curves]
            return values[0], float(_error(*values))

        return self._refined(point - self._lowest, read)

    def quantiles(self, levels: Sequence[float]) -> tuple[list[float], float]:
        """At rising levels. The error is in the level, or else a share of the outer two's gap."""
        if not self._terms:
            return [self.mean] * len(levels), 0.0
        span = self.mean + self._deviation * math.sqrt(levels[-1] / (1 - levels[-1])) - self._lowest
        # Where a rare tail makes the deviation, the quantiles lie far below that bound.
        for _ in range(_MOST_ZOOMS):
            points, below = self._curve(1.05 * span, self._first_size(span), {})
            reached = (
                points[min(int(below.searchsorted(levels[-1])) + 8, len(points) - 1)] - self._lowest
            )
            if not 0 < reached < span / 4:
                break
            span = 1.5 * reached

        def read(curves: list[Curve]) -> tuple[list[float], float]:
            values = [np.interp(levels, below, points) for points, below in curves]
            in_level = _error(*(np.interp(values[0], *curve) for curve in curves))
            # Nothing finer than a cell can be seen of a spike at the lowest sum.
            cell = curves[0][0][1] - curves[0][0][0]
            spike = values[0] < self._lowest + 4 * cell
            in_value = (_error(*values) + cell * spike) / max(np.ptp(values[0]), 1e-300)
            return values[0].tolist(), float(
                np.where(spike, in_value, np.minimum(in_level, in_value)).max()
            )

        return self._refined(1.05 * span, read)

    def _first_size(self, span: float) -> int:
        """On a lattice coarser than a typical term, every size would give the same wrong answer."""
        typical = self._deviation / math.sqrt(len(self._terms))
        return min(bucket(int(16 * span / max(typical, 1e-300)), _FEWEST_CELLS), _MOST_CELLS)

    def _refined(self, span: float, read: Callable[[list[Curve]], tuple]) -> tuple:
        """What `read` makes of a lattice and the two before it, once its error is small enough."""
        curves: dict[int, Curve] = {}
        means: dict[int, float] = {}

        def attempt(cells: int) -> tuple[tuple, float]:
            sizes = cells, cells // 2, cells // 4
            curves.update(
                {size: self._curve(span, size, means) for size in sizes if size not in curves}
            )
            found = read([curves[size] for size in sizes])
            return found, found[1]

        first = self._first_size(span)
        sizes = [first << step for step in range((_MOST_CELLS // first).bit_length())]
        return refine(attempt, sizes, self._tolerance).result

    def _curve(self, span: float, cells: int, means: dict[int, float]) -> Curve:
        """The distribution function over `span` from the lowest sum. `means` is a cache."""
        # Rounding can move the sum by half a cell for each term, so the lattice has room to spare.
        step, top, shift, tables = span / cells, 2 * span, 0.0, []
        for number, term in enumerate(self._terms):
            size = int(min((term.edges[-1] - term.edges[0]) / step + 1, 2 * cells))
            ends = term.edges[0] + step * (np.arange(size) + 0.5)
            below = np.interp(ends, term.edges, term.below)
            if number not in means:
                means[number] = term.mean_below(top)
            shift += means[number] - step * (1 - below).sum()
            tables.append(np.diff(below, prepend=0, append=1))
        size = int(np.clip(cells + 2 - shift / step, 2, 2 * cells))
        tables = [table[:size] for table in tables]
        while len(tables) > 1:
            tables.sort(key=len)
            pairs = map(_convolved, tables[::2], tables[1::2])
            tables = [table[:size] for table in pairs] + tables[len(tables) // 2 * 2 :]
        below = np.pad(tables[0].clip(0), (1, size - len(tables[0]))).cumsum().clip(max=1)
        return self._lowest + shift + step * (np.arange(size + 1) - 0.5), below


def _convolved(short: np.ndarray, long: np.ndarray) -> Float[np.ndarray, " cells"]:
    if len(short) <= _DIRECT:
        return np.convolve(short, long)
    size = len(short) + len(long) - 1
    length = bucket(size)
    return np.fft.irfft(np.fft.rfft(short, length) * np.fft.rfft(long, length), length)[:size]


def _error(
    fine: np.ndarray | float, middle: np.ndarray | float, coarse: np.ndarray | float
) -> np.ndarray:
    """This covers an error that falls as slowly as the root of the spacing.

    The second difference guards against a first that is small by chance.
    """
    return 2 * np.abs(fine - middle) + np.abs(middle - coarse) / 2
