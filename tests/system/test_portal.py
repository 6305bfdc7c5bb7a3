"""The portal as a real process: the providers' guide, generated requests, and a crash under load."""

import json
import os
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from lfm import run_day
from lfm.audit import verify
from tests.portal.browsing import portal_process
from tests.portal.market import DATE, FAR_BUS, NORTH, Market, api_of

GUIDE = (Path(__file__).parents[2] / "docs" / "providers.md").read_text()
PROVIDERS = [f"Provider {number}" for number in range(200)]
RECEIPTS_BEFORE_THE_KILL = 100


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    market = Market(tmp_path_factory.mktemp("market"), {}, {})
    for name in ("curl", "Python / 3"):
        market.add_area(name, "Mill,7,100,0,declared\n", first_bus=0)
        market.publish_needs(name)
    market.add_token("Mill")
    return market


@pytest.fixture(scope="module")
def variables(market):
    with portal_process(market.store.home, market.areas.values()) as (process, address):
        yield {"PORTAL": address, "TOKEN": market.tokens["Mill"], "DATE": str(DATE), "NO_PROXY": "127.0.0.1"}
    assert process.returncode == 0


def snippets(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def test_the_guide_leads_to_an_order_with_curl(market, variables, tmp_path):
    exports, start, offer, fetch, readings = snippets("sh")
    assert set(re.findall(r"(\w+)=", exports)) == {"PORTAL", "TOKEN", "AREA", "DATE"}

    def run(*script):
        command, env = ["sh", "-ec", "".join(script)], os.environ | variables | {"AREA": "curl"}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done
        return done.stdout

    assert "Hills,up,high" in run(start, offer)
    market.clear_and_approve("curl")
    assert f"{DATE},curl,40," in run(start, fetch, readings)
    assert [row["ordered_kw"] for row in json.loads((tmp_path / "orders.json").read_text())["rows"]] == [20, 20]
    assert [receipt.kind for receipt in market.store.journal("curl", DATE).receipts()] == [
        "offers",
        "acknowledgement",
        "readings",
    ]
    assert verify(market.store, receipts=[tmp_path / "receipt.json"]).passed


def test_the_guide_leads_to_an_order_with_python(market, variables, tmp_path, monkeypatch, capsys):
    (offer, fetch, check), names = snippets("python"), {}
    monkeypatch.chdir(tmp_path)
    for name, value in (variables | {"AREA": "Python / 3"}).items():
        monkeypatch.setenv(name, value)
    exec(offer, names)
    market.clear_and_approve("Python / 3")
    exec(fetch + check, names)
    assert capsys.readouterr().out.splitlines() == [f"{DATE}T{hour}:00:00+01:00 7 up 20.0" for hour in (18, 19)]
    assert len(market.store.journal("Python / 3", DATE).receipts("acknowledgement")) == 1


def offers_of(number):
    """A price for each step that no other provider has."""
    return {step: 500 + number + step / 128 for step in range(96)}


def test_every_submission_with_a_receipt_is_in_the_run_after_the_portal_is_killed(tmp_path):
    market = Market(tmp_path, {}, {})
    market.add_area(NORTH, "".join(f"{name},{FAR_BUS},1,0,\n" for name in PROVIDERS), step_minutes=15)
    for name in PROVIDERS:
        market.add_token(name)
    answers, together = {}, threading.Barrier(len(PROVIDERS))

    def submit(number):
        rows = "".join(f"{step},{FAR_BUS},0.5,{price}\n" for step, price in offers_of(number).items())
        headers = {"Authorization": f"Bearer {market.tokens[PROVIDERS[number]]}"}
        together.wait()
        try:
            answer = client.put(
                f"{api_of()}/offers", content=f"step,bus,p_max_kw,price_eur_per_mwh\n{rows}", headers=headers
            )
        except httpx.TransportError:
            return
        answers[number] = answer.raise_for_status().content
        if len(answers) >= RECEIPTS_BEFORE_THE_KILL:
            process.kill()

    with (
        portal_process(market.store.home, market.areas.values()) as (process, address),
        httpx.Client(base_url=address, timeout=300, trust_env=False, limits=httpx.Limits()) as client,
        ThreadPoolExecutor(len(PROVIDERS)) as senders,
    ):
        list(senders.map(submit, range(len(PROVIDERS))))
    assert RECEIPTS_BEFORE_THE_KILL <= len(answers) < len(PROVIDERS)

    # One that got no answer sends again, to the portal as it comes back.
    late = min(set(range(len(PROVIDERS))) - answers.keys())
    rows = [
        {"step": step, "bus": FAR_BUS, "p_max_kw": 0.5, "price_eur_per_mwh": price}
        for step, price in offers_of(late).items()
    ]
    answers[late] = market.api(PROVIDERS[late]).put(f"{api_of()}/offers", json=rows).raise_for_status().content

    summary = run_day(market.areas[NORTH], DATE, home=market.store.home)
    assert summary.cleared, summary.problems
    with market.store.open(summary.run_id) as view:
        by_provider = view.table("offers").groupby("provider")
    cleared = {name: dict(zip(own["step"], own["price_eur_per_mwh"], strict=True)) for name, own in by_provider}
    assert {PROVIDERS[number] for number in answers} <= cleared.keys()
    # One that was stored and got no answer may be there too, but only whole.
    assert all(offers == offers_of(PROVIDERS.index(name)) for name, offers in cleared.items())
    for number, answer in answers.items():
        (tmp_path / f"{number}.json").write_bytes(answer)
    assert verify(market.store, receipts=list(tmp_path.glob("*.json"))).passed
