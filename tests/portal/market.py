"""Areas on a feeder whose far end needs flexibility in the evening, with a portal in the test's own process."""

import datetime as dt
import json
import re
import shutil
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import pandapower as pp
from fastapi.testclient import TestClient
from pandapower.toolbox import reindex_buses

from lfm import Store, run_day
from lfm.portal.app import create_app
from lfm.portal.parameters import day_address
from lfm.workday.access import Access
from lfm.workday.needs import Need, Needs, keep_needs
from tests.cases.days import EVENING, feeder

# Approvals are stamped by the real clock, so the day lies ahead of it. The zone has no clock change.
ZONE = "Africa/Lagos"
DATE = dt.date.today() + dt.timedelta(days=3)
NEAR_BUS, MIDDLE_BUS, FAR_BUS = 91003, 91005, 91007
NORTH = "North/East <b>1</b>"
REGISTER_HEAD = "provider,bus,max_up_kw,max_down_kw,baseline\n"
OFFERS_HEAD = "time,end,bus,p_max_kw,price_eur_per_mwh\n"


def at(clock, days=0, date=DATE, zone=ZONE):
    return dt.datetime.combine(date + dt.timedelta(days), dt.time.fromisoformat(clock), ZoneInfo(zone))


MORNING = at("09:00", -1)


@cache
def _network_json(first_bus):
    net = feeder()
    reindex_buses(net, {bus: first_bus + bus for bus in net.bus.index})
    return pp.to_json(net)


def write_area(folder, name, register, zone=ZONE, step_minutes=60, first_bus=91000):
    folder.mkdir(parents=True)
    loads = "".join(f"{hour}{f',{0.42 * share:.4f}' * 3}\n" for hour, share in enumerate(EVENING))
    files = {
        "network": _network_json(first_bus),
        "load_p": "hour,load_0,load_1,load_2\n" + loads,
        "prices": "hour,price_eur_per_mwh\n" + "".join(f"{hour},{100 + hour}\n" for hour in range(24)),
        "zones": f"bus,zone\n{first_bus + 3},Harbour\n{first_bus + 5},Centre\n{first_bus + 7},Hills\n",
        "providers": REGISTER_HEAD + register,
    }
    for role, content in files.items():
        (folder / f"{role}.csv").write_text(content, encoding="utf-8")
    paths = "".join(f'{role} = "{role}.csv"\n' for role in files)
    (folder / "area.toml").write_text(
        f'name = {json.dumps(name)}\ntimezone = "{zone}"\nstep_minutes = {step_minutes}\n'
        f'[inputs]\noffers = "portal"\n{paths}[voltage]\nmin_pu = 0.93\n[market]\ngate_closure = "12:00"\n'
    )
    return folder / "area.toml"


@dataclass
class Market:
    """A store, its area files by name, and the tokens given so far. Tests set `now`."""

    folder: Path
    areas: dict
    tokens: dict
    now: dt.datetime = MORNING

    @property
    def store(self):
        return Store(self.folder / "home")

    def copied_to(self, folder):
        """It is ten o'clock on the eve there."""
        shutil.copytree(self.folder, folder)
        areas = {name: folder / path.relative_to(self.folder) for name, path in self.areas.items()}
        return Market(folder, areas, dict(self.tokens), at("10:00", -1))

    def add_area(self, name, register, **options):
        self.areas[name] = write_area(self.folder / f"area-{len(self.areas)}", name, register, **options)
        vars(self).pop("_usual_app", None)

    def add_token(self, name, role="provider", areas=()):
        self.tokens[name] = Access(self.store.home).add(name, role, areas)[1]

    def app(self, **options):
        return create_app(self.store, list(self.areas.values()), clock=lambda: self.now, **options)

    @cached_property
    def _usual_app(self):
        return self.app()

    def api(self, name, app=None):
        headers = {"Authorization": f"Bearer {self.tokens[name]}"}
        return TestClient(app or self._usual_app, base_url="http://localhost", headers=headers)

    def signed_in(self, name, app=None):
        client = TestClient(app or self._usual_app, base_url="http://localhost")
        assert client.post("/sign-in", data={"token": self.tokens[name]}, follow_redirects=False).status_code == 303
        return client

    def publish_needs(self, area=NORTH):
        rows = [Need(zone="Centre", step=12, direction="down", need="low")]
        rows += [Need(zone="Hills", step=step, direction="up", need="high") for step in (17, 18, 19)]
        zones = {NEAR_BUS: "Harbour", MIDDLE_BUS: "Centre", FAR_BUS: "Hills"}
        about = {"area": area, "date": DATE, "timezone": ZONE, "step_minutes": 60, "inputs_digest": ""}
        keep_needs(self.store, Needs(**about, published_at=at("08:00", -1), rows=rows, zones=zones))

    def clear_and_approve(self, area=NORTH, date=DATE):
        summary = run_day(self.areas[area], date, home=self.store.home)
        assert summary.cleared, summary.problems
        return self.store.approve(summary.run_id, supersede="the offers changed").run_id


def page_of(area=NORTH, date=DATE):
    return day_address(area, date)


def api_of(area=NORTH, date=DATE):
    return f"/v1{day_address(area, date)}"


def form_token(client):
    return {"form_token": re.search(r'name="form_token" value="([^"]+)"', client.get("/").text)[1]}
