"""Writing TOML, which the standard library only reads, and checking what was read."""

import json
from collections.abc import Collection
from typing import Any

from mspi_jax.errors import InputError


def assignments(entries: dict[str, Any]) -> list[str]:
    return [f"{key} = {literal(value)}" for key, value in entries.items() if value is not None]


def literal(value: str | float | bool) -> str:
    """JSON's way to write a value is TOML's too, but for the character DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def typed(table: dict[str, Any], key: str, kind: type, default: Any) -> Any:
    value = table.get(key, default)
    if key in table and not isinstance(value, kind):
        wanted = {dict: "a [table]", str: "text in quotes", bool: "true or false"}[kind]
        raise InputError(f"{key} is {value!r}; give {wanted}")
    return value


def tables(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """The tables that are each headed [[key]]."""
    found = table.get(key, [])
    if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
        raise InputError(f"{key} is {found!r}; give a table headed [[{key}]] for each")
    return found


def check_keys(table: dict[str, Any], needed: Collection[str], known: Collection[str]) -> None:
    if unknown := sorted(table.keys() - known):
        raise InputError(f"{unknown[0]!r} does not belong there")
    if missing := [key for key in needed if key not in table]:
        raise InputError(f"{missing[0]} is missing")
