"""The Prefect API that a run records to: the user's if one is configured, else a child process.

Run as a script, this is that child. It ends when its standard input closes, so it cannot outlive a
driver that is killed. Prefect's own temporary server starts twice as slowly and leaves orphans.
"""

import gc
import os
import re
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_QUIET = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
_SERVER_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.5",
}
_START_SECONDS = 180.0  # a first start also builds the database
_SECONDS_BETWEEN_NOTICES = 20.0
_STOP_SECONDS = 5
_LOG_LINES_KEPT = 50
_EXCEPTION_LINE = re.compile(r"[\w.]+(Error|Exception): ")
# How the child begins the lines that are for the driver, among whatever Prefect prints.
_DOING = "nightcube-server doing: "
_SERVING = "nightcube-server serving: "
_MAY_SET_API_URL = re.compile(r"api_url|api\.url|\bapi\]|tool\.prefect", re.IGNORECASE)


class EmbeddedServer:
    """A Prefect server in a child process. It starts in the background, and has a `url` once it is up."""

    def __init__(self) -> None:
        self.url = ""
        self._doing = "loading Prefect"
        self._log: deque[str] = deque(maxlen=_LOG_LINES_KEPT)
        self._up_or_dead = threading.Event()
        # In a process group of its own, because Ctrl-C must leave it time to record the interruption.
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=_SERVER_SETTINGS | os.environ | {"PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def wait(self, say: Callable[[str], None]) -> str | None:
        """Wait until the server is up, saying what holds it back. Return None or, if it never is, why."""
        deadline = time.monotonic() + _START_SECONDS
        while not self._up_or_dead.wait(_SECONDS_BETWEEN_NOTICES):
            if time.monotonic() >= deadline:
                return f"after {_START_SECONDS:.0f} s it was still {self._doing}"
            say(f"The embedded Prefect server is {self._doing}")
        if self.url:
            return None
        causes = [line for line in self._log if _EXCEPTION_LINE.match(line)] or self._log
        return causes[-1] if causes else f"it ended while {self._doing}"

    def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()  # which tells it to end
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _listen(self) -> None:
        """Follow what the child prints, until it ends."""
        assert self._process.stdout
        with self._process.stdout as output:
            for line in map(str.strip, output):
                if line.startswith(_DOING):
                    self._doing = line.removeprefix(_DOING)
                elif line.startswith(_SERVING):
                    self.url = line.removeprefix(_SERVING)
                    self._up_or_dead.set()
                elif line:
                    self._log.append(line)
        self._up_or_dead.set()


@dataclass(frozen=True)
class Recording:
    """Where a run is recorded."""

    embedded: EmbeddedServer | None  # None: the user's own server


def keep_prefect_quiet() -> None:
    """Turn off Prefect's usage reports. Call it before importing Prefect, which reads the setting only then."""
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)


def _configured_url() -> str | None:
    """The URL of the user's own server, if any. Importing Prefect takes seconds, so first see if one could be set."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    files = [
        Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")),
        *map(Path, (".env", "prefect.toml", "pyproject.toml")),
    ]
    texts = [
        path.read_text(errors="replace") for path in files if path.is_file() and os.access(path, os.R_OK)
    ]
    hinted = any(_MAY_SET_API_URL.search(text) for text in texts)
    if not (hinted or os.environ.get("PREFECT_API_URL") or "prefect" in sys.modules):
        return None
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


@contextmanager
def prefect_api() -> Iterator[Recording]:
    """Provide a Prefect API for the block: the user's, or an embedded one that starts in the background."""
    keep_prefect_quiet()
    if _configured_url():
        yield Recording(embedded=None)
        return
    server = EmbeddedServer()
    try:
        yield Recording(embedded=server)
    finally:
        server.stop()


def _serve() -> None:
    """In the child: serve Prefect's API on a free loopback port, until standard input closes."""
    server: Any = None  # until Prefect has loaded

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # unbuffered: Python aborts at exit if a thread holds stdin's buffer
        if server is not None:
            server.should_exit = True
            time.sleep(_STOP_SECONDS)
        os._exit(0)

    def tell_driver(prefix: str, text: str) -> None:
        print(f"\n{prefix}{text}", flush=True)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    gc.disable()  # collecting during the import costs seconds
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = create_app(ephemeral=True)
    home = get_current_settings().home
    gc.freeze()
    gc.enable()
    home.mkdir(parents=True, exist_ok=True)
    migrating = FileLock(home / "nightcube-server.lock")  # two first runs would migrate one database at once
    listener = socket.create_server(("127.0.0.1", 0))
    _, port = listener.getsockname()

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            tell_driver(_DOING, f"waiting for another run's server to release {migrating.lock_file}")
            with migrating:
                tell_driver(_DOING, f"preparing its database in {home}")
                await super().startup(sockets)
            if self.started:
                tell_driver(_SERVING, f"http://127.0.0.1:{port}/api")

    server = Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1))
    server.run([listener])
    os._exit(0)


if __name__ == "__main__":
    _serve()
