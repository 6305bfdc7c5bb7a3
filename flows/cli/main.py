"""The program's entry point: gathers the commands and turns errors into exit codes."""

import importlib
import json
import pkgutil
import sys
from collections.abc import Sequence
from dataclasses import asdict
from typing import NoReturn

import typer

from flows.cli import commands
from flows.cli.common import EXIT_FAILED, EXIT_REJECTED, print_problems
from lfm.errors import InputRejected, LfmError, Problem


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
        _stop("rejected", rejected.problems, EXIT_REJECTED)
    except (LfmError, OSError) as error:
        _stop("failed", [Problem("error", line) for line in str(error).splitlines()], EXIT_FAILED)


def _stop(status: str, problems: Sequence[Problem], code: int) -> NoReturn:
    print_problems(problems)
    if "--json" in sys.argv:  # a script that asked for one JSON object gets one
        print(json.dumps({"status": status, "problems": [asdict(problem) for problem in problems]}, indent=2))
    sys.exit(code)
