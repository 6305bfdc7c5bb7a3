"""A provider's day through the API."""

import csv
import hashlib
import io
import json

import openpyxl
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from lfm.audit import verify
from tests.portal.conftest import MILL_BASELINE, MILL_OFFERS, MILL_READINGS, sent
from tests.portal.market import DATE, FAR_BUS, NEAR_BUS, NORTH, OFFERS_HEAD, api_of, at, page_of

OFFERS = f"{api_of()}/offers"
ROW = {"time": "18:00", "end": "20:00", "bus": FAR_BUS, "p_max_kw": 20.125, "price_eur_per_mwh": 40}


def workbook(row):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(list(row))
    book.active.append(list(row.values()))
    book.save(file)
    return file.getvalue()


def csv_rows(answer):
    assert answer.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(answer.text)))


@pytest.mark.parametrize(
    "content",
    [f"{OFFERS_HEAD}18:00,20:00,{FAR_BUS},20.125,40\n".encode(), json.dumps([ROW]).encode(), workbook(ROW)],
    ids=["csv", "json", "xlsx"],
)
def test_a_table_is_told_by_its_content_and_its_receipt_holds_its_hash(market, content):
    mill = market.api("Mill")
    answer = mill.put(OFFERS, content=content, headers={"Content-Type": "application/x-www-form-urlencoded"})
    assert answer.json()["receipt"]["sha256"] == hashlib.sha256(content).hexdigest()
    rows = mill.get(OFFERS).json()["rows"]
    assert [(row["time"], row["end"], row["p_max_kw"]) for row in rows] == [
        (f"{DATE}T18:00:00+01:00", f"{DATE}T19:00:00+01:00", 20.125),
        (f"{DATE}T19:00:00+01:00", f"{DATE}T20:00:00+01:00", 20.125),
    ]


def test_the_answer_as_saved_is_signed_with_the_portals_key_and_serves_the_audit(market, tmp_path):
    mill = market.api("Mill")
    answer = mill.put(OFFERS, content=MILL_OFFERS)
    receipt = answer.json()["receipt"]
    signature = bytes.fromhex(receipt.pop("signature"))
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(mill.get("/v1/key").json()["public_key"]))
    key.verify(signature, json.dumps(receipt, sort_keys=True, separators=(",", ":")).encode())
    assert receipt["received_at"] == f"{at('09:00', -1).date()}T08:00:00Z"

    from_page = market.signed_in("Mill").get(f"{page_of()}/receipts/{signature.hex()}")
    files = [tmp_path / "answer.json", tmp_path / "downloaded.json"]
    for file, content in zip(files, (answer.content, from_page.content), strict=True):
        file.write_bytes(content)
    assert verify(market.store, receipts=files).passed
    (market.store.journal(NORTH, DATE).folder / "journal.jsonl").write_text("")
    assert not any(verify(market.store, receipts=[file]).passed for file in files)


def test_a_faulty_table_is_refused_with_its_place_and_what_stood_stands(market):
    mill = market.api("Mill")
    receipt = sent(mill, OFFERS, MILL_OFFERS)["receipt"]
    answer = mill.put(OFFERS, content=f"{MILL_OFFERS}05:00,06:00,{FAR_BUS},101,40\n")
    assert answer.status_code == 422
    assert [(each["row"], each["column"]) for each in answer.json()["findings"]] == [(4, "p_max_kw")]
    assert mill.get(OFFERS).json()["receipt"] == receipt
    assert mill.get(f"{api_of()}/receipts").json() == {"receipts": [receipt]}


def test_offers_are_withdrawn_until_the_gate_closes(market):
    mill = market.api("Mill")
    sent(mill, OFFERS, MILL_OFFERS)
    assert mill.delete(OFFERS).json()["receipt"]["sha256"] is None
    assert mill.get(OFFERS).json() == {"receipt": None, "findings": [], "rows": []}
    market.now = at("11:59:59", -1)
    sent(mill, OFFERS, MILL_OFFERS)
    market.now = at("12:00", -1)
    for late in (mill.put(OFFERS, content=MILL_OFFERS), mill.delete(OFFERS)):
        assert late.status_code == 409 and "12:00" in late.json()["detail"]
    assert len(mill.get(OFFERS).json()["rows"]) == 3


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("offers", MILL_OFFERS),
        ("resources", "kind,capacity_kwh,initial_kwh\nbattery,200,120.5\n"),
        ("resources", "kind,energy_kwh\nenergy,30\n"),
        ("baseline", MILL_BASELINE),
        ("readings", MILL_READINGS),
    ],
    ids=["offers", "battery", "energy", "baseline", "readings"],
)
def test_what_stands_can_be_sent_again_as_csv_or_json(cleared, kind, content):
    mill, address = cleared.api("Mill"), f"{api_of()}/{kind}"
    sent(mill, address, content)
    rows = mill.get(address).json()["rows"]
    assert rows
    for again in (mill.get(address, headers={"Accept": "text/csv"}).content, json.dumps(rows)):
        sent(mill, address, again)
        assert mill.get(address).json()["rows"] == rows


