"""One attempt at a night, in a process of its own, so that a crash or a leak ends with it."""

import functools
import multiprocessing
import os
import signal
import threading
import time
import traceback
from contextlib import suppress
from enum import Enum, auto
from multiprocessing import connection
from typing import Any, NamedTuple

from prefect import flow
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import Abort, Pause, TerminationSignal
from prefect.flow_engine import run_flow
from prefect.states import State

from flows.cluster.signals import ctrl_c_blocked
from flows.console import Console
from flows.prefect.engine import run_engine
from flows.prefect.nightly import nightly
from scenarios.errors import InputError, RunError

_STOP_SECONDS = 30  # to end its workers and release the cube, before it is killed


class Outcome(Enum):
    FINISHED = auto()
    REFUSED = auto()  # its input is unusable
    FAILED = auto()
    INTERRUPTED = auto()  # by a signal or a crash


class Ending(NamedTuple):
    """How an attempt ended."""

    outcome: Outcome
    message: str
    state_name: str | None = None  # of one that finished, such as CompletedWithBreaches


class Attempt:
    """The serving process's hold on an attempt. `ending` is None while it runs."""

    def __init__(self, flow_run: FlowRun) -> None:
        self.flow_run = flow_run
        self.ending: Ending | None = None
        self._sent: Ending | None = None
        context = multiprocessing.get_context("spawn")  # a fork would copy locks that Prefect's threads hold
        self._pipe, its_end = context.Pipe(duplex=False)
        self._process = context.Process(target=_attempt, args=(flow_run, its_end))
        with ctrl_c_blocked():
            self._process.start()
        its_end.close()

    def wait(self, seconds: float) -> None:
        """Wait until it ends, or for so long."""
        if connection.wait([self._pipe, self._process.sentinel], seconds):
            self._collect()

    def stop(self) -> None:
        """End it, as Ctrl-C would."""
        self._process.terminate()
        if not connection.wait([self._pipe, self._process.sentinel], _STOP_SECONDS):
            self._process.kill()
        self._collect()

    def _collect(self) -> None:
        """Read its ending, and see its process out. A signal may cut this short, so it can be repeated."""
        with suppress(EOFError, OSError):  # it died first
            if self._sent is None and self._pipe.poll():
                self._sent = self._pipe.recv()
        self._process.join(_STOP_SECONDS)
        self._process.kill()
        self._process.join()
        code = self._process.exitcode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        self.ending = self._sent or Ending(Outcome.INTERRUPTED, f"its process {how}")
        self._pipe.close()


def _attempt(flow_run: FlowRun, pipe: connection.Connection) -> None:
    """In the child: run the flow, and send back how it ended."""
    signal.signal(signal.SIGINT, _ignore)  # Ctrl-C reaches the serving process too, which then stops this one
    signal.signal(signal.SIGTERM, _interrupt_once)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    ending = Ending(Outcome.INTERRUPTED, "it could not begin")

    @flow(name=nightly.name, persist_result=False, retries=0)
    @functools.wraps(nightly.fn)
    def watched(*arguments: Any, **parameters: Any) -> State:
        nonlocal ending
        try:
            signal.signal(signal.SIGTERM, _interrupt_once)  # the engine has put its own handler there
            state = nightly.fn(*arguments, **parameters)
        except InputError as error:
            ending = Ending(Outcome.REFUSED, str(error))
        except RunError as error:
            ending = Ending(Outcome.FAILED, str(error))
        except KeyboardInterrupt:
            ending = Ending(Outcome.INTERRUPTED, "its process was told to stop")
        except Exception as error:
            traceback.print_exc()
            ending = Ending(Outcome.FAILED, f"{type(error).__name__}: {error}")
        else:
            ending = Ending(Outcome.FINISHED, state.message or "", state.name)
            return state
        # The engine sets no state after an Abort. The serving process does, as it knows what comes next.
        raise Abort(ending.message)

    with suppress(Abort, Pause, TerminationSignal, KeyboardInterrupt):
        run_engine(lambda: run_flow(watched, flow_run, return_type="state"), Console())
    signal.signal(signal.SIGTERM, _ignore)
    with suppress(BrokenPipeError):  # the serving process was killed
        pipe.send(ending)


def _ignore(*_: object) -> None:
    """A signal handler that does nothing. SIG_IGN would be inherited by the workers."""


def _interrupt_once(*_: object) -> None:
    """Stop as for Ctrl-C. A second signal, as when a whole service is stopped, must not cut the clean-up short."""
    signal.signal(signal.SIGTERM, _ignore)
    raise KeyboardInterrupt


def _stop_with_parent() -> None:
    """Stop if the serving process is killed, so that the next one finds the cube free."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_STOP_SECONDS)
    os._exit(1)
