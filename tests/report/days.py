"""Real runs of the project's own examples, made once for the tests of the report, the dashboard and the browser."""

import datetime as dt
import functools
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from lfm import Store, run_day
from lfm.examples import write_example
from lfm.store.schema import TABLES

DAY = dt.date(2026, 7, 15)
LONG_DAY = dt.date(2026, 10, 25)
# Noon in Berlin on the day before DAY.
EVE = dt.datetime(2026, 7, 14, 10, tzinfo=dt.UTC)
MARKUP = '</script><a href="/x">Müller & Söhne</a> %{y}'
FORMULA = "=1+1"


@dataclass(frozen=True)
class Days:
    store: Store
    ids: dict[str, str]

    def open(self, name):
        return self.store.open(self.ids[name])

    def file(self, name, file="report.html"):
        return self.store.file(self.ids[name], file)

    def summary(self, name):
        with self.open(name) as view:
            return view.summary


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def variant(original, name):
    folder = shutil.copytree(original.parent, original.parent.with_name(name))
    area = folder / original.name
    area.write_text(area.read_text().replace('name = "cigre"', f'name = "{name}"'))
    return area


def long_day(original):
    """25 hours, with awkward names, and a provider who pays to consume more at night."""
    area = variant(original, "autumn")
    for path in area.parent.glob("*.csv"):
        if path.name != "zones.csv":
            edit(path, lambda table: pd.concat([table, table[table.hour == 23].assign(hour=24)]))
    down = pd.DataFrame({"hour": [2, 3], "provider": FORMULA, "bus": 15, "direction": "down", "p_max_kw": [50, 70]})
    offers = area.with_name("offers.csv")
    edit(offers, lambda table: pd.concat([table.replace("Aggregator 4", MARKUP), down.assign(price_eur_per_mwh=-150)]))
    return area


@functools.cache
def days_in(folder: Path) -> Days:
    base = write_example("cigre", folder / "cigre")
    base.write_text(base.read_text() + "\n[risk]\ncommon_error_percent = 0\nown_error_percent = 0\n")
    stress = write_example("cigre-stress", folder / "cigre-stress")
    idle, rejected = variant(base, "idle"), variant(base, "rejected")
    edit(idle.with_name("offers.csv"), lambda table: table.head(0))
    edit(rejected.with_name("load_p.csv"), lambda table: table[table.hour != 7])

    def run(area, *arguments, **options):
        return run_day(area, *arguments, **options, home=folder / "store").run_id

    ids = {
        "base": run(base),
        "stress": run(stress),
        "idle": run(idle),
        "long": run(long_day(base), LONG_DAY),
        "rejected": run(rejected),
        "static": run(stress, method="static-nodal"),
        "unsettled": run(stress, overrides=["clearing.max_rounds=1", "overload.trafo_percent=60"]),
    }
    return Days(Store(folder / "store"), ids)


def altered(days, name, store, *, area=None, notes=None, figures=None, **changes):
    """A copy of a run in another store. Each of `changes` takes a table and gives the one to keep in its place."""
    with days.open(name) as view:
        summary = view.summary
        writer = store.begin(area or summary.area, summary.date, summary.method, study=False)
        writer.annotate(**{key: view.info[key] for key in ("timezone", "step_minutes", "settings_json")}, **notes or {})
        for table in TABLES.keys() - {"problems"}:
            writer.append(table, changes.get(table, lambda rows: rows)(view.table(table)))
    update = {"run_id": writer.run_id, "area": area or summary.area} | (figures or {})
    return writer.seal(summary.model_copy(update=update)).run_id
