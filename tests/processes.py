"""Real processes on loopback. Each is ended by its id."""

import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
from distributed import Client

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]

_CTRL_C_IN_A_NEW_CHILD = """
import os, signal, sys
if "--multiprocessing-fork" in sys.orig_argv:
    signal.raise_signal(signal.SIGINT)  # first, or the parent might end it before it is hurt
    os.killpg(0, signal.SIGINT)
"""


def ctrl_c_as_a_child_starts(folder):
    """An environment in which Ctrl-C is pressed when a fresh child process has yet to run any code of ours."""
    (folder / "sitecustomize.py").write_text(_CTRL_C_IN_A_NEW_CHILD)
    return {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT)))}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=240):
    """The deadline only stops a hang; it measures nothing."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


class Started:
    """A program of this environment. Its descendants carry a mark, so that orphans can be found."""

    def __init__(self, folder, *words, env=None, **options):
        self.mark = uuid.uuid4().hex
        self.log = Path(folder, f"{self.mark}.log")
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [BIN / words[0], *map(str, words[1:])],
                env=os.environ | {"PYTHONPATH": str(ROOT), "TEST_MARK": self.mark} | (env or {}),
                **{"cwd": folder, "stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | options,
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait(self):
        return self.process.wait(400)

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TEST_MARK") == self.mark:
                    found.append(process)
        return found

    def kill(self):
        self.process.kill()
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()


class DaskCluster:
    """A scheduler and its workers, each in a process of its own."""

    def __init__(self, folder, *flags, protocol="tcp"):
        self.folder, self.flags, self.workers, port = folder, flags, [], free_port()
        self.address = f"{protocol}://127.0.0.1:{port}"
        self.flags += ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        self.scheduler = Started(folder, "dask", "scheduler", "--port", port, *self.flags)
        wait_until(lambda: "Scheduler at" in self.scheduler.output)

    def add_worker(self, **options):
        flags = ("--nthreads", 1, "--no-nanny", *self.flags)
        self.workers.append(worker := Started(self.folder, "dask", "worker", self.address, *flags, **options))
        wait_until(lambda: "Registered to" in worker.output)
        return worker

    def wait_until_idle(self):
        """Tasks that were under way when a run stopped still go on to their end."""
        with Client(self.address, set_as_default=False) as client:
            wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for started in (*self.workers, self.scheduler):
            started.kill()
