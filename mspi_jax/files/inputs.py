"""Systems and priors, in every form that users may give them to an analysis."""

import os
from collections.abc import Sequence

from mspi_jax.errors import InputError, PriorError
from mspi_jax.families.prior_set import STOCK_NAMES, PriorChoice, PriorSet
from mspi_jax.families.recipes import Recipe
from mspi_jax.families.registry import named_families
from mspi_jax.files.prior import read_prior
from mspi_jax.files.system import example_system, read_systems
from mspi_jax.files.tabular.grid import TableSource, is_table
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.index.arguments import as_list
from mspi_jax.index.system import System

SystemsLike = System | Sequence[System] | TableSource | None
PriorLike = FilePath | PriorSet | PriorChoice
PriorsLike = PriorLike | Sequence[PriorLike] | None


def as_systems(given: SystemsLike) -> tuple[System, ...]:
    """One system, several, those in a table, or by default the diesel generator train."""
    if given is None:
        return (example_system(),)
    if is_table(given):
        return read_systems(given)
    systems = tuple(as_list(given))
    if not systems or not all(isinstance(system, System) for system in systems):
        raise InputError("give a System, a list of them, or a system table or its path")
    if len({(system.unit, system.name) for system in systems}) < len(systems):
        raise InputError("two systems have the same name; give each its own")
    return systems


def as_one_system(given: SystemsLike, job: str) -> System:
    systems = as_systems(given)
    if len(systems) > 1:
        raise InputError(f"{job} takes one system, not {len(systems)}; choose one (--system NAME)")
    return systems[0]


def as_prior_set(given: PriorLike) -> PriorSet:
    if isinstance(given, PriorSet):
        return given
    if isinstance(given, PriorChoice):
        return PriorSet(getattr(given, "family", type(given).__name__), given)
    if isinstance(given, str) and given.strip().lower() in named_families():
        return as_prior_set(Recipe(given.strip().lower()))
    if isinstance(given, str | os.PathLike) and os.path.exists(given):
        return read_prior(given)
    names = ", ".join(named_families())
    raise PriorError(f"prior {str(given)!r} is neither a file nor one of {names}")


def as_prior_sets(given: PriorsLike) -> list[PriorSet]:
    """The priors asked for, each once, or by default the papers' five."""
    sets: dict[str, PriorSet] = {}
    for priors in map(as_prior_set, STOCK_NAMES if given is None else as_list(given)):
        if str(sets.setdefault(priors.name, priors)) != str(priors):
            raise PriorError(
                f"two different priors are named {priors.name!r}; name one, with `name` in its "
                "file or with PriorSet(name, ...)"
            )
    if not sets:
        raise PriorError("the list of priors is empty; leave it out to get all five")
    return list(sets.values())
