"""A console with staff, and their browsers."""

import html
import re

from fastapi.testclient import TestClient

from flows.alerts.channels import Alert
from flows.alerts.outbox import Outbox
from flows.cli.console import BACKEND
from lfm.settings import Alerts
from lfm.web.app import create_app
from lfm.workday.access import Access
from tests.report.days import EVE


def console(store, **options):
    return create_app(store, **{"clock": lambda: EVE, "backend": BACKEND} | options)


def stranger(app, **options):
    return TestClient(app, base_url="http://localhost", follow_redirects=False, **options)


def token_for(app, name, role="operator", areas=()):
    return Access(app.state.store.home).add(name, role, areas)[1]


def signed_in(app, name, role="operator", areas=()):
    client = stranger(app)
    assert client.post("/sign-in", data={"token": token_for(app, name, role, areas)}).status_code == 303
    return client


def hidden_fields(page):
    found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)"', page.text)
    return {name: html.unescape(value) for name, value in found}


def submit(client, address, **fields):
    """Opens the page, and sends its form to the same address."""
    return client.post(address, data=hidden_fields(client.get(address)) | fields)


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.text)).split())


def routes_of(router):
    """Every method and path, those that the OpenAPI document leaves out too."""
    for route in router.routes:
        if below := getattr(route, "original_router", None):
            yield from routes_of(below)
        else:
            yield from ((method, route.path) for method in sorted(route.methods))


def raise_alert(store, area, date, headline="Not safe"):
    alert = Alert(kind="violations", area=area, date=date, headline=headline, details=("2 limits are exceeded.",))
    Outbox(store.home, area, Alerts()).add("violations", alert, EVE)
