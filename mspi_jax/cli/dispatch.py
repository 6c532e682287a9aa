"""One command: parse, run, deliver, and turn errors into one message and an exit code."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from mspi_jax.cli.delivery import check_targets, deliver, tell
from mspi_jax.cli.example import write_example
from mspi_jax.cli.interrupt import INTERRUPTED, exit_on_interrupt
from mspi_jax.cli.parser import COMMANDS, build_parser, completion_script
from mspi_jax.cli.streams import Guarded, ReaderLeft
from mspi_jax.errors import InputWarning, MspiError


def dispatch(arguments: Sequence[str] | None, own_process: bool) -> int:
    """Run the command, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    output, messages = Guarded(sys.stdout, vital=True), Guarded(sys.stderr, vital=False)
    with redirect_stdout(output), redirect_stderr(messages):
        code = _exit_code(argparse.Namespace(own_process=own_process), arguments)
        messages.flush()
    # The answer is out, but a warning about it may have been lost.
    return code or (2 if messages.failure else 0)


def _exit_code(options: argparse.Namespace, arguments: Sequence[str]) -> int:
    try:
        try:
            _carry_out(options, arguments)
        finally:
            sys.stdout.flush()  # After --help too, which leaves by SystemExit.
    except MspiError as error:
        tell(f"mspi: {error}")
        return 2
    except KeyboardInterrupt:
        resume = " Run the same command to resume." if getattr(options, "checkpoint", None) else ""
        tell(f"mspi: interrupted.{resume}")
        return INTERRUPTED
    except ReaderLeft:
        return 141
    return 0


def _carry_out(options: argparse.Namespace, arguments: Sequence[str]) -> None:
    build_parser().parse_args(arguments or ["--help"], options)
    if options.command == "completion":
        print(completion_script(options.shell))
    elif options.command == "example":
        write_example(options)
    else:
        _analyse(options, arguments)


def _analyse(options: argparse.Namespace, arguments: Sequence[str]) -> None:
    check_targets(options)
    with exit_on_interrupt():
        from mspi_jax.cli import runtime

    command = COMMANDS[options.command]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        runtime.prepare(options)
        answer = command.run(options)
    if runtime.is_leader():
        deliver(command, answer, options, arguments, [str(each.message) for each in caught])
