"""`lfm serve`: the console and the watch in this process; Prefect's server, the scheduler and the portal in others."""

import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from filelock import Timeout

from flows.alerts.links import noted_addresses
from flows.service import portal_process, prefect_server
from flows.service.child import Child
from flows.service.portal_process import PortalPlace
from flows.service.watching import watching
from lfm.errors import InputRejected, LfmError, Problem
from lfm.http.serving import listen
from lfm.inputs.area import Area
from lfm.store import Store, drafts

_RESTART_SECONDS = 15
_GRACE_SECONDS = 45
_log = logging.getLogger("lfm.serve")


class Service:
    """`password` guards the Prefect server that this starts. With `PREFECT_API_URL` set it starts none."""

    def __init__(self, store: Store, areas: Mapping[Path, Area], prefect_port: int | None, password: str | None):
        _require_order(areas)
        if password and not password.isascii() and not os.environ.get("PREFECT_API_URL"):
            raise LfmError("Prefect's server takes only ASCII passwords; choose another for LFM_PASSWORD")
        self._store, self._areas, self._prefect_port, self._password = store, areas, prefect_port, password
        self._note = prefect_server.ServiceNote(store.home)
        self._signals = 0
        self._starters: dict[str, Callable[[], Child]] = {}
        self._children: dict[str, Child] = {}

    def run(
        self,
        app: Any,
        listener: socket.socket,
        portal: PortalPlace | None,
        addresses: Mapping[str, str],
        on_ready: Callable[[str], None],
    ) -> None:
        """Returns after SIGTERM or Ctrl-C. `addresses` are for links; `on_ready` gets the Prefect server's."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._count_signal)
        with ExitStack() as stack:
            try:
                stack.enter_context(self._note.lock.acquire(timeout=2))
            except Timeout:
                raise LfmError(f"another lfm serve uses {self._store.home}; give one of them all the areas") from None
            stack.enter_context(noted_addresses(self._store.home, addresses))
            url = os.environ.get("PREFECT_API_URL") or self._own_server(stack)
            if portal:
                self._start("portal", lambda: portal_process.start_portal(self._store.home, self._areas, portal))
                stack.callback(lambda: self._children["portal"].stop(portal_process.STOP_SECONDS))
            stack.enter_context(_dashboard(app, listener))
            stack.enter_context(watching(self._store, self._areas))
            if "Prefect server" not in self._children:
                from flows.service.prefect_session import require_server

                require_server()
            elif self._is_up("Prefect server"):
                self._note.write(url, int(url.rpartition(":")[2]))
            if self._signals:
                return
            scratch = {"TMPDIR": stack.enter_context(TemporaryDirectory(prefix="lfm-serve-"))}
            stack.callback(self._stop_scheduler)
            self._start(
                "scheduler", lambda: Child("flows.service.scheduler", [self._store.home, *self._areas], env=scratch)
            )
            if all(map(self._is_up, self._children)):
                on_ready(url.rstrip("/").removesuffix("/api"))
                self._supervise()

    def _count_signal(self, *_: object) -> None:
        self._signals += 1

    def _own_server(self, stack: ExitStack) -> str:
        listener = stack.enter_context(self._prefect_listener())
        url, port = prefect_server.address(listener), listener.getsockname()[1]
        self._note.write(None, port)
        # Before Prefect is imported, which reads them once.
        os.environ.update(prefect_server.client_env(url, self._password), PREFECT_UI_URL=url)
        if self._password:
            os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ["PREFECT_API_AUTH_STRING"]
        folder = self._store.home / "service" / "prefect"
        self._start("Prefect server", lambda: prefect_server.start_lasting(listener, folder))
        stack.callback(lambda: self._children["Prefect server"].stop(prefect_server.STOP_SECONDS))
        return url

    def _prefect_listener(self) -> socket.socket:
        if self._prefect_port is None:
            with suppress(LfmError):
                return listen("127.0.0.1", self._note.last_port() or 0)
        try:
            return listen("127.0.0.1", self._prefect_port or 0)
        except LfmError as error:
            raise LfmError(f"{str(error).partition(';')[0]}; choose another --prefect-port") from None

    def _start(self, name: str, starter: Callable[[], Child]) -> None:
        self._starters[name], self._children[name] = starter, starter()

    def _is_up(self, name: str) -> bool:
        """False if the service was told to stop first."""
        child, until = self._children[name], time.monotonic() + prefect_server.START_SECONDS
        while not self._signals:
            if child.is_ready(0.2):
                return True
            if not child.alive or time.monotonic() > until:
                raise LfmError(f"the {name} did not start; its own messages are above")
        return False

    def _supervise(self) -> None:
        """A child that dies is started again. The alerts and the dashboard go on meanwhile."""
        last_restart = dict.fromkeys(self._children, -float("inf"))
        while not self._signals:
            for name, child in self._children.items():
                if not child.alive and time.monotonic() - last_restart[name] > _RESTART_SECONDS and not self._signals:
                    _log.error("the %s has stopped; starting it again", name)
                    child.stop(0)
                    self._children[name], last_restart[name] = self._starters[name](), time.monotonic()
            time.sleep(0.2)

    def _stop_scheduler(self) -> None:
        """Lets runs that are computing finish. Flow runs that only wait are cancelled, and made up for at the start."""
        from prefect.states import Cancelled

        from flows.service import deployments

        until, signals = time.monotonic() + _GRACE_SECONDS, self._signals
        if self._computing():
            _log.info("waiting up to %d s for the runs under way; a second Ctrl-C stops them now", _GRACE_SECONDS)
            while self._signals == signals and time.monotonic() < until and self._computing():
                time.sleep(0.2)
            time.sleep(3 if self._signals == signals else 0)  # for their alerts and final states
        self._children["scheduler"].stop(2)
        if (server := self._children.get("Prefect server")) and not server.alive:
            return
        try:
            for area in self._areas.values():
                stopped = deployments.flow_runs(area.settings.name, deployments.UNDER_WAY, flows=deployments.FLOWS)
                deployments.end(stopped, Cancelled(message="lfm serve was stopped. It goes on when it starts again."))
        except Exception as error:
            _log.warning("Prefect was not told of the stopped flow runs (%s)", type(error).__name__)

    def _computing(self) -> bool:
        return any(marker.alive for marker in drafts.markers(self._store.home))


def _require_order(areas: Mapping[Path, Area]) -> None:
    problems = []
    for path, area in areas.items():
        run_at, deadline = (
            t.replace(tzinfo=None) for t in (area.settings.schedule.run_at, area.settings.schedule.deadline)
        )
        if deadline <= run_at:
            message = f"schedule.deadline ({deadline}) must be after schedule.run_at ({run_at}), on the same day"
            problems.append(Problem("error", message, str(path)))
        gate = area.settings.market.gate_closure or run_at
        if (needs_at := area.settings.market.needs_at) is not None and needs_at >= gate:
            message = f"market.needs_at ({needs_at}) must be before gate closure ({gate}), on the same day"
            problems.append(Problem("error", message, str(path)))
    if problems:
        raise InputRejected(problems)


@contextmanager
def _dashboard(app: Any, listener: socket.socket) -> Iterator[None]:
    # Single sign-on trusts a proxy by its address, so no header may stand in for that.
    config = uvicorn.Config(app, log_config=None, log_level="warning", proxy_headers=False, timeout_graceful_shutdown=3)
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(10)
