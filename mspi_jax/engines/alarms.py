"""The time to an alarm on a rolling window, by simulation.

The window's counts of a few terms are the digits of one integer, a register. One random word
gives a period's new failures in the same form, so moving the window is an addition and a
subtraction, and the register is the place of the window's contribution in a table.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8, UInt32

from mspi_jax.engines.draws import Alias, Aliases, Batch, Drawer, fold_rows, laid_out, stream_keys
from mspi_jax.engines.histories import grouped
from mspi_jax.engines.ruled import graded_index, listed_indices
from mspi_jax.engines.runs import Run, stream_number
from mspi_jax.index.cases import Case
from mspi_jax.index.counts import Law, count_law, law_of_sum
from mspi_jax.index.problem import Cuts, RuledIndex
from mspi_jax.index.window import spread
from mspi_jax.numerics.arrays import bucket, gather
from mspi_jax.numerics.devices import apart

_MOST_IN_ONE, _MOST_IN_EACH = 2**19, 2**13
"""Cells of a register that holds the whole system, and of each of several."""
_FLOOR = 1e-15

Cells = Int[Array, "registers histories"]
Green = Bool[Array, "priors histories"]


class ByTable(NamedTuple):
    """One register holds the system, so its colour is tabulated: a bit for each prior."""

    bits: UInt8[np.ndarray, "cells bytes"]
    priors: Int[np.ndarray, " priors"]

    def green(self, cells: Cells) -> Green:
        found = apart(lambda: gather(self.bits, cells[0]).T)
        byte = found if len(found) == 1 else found.repeat(8, axis=0)[: len(self.priors)]
        return byte >> (self.priors % 8).astype(jnp.uint8)[:, None] & 1 == 1


class BySum(NamedTuple):
    contributions: Float[np.ndarray, "cells priors"]
    white: Float[np.ndarray, ""]

    def green(self, cells: Cells) -> Green:
        return self.white >= apart(lambda: fold_rows(self.contributions, cells)).T


class ByRules(NamedTuple):
    """Each register is one mode, whose failures are its cell plus a `shift`."""

    shift: Int[np.ndarray, " registers"]
    ruled: RuledIndex
    cuts: Cuts

    def green(self, cells: Cells) -> Green:
        [index] = graded_index(self.ruled, cells + self.shift[:, None], self.cuts)
        return self.cuts.levels[0, 0] >= index.T


class RollingWindows(NamedTuple):
    """The kernel. Its steps fill a window at baseline, and then follow the scenario's periods."""

    keys: UInt32[np.ndarray, "steps registers 2"]
    tables: Int[np.ndarray, "2 window registers"]
    """The alias table of each place in the window, at baseline and in the scenario."""
    aliases: Aliases
    increments: Int[np.ndarray, " outcomes"]
    start: Int[np.ndarray, " registers"]
    """Each register with no failures."""
    first: Int[np.ndarray, " registers"]
    last: Int[np.ndarray, " registers"]
    grader: ByTable | BySum | ByRules
    no_counts: Int[np.ndarray, "1+periods priors"]

    def empty(self) -> Int[Array, "1+periods priors"]:
        return jnp.asarray(self.no_counts)

    def add(self, counts: Array, batch: Batch) -> Array:
        """Count the histories that have been green at every period so far, from period 0 on."""
        _, window, registers = self.tables.shape
        shape = registers, len(batch.wanted)

        def move(step: Array, state: tuple[Array, Cells]) -> tuple[Array, Cells]:
            periods, cells = state
            place = step % window
            tables = self.tables[(step >= window).astype(int), place]
            new = gather(self.increments, self.aliases.pick(tables, batch.words(self.keys[step])))
            # The oldest period is read before its place is written, so that nothing is copied.
            cells, new = apart(lambda: (cells - periods[place], new))
            return periods.at[place].set(new), cells + new

        def grade(period: Array, state: tuple[tuple[Array, Cells], Green, Array]) -> tuple:
            counted, green, counts = state
            periods, cells = move(window - 1 + period, counted)
            # A count outside its digit's range is rarer than 1e-11, and must not leave the table.
            green &= self.grader.green(cells.clip(self.first[:, None], self.last[:, None]))
            return (periods, cells), green, counts.at[period].add(green.sum(1, dtype=jnp.int32))

        empty = jnp.zeros((window, *shape), jnp.int32), jnp.broadcast_to(self.start[:, None], shape)
        filled = jax.lax.fori_loop(0, window - 1, move, empty)
        green = jnp.broadcast_to(batch.wanted, (counts.shape[1], shape[1]))
        return jax.lax.fori_loop(0, len(counts), grade, (filled, green, counts))[2]


class _Digit(NamedTuple):
    """A count that the window keeps: a term's or, under the cap or the backstop, a mode's."""

    rows: tuple[int, ...]
    counts: Int[np.ndarray, " counts"]
    """Every count from the baseline's fewest to the scenario's most."""
    cells: slice
    """Where those are in the term's table."""


