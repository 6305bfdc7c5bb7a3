"""The town with a register, and offers through the portal or in files."""

import datetime as dt
from zoneinfo import ZoneInfo

from lfm.inputs.area import read_area
from tests.inputs import town

REGISTER = (
    "provider,bus,max_up_kw,max_down_kw,baseline\n"
    "Mill,3,100,50,nomination\nMill,2,40,0,\nBattery,3,80,80,zero\nBäckerei,1,500,0,declared\n"
)
RESOURCES = "provider,kind,capacity_kwh,initial_kwh,efficiency\nBattery,battery,200,50,0.9\n"
HEADER = "hour,provider,bus,p_max_kw,price_eur_per_mwh\n"


def on_eve(clock, date=town.DATE):
    return dt.datetime.combine(date - dt.timedelta(1), dt.time.fromisoformat(clock), ZoneInfo(town.ZONE))


def write_market(folder, offers='"portal"', settings="", **files):
    """`offers` is the value of `inputs.offers` in TOML. The area has no `default_date`."""
    path = town.write_area(folder, settings, offers=None, **{"providers": REGISTER} | files)
    text = path.read_text().replace('"offers.csv"', offers).replace(f"default_date = {town.DATE}\n", "")
    path.write_text(text)
    return path


def market(folder, *arguments, **files):
    return read_area(write_market(folder, *arguments, **files))
