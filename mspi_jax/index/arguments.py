"""The arguments that the analyses of an index share: their checks, and their words in results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mspi_jax.errors import InputError, check_number
from mspi_jax.families.prior_set import PriorSet
from mspi_jax.index.colours import Thresholds
from mspi_jax.index.rules import NO_RULES, Rules
from mspi_jax.index.system import System, full_name
from mspi_jax.results import Row

Names = str | Sequence[str] | None

SYSTEM_COLUMNS = ("unit", "system")
"""The columns that tell one system's rows from another's."""
TREATMENTS = ("separate", "lumped")


def treatments_for(system: System, given: Names) -> list[str]:
    """Those asked for, or by default `separate`, and `lumped` if some mode names a host."""
    if given is None:
        return list(TREATMENTS[: 1 + any(mode.lump_into for mode in system.modes)])
    treatments = list(dict.fromkeys(as_list(given)))
    if not treatments or not set(treatments) <= set(TREATMENTS):
        raise InputError(f"treatment is {given!r}; give separate or lumped")
    return treatments


def scenario_names(systems: Sequence[System], given: Names) -> set[str] | None:
    """The casefolded names of the scenarios asked for, checked against the systems."""
    if given is None:
        return None
    modes = (m.name for system in systems for m in system.modes if m.kind != "unavailability")
    known = {name.casefold(): name for name in ("baseline", "all", *modes)}
    names = {str(name).strip().casefold(): name for name in as_list(given)}
    if unknown := names.keys() - known.keys():
        choices = ", ".join(list(known.values())[:12]) + ", ..." * (len(known) > 12)
        raise InputError(f"no scenario is named {names[min(unknown)]!r}; there are {choices}")
    return set(names)


def scenario_weights(
    system: Sequence[System], given: Mapping[str, float] | None
) -> dict[str, float]:
    """Weights of degraded scenarios by casefolded name."""
    weights = given or {}
    if "baseline" in (scenario_names(system, list(weights)) or ()):
        raise InputError("the baseline has no miss to weigh; weigh degraded scenarios only")
    return {
        name.strip().casefold(): check_number(f"the weight of {name}", weight)
        for name, weight in weights.items()
    }


def check_degraded(degraded: float) -> float:
    return check_number("the degraded level", degraded, positive=True)


def check_tolerance(tolerance: float) -> float:
    return check_number("tolerance", tolerance, positive=True, below=1)


def check_seed(seed: int) -> int:
    if check_number("seed", seed, whole=True) and seed >= 2**63:
        raise InputError(f"seed is {seed}; give a whole number below 2^63")
    return int(seed)


def label(system: System, systems: Sequence[System]) -> Row:
    """The `unit` and `system` columns, which results have only if the input had them."""
    unit = {"unit": system.unit} if system.unit else {}
    # The revisions of one nameless system are several, and still need no name.
    named = system.name or any(each.name or each.unit != system.unit for each in systems)
    return unit | ({"system": system.name} if named else {})


def system_name(row: Row) -> str:
    """A row's system with its unit, or nothing if the result has neither column."""
    return full_name(row.get("unit"), row.get("system"))


def prefix(labels: Row) -> str:
    """The start of a note about one system of many, or one point of a sweep."""
    words = (f"{key} {value}: " for key, value in labels.items())
    return "".join(
        each.removeprefix("unit ") if each.lower().startswith("unit unit") else each
        for each in words
    )


def describe_priors(sets: Iterable[PriorSet]) -> dict[str, str]:
    return {f"prior {priors.name}": str(priors) for priors in sets}


def describe_grading(
    thresholds: Thresholds,
    *,
    degraded: float | None = None,
    weights: Mapping[str, float] | None = None,
    rules: Rules = NO_RULES,
) -> dict[str, str]:
    """The settings that several analyses share, as far as they are in use."""
    settings = {"thresholds": str(thresholds)}
    if degraded is not None:
        settings["degraded level"] = f"{degraded:.6g}"
    if weights:
        named = ", ".join(f"{name} {weight:g}" for name, weight in weights.items())
        settings["scenario weights"] = f"{named}; others 1"
    if rules:
        settings["rules"] = f"{rules}; not checked against NEI 99-02"
    return settings


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
