"""`lfm offers`: who has offered for a day, and who has not."""

from collections import Counter

import typer

from flows.cli.common import AreaFile, AsJson, Date, Home, parse_date, print_problems, printable


def offers(area_file: AreaFile, date: Date = None, as_json: AsJson = False, home: Home = None) -> None:
    """Show who has offered for a day and who has not, and check the offers. Needs no forecasts, and closes no gate."""
    from flows.cli.display import print_json, print_table
    from lfm.inputs.area import delivery_date, read_area
    from lfm.store import Store
    from lfm.words import local_time
    from lfm.workday import timetable
    from lfm.workday.turnout import checked_turnout

    area = read_area(area_file)
    settings = area.settings
    day = delivery_date(settings, parse_date(date))
    providers, problems = checked_turnout(Store(home), area, day)
    gate = timetable.gate_closure(settings, day)
    is_open = timetable.now() < gate
    print_problems(problem for problem in problems if problem.severity != "info")
    if as_json:
        about = {"area": settings.name, "date": day, "gate_closure": gate, "gate_open": is_open}
        print_json(about | {"providers": providers, "problems": problems})
        return
    verb = "closes" if is_open else "closed"
    print(printable(f"{settings.name}, {day}: the gate {verb} at {local_time(gate, settings.timezone)}."))
    rows = [
        (each.provider, each.state, each.at and local_time(each.at, settings.timezone), each.channel)
        for each in providers
    ]
    print_table(("Provider", "State", "At", "Channel"), rows)
    counts = Counter(each.state for each in providers)
    print(", ".join(f"{state}: {counts[state]:,}" for state in ("offered", "faulty", "withdrawn", "none")).capitalize())


def register(app: typer.Typer) -> None:
    app.command()(offers)
