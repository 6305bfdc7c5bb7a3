"""What users rely on, one line for each name. `python -m tests.released.surface` adds today's to `surface.txt`.

Run it at a release. Lines are only ever added.
"""

import dataclasses
import importlib
import inspect
import io
import json
import re
import sys
import tarfile
import tempfile
import typing
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import typer
from fastapi.testclient import TestClient
from pydantic import BaseModel

from flows.alerts.channels import Alert, channels
from flows.cli.main import build_app, main
from lfm.examples import EXAMPLES
from lfm.settings import Alerts, Settings
from lfm.store import Store
from lfm.summary import Status, Summary
from lfm.web.app import create_app
from tests.flows.helpers import web_server

RECORD = Path(__file__).with_name("surface.txt")
ROOT = Path(__file__).parents[2]
PACKAGES = ("lfm", "lfm.audit", "lfm.store", "lfm.examples")
FLOWS = ("flows/daily.py:daily", "flows/daily.py:deadline_check", "flows/day_ahead.py:day_ahead")
APPROVED, SUPERSEDED = "2026-07-15-cigre-e7d9e988", "2026-07-15-cigre-7bc70512"


def unpacked_store(folder, version=1):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"store-format-{version}.txz") as packed:
        packed.extractall(folder, filter="data")
    return Store(Path(folder) / "store")


def parameters(name, function):
    """A call may give a parameter by position or by name, and may leave out one that has a default."""
    given = inspect.signature(function).parameters.values()
    positional = [each for each in given if each.kind is not each.KEYWORD_ONLY]
    by_name = [each for each in given if each not in positional]
    yield from (f"{name}({each.name}) at {position}" for position, each in enumerate(positional))
    yield from (f"{name}({each.name}) by name" for each in by_name)
    least = sum(each.default is each.empty for each in positional)
    yield from calls(name, least, len(positional), [each.name for each in by_name if each.default is each.empty])


def calls(name, least, most, needed_names):
    return (" ".join([name, "takes", str(count), *needed_names]) for count in range(least, most + 1))


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value, full = getattr(module, name), f"python {package}.{name}"
            yield full
            if inspect.isfunction(value):
                yield from parameters(full, value)
            elif inspect.isclass(value):
                yield from members(full, value)


