"""Independent calculations in SciPy and mpmath, and small builders, that the tests share."""

import itertools
import re
from dataclasses import replace
from unittest import mock

import jax
import mpmath
import numpy as np
from hypothesis import strategies as st
from scipy import stats

import mspi_jax as mspi
from mspi_jax.engines.fourier import plan
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.counts import CountLaws, SystemCounts
from mspi_jax.index.grading import Grading, Index
from mspi_jax.model.cases import Request, plan_cases
from mspi_jax.model.tables import tabulate

STOCK = ("cni", "jeffreys", "mixture", "lognormal", "logcauchy")


def with_history(*observed, system=None):
    system = system or mspi.example_system()
    modes = [replace(mode, observed=k) for mode, k in zip(system.modes, observed, strict=True)]
    return replace(system, modes=modes)


def link_posterior(log_prior, kind, failures, exposure, marks):
    """mpmath's integral of f(θ) times prior times likelihood, up to x on the link scale."""

    def log_height(x):
        if kind == "rate":
            return log_prior(x) + failures * x - exposure * mpmath.exp(min(x, 200))
        return log_prior(x) + failures * x - exposure * mpmath.log1p(mpmath.exp(x))

    def theta(x):
        return mpmath.exp(min(x, 200)) if kind == "rate" else 1 / (1 + mpmath.exp(-x))

    # Cut wherever the integrand has fallen by another factor, as found on a dense grid.
    grid = np.linspace(-60, 40, 200_001)
    cost = np.exp(grid) if kind == "rate" else np.logaddexp(0, grid)
    heights = log_prior(grid, np) + failures * grid - exposure * cost
    top = heights.max()
    crossings = [np.flatnonzero(np.diff(heights > top - drop)) for drop in (0.5, 4, 15, 45)]
    cuts = {-1e3, -60, -40, -25, -15, -8, 0, 8, 20, 40, 1e3, grid[heights.argmax()], *marks}
    cuts |= set(grid[np.concatenate(crossings)])

    def integral(f=lambda theta: 1, upto=mpmath.inf):
        points = [-mpmath.inf, *sorted(cut for cut in cuts if cut < upto), upto]
        with mpmath.workdps(22):
            return mpmath.quad(lambda x: f(theta(x)) * mpmath.exp(log_height(x) - top), points)

    return integral


def log_normal(mu, sigma):
    return lambda x, xp=mpmath: -(((x - mu) / sigma) ** 2) / 2


def log_cauchy(mu, sigma):
    return lambda x, xp=mpmath: -xp.log(1 + ((x - mu) / sigma) ** 2)


def count_law(mode, theta, exposure=None):
    n = mode.exposure if exposure is None else exposure
    return stats.binom(int(n), theta) if mode.kind == "demand" else stats.poisson(theta * n)


def conjugate_contribution(mode, k):
    if mode.kind == "demand":
        mean = (mode.alpha + k) / (mode.alpha + mode.beta + mode.exposure)
        return mode.birnbaum * ((1 - mode.baseline) ** mode.mission - (1 - mean) ** mode.mission)
    mean = (mode.alpha + k) / (mode.beta + mode.exposure)
    return mode.birnbaum * mode.mission * (mean - mode.baseline)


def conjugate_colours(system, thetas, cuts=(1e-6, 1e-5, 1e-4)):
    """Colour probabilities by brute force, for modes that give their alpha and beta."""
    index, chance = np.zeros(1), np.ones(1)
    for mode, theta in zip(system.modes, thetas, strict=True):
        law = count_law(mode, theta)
        k = np.arange(law.ppf(1e-14), law.isf(1e-14) + 1)
        index = np.add.outer(index, conjugate_contribution(mode, k)).ravel()
        chance = np.multiply.outer(chance, law.pmf(k)).ravel()
    return np.bincount(np.searchsorted(cuts, index), chance, 4)


