"""`lfm init`: an area and input templates for the user's own grid."""

import os
import shlex
from pathlib import Path
from typing import Annotated
from zoneinfo import available_timezones

import typer

from flows.cli.common import Home, print_problems, printable

_FORMATS = "pandapower JSON, xlsx or SQLite; CGMES as a folder, XML files or zips; MATPOWER; or OpenDSS."


def init(
    network: Annotated[list[Path], typer.Argument(metavar="NETWORK", help=_FORMATS)],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the area.")],
    timezone: Annotated[str | None, typer.Option(help="The area's time zone. Default: this machine's.")] = None,
    name: Annotated[str | None, typer.Option(help="The area's name. Default: the folder's.")] = None,
    step_minutes: Annotated[int, typer.Option(help="15, 30 or 60.")] = 60,
    slack: Annotated[list[str] | None, typer.Option(help="The infeed or generator that is the slack.")] = None,
    home: Home = None,
) -> None:
    """Write an area and input templates for your own grid. Leaves the store alone."""
    from lfm.inputs.starter import write_area

    timezone = timezone or _local_zone()
    started = write_area(network, folder, timezone, name, step_minutes, slack or ())
    print_problems(started.problems)
    print(f"Wrote {printable(started.area_file)} in the time zone {timezone}, and its templates. Assumed:")
    for assumption in started.assumptions:
        print(f"  {assumption}")
    print("The forecasts and prices are placeholders, and offers.csv is empty. Fill them in, then:")
    print(f"  lfm run {printable(shlex.quote(str(started.area_file)))}")


def _local_zone() -> str:
    candidates = (os.environ.get("TZ", "").lstrip(":"), str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2])
    return next((zone for zone in candidates if zone in available_timezones()), "UTC")


def register(app: typer.Typer) -> None:
    app.command()(init)