def members(full, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield from (f"{full}.{name}" for name in [*fields, *getattr(kind, "model_fields", ())])
    for ours in (base for base in kind.__mro__ if base.__module__.startswith("lfm")):
        yield f"{full} is a {ours.__name__}" if issubclass(kind, Exception) else full
        for name in vars(ours):
            if name == "__init__" or not name.startswith(("_", "model_")):
                yield f"{full}.{name}"
                if callable(method := getattr(kind, name)):
                    yield from parameters(f"{full}.{name}", method)


def flows():
    for entry in FLOWS:
        file, name = entry.split(":")
        flow = getattr(importlib.import_module(file.removesuffix(".py").replace("/", ".")), name)
        yield f"flow {entry} is named {flow.name}"
        yield from parameters(f"flow {entry}", flow.fn)


def commands_below(command, words=()):
    yield words, command
    for name, below in getattr(command, "commands", {}).items():
        yield from commands_below(below, (*words, name))


def commands():
    for words, command in commands_below(typer.main.get_command(build_app())):
        name = " ".join(("command lfm", *words))
        arguments = [each for each in command.params if not each.opts[0].startswith("-")]
        options = [each for each in command.params if each not in arguments]
        needed = [each.opts[0] for each in options if each.required]
        yield from (f"{name} {flag}{'' if each.is_flag else ' VALUE'}" for each in options for flag in each.opts)
        yield from calls(name, sum(each.required for each in arguments), len(arguments), needed)
    yield from (f"example {name}" for name in EXAMPLES)


def model_keys(model, prefix):
    for name, field in model.model_fields.items():
        yield f"{prefix}{name}"
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from model_keys(kind, f"{prefix}{name}.")
        if typing.get_origin(field.annotation) is typing.Literal:
            yield from (f"{prefix}{name} = {value}" for value in typing.get_args(field.annotation))


def keys(value, prefix):
    for item in value if isinstance(value, list) else ():
        yield from keys(item, prefix)
    for key, item in value.items() if isinstance(value, dict) else ():
        yield prefix + key
        yield from keys(item, f"{prefix}{key}.")


def printed_keys(store):
    """`run` and `compare` print summaries, whose keys are listed as such."""
    provider = store.provider_totals().provider.iloc[0]
    metered = store.sql("SELECT content FROM settlement_sources WHERE version = 1").content.item()
    Path("metered.csv").write_bytes(metered)
    calls = {
        "check": [ROOT / "data" / "area.toml"],
        "runs": [],
        "show": [APPROVED],
        "sql": ["SELECT 1 AS one"],
        "audit verify": [],
        "audit explain": [APPROVED, "--provider", provider],
        "audit diff": [SUPERSEDED, APPROVED],
        "audit replay": [APPROVED],
        "approve": [APPROVED],
        "orders": [APPROVED, "orders"],
        "settle": [APPROVED, "metered.csv"],
        "statements": ["2026-07"],
        "clear": ["request.json", ROOT / "data" / "offers.csv"],
    }
    importlib.import_module("lfm").export_request(store, APPROVED, "request.json")
    for command, arguments in calls.items():
        words = ["lfm", *command.split(), *map(str, arguments), "--json", "--home", str(store.home)]
        with mock.patch.object(sys, "argv", words), redirect_stdout(io.StringIO()) as out, suppress(SystemExit):
            main()
        yield from keys(json.loads(out.getvalue()), f"json {command}: ")


def tables(store):
    for table in store.sql("SHOW TABLES").name:
        for column in store.sql(f"DESCRIBE {table}").itertuples():
            yield f"sql {table}.{column.column_name} {column.column_type}"


def routes_below(router):
    for route in router.routes:
        if below := getattr(route, "original_router", None):
            yield from routes_below(below)
        else:
            yield from (f"route {method} {route.path}" for method in route.methods)


def dashboard(store):
    app = create_app(store, clock=lambda: store.find(APPROVED).finished_at.replace(2026, 7, 14, 12))
    yield from routes_below(app)
    with TestClient(app, base_url="http://localhost") as client:
        for path, operations in app.openapi()["paths"].items():
            yield from (f"api {path}?{each['name']}" for each in operations.get("get", {}).get("parameters", ()))
            if "{" not in (address := path.replace("{run_id}", APPROVED)):
                answer = client.get(address)
                yield from keys(answer.json(), f"api {path}: ") if answer.is_success else ()
        for name, labels in re.findall(r"^(lfm_\w+)\{(.*)\}", client.get("/metrics").text, re.MULTILINE):
            yield f"metric {name} by {', '.join(re.findall(r'([a-z_]+)=', labels))}"


def webhook():
    with web_server() as server, mock.patch.dict("os.environ", LFM_ALERT_WEBHOOK=server.url):
        channels(Alerts())["the webhook"](Alert(kind="failed", area="a", date=None, headline="b"))
    yield from keys(server.took, "webhook ")
    yield from (line for line in model_keys(Alert, "webhook ") if " = " in line)


def surface(folder):
    store = unpacked_store(folder)
    with chdir(folder):
        return {
            *python_names(),
            *flows(),
            *commands(),
            *model_keys(Settings, "setting "),
            *model_keys(Summary, "summary "),
            f"status is one of {', '.join(typing.get_args(Status))}",
            *tables(store),
            *dashboard(store),
            *webhook(),
            *printed_keys(store),
        }


def recorded():
    return set(RECORD.read_text().splitlines()) if RECORD.exists() else set()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | surface(scratch))))
