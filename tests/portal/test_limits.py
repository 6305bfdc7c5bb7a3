"""Limits on size, rate and time, and what a fault at the DSO looks like."""

import errno
import threading
from pathlib import Path

import anyio
import httpx
import pytest
from fastapi.testclient import TestClient

from lfm.errors import InputRejected
from lfm.portal.limits import Limits
from lfm.portal.own_day import OwnDay
from lfm.store import files
from lfm.workday.access import Access
from tests.portal.conftest import MILL_OFFERS, REGISTER, RIVAL, sent
from tests.portal.market import DATE, MIDDLE_BUS, NORTH, OFFERS_HEAD, api_of, at, form_token, page_of

OFFERS = f"{api_of()}/offers"
RIVALS_OFFERS = f"{OFFERS_HEAD}18:00,19:00,{MIDDLE_BUS},10,50\n"


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def with_rival(request):
    if "market" in request.fixturenames:
        request.getfixturevalue("market").add_token(RIVAL)


def streaming(market, name, app):
    """Unlike the test client, it hands the application a body piece by piece."""
    headers = {"Authorization": f"Bearer {market.tokens.get(name, name)}"}
    return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost", headers=headers)


def receipts(market):
    return market.store.journal(NORTH, DATE).receipts()


@pytest.mark.anyio
async def test_a_body_is_read_only_after_the_token_and_only_up_to_the_limit(market):
    app, pieces = market.app(), []

    async def endless():
        while True:
            pieces.append(100_000)
            yield b"x" * 100_000

    assert (await streaming(market, "wrong", app).put(OFFERS, content=endless())).status_code == 401
    mill = streaming(market, "Mill", app)
    assert (await mill.put(OFFERS, content=endless(), headers={"Content-Length": "2000001"})).status_code == 413
    assert pieces == []
    assert (await mill.put(OFFERS, content=endless())).status_code == 413
    assert sum(pieces) == 2_100_000


@pytest.mark.anyio
async def test_a_body_that_stalls_is_given_up(market):
    async def stalling():
        yield MILL_OFFERS.encode()
        await anyio.sleep_forever()

    mill = streaming(market, "Mill", market.app(limits=Limits(body_seconds=0.01)))
    assert (await mill.put(OFFERS, content=stalling())).status_code == 408
    assert receipts(market) == []


@pytest.mark.anyio
@pytest.mark.parametrize(("meanwhile", "status"), [("the gate closes", 409), ("the token is revoked", 401)])
async def test_what_counts_is_when_the_last_byte_arrives(market, meanwhile, status):
    async def slowly():
        yield MILL_OFFERS[:-1].encode()
        if meanwhile == "the gate closes":
            market.now = at("12:00", -1)
        else:
            Access(market.store.home).revoke("Mill")
        yield b"\n"

    assert (await streaming(market, "Mill", market.app()).put(OFFERS, content=slowly())).status_code == status
    assert receipts(market) == []


@pytest.mark.anyio
async def test_slow_uploads_hold_up_nobody_else_and_their_number_is_bounded(market):
    app, begun, finish = market.app(), anyio.Semaphore(0), anyio.Event()
    mill = streaming(market, "Mill", app)

    async def slowly():
        begun.release()
        await finish.wait()
        yield MILL_OFFERS.encode()

    async with anyio.create_task_group() as uploads:
        for _ in range(Limits().requests_at_once):
            uploads.start_soon(lambda: mill.put(OFFERS, content=slowly()))
            await begun.acquire()
        assert (await mill.put(OFFERS, content=MILL_OFFERS)).status_code == 429
        assert (await streaming(market, RIVAL, app).put(OFFERS, content=RIVALS_OFFERS)).status_code == 200
        uploads.cancel_scope.cancel()
    assert (await mill.put(OFFERS, content=MILL_OFFERS)).status_code == 200


@pytest.mark.anyio
@pytest.mark.parametrize(("senders", "padding"), [(1, 0), (8, 300_000)], ids=["one provider's", "many large"])
async def test_checks_that_take_long_hold_up_nobody_else(market, monkeypatch, senders, padding):
    names = [f"Slow {number}" for number in range(senders)]
    market.add_area("Busy", REGISTER + "".join(f"{name},{MIDDLE_BUS},100,0,\n" for name in names))
    for name in names:
        market.add_token(name)
    app, address, finish, checking, submit = (
        market.app(),
        f"{api_of('Busy')}/offers",
        threading.Event(),
        [],
        OwnDay.submit,
    )

    def held(day, *arguments):
        if day.provider != RIVAL:
            checking.append(day.provider)
            finish.wait(60)
        return submit(day, *arguments)

    async def send(name):
        await streaming(market, name, app).put(address, content=RIVALS_OFFERS + " " * padding)

    monkeypatch.setattr(OwnDay, "submit", held)
    async with anyio.create_task_group() as slow:
        for number in range(8):
            slow.start_soon(send, names[number % senders])
        while not checking:
            await anyio.sleep(0.01)
        answer = await streaming(market, RIVAL, app).put(address, content=RIVALS_OFFERS)
        at_once = len(checking)
        finish.set()
    assert (answer.status_code, at_once, len(checking)) == (200, 1, 8)


def test_rates_are_by_token_and_shared_by_the_api_and_the_pages(market):
    app = market.app(limits=Limits(requests_per_minute=3))
    mill, pages = market.api("Mill", app), market.signed_in("Mill", app)
    assert [mill.get("/v1/me").status_code for _ in range(4)] == [200, 200, 200, 429]
    assert 1 <= int(mill.get("/v1/me").headers["Retry-After"]) <= 60
    assert pages.get("/").status_code == 429
    assert market.api(RIVAL, app).get("/v1/me").status_code == 200


