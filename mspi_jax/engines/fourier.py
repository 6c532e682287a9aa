"""Guaranteed bounds on colour probabilities, for systems too large to enumerate.

The characteristic function φ of the index is the product of its terms', so the work grows with
the modes and not with their square, and a scenario that changes one term swaps one factor.
Vaaler's (1985) trigonometric polynomial lies within a Fejér kernel of a step, everywhere. Both
have means that are finite sums over φ: an estimate of P(index ≤ cut), and a bound on its error.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mspi_jax.engines.characteristic import CHUNK, Products
from mspi_jax.index.problem import FOURIER, Problem, Solution
from mspi_jax.numerics import devices
from mspi_jax.numerics.refinement import refine

_SIZES = CHUNK * np.unique(np.r_[0, np.geomspace(1, 8192, 131)].round().astype(int))
"""Numbers of frequencies. With none, the tails alone give the bounds."""
_MOST_WORK, _LEAST_ATOMS = 2**33, 2**12
"""Frequencies times atoms. A likely history on a cut keeps the gap open at any size."""
_ROUNDING = 1e-9
_AIM = 0.65
"""Errors are refined to this share of the tolerance, which costs little."""
_DROPPED, _WRAPPED = 1e-3, 3e-2
"""The shares of the tolerance for the counts that are left out, and for each tail of the index."""
_GENTLEST, _STEEPEST = 0.5, 32.0
"""The exponents of Chernoff's bound double between these, over the index's spread."""

Bounds = Float[np.ndarray, "2 scenarios cuts"]
"""Below and above P(index ≤ cut)."""
PerLaw = Float[np.ndarray, "*rows laws"]
PerScenario = Float[np.ndarray, "*rows scenarios"]


class _Laws(NamedTuple):
    """Every law of every term, as atoms end to end, without the counts that are negligible."""

    cell: Int[np.ndarray, " atoms"]
    mass: Float[np.ndarray, " atoms"]
    law: Int[np.ndarray, " atoms"]
    starts: Int[np.ndarray, " laws"]
    term: Int[np.ndarray, " laws"]
    commonest: Int[np.ndarray, " terms"]
    """The cell of each term's likeliest count at baseline."""
    baseline: Int[np.ndarray, " terms"]
    swapped: Int[np.ndarray, " swaps"]
    """The scenarios that differ from the baseline in one law. They have `new` for `old`."""
    new: Int[np.ndarray, " swaps"]
    old: Int[np.ndarray, " swaps"]
    others: dict[int, Int[np.ndarray, " terms"]]
    """By scenario, its laws, if it differs in several."""
    scenarios: int

    @staticmethod
    def of(problem: Problem, negligible: float) -> "_Laws":
        cells = np.cumsum([0, *(len(term.counts) for term in problem.laws)])
        variants = [len(term.laws) for term in problem.laws]
        term_of = np.repeat(np.arange(len(variants)), variants)
        laws = [law for term in problem.laws for law in term.laws]
        least = negligible / (2 * len(variants))
        kept = [
            np.flatnonzero(np.minimum(law.cumsum(), law[::-1].cumsum()[::-1]) > least)
            for law in laws
        ]
        sizes, baseline = np.array(list(map(len, kept))), np.cumsum([0, *variants[:-1]])
        choices, changes = np.array([t.choice for t in problem.laws]), problem.changed.sum(axis=0)
        swapped = np.flatnonzero(changes == 1)
        old = baseline[choices[:, swapped].argmax(axis=0)]
        return _Laws(
            cell=np.concatenate(kept) + cells[term_of].repeat(sizes),
            mass=np.concatenate([law[at] for law, at in zip(laws, kept, strict=True)]),
            law=np.arange(len(laws)).repeat(sizes),
            starts=sizes.cumsum() - sizes,
            term=term_of,
            commonest=cells[:-1] + [term.laws[0].argmax() for term in problem.laws],
            baseline=baseline,
            swapped=swapped,
            new=old + choices[:, swapped].sum(axis=0),
            old=old,
            others={int(s): baseline + choices[:, s] for s in np.flatnonzero(changes > 1)},
            scenarios=problem.scenarios,
        )

    def by_law(self, values: Float[np.ndarray, "*rows atoms"]) -> PerLaw:
        return np.add.reduceat(values, self.starts, axis=-1)

    def total(self, values: PerLaw) -> PerScenario:
        """A value of each law, summed over the terms of each scenario."""
        totals = values[..., self.baseline].sum(-1, keepdims=True).repeat(self.scenarios, -1)
        totals[..., self.swapped] += values[..., self.new] - values[..., self.old]
        for scenario, own in self.others.items():
            totals[..., scenario] = values[..., own].sum(-1)
        return totals

    def chance(self, mass: Float[np.ndarray, "*rows atoms"]) -> PerScenario:
        """That every term falls on an atom that has kept its mass."""
        return np.exp(self.total(_log(self.by_law(mass))))