def ruled_grade(system, counts, treatment, rules, cuts=(1e-6, 1e-5, 1e-4)):
    """The colours of histories [mode, history] under `cni` as the table gives it, by the letter."""
    seen = {mode.name: k for mode, k in zip(system.modes, counts, strict=True)}
    index, worth, groups = 0.0, 0.0, {}
    for mode in system.modes:
        groups.setdefault((mode.component or mode.name).lower(), []).append(mode)
        guests = [m for m in system.modes if treatment == "lumped" and m.lump_into == mode.name]
        if treatment == "separate" or not mode.lump_into:
            k = seen[mode.name] + sum(seen[guest.name] for guest in guests)
            index = index + conjugate_contribution(mode, k)
            step = conjugate_contribution(mode, k) - conjugate_contribution(mode, k - 1)
            worth = np.maximum(worth, np.where(k > 0, step, 0))
    if rules.risk_cap:
        index = np.where(index <= cuts[1], index - np.maximum(worth - rules.risk_cap, 0), index)
    if rules.digits:
        unit = 10.0 ** (np.floor(np.log10(abs(index))) + 1 - rules.digits)
        index = np.round(index / unit) * unit * (1 - 1e-9)
    colour = np.searchsorted(cuts, index)
    for group in groups.values() if rules.backstop else ():
        expected = sum(mode.baseline * mode.exposure for mode in group)
        limit = rules.backstop_slope * expected + rules.backstop_offset
        colour = np.maximum(colour, sum(seen[mode.name] for mode in group) > limit)
    return colour


def ruled_colours(system, thetas, treatment, rules, cuts):
    laws = [count_law(mode, theta) for mode, theta in zip(system.modes, thetas, strict=True)]
    grids = np.meshgrid(*(np.arange(law.isf(1e-14) + 1) for law in laws))
    counts = [grid.ravel() for grid in grids]
    chance = np.prod([law.pmf(k) for law, k in zip(laws, counts, strict=True)], axis=0)
    return np.bincount(ruled_grade(system, counts, treatment, rules, cuts), chance, 4)


def random_problem(seed, terms, priors=2):
    """An index and its counts, with a baseline, a scenario for each term, and one for all."""
    random = np.random.default_rng(seed)
    laws, contributions = [], []
    for term in range(terms):
        width = int(random.integers(1, 7))
        choice = np.array([0, *(np.arange(terms) == term), 2], int)
        laws.append(CountLaws(np.arange(width), random.dirichlet(np.ones(width), 3), choice))
        contributions.append(random.normal(0.5, 1, (priors, width)).T)
    return Index(np.concatenate(contributions)), SystemCounts(laws, laws, np.arange(terms))


def plain_grading(*cuts):
    return Grading(np.array([cuts]), np.array(cuts[1:2]))


def brute_force(index, counts, grading):
    """The colours [scenario, prior, colour] of unlumped counts, with each rule by the letter."""
    found = np.zeros((counts.scenarios, index.priors, 4))
    for history in itertools.product(*(range(len(term.counts)) for term in counts.terms)):
        cells = counts.first_cells[:-1] + history
        value = index.contributions[cells].sum(axis=0)
        if grading.risk_cap is not None:
            relief = np.maximum(index.worths[cells].max(axis=0) - grading.risk_cap, 0)
            value = np.where(value <= grading.cap_ends[0], value - relief, value)
        colour = np.searchsorted(grading.cuts[0], value)
        if counts.backstop:
            seen = np.bincount(counts.backstop.component_of, history)
            colour = np.maximum(colour, (seen > counts.backstop.allowed).any())
        pairs = zip(counts.terms, history, strict=True)
        chances = np.prod([term.laws[term.choice, at] for term, at in pairs], axis=0)
        found[:, np.arange(index.priors), colour] += chances[:, None]
    return found


def case_of(system, treatment="separate", rules=None, priors=("cni", "jeffreys"), degraded=3e-6):
    applied = AppliedPriors([system], [mspi.PriorSet(name, mspi.Recipe(name)) for name in priors])
    request = Request(system, {}, degraded, rules or mspi.Rules())
    cases, _ = plan_cases(applied.mode_table, [request], treatment, None, mspi.Thresholds())
    return tabulate(cases, applied)[0][0]


def all_components_large():
    """A context in which no component has its joint counts listed. It has one shape of kernel."""
    return mock.patch.multiple(plan, _QUICK_ATOMS=0, _QUICK_ATOMS_A_MODE=0, _PHASE_STEP=16)


def lowered_for_cuda(function, *arguments):
    """The text of the module. Nothing is run."""
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def host_calls(module):
    return re.findall(r"@\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)", module)


seeds = st.integers(0, 2**31)
