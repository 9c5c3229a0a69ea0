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
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

_QUIET = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
_SERVER_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.5",
}
_START_SECONDS = 180  # a first start also builds the database
_STOP_SECONDS = 5
_POLL_SECONDS = 0.05
_LOG_LINES_SHOWN = 2  # the end of a traceback
_MAY_SET_API_URL = re.compile(r"api_url|api\.url|\bapi\]|tool\.prefect", re.IGNORECASE)


@dataclass(frozen=True)
class EmbeddedServer:
    """A Prefect server in a child process, which may still be starting."""

    url: str
    process: subprocess.Popen[bytes]
    log: IO[bytes]

    def wait(self) -> str | None:
        """Wait until the server answers, and return None. If it never does, return why."""
        import httpx

        deadline = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.HTTPError):
                if httpx.get(f"{self.url}/health", timeout=1, trust_env=False, verify=False).is_success:
                    return None
            time.sleep(_POLL_SECONDS)
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines()
        return " ".join(lines[-_LOG_LINES_SHOWN:]) or "it gave no answer"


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
    with tempfile.TemporaryFile() as log:
        server = _start_child(log)
        try:
            yield Recording(embedded=server)
        finally:
            _stop_child(server.process)


def _start_child(log: IO[bytes]) -> EmbeddedServer:
    """Run this file as a server. It is handed an open socket, so its URL is known before it has started."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        _, port = listener.getsockname()
        process = subprocess.Popen(
            [sys.executable, "-P", __file__, str(listener.fileno())],
            env=_SERVER_SETTINGS | os.environ,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C must leave it time to record the interruption
        )
    return EmbeddedServer(f"http://127.0.0.1:{port}/api", process, log)


def _stop_child(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=_STOP_SECONDS)  # closes its standard input, which tells it to end
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _serve(descriptor: int) -> None:
    """In the child: serve Prefect's API on the socket with this descriptor, until standard input closes."""
    server: Any = None  # until Prefect has loaded

    def stop_with_parent() -> None:
        sys.stdin.buffer.read()
        if server is not None:
            server.should_exit = True
            time.sleep(_STOP_SECONDS)
        os._exit(0)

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

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with migrating:
                await super().startup(sockets)

    server = Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1))
    server.run([socket.socket(fileno=descriptor)])
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
