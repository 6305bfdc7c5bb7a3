"""Every route of the application, so that a new one cannot escape: what a provider, and a stranger, can get."""

import re
from urllib.parse import quote

import pytest
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient

from lfm.workday.access import Access
from tests.portal.conftest import MILL_BASELINE, MILL_OFFERS, MILL_READINGS, RIVAL
from tests.portal.market import DATE, FAR_BUS, MIDDLE_BUS, NORTH, api_of, form_token, page_of

# The rival's name, bus, limit, price, power, readings and energy, and the areas that are not Mill's.
SECRETS = re.compile(rf"Zanzibar|Xanadu|Yukon|\b({MIDDLE_BUS}|543|77\.77|876\.5|849\.375|654\.25)\b", re.IGNORECASE)
# Summed by zone, the rival's power is public.
RIVALS_POWER = "27.125"
OPEN_TO_ALL = {"/openapi.json", "/healthz", "/sign-in", "/static/{name}"}
KINDS = ("offers", "resources", "baseline", "readings")
BODIES = {
    "offers": MILL_OFFERS,
    "resources": "kind,energy_kwh\nenergy,90\n",
    "baseline": MILL_BASELINE,
    "readings": MILL_READINGS,
}
FORMS = {"time.1": "18", "end.1": "19", "bus.1": FAR_BUS, "direction.1": "up"}
FORMS |= dict.fromkeys(("p_max_kw.1", "price_eur_per_mwh.1", "baseline_kw.1", "energy_kwh.1"), "10")


def routes_of(app):
    """Each method and path. Changes come last, so that the reading ones find the day as it was."""
    found = {(method, route.path_format) for route in iter_route_contexts(app.routes) for method in route.methods}
    return sorted(found, key=lambda route: (route[0] != "GET", route[1] == "/sign-out", route))


def requests_for(method, path, area, receipt, secret):
    """The route with every value of its parameters, and a sound body."""
    values = {"area": quote(area, safe=""), "date": DATE, "month": f"{DATE:%Y-%m}", "signature": receipt.signature}
    names = (*KINDS, "needs", "orders", "outcomes", "results") if "{name}" in path else KINDS
    for name in names if re.search("{(kind|name)}", path) else [path.rpartition("/")[2]]:
        request = {"method": method, "url": path.format(kind=name, name=name, **values), "follow_redirects": False}
        if method == "GET":
            query = {"area": area, "date": str(DATE)}
            formats = ("json", "csv") if path.startswith("/v1/") else ("json",)
            yield from (request | {"params": query | {"format": each}} for each in formats)
        elif path.startswith("/v1/"):
            yield request | {"content": BODIES.get(name, "")}
        else:
            files = {"file": ("own.csv", BODIES.get(name, ""))}
            yield request | {"data": FORMS | secret | {"run_id": receipt.run_id}, "files": files}


def with_both(market, name, app):
    """A client with the provider's token and its cookie."""
    client = market.signed_in(name, app)
    client.headers.update(market.api(name, app).headers)
    return client


def last_receipt(market, provider):
    return market.store.journal(NORTH, DATE).receipts("readings", provider)[-1]


def journals(market):
    return {path: path.read_bytes() for path in market.store.home.rglob("journal.jsonl")}


def all_of(answer):
    """Without hashes, signatures and ids, in which any digits may meet by chance."""
    return re.sub(r"[0-9a-f]{8,}|\.\d{6}Z", "", f"{answer.headers.items()}\n{answer.text}")


@pytest.fixture
def app(cleared):
    return cleared.app()


def test_no_route_gives_a_provider_anything_of_another(cleared, app):
    mill, rivals = with_both(cleared, "Mill", app), cleared.store.journal(NORTH, DATE).receipts(provider=RIVAL)
    receipt, secret = last_receipt(cleared, "Mill"), form_token(mill)
    for method, path in routes_of(app):
        answers = [mill.request(**request) for request in requests_for(method, path, NORTH, receipt, secret)]
        assert path in OPEN_TO_ALL or any(answer.status_code < 400 for answer in answers), (method, path)
        for answer in answers:
            assert SECRETS.findall(all_of(answer)) == [], answer.url
            assert RIVALS_POWER not in answer.text or answer.url.path.endswith("/results"), answer.url
    assert cleared.store.journal(NORTH, DATE).receipts(provider=RIVAL) == rivals


