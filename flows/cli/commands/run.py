"""`lfm run`."""

from typing import Annotated

import typer

from flows.cli.common import (
    EXIT_FAILED,
    EXIT_REJECTED,
    AreaFile,
    AsJson,
    Date,
    Home,
    Overrides,
    parse_date,
    stdout_to_stderr,
)

Method = Annotated[
    str | None,
    typer.Option("--method", metavar="M", help="iterated (default), one-shot, static-nodal, static-zonal or ac-opf."),
]


def run(
    area_file: AreaFile,
    date: Date = None,
    method: Method = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Clear one delivery day. Without --date: the area's default_date, else tomorrow."""
    from flows.cli.display import print_summary
    from flows.cli.progress import progress
    from flows.service.prefect_session import prefect_session

    day = parse_date(date)
    with stdout_to_stderr(), progress(), prefect_session(home=home):
        from flows.day_ahead import run_flow
        from lfm.store.store import shared_store

        summary = run_flow(str(area_file), day, method, overrides, None if home is None else str(home))
    if as_json:
        print(summary.model_dump_json(indent=2))
    else:
        print_summary(shared_store(home), summary)
    if not summary.cleared:
        raise typer.Exit(EXIT_REJECTED if summary.status == "rejected" else EXIT_FAILED)


def register(app: typer.Typer) -> None:
    app.command()(run)
