"""`lfm serve`."""

import logging
import socket
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import Home, printable
from lfm.errors import LfmError

if TYPE_CHECKING:
    from lfm.settings import Settings

AreaFiles = Annotated[list[Path], typer.Argument(metavar="AREA.toml...", help="The area files.")]


def serve(
    area_files: AreaFiles,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The console's. 0 takes a free one.")] = 8050,
    host: Annotated[
        str, typer.Option(help="The console's. Beyond loopback, staff accounts or LFM_PASSWORD are needed.")
    ] = "127.0.0.1",
    allow_host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Another name of the console.")] = None,
    prefect_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The Prefect server's. Default: the last one, or a free one.")
    ] = None,
    portal_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Also run the providers' portal, here. 0 takes a free one.")
    ] = None,
    portal_host: Annotated[str | None, typer.Option(help="The portal's. Default: 127.0.0.1.")] = None,
    portal_allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name of the portal.")
    ] = None,
    home: Home = None,
) -> None:
    """Clear each area every day, with alerts, a Prefect server (or the one in PREFECT_API_URL) and the console."""
    from lfm.http.serving import host_names, listen, password_for

    if portal_port is None and (portal_host or portal_allow_host):
        raise typer.BadParameter("the portal runs only if it is given a port", param_hint="--portal-port")
    password = password_for(host, home)

    from flows.cli.console import console_app
    from flows.known_areas import distinct_areas
    from flows.service.portal_process import PortalPlace
    from flows.service.supervisor import Service
    from lfm.store import Store

    store, areas = Store(home), distinct_areas(area_files)
    service = Service(store, areas, prefect_port, password)
    app = console_app(store, areas, host, allow_host or (), password)

    def announce(prefect_url: str) -> None:
        print(f"Prefect at {prefect_url}/")
        if portal:
            print(f"Portal at {addresses['portal']}/")
        for area in areas.values():
            print(_timetable(area.settings))
        print("Serving. Ctrl+C stops it.", flush=True)

    with ExitStack() as stack:
        listener, portal = stack.enter_context(listen(host, port)), None
        addresses = {"console": _reachable(host, listener)}
        if portal_port is not None:
            portal_host = portal_host or "127.0.0.1"
            names = host_names(portal_host, portal_allow_host or ())
            portal = PortalPlace(stack.enter_context(_portal_listener(portal_host, portal_port)), names)
            addresses["portal"] = _reachable(portal_host, portal.listener)
        print(f"Dashboard at {_address(host, listener)}/ (store {printable(store.home)})", flush=True)
        _log_to_stderr()
        service.run(app, listener, portal, addresses, announce)
    print("Stopped.")


def _timetable(settings: "Settings") -> str:
    from lfm.workday.needs_due import needs_time

    times = {
        "needs at": needs_time(settings),
        "gate closure": settings.market.gate_closure,
        "daily at": settings.schedule.run_at,
        "deadline": settings.schedule.deadline,
    }
    said = ", ".join(f"{what} {time:%H:%M}" for what, time in times.items() if time is not None)
    return f"{printable(settings.name)}: {said} ({settings.timezone})"


def _portal_listener(host: str, port: int) -> socket.socket:
    from lfm.http.serving import listen

    try:
        return listen(host, port)
    except LfmError as error:
        raise LfmError(f"{str(error).partition(';')[0]}; choose another --portal-port or --portal-host") from None


def _address(host: str, listener: socket.socket) -> str:
    name = f"[{host}]" if ":" in host else host
    return f"http://{name}:{listener.getsockname()[1]}"


def _reachable(host: str, listener: socket.socket) -> str:
    """A server on all interfaces is reached by the machine's name."""
    return _address(socket.gethostname() if host in ("", "0.0.0.0", "::") else host, listener)


def _log_to_stderr() -> None:
    """In the form of Prefect's lines, among which they appear."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s | %(levelname)-7s | %(name)s - %(message)s", "%H:%M:%S"))
    log = logging.getLogger("lfm")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False


def register(app: typer.Typer) -> None:
    app.command()(serve)