def bound_colours(
    problem: Problem, cuts: Float[np.ndarray, "sets 3"], tolerances: Float[np.ndarray, " sets"]
) -> list[Solution]:
    """Refine until each set of cuts meets its tolerance, or the work is at its limit."""
    laws = _Laws.of(problem, tolerances.min() * _DROPPED)
    rows = list(np.concatenate(problem.contributions, axis=1))
    found = np.stack(devices.in_threads(lambda row: _refined(laws, row, cuts, tolerances), rows), 3)
    low, high = found.swapaxes(1, 2)  # [sets, scenarios, priors, 3]
    low = np.maximum.accumulate(low, axis=-1)
    high = np.minimum.accumulate(high[..., ::-1], axis=-1)[..., ::-1]
    half = np.pad((high - low) / 2, [(0, 0)] * 3 + [(1, 1)])
    # A colour lies between two cuts, so it has the errors of both.
    errors = (half[..., 1:] + half[..., :-1]).max(axis=-1) + _ROUNDING
    probabilities = np.diff((low + high) / 2, prepend=0, append=1).clip(0, 1)
    return [Solution(*each, FOURIER) for each in zip(probabilities, errors, strict=True)]


def _refined(
    laws: _Laws,
    contributions: Float[np.ndarray, " cells"],
    cuts: Float[np.ndarray, "sets 3"],
    tolerances: Float[np.ndarray, " sets"],
) -> Float[np.ndarray, "2 scenarios sets 3"]:
    """One prior's bounds, for each colour's cuts in turn."""
    # Values count from the commonest history, which is then an atom at exactly 0.
    origin = contributions[laws.commonest]
    values, cuts = contributions[laws.cell] - origin[laws.term[laws.law]], cuts - origin.sum()
    allowed, spent = tolerances * _AIM, np.zeros((laws.scenarios, len(cuts)))
    sizes = _SIZES[: max(2, _SIZES.searchsorted(_MOST_WORK / max(len(values), _LEAST_ATOMS)))]
    found = []
    # A colour has the errors of both its thresholds, so each gets what the one below has left.
    for own in cuts.T:
        target = (allowed - spent.clip(0.15 * allowed, 0.85 * allowed)).clip(_ROUNDING)
        index = _Index(laws, values, own, tolerances.min() * _WRAPPED, target)
        found.append(refine(index.narrowed, sizes.tolist(), 1.0, first_order=True).result)
        spent = _half_gap(found[-1])
    return np.stack(found, axis=-1)


def _half_gap(bounds: Bounds) -> Float[np.ndarray, "scenarios cuts"]:
    return (bounds[1] - bounds[0]) / 2


