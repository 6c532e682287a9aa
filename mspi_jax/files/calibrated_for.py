"""The part of a prior file that records what it was calibrated for."""

from dataclasses import asdict, fields
from typing import Any

from mspi_jax.errors import InputError, check_number
from mspi_jax.files.toml import assignments, check_keys, literal, tables, typed
from mspi_jax.index.arguments import TREATMENTS
from mspi_jax.index.calibrated import MODE_COLUMNS, CalibratedFor
from mspi_jax.index.colours import COLOURS, Thresholds
from mspi_jax.index.rules import Rules
from mspi_jax.index.system import Mode, System

_ALWAYS = ("max_false_positive", "treatment", *COLOURS[1:], "checksum")
_OF_ONE_SYSTEM = ("system", "modes")
_NEW_IN_3 = ("shared", "rules", "systems")
_COLUMNS = (*MODE_COLUMNS, "component")


def terms_lines(terms: CalibratedFor) -> list[str]:
    entries = {
        "max_false_positive": terms.max_false_positive,
        "treatment": terms.treatment,
        **vars(terms.thresholds),
        "system": terms.system.name if len(terms.systems) == 1 else None,
        "shared": terms.shared or None,
        "checksum": terms.checksum,
    }
    lines = ["", "[calibrated_for]", *assignments(entries)]
    if terms.rules:
        lines += ["", "[calibrated_for.rules]", *assignments(asdict(terms.rules))]
    if len(terms.systems) == 1:
        return [*lines, "", "[calibrated_for.modes]", *_mode_lines(terms.system)]
    for system in terms.systems:
        names = assignments({"unit": system.unit or None, "system": system.name})
        lines += ["", "[[calibrated_for.systems]]", *names]
        lines += ["[calibrated_for.systems.modes]", *_mode_lines(system)]
    return lines


def _mode_lines(system: System) -> list[str]:
    return [
        f"{literal(mode.name)} = {{ {', '.join(assignments(values))} }}"
        for mode in system.modes
        for values in [{column: getattr(mode, column) for column in _COLUMNS}]
    ]


def read_terms(table: dict[str, Any] | None) -> CalibratedFor | None:
    if table is None:
        return None
    try:
        shared, fleet = typed(table, "shared", bool, False), tables(table, "systems")
        needed = _ALWAYS if shared or fleet else (*_ALWAYS, *_OF_ONE_SYSTEM)
        check_keys(table, needed, known=(*needed, *_NEW_IN_3))
        if table["treatment"] not in TREATMENTS:
            raise InputError(f"treatment is {table['treatment']!r}")
        for each in fleet:
            check_keys(each, _OF_ONE_SYSTEM, known=(*_OF_ONE_SYSTEM, "unit"))
        rules = typed(table, "rules", dict, {})
        check_keys(rules, (), known=[field.name for field in fields(Rules)])
        return CalibratedFor(
            check_number("max_false_positive", table["max_false_positive"], positive=True, below=1),
            table["treatment"],
            Thresholds(table["white"], table["yellow"], table["red"]),
            () if shared else tuple(map(_system, fleet or [table])),
            typed(table, "checksum", str, ""),
            Rules(**rules),
            shared,
        )
    except InputError as error:
        raise InputError(
            f"[calibrated_for] is damaged ({error.problem}); run `mspi calibrate` again"
        ) from None


def _system(table: dict[str, Any]) -> System:
    modes = []
    for name in typed(table, "modes", dict, {}):
        columns = typed(table["modes"], name, dict, {})
        check_keys(columns, needed=MODE_COLUMNS[:4], known=_COLUMNS)
        modes.append(Mode(name, **columns))
    return System(modes, typed(table, "system", str, ""), unit=typed(table, "unit", str, ""))
