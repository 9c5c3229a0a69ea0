"""Prefect's server in a child process, for a run whose user has no server. Run as a script, this is that child.

Prefect's own temporary server is not used. It outlives a driver that is killed, and Ctrl-C ends it before the
interruption is recorded. It is also loaded twice, which added 30% to the CPU time of a run of 100 trades.
"""

import gc
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from typing import Self

_SETTINGS = {"PREFECT_SERVER_UI_ENABLED": "false", "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false"}
_START_SECONDS = 180  # a first start also builds the database
_STOP_SECONDS = 20  # in which it stores what it has been sent
_EXCEPTION_LINE = re.compile(r"^[\w.]+(?:Error|Exception): .*", re.MULTILINE)


def has_own_server() -> bool:
    """Whether the user has configured a server, in any of the ways that Prefect allows."""
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


class EmbeddedServer:
    """The child, for a `with` block. It starts in the background, and ends when its standard input closes."""

    def __enter__(self) -> Self:
        self._log = tempfile.TemporaryFile("a+b")
        # It has a process group of its own, which Ctrl-C does not reach.
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=_SETTINGS | os.environ,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        )
        return self

    def __exit__(self, *exception: object) -> None:
        with self._log, self._process:
            self.stop()

    def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()

    def wait_for_url(self) -> str:
        """Return the API's URL once the server is up. If it never is, raise ChildProcessError with the cause."""
        assert self._process.stdout
        time_limit = threading.Timer(_START_SECONDS, self._process.kill)
        time_limit.start()
        try:
            url = self._process.stdout.readline().strip()
        finally:
            time_limit.cancel()
        if not url:
            raise ChildProcessError(self.last_words())
        return url

    def last_words(self) -> str:
        """The last error that the child printed or, if there is none, what it was doing."""
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        causes = _EXCEPTION_LINE.findall(log) or log.splitlines() or ["it was still loading Prefect"]
        return causes[-1].strip()


def _serve() -> None:
    """In the child: serve Prefect's API on a free loopback port and print its URL, unless the user has a server."""
    to_driver, sys.stdout = sys.stdout, sys.stderr
    is_serving = threading.Event()
    threading.Thread(target=_stop_with_driver, args=(is_serving,), daemon=True).start()
    gc.disable()  # collecting during the import costs seconds
    if has_own_server():
        return
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = create_app(ephemeral=True)
    gc.freeze()
    gc.enable()
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    migrating = FileLock(home / "nightcube-server.lock")  # two first runs would migrate one database at once
    listener = socket.create_server(("127.0.0.1", 0))
    _, port = listener.getsockname()

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            print(f"it was still waiting for another run's server to release {migrating.lock_file}")
            with migrating:
                print(f"it was still preparing its database in {home}")
                await super().startup(sockets)
            if self.started:
                is_serving.set()
                print(f"http://127.0.0.1:{port}/api", file=to_driver, flush=True)

    Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1)).run([listener])


def _stop_with_driver(is_serving: threading.Event) -> None:
    """In the child: end when the driver closes standard input, as it does even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    if is_serving.is_set():
        signal.raise_signal(signal.SIGTERM)  # on which uvicorn shuts down in good order
        time.sleep(_STOP_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    _serve()
    os._exit(0)  # the driver is waiting, and unloading Prefect is slow
