"""The kernel that follows histories through time, on a rolling window.

The window's counts of a few terms are the digits of one integer, which is called a *register*. One
random word gives a period's new failures in the same form. So moving the window is an addition and
a subtraction, and the register's value is the place of the window's contribution in a table.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8, UInt32

from mspi_jax.engines.simulation.draws import Aliases, Batch
from mspi_jax.engines.simulation.sampling import CellFinder
from mspi_jax.index.grading import Grading, HistoryBatch, Index, add_up, grade
from mspi_jax.index.warning import next_odds
from mspi_jax.numerics.arrays import gather
from mspi_jax.numerics.devices import apart

Registers = Int[Array, "registers histories"]
Green = Bool[Array, "priors histories"]


class ByTable(NamedTuple):
    """One register holds the whole system, so each value is graded ahead: a bit for each prior."""

    bits: UInt8[np.ndarray, "values bytes"]
    priors: Int[np.ndarray, " priors"]

    def green(self, values: Registers) -> Green:
        found = apart(lambda: gather(self.bits, values[0]).T)
        byte = found if len(found) == 1 else found.repeat(8, axis=0)[: len(self.priors)]
        return byte >> (self.priors % 8).astype(jnp.uint8)[:, None] & 1 == 1


class BySum(NamedTuple):
    """Each register's value is a cell of a table in which its terms are already added up."""

    table: Index
    grading: Grading

    def green(self, values: Registers) -> Green:
        totals = apart(lambda: add_up(self.table, HistoryBatch(values)))
        return grade(totals, self.grading).colour[0].T == 0


class ByMode(NamedTuple):
    """Each register is one mode, and `failures` has the count that its value stands for."""

    failures: Int[np.ndarray, " values"]
    finder: CellFinder
    table: Index
    grading: Grading

    def green(self, values: Registers) -> Green:
        histories = self.finder.histories(gather(self.failures, values))
        return grade(add_up(self.table, histories), self.grading).colour[0].T == 0


class Lineup(NamedTuple):
    """The registers that one scenario uses, out of those that all scenarios share."""

    keys: UInt32[np.ndarray, "steps registers 2"]
    tables: Int[np.ndarray, "2 window registers"]
    """The alias table of each place in the window, at baseline and in the scenario."""
    start: Int[np.ndarray, "registers 1"]
    """Each register's value with no failures."""
    first: Int[np.ndarray, "registers 1"]
    last: Int[np.ndarray, "registers 1"]
    onsets: Float[np.ndarray, "registers 1 modes"] | None
    """For the warning: the chance in a period that each of a register's modes becomes degraded."""


class Watch(NamedTuple):
    """Shiryaev's warning. It keeps odds for each mode's scenario, and for all modes together."""

    ratios: Float[np.ndarray, "outcomes modes"]
    """The likelihood ratio of each of an outcome's counts, in its mode's own scenario."""
    together: Float[np.ndarray, " outcomes"]
    """The ratio of all of its counts, in the scenario that degrades every mode."""
    onset_together: Float[np.ndarray, ""]
    onset: Float[np.ndarray, ""]
    highest_odds: Float[np.ndarray, " levels"]


class _Window(NamedTuple):
    periods: Int[Array, "window registers histories"]
    values: Registers
    odds: tuple[Float[Array, "registers histories modes"], Float[Array, " histories"]] | None


class RollingWindows(NamedTuple):
    """Its steps fill a window at baseline, and then follow the scenario's periods."""

    lineup: Lineup
    aliases: Aliases
    increments: Int[np.ndarray, " outcomes"]
    grader: ByTable | BySum | ByMode
    watch: Watch | None
    no_counts: Int[np.ndarray, "1+periods priors+levels"]

    def empty(self) -> Int[Array, "1+periods priors+levels"]:
        return jnp.asarray(self.no_counts)

    def add(self, counts: Array, batch: Batch) -> Array:
        """Count the histories that have been green at every period so far, from period 0 on."""
        lineup, watch = self.lineup, self.watch
        _, length, registers = lineup.tables.shape
        shape = registers, batch.size

        def move(step: Array, window: _Window) -> _Window:
            place = step % length
            tables = lineup.tables[(step >= length).astype(int), place]
            outcomes = self.aliases.pick(tables, batch.words(lineup.keys[step]))
            # The oldest period is read before its place is written, so that nothing is copied.
            values, new = apart(
                lambda: (window.values - window.periods[place], gather(self.increments, outcomes))
            )
            odds = window.odds and self._weighed(*window.odds, outcomes)
            return _Window(window.periods.at[place].set(new), values + new, odds)

        def follow(period: Array, state: tuple[_Window, Green, Array]) -> tuple:
            window, green, counts = state
            window = move(length - 1 + period, window)
            # A count outside its digit's range is rarer than 1e-11, and must not leave the table.
            now = self.grader.green(window.values.clip(lineup.first, lineup.last))
            if watch and window.odds:
                alone, together = window.odds
                by_mode = sum(alone[..., mode] for mode in range(alone.shape[-1]))
                total = apart(lambda: jnp.sum(by_mode, axis=0) + together)
                now = jnp.vstack([now, total <= watch.highest_odds[:, None]])
            green &= now
            return window, green, counts.at[period].add(green.sum(1, dtype=jnp.int32))

        odds = watch and (jnp.zeros((*shape, watch.ratios.shape[1])), jnp.zeros(shape[1]))
        empty = jnp.zeros((length, *shape), jnp.int32), jnp.broadcast_to(lineup.start, shape)
        filled = jax.lax.fori_loop(0, length - 1, move, _Window(*empty, odds or None))
        green = jnp.broadcast_to(batch.wanted, (counts.shape[1], shape[1]))
        return jax.lax.fori_loop(0, len(counts), follow, (filled, green, counts))[2]

    def _weighed(self, alone: Array, together: Array, outcomes: Registers) -> tuple[Array, Array]:
        """The warning's odds after a period with these outcomes."""
        assert self.watch
        ratios, of_all, onset_together, onset, _ = self.watch
        return (
            next_odds(alone, self.lineup.onsets, onset, gather(ratios, outcomes)),
            next_odds(together, onset_together, onset, gather(of_all, outcomes).prod(axis=0)),
        )
