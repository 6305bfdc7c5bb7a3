"""Who is let in, and who may act."""

import shutil

import pytest

from lfm import LfmError
from lfm.http.proxy import SECRET_HEADER, proxy_from
from lfm.http.serving import password_for
from lfm.web.console.forms import MAX_FORM_BYTES, MAX_UPLOAD_BYTES
from lfm.workday.access import Access
from tests.store.making import DAY, add_run
from tests.web.staff import console, hidden_fields, routes_of, signed_in, stranger, text_of, token_for

BROWSER = {"accept": "text/html"}
CHANGE_NOTHING = {"/sign-in", "/sign-out", "/runs/{run_id}/replay"}
BY_ADDRESS = {"LFM_PROXY_USER_HEADER": "X-User", "LFM_PROXY_ADDRESSES": "192.0.2.0/28, ::1"}
GROUPS = {"LFM_PROXY_GROUPS_HEADER": "X-Groups", "LFM_PROXY_OPERATORS": "control", "LFM_PROXY_VIEWERS": "a, b"}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def test_the_first_staff_account_shuts_the_console_for_good(store):
    app = console(store)
    anybody = stranger(app)
    token_for(app, "Mill", "provider")
    assert anybody.get("/api/runs").status_code == 200

    token, browser = token_for(app, "monitor", "viewer"), signed_in(app, "day-shift")
    assert [anybody.get(path).status_code for path in ("/api/runs", "/metrics", "/healthz")] == [401, 401, 200]
    assert anybody.get("/history?page=2", headers=BROWSER).headers["location"] == "/sign-in?to=%2Fhistory%3Fpage%3D2"
    assert anybody.get("/metrics", headers=bearer(token)).status_code == 200
    assert "day-shift operator" in text_of(browser.get("/"))

    for name in ("monitor", "day-shift"):
        Access(store.home).revoke(name)
    assert anybody.get("/metrics", headers=bearer(token)).status_code == 401
    assert browser.get("/api/runs").status_code == 401
    assert stranger(console(store)).get("/api/runs").status_code == 401
    shutil.rmtree(store.home / "access")
    assert anybody.get("/api/runs").status_code == 401
    assert stranger(console(store, exposed=True)).get("/api/runs").status_code == 401


def test_the_password_goes_on_reading_beside_accounts_even_damaged_ones(store):
    app = console(store, password="secret")
    token, monitor = token_for(app, "day-shift"), stranger(app)
    assert monitor.get("/metrics").headers["www-authenticate"].startswith("Basic")
    assert monitor.get("/password", headers=BROWSER).headers["www-authenticate"].startswith("Basic")
    (store.home / "access" / "accounts.json").write_text("{")
    assert monitor.get("/metrics", auth=("any", "secret")).status_code == 200
    refused = monitor.get("/metrics", headers=bearer(token))
    assert refused.status_code == 503 and str(store.home) not in refused.text


def test_a_providers_token_opens_nothing(store):
    app = console(store)
    token_for(app, "day-shift")
    token, client = token_for(app, "Mill", "provider"), stranger(app)
    assert client.get("/api/runs", headers=bearer(token)).status_code == 401
    assert client.post("/sign-in", data={"token": token}).status_code == 401
    assert not client.cookies


@pytest.mark.parametrize(("to", "reached"), [("/alerts", "/alerts"), ("//other.example", "/"), ("/\\other", "/")])
def test_signing_in_leads_only_to_our_own_pages_and_signing_out_ends_it(store, to, reached):
    app = console(store)
    client = stranger(app)
    assert client.post("/sign-in", data={"token": token_for(app, "a"), "to": to}).headers["location"] == reached
    assert client.get("/api/runs").status_code == 200
    client.post("/sign-out")
    assert client.get("/api/runs").status_code == 401


def test_only_an_operators_own_form_passes_on_any_route_that_writes(store):
    run = add_run(store)
    anybody_on_loopback = stranger(console(type(store)(shutil.copytree(store.home, store.home.with_name("open")))))
    app = console(store, password="secret")
    operator, viewer = signed_in(app, "day-shift"), signed_in(app, "auditor", "viewer")
    form = hidden_fields(operator.get(f"/runs/{run.run_id}/approve")) | {"area": "North", "date": str(DAY)}
    attempts = {
        "viewer": (viewer, {}, 403),
        "viewer's token": (stranger(app), {"headers": bearer(token_for(app, "monitor", "viewer"))}, 403),
        "provider's token": (stranger(app), {"headers": bearer(token_for(app, "Mill", "provider"))}, 401),
        "password": (stranger(app), {"auth": ("day-shift", "secret")}, 403),
        "anonymous": (stranger(app), {}, 401),
        "anonymous, with no accounts": (anybody_on_loopback, {}, 403),
        "another site": (operator, {"headers": {"origin": "http://other.example"}}, 403),
        "another port": (operator, {"headers": {"sec-fetch-site": "same-site"}}, 403),
        "no form token": (operator, {"data": form | {"form_token": ""}}, 403),
        "another's form token": (signed_in(app, "night-shift"), {}, 403),
        "too large": (operator, {"headers": {"content-length": str(MAX_UPLOAD_BYTES + 1)}}, 413),
    }
    writing = [(m, path) for m, path in routes_of(app) if m not in ("GET", "HEAD") and path not in CHANGE_NOTHING]
    assert len(writing) >= 6
    before = store.ledger.content()
    for method, path in writing:
        address = path.format(run_id=run.run_id)
        for who, (client, options, status) in attempts.items():
            assert client.request(method, address, **{"data": form} | options).status_code == status, (who, path)
    assert store.ledger.content() == before and not app.state.jobs.under_way()
    assert operator.post(f"/runs/{run.run_id}/approve", data=form).status_code == 303
    assert stranger(app).post("/sign-in", data={"token": "x" * MAX_FORM_BYTES}).status_code == 413


