"""The `nightcube` command. Each command's module loads only when it runs, so that `--help` is instant."""

import atexit
import errno
import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress

from flows.cli.arguments import parser
from flows.memory import keep_memory
from scenarios.errors import InputError, RunError
from scenarios.text import printable

# Exit codes.
FAILED = 1  # the command stopped part of the way
UNUSABLE = 2  # its input was refused
_RESUME = " What was finished is kept, and the same command resumes."
_SECONDS_TO_LEAVE_A_FINALIZER = 0.1
_SECONDS_TO_EXIT = 5
_OUT_OF_MEMORY = "out of memory; allow this command more, or split the book."
_NO_ROOM_FOR_A_LIBRARY = "failed to map segment"  # as Linux's loader says it
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    arguments = parser().parse_args(argv)
    resume = _RESUME if arguments.command in ("run", "stress", "demo") else ""
    _set_up_process()
    try:
        module_name, _, function_name = arguments.handler.partition(":")
        command = getattr(importlib.import_module(f"flows.cli.{module_name}"), function_name)
        code = command(arguments) or 0
        sys.stdout.flush()  # here, where a full disk can still be reported
        return code
    except InputError as error:
        return _stop(str(error), UNUSABLE)
    except RunError as error:
        return _stop(f"{error}.{resume}", FAILED)
    except KeyboardInterrupt:
        return _stop(f"interrupted.{resume}", FAILED)
    except BrokenPipeError:  # as in `nightcube show … | head`
        _flush_or_discard_output()
        return FAILED
    except MemoryError:  # NumPy's and pyarrow's too
        return _stop(f"{_OUT_OF_MEMORY}{resume}", FAILED)
    except ImportError as error:
        if _NO_ROOM_FOR_A_LIBRARY not in str(error):
            raise
        return _stop(f"{_OUT_OF_MEMORY}{resume} ({error})", FAILED)
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        _flush_or_discard_output()
        where = error.filename or "the output"
        return _stop(f"cannot write {where}: {os.strerror(error.errno)}.{resume}", FAILED)
    except Exception as error:
        if not isinstance(error.__cause__, KeyboardInterrupt):  # some libraries wrap it in their own error
            raise
        return _stop(f"interrupted.{resume}", FAILED)


def program() -> None:
    """The installed command. It ends without unloading the libraries, which is a twentieth of a small job."""
    code = None

    def exit_at_once() -> None:
        if code is not None:
            with suppress(OSError):  # Python then reports it, in the usual way
                sys.stdout.flush()
                os._exit(code)

    atexit.register(exit_at_once)  # before any library's, so that it runs after them
    code = main()
    # At exit, Prefect waits without limit to send its last events to a server that may be lost.
    logging.raiseExceptions = False  # or it prints each failure to send them
    time_limit = threading.Timer(_SECONDS_TO_EXIT, exit_at_once)
    time_limit.daemon = True
    time_limit.start()
    for stop_signal in (signal.SIGINT, signal.SIGTERM):  # nothing is left to interrupt
        signal.signal(stop_signal, lambda *_: exit_at_once())
    sys.exit(code)


def _set_up_process() -> None:
    """Set signals, streams, libraries and memory. It must come before NumPy is imported."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # the same as Ctrl-C
    if sys.unraisablehook is sys.__unraisablehook__:
        sys.unraisablehook = _interrupt_again
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    for library in ("OPENBLAS", "OMP", "MKL"):  # Dask is the parallelism
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # Pydantic's search for plugins opens every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "ERROR")  # we say the rest ourselves
    keep_memory()  # a small job is priced in this process
    # Garbage collection slows the loading of the libraries, and the exit. A small job is over before the first.
    if _collect_more_often not in gc.callbacks:
        gc.set_threshold(1_000_000)
        gc.callbacks.append(_collect_more_often)
    atexit.register(gc.freeze)


def _collect_more_often(phase: str, info: dict[str, int]) -> None:
    """It stays among the callbacks: if it left during a collection, Python would skip Dask's own."""
    gc.set_threshold(100_000)


def _interrupt_again(dropped: "sys.UnraisableHookArgs") -> None:
    """Python prints an error that is raised in a finalizer, and goes on. Ctrl-C must not be lost so."""
    if dropped.exc_type is KeyboardInterrupt:
        again = threading.Timer(_SECONDS_TO_LEAVE_A_FINALIZER, os.kill, (os.getpid(), signal.SIGTERM))
        again.daemon = True
        again.start()
    else:
        sys.__unraisablehook__(dropped)


def _flush_or_discard_output() -> None:
    """Python flushes standard output at exit. If that is the stream that failed, it would fail again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _stop(message: str, code: int) -> int:
    print(f"nightcube: {printable(message)}", file=sys.stderr)
    return code
