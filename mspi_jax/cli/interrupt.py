"""Ctrl-C at moments when there is nothing to save, and no one to catch an exception."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130
"""The exit code, as a shell gives it."""


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Within the block, Ctrl-C ends the process at once, with one line.

    Inside an import, a `KeyboardInterrupt` may be swallowed, or turned into an `ImportError`.
    """
    replaced = False
    # A shell's background job ignores Ctrl-C, and only the main thread may set a handler.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):
            signal.signal(signal.SIGINT, _exit)
            replaced = True
    try:
        yield
    finally:
        if replaced:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _exit(*_: object) -> None:
    with suppress(OSError):
        os.write(2, b"mspi: interrupted.\n")
    os._exit(INTERRUPTED)
