"""`lfm dashboard`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import Home, printable


def register(app: typer.Typer) -> None:
    app.command()(dashboard)


def dashboard(
    area_files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[AREA.toml]...", help="Areas scheduled elsewhere, for deadlines and clearing again."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8050,
    host: Annotated[str, typer.Option(help="Beyond loopback it needs staff accounts or LFM_PASSWORD.")] = "127.0.0.1",
    allow_host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A further name of this server.")] = None,
    home: Home = None,
) -> None:
    """Serve the console: pages at /, JSON under /api and Prometheus metrics at /metrics. Only operators act."""
    from lfm.http.serving import listen, password_for

    password = password_for(host, home)

    import uvicorn

    from flows.cli.console import console_app
    from lfm.inputs.area import read_area
    from lfm.store import Store

    store, areas = Store(home), {path.absolute(): read_area(path) for path in area_files or ()}
    app = console_app(store, areas, host, allow_host or (), password)
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        print(f"Dashboard of {printable(store.home)} at {address} (Ctrl+C stops it)", flush=True)
        # With proxy headers, X-Forwarded-For could claim the address of the proxy that signs people in.
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5, proxy_headers=False)
        uvicorn.Server(config).run([listener])
