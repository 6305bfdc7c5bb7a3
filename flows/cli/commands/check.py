"""`lfm check`: read and check a day's inputs, nothing more."""

import datetime as dt
import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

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
    print_problems,
    printable,
)
from lfm.collector import lasting
from lfm.errors import InputRejected, LfmError, Problem

if TYPE_CHECKING:
    from lfm.inputs.model import Reading

_EXIT_CODES = {"ok": 0, "rejected": EXIT_REJECTED, "failed": EXIT_FAILED}


def check(
    area_file: AreaFile, date: Date = None, overrides: Overrides = None, as_json: AsJson = False, home: Home = None
) -> None:
    """Read and check a day's inputs without clearing. Needs no Prefect server, and changes nothing in the store."""
    with lasting():
        from lfm.inputs.area import delivery_date, read_area

    result: dict[str, Any] = dict.fromkeys(
        ("area", "date", "status", "steps", "elements", "offers", "providers", "checks")
    )
    readings: tuple[Reading, ...] = ()
    try:
        area = read_area(area_file, overrides or ())
        day = delivery_date(area.settings, parse_date(date))
        result |= {"area": area.settings.name, "date": day.isoformat()}
        with lasting():  # only now, so that a wrong area file is answered at once
            import great_expectations  # noqa: F401

            from lfm.inputs.ingest import gather_sources, read_inputs
            from lfm.store import Store
            from lfm.workday import gate, timetable

        offers = gate.offers_that_count(Store(home), area, day, timetable.now())
        inputs = read_inputs(area.settings, day, gather_sources(area, day, offers=offers))
    except InputRejected as rejected:
        result["status"], problems = "rejected", rejected.problems
    except LfmError as error:
        result["status"], problems = "failed", (Problem("error", str(error)),)
    else:
        problems, readings = inputs.problems, inputs.readings
        result |= {
            "status": "ok",
            "steps": inputs.day.steps,
            "elements": len(inputs.elements),
            "offers": len(inputs.offers),
            "providers": int(inputs.offers["provider"].nunique()),
            "checks": len(inputs.checks),
        }
    print_problems(problems)
    if as_json:
        print(json.dumps(result | {"problems": [*map(asdict, problems)], "readings": [*map(asdict, readings)]}))
    else:
        for line in (line for reading in readings for line in _described(reading)):
            print(printable(line))
        print(printable(_verdict(result, problems)))
    raise typer.Exit(_EXIT_CODES[result["status"]])


def _described(reading: "Reading") -> Iterator[str]:
    fields = {
        "columns": ", ".join(name if name == text else f"{name} = {text}" for name, text in reading.columns.items()),
        "ignored": ", ".join(text or "(no header)" for text in reading.ignored),
        "zone": reading.timezone,
        "stamps": _stamps(reading),
        "units": ", ".join(f"{name} in {unit}" for name, unit in reading.units.items()),
        "rows": f"{reading.row_count:,}",
        "first": _row(reading.first_row, reading.first_start),
        "last": _row(reading.last_row, reading.last_start),
    }
    yield f"{reading.role}: {reading.file}"
    yield from (f"  {name:<8} {text}" for name, text in fields.items() if text)


def _stamps(reading: "Reading") -> str | None:
    if reading.count_from is None:
        return reading.stamps and f"{reading.stamps} of each interval"
    hours = {"clock": ", by the wall clock", "elapsed": ", from the start of the day"}.get(reading.hours or "", "")
    return f"numbers from {reading.count_from}, {reading.step_minutes} minutes each{hours}"


def _row(number: int | None, start: str | None) -> str:
    parts = [f"row {number}"] if number else []
    if start:
        parts.append(f"from {dt.datetime.fromisoformat(start).isoformat(' ', 'minutes')}")
    return ", ".join(parts)


def _verdict(result: dict[str, Any], problems: tuple[Problem, ...]) -> str:
    errors, warnings = (sum(problem.severity == severity for problem in problems) for severity in ("error", "warning"))
    subject = f"{result['area']}, {result['date']}: the inputs" if result["area"] else "The inputs"
    if errors:
        outcome = "are rejected" if result["status"] == "rejected" else "could not be fetched"
        return f"{subject} {outcome}. Errors: {errors}, warnings: {warnings}."
    return (
        f"{subject} can be cleared. Steps: {result['steps']}, forecast elements: {result['elements']:,}, "
        f"offers: {result['offers']:,}, providers: {result['providers']:,}, warnings: {warnings}."
    )


def register(app: typer.Typer) -> None:
    app.command()(check)
