"""`lfm example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import Home, printable
from lfm.examples import EXAMPLES, write_example

Name = Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(EXAMPLES)}.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it. No file there is overwritten.")]
Data = Annotated[Path | None, typer.Option("--data", metavar="FOLDER", help="For paper: the authors' dataset.")]


def example(name: Name, folder: Folder, data: Data = None, home: Home = None) -> None:
    """Write an area that is ready to run. Leaves the store alone."""
    area_file = write_example(name, folder, data=data)
    print(printable(f"Wrote the example {name} to {folder}. Clear it with:"))
    print(printable(f"  lfm run {shlex.quote(str(area_file))}"))


def register(app: typer.Typer) -> None:
    app.command(epilog="\n\n".join(f"{name}: {about}." for name, about in EXAMPLES.items()))(example)