def test_whoever_may_look_may_still_ask_for_a_replay(store):
    app = console(store, password="secret")
    assert stranger(app).post("/runs/none/replay", auth=("any", "secret")).status_code == 404
    assert signed_in(app, "auditor", "viewer").post("/runs/none/replay").status_code == 404
    assert stranger(app).post("/runs/none/replay").status_code == 401


def role_at(app, peer="192.0.2.5", **headers):
    page = stranger(app, client=(peer, 1234)).get(
        "/alerts", headers={k.replace("_", "-"): v for k, v in headers.items()}
    )
    return page.text.partition("<small>")[2].partition("<")[0] if page.status_code == 200 else page.status_code


def test_a_proxy_is_believed_only_from_its_address_and_an_account_goes_over_groups(store):
    assert role_at(console(store), x_user="a", x_groups="control") == ""
    app = console(store, proxy=proxy_from(BY_ADDRESS | GROUPS))
    assert role_at(app, x_user="a", x_groups="x, control") == "operator"
    assert role_at(app, "::ffff:192.0.2.5", x_user="a", x_groups="b") == "viewer"
    assert role_at(app, x_user="a", x_groups="controller") == 403
    assert role_at(app, "192.0.2.16", x_user="a", x_groups="control", x_forwarded_for="192.0.2.5") == 401
    twice = [("x-user", "a"), ("x-user", "b"), ("x-groups", "control")]
    assert stranger(app, client=("::1", 1)).get("/alerts", headers=twice).status_code == 401

    token_for(app, "Früh", "viewer")
    assert role_at(app, x_user="FRÜH".encode(), x_groups="control") == "viewer"
    Access(store.home).revoke("Früh")
    assert role_at(app, x_user="Früh".encode(), x_groups="control") == 403


def test_a_proxys_secret_is_needed_where_it_is_set_and_its_users_need_our_form_too(store):
    run, secret = add_run(store), "s" * 16
    app = console(store, proxy=proxy_from({"LFM_PROXY_USER_HEADER": "X-User", "LFM_PROXY_SECRET": secret}))
    token_for(app, "day-shift")
    assert role_at(app, x_user="day-shift") == role_at(app, x_user="day-shift", **{SECRET_HEADER: "t" * 16}) == 401
    client = stranger(app, headers={"x-user": "day-shift", SECRET_HEADER: secret})
    form = hidden_fields(client.get(address := f"/runs/{run.run_id}/approve"))
    assert client.post(address, data={"seen": form["seen"]}).status_code == 403
    assert client.post(address, data=form).status_code == 303
    assert store.approvals()[0].by == "day-shift"


@pytest.mark.parametrize(
    "environment",
    [
        {"LFM_PROXY_USER_HEADER": "X-User"},
        {"LFM_PROXY_ADDRESSES": "::1"},
        BY_ADDRESS | {"LFM_PROXY_ADDRESSES": "0.0.0.0/0"},
        BY_ADDRESS | {"LFM_PROXY_ADDRESSES": "proxy.example"},
        BY_ADDRESS | {"LFM_PROXY_SECRET": "short"},
        BY_ADDRESS | {"LFM_PROXY_OPERATORS": "control"},
    ],
)
def test_half_a_proxy_is_refused(environment):
    with pytest.raises(LfmError, match="LFM_PROXY_"):
        proxy_from(environment)


def test_staff_accounts_or_a_proxy_allow_binding_beyond_loopback(store, monkeypatch):
    monkeypatch.delenv("LFM_PASSWORD", raising=False)
    Access(store.home).add("Mill", "provider")
    with pytest.raises(LfmError, match="lfm access add"):
        password_for("0.0.0.0", store.home)
    with monkeypatch.context() as patch:
        for name, value in BY_ADDRESS.items():
            patch.setenv(name, value)
        assert password_for("0.0.0.0", store.home) is None
    Access(store.home).add("auditor", "viewer")
    assert password_for("0.0.0.0", store.home) is None
