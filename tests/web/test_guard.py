import socket

import pytest

from lfm import LfmError
from lfm.http.serving import listen, password_for
from tests.web.conftest import client_of


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8050", 200),
        ("[::1]:8050", 200),
        ("LFM.example:443", 200),
        ("other.example", 400),
        ("localhost.other.example", 400),
        ("other.example@localhost", 400),
        ("localhost/x", 400),
        ("192.0.2.1", 400),
        ("", 400),
    ],
)
def test_only_known_host_names_are_served(store, host, status):
    client = client_of(store, allowed_hosts=["lfm.example"])
    assert {client.get(path, headers={"host": host}).status_code for path in ("/", "/healthz", "/api/runs")} == {status}


def test_a_password_covers_everything_but_the_health_check(store):
    client = client_of(store, password="sésame:1")
    for path in ("/", "/api/runs", "/metrics", "/static/style.css", "/api/openapi.json"):
        assert client.get(path).headers["www-authenticate"].startswith("Basic")
        assert client.get(path, auth=("any", "sésame")).status_code == 401
        assert client.get(path, auth=("any", "sésame:1")).status_code == 200
    assert client.get("/", headers={"authorization": b"Basic \xe9=="}).status_code == 401
    assert client.get("/healthz").status_code == 200


def test_every_answer_forbids_foreign_and_inline_code(store):
    for path in ("/", "/nothing", "/api/runs"):
        policy = client_of(store).get(path).headers["content-security-policy"]
        assert "default-src 'none'; script-src 'self';" in policy
        assert "unsafe-inline" not in policy and "unsafe-eval" not in policy


@pytest.mark.parametrize("headers", [{"sec-fetch-site": "same-site"}, {"origin": "http://other.example"}])
def test_another_site_cannot_start_a_replay(store, headers):
    client = client_of(store)
    assert client.post("/runs/x/replay", headers=headers).status_code == 403
    assert client.post("/runs/x/replay", headers={"origin": "http://localhost"}).status_code == 404


def test_binding_beyond_loopback_needs_a_password(monkeypatch):
    monkeypatch.setenv("LFM_PASSWORD", " ")
    assert password_for("127.0.0.1") is None
    with pytest.raises(LfmError, match="LFM_PASSWORD"):
        password_for("0.0.0.0")
    monkeypatch.setenv("LFM_PASSWORD", "secret")
    assert password_for("0.0.0.0") == password_for("127.0.0.1") == "secret"


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(LfmError, match="already in use"):
        listen(*taken.getsockname())
