"""The time to an alarm, by simulation: one system's tables for the kernel in `rolling.py`.

A scenario that changes one mode differs from the baseline in two registers. All other registers
are built once and shared, so the set-up grows with the modes and not with their square.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.engines.histories import grouped
from mspi_jax.engines.simulation.draws import Alias, Aliases, Drawer, Draws, laid_out, stream_keys
from mspi_jax.engines.simulation.rolling import (
    ByMode,
    BySum,
    ByTable,
    Lineup,
    RollingWindows,
    Watch,
)
from mspi_jax.engines.simulation.sampling import CellFinder
from mspi_jax.index.counts import SystemCounts, changed, single_laws
from mspi_jax.index.grading import Grading, Index, add_up, grade
from mspi_jax.index.warning import Suspects, log_ratios, ratios_from
from mspi_jax.index.window import spread
from mspi_jax.numerics.arrays import bucket, pad, run_starts
from mspi_jax.numerics.folding import fold_rows

_MOST_IN_ONE, _MOST_IN_EACH = 2**19, 2**13
"""The values of a register that holds the whole system, and of each of several."""
_MOST_LUMPED = 4
"""A term of more modes than this has too many joint counts for one word to draw."""
_FLOOR = 1e-15
"""A period's joint counts are left out if they are rarer than this."""


class Arrivals(NamedTuple):
    """How a system's failures come, period by period."""

    demand: Bool[np.ndarray, " modes"]
    baseline: Float[np.ndarray, " modes"]
    exposure: Float[np.ndarray, " modes"]
    """That of a whole window."""
    changes: Sequence[Mapping[int, float]]
    """For each scenario, the true θ of the modes that are not at their baseline."""
    window: int
    periods: int


class _Digit(NamedTuple):
    """One count that the window keeps, and the positions in that count's table that it can have."""

    number: int
    positions: range
    thetas: tuple[float, ...]
    """Those of its modes, in the scenario."""


_Register = tuple[_Digit, ...]


class _Period(NamedTuple):
    """The law of the new failures of a register's modes in one period."""

    alias: Alias
    modes: list[int]
    failures: Int[np.ndarray, "modes outcomes"]
    exposure: Float[np.ndarray, "modes 1"]


