"""The priors of an analysis applied to its systems, and what its result keeps of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mspi_jax.errors import PriorError
from mspi_jax.families.prior_set import PriorSet, named_parameters
from mspi_jax.index.arguments import label
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.contributions import ModePriors, apply_priors, unserved
from mspi_jax.index.mode_table import ModeTable
from mspi_jax.index.ranges import PriorRange
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.index.system import System
from mspi_jax.numerics.devices import in_threads
from mspi_jax.results import Result, Table, listed


class AppliedPriors:
    """The priors of an analysis, built for each mode of its systems. It does not change after that.

    A prior that was `named` must apply, and one of the default five steps aside where it cannot.
    `notes` say where a partial set has no fit for a mode.
    """

    def __init__(
        self,
        systems: Sequence[System],
        sets: Sequence[PriorSet],
        *,
        named: bool = True,
        whole_demands: bool = True,
    ):
        self.sets, self._named = sets, named
        self.mode_table = ModeTable.of(systems, whole_demands=whole_demands)
        anchors = self.mode_table.anchors()
        self.priors: list[ModePriors] = in_threads(
            lambda each: apply_priors(each, self.mode_table, anchors), sets
        )
        self.notes = tuple(note for each in sets if each.partial for note in self._gaps(each))

    def _gaps(self, priors: PriorSet) -> Iterator[str]:
        modes = self.mode_table.modes
        if names := [modes[row].name for row in unserved(priors, self.mode_table)]:
            yield f"Prior {priors.name} has no fit for {listed(names)}; cni stands in."
        known = {mode.name.casefold() for mode in modes}
        if names := [name for name in priors.modes if name.casefold() not in known]:
            yield f"Prior {priors.name} also fits {listed(names)}, which no mode here is named."

    def parameters(self, systems: Sequence[System]) -> Table:
        rows = []
        for member in self.priors:
            groups = [named_parameters(priors) for priors in member.groups]
            for number, system in enumerate(systems):
                rows += [
                    label(system, systems)
                    | {"prior": member.priors.name, "mode": self.mode_table.modes[row].name}
                    | {"parameter": name, "value": float(values[member.slot[row]])}
                    for row in self.mode_table.rows(number)
                    if row not in member.problems
                    for name, values in groups[member.group[row]].items()
                ]
        return Table(tuple(rows))

    def obstacle(self, member: ModePriors, rows: Iterable[int]) -> str | None:
        """Why a default prior steps aside for these modes, if it does. A named one is refused."""
        return self._excuse(member.refusal(rows), "It is left out.")

    def no_range(self, member: ModePriors, rows: Iterable[int], kind: str) -> str | None:
        """The same, for a band or a contamination around the prior."""
        if member.proper[list(rows)].all():
            return None
        lack = "band" if kind == "band" else "range under a contamination"
        problem = f"prior {member.priors.name} is improper for a rate, so it has no {lack}"
        return self._excuse(PriorError(problem), "Those columns are left empty.")

    def _excuse(self, error: PriorError | None, outcome: str) -> str | None:
        if error and self._named:
            raise error
        return error and f"{error}. {outcome}"  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IndexResult(Result):
    """The result of grading `systems` by `thresholds` and `rules`, under several priors."""

    systems: tuple[System, ...]
    thresholds: Thresholds
    rules: Rules = NO_RULES
    _applied: AppliedPriors
    _around: PriorRange | None = None
    """The band or the contamination that was asked for."""

    @cached_property
    def parameters(self) -> Table:
        """Each prior's parameters for each mode, as derived or fitted."""
        return self._applied.parameters(self.systems)
