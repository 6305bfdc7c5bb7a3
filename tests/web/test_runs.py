import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from lfm import Store
from lfm.settlement.settle import settle
from tests.report.days import MARKUP, altered
from tests.report.pages import Page, amount
from tests.web.conftest import client_of

TABS = ("", "/market", "/prices", "/limits", "/aging", "/risk", "/record")
MERIT = "Offers against their value"


def snapshot(store):
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in store.home.rglob("*")}


def kind_of_page(link):
    """Each day links to the next, without end. So links that differ only in a day or a query are one kind."""
    return re.sub(r"/\d{4}-\d\d(-\d\d)?(?=/|$)", "/DAY", link.split("#")[0].split("?")[0])


def test_every_link_leads_somewhere_and_nothing_is_written(client, days):
    before, waiting = snapshot(days.store), ["/"]
    # Other tests open the tabs of these runs.
    kinds = {f"/runs/{days.ids[name]}{path}" for name in ("base", "long", "unsettled", "stress") for path in TABS[1:]}
    while waiting:
        answer = client.get(address := waiting.pop())
        assert answer.status_code == 200 and len(kinds) < 500, address
        if answer.headers["content-type"].startswith("text/html") and "/files/" not in address:
            for link in Page(answer.text).links:
                assert link.startswith(("/", "#", "?")) and not link.startswith("//")
                if link.startswith("/") and (kind := kind_of_page(link)) not in kinds:
                    kinds.add(kind)
                    waiting.append(link)
    assert {f"/runs/{run_id}/audit" for run_id in days.ids.values()} <= kinds
    assert snapshot(days.store) == before


def test_the_tabs_show_the_reports_own_figures_and_each_only_once(client, days):
    address = f"/runs/{days.ids['stress']}"
    shown = [Page(client.get(address + path).text).figures for path in TABS]
    report = Page(days.file("stress").read_text(encoding="utf-8")).figures
    assert sorted(title for figures in shown for title in figures) == sorted(report) and len(report) > 12
    assert all(figure == report[title] for each in shown for title, figure in each.items() if title != MERIT)


@pytest.mark.parametrize("path", ["?bus=27", "/prices?bus=27"])
def test_any_bus_can_lead_the_prices(client, days, path):
    assert re.search(r"Bus <select[^>]*><option>bus 27 ", client.get(f"/runs/{days.ids['base']}{path}").text)


def test_the_merit_order_of_any_step_can_be_asked_for(client, days):
    address = f"/runs/{days.ids['base']}/prices"
    in_report = Page(days.file("base").read_text(encoding="utf-8")).figures[MERIT]["views"]
    assert Page(client.get(f"{address}?step=3").text).figures[MERIT]["views"] == [in_report[3]]
    assert client.get(f"{address}?step=99").text == client.get(address).text


def test_a_notice_leads_to_the_tab_that_holds_its_section(client, days):
    address = f"/runs/{days.ids['unsettled']}"
    links = [link for link in Page(client.get(address).text).links if "#" in link]
    assert {f"{address}/record#clearing", "#violations"} <= set(links)
    for link in links:
        path, anchor = link.split("#")
        assert f'id="{anchor}"' in client.get(path or address).text


@pytest.mark.parametrize("archive", ["store-format-1", "store-format-2", "unsafe-days-format-1"])
def test_runs_of_older_formats_have_a_story_and_every_tab(archive, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "fixtures" / f"{archive}.txz") as packed:
        packed.extractall(tmp_path, filter="data")
    store = Store(tmp_path / "store")
    client, cleared = client_of(store), [run for run in store.runs() if run.summary.cleared]
    for run in cleared:
        text = Page(client.get(f"/runs/{run.run_id}").text).text
        assert ("Still exceeded" in text) == (run.summary.status == "cleared_with_violations") and "Problem" in text
    assert {client.get(f"/runs/{cleared[0].run_id}{path}").status_code for path in TABS} == {200}


def test_offers_can_be_filtered_by_outcome_and_provider(client, days):
    with days.open("long") as view:
        dispatch = view.table("dispatch")
    address = f"/runs/{days.ids['long']}/offers"
    totals = [client.get(f"/api{address}?outcome={name}").json()["total"] for name in ("accepted", "cut", "refused")]
    assert (sum(totals), totals[2]) == (len(dispatch), (dispatch.accepted_kw < 1e-6).sum())
    rows = Page(client.get(address, params={"provider": "müller"}).text).tables["Offers, highest cost first"]
    assert [row[0] for row in rows] == [MARKUP] * 25
    assert "No offer matches" in client.get(address, params={"provider": "%' OR 1=1 --"}).text