def test_the_planted_values_are_found_by_their_owner(cleared, app):
    rival = cleared.api(RIVAL, app)
    addresses = ["/v1/me", *(f"{api_of()}/{kind}" for kind in KINDS)]
    found = {match[0] for address in addresses for match in SECRETS.finditer(all_of(rival.get(address)))}
    assert found == {"Zanzibar", "Yukon", str(MIDDLE_BUS), "543", "77.77", "876.5", "849.375", "654.25"}


def test_on_every_route_another_area_is_like_one_that_does_not_exist(cleared, app):
    mill, before = with_both(cleared, "Mill", app), journals(cleared)
    receipt, secret = last_receipt(cleared, "Mill"), form_token(mill)
    routes = [(method, path) for method, path in routes_of(app) if "{area}" in path or path == "/go"]
    assert len(routes) > 20
    for method, path in routes:
        by_area = [requests_for(method, path, area, receipt, secret) for area in ("Xanadu", "Yukon", "Nowhere")]
        for requests in zip(*by_area, strict=True):
            answers = {(each.status_code, all_of(each)) for each in (mill.request(**request) for request in requests)}
            assert [status for status, _ in answers] == [404], (method, path)
    assert journals(cleared) == before


@pytest.mark.parametrize("stranger", ["no token", "revoked", "operator"])
def test_no_route_gives_anything_without_a_providers_token(cleared, app, stranger):
    client, before = with_both(cleared, "Mill", app), journals(cleared)
    receipt, secret = last_receipt(cleared, "Mill"), form_token(client)
    Access(cleared.store.home).revoke("Mill")
    if stranger == "no token":
        client = TestClient(app, base_url="http://localhost")
    if stranger == "operator":
        cleared.add_token("Mill", "operator")
        client = cleared.api("Mill", app)
        assert client.post("/sign-in", data={"token": cleared.tokens["Mill"]}).status_code == 401
    for method, path in (route for route in routes_of(app) if route[1] not in OPEN_TO_ALL):
        for answer in (client.request(**request) for request in requests_for(method, path, NORTH, receipt, secret)):
            if method == "GET" and not path.startswith("/v1/"):
                assert (answer.headers["location"].split("?")[0], answer.text) == ("/sign-in", ""), path
            else:
                assert answer.status_code == 401 and "Mill" not in answer.text, path
    assert journals(cleared) == before


def test_a_cookie_is_no_token_for_the_api(cleared):
    assert cleared.signed_in("Mill").get("/v1/me").status_code == 401


def test_anothers_receipt_cannot_be_downloaded(cleared):
    address = f"{page_of()}/receipts/{last_receipt(cleared, RIVAL).signature}"
    assert [cleared.signed_in(name).get(address).status_code for name in (RIVAL, "Mill")] == [200, 404]


@pytest.mark.parametrize("kind", ["offers", "baseline", "readings"])
def test_a_table_in_anothers_name_or_place_is_refused_as_if_that_did_not_exist(cleared, kind):
    mill, before = cleared.api("Mill"), journals(cleared)
    columns = {
        "offers": "p_max_kw,price_eur_per_mwh",
        "baseline": "baseline_kw,note",
        "readings": "baseline_kw,metered_kw",
    }

    def findings(provider, bus):
        content = f"time,provider,bus,{columns[kind]}\n18:00,{provider},{bus},10,10\n"
        answer = mill.put(f"{api_of()}/{kind}", content=content)
        assert answer.status_code == 422
        return answer.text.replace(provider, "NAME").replace(str(bus), "BUS")

    assert findings(RIVAL, FAR_BUS) == findings("Zanzibar Cold Stor", FAR_BUS) == findings("Nobody", FAR_BUS)
    assert findings("Mill", MIDDLE_BUS) == findings("Mill", 55555)
    assert journals(cleared) == before
