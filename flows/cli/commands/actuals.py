"""`lfm actuals`."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from flows.cli.display import print_fields, print_json
from lfm.errors import InputRejected, LfmError, Problem
from lfm.words import counted, number
from lfm.workday.timetable import now
from lfm.workday.verdict import exceeded_in_words

if TYPE_CHECKING:
    from lfm.inputs.area import Area
    from lfm.pipeline.actuals import Recorded
    from lfm.store import Store
    from lfm.store.realised import Course, Realised

File = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="The measured loads, in the form of load_p. Default: inputs.measured."),
]
_DELIVERY = {"settled": "as settled", "ordered": "as ordered; the day is not settled"}


def register(app: typer.Typer) -> None:
    app.command()(actuals)


def actuals(
    area_file: AreaFile,
    file: File = None,
    date: Date = None,
    reason: Annotated[str | None, typer.Option(help="Why this version corrects the one before.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Store a day's measured loads, and judge the day as it was. Without --date: each day with a new file."""
    from lfm.inputs.area import read_area
    from lfm.inputs.findings import refuse
    from lfm.store import Store

    if others := [override for override in overrides or () if not override.strip().startswith("files.")]:
        refuse(f"{others[0]} cannot be set here, since the run's own settings hold; only files.* can", "--set")
    store, area, day = Store(home), read_area(area_file, overrides or ()), parse_date(date)
    if day is None and (file or not area.settings.inputs.measured):
        refuse("say with --date which day the loads are of" if file else "give a FILE, or set inputs.measured", None)
    if day is None:
        raise typer.Exit(_take_in(store, area, as_json))
    recorded = _record(store, area, day, file, reason)
    print_problems(recorded.problems)
    if as_json:
        print_json(_as_dict(recorded))
    else:
        _print(recorded)


def _record(store: "Store", area: "Area", date: dt.date, file: Path | None, reason: str | None) -> "Recorded":
    from lfm.inputs.measured import ROLE
    from lfm.inputs.sources import read_source
    from lfm.pipeline.actuals import record_actuals
    from lfm.pipeline.intake import take_in_day

    if file is None:
        return take_in_day(store, area, date, reason)
    return record_actuals(store, area.settings, date, read_source(ROLE, file), reason)


def _take_in(store: "Store", area: "Area", as_json: bool) -> int:
    """Gives the exit code."""
    from lfm.pipeline.intake import take_in

    days, code = [], 0
    for date, outcome in take_in(store, area, now()):
        if isinstance(outcome, LfmError):
            rejected = isinstance(outcome, InputRejected)
            problems = outcome.problems if isinstance(outcome, InputRejected) else (Problem("error", str(outcome)),)
            print_problems([Problem("error", f"the measured loads of {date} were not stored"), *problems])
            days.append({"date": date, "status": "rejected" if rejected else "failed", "problems": problems})
            code = code or (EXIT_REJECTED if rejected else EXIT_FAILED)
        else:
            print_problems(outcome.problems)
            days.append(_as_dict(outcome))
            if not as_json:
                _print(outcome)
    if as_json:
        print_json({"days": days})
    elif not days:
        print("No day has new measured loads.")
    return code


def _as_dict(recorded: "Recorded") -> dict[str, Any]:
    entry = recorded.entry
    known = entry.model_dump(include={"area", "date", "run_id", "version"})
    status = "stored" if recorded.is_new else "unchanged"
    return known | {"status": status} | entry.realised.model_dump() | {"problems": recorded.problems}


def _print(recorded: "Recorded") -> None:
    entry, realised = recorded.entry, recorded.entry.realised
    headline = "LIMITS WERE EXCEEDED" if realised.as_it_was.exceeded_steps else "Every limit held"
    partly = "" if realised.measured_share == 1 else ", as far as it was measured"
    print(printable(f"{entry.area}, {entry.date}: {headline}{partly}."))
    state = "stored" if recorded.is_new else "unchanged"
    print_fields([*_fields(realised), ("Version", f"{entry.version} {state}, against run {entry.run_id}")])


def _fields(realised: "Realised") -> Iterator[tuple[str, str]]:
    error, was, without = realised.forecast_error, realised.as_it_was, realised.without_flexibility
    if realised.measured_share < 1:
        lacking = f"{counted(realised.missing_values, 'value')} missing and {realised.stuck_values:,} stuck"
        yield "Measured", f"{lacking}, {number(100 * (1 - realised.measured_share), 1)} % of all"
    peaks = f"peak {number(error.actual_peak_mw, 2)} MW for a forecast of {number(error.forecast_peak_mw, 2)} MW"
    yield "Load", f"{peaks}; mean absolute error {number(error.mean_absolute_mw, 3)} MW"
    yield "As it was", _course(was)
    if realised.delivery == "none":
        yield "Delivered", "no flexibility"
    else:
        yield "Without", _course(without)
        yield "Delivered", f"{number(realised.delivered_kwh)} kWh {_DELIVERY[realised.delivery]}"
        aging = f"{number(without.aging_cost_eur - was.aging_cost_eur, 2)} EUR of aging"
        losses = f"{number(realised.benefit_eur.mv_losses + realised.benefit_eur.lv_losses, 2)} EUR of losses"
        yield "Avoided", f"{aging} and {losses}, at a cost of {number(realised.payments_eur, 2)} EUR"
        yield "Net welfare", f"{number(realised.net_welfare_eur, 2)} EUR"
    if risk := realised.stated_risk:
        stated = f"{number(100 * risk.day_probability)} % for the day and {number(risk.expected_steps, 1)} steps"
        yield "Stated risk", f"{stated}; a limit was exceeded in {counted(was.exceeded_steps, 'step')}"


def _course(course: "Course") -> str:
    if course.exceeded_steps:
        return exceeded_in_words(course.exceeded)
    return f"no limit exceeded; voltage {course.extremes.vm_min_pu:.4f} to {course.extremes.vm_max_pu:.4f} pu"
