"""The program's entry point: gathers the commands and turns errors into exit codes."""

import importlib
import pkgutil
import sys

import typer

from flows.cli import commands
from flows.cli.common import EXIT_FAILED, EXIT_REJECTED, print_problems
from lfm.errors import InputRejected, LfmError


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def lfm() -> None:
        """A day-ahead local flexibility market. Exit codes: 0 done, 2 input rejected, 1 anything else."""

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="lfm")
    except InputRejected as rejected:
        print_problems(rejected.problems)
        sys.exit(EXIT_REJECTED)
    except (LfmError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(EXIT_FAILED)