class AlarmJob:
    """One system's histories. For each scenario it counts all that were drawn, and then those that
    have been green throughout at period 0, 1 and so on. Each level of the warning adds a column
    after the priors'.
    """

    def __init__(
        self,
        index: Index,
        counts: SystemCounts,
        grading: Grading,
        arrivals: Arrivals,
        draws: Draws,
        suspects: Suspects | None = None,
        levels: Sequence[float] = (),
    ):
        self.index, self.grading, self.arrivals, self.draws = index, grading, arrivals, draws
        self.suspects, self.levels = suspects, np.array(levels)
        self.shape = counts.scenarios, 2 + arrivals.periods, index.priors + len(levels)
        self.by_mode = (
            grading.risk_cap is not None
            or counts.backstop is not None
            or np.bincount(counts.term_of).max() > _MOST_LUMPED
        )
        self.counts, self.laws = counts, counts.modes if self.by_mode else counts.terms
        self.members: list[list[int]] = [[] for _ in self.laws]
        for mode, term in enumerate(counts.term_of.tolist()):
            self.members[mode if self.by_mode else term].append(mode)
        places = np.arange(arrivals.window)
        self.exposures = [
            spread(exposure, arrivals.window, places, whole=demand).tolist()
            for exposure, demand in zip(arrivals.exposure, arrivals.demand, strict=True)
        ]

    def drawn(self, tally: np.ndarray) -> Int[np.ndarray, " scenarios"]:
        return tally[:, 0, 0]

    def advance(self, tally: np.ndarray) -> Iterator[int]:
        histories, steps = self.draws.histories, self.arrivals.window + self.arrivals.periods
        for plans in self._sharing(np.flatnonzero(self.drawn(tally) < histories).tolist()):
            sampler, lineups = self._sampler(plans)
            registers = len(sampler.lineup.start)
            work = steps * (5 * registers + 3) * (1 + bool(self.suspects))
            width = (self.arrivals.window + 4) * registers
            drawer = Drawer(sampler, work, width, self.draws.batch_size, histories)
            for scenario, lineup in zip(plans, lineups, strict=True):
                drawer.change(lineup=lineup)
                while (start := int(tally[scenario, 0, 0])) < histories:
                    size = min(drawer.range_size, histories - start)
                    found = drawer.count(start, size)
                    tally[scenario] += np.pad(found, ((1, 0), (0, 0)), constant_values=size)
                    yield size

    def _sharing(self, scenarios: list[int]) -> Iterator[dict[int, list[_Register]]]:
        """The registers of each scenario, in sets of scenarios that share one kernel's tables."""
        usual = [self._digit(number, None) for number in range(len(self.laws))]
        baseline, changing = self._packed(usual), changed(self.laws)
        home = {digit.number: place for place, own in enumerate(baseline) for digit in own}
        log_size, shared = math.log(_size(tuple(usual))), {}
        for scenario in scenarios:
            moved = [
                self._digit(each, scenario)
                for each in np.flatnonzero(changing[:, scenario]).tolist()
            ]
            # A system whose digits all fit one register is graded from one table, which is
            # quickest.
            growth = sum(math.log(len(d.positions) / len(usual[d.number].positions)) for d in moved)
            if (whole := log_size + growth <= math.log(_MOST_IN_ONE)) or len(moved) > 1:
                digits = list(({d.number: d for d in (*usual, *moved)}).values())
                yield {scenario: [tuple(digits)] if whole else self._packed(digits)}
                continue
            # The changed digit takes its register's place, and its neighbours move to a spare one.
            shared[scenario] = registers = baseline + [()] * (not self.by_mode)
            for digit in moved:
                place = home[digit.number]
                if not self.by_mode:
                    registers[-1] = tuple(d for d in baseline[place] if d.number != digit.number)
                registers[place] = (digit,)
        if shared:
            yield shared

    def _digit(self, number: int, scenario: int | None) -> _Digit:
        """It reaches from the baseline's fewest failures to the scenario's most."""
        own = self.laws[number]
        variant = 0 if scenario is None else own.choice[scenario]
        first, last = np.flatnonzero(own.laws[0] + own.laws[variant])[[0, -1]].tolist()
        changes = {} if scenario is None else self.arrivals.changes[scenario]
        thetas = (changes.get(mode, self.arrivals.baseline[mode]) for mode in self.members[number])
        return _Digit(int(number), range(first, last + 1), tuple(thetas))

    def _packed(self, digits: list[_Digit]) -> list[_Register]:
        registers: list[_Register] = []
        for digit in digits:
            if registers and not self.by_mode and _size((*registers[-1], digit)) <= _MOST_IN_EACH:
                registers[-1] += (digit,)
            else:
                registers.append((digit,))
        return registers

    def _sampler(
        self, plans: dict[int, list[_Register]]
    ) -> tuple[RollingWindows, Iterator[Lineup]]:
        """The kernel with the tables of all these scenarios, and each scenario's lineup."""
        registers = list(dict.fromkeys(each for own in plans.values() for each in own))
        numbers = {register: number for number, register in enumerate(registers)}
        sizes = np.array(list(map(_size, registers)))
        first = run_starts(sizes)
        tables = np.zeros((2, self.arrivals.window, len(registers)), np.int32)
        periods: list[_Period] = []
        increments, start = [], []
        for number, digits in enumerate(registers):
            # A digit's stride is what one more failure adds to the register, as in a mixed radix.
            strides = np.cumprod([1, *(len(digit.positions) for digit in digits[::-1])])[-2::-1]
            fewest = [self.laws[digit.number].counts[digit.positions.start] for digit in digits]
            start.append(first[number] - strides @ np.array(fewest, int))
            steps = strides.repeat([len(digit.thetas) for digit in digits])
            own, places = self._periods(digits)
            tables[..., number] = len(periods) + places
            periods += own
            increments += [(steps @ period.failures).astype(np.int32) for period in own]
        watch, onsets = self._watch(periods, registers) if self.suspects else (None, None)
        ends = np.array([start, first, first + sizes - 1], np.int32)[..., None]

        def lineup(scenario: int) -> Lineup:
            own = [numbers[register] for register in plans[scenario]]
            steps = self.arrivals.window + self.arrivals.periods
            keys = stream_keys(self.draws.streams[scenario], steps * len(own))
            start, first, last = ends[:, own]
            shares = None if onsets is None else onsets[own]
            return Lineup(keys.reshape(steps, -1, 2), tables[..., own], start, first, last, shares)

        whole = len(registers) == 1 and len(registers[0]) == len(self.laws)
        sampler = RollingWindows(
            lineup(next(iter(plans))),
            Aliases.of([each.alias for each in periods], bucket(len(periods), 32, 4)),
            laid_out(increments),
            self._whole_grader(registers[0]) if whole else self._grader(registers),
            watch,
            np.zeros((self.shape[1] - 1, self.shape[2]), np.int32),
        )
        return sampler, map(lineup, plans)

    def _periods(self, digits: _Register) -> tuple[list[_Period], Int[np.ndarray, "2 window"]]:
        """A register's distinct periods, and which of them each place of the window has.

        The first row of places is for the baseline, and the second for the scenario.
        """
        modes = [mode for digit in digits for mode in self.members[digit.number]]
        usual = tuple(self.arrivals.baseline[modes].tolist())
        known: dict[tuple, int] = {}
        places = [
            known.setdefault(
                (thetas, tuple(self.exposures[mode][place] for mode in modes)), len(known)
            )
            for thetas in (usual, sum((digit.thetas for digit in digits), ()))
            for place in range(self.arrivals.window)
        ]
        all_thetas, all_exposures = np.array(list(known), float).swapaxes(0, 1)
        demand = np.tile(self.arrivals.demand[modes], len(known))
        all_laws = iter(single_laws(demand, all_thetas.ravel(), all_exposures.ravel()))
        periods = []
        for _, exposures in known:
            laws = list(islice(all_laws, len(modes)))
            failures, chances = np.zeros((0, 1), int), np.ones(1)
            if laws:
                [joint] = grouped([law.probabilities for law in laws], _FLOOR, 2**40)
                failures = joint.positions + [[law.first] for law in laws]
                chances = joint.probabilities
            alias = Alias.of(chances)
            periods.append(
                _Period(alias, modes, failures[:, alias.outcomes], np.array(exposures)[:, None])
            )
        return periods, np.reshape(places, (2, -1))

    def _whole_grader(self, digits: _Register) -> ByTable:
        histories = (self.counts.of_modes if self.by_mode else self.counts.histories)(
            _positions(digits)
        )
        [colours] = grade(add_up(self.index, histories), self.grading).colour
        bits = np.packbits(colours == 0, axis=1, bitorder="little")
        return ByTable(laid_out([bits]), np.arange(self.index.priors))

    def _grader(self, registers: list[_Register]) -> BySum | ByMode:
        if self.by_mode:
            failures = [
                self.laws[d.number].counts[d.positions].astype(np.int32) for [d] in registers
            ]
            finder = CellFinder.of(self.counts)
            return ByMode(laid_out(failures), finder, self.index.padded(), self.grading)
        first_cells, sums = self.counts.first_cells, []
        for digits in registers:
            cells = first_cells[[digit.number for digit in digits], None] + _positions(digits)
            nothing = np.zeros((1, self.index.priors))
            sums.append(fold_rows(self.index.contributions, cells) if digits else nothing)
        return BySum(Index(laid_out(sums), None, np.float64(self.index.fixed)), self.grading)  # type: ignore[arg-type]

    def _watch(
        self, periods: list[_Period], registers: list[_Register]
    ) -> tuple[Watch, Float[np.ndarray, "registers 1 modes"]]:
        """The warning's tables, and the onset of each register's modes."""
        assert self.suspects
        alone, together, shares, onset = self.suspects
        width = max(len(period.modes) for period in periods)

        def logs(thetas: np.ndarray, period: _Period) -> Float[np.ndarray, "outcomes modes"]:
            demand, baseline, degraded = (
                each[period.modes, None]
                for each in (self.arrivals.demand, self.arrivals.baseline, thetas)
            )
            found = log_ratios(demand, baseline, degraded, period.failures, period.exposure).T
            return pad(found, len(found), width)

        modes = ([mode for d in digits for mode in self.members[d.number]] for digits in registers)
        watch = Watch(
            laid_out([ratios_from(logs(alone, period)) for period in periods]),
            laid_out([ratios_from(logs(together, period).sum(axis=1)) for period in periods]),
            np.array(onset * shares[-1]),
            np.array(onset),
            self.levels / (1 - self.levels),
        )
        return watch, np.array([[pad(onset * shares[own], width)] for own in modes])


def _size(digits: _Register) -> int:
    return math.prod(len(digit.positions) for digit in digits)


def _positions(digits: _Register) -> Int[np.ndarray, "digits values"]:
    """The digits of each value that a register can have, in order."""
    shape = [len(digit.positions) for digit in digits]
    starts = np.array([digit.positions.start for digit in digits], np.int32)[:, None]
    return np.indices(shape, np.int32).reshape(len(digits), _size(digits)) + starts
