"""The entry point. It imports next to nothing until it is ready for Ctrl-C."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from mspi_jax.cli.interrupt import INTERRUPTED, exit_on_interrupt


def main(arguments: Sequence[str] | None = None, *, own_process: bool = False) -> int:
    """Run the command, and return its exit code. Its `own_process` has run no other code."""
    with exit_on_interrupt():
        from mspi_jax.cli.dispatch import dispatch
    return dispatch(arguments, own_process)


def run() -> NoReturn:
    """The `mspi` process."""
    # Importing JAX makes many objects and no garbage; collecting it only slows the start.
    gc.set_threshold(1_000_000)
    try:
        with exit_on_interrupt():
            from mspi_jax.cli.streams import open_standard_streams
        open_standard_streams()
        code = main(own_process=True)
    except KeyboardInterrupt:
        code = INTERRUPTED
    if code:
        # An orderly exit would wait for running kernels, and for workers that may be gone.
        os._exit(code)
    gc.freeze()
    sys.exit(0)
