"""Prior files: a prior set as versioned TOML."""

import os
import tomllib
from pathlib import Path
from typing import Any

from mspi_jax.errors import InputError, Origin, PriorError
from mspi_jax.families.prior_set import PriorChoice, PriorSet, check_range
from mspi_jax.families.recipes import Recipe, is_incomplete
from mspi_jax.files.calibrated_for import read_terms, terms_lines
from mspi_jax.files.output import write_file
from mspi_jax.files.tabular.text import FilePath, read_text
from mspi_jax.files.toml import assignments, check_keys, literal, tables, typed
from mspi_jax.results import printable

FORMAT_VERSION = 3
"""A file is written in the lowest version that can hold it, so that older programs read it."""
_NEW_IN_2 = ("partial", "calibrated_for")
_KEYS = (
    "format_version",
    "name",
    "family",
    "zero_floor",
    "parameters",
    "modes",
    *_NEW_IN_2,
    "systems",
)


def read_prior(path: FilePath) -> PriorSet:
    """Read the prior file at `path`. Without a `name` in it, the set is named after the file."""
    origin = Origin(os.fspath(path))
    text = read_text(path)
    try:
        return _parse(tomllib.loads(text), Path(path).stem)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"the file is not valid TOML: {error}", origin) from None
    except InputError as error:
        raise type(error)(error.problem, origin) from None


def write_prior(
    priors: PriorSet, path: FilePath, *, comment: str = "", force: bool = False
) -> None:
    """Write `priors`, a set of recipes, to `path`. It replaces a file only with `force`.

    `comment` goes at the top. What the set was calibrated for is stored with it. Its name is
    not: it is read back under the name of its file.
    """
    check_range(priors)
    terms = priors.calibrated_for
    newest = priors.systems or (terms and (terms.rules or terms.shared))
    version = 3 if newest else 2 if priors.partial or terms else 1
    lines = [f"# {printable(line)}".rstrip() for line in comment.splitlines()]
    lines += assignments({"format_version": version, "zero_floor": priors.zero_floor})
    lines += ["partial = true"] * priors.partial
    if priors.default is not None:
        family, *parameters = _entries(priors.default)
        lines += [family, *(["", "[parameters]", *parameters] if parameters else [])]
    for mode, choice in priors.modes.items():
        lines += ["", f"[modes.{literal(mode)}]", *_entries(choice)]
    for (unit, name), own in priors.systems.items():
        lines += ["", "[[systems]]", *assignments({"unit": unit or None, "name": name})]
        for mode, choice in own.items():
            lines += ["", f"[systems.modes.{literal(mode)}]", *_entries(choice)]
    if terms is not None:
        lines += terms_lines(terms)
    write_file(path, "\n".join(lines) + "\n", force=force)


def _entries(choice: PriorChoice) -> list[str]:
    if not isinstance(choice, Recipe):
        raise PriorError(f"a {type(choice).__name__} cannot be stored; describe it with a Recipe")
    values = {name: float(value) for name, value in sorted(choice.parameters.items())}
    return assignments({"family": choice.family, **values})


def _parse(document: dict[str, Any], stem: str) -> PriorSet:
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError("the file needs the line `format_version = 1` at its top")
    if version > FORMAT_VERSION:
        raise InputError(f"format_version {version} is newer than this program; upgrade mspi-jax")
    if unknown := sorted(document.keys() - _KEYS):
        raise InputError(
            f"{unknown[0]!r} is not a key of a prior file; there are {', '.join(_KEYS)} "
            "(a family's parameters go under [parameters])"
        )
    family = _folded(document.get("family"))
    shared = typed(document, "parameters", dict, {})
    modes = typed(document, "modes", dict, {})
    systems = dict(map(_own_priors, tables(document, "systems")))
    if len(systems) < len(document.get("systems", ())):
        raise InputError("a system is listed twice under [[systems]]; remove one")
    if family is None and (shared or not (modes or systems)):
        raise InputError('the file names no family; add one, such as `family = "mixture"`')
    choices = {}
    for mode in modes:
        own = dict(typed(modes, mode, dict, {}))
        inherited = {} if "family" in own else shared
        chosen = _folded(own.pop("family", family))
        choices[mode] = _recipe(chosen, inherited | own, f"mode {mode!r}")
    return PriorSet(
        typed(document, "name", str, "").strip() or stem,
        _default(family, shared, has_modes=bool(modes)),
        choices,
        zero_floor=typed(document, "zero_floor", bool, None),
        partial=typed(document, "partial", bool, False),
        systems=systems,
        calibrated_for=read_terms(typed(document, "calibrated_for", dict, None)),
    )


def _own_priors(system: dict[str, Any]) -> tuple[tuple[str, str], dict[str, Recipe]]:
    check_keys(system, needed=("name", "modes"), known=("unit", "name", "modes"))
    unit, name = (typed(system, key, str, "") for key in ("unit", "name"))
    recipes = {}
    for mode in typed(system, "modes", dict, {}):
        own = dict(typed(system["modes"], mode, dict, {}))
        recipes[mode] = _recipe(_folded(own.pop("family", None)), own, f"{name}, mode {mode!r}")
    return (unit, name), recipes


def _folded(family: Any) -> Any:
    return family.strip().lower() if isinstance(family, str) else family


def _default(family: Any, shared: dict[str, Any], *, has_modes: bool) -> Recipe | None:
    """The choice for unlisted modes. There is none if the listed ones complete the parameters."""
    if family is None or (has_modes and is_incomplete(family, shared)):
        return None
    return _recipe(family, shared, "[parameters]")


def _recipe(family: Any, parameters: dict[str, Any], place: str) -> Recipe:
    if family is None:
        raise InputError(f"{place} has no family; give one there or at the top of the file")
    for name, value in parameters.items():
        if type(value) not in (int, float) or name in ("family", "self"):
            raise InputError(
                f"{place}: {name} = {value!r} does not belong here; give a plain number"
            )
    try:
        return Recipe(family, **parameters)
    except PriorError as error:
        raise PriorError(f"{place}: {error.problem}") from None
