"""`lfm serve`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import Home, printable

AreaFiles = Annotated[list[Path], typer.Argument(metavar="AREA.toml...", help="The area files.")]


def serve(
    area_files: AreaFiles,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The dashboard's. 0 takes a free one.")] = 8050,
    host: Annotated[str, typer.Option(help="The dashboard's. Beyond loopback, LFM_PASSWORD is needed.")] = "127.0.0.1",
    allow_host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Another name of the dashboard.")] = None,
    prefect_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The Prefect server's. Default: the last one, or a free one.")
    ] = None,
    home: Home = None,
) -> None:
    """Clear each area every day, with alerts, a Prefect server (or the one in PREFECT_API_URL) and the dashboard."""
    from lfm.http.serving import listen, password_for

    password = password_for(host)

    from flows.cli.console import console_app
    from flows.known_areas import distinct_areas
    from flows.service.supervisor import Service
    from lfm.store import Store

    store, areas = Store(home), distinct_areas(area_files)
    service = Service(store, areas, prefect_port, password)
    scheduled = [area.settings for area in areas.values()]
    app = console_app(store, areas, host, allow_host or (), password)

    def announce(prefect_url: str) -> None:
        print(f"Prefect at {prefect_url}/")
        for settings in scheduled:
            times = f"daily at {settings.schedule.run_at:%H:%M}, deadline {settings.schedule.deadline:%H:%M}"
            print(f"{printable(settings.name)}: {times} ({settings.timezone})")
        print("Serving. Ctrl+C stops it.", flush=True)

    with listen(host, port) as listener:
        name = f"[{host}]" if ":" in host else host
        print(f"Dashboard at http://{name}:{listener.getsockname()[1]}/ (store {printable(store.home)})", flush=True)
        _log_to_stderr()
        service.run(app, listener, announce)
    print("Stopped.")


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
