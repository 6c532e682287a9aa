"""The priors of an analysis applied to its systems, and what its result keeps of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mspi_jax.errors import PriorError
from mspi_jax.families.prior_set import PriorSet, named_parameters
from mspi_jax.index.arguments import label, prefix
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.contributions import ModePriors, apply_priors, unserved
from mspi_jax.index.mode_table import ModeTable
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.index.system import System
from mspi_jax.numerics.devices import in_threads
from mspi_jax.results import Result, Row, Table, listed

_FEWEST_THREADED_MODES = 32


class AppliedPriors:
    """The priors of an analysis, applied to its systems, and the notes on where they fail.

    A prior that was asked for by name must apply. One of the default five steps aside.
    """

    def __init__(
        self,
        systems: Sequence[System],
        sets: Sequence[PriorSet],
        *,
        named: bool = True,
        whole_demands: bool = True,
    ):
        self.sets = sets
        self.mode_table = ModeTable.of(systems, whole_demands=whole_demands)
        anchors = self.mode_table.anchors()
        self.large = len(self.mode_table.modes) >= _FEWEST_THREADED_MODES
        self.priors: list[ModePriors] = in_threads(
            lambda each: apply_priors(each, self.mode_table, anchors), sets, large=self.large
        )
        self._named = named
        self._notes: dict[str, None] = {}
        for each in sets:
            if each.partial:
                self._note_gaps(each)

    def _note_gaps(self, priors: PriorSet) -> None:
        modes = self.mode_table.modes
        if names := [modes[row].name for row in unserved(priors, self.mode_table)]:
            self.note({}, f"Prior {priors.name} has no fit for {listed(names)}; cni stands in.")
        known = {mode.name.casefold() for mode in modes}
        if names := [name for name in priors.modes if name.casefold() not in known]:
            self.note(
                {}, f"Prior {priors.name} also fits {listed(names)}, which no mode here is named."
            )

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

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

    def note(self, labels: Row, text: str) -> None:
        self._notes[prefix(labels) + text] = None

    def applies(self, member: ModePriors, rows: Iterable[int], labels: Row) -> bool:
        return self._allows(member.refusal(rows), labels, "It is left out.")

    def has_band(self, member: ModePriors, rows: Iterable[int], labels: Row) -> bool:
        improper = not member.proper[list(rows)].all()
        problem = f"prior {member.priors.name} is improper for a rate, so it has no band"
        return self._allows(
            PriorError(problem) if improper else None, labels, "Its range is left empty."
        )

    def _allows(self, error: PriorError | None, labels: Row, outcome: str) -> bool:
        if error and self._named:
            raise error
        if error:
            self.note(labels, f"{error}. {outcome}")
        return error is None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IndexResult(Result):
    """The result of grading `systems` by `thresholds` and `rules`, under several priors."""

    systems: tuple[System, ...]
    thresholds: Thresholds
    rules: Rules = NO_RULES
    _applied: AppliedPriors

    @cached_property
    def parameters(self) -> Table:
        """Each prior's parameters for each mode, as derived or fitted."""
        return self._applied.parameters(self.systems)
