"""What providers are sent once a run is approved, and what staff hear if they do not answer."""

import datetime as dt
import io
import ipaddress
import json
import logging
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from flows.alerts.courier import Courier
from flows.alerts.watch import Watch
from lfm.inputs.area import read_area
from lfm.workday import timetable
from lfm.workday.access import Access
from lfm.workday.acknowledgements import acknowledge
from lfm.workday.day_state import stored_day, verdict_now
from lfm.workday.timetable import DAY
from tests.flows.helpers import SECRET_PATH, TOMORROW, ZONE, kinds, mail_server, web_server, write_area
from tests.store.making import add_run, offer

MINUTE = dt.timedelta(minutes=1)
PASSWORD = "not-a-real-mail-password"
OFFERS = [offer("Mill", 18, 100.0, 50.0), offer("Mill", 19, 40.0, 50.0), offer("Dairy", 19, 77.0, 61.0, bus=9)]


@pytest.fixture(autouse=True)
def runs_in_the_areas_zone(monkeypatch):
    monkeypatch.setattr("tests.store.making.ZONE", ZONE)


@pytest.fixture
def area(tmp_path):
    return read_area(write_area(tmp_path / "area", more='[market]\nportal_url = "https://flex.example/"\n'))


@pytest.fixture
def check(store, area):
    """Each check is by a new watch, as after a restart."""
    return lambda later=0 * MINUTE: Watch(store, area).check(timetable.now() + later)


@pytest.fixture
def hook(store):
    """Mill's."""
    with web_server() as server:
        Access(store.home).add("Mill", "provider", webhook=server.url + SECRET_PATH)
        yield server


def approve(store, offers=OFFERS, date=TOMORROW):
    return store.approve(add_run(store, "town", date, offers=offers).run_id, supersede="new forecast")


def volumes(rows):
    return [(row["step"], row["ordered_kw"]) for row in rows]


def test_a_provider_gets_its_own_orders_once_and_only_after_approval(store, check, hook):
    run = add_run(store, "town", TOMORROW, offers=OFFERS)
    check()
    assert not hook.paths
    store.approve(run.run_id)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(check, [0 * MINUTE] * 3))
    check(30 * MINUTE)
    [notice] = hook.took
    assert (notice["run_id"], volumes(notice["orders"]), notice["withdrawn"]) == (run.run_id, [(18, 100), (19, 40)], [])
    assert notice["url"] == f"https://flex.example/areas/town/days/{TOMORROW}"
    assert "140.0 kWh for 7.00 EUR" in notice["text"] and "100 kW up at bus 4" in notice["text"]
    assert "Dairy" not in json.dumps(notice)


def test_withdrawals_are_sent_and_so_is_a_run_that_becomes_binding_again(store, check, hook):
    first = approve(store)
    check()
    approve(store, OFFERS[2:])
    check()
    store.approve(first.run_id, supersede="the first was right")
    check()
    ordered = [(18, 100), (19, 40)]
    assert [(volumes(each["orders"]), volumes(each["withdrawn"])) for each in hook.took] == [
        (ordered, []),
        ([], ordered),
        (ordered, []),
    ]
    assert "all orders withdrawn" in hook.took[1]["subject"] and len({each["id"] for each in hook.took}) == 3


def test_a_notice_is_tried_again_and_the_address_stays_secret(store, check, hook, caplog):
    approve(store)
    hook.answers += [(500, SECRET_PATH), (302, "")]
    with caplog.at_level(logging.DEBUG):
        for minutes in (0, 0, 1, 2, 3):
            check(minutes * MINUTE)
    assert len(hook.paths) == 3 and len(hook.took) == 1
    assert "HTTP 500" in caplog.text and SECRET_PATH not in caplog.text


@pytest.mark.parametrize("meanwhile", ["the day passed", "superseded", "revoked"])
def test_a_retry_is_dropped_when_it_is_no_longer_owed(store, check, hook, meanwhile):
    approve(store)
    hook.answers.append((503, ""))
    check()
    if meanwhile == "superseded":
        newer = approve(store, [offer("Mill", 18, 60.0)])
    elif meanwhile == "revoked":
        Access(store.home).revoke("Mill")
    check(2 * DAY if meanwhile == "the day passed" else MINUTE)
    assert [notice["run_id"] for notice in hook.took] == ([newer.run_id] if meanwhile == "superseded" else [])


def test_only_today_and_later_days_of_the_accounts_areas_are_sent(store, check, hook, webhook):
    Access(store.home).add("Dairy", "provider", areas=["elsewhere"], webhook=hook.url)
    for days in (-2, -1, 3):
        approve(store, date=TOMORROW + days * DAY)
    check()
    sent = sorted((notice["date"], notice["provider"]) for notice in hook.took)
    assert sent == [(str(TOMORROW - DAY), "Mill"), (str(TOMORROW + 3 * DAY), "Mill")]