class _Index:
    """The index as far as it matters for these cuts, on one period that holds all but its tails."""

    def __init__(
        self,
        laws: _Laws,
        values: Float[np.ndarray, " atoms"],
        cuts: Float[np.ndarray, " cuts"],
        tail: float,
        target: Float[np.ndarray, "scenarios cuts"],
    ):
        least = np.minimum.reduceat(values, laws.starts[laws.baseline])
        lowest, least = least.sum(), least[laws.term[laws.law]]
        # An atom that passes every cut whatever the other terms do is known to be above.
        inside = values - least + lowest <= cuts.max()
        self.laws, self.cuts, self.target = laws, cuts, target
        self.values, self.mass = np.where(inside, values, least), laws.mass * inside
        masses = np.stack([laws.mass, self.mass, self.mass * (values == 0)])
        listed, inside, self.at_zero = laws.chance(masses)[..., None]
        self.unknown = 1 - listed

        tails = _Tails.of(laws, self.values, self.mass, 1e-9 * abs(cuts.max()))
        low, high = tails.beyond(tail)
        low = max(low, lowest)
        high = max(high, low + tails.spread)
        # The step at the period's end must not sit on an atom.
        self.start, self.period = low - 0.03 * (high - low), 1.06 * (high - low)
        self.within = (self.start < cuts) & (cuts < self.start + self.period)

        points = np.append(cuts, (self.start, self.start + self.period))
        below, above = np.minimum(tails.at(points), inside)
        below *= points >= lowest
        self.bounds = np.stack([inside - above[:, :-2], below[:, :-2] + self.unknown]).clip(0, 1)
        self.before_period, self.after_period = below[:, -2:-1], above[:, -1:]

    def narrowed(self, frequencies: int) -> tuple[Bounds, float]:
        """The best bounds so far, and their widest gap as a multiple of the target."""
        if frequencies and self.within.any():
            estimate, error = self._step_means(frequencies)
            # What lies beyond the period wraps around into it.
            low = estimate - error - self.after_period
            high = estimate + error + self.before_period + self.unknown
            np.maximum(self.bounds[0], low, out=self.bounds[0], where=self.within)
            np.minimum(self.bounds[1], high, out=self.bounds[1], where=self.within)
        return self.bounds, (_half_gap(self.bounds) / self.target).max()

    def _step_means(self, frequencies: int) -> Float[np.ndarray, "2 scenarios cuts"]:
        """The means of Vaaler's polynomial and of its error kernel."""
        laws, cuts = self.laws, np.where(self.within, self.cuts, self.start) / self.period
        products, swaps = self._products.step_means(self.start / self.period, cuts, frequencies)
        of_zero, *others, baseline = products
        means = baseline[None].repeat(laws.scenarios, axis=0)
        means[laws.swapped] = swaps
        for scenario, own in zip(laws.others, others, strict=True):
            means[scenario] = own
        # The commonest history is the heaviest atom, so its side of each cut is taken exactly.
        means -= self.at_zero[..., None] * of_zero
        means[:, 0] += self.at_zero * (self.cuts >= 0)
        return means.swapaxes(0, 1)

    @cached_property
    def _products(self) -> Products:
        laws, kept = self.laws, self.mass > 0
        atoms = self.values[kept] / self.period, self.mass[kept], laws.by_law(kept.astype(int))
        # The product of no laws is an atom at 0.
        products = [laws.baseline[:0], *laws.others.values(), laws.baseline]
        return Products(*atoms, products, laws.new, laws.term[laws.new])


class _Tails(NamedTuple):
    """Chernoff: P(index beyond x) ≤ E exp(λ index) / exp(λx), on the side of the tilt λ's sign."""

    tilts: Float[np.ndarray, "2 tilts 1"]
    log_moments: Float[np.ndarray, "2 tilts scenarios"]
    spread: float
    """The largest standard deviation in any scenario."""

    @staticmethod
    def of(
        laws: _Laws,
        values: Float[np.ndarray, " atoms"],
        mass: Float[np.ndarray, " atoms"],
        least_spread: float,
    ) -> "_Tails":
        shares = mass / laws.by_law(mass).clip(1e-300)[laws.law]
        means = laws.by_law(shares * values)
        variance = laws.total(laws.by_law(shares * (values - means[laws.law]) ** 2)).max()
        spread = max(np.sqrt(max(variance, 0)), least_spread, 1e-150)
        # A rare atom far out hardly adds to the variance, but needs gentler exponents.
        gentlest = _GENTLEST / max(spread, np.ptp(values) / 4)
        doublings = np.arange(min(np.log2(_STEEPEST / spread / gentlest) + 1, 24))
        tilts = np.outer([-gentlest, gentlest], 2.0**doublings)[..., None]
        exponents = tilts * values + _log(mass)
        peaks = np.maximum.reduceat(exponents, laws.starts, axis=-1)
        # The floor only raises the bound, and `exp` is slow where it underflows.
        sums = laws.by_law(np.exp((exponents - peaks[..., laws.law]).clip(-100)))
        return _Tails(tilts, laws.total(peaks + np.log(sums)), spread)

    def beyond(self, tail: float) -> tuple[float, float]:
        """The points below and above which no scenario has more than `tail`."""
        lows, highs = (self.log_moments - np.log(tail)) / self.tilts
        return lows.max(axis=0).min(), highs.min(axis=0).max()

    def at(self, points: Float[np.ndarray, " points"]) -> Float[np.ndarray, "2 scenarios points"]:
        """The most that can lie below and above each point."""
        logs = self.log_moments[..., None] - self.tilts[..., None] * points
        return np.exp(logs.min(axis=1).clip(max=0))


def _log(values: np.ndarray) -> np.ndarray:
    """Finite at 0, so that one term's share of a sum of logs can be taken out again."""
    return np.log(values.clip(1e-300))
