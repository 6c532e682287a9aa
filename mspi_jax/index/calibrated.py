"""What a prior was calibrated for, and the warning when it is used for something else."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace

from mspi_jax.families.prior_set import PriorSet
from mspi_jax.families.recipes import Recipe
from mspi_jax.families.registry import FAMILIES
from mspi_jax.index.arguments import Names, treatments_for
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.index.system import Mode, System
from mspi_jax.results import digest

MODE_COLUMNS = ("kind", "baseline", "exposure", "birnbaum", "mission", "alpha", "beta", "lump_into")
"""What false positives depend on. Observed failures and unavailability play no part in them."""


@dataclass(frozen=True)
class CalibratedFor:
    """The terms on which a set keeps its cap. `checksum` shows if the set was changed since.

    A `shared` set is meant for systems that it has not seen, so it keeps no record of any.
    """

    max_false_positive: float
    treatment: str
    thresholds: Thresholds
    systems: tuple[System, ...]
    checksum: str
    rules: Rules = NO_RULES
    shared: bool = False

    @property
    def system(self) -> System:
        return self.systems[0]


def mark_calibrated(
    priors: PriorSet,
    cap: float,
    treatment: str,
    thresholds: Thresholds,
    systems: Sequence[System],
    rules: Rules = NO_RULES,
    *,
    shared: bool = False,
) -> PriorSet:
    """The set, with a record of what it was calibrated for."""
    columns = (*MODE_COLUMNS, "component") if rules.backstop else MODE_COLUMNS

    def recorded(system: System) -> System:
        modes = [
            Mode(mode.name, **{column: getattr(mode, column) for column in columns})
            for mode in _counted(system).values()
        ]
        return System(modes, system.name, unit=system.unit if len(systems) > 1 else "")

    kept = () if shared else tuple(map(recorded, systems))
    terms = CalibratedFor(cap, treatment, thresholds, kept, _checksum(priors), rules, shared)
    return replace(priors, calibrated_for=terms)


def calibration_notes(
    sets: Iterable[PriorSet],
    systems: Sequence[System],
    treatments: Names,
    thresholds: Thresholds,
    rules: Rules = NO_RULES,
) -> list[str]:
    """A note for each calibrated set that is used on other terms than it was calibrated for."""
    notes = []
    for priors in sets:
        if (terms := priors.calibrated_for) is None:
            continue
        changes = list(_changes(priors, systems, treatments, thresholds, rules))
        if terms.checksum != _checksum(priors):
            changes.append("with other parameters or another zero floor than it was given then")
        if changes:
            notes.append(
                f"Prior {priors.name} was calibrated to keep false positives within "
                f"{100 * terms.max_false_positive:g}%. That cap may not hold here, where it is "
                f"used {'; and '.join(changes)}."
            )
    return notes


def _changes(
    priors: PriorSet,
    systems: Sequence[System],
    treatments: Names,
    thresholds: Thresholds,
    rules: Rules,
) -> Iterator[str]:
    terms: CalibratedFor = priors.calibrated_for
    # Where no mode names a host, the two treatments are the same.
    lumping = (each for each in systems if any(mode.lump_into for mode in each.modes))
    used = {treatment for each in lumping for treatment in treatments_for(each, treatments)}
    if others := used - {terms.treatment}:
        yield f"under the {others.pop()} treatment, not {terms.treatment}"
    if not all(map(_same, astuple(thresholds), astuple(terms.thresholds))):
        yield f"with the thresholds {thresholds}, not {terms.thresholds}"
    if str(rules) != str(terms.rules):
        then = f", where it was tuned with {terms.rules}" if terms.rules else ""
        yield (f"with the regulator's rules ({rules})" if rules else "without any rules") + then
    if terms.shared:
        return
    columns = _columns_that_matter(priors, terms)
    by_name = {each.name.casefold(): each for each in terms.systems}
    originals = {(each.unit.casefold(), each.name.casefold()): each for each in terms.systems}

    def original(system: System) -> System:
        unit, name = system.unit.casefold(), system.name.casefold()
        return originals.get((unit, name)) or by_name.get(name, terms.system)

    facts = ((each, _difference(original(each), each, columns)) for each in systems)
    if unlike := [(each, fact) for each, fact in facts if fact]:
        first, fact = unlike[0]
        which = "another system" if len(unlike) == 1 else f"{len(unlike):,} other systems"
        yield f"on {which} ({f'in {first.name}, ' if first.name else ''}{fact})"


def _columns_that_matter(priors: PriorSet, terms: CalibratedFor) -> list[str]:
    tables = priors.modes, *priors.systems.values()
    recipes = (choice for own in tables for choice in own.values() if isinstance(choice, Recipe))
    idle = [] if any(FAMILIES[each.family].uses_cni for each in recipes) else ["alpha", "beta"]
    idle += ["lump_into"] * (terms.treatment == "separate")
    return [each for each in MODE_COLUMNS if each not in idle] + [
        "component"
    ] * terms.rules.backstop


def _difference(original: System, system: System, columns: Sequence[str]) -> str | None:
    """The first way in which a system is not the calibration's, whatever its name and order."""
    then, now = _counted(original), _counted(system)
    if missing := [mode.name for key, mode in then.items() if key not in now]:
        return f"{missing[0]} is missing"
    for key, mode in now.items():
        if key not in then:
            return f"{mode.name} is new"
        for column in columns:
            old, new = getattr(then[key], column), getattr(mode, column)
            if not _same(old, new):
                return f"{mode.name} has {column} {_shown(new)}, not {_shown(old)}"
    return None


def _counted(system: System) -> dict[str, Mode]:
    return {mode.name.casefold(): mode for mode in system.modes if mode.kind != "unavailability"}


def _same(old: float | str | None, new: float | str | None) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-9)  # A spreadsheet may round the last digits.
    return str(old).casefold() == str(new).casefold()


def _shown(value: float | str | None) -> str:
    return f"{value:.10g}" if isinstance(value, float) else value or "empty"


def _checksum(priors: PriorSet) -> str:
    return digest(str(priors))[:16]
