"""A Prefect server for one command: the one in `PREFECT_API_URL`, else a temporary one."""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module

from filelock import FileLock

from lfm.errors import LfmError

_START_SECONDS = 300


@contextmanager
def prefect_session(preload: str = "flows.day_ahead") -> Iterator[None]:
    """Imports `preload` while the temporary server starts. Prefect's logs go to the server, not to the terminal."""
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        _require_server(settings.api.url)
        yield
        return

    from prefect.server.api.server import SubprocessASGIServer

    server = SubprocessASGIServer()
    logging.getLogger("prefect").setLevel(logging.INFO)

    def start() -> None:
        settings.home.mkdir(parents=True, exist_ok=True)
        with FileLock(settings.home / "lfm-start.lock"):  # two servers must not migrate one database at once
            server.start(timeout=_START_SECONDS)

    try:
        with ThreadPoolExecutor(1) as pool:
            started = pool.submit(start)
            import_module(preload)
            try:
                started.result()
            except RuntimeError as error:
                raise LfmError(f"Prefect's temporary server did not start: {error}") from None
        yield
    finally:
        # A server that stops with events still queued loses task states and prints errors.
        EventsWorker.drain_all()
        APILogWorker.drain_all()
        server.stop()


def _require_server(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise LfmError(f"the Prefect server at {url} does not answer ({error}); start it, or unset PREFECT_API_URL")
