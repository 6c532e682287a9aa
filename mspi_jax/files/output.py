"""Results as CSV and JSON, and files that appear whole or not at all."""

import csv
import io
import json
import math
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from mspi_jax.errors import InputError, Origin
from mspi_jax.files.tabular.text import FilePath
from mspi_jax.results import Table, printable

# Where lists are separated by semicolons, a spreadsheet starts a new cell after each.
_FORMULA_START = re.compile(r'(?:^|(?<=;))(?=[ "]*[-=+@\uff0b\uff0d\uff1d\uff20])')
_EXISTS = "the file exists; choose another name, or replace it with --force"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)  # Seconds between tries to replace a file.


def to_csv(table: Table) -> str:
    """Full precision. Text that a spreadsheet would run gets a leading apostrophe."""
    text, columns = io.StringIO(), table.columns
    writer = csv.writer(text, lineterminator="\n")
    if columns:
        writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row[column]) for column in columns] for row in table)
    return text.getvalue()


def for_spreadsheet(text: str) -> str:
    """CSV for a file. Without a byte-order mark, Excel takes UTF-8 for the Windows code page."""
    return text if text.isascii() else f"\ufeff{text}"


def to_json(table: Table) -> str:
    """A list of objects, in ASCII. JSON has no infinity, so that too is `null`."""
    rows = [{column: _json_value(value) for column, value in row.items()} for row in table]
    return json.dumps(rows, indent=2, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    """Python's own scalar for an array's, and `None` for NaN."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and math.isnan(value) else value


def _csv_cell(value: Any) -> str:
    if type(value) is float:  # Most cells are, so they take the shortest way.
        return "" if math.isnan(value) else repr(value)
    value = plain(value)
    if value is None:
        return ""
    return repr(value).lower() if isinstance(value, (float, int)) else _inert(str(value))


@lru_cache(maxsize=2**12)
def _inert(text: str) -> str:
    """A large table repeats the same few names, so each is looked at once."""
    return _FORMULA_START.sub("'", printable(text))


def _json_value(value: Any) -> Any:
    value = plain(value)
    return None if isinstance(value, float) and math.isinf(value) else value


def check_writable(path: FilePath, *, force: bool) -> None:
    """Raise now what `write_file` would raise after the work is done."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} cannot name a file; give another name")
    folder = os.path.dirname(os.path.realpath(name))
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        problem = "this names a folder; name a file in it"
    elif os.path.exists(name) and not os.path.isfile(name):
        problem = "this is a device or a pipe; name an ordinary file"
    elif os.path.lexists(name) and not force:
        problem = _EXISTS
    elif not os.path.isdir(folder):
        problem = f"there is no folder {folder}; create it, or choose another"
    elif not os.access(folder, os.W_OK | os.X_OK):
        problem = f"the folder {folder} is not writable; choose another"
    else:
        return
    raise InputError(problem, Origin(name))


def write_file(path: FilePath, content: str | bytes, *, force: bool = False) -> None:
    """Write atomically, text as UTF-8.

    A file that is replaced keeps its permissions. A symbolic link is followed, not replaced.
    """
    check_writable(path, force=force)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".mspi-{secrets.token_hex(8)}.tmp")
    try:
        replaces = target.exists()
        # Until it has the old file's permissions, the draft is for its owner alone.
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)) as file:
            if replaces:
                _copy_permissions(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if force:
            _replace(draft, target)
        else:
            _publish_new(draft, target)
    except FileExistsError:
        raise InputError(_EXISTS, Origin(os.fspath(path))) from None
    except OSError as error:
        problem = f"the file cannot be written ({error.strerror or error}); choose another place"
        raise InputError(problem, Origin(os.fspath(path))) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_permissions(old: Path, draft: Path) -> None:
    """Give the draft the old file's group, mode and access list, as far as the system allows."""
    status = old.stat()
    with suppress(OSError):
        # If the group cannot be kept, its rights must not pass to another: stay private.
        if draft.stat().st_gid != status.st_gid:
            os.chown(draft, -1, status.st_gid)
        shutil.copystat(old, draft)
        os.utime(draft)


def _replace(draft: Path, target: Path) -> None:
    """On Windows, a virus scanner or an indexer holds a new file for a moment: wait for it."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def _publish_new(draft: Path, target: Path) -> None:
    """Give the draft its name, or raise `FileExistsError` if another writer was first."""
    try:
        os.link(draft, target)
    except OSError:
        # Some file systems have no hard links: claim the name, then move in.
        target.touch(exist_ok=False)
        try:
            _replace(draft, target)
        except OSError:
            target.unlink()
            raise
