"""Twenty areas at half past three on the day before delivery, in every state that a day can have."""

import datetime as dt
from dataclasses import dataclass, replace

from lfm import Store
from lfm.settlement.settle import settle
from lfm.store.entries import Approval
from lfm.workday.access import Access
from lfm.workday.acknowledgements import acknowledge
from lfm.workday.needs import Need, Needs, keep_needs
from tests.cases.market import market, on_eve
from tests.report.days import MARKUP
from tests.store.making import DAY, ZONE, add_run, offer
from tests.web.conftest import client_of

NOW = on_eve("15:30", DAY)
SETTLED_DAY, PARTLY_SETTLED_DAY = dt.date(2026, 2, 10), dt.date(2026, 1, 12)
AWKWARD = f"Nord/Ost ?#& {MARKUP}"
ORDERS = [offer("Mill", accepted_kw=100, price=50), offer("Battery", accepted_kw=80, price=25), offer("Dairy", 19, 0)]
_OFFER = b"hour,bus,p_max_kw,price_eur_per_mwh\n18,3,40,60\n"


@dataclass(frozen=True)
class Mixed:
    store: Store
    areas: dict

    @property
    def options(self):
        return {"areas": [area.settings for area in self.areas.values()], "area_files": self.areas}

    def client(self, now=NOW):
        return client_of(self.store, now, **self.options)


def approve(store, run, clock):
    """As `Store.approve`, at a time on the day before."""
    area, date = run.summary.area, run.summary.date
    with store.ledger.lock():
        store.ledger.append(Approval(at=on_eve(clock, date), run_id=run.run_id, area=area, date=date))
    return run


def mixed_in(folder):
    store, areas = Store(folder / "store"), {}
    for name in ("plain", "gate", "no-prices", "early"):
        (folder / name).mkdir()
    plain = market(folder / "plain")
    late_gate = market(folder / "gate", settings='[market]\ngate_closure = "16:00"\n[schedule]\nrun_at = "16:00"\n')
    no_prices = market(folder / "no-prices")
    (no_prices.folder / "prices.csv").unlink()
    early = market(folder / "early", settings='[schedule]\nrun_at = "11:00"\ndeadline = "15:00"\n')

    def area(name, like=plain, offered=("Mill", "Battery")):
        areas[name] = replace(like, settings=like.settings.model_copy(update={"name": name}))
        for provider in offered:
            store.journal(name, DAY).add(provider, "offers", _OFFER, "offers.csv", on_eve("09:10", DAY))
        return name

    def approved(name, clock, *acknowledging):
        approve(store, add_run(store, area(name), offers=ORDERS), clock)
        for provider in acknowledging:
            acknowledge(store, name, DAY, provider, on_eve("15:20", DAY))

    for provider in ("Mill", "Battery"):
        Access(store.home).add(provider, "provider")
    area("Open gate", late_gate, ["Mill"])
    area("No prices", no_prices)
    area("Late", early)
    add_run(store, area("Rejected"), status="rejected")
    add_run(store, area("Unsafe"), status="cleared_with_violations", offers=ORDERS)
    add_run(store, area("To approve"), offers=ORDERS)
    add_run(store, "To approve", study=True)
    add_run(store, area("Nothing bought"), offers=[offer(accepted_kw=0)])
    approved("Silent", "14:10", "Mill")
    approved("Just approved", "15:15", "Mill")
    approved("Confirmed", "14:10", "Mill", "Battery")
    add_run(store, "Confirmed", NOW.date(), offers=[offer("Dairy", accepted_kw=0)])
    approve(store, add_run(store, area(AWKWARD), offers=[offer(MARKUP)]), "14:10")
    for number in range(1, 10):
        area(f"District {number}", late_gate, [])

    rows = (Need(zone="Town", step=step, direction="up", need="high") for step in (18, 19))
    times = {"timezone": ZONE, "step_minutes": 60, "published_at": on_eve("08:00", DAY)}
    keep_needs(store, Needs(area="Open gate", date=DAY, **times, inputs_digest="", rows=tuple(rows), zones={}))
    for date, readings in (
        (SETTLED_DAY, "18,Mill,500,440\n18,Battery,0,-80\n"),
        (PARTLY_SETTLED_DAY, "18,Mill,500,400\n"),
    ):
        run = approve(store, add_run(store, "Confirmed", date, offers=ORDERS, penalty=10), "14:10")
        (folder / "metered.csv").write_text(f"hour,provider,baseline_kw,metered_kw\n{readings}")
        settle(store, run.run_id, folder / "metered.csv")
    return Mixed(store, areas)
