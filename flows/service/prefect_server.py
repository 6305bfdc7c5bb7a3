"""A Prefect server on loopback: temporary for one command, or the lasting one of `lfm serve`."""

import asyncio
import gc
import json
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

from flows.service.child import Child, attach

START_SECONDS = 600
STOP_SECONDS = 90  # a database that is being migrated must not be cut short
_RECORDING_SECONDS = 20
# One command needs its states recorded, but no automations and no history of events.
_TEMPORARY = {
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_EVENTS_STREAM_OUT_ENABLED": "false",
}


def address(listener: socket.socket) -> str:
    return f"http://127.0.0.1:{listener.getsockname()[1]}"


def start_temporary(listener: socket.socket, log: IO[bytes]) -> Child:
    """Keeps its records in the user's own Prefect home."""
    return _start(listener, _TEMPORARY, log)


def start_lasting(listener: socket.socket, folder: Path) -> Child:
    """With the scheduler and the web interface, and its database in `folder`."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    env = {
        "PREFECT_HOME": str(folder),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    return _start(listener, env, None)


def _start(listener: socket.socket, env: Mapping[str, str], log: IO[bytes] | None) -> Child:
    # By default Prefect answers the scripts of any site that is open in a browser on this machine.
    own = {"PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address(listener), **env}
    return Child(__name__, [listener.fileno()], env=own, descriptors=[listener.fileno()], stderr=log)


def client_env(url: str, password: str | None) -> dict[str, str]:
    """The variables with which this process and its children reach one of these servers, past any proxy."""
    direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"]))
    env = {"PREFECT_API_URL": f"{url}/api", "no_proxy": direct, "NO_PROXY": direct}
    return env | ({"PREFECT_API_AUTH_STRING": f"lfm:{password}"} if password else {})


class ServiceNote:
    """How other commands find the `lfm serve` of a store: it holds a lock, and notes its server's address."""

    def __init__(self, home: Path) -> None:
        self._folder = home / "service"
        self._file = self._folder / "server.json"
        self.lock = FileLock(self._folder / "serve.lock")

    def write(self, url: str | None, port: int | None) -> None:
        """`port` stays after the service has stopped, so that links to flow runs work after a restart too."""
        draft = self._file.with_suffix(".new")
        draft.write_text(json.dumps({"url": url, "port": port}))
        draft.replace(self._file)

    def last_port(self) -> int | None:
        return self._read().get("port")

    def running_url(self) -> str | None:
        if not (url := self._read().get("url")):
            return None
        try:
            with self.lock.acquire(timeout=0):
                return None
        except Timeout:
            return url
        except OSError:
            return None

    def _read(self) -> dict:
        try:
            return dict(json.loads(self._file.read_text()))
        except (OSError, ValueError, TypeError):
            return {}


async def _serve(listener: socket.socket, released: threading.Event, report_ready: Callable[[], None]) -> None:
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    home = get_current_settings().home
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(home / "lfm-start.lock"):  # two servers must not migrate one database at once
        if released.is_set():
            return
        app = TrustedHostMiddleware(create_app(), allowed_hosts=["127.0.0.1", "localhost"])
        server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=3))
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.02)
    gc.freeze()
    gc.enable()
    if server.started:
        report_ready()
    while not (released.is_set() or serving.done()):
        await asyncio.sleep(0.05)
    await _events_recorded()
    server.should_exit = True
    await serving


async def _events_recorded() -> None:
    """Task states arrive as events, and a server that stops drops those that are still queued."""
    from prefect.server.utilities.messaging import memory

    counts = getattr(memory, "METRICS", {}).get("events", {})
    until = time.monotonic() + _RECORDING_SECONDS
    while counts.get("consumed", 0) < counts.get("published", 0) and time.monotonic() < until:
        await asyncio.sleep(0.05)


def _is_news(record: logging.LogRecord) -> bool:
    """A client that was stopped in the middle of a request is none."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "ClientDisconnect")


def _main() -> None:
    for name in ("prefect.server", "uvicorn.error"):
        logging.getLogger(name).addFilter(_is_news)
    gc.disable()  # collecting during the imports costs a third of the start
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    released = threading.Event()
    asyncio.run(_serve(socket.socket(fileno=int(sys.argv[1])), released, attach(released.set)))
    os._exit(0)  # the database is closed; tearing down the modules would take another second


if __name__ == "__main__":
    _main()
