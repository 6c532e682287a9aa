"""The folder that keeps compiled kernels between runs."""

import os
import re
import stat
import tempfile
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from mspi_jax.errors import InputWarning

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.*?)'")
_ADDRESS = re.compile(r"[A-Za-z][\w+.-]+://")  # A single letter would be a drive on Windows.


def use_cache() -> Path | None:
    """Without a writable folder of the user's own, kernels are compiled afresh."""
    folder = _folder()
    if folder is None:
        jax.config.update("jax_enable_compilation_cache", False)
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _heal_on_warning(folder)
    return folder


def _folder() -> Path | None:
    chosen = os.environ.get("MSPI_CACHE_DIR") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen and _ADDRESS.match(chosen):
        problem = (
            f"The compilation cache must be a folder on this machine, and {chosen} is an address, "
            "so the usual folder is used. Set MSPI_CACHE_DIR to choose another."
        )
        warnings.warn(problem, InputWarning, stacklevel=1)
        chosen = None
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(chosen or Path(home, "mspi-jax")).resolve()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _open_to_others(folder):
            problem = (
                f"Other users can change the compilation cache {folder}, so it is not used and "
                "each run starts slowly. Set MSPI_CACHE_DIR to a folder that only you can write."
            )
            warnings.warn(problem, InputWarning, stacklevel=1)
            return None
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _open_to_others(folder: Path) -> bool:
    """An entry is machine code, so whoever can write one can run it as this user."""
    if not hasattr(os, "geteuid"):
        return False  # On Windows these bits say nothing.
    own = folder.stat()
    # Anyone can swap the folder if a parent is open to all, unless it is sticky, as /tmp is.
    above = (parent.stat().st_mode & (stat.S_IWOTH | stat.S_ISVTX) for parent in folder.parents)
    shared = bool(own.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
    return own.st_uid != os.geteuid() or shared or stat.S_IWOTH in above


def _heal_on_warning(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, compiles, and never overwrites the entry.

    If it is removed at the warning, the new one takes its place.
    """
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *details: Any) -> None:
        if not (kernel := _UNREADABLE.match(str(message))):
            return show(message, *details)
        with suppress(OSError):
            entries = [path for path in folder.iterdir() if path.name.startswith(f"{kernel[1]}-")]
            for path in list(filter(_is_damaged, entries)) or entries:
                path.unlink(missing_ok=True)

    warnings.showwarning = heal_or_show  # type: ignore[assignment]
    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")


def _is_damaged(entry: Path) -> bool:
    """Where JAX has zstd to compress with, this holds for all: they are just compiled again."""
    try:
        zlib.decompress(entry.read_bytes())
    except (zlib.error, OSError):
        return True
    return False
