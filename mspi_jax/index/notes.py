"""Say once what the notes say of several systems, or of several points of a sweep."""

import re
from collections.abc import Iterable, Sequence

from mspi_jax.index.arguments import label, prefix
from mspi_jax.results import Result, Row, listed


def merge_notes(notes: Iterable[str], result: Result, most: int | None = None) -> list[str]:
    """The `notes` in order, with one note for those that differ only in their system or point.

    That note names the systems of the `result` that it is about, or the first `most` of a unit.
    """
    if varied := getattr(result, "varied", None):
        everything = [dict(zip(varied, key, strict=True)) for key in result.groups(*varied)]
    else:
        systems = vars(result).get("systems")  # A forecast's `systems` is a table of results.
        systems = systems if isinstance(systems, tuple) else ()
        everything = [label(system, systems) for system in systems]
    by_prefix = {prefix(labels): labels for labels in everything}
    # A note about no system is kept apart from the same words about some of them.
    groups: dict[tuple[str, bool], list[str]] = {}
    for note in dict.fromkeys(notes):
        # A name may hold a colon too, so each one is tried as the end of the prefix.
        starts = (note[: colon.end()] for colon in re.finditer(": ", note))
        start = max((each for each in starts if each in by_prefix), key=len, default="")
        groups.setdefault((note.removeprefix(start), bool(start)), []).append(start)
    merged, everything = [], list(by_prefix.values())
    for (text, _), found in groups.items():
        if len(found) == 1:
            merged.append(found[0] + text)
            continue
        meant = [by_prefix[start] for start in found]
        words = _points(meant, everything) if varied else _systems(meant, everything, most)
        merged.append(f"{words}: {text}")
    return merged


def _systems(meant: Sequence[Row], everything: Sequence[Row], most: int | None) -> str:
    if len(meant) == len(everything):
        return "every system"
    parts = []
    for unit in dict.fromkeys(labels.get("unit") for labels in meant):
        names = [labels["system"] for labels in meant if labels.get("unit") == unit]
        if names == [""]:
            parts.append(_unit(unit))
            continue
        if len(names) == 1:
            words = f"system {names[0]}"
        elif len(names) == sum(labels.get("unit") == unit for labels in everything):
            words = "every system"
        else:
            words = f"systems {listed(names, most or len(names))}"
        parts.append(f"{words} of {_unit(unit)}" if unit else words)
    return "; ".join(parts)


def _unit(unit: str | None) -> str:
    return prefix({"unit": unit}).removesuffix(": ")


def _points(meant: Sequence[Row], everything: Sequence[Row]) -> str:
    """The values that the points share, if no other point has those. Otherwise each point."""
    shared = {key: value for key, value in meant[0].items() if all(p[key] == value for p in meant)}
    if len(meant) == sum(shared.items() <= point.items() for point in everything):
        meant = [shared]
    return "; ".join(prefix(point).removesuffix(": ") for point in meant) or "every point"
