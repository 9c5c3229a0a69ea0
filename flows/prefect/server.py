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
_START_SECONDS, _STOP_SECONDS = 180, 5


@dataclass(frozen=True)
class EmbeddedServer:
    url: str
    process: subprocess.Popen[bytes]
    log: IO[bytes]

    def wait(self) -> str | None:
        """Until it answers. Returns why it never will, if so."""
        import httpx

        deadline = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.HTTPError):
                if httpx.get(f"{self.url}/health", timeout=1, trust_env=False, verify=False).is_success:
                    return None
            time.sleep(0.05)
        self.log.seek(0)
        return (
            " ".join(self.log.read().decode(errors="replace").strip().splitlines()[-2:])
            or "it gave no answer"
        )


@dataclass(frozen=True)
class Recording:
    embedded: EmbeddedServer | None  # None: the user's own server


def keep_prefect_quiet() -> None:
    """Prefect reports usage outward unless told not to, and it reads this when first imported."""
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)


def _configured_url() -> str | None:
    """Asking Prefect takes seconds, so first see whether any of its settings files could hold a URL."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    files = [
        Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")),
        *map(Path, (".env", "prefect.toml", "pyproject.toml")),
    ]
    texts = [
        path.read_text(errors="replace") for path in files if path.is_file() and os.access(path, os.R_OK)
    ]
    hinted = any(re.search(r"api_url|api\.url|\bapi\]|tool\.prefect", text, re.IGNORECASE) for text in texts)
    if not (hinted or os.environ.get("PREFECT_API_URL") or "prefect" in sys.modules):
        return None
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


@contextmanager
def prefect_api() -> Iterator[Recording]:
    keep_prefect_quiet()
    if _configured_url():
        yield Recording(None)
        return
    with tempfile.TemporaryFile() as log:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
            process = subprocess.Popen(
                [sys.executable, "-P", __file__, str(listener.fileno())],
                env=_SERVER_SETTINGS | os.environ,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C must leave it time to record the interruption
            )
        try:
            yield Recording(EmbeddedServer(url, process, log))
        finally:
            try:
                process.communicate(timeout=_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _serve(descriptor: int) -> None:
    servers: list[Any] = []

    def stop_with_parent() -> None:
        sys.stdin.buffer.read()
        for server in servers:
            server.should_exit = True
            time.sleep(_STOP_SECONDS)
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    gc.disable()  # collecting during the import costs seconds
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app, home = create_app(ephemeral=True), get_current_settings().home
    gc.freeze()
    gc.enable()
    home.mkdir(parents=True, exist_ok=True)
    migrating = FileLock(home / "nightcube-server.lock")  # two first runs would migrate one database at once

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with migrating:
                await super().startup(sockets)

    servers.append(Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1)))
    servers[0].run([socket.socket(fileno=descriptor)])
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
