"""The rounds of a calibration: descend, restart around the leaders, and check them exactly."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.calibration.descent import Best, Goal, Schedule, Starts, descend
from mspi_jax.calibration.objective import Objective
from mspi_jax.calibration.search_space import SearchSpace, Stock, prior_set
from mspi_jax.errors import ConvergenceError, InputError, check_number
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.families.registry import tunable_families
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.model.pure import Model
from mspi_jax.model.rows import error_rates
from mspi_jax.model.runs import Run
from mspi_jax.model.solver import Solved, Solver
from mspi_jax.model.tables import tabulate
from mspi_jax.numerics.arrays import largest_by_group
from mspi_jax.numerics.compiling import KERNEL, tuned_jit
from mspi_jax.numerics.devices import in_threads
from mspi_jax.results import listed

_TEAMS, _WIDTH = 2, 8
"""Two teams search apart, each on a core of its own. A team descends from 8 starts at once."""
_HEAT = Schedule(15, (0.06, 0.04), (0.14, 0.07))
"""Every start takes this short descent, and the best go on."""
_FIRST_ROUND = Schedule(40, (0.04, 0.015), (0.07, 0.014))
_LATER_ROUNDS = Schedule(30, (0.04, 0.015), (0.05, 0.012))
_MOST_ROUNDS, _PATIENCE, _WORTHWHILE = 12, 3, 2e-4
"""The search ends when three rounds together lower the mean miss by less than the last of these."""
_LEADERS = 3
_SCATTER = (0.15, 0.8)
"""A round's starts lie around the leaders, with standard deviations from the first to the last."""


class Figures(NamedTuple):
    """Each system's rates under some priors, by the exact method."""

    false_positive: Float[np.ndarray, "systems ..."]
    mean_miss: Float[np.ndarray, "systems ..."]
    false_positive_at_margin: Float[np.ndarray, "systems ..."]
    error: Float[np.ndarray, "systems ..."]

    @property
    def most_false_positives(self) -> Float[np.ndarray, "systems ..."]:
        """What the exact method can prove: the rate at the margin, plus its error bound."""
        return self.false_positive_at_margin + self.error


class Checked(NamedTuple):
    """Some sets of parameters with their exact figures."""

    values: Float[np.ndarray, "slots priors parameters"]
    figures: Figures

    @staticmethod
    def joined(parts: Sequence["Checked"]) -> "Checked":
        return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *parts)