def test_a_providers_offers_are_explained(client, days):
    address = f"/runs/{days.ids['long']}/explain"
    page = Page(client.get(address, params={"provider": MARKUP}).text)
    reasons = client.get(f"/api{address}", params={"provider": MARKUP}).json()["offers"]
    assert len(reasons) == 25 and all(offer["reason"] in page.text for offer in reasons)
    assert MARKUP in page.text and "/x" not in page.links
    unknown = client.get(address, params={"provider": "Agregator 3"})
    assert unknown.status_code == 404 and "Aggregator 3" in unknown.text


def test_a_diff_names_the_changed_setting(client, days):
    page = Page(client.get(f"/runs/{days.ids['unsettled']}/diff?before={days.ids['stress']}").text)
    assert ["clearing.max_rounds", "30", "1"] in page.tables["Settings"]
    assert "No difference in input files" in page.text
    assert f"not the run that counts for the day. That is {days.ids['stress']}" in page.text


def test_approval_and_settlement_show(days, own_store, tmp_path):
    client, run_id = client_of(own_store), days.ids["stress"]
    assert "not approved" in client.get(f"/runs/{run_id}/audit").text
    own_store.approve(run_id, by="Control room")
    metered = tmp_path / "metered.csv"
    rows = "".join(f"{hour},Aggregator 3,500,450\n" for hour in range(24))
    metered.write_text(f"hour,provider,baseline_kw,metered_kw\n{rows}")
    settled = settle(own_store, run_id, metered)
    page = Page(client.get(f"/runs/{run_id}/audit").text)
    assert "orders are binding" in page.text and "Control room" in page.text
    assert f"{settled.missing} orders have no reading" in page.text
    net_eur = {row[0]: amount(row[-1]) for row in page.tables["By provider, version 1"]}
    assert net_eur["Aggregator 3"] == sum(net_eur.values()) == settled.net_cents / 100 > 0
    own_store.approve(days.ids["static"], supersede="a <b>trial</b>")
    text = Page(client.get(f"/runs/{run_id}/audit").text).text
    assert "no longer bind" in text and "a <b>trial</b>" in text


def test_downloads_are_the_sealed_files_and_no_others(client, days):
    address = f"/runs/{days.ids['base']}/files"
    answer = client.get(f"{address}/report.html")
    assert answer.content == days.file("base").read_bytes()
    assert answer.headers["content-disposition"].startswith("attachment")
    assert {client.get(f"{address}/{name}").status_code for name in ("..%2F..%2Fledger.jsonl", "x.csv")} == {404}


@pytest.mark.parametrize(("address", "linked"), [("http://127.0.0.1:4200/runs/1", True), ("javascript:x", False)])
def test_a_run_links_to_prefect_by_a_web_address_only(days, store, address, linked):
    run_id = altered(days, "base", store, notes={"prefect_url": address})
    assert (address in Page(client_of(store).get(f"/runs/{run_id}/grid").text).links) == linked


def test_damage_is_named_and_spares_the_other_pages(days, own_store):
    client, run_id = client_of(own_store), days.ids["base"]
    own_store.file(run_id, f"{run_id}.duckdb").write_bytes(b"damaged")
    answer = client.get(f"/runs/{run_id}")
    assert answer.status_code == 500 and "lfm audit verify" in answer.text
    assert "changed after it was sealed" in client.get(f"/runs/{run_id}/audit").text
    assert client.get("/").status_code == client.get("/history").status_code == 200
    own_store.ledger.path.write_bytes(b"damaged\n")
    assert client.get("/healthz").status_code == 503 and "is damaged" in client.get("/").text


def test_what_does_not_exist_is_not_found(client, days):
    rejected = days.ids["rejected"]
    for path in ("/runs/nothing", "/nothing", "/static/nothing.js", f"/runs/{rejected}/grid", "/docs"):
        answer = client.get(path)
        assert answer.status_code == 404 and "/history" in Page(answer.text).links
    for path in ("nothing", f"{rejected}/offers", f"{rejected}/explain?provider=x", f"{rejected}/diagram"):
        assert client.get(f"/api/runs/{path}").status_code == 404


def test_the_api_has_the_whole_summary_and_describes_itself(client, days):
    run = client.get(f"/api/runs/{days.ids['stress']}").json()
    assert days.summary("stress").model_dump(mode="json", exclude={"report"}).items() <= run.items()
    assert client.get(run["report"]).status_code == 200
    paths = client.get("/api/openapi.json").json()["paths"]
    assert "/api/runs/{run_id}" in paths and all(list(methods) == ["get"] for methods in paths.values())


def test_the_dashboard_loads_none_of_the_pipelines_libraries():
    heavy = "{'pandapower', 'prefect', 'great_expectations', 'pyomo'}"
    code = f"import sys, lfm.web.app, lfm.report.files; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
