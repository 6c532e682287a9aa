"""The modes of any number of systems as flat arrays, and the formula of their contributions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mspi_jax.families.cni import derive_cni
from mspi_jax.families.conjugate import Conjugate
from mspi_jax.families.link import Link
from mspi_jax.families.recipes import Anchor
from mspi_jax.index.system import Mode, System
from mspi_jax.numerics.arrays import map_distinct_rows, namespace

Rows = Int[np.ndarray, " rows"]


class ContributionFormula(NamedTuple):
    """What turns a posterior mean into a contribution to the index."""

    demand: Bool[np.ndarray, " rows"]
    baseline: Float[np.ndarray, " rows"]
    mission: Float[np.ndarray, " rows"]
    birnbaum: Float[np.ndarray, " rows"]

    def contribution(self, mean: Any) -> Any:
        """What each row adds to the index at its posterior mean, in NumPy or in JAX."""
        xp = namespace(mean, self)

        def mission_failure(theta: Any) -> Any:
            """1 - (1 - θ)^m, without cancellation at a small θ."""
            probability = xp.minimum(xp.where(self.demand, theta, 0.0), 1 - 2.0**-53)
            return -xp.expm1(self.mission * xp.log1p(-probability))

        # A demand adds B [(1 - θ₀)^m - (1 - θ)^m], and a rate adds B m (θ - θ₀).
        on_demand = mission_failure(mean) - mission_failure(self.baseline)
        running = self.mission * (mean - self.baseline)
        return self.birnbaum * xp.where(self.demand, on_demand, running)


@dataclass(frozen=True)
class ModeTable:
    """Every demand and rate mode. A mode's position here is its row, in all that follows."""

    modes: tuple[Mode, ...]
    starts: tuple[int, ...]
    exposure: Float[np.ndarray, " modes"]
    formula: ContributionFormula
    names: tuple[tuple[str, str], ...] = (("", ""),)
    """The unit and the name of each system."""

    @staticmethod
    def of(systems: Sequence[System], *, whole_demands: bool) -> "ModeTable":
        """Plants may estimate fractional demands, which a binomial count needs rounded."""
        counted = [[m for m in system.modes if m.kind != "unavailability"] for system in systems]
        modes = tuple(mode for group in counted for mode in group)
        starts = (0, *np.cumsum([len(group) for group in counted]).tolist())
        exposure, *formula = (
            np.array([getattr(mode, column) for mode in modes], float)
            for column in ("exposure", "baseline", "mission", "birnbaum")
        )
        demand = np.array([mode.kind == "demand" for mode in modes], bool)
        exposure = np.where(demand & whole_demands, exposure.round(), exposure)
        names = tuple((system.unit, system.name) for system in systems)
        return ModeTable(modes, starts, exposure, ContributionFormula(demand, *formula), names)

    def rows(self, system: int) -> range:
        return range(self.starts[system], self.starts[system + 1])

    def terms(self, system: int, treatment: str) -> dict[int, list[int]]:
        """For each mode with a term in the index, the modes whose failures it counts."""
        rows = {self.modes[row].name: row for row in self.rows(system)}
        hosts = {
            row: rows[self.modes[row].lump_into or name] if treatment == "lumped" else row
            for name, row in rows.items()
        }
        terms: dict[int, list[int]] = {row: [] for row, host in hosts.items() if row == host}
        for row, host in hosts.items():
            terms[host].append(row)
        return terms

    def components(self, system: int) -> list[list[int]]:
        """The modes of each of the backstop's groups. A mode with no component is its own."""
        groups: dict[str | int, list[int]] = {}
        for row in self.rows(system):
            groups.setdefault((self.modes[row].component or "").casefold() or row, []).append(row)
        return list(groups.values())

    def anchors(self) -> Anchor:
        """Each mode's baseline and CNI prior, as given or else derived."""
        # A rate's CNI is Gamma(1/2, 1/(2θ₀)). A demand's has no closed form, and is derived below.
        alpha = np.array([mode.alpha or 0.5 for mode in self.modes])
        beta = np.array([mode.beta or 0.5 / mode.baseline for mode in self.modes])
        demand, baseline = self.formula.demand, self.formula.baseline
        derive = demand & np.array([mode.alpha is None for mode in self.modes], bool)
        if derive.any():
            derived = map_distinct_rows(_derive_beta, baseline[derive], chunk=64)
            alpha[derive], beta[derive] = derived.alpha, derived.beta
        return Anchor(baseline, Conjugate(alpha, beta, Link(None, demand)))  # type: ignore[arg-type]


def _derive_beta(baseline: Any) -> Conjugate:
    return derive_cni(baseline, Link("demand"))
