"""`lfm needs`."""

import json
from typing import TYPE_CHECKING

import typer

from flows.cli.common import AreaFile, AsJson, Date, Home, parse_date, printable, stdout_to_stderr

if TYPE_CHECKING:
    from lfm.workday.needs import Needs


def needs(area_file: AreaFile, date: Date = None, home: Home = None, as_json: AsJson = False) -> None:
    """Publish where, when and in which direction flexibility is wanted. It takes no offers and no prices."""
    from lfm.inputs.area import delivery_date, read_area
    from lfm.pipeline.needs import publish_needs
    from lfm.store import Store

    area = read_area(area_file)
    with stdout_to_stderr():
        published = publish_needs(Store(home), area, delivery_date(area.settings, parse_date(date)))
    if as_json:
        heading = published.model_dump(mode="json", include={"area", "date", "published_at"})
        rows = published.table.to_dict("records")
        print(json.dumps(heading | {"needs": rows}, indent=2, default=lambda time: time.isoformat()))
    else:
        _print(published)


def _print(published: "Needs") -> None:
    from lfm.day import DeliveryDay
    from lfm.words import clock_labels, periods
    from lfm.workday.needs import LEVELS, MEANINGS

    table = published.table
    news = "the needs are published" if len(table) else "published that no zone has a need"
    print(f"{printable(published.area)}, {published.date}: {news}.")
    day = DeliveryDay(published.date, published.timezone, published.step_minutes)
    labels = clock_labels(day.times.to_pydatetime())
    width = max((len(printable(zone)) for zone in table["zone"]), default=0)
    for level in reversed(LEVELS):
        if len(rows := table[table["need"] == level]):
            print(f"{level.capitalize()}: {MEANINGS[level]}")
        for (zone, direction), own in rows.groupby(["zone", "direction"]):
            print(f"  {printable(zone):<{width}}  {direction:<4}  {periods(own['step'].tolist(), labels, day.steps)}")


def register(app: typer.Typer) -> None:
    app.command()(needs)
