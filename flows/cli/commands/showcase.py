"""`lfm showcase`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import printable, stdout_to_stderr

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, for the areas and their store.")]
Days = Annotated[int, typer.Option(min=1, max=366, help="How many days before today.")]
Home = Annotated[Path | None, typer.Option("--home", help="A new store. Default: DIR/store, whatever $LFM_HOME is.")]


def register(app: typer.Typer) -> None:
    app.command()(showcase)


def showcase(folder: Folder, days: Days = 21, home: Home = None) -> None:
    """Fill a new store with a few weeks of example days, tomorrow included, to try the console and the portal."""
    from lfm.examples.showcase import OPERATOR, Showcase
    from lfm.examples.showcase_areas import PROVIDERS
    from lfm.store import Store
    from lfm.workday.access import Access
    from lfm.workday.verdict import verdict_of

    home = home or folder / "store"
    store = Store(home)
    made = Showcase(folder, store, days)
    access = Access(store.home)
    tokens = {provider: access.add(provider, "provider")[1] for provider in PROVIDERS}
    tokens[OPERATOR] = access.add(OPERATOR, "operator")[1]
    with stdout_to_stderr():
        for run in made.fill():
            print(f"{run.area} {run.date}: {verdict_of(run).label}, {run.payments_eur or 0:,.2f} EUR", flush=True)

    areas = [str(path) for path in made.area_files.values()]
    print(f"\nStart the console, and sign in as {OPERATOR} with {tokens[OPERATOR]}")
    print(printable(f"  {shlex.join(['lfm', 'dashboard', *areas, '--home', str(home)])}"))
    print(f"Start the portal, and sign in as {PROVIDERS[0]} with {tokens[PROVIDERS[0]]}")
    print(printable(f"  {shlex.join(['lfm', 'portal', areas[0], '--home', str(home)])}"))