class AlarmJob:
    """One case's histories. By scenario, the counts are all that were drawn, then those that have
    been green throughout at period 0, 1 and so on.
    """

    def __init__(self, case: Case, cuts: Cuts, window: int, periods: int, run: Run):
        self.case, self.cuts, self.window, self.periods, self.run = case, cuts, window, periods, run
        self.shape = case.problem.scenarios, 2 + periods, case.problem.priors
        self._law = cache(count_law)

    def drawn(self, counts: np.ndarray) -> Int[np.ndarray, " scenarios"]:
        return counts[:, 0, 0]

    def advance(self, counts: np.ndarray) -> Iterator[int]:
        for scenario in np.flatnonzero(self.drawn(counts) < self.run.histories).tolist():
            sampler = self.sampler(scenario)
            steps, registers, _ = sampler.keys.shape
            work, width = steps * (5 * registers + 3), (self.window + 4) * registers
            drawer = Drawer(sampler, work, width, self.run.batch_size)
            while (start := int(counts[scenario, 0, 0])) < self.run.histories:
                size = min(drawer.range_size, self.run.histories - start)
                found = drawer.count(start, size)
                counts[scenario] += np.pad(found, ((1, 0), (0, 0)), constant_values=size)
                yield size

    def sampler(self, scenario: int) -> RollingWindows:
        name, changes = list(self.case.study.scenarios.items())[scenario]
        registers = self._registers(scenario)
        shapes = [[len(digit.counts) for digit in digits] for digits in registers]
        sizes = np.array(list(map(math.prod, shapes)))
        first = sizes.cumsum() - sizes
        tables = np.zeros((2, self.window, len(registers)), np.int32)
        aliases: list[Alias] = []
        increments, start = [], []
        for number, (digits, shape) in enumerate(zip(registers, shapes, strict=True)):
            strides = np.cumprod([1, *shape[:0:-1]])[::-1]
            start.append(first[number] - strides @ [digit.counts[0] for digit in digits])
            known: dict[tuple, int] = {}
            for side, thetas in enumerate(({}, changes)):
                for place, period in enumerate(self._periods(digits, thetas)):
                    if period not in known:
                        known[period] = len(aliases)
                        alias, failures = self._new_failures(period)
                        aliases.append(alias)
                        increments.append((strides @ failures).astype(np.int32))
                    tables[side, place, number] = known[period]
        steps = self.window + self.periods
        keys = stream_keys((self.run.seed, stream_number(self.case, name)), steps * len(registers))
        return RollingWindows(
            keys=keys.reshape(steps, -1, 2),
            tables=tables,
            aliases=Aliases.of(aliases, bucket(len(aliases), 32, 4)),
            increments=laid_out(increments),
            start=np.array(start, np.int32),
            first=first.astype(np.int32),
            last=(first + sizes - 1).astype(np.int32),
            grader=self._grader(registers, first),
            no_counts=np.zeros((1 + self.periods, self.case.problem.priors), np.int32),
        )

    def _registers(self, scenario: int) -> list[list[_Digit]]:
        study, digits = self.case.study, []
        rows = [[row] for row in study.mode_table.rows(study.system)]
        counted = (rows, study.mode_laws) if self.case.ruled else (study.terms.values(), study.laws)
        for members, term in zip(*counted, strict=True):
            possible = np.flatnonzero(term.laws[[0, term.choice[scenario]]].any(axis=0))
            cells = slice(possible[0], possible[-1] + 1)
            digits.append(_Digit(tuple(members), term.counts[cells], cells))
        if math.prod(len(digit.counts) for digit in digits) <= _MOST_IN_ONE:
            return [digits]
        registers: list[list[_Digit]] = [digits[:1]]
        for digit in digits[1:]:
            size = math.prod(len(each.counts) for each in (*registers[-1], digit))
            if size <= _MOST_IN_EACH and not self.case.ruled:
                registers[-1].append(digit)
            else:
                registers.append([digit])
        return registers

    def _periods(self, digits: Sequence[_Digit], changes: dict[int, float]) -> Iterator[tuple]:
        """For each place in the window and each digit, `count_law`'s arguments for its modes."""
        table, places = self.case.study.mode_table, np.arange(self.window)

        def by_place(row: int) -> list[tuple[bool, float, float]]:
            demand, theta = table.modes[row].kind == "demand", table.modes[row].baseline
            exposures = spread(float(table.exposure[row]), self.window, places, whole=demand)
            return [(demand, changes.get(row, theta), each) for each in exposures.tolist()]

        return zip(*(zip(*map(by_place, digit.rows), strict=True) for digit in digits), strict=True)

    def _new_failures(self, period: tuple) -> tuple[Alias, Int[np.ndarray, "digits outcomes"]]:
        laws: list[Law] = [law_of_sum([self._law(*mode) for mode in digit]) for digit in period]
        [joint] = grouped([law.probabilities for law in laws], _FLOOR, 2**40)
        alias = Alias.of(joint.probabilities)
        return alias, joint.positions[:, alias.outcomes] + [[law.first] for law in laws]

    def _grader(
        self, registers: list[list[_Digit]], first: np.ndarray
    ) -> ByTable | BySum | ByRules:
        ruled, white, priors = self.case.ruled, self.cuts.levels[0, 0], self.case.problem.priors
        if ruled and len(registers) > 1:
            shift = [digit.counts[0] for [digit] in registers] - first
            return ByRules(shift.astype(np.int32), ruled, self.cuts)
        if ruled:
            grids = np.meshgrid(*(digit.counts for digit in registers[0]), indexing="ij")
            sums = list(listed_indices(ruled, np.reshape(grids, (len(grids), -1)), self.cuts))
        else:
            tables = iter(self.case.problem.contributions)
            sums = [
                reduce(_all_sums, (next(tables).T[digit.cells] for digit in digits))
                for digits in registers
            ]
        if len(sums) > 1:
            return BySum(laid_out(sums), white)
        bits = np.packbits(sums[0] <= white, axis=1, bitorder="little")
        return ByTable(laid_out([bits]), np.arange(priors))


def _all_sums(high: np.ndarray, low: np.ndarray) -> Float[np.ndarray, "high*low priors"]:
    return (high[:, None] + low).reshape(-1, low.shape[1])
