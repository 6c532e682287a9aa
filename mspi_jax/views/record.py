"""What a reviewer needs to repeat a run: its inputs, their hashes, its settings and versions."""

import hashlib
import os
import platform
from collections.abc import Sequence
from dataclasses import fields
from importlib.metadata import version

from mspi_jax.index.system import Mode, System, full_name
from mspi_jax.results import Result, digest
from mspi_jax.version import __version__
from mspi_jax.views.view import Grid

_COLUMNS = [field.name for field in fields(Mode) if field.compare]


def facts(result: Result, command: str, paths: Sequence[str]) -> dict[str, str]:
    found = {"command": command}
    for path in paths:
        if os.path.isfile(path):
            found[f"SHA-256 of {path}"] = _hash_of(path)
    if systems := systems_of(result):
        values = [
            [full_name(each.unit, each.name), *_values(mode), *filter(None, [_effective(mode)])]
            for each in systems
            for mode in _rows_of(each)
        ]
        found["SHA-256 of the modes as read"] = digest(values)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpy"))
    software = f"mspi-jax {__version__}, {libraries}, Python {platform.python_version()}"
    settings = dict(result.settings)
    settings.setdefault("seed", "none needed; a repeat gives the same figures")
    return found | settings | {"versions": software}


def _hash_of(path: str) -> str:
    """A PRA's report may be too large to hold in memory."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def system_grids(result: Result) -> list[Grid]:
    """The system table as it was read, without its empty columns."""
    rows = [
        [
            system.unit,
            system.name,
            *("" if v is None else v if isinstance(v, str) else f"{v:.12g}" for v in _values(mode)),
            _effective(mode),
        ]
        for system in systems_of(result)
        for mode in _rows_of(system)
    ]
    if not rows:
        return []
    headers = ["unit", "system", "mode", *_COLUMNS[1:], "effective"]
    used = [place for place in range(len(headers)) if any(row[place] for row in rows)]
    headers, *rows = ([row[place] for place in used] for row in (headers, *rows))
    return [Grid("The modes as read", headers, rows, labels=headers.index("kind") + 1)]


def prior_grids(result: Result) -> list[Grid]:
    """The priors as they were built. Those of many systems are left to `--table parameters`."""
    parameters = getattr(result, "parameters", None) if len(systems_of(result)) == 1 else None
    if parameters is None or "parameter" not in parameters.columns:
        return []
    rows = [
        [*key, ", ".join(f"{row['parameter']} {row['value']:.7g}" for row in own)]
        for key, own in parameters.groups("prior", "mode").items()
    ]
    return [Grid("The priors as built", ["prior", "mode", "parameters"], rows, labels=3)]


def systems_of(result: Result) -> Sequence[System]:
    """A forecast's `systems` is a table of results, and no input."""
    found = vars(result).get("systems", ())
    return found if isinstance(found, tuple) else ()


def _rows_of(system: System) -> list[Mode]:
    """Every row of the system's table, those of earlier revisions too."""
    return [row for mode in system.modes for row in (*mode.earlier, mode)]


def _effective(mode: Mode) -> str:
    return str(mode.effective or "")


def _values(mode: Mode) -> list[str | float | None]:
    return [getattr(mode, column) for column in _COLUMNS]
