"""Staff who are limited to some areas see and do nothing of the others, on every route that the app has."""

import re
from dataclasses import replace
from urllib.parse import quote

import pytest

from lfm import Store
from lfm.inputs.area import read_area
from lfm.inputs.what_if import LoadChange, WhatIf
from lfm.settlement.settle import settle
from lfm.web.console.jobs import Job, Order
from lfm.workday.access import Access
from tests.report.days import DAY, altered
from tests.web.staff import console, hidden_fields, raise_alert, routes_of, signed_in, stranger, token_for

OWN, OTHER, ITS_PROVIDER = "cigre", "Hiddenton", "Secretive Mill"
QUERY = {"month": "2026-07", "date": str(DAY)}
VARIANTS = {"what": ("assets", "providers"), "kind": ("csv", "html")}


def area_named(days, name):
    area = read_area(days.store.home.parent / "cigre" / "area.toml")
    return replace(area, settings=area.settings.model_copy(update={"name": name}))


def approve_and_settle(store, run_id, provider, folder):
    store.approve(run_id)
    with store.open(run_id) as view:
        hour = view.query("SELECT min(step) FROM dispatch WHERE accepted_kw > 0 AND provider = ?", [provider]).iat[0, 0]
    (folder / "m.csv").write_text(f"hour,provider,baseline_kw,metered_kw\n{hour},{provider},900,0\n")
    settle(store, run_id, folder / "m.csv")


def addresses(app, run_id, area, provider, job_id="none"):
    """Every route that reads, filled in. A new kind of path parameter fails here until it has a value."""
    values = {"run_id": run_id, "job_id": job_id, "date": str(DAY)}
    for path in sorted({path for method, path in routes_of(app) if method == "GET"}):
        values["name"] = area if path.startswith("/areas") else "dispatch.csv" if "files" in path else "style.css"
        names = re.findall(r"\{(\w+)", path)
        for variant in next((VARIANTS[name] for name in names if name in VARIANTS), [""]):
            filled = path.replace(":path", "").format(**dict.fromkeys(VARIANTS, variant) | values)
            yield quote(filled), QUERY | {"provider": provider, "before": run_id}, bool({"run_id", "job_id"} & {*names})


class Scene:
    """One area, what its operator saw of it, and then a second with runs, a settlement, an alert and a job."""

    def __init__(self, days, folder):
        self.store = store = Store(folder / "store")
        self.own = altered(days, "base", store)
        with store.open(self.own) as view:
            self.provider = view.query("SELECT arg_max(provider, accepted_kw) FROM dispatch").iat[0, 0]
        approve_and_settle(store, self.own, self.provider, folder)
        raise_alert(store, OWN, DAY)
        areas = {name: area_named(days, name) for name in (OWN, OTHER)}
        alone = console(store, areas=[areas[OWN].settings], area_files={OWN: areas[OWN]})
        self.token = token_for(alone, "cigre-shift", areas=[OWN])
        self.seen_alone = self.lists(alone, self.token)

        def renamed(table):
            return table.replace(self.provider, ITS_PROVIDER)

        self.other = altered(days, "base", store, area=OTHER, dispatch=renamed, offers=renamed)
        approve_and_settle(store, self.other, ITS_PROVIDER, folder)
        raise_alert(store, OTHER, DAY)
        Access(store.home).add(ITS_PROVIDER, "provider", [OTHER])
        self.under_way = store.begin(OTHER, DAY.replace(day=16), "iterated", study=False)
        store.begin(OTHER, DAY, "iterated", study=False)  # dropped, so it shows as cut short
        self.app = console(store, areas=[area.settings for area in areas.values()], area_files=areas)
        change = LoadChange(percent=5, first_step=0, end_step=1, words="more")
        asked = WhatIf(base_run_id=self.other, changes=(change,))
        self.job = Job(Order(home=store.home, by="other-shift", area=OTHER, date=DAY, what_if=asked))
        self.app.state.jobs._jobs[self.job.job_id] = self.job

    def lists(self, app, token):
        """The answers of the routes that are not about one run, for no area and for the own one."""
        client = stranger(app, headers={"authorization": f"Bearer {token}"})
        return {
            (address, str(query)): client.get(address, params=query).text
            for address, full, of_one_run in addresses(app, self.own, OWN, self.provider)
            for query in (QUERY, full)
            if not of_one_run
        }


@pytest.fixture(scope="module")
def scene(request, tmp_path_factory):
    return Scene(request.getfixturevalue("days"), tmp_path_factory.mktemp("sight"))


def test_another_area_changes_no_list_total_or_download(scene):
    # First, so that whatever is cached holds both areas.
    everything = scene.lists(scene.app, token_for(scene.app, "auditor", "viewer"))
    showing = {address for (address, _), text in everything.items() if OTHER in text}
    assert showing >= {"/", "/alerts", "/history", "/history/assets.csv", "/api/areas", "/api/runs", "/metrics"}
    for request, text in scene.lists(scene.app, scene.token).items():
        assert text == scene.seen_alone[request], request


def test_what_belongs_to_another_area_is_not_found(scene):
    limited, unlimited = signed_in(scene.app, "limited", areas=[OWN]), signed_in(scene.app, "unlimited")
    for address, query, of_one_run in addresses(scene.app, scene.other, OTHER, ITS_PROVIDER, scene.job.job_id):
        answer = limited.get(address, params=query | {"area": OTHER, "name": ITS_PROVIDER})
        if of_one_run or OTHER in address:
            assert answer.status_code in (404, 422), address
        else:
            assert scene.other not in answer.text, address
            unknown = limited.get(address, params=query | {"area": "Nowhere", "name": "Nobody", "provider": "Nobody"})
            assert len(answer.text.splitlines()) == len(unknown.text.splitlines()), address
    for address in (f"/jobs/{scene.job.job_id}", f"/runs/{scene.own}/diff?before={scene.other}"):
        assert [client.get(address).status_code for client in (limited, unlimited)] == [404, 200]
    assert limited.get(f"/api/runs/{scene.own}/diff?before={OTHER}/{DAY}").status_code == 404
    assert limited.get("/api/runs/latest").json()["run_id"] == scene.own
    assert limited.get("/api/runs/2026-07-15").json()["run_id"] == scene.own


def test_the_own_runs_pages_name_no_other_area(scene):
    client = stranger(scene.app, headers={"authorization": f"Bearer {scene.token}"})
    for address, query, of_one_run in addresses(scene.app, scene.own, OWN, scene.provider):
        if of_one_run:
            answer = client.get(address, params=query)
            assert answer.status_code < 500 and OTHER.lower() not in answer.text.lower(), address


def test_nothing_can_be_done_in_another_area(scene):
    limited = signed_in(scene.app, "acting", areas=[OWN])
    form = hidden_fields(limited.get("/alerts")) | {"area": OTHER, "date": str(DAY), "seen": "0", "load": "5"}
    before = scene.store.ledger.content()
    for method, path in routes_of(scene.app):
        if method not in ("GET", "HEAD") and not path.startswith("/sign-"):
            assert limited.request(method, path.format(run_id=scene.other), data=form).status_code == 404, path
    assert scene.store.ledger.content() == before and scene.app.state.jobs.under_way() == [scene.job]
