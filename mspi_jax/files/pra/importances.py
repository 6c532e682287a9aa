"""Give each mode the importance of its events, whichever kind of file holds them."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace

from mspi_jax.files.pra.common_cause import CommonCauses, mode_importance
from mspi_jax.files.pra.events import EventFigures, baseline_probability, event_names, refuse
from mspi_jax.files.pra_choices import PraChoices
from mspi_jax.files.tabular.choices import option
from mspi_jax.files.tabular.columns import warn
from mspi_jax.index.system import Mode

FAR = 2.0
"""An event's probability is far from a mode's baseline if they differ by this factor."""


class Importances(ABC):
    """The events of one file, by their `names`."""

    marks_common_causes: bool
    """Whether the file has a way of its own to say that an event is a common cause."""

    def __init__(self, file: str, names: Collection[str], pra: PraChoices):
        self.file, self.names = file, names
        self._common_causes = CommonCauses(pra.common_cause, names, file)
        self._mode_of: dict[str, str] = {}
        self._counted_as_common: set[str] = set()

    @abstractmethod
    def _figures(self, mode: Mode, events: list[str]) -> dict[str, EventFigures]: ...

    @abstractmethod
    def _why_absent(self) -> str:
        """What to tell a user who names an event that the file lacks."""

    def fill(self, mode: Mode, stated: float | None) -> Mode:
        """The `mode` with the importance of its events, in place of the table's `stated` one."""
        names = event_names(mode)
        if not names:
            if stated is None:
                refuse(mode, f"it has no event to look up in {self.file}; give one, or a birnbaum")
            return replace(mode, birnbaum=stated)
        if absent := next((name for name in names if name not in self.names), None):
            problem = f"{self.file} has no event {absent!r}; {self._nearest(absent)}"
            refuse(mode, f"{problem}. {self._why_absent()}")
        events = self._figures(mode, names)
        common = self._common_causes.among(
            mode, events, by_probability=not self.marks_common_causes
        )
        self._counted_as_common.update(common)
        if (birnbaum := mode_importance(mode, events, common)) < 0:
            problem = f"its importance in {self.file} is {birnbaum:.3g}, below 0"
            refuse(mode, f"{problem}; check that --top names all of core damage, and nothing else")
        for name, event in events.items():
            if name not in common:
                self._check_single(mode, name, event)
        if stated is not None:
            override = (
                f"birnbaum {birnbaum:.6g} from {self.file} overrides the table's {stated:.6g}"
            )
            warn([f"{mode.name}: {override}"])
        derived = tuple(name for name, event in events.items() if event.member or name in common)
        return replace(mode, birnbaum=birnbaum, common_cause=derived)

    def warn_of_unused(self) -> None:
        """Once every mode is filled, say which --common-cause has had no effect."""
        warn(
            f"{option('--common-cause', pattern)} has no effect: a common cause counts only if a "
            "mode's `event` cell lists it, and a group's members bring their own"
            for pattern, events in self._common_causes.named.items()
            if events.isdisjoint(self._counted_as_common)
        )

    def _check_single(self, mode: Mode, name: str, event: EventFigures) -> None:
        if (other := self._mode_of.setdefault(name, mode.name)) != mode.name:
            warn([f"{mode.name}: {name} is an event of {other} too, and counts in both"])
        own, probability = baseline_probability(mode), event.probability
        if probability is None or own / FAR <= probability <= own * FAR:
            return
        note = (
            f"{mode.name}: {name} has probability {probability:.3g} in {self.file}, far from the "
            f"{own:.3g} that the mode's baseline and mission give"
        )
        if probability < own and not event.member:
            note += (
                f". It counts in full, which is {own / probability:.3g} times too much"
                if probability
                else ". It counts in full, which is too much"
            )
            note += f" if it is a common cause; if so, give {option('--common-cause', name)}"
        warn([note])

    def _nearest(self, event: str) -> str:
        spellings = {name.casefold(): name for name in self.names}
        near = difflib.get_close_matches(event.casefold(), spellings, cutoff=0.3)
        names = ", ".join(spellings[name] for name in near)
        return f"the nearest are {names}" if near else "none of its names is like that"
