"""`lfm request export` and `lfm clear`: the DSO's and the market operator's halves."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import AsJson, Home, RunId, print_problems, printable, stdout_to_stderr


def export(
    run_id: RunId,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="JSON; gzipped if the name ends in .gz.")],
    home: Home = None,
) -> None:
    """Write a run's final request, for a market operator."""
    from lfm.pipeline.operator import export_request
    from lfm.store import Store

    export_request(Store(home), run_id, file)
    print(file)


def clear(
    request: Annotated[Path, typer.Argument(metavar="REQUEST", help="From `lfm request export`.")],
    offers: Annotated[Path, typer.Argument(metavar="OFFERS", help="A table of offers, or a folder of them.")],
    resources: Annotated[Path | None, typer.Option(help="Providers' limits. Default: those of the run.")] = None,
    dispatch: Annotated[Path | None, typer.Option(help="Write the accepted offers to this CSV file.")] = None,
    as_json: AsJson = False,
    home: Annotated[
        Path | None, typer.Option(hidden=True)
    ] = None,  # no store is used; scripts pass it to every command
) -> None:
    """Clear a request against offers, without the network."""
    import pandas as pd

    from flows.cli.display import print_fields, print_json
    from lfm.export import write_csv
    from lfm.pipeline.operator import clear_request

    with stdout_to_stderr():
        result = clear_request(request, offers, resources)
    if dispatch is not None:
        write_csv(pd.DataFrame(result.dispatch or {"provider": []}), dispatch)
    if as_json:
        print_json(result)
        return
    print_problems(result.problems)
    print(printable(f"{result.area}, {result.date}: {len(result.dispatch):,} offers accepted ({result.method})"))
    predicted = result.predicted
    print_fields(
        [
            ("Bought", f"{result.activated_kwh:,.1f} kWh for {result.payments_eur:,.2f} EUR"),
            (
                "Predicted",
                f"net welfare {predicted.net_welfare_eur:,.2f} EUR, objective {predicted.objective_eur:,.2f} EUR",
            ),
            *([("Stopped", f"at its limit of {result.limit_reached}")] if result.limit_reached else []),
        ]
    )


def register(app: typer.Typer) -> None:
    requests = typer.Typer(no_args_is_help=True, help="The DSO's flexibility request.")
    requests.command()(export)
    app.add_typer(requests, name="request")
    app.command()(clear)