def test_a_webhook_that_hangs_holds_up_nobody_else(store, area, hook, webhook, monkeypatch):
    monkeypatch.setattr("flows.alerts.channels.TIMEOUT_SECONDS", 600)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        Access(store.home).add("Dairy", "provider", webhook=f"http://127.0.0.1:{silent.getsockname()[1]}/")
        approve(store)
        courier, later = Courier(store, area.settings), timetable.now() + 61 * MINUTE
        courier.dispatch(timetable.now())
        with silent.accept()[0]:
            for _ in range(600):
                if not hook.took:
                    courier.dispatch(timetable.now())
                    courier.wait(0.1)
            Watch(store, area).check(later)
            assert len(hook.took) == 1 and kinds(webhook) == ["unacknowledged"]
    courier.wait(60)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A file with a self-signed one for 127.0.0.1, and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), timetable.now()
    name = x509.Name.from_rfc4514_string("CN=mail")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - DAY, now + DAY)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    signed = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem, path = serialization.Encoding.PEM, tmp_path_factory.mktemp("tls") / "mail.pem"
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(signed.public_bytes(pem) + private)
    return path


def secured(certificate, security):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate)

    def sign_in(server, session, envelope, mechanism, given):
        return AuthResult(success=(given.login, given.password) == (b"lfm", PASSWORD.encode()), handled=False)

    if security == "tls":
        return {"ssl_context": context, "authenticator": sign_in, "auth_require_tls": False}
    return {"tls_context": context, "require_starttls": True, "authenticator": sign_in, "auth_required": True}


def use(monkeypatch, server, **more):
    own = {"USER": "lfm", "PASSWORD": PASSWORD} | more
    for name, value in (server.env | {f"LFM_SMTP_{name}": value for name, value in own.items()}).items():
        monkeypatch.setenv(name, value)


@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_goes_only_to_a_trusted_server_with_the_right_password(
    store, check, certificate, security, monkeypatch, caplog
):
    name = "Mühle & Söhne"
    Access(store.home).add(name, "provider", email="desk@mill.example")
    approve(store, [offer(name, 18, 12.5), OFFERS[2]])
    with mail_server(**secured(certificate, security)) as server, caplog.at_level(logging.DEBUG, "lfm"):
        use(monkeypatch, server, SECURITY=security, PASSWORD=f"{PASSWORD}, mistyped")
        check()
        assert "certificate is not trusted" in caplog.text
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        check(MINUTE)
        assert "refuses LFM_SMTP_USER or LFM_SMTP_PASSWORD" in caplog.text and not server.took
        monkeypatch.setenv("LFM_SMTP_PASSWORD", PASSWORD)
        check(2 * MINUTE)
        check(20 * MINUTE)
    [message] = server.took
    assert message.recipients == ["desk@mill.example"] and f"1 order for {name}" in message["Subject"]
    assert "12.5 kW up at bus 4" in (text := message.get_body().get_content()) and "https://flex.example/" in text
    [attached] = message.iter_attachments()
    table = pd.read_csv(io.BytesIO(attached.get_payload(decode=True)))
    assert table[["provider", "ordered_kw"]].to_numpy().tolist() == [[name, 12.5]]
    assert not any(PASSWORD in record.getMessage() for record in caplog.records if record.name.startswith("lfm"))


def test_mail_is_not_sent_in_clear_unasked_and_its_fault_does_not_repeat_the_webhook(store, check, monkeypatch, caplog):
    with web_server() as hook, mail_server() as server:
        Access(store.home).add("Mill", "provider", email="desk@mill.example", webhook=hook.url)
        approve(store)
        monkeypatch.delenv("LFM_SMTP_HOST", raising=False)
        check()
        assert "LFM_SMTP_HOST" in caplog.text
        use(monkeypatch, server, USER="")
        check(MINUTE)
        assert "LFM_SMTP_SECURITY" in caplog.text and not server.took
        monkeypatch.setenv("LFM_SMTP_SECURITY", "none")
        check(2 * MINUTE)
    assert (len(server.took), len(hook.took)) == (1, 1)


def test_staff_hear_once_of_those_who_could_acknowledge_and_did_not(store, area, check, webhook):
    for name in ("Mill", "Dairy", "Idle"):
        Access(store.home).add(name, "provider")
    run = approve(store, [*OFFERS, offer("No account")])
    acknowledge(store, "town", TOMORROW, "Dairy", timetable.now())
    check(59 * MINUTE)
    assert not webhook.took
    check(61 * MINUTE)
    check(120 * MINUTE)
    [alert] = webhook.took
    assert (alert["kind"], alert["run_id"]) == ("unacknowledged", run.run_id) and "Contact “Mill”." in alert["text"]

    later = timetable.now() + 61 * MINUTE
    [notice] = stored_day(store, "town", TOMORROW, area.settings, later).notices()
    assert notice.text in alert["text"] and notice in verdict_now(store, run.summary, None, later).notices
    acknowledge(store, "town", TOMORROW, "Mill", later)
    assert not list(stored_day(store, "town", TOMORROW, area.settings, later).notices())
    check(180 * MINUTE)
    assert len(webhook.took) == 1


def test_an_order_that_starts_sooner_is_missed_sooner(store, tmp_path, webhook):
    area = read_area(write_area(tmp_path, more="[market]\nacknowledge_minutes = 1440\n"))
    for name in ("Mill", "Dairy"):
        Access(store.home).add(name, "provider")
    approve(store, [offer("Mill", 0), offer("Dairy", 3)])
    midnight = timetable.deadline(area.settings, TOMORROW) + 60 * MINUTE
    told = []
    for minutes in (-1, 0, 179, 180, 181):
        Watch(store, area).check(midnight + minutes * MINUTE)
        told.append(kinds(webhook).count("unacknowledged"))
    assert told == [0, 1, 1, 2, 2]
    assert [alert["text"].count("“") for alert in webhook.took if alert["kind"] == "unacknowledged"] == [1, 2]
