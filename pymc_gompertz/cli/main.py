"""The entry point. It loads only the command that is asked for."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from pymc_gompertz._spelling import spelling
from pymc_gompertz._workers import GC_THRESHOLDS
from pymc_gompertz.cli.console import Console
from pymc_gompertz.cli.parser import make_parser, with_flags_closed
from pymc_gompertz.errors import GompertzWarning


def _exit_at_once(status: int) -> None:
    """End the process without the usual clean-up, which would wait for a thread that compiles."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)


class _Terminated(BaseException):
    """SIGTERM, as an exception, so that workers end and half-written files go."""


def _terminate(*_: object) -> None:
    raise _Terminated


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 on success, 2 for bad input and 130 after Ctrl-C."""
    if argv is None:  # the process is ours
        gc.set_threshold(*GC_THRESHOLDS)
        atexit.register(gc.freeze)
        signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = make_parser(sys.argv if argv is None else argv)
    try:
        args = parser.parse_args(with_flags_closed(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2

    console = Console(args.command, quiet=args.quiet)
    try:
        with warnings.catch_warnings(), spelling(for_command=True):
            warnings.simplefilter("always", GompertzWarning)
            warnings.showwarning = console.show_warning
            importlib.import_module(f"pymc_gompertz.cli.{args.command}").run(args, console)
        sys.stdout.flush()
    except KeyboardInterrupt:
        if args.command in ("batch", "scheme") and args.out:
            console.error("Interrupted. Run the same command to resume.")
        else:
            console.error("Interrupted.")
        if argv is None:
            _exit_at_once(130)
        return 130
    except _Terminated:
        _exit_at_once(128 + signal.SIGTERM)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        console.error(str(error))
        return 2
    except MemoryError:
        console.error("Out of memory. Use fewer draws, or part of the data.")
        return 2
    return 0