def test_one_token_cannot_fill_the_disk(market):
    mill = market.api("Mill", market.app(limits=Limits(bytes_per_hour=2 * len(MILL_OFFERS))))
    assert [mill.put(OFFERS, content=MILL_OFFERS).status_code for _ in range(3)] == [200, 200, 429]
    assert len(receipts(market)) == 2


def test_wrong_tokens_are_limited_by_address_and_lock_out_no_good_one(market):
    app, wrong = market.app(limits=Limits(failed_sign_ins_per_minute=2)), {"Authorization": "Bearer lfm_wrong"}
    mill = market.api("Mill", app)
    assert [mill.get("/v1/me", headers=wrong).status_code for _ in range(3)] == [401, 401, 429]
    assert mill.post("/sign-in", data={"token": "lfm_wrong"}).status_code == 429
    assert mill.get("/v1/me").status_code == market.signed_in("Mill", app).get("/").status_code == 200
    elsewhere = TestClient(app, base_url="http://localhost", client=("127.0.0.2", 1))
    assert elsewhere.get("/v1/me", headers=wrong).status_code == 401


def test_a_file_from_a_page_has_the_same_limit(market):
    mill = market.signed_in("Mill")
    answer = mill.post(f"{page_of()}/upload/offers", data=form_token(mill), files={"file": ("a.csv", "x" * 2_000_001)})
    assert answer.status_code == 413 and "2,000,000 bytes" in answer.text


@pytest.mark.parametrize("fault", ["register", "disk", "key", "accounts"])
def test_a_fault_at_the_dso_is_logged_and_gives_503_without_a_receipt_or_a_path(market, monkeypatch, caplog, fault):
    mill = market.api("Mill")
    mill.get("/v1/key")

    def full_disk(path, *_):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    if fault == "disk":
        monkeypatch.setattr(files, "append_at", full_disk)
    else:
        register, home = market.areas[NORTH].with_name("providers.csv"), market.store.home
        path = {"register": register, "key": home / "keys/signing.pem", "accounts": home / "access/accounts.json"}[
            fault
        ]
        path.write_text(path.read_text().replace("PRIVATE", "") + f"{RIVAL},nowhere,1,1,\n")
    answer = mill.put(OFFERS, content=MILL_OFFERS)
    assert answer.status_code == 503 and receipts(market) == []
    assert not any(word in answer.text for word in (str(market.folder), ".csv", RIVAL))
    assert ("providers.csv" if fault == "register" else str(market.folder)) in caplog.text
    assert mill.get("/healthz").status_code == (503 if fault in ("key", "accounts") else 200)


def test_a_fault_in_the_portal_shows_no_traceback(market, monkeypatch):
    monkeypatch.setattr(OwnDay, "receipts", lambda day: {}[RIVAL])
    mill = TestClient(market.app(), "http://localhost", False, headers=market.api("Mill").headers)
    answer = mill.get(f"{api_of()}/receipts")
    assert answer.status_code == 500 and RIVAL not in answer.text and "Content-Security-Policy" in answer.headers


@pytest.mark.parametrize("register", ["broken", f"provider,bus,max_up_kw,max_down_kw\n{RIVAL},{MIDDLE_BUS},1,1\n"])
def test_orders_stay_in_reach_when_the_register_breaks_or_drops_the_provider(cleared, register):
    cleared.areas[NORTH].with_name("providers.csv").write_text(register)
    mill = cleared.api("Mill")
    assert len(mill.get(f"{api_of()}/orders").json()["rows"]) == 2
    assert "Acknowledge these orders" in cleared.signed_in("Mill").get(page_of()).text
    assert mill.post(f"{api_of()}/orders/acknowledgement").status_code == 200
    assert mill.put(OFFERS, content=MILL_OFFERS).status_code == (503 if register == "broken" else 422)


def test_one_areas_broken_register_hides_no_other_area(market):
    market.add_area("South", REGISTER)
    mill, pages = market.api("Mill"), market.signed_in("Mill")
    assert mill.get("/v1/me").json()["complete"]
    market.areas["South"].with_name("providers.csv").write_text("broken")
    me = mill.get("/v1/me").json()
    assert ([area["name"] for area in me["areas"]], me["complete"]) == ([NORTH], False)
    assert all(words in pages.get("/").text for words in ("Send your offers", "may hide some of your days"))


def test_a_changed_area_file_acts_at_once_and_a_broken_one_keeps_its_settings(market, caplog):
    mill, path = market.api("Mill"), market.areas[NORTH]
    sent(mill, OFFERS, MILL_OFFERS)
    path.write_text(path.read_text().replace('"12:00"', '"08:30"'))
    assert "08:30" in mill.put(OFFERS, content=MILL_OFFERS).json()["detail"]
    path.write_text("name = ")
    for _ in range(2):
        assert "08:30" in mill.put(OFFERS, content=MILL_OFFERS).json()["detail"]
    assert caplog.text.count("keeps its last good settings") == 1


def test_two_files_for_one_area_are_refused_at_the_start(market):
    market.add_area("Twin", REGISTER)
    market.areas["Twin"].write_text(market.areas[NORTH].read_text())
    with pytest.raises(InputRejected, match="a name of its own"):
        market.app()


def test_the_docs_state_the_limits_that_hold():
    page = (Path(__file__).parents[2] / "docs" / "portal.md").read_text()
    assert [words for words, status in Limits().stated() if f"| {words} | {status} |" not in page] == []


def test_only_known_host_names_are_answered(market):
    mill = market.api("Mill", market.app(allowed_hosts=["flex.example"]))
    answers = [mill.get("/v1/me", headers={"Host": host}) for host in ("flex.example", "other.example")]
    assert [answer.status_code for answer in answers] == [200, 400]
    assert all(answer.headers["Cache-Control"] == "no-store" for answer in answers)
