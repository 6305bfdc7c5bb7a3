"""The program's entry point: gathers the commands and turns errors into exit codes."""

import importlib
import json
import pkgutil
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from flows.cli import commands
from flows.cli.common import EXIT_FAILED, EXIT_REJECTED, print_problems
from lfm.errors import InputRejected, LfmError, Problem

# Every command, under its job and in the order of use.
_JOBS = {
    "Set up an area": ("example", "showcase", "init", "check"),
    "Clear days": ("run", "serve", "backfill", "compare", "confidence"),
    "Run the market": ("access", "portal", "needs", "offers", "results"),
    "Read results": ("runs", "show", "dashboard", "sql", "audit"),
    "Order and pay": ("approve", "orders", "settle", "settle-days", "unsettled", "statements", "baselines"),
    "Learn from the day": ("actuals",),
    "Clear without showing the grid": ("request", "clear"),
}


class _Program(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for job, names in _JOBS.items():
            for name in names:
                command: Any = self.commands[name]
                command.rich_help_panel = job
        _show_flags_bare(self)

    def list_commands(self, ctx: Any) -> list[str]:
        order = [name for names in _JOBS.values() for name in names]
        return sorted(self.commands, key=order.index)


def _show_flags_bare(command: Any) -> None:
    """Typer shows a flag as `--json <bool>`, as if it took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for below in getattr(command, "commands", {}).values():
        _show_flags_bare(below)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lfm {metadata.version('lfm-pipeline')}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")]


def build_app() -> typer.Typer:
    app = typer.Typer(cls=_Program, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def lfm(version: Version = False) -> None:
        """A day-ahead local flexibility market. Exit codes: 0 done, 2 input rejected, 1 anything else."""

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="lfm")
    except InputRejected as rejected:
        _stop("rejected", rejected.problems, EXIT_REJECTED)
    except (LfmError, OSError) as error:
        _stop("failed", [Problem("error", line) for line in str(error).splitlines()], EXIT_FAILED)


def _stop(status: str, problems: Sequence[Problem], code: int) -> NoReturn:
    print_problems(problems)
    if "--json" in sys.argv:  # a script that asked for one JSON object gets one
        print(json.dumps({"status": status, "problems": [asdict(problem) for problem in problems]}, indent=2))
    sys.exit(code)