def test_what_does_not_exist_yet_is_not_an_empty_table(market):
    mill = market.api("Mill")
    for name in ("needs", "orders", "outcomes", "results"):
        assert mill.get(f"{api_of()}/{name}").status_code == 404
    assert mill.post(f"{api_of()}/orders/acknowledgement").status_code == 409
    assert mill.put(f"{api_of()}/readings", content=MILL_READINGS).status_code == 409


def test_me_and_the_needs_say_where_to_offer(cleared):
    mill = cleared.api("Mill")
    (area,) = mill.get("/v1/me").json()["areas"]
    assert (area["name"], area["date"], area["gate_closure"][11:]) == (NORTH, str(DATE), "11:00:00Z")
    places = [(row["bus"], row["zone"], row["max_up_kw"]) for row in area["registration"]]
    assert places == [(NEAR_BUS, "Harbour", 40), (FAR_BUS, "Hills", 100)]
    needs = csv_rows(mill.get(f"{api_of()}/needs?format=csv"))
    assert [(row["zone"], row["time"][11:16], row["need"]) for row in needs[1:]] == [
        ("Hills", f"{hour}:00", "high") for hour in (17, 18, 19)
    ]
    cleared.now = at("12:00", -1)
    assert mill.get("/v1/me").json()["areas"][0]["date"] == str(at("12:00", 1).date())


def test_orders_are_fetched_and_only_those_that_were_seen_are_acknowledged(cleared):
    mill, address = cleared.api("Mill"), f"{api_of()}/orders"
    orders = mill.get(address).json()
    assert [(row["time"][11:16], row["ordered_kw"]) for row in orders["rows"]] == [("18:00", 20), ("19:00", 20)]
    (withdrawn,) = orders["withdrawn"]
    assert (withdrawn["time"][11:16], withdrawn["withdrawn_kw"], "ordered_kw" in withdrawn) == ("17:00", 15, False)
    assert orders["acknowledged_at"] is None

    stale = {"run_id": withdrawn["run_id"]}
    assert mill.post(f"{address}/acknowledgement", params=stale).status_code == 409
    assert mill.post(f"{address}/acknowledgement", json=stale).status_code == 409
    assert mill.post(f"{address}/acknowledgement", content="run_id=1").status_code == 422
    receipt = mill.post(f"{address}/acknowledgement", json={"run_id": orders["run_id"]}).json()["receipt"]
    assert receipt["sha256"] == hashlib.sha256(mill.get(f"{address}?format=csv").content).hexdigest()
    assert mill.get(address).json()["acknowledged_at"] == receipt["received_at"]


def test_outcomes_results_and_the_statement_have_the_days_figures(cleared):
    mill = cleared.api("Mill")
    outcomes = mill.get(f"{api_of()}/outcomes").json()["rows"]
    assert [(row["step"], row["outcome"]) for row in outcomes] == [(3, "refused"), (18, "accepted"), (19, "accepted")]
    hills = [row for row in csv_rows(mill.get(f"{api_of()}/results")) if row["zone"] == "Hills"]
    assert [(row["offered_kw"], row["accepted_kw"]) for row in hills] == [("30", "0"), ("20", "20"), ("20", "20")]
    # 20 kW for two hours at 40 EUR/MWh, and nothing from the area that the token does not give.
    statement = mill.get(f"/v1/statements/{DATE:%Y-%m}").json()
    assert (statement["net_eur"], [row["area"] for row in statement["rows"]]) == (1.6, [NORTH])
    assert csv_rows(mill.get(f"/v1/statements/{DATE:%Y-%m}?format=csv"))[0]["delivered_kwh"] == "40"
    assert mill.get("/v1/statements/1999-01").json()["rows"] == []


@pytest.mark.parametrize("name", ["a/days/2026-01-01/orders", "Süd ?#% 北", "..", "/", "a//b/"])
def test_an_area_may_have_any_name(market, name):
    market.add_area(name, f"Mill,{FAR_BUS},100,0,\n")
    assert sent(market.api("Mill"), f"{api_of(name)}/offers", MILL_OFFERS)["receipt"]["area"] == name
    assert "Your offers are in" in market.signed_in("Mill").get(page_of(name)).text


def test_the_document_describes_every_operation(market):
    document = market.api("Mill").get("/openapi.json").json()
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations) == 20
    for operation in operations:
        assert operation["security"] == [{"token": []}] and operation["description"]
        assert {"200", "401", "422", "429", "503"} <= operation["responses"].keys()
        assert all("$ref" in each["content"]["application/json"]["schema"] for each in operation["responses"].values())
    assert "at most 2 MB (413)" in document["info"]["description"]