class Search:
    """A search over one family for one fleet, which can be run at any number of caps.

    A `shared` search finds one set of parameters for all modes of all systems. Otherwise each mode
    has its own, and each system is a search of its own. `least_cap` is the smallest that will be
    asked for, which says how rare a history can matter.
    """

    def __init__(
        self,
        model: Model,
        weights: Mapping[str, float],
        family: str,
        least_cap: float,
        margin: float,
        starts: int,
        shared: bool = False,
    ):
        names = tunable_families()
        if family not in names:
            raise InputError(f"family is {family!r}; give one of {', '.join(names)}")
        self.model, self.weights, self.family, self.shared = model, weights, names[family], shared
        self._margin = check_number("margin", margin, below=0.5)
        self._starts = int(check_number("starts", starts, positive=True, whole=True, below=4097))
        self.objective = Objective.of(model, self.family, weights, least_cap, self._margin, shared)
        self._stock = Stock.of(self.objective.space, model)
        self._sampled = any(np.isinf(stack.work.error).any() for stack in self.objective.stacks)  # type: ignore[union-attr]
        self._tolerance = min(model.tolerance, least_cap / 20)
        self._heats = -(-self._starts // (_TEAMS * _WIDTH))
        self.steps = self._heats + _MOST_ROUNDS
        """How often a run calls `advance` at the most."""

    def goal(
        self, cap: float, each: bool = False, chosen: Bool[np.ndarray, " systems"] | None = None
    ) -> Goal:
        """A shared search caps the mean of the `chosen` systems, or `each` of them."""
        systems, table = len(self.model.cases), self.model.mode_table
        if not self.shared:
            owners = np.arange(systems).repeat(np.diff(table.starts))
            return Goal(
                np.eye(systems), np.eye(systems), np.full(systems, cap), np.arange(systems), owners
            )
        chosen = np.ones(systems, bool) if chosen is None else chosen
        mean = (chosen / chosen.sum())[None]
        # A system that is not chosen repeats the mean, so that every fold has the same shapes.
        alarms = np.where(chosen[:, None], np.eye(systems), mean) if each else mean
        return Goal(
            mean, alarms, np.full(len(alarms), cap), np.zeros(len(alarms), int), np.zeros(1, int)
        )

    def run(self, goal: Goal, advance: Callable[[], None] = lambda: None) -> Checked:
        """Every candidate that was checked exactly on the way to the goal."""
        random, kernel = np.random.default_rng(self.model.seed), tuned_jit(descend, KERNEL)
        slots, _, parameters, _ = self.objective.space.log_ranges.shape
        # Compiled here, the kernel is not compiled by both teams at once.
        blank = Starts(np.zeros((slots, _WIDTH, parameters)), np.zeros((len(goal.caps), _WIDTH)))
        kernel(self.objective, goal, blank, _HEAT._replace(steps=0))

        def descents(teams: list[Starts], schedule: Schedule, caps: np.ndarray) -> list[Best]:
            aim = goal._replace(caps=caps)
            found = in_threads(
                lambda starts: jax.device_get(kernel(self.objective, aim, starts, schedule)), teams
            )
            advance()
            return found

        def heat() -> list[Best]:
            points = random.uniform(-1, 1, (_TEAMS, *blank.points.shape))
            return descents([blank._replace(points=each) for each in points], _HEAT, goal.caps)

        leaders = heat()
        for _ in range(self._heats - 1):
            leaders = [_leaders(pair, goal, _WIDTH) for pair in zip(leaders, heat(), strict=True)]
        teams, aims = [each.place for each in leaders], goal.caps
        checked, scores, doubtful = list[Checked](), [], self._sampled
        for number in range(_MOST_ROUNDS):
            # Each team's first start is its best leader, so no round loses ground.
            found = descents(teams, _LATER_ROUNDS if number else _FIRST_ROUND, aims)
            teams = [_around(_leaders([each], goal, _LEADERS).place, random) for each in found]
            best = _leaders(found, goal, _LEADERS)
            scores.append(best.score[:, 0].mean())
            if not (doubtful or _is_settled(scores) or number == _MOST_ROUNDS - 1):
                continue
            checked.append(self._check(best))
            exact = _scores(Checked.joined(checked).figures, goal).min(axis=1)
            if not doubtful and ((exact <= 1) == (best.score[:, 0] <= 1)).all():
                break
            # The search's own histories misjudge the rates, as a sample does. So judge progress by
            # the exact rates, and shift the target by the median gap between the two.
            scores, doubtful = [*scores[:-1] * doubtful, exact.mean()], True
            gaps = goal.alarms @ checked[-1].figures.most_false_positives - best.false_positive
            aims = (goal.caps - np.median(gaps, axis=1)).clip(goal.caps / 2, 1)
            if _is_settled(scores):
                break
        return Checked.joined(checked)

    def best(self, checked: Checked, goal: Goal) -> Checked:
        """Each group's least mean miss among those proved to keep its caps, or its least excess."""
        choice = _scores(checked.figures, goal).argmin(axis=1)
        of_system = choice * np.ones(len(self.model.cases), int)
        return Checked(
            checked.values[np.arange(len(checked.values)), choice[goal.group_of_slot]],
            Figures(*(each[np.arange(len(each)), of_system] for each in checked.figures)),
        )

    def refusal(self, cap: float, reached: float, whose: str = "") -> ConvergenceError:
        return ConvergenceError(
            f"the search found no {self.family} prior that keeps false positives within {cap:g}"
            f"{whose}; the fewest reached were {reached:.3g}, so raise the cap, or try another "
            "family or more starts"
        )

    def notes(self) -> list[str]:
        idle = np.flatnonzero(self._stock.idle.any(axis=1) & (not self.shared))
        if names := listed(self.model.mode_table.modes[row].name for row in idle):
            return [f"Some parameters of {names} have no effect, so they keep their stock values."]
        return []

    def prior_set(self, name: str, values: Float[np.ndarray, "slots parameters"]) -> PriorSet:
        return prior_set(name, self.family, values, self.model, self.shared)

    def solve(self, sets: Sequence[PriorSet], *, named: bool = True) -> list[Solved]:
        """By the exact method, at the thresholds as stated and then at the margin."""
        model = self.model
        cases, _ = tabulate(model.cases, AppliedPriors(model.systems, sets, named=named))
        solver = Solver(self._tolerance, Run(seed=model.seed), moved_tolerance=self._tolerance)
        return solver.solve(cases, model.thresholds, list(dict.fromkeys([1, 1 - self._margin])))

    def figures(self, solved: Solved) -> Figures:
        stated, lowered = (error_rates(solved, self.weights, at) for at in (0, -1))
        error = solved.solution.error.max(axis=(0, 1)) * solved.solution.method.certainty
        return Figures(*map(np.array, (*stated, lowered.false_positive, error)))

    def _check(self, leaders: Best) -> Checked:
        space: SearchSpace = self.objective.space
        idle, stock = (each[:, None] for each in self._stock)
        values = np.where(idle, stock, space.values(leaders.place.points))
        sets = [self.prior_set(str(n), values[:, n]) for n in range(values.shape[1])]
        figures = map(self.figures, self.solve(sets))
        return Checked(values, Figures(*map(np.array, zip(*figures, strict=True))))


def _is_settled(scores: Sequence[float]) -> bool:
    return len(scores) > _PATIENCE and scores[-1 - _PATIENCE] - scores[-1] < _WORTHWHILE


def _scores(figures: Figures, goal: Goal) -> Float[np.ndarray, "groups priors"]:
    """As in a descent, but from the exact figures."""
    alarms = goal.alarms @ figures.most_false_positives
    excess = largest_by_group(alarms.T - goal.caps, goal.group_of_cap, len(goal.misses)).T
    return np.where(excess <= 0, goal.misses @ figures.mean_miss, 1 + excess)


def _leaders(descents: Sequence[Best], goal: Goal, count: int) -> Best:
    """Each group's best few descents. Those that found the same rule as a better one come last."""
    best: Best = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *descents)
    order = best.score.argsort(axis=1, kind="stable")
    scores = np.take_along_axis(best.score, order, axis=1)
    repeats = np.pad(scores[:, 1:] <= scores[:, :-1] + 1e-9, ((0, 0), (1, 0)))
    order = np.take_along_axis(order, repeats.argsort(axis=1, kind="stable"), axis=1)[:, :count]

    def chosen(array: np.ndarray, groups: Int[np.ndarray, " rows"] | slice) -> np.ndarray:
        return array[np.arange(len(array))[:, None], order[groups]]

    points, log_prices = best.place
    return Best(
        Starts(chosen(points, goal.group_of_slot), chosen(log_prices, goal.group_of_cap)),
        chosen(best.score, slice(None)),
        chosen(best.false_positive, goal.group_of_cap),
    )


def _around(leaders: Starts, random: np.random.Generator) -> Starts:
    """The best leader itself, and then starts that are scattered ever wider around the leaders."""
    chosen = np.arange(_WIDTH) % leaders.points.shape[1]
    points, widths = leaders.points[:, chosen], np.r_[0, np.geomspace(*_SCATTER, _WIDTH - 1)]
    scatter = random.normal(size=points.shape) * widths[:, None]
    return Starts((points + scatter).clip(-1, 1), leaders.log_prices[:, chosen])
