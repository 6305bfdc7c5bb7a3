"""`lfm portal`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import Home, print_problems, printable
from lfm.errors import Problem


def register(app: typer.Typer) -> None:
    app.command()(portal)


def portal(
    area_files: Annotated[list[Path], typer.Argument(metavar="AREA.toml...", help="The areas to serve.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8060,
    host: Annotated[str, typer.Option(help="Beyond loopback, put a TLS proxy in front.")] = "127.0.0.1",
    allow_host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A further name of this server.")] = None,
    home: Home = None,
) -> None:
    """Serve the providers' pages at / and their API under /v1. `lfm access add` makes their tokens."""
    from lfm.http.serving import host_names, is_loopback, listen
    from lfm.portal.server import ready_app, serve
    from lfm.store import Store

    if not is_loopback(host):
        message = f"other machines can reach {host!r}, and without a TLS proxy tokens travel in the clear"
        print_problems([Problem("warning", message)])
    store = Store(home)
    app = ready_app(store, area_files, host_names(host, allow_host or ()))
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        print(f"Portal of {printable(store.home)} at {address} (Ctrl+C stops it)", flush=True)
        serve(app, listener)
