"""The `nightcube` command. Each command's module loads only when it runs, so `--help` is instant."""

import atexit
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress

from flows.cli.arguments import parser
from scenarios.errors import InputError, RunError
from scenarios.text import printable

# Exit codes.
FAILED = 1  # the command stopped part of the way
UNUSABLE = 2  # its input was refused
_RESUME = " What was finished is kept, and the same command resumes."
_SECONDS_TO_LEAVE_A_FINALIZER = 0.1


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    arguments = parser().parse_args(argv)
    resume = _RESUME if arguments.command in ("run", "stress", "demo") else ""
    _set_up_process()
    try:
        module_name, _, function_name = arguments.handler.partition(":")
        command = getattr(importlib.import_module(f"flows.cli.{module_name}"), function_name)
        return command(arguments) or 0
    except InputError as error:
        return _stop(str(error), UNUSABLE)
    except RunError as error:
        return _stop(f"{error}.{resume}", FAILED)
    except KeyboardInterrupt:
        return _stop(f"interrupted.{resume}", FAILED)
    except BrokenPipeError:  # as in `nightcube show … | head`
        # Python flushes standard output at exit, which would raise again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if not isinstance(error.__cause__, KeyboardInterrupt):  # some libraries wrap it in their own error
            raise
        return _stop(f"interrupted.{resume}", FAILED)


def program() -> None:
    """The installed command. It ends without unloading the libraries, which is a twentieth of a small job."""
    code = None

    def end() -> None:
        if code is not None:
            with suppress(OSError):  # Python then reports it, in the usual way
                sys.stdout.flush()
                os._exit(code)

    atexit.register(end)  # before any library's, so that it runs after them
    code = main()
    for stop_signal in (signal.SIGINT, signal.SIGTERM):  # nothing is left to interrupt
        signal.signal(stop_signal, lambda *_: end())
    sys.exit(code)


def _set_up_process() -> None:
    """Set signals, streams, libraries and garbage collection. It must come before NumPy is imported."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # the same as Ctrl-C
    if sys.unraisablehook is sys.__unraisablehook__:
        sys.unraisablehook = _interrupt_again
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    for library in ("OPENBLAS", "OMP", "MKL"):  # Dask is the parallelism
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # Pydantic's search for plugins opens every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Garbage collection slows the loading of the libraries, and the exit. A small job is over before the first.
    gc.set_threshold(1_000_000)
    gc.callbacks.append(_collect_more_often)
    atexit.register(gc.freeze)


def _collect_more_often(phase: str, info: dict[str, int]) -> None:
    gc.set_threshold(100_000)
    gc.callbacks.remove(_collect_more_often)  # or Ctrl-C during any collection would be raised here


def _interrupt_again(dropped: "sys.UnraisableHookArgs") -> None:
    """Python prints an error that is raised in a finalizer, and goes on. Ctrl-C must not be lost so."""
    if dropped.exc_type is KeyboardInterrupt:
        again = threading.Timer(_SECONDS_TO_LEAVE_A_FINALIZER, os.kill, (os.getpid(), signal.SIGTERM))
        again.daemon = True
        again.start()
    else:
        sys.__unraisablehook__(dropped)


def _stop(message: str, code: int) -> int:
    print(f"nightcube: {printable(message)}", file=sys.stderr)
    return code
