"""`lfm baselines`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import AsJson, Home, parse_month
from flows.cli.display import print_json, print_table

if TYPE_CHECKING:
    from lfm.settlement.accuracy import BaselineError


def register(app: typer.Typer) -> None:
    app.command()(baselines)


def baselines(
    month: Annotated[str, typer.Argument(metavar="YYYY-MM", help="The month of the delivery days.")],
    area: Annotated[str | None, typer.Option(help="Only this area.")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """How far each provider's baseline was from its meter, in a month's steps without orders."""
    from lfm.settlement.accuracy import errors_of_month
    from lfm.store import Store

    first = parse_month(month)
    errors = errors_of_month(Store(home), first, area)
    if as_json:
        print_json({"month": f"{first:%Y-%m}", "baseline_errors": [*map(asdict, errors)]})
    elif errors:
        print_errors(errors)
    else:
        print(f"No settlement of {first:%Y-%m} holds readings.")


def print_errors(errors: Sequence["BaselineError"]) -> None:
    rows = (
        (
            error.provider,
            error.baseline_source,
            error.readings,
            *(
                "" if share is None else f"{share:.2f}"
                for share in (error.net_error_percent, error.absolute_error_percent)
            ),
            {True: "yes", False: "NO", None: "unknown"}[error.within_limits],
        )
        for error in errors
    )
    headers = ("Provider", "Baseline", "Readings without orders", "Net error %", "Absolute error %", "Within limits")
    print_table(headers, rows, right=range(2, 5))
