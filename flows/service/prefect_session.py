"""A Prefect server for one command: the one in `PREFECT_API_URL`, else that of `lfm serve`, else a temporary one."""

import logging
import os
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

from flows.service import prefect_server
from lfm.collector import lasting
from lfm.errors import LfmError

# The stages import these only when they get to them.
_IMPORTED_BY_STAGES = ("great_expectations",)
_log = logging.getLogger("lfm.prefect")


@contextmanager
def prefect_session(
    preload: str = "flows.day_ahead", home: Path | None = None, *, clears_here: bool = True
) -> Iterator[None]:
    """Imports `preload` while the temporary server starts, and what the stages need if this process `clears_here`.

    Prefect's logs go to the server, not to the terminal.
    """
    modules = [preload, *(_IMPORTED_BY_STAGES if clears_here else ())]
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with _interruptible(), ExitStack() as stack:
        with lasting():
            from prefect.settings import get_current_settings

            if os.environ.get("PREFECT_API_URL") or not _join_service(stack, home):
                if get_current_settings().api.url:
                    require_server()
                else:
                    _start_temporary(stack, modules)
            _import(modules)
        stack.callback(drain)
        yield


def require_server() -> None:
    from prefect.settings import get_current_settings

    if fault := _fault():
        url = get_current_settings().api.url
        raise LfmError(f"the Prefect server at {url} {fault}; see to that, or unset PREFECT_API_URL")


def drain() -> None:
    """Send the task states and logs that are still queued."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all()
    APILogWorker.drain_all()


def _import(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)


def _fault() -> str | None:
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello()  # unlike the health check, this needs the password
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        return "refuses the password or key" if status in (401, 403) else f"answers HTTP {status}"
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
        return f"does not answer ({error or type(error).__name__})"
    return None


def _join_service(stack: ExitStack, home: Path | None) -> bool:
    # As `Store` finds it; importing that would hold up the temporary server by a second.
    store_home = Path(home or os.environ.get("LFM_HOME") or ".lfm").expanduser()
    if not (url := prefect_server.ServiceNote(store_home).running_url()):
        return False
    with ExitStack() as trial:
        trial.enter_context(_using(prefect_server.client_env(url, os.environ.get("LFM_PASSWORD")), ui_url=url))
        if fault := _fault():
            _log.warning("the Prefect server of lfm serve %s (is LFM_PASSWORD set?); using another", fault)
            return False
        stack.push(trial.pop_all())
    return True


def _start_temporary(stack: ExitStack, meanwhile: Sequence[str]) -> None:
    log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = prefect_server.start_temporary(listener, log)
        stack.callback(server.stop, prefect_server.STOP_SECONDS)
        url = prefect_server.address(listener)
    _import(meanwhile)
    if not server.is_ready(prefect_server.START_SECONDS):
        log.seek(0)
        said = log.read().decode(errors="replace").strip().splitlines()[-4:]
        raise LfmError(
            "Prefect's temporary server did not start. If its database is damaged or from a newer Prefect, "
            "set PREFECT_HOME to an empty folder. It said: " + " ".join(filter(None, said))
        )
    stack.enter_context(_using(prefect_server.client_env(url, None), ui_url=""))


@contextmanager
def _using(env: Mapping[str, str], ui_url: str) -> Iterator[None]:
    from prefect import settings

    os.environ.update({name: value for name, value in env.items() if not name.startswith("PREFECT_")})
    updates = {getattr(settings, name): value for name, value in env.items() if name.startswith("PREFECT_")}
    with settings.temporary_settings({**updates, settings.PREFECT_UI_URL: ui_url}):
        yield


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C and SIGTERM unwind the command, also where a library turns the interrupt into an error of its own."""
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        try:
            yield
        finally:
            if received:
                raise SystemExit(128 + received[0])
