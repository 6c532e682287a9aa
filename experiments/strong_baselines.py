"""Our own simulation algorithm in NumPy and in Numba, on all cores, from the engine's tables.

They have every trick that the engine has: one word for a group of modes, alias tables with the
likeliest outcomes first, a tally where one group holds the system, and draws shared among
scenarios. Each counts the histories above each threshold, by scenario, threshold and prior.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from baselines import CUTS, DEGRADED, PRIORS, Counts

import mspi_jax as mspi
from mspi_jax.engines.simulation import colours as simulate
from mspi_jax.engines.simulation.patterns import PatternTally, find_patterns
from mspi_jax.engines.simulation.sampling import Sums, Swaps
from mspi_jax.index.applied import AppliedPriors
from mspi_jax.index.counts import changed
from mspi_jax.index.grading import Grading
from mspi_jax.model.cases import Request, plan_cases
from mspi_jax.model.tables import tabulate

_BATCH = 2**14


class Plan(NamedTuple):
    """A kernel's tables, and the scenario of each row of its counts."""

    tables: Sums
    scenarios: list[int]


def plans(system: mspi.System, scenarios: set[str] | None = None) -> list[Plan]:
    applied = AppliedPriors([system], [mspi.PriorSet(name, mspi.Recipe(name)) for name in PRIORS])
    thresholds, request = mspi.Thresholds(), Request(system, {}, DEGRADED, mspi.Rules())
    cases, _ = plan_cases(applied.mode_table, [request], "separate", scenarios, thresholds)
    [case], _ = tabulate(cases, applied)
    terms, problem = (
        case.counts.terms,
        (case.index, case.counts, Grading.of(thresholds, mspi.Rules())),
    )

    def plan(scenario: int, swapped: list[int]) -> Plan:
        groups = simulate.sampling_groups([term.laws[term.choice[scenario]] for term in terms])
        tables = simulate.sums_sampler(*problem, groups, (0, scenario), swapped)
        return Plan(tables, [scenario, *swapped])

    shared = plan(0, []).tables.groups.used > 1
    swapped = np.flatnonzero(changed(terms).sum(axis=0) == 1).tolist() if shared else []
    return [
        plan(0, swapped),
        *(plan(s, []) for s in range(1, case.counts.scenarios) if s not in swapped),
    ]


Kernel = Callable[[Sums, int, int], np.ndarray]
"""From tables, a thread's number and its histories, to counts [row, threshold, prior]."""


