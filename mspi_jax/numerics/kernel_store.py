"""Compiled kernels on disk, which a later run finds without tracing them again.

JAX's own cache is keyed by the traced program, and tracing ours takes longer than running it. This
store is keyed by the state of the package's files instead. That is safe only where no code from
outside the package can reach a kernel, so only the `mspi` process uses it.
"""

import hashlib
import inspect
import os
import pickle
import platform
import secrets
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

_PACKAGE = Path(__file__).parents[1]


class StoredKernel:
    """Calls `function` as `jit` compiles it, and keeps each shape's machine code in `folder`.

    The folder is that of JAX's cache, which only the user can write.
    """

    def __init__(self, function: Callable[..., Any], jit: Callable[..., Any], folder: Path):
        own = inspect.unwrap(function)
        enclosed = [cell.cell_contents for cell in own.__closure__ or ()]
        self._name = f"{own.__module__}.{own.__qualname__} {own is function} {enclosed}"
        self._function, self._jit, self._folder = function, jit, folder
        self._loaded: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, tuple(map(jax.typeof, leaves))
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                name = hashlib.sha256(f"{_surroundings()} {self._name} {key}".encode()).hexdigest()
                path = self._folder / f"kernel-{name}"
                self._loaded[key] = _load(path, arguments) or self._compile(path, arguments)
        return self._loaded[key](*arguments)

    def _compile(self, path: Path, arguments: tuple[Any, ...]) -> Any:
        def kernel(*given: Any) -> Any:
            return self._function(*given)

        # What JAX loads from its own cache cannot be saved again, so a new name keeps clear of it.
        kernel.__name__ = f"draft_{secrets.token_hex(8)}"
        compiled = self._jit(kernel).lower(*arguments).compile()
        with suppress(OSError):
            code, _, results = serialize(compiled)
            entry = pickle.dumps((code, results.unflatten(range(results.num_leaves))))
            draft = self._folder / kernel.__name__
            draft.write_bytes(zlib.compress(entry, 1))
            os.replace(draft, path)
            for unused in self._folder.glob(f"jit_{kernel.__name__}-*"):
                unused.unlink()
        return compiled


def _load(path: Path, arguments: tuple[Any, ...]) -> Any:
    """None for an entry that is absent or damaged. zlib's checksum finds the damage."""
    with suppress(Exception):
        code, results = pickle.loads(zlib.decompress(path.read_bytes()))
        trees = jax.tree.structure((arguments, {})), jax.tree.structure(results)
        return deserialize_and_load(code, *trees, execution_devices=jax.local_devices()[:1])
    return None


@cache
def _surroundings() -> str:
    """All else that decides the machine code. A folder may be shared by unlike processors."""
    files = ((path, path.stat()) for path in sorted(_PACKAGE.rglob("*.py")))
    states = [(str(path), status.st_size, status.st_ctime_ns) for path, status in files]
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = jax.__version__, jax.lib.__version__, platform.python_version()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    return repr((states, processor, versions, flags))