def run(kernel: Kernel, plans: list[Plan], histories: int, threads: int) -> Counts:
    above = np.zeros((sum(len(plan.scenarios) for plan in plans), len(CUTS), len(PRIORS)), int)
    with ThreadPoolExecutor(threads) as pool:
        for tables, scenarios in plans:
            parts = pool.map(
                kernel, [tables] * threads, range(threads), [histories // threads] * threads
            )
            above[scenarios] = sum(parts)[: len(scenarios)]
    return above


def _coloured(tally: np.ndarray, tables: Sums) -> np.ndarray:
    seen = np.flatnonzero(tally)
    return np.tensordot(tally[seen], tables.values[seen][:, None] > CUTS[:, None], 1)[None]


def in_numpy(tables: Sums, thread: int, histories: int) -> np.ndarray:
    """With SFC64, which is NumPy's fastest generator."""
    generator, swaps = np.random.SFC64([thread, *tables.groups.keys[0]]), tables.swaps
    used = int(tables.groups.used)

    def pick(aliases: tuple, table: int, words: np.ndarray) -> np.ndarray:
        entries, first_column, mask, first_outcome = aliases
        column = words & mask[table]
        entry = entries[first_column[table] :].take(column)
        own = np.where((words | mask[table]) < entry, column, entry & mask[table])
        return (own + first_outcome[table]).astype(np.intp)

    def count(index: np.ndarray) -> np.ndarray:
        by_prior = np.ascontiguousarray(index.T)
        return np.array([[np.count_nonzero(row > cut) for row in by_prior] for cut in CUTS])

    tally = np.zeros(len(tables.values), int)
    above = np.zeros((1 + (int(swaps.draws.used) if swaps else 0), len(CUTS), len(PRIORS)), int)
    batch = _BATCH * (4 if used == 1 else 1)
    for start in range(0, histories, batch):
        size = min(batch, histories - start)
        words = [generator.random_raw(size // 2).view(np.uint32) for _ in range(used + bool(swaps))]
        outcomes = [pick(tables.groups.aliases, group, words[group]) for group in range(used)]
        if used == 1:
            tally += np.bincount(outcomes[0], minlength=len(tally))
            continue
        index = tables.values.take(outcomes[0], axis=0)
        for drawn in outcomes[1:]:
            index += tables.values.take(drawn, axis=0)
        above[0] += count(index)
        for swap in range(len(above) - 1):
            changed = swaps.values.take(pick(swaps.draws.aliases, swap, words[-1]), axis=0)
            old = swaps.old.take(outcomes[swaps.group[swap]] + swaps.place[swap])
            changed -= swaps.values.take(old, axis=0)
            changed += index
            above[1 + swap] += count(changed)
    return _coloured(tally, tables) if used == 1 else above


def in_numba(*, by_pattern: bool = False) -> Kernel | None:
    """With our generator, vectorised, which is faster than Numba's own. None without Numba.

    A system in one group is tallied by outcome, or else `by_pattern`, as the engine does it.
    """
    try:
        import numba
    except ImportError:
        return None
    compiled = numba.njit(nogil=True, error_model="numpy")
    u32, priors, lanes = np.uint32, len(PRIORS), 1024
    white, yellow, red = CUTS

    @numba.njit(inline="always")
    def rounds(x: int, y: int, bits: tuple[int, int, int, int]) -> tuple[int, int]:
        for turn in bits:
            x = u32(x + y)
            y = u32(x ^ u32(u32(y << u32(turn)) | u32(y >> u32(32 - turn))))
        return x, y

    @compiled
    def fill(words: np.ndarray, key: np.ndarray, thread: int, first: int) -> None:
        a, b, c = key[0], key[1], u32(key[0] ^ key[1] ^ 0x1BD11BDA)
        for lane in range(lanes):
            x, y = rounds(u32(thread + a), u32(first + lane + b), (13, 15, 26, 6))
            x, y = rounds(u32(x + b), u32(y + c + 1), (17, 29, 16, 24))
            x, y = rounds(u32(x + c), u32(y + a + 2), (13, 15, 26, 6))
            x, y = rounds(u32(x + a), u32(y + b + 3), (17, 29, 16, 24))
            x, y = rounds(u32(x + b), u32(y + c + 4), (13, 15, 26, 6))
            words[lane], words[lanes + lane] = u32(x + c), u32(y + a + 5)

    @compiled
    def pick(found: np.ndarray, aliases: tuple, table: int, words: np.ndarray) -> None:
        entries, first, mask, offset = (
            aliases[0],
            aliases[1][table],
            aliases[2][table],
            aliases[3][table],
        )
        for i in range(len(words)):
            column = words[i] & mask
            entry = entries[first + column]
            found[i] = offset + (column if (words[i] | mask) < entry else entry & mask)

    @compiled
    def count(above: np.ndarray, index: np.ndarray) -> None:
        for prior in range(priors):
            first = second = third = 0
            for value in index[prior]:
                first, second, third = (
                    first + (value > white),
                    second + (value > yellow),
                    third + (value > red),
                )
            above[0, prior] += first
            above[1, prior] += second
            above[2, prior] += third

    @compiled
    def draw(
        groups: tuple, values: np.ndarray, swaps: Swaps | None, thread: int, histories: int
    ) -> tuple:
        used, rows = groups.used.item(), 1 if swaps is None else 1 + swaps.draws.used.item()
        tally, above = np.zeros(len(values), np.int64), np.zeros((rows, 3, priors), np.int64)
        words, outcomes = np.empty(2 * lanes, u32), np.empty((used + 4, 2 * lanes), u32)
        outcomes[:] = len(values) - 1  # A row of zeros.
        # Rows of exactly 16 kB would all compete for the same cache lines.
        index = np.full((priors, 2 * lanes + 24), -np.inf)
        changed = index.copy()
        for first in range(0, histories // 2, lanes):
            if used == 1:
                fill(words, groups.keys[0], thread, first)
                entries, mask = groups.aliases.entries, groups.aliases.mask[0]
                for word in words:
                    entry = entries[word & mask]
                    tally[(word if (word | mask) < entry else entry) & mask] += 1
                continue
            for group in range(used):
                fill(words, groups.keys[group], thread, first)
                pick(outcomes[group], groups.aliases, group, words)
            index[:, : 2 * lanes] = 0
            for group in range(0, used, 4):
                for i in range(2 * lanes):
                    a, b = outcomes[group, i], outcomes[group + 1, i]
                    c, d = outcomes[group + 2, i], outcomes[group + 3, i]
                    for prior in range(priors):
                        three = values[a, prior] + values[b, prior] + values[c, prior]
                        index[prior, i] += three + values[d, prior]
            count(above[0], index)
            if swaps is not None:
                fill(words, swaps.draws.keys[0], thread, first)
                for swap in range(rows - 1):
                    pick(outcomes[-1], swaps.draws.aliases, swap, words)
                    held, place, table = (
                        outcomes[swaps.group[swap]],
                        swaps.place[swap],
                        swaps.values,
                    )
                    for i, new in enumerate(outcomes[-1]):
                        old = u32(swaps.old[u32(place + held[i])])
                        for prior in range(priors):
                            changed[prior, i] = (
                                index[prior, i] + table[new, prior] - table[old, prior]
                            )
                    count(above[1 + swap], changed)
        return tally, above

    @compiled
    def tally_patterns(table: PatternTally, thread: int, histories: int) -> np.ndarray:
        entries, mask, bits = table.entries, table.mask.item(), table.bits.item()
        words, tally = np.empty(2 * lanes, u32), np.zeros(2**16, np.int32)
        for first in range(0, histories // 2, lanes):
            fill(words, table.keys[0], thread, first)
            for i in range(lanes // 2):
                number = 0
                for part in range(4):
                    word = words[part * (lanes // 2) + i]
                    entry = entries[word & mask]
                    found = u32(entry >> bits) if (word | mask) < entry else entry
                    number = number << 4 | found & ((1 << bits) - 1)
                tally[np.uint16(number)] += 1
        return tally

    def kernel(tables: Sums, thread: int, histories: int) -> np.ndarray:
        if by_pattern:
            values = tables.values[: tables.groups.aliases.mask[0] + 1]
            patterns, pattern_of = find_patterns(CUTS.searchsorted(values).astype(np.int8)[None])
            table = PatternTally.of(tables.groups, pattern_of)
            seen = table.histories(tally_patterns(table, thread, histories))[: patterns.shape[1]]
            return np.stack([seen @ (patterns > each) for each in range(3)], axis=1)
        tally, above = draw(tables.groups, tables.values, tables.swaps, thread, histories)
        return _coloured(tally, tables) if tables.groups.used == 1 else above

    return kernel
