"""What the watch says about a store, at times that the tests choose."""

import datetime as dt
import errno
import json
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from flows.alerts.channels import format_misfit
from flows.alerts.links import noted_addresses
from flows.alerts.outbox import acknowledge_alert, raised_alerts
from flows.alerts.watch import Watch
from lfm.errors import LfmError, Problem
from lfm.inputs.area import read_area
from lfm.settings import Alerts
from lfm.workday import timetable
from lfm.workday.timetable import DAY
from tests.flows.helpers import SECRET_PATH, TOMORROW, kinds, stored_bytes, write_area
from tests.store.making import add_run, start, summary_of

MINUTE = dt.timedelta(minutes=1)


@pytest.fixture
def area(tmp_path):
    return read_area(write_area(tmp_path / "area"))


@pytest.fixture
def deadline(area):
    return timetable.deadline(area.settings, TOMORROW)


@pytest.fixture
def check(store, area):
    """Each check is by a new watch, as after a restart. The first was this morning."""
    Watch(store, area).since(timetable.opens(area.settings, TOMORROW))
    return lambda now=None: Watch(store, area).check(now or timetable.now())


def test_the_deadline_alert_goes_out_once_though_nothing_ever_ran(webhook, check, deadline):
    check(deadline - MINUTE)
    assert not webhook.took
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, [deadline] * 4))
    check(deadline + 180 * MINUTE)
    assert [(alert["kind"], alert["date"]) for alert in webhook.took] == [("deadline", str(TOMORROW))]


def test_a_run_under_way_or_a_study_does_not_meet_the_deadline(store, webhook, check, deadline):
    add_run(store, "town", TOMORROW, study=True)
    add_run(store, "town", TOMORROW, "rejected", study=True)
    add_run(store, "elsewhere", TOMORROW)
    writer, figures = start(store, "town", TOMORROW)
    check(deadline)
    assert kinds(webhook) == ["deadline"]
    writer.seal(summary_of(writer, "town", TOMORROW, **figures))
    check(deadline + MINUTE)
    assert kinds(webhook) == ["deadline", "recovered"]


def test_a_day_that_clears_says_nothing(store, webhook, check, deadline):
    add_run(store, "town", TOMORROW)
    check(deadline + MINUTE)
    assert not webhook.took


def test_each_kind_is_told_once_a_day_and_violations_once_a_run(store, webhook, check):
    for status in ("rejected", "rejected", "failed", "failed", *["cleared_with_violations"] * 2, "cleared"):
        add_run(store, "town", TOMORROW, status)
        check()
        check()
    assert kinds(webhook) == ["rejected", "failed", "violations", "violations", "recovered"]


def test_trouble_after_a_good_run_is_not_followed_by_an_all_clear(store, webhook, check):
    add_run(store, "town", TOMORROW)
    add_run(store, "town", TOMORROW, "rejected")
    check()
    check()
    assert sorted(kinds(webhook)) == ["ready", "rejected"]


def test_a_trial_before_the_scheduled_time_raises_nothing(store, tmp_path, webhook):
    add_run(store, "town", TOMORROW, "rejected")
    Watch(store, read_area(write_area(tmp_path, run_at="20:00:00"))).check(timetable.now())
    assert not webhook.took


def test_a_first_start_after_the_deadline_gets_time_to_clear(store, area, webhook, deadline):
    watch = Watch(store, area)
    watch.check(deadline + MINUTE)
    assert not webhook.took
    watch.check(deadline + 12 * MINUTE)
    assert kinds(webhook) == ["deadline"]


def test_a_week_of_downtime_is_one_alert_for_the_past_and_one_for_today(store, webhook, check, deadline):
    add_run(store, "town", TOMORROW + DAY)
    for _ in range(2):
        check(deadline + 7 * DAY - MINUTE)
    past, today = webhook.took
    assert f"--from {TOMORROW} --to {TOMORROW + 5 * DAY}" in past["text"] and str(TOMORROW + DAY) not in past["text"]
    assert today["date"] == str(TOMORROW + 6 * DAY)


def test_an_alert_is_tried_again_and_the_address_stays_secret(store, webhook, check, deadline, caplog):
    webhook.answers += [(500, SECRET_PATH), (302, "")]
    with caplog.at_level(logging.DEBUG):
        for after in (0, 0, 1, 2, 3):
            check(deadline + after * MINUTE)
    assert webhook.paths == [SECRET_PATH] * 3 and kinds(webhook) == ["deadline"]
    assert "HTTP 500" in caplog.text and "HTTP 302" in caplog.text
    assert SECRET_PATH not in caplog.text and SECRET_PATH.encode() not in stored_bytes(store.home)


def test_an_address_that_is_none_is_reported_without_it(check, deadline, caplog, monkeypatch):
    monkeypatch.setenv("LFM_ALERT_WEBHOOK", SECRET_PATH)
    check(deadline)
    assert "the webhook did not take" in caplog.text and SECRET_PATH not in caplog.text


def test_a_full_disk_neither_silences_nor_repeats_alerts(store, area, webhook, deadline, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("flows.alerts.letters.replace_with", full)
    watch = Watch(store, area)
    for after in (-1, 0, 1):
        watch.check(deadline + after * MINUTE)
    assert kinds(webhook) == ["deadline"]


def test_users_text_stays_text(store, tmp_path, webhook):
    name = "../<!channel> @all {{token}}"
    writer = store.begin(name, TOMORROW, "iterated", study=False)
    problem = Problem("error", "[pay here](x)\x1b[2J\n<script>")
    writer.seal(summary_of(writer, name, TOMORROW, "rejected", problems=(problem,)))
    Watch(store, read_area(write_area(tmp_path, name))).check(timetable.now())
    [alert] = webhook.took
    assert alert["area"] == name and "pay here" in alert["text"]
    assert not any(markup in alert["text"] for markup in ("<", "@all", "{{", "](", "\x1b"))


def test_an_alert_links_to_its_run_or_its_day(store, tmp_path, webhook, check, deadline):
    with noted_addresses(store.home, {"console": "http://127.0.0.1:8050"}):
        check(deadline)
        run = add_run(store, "town", TOMORROW, "cleared_with_violations")
        proxied = read_area(write_area(tmp_path, more='[alerts]\nconsole_url = "https://lfm.example/"\n'))
        Watch(store, proxied).check(deadline)
    add_run(store, "town", TOMORROW)
    check(deadline)
    urls = [f"http://127.0.0.1:8050/areas/town/{TOMORROW}", f"https://lfm.example/runs/{run.run_id}", None]
    assert [alert["url"] for alert in webhook.took] == urls
    assert webhook.took[1]["text"].endswith(urls[1])
    assert set(webhook.took[0]) == {"kind", "area", "date", "run_id", "subject", "text", "url"}


def sent_as(webhook_format, store, folder, webhook):
    """A rejection that is far too long for any chat, in an area whose name is a mention."""
    name = "@everyone " + "x" * 300
    writer = store.begin(name, TOMORROW, "iterated", study=False)
    problems = tuple(Problem("error", f"row {row} " + "ü" * 900) for row in range(9))
    run = writer.seal(summary_of(writer, name, TOMORROW, "rejected", problems=problems))
    more = f'[alerts]\nwebhook_format = "{webhook_format}"\nconsole_url = "https://lfm.example"\n'
    Watch(store, read_area(write_area(folder, name, more=more))).check(timetable.now())
    [body] = webhook.took
    assert "@everyone" not in json.dumps(body)
    return body, f"https://lfm.example/runs/{run.run_id}"


def test_teams_gets_an_adaptive_card(store, tmp_path, webhook):
    body, url = sent_as("teams", store, tmp_path, webhook)
    [attachment] = body["attachments"]
    assert (body["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    card = attachment["content"]
    assert card["type"] == "AdaptiveCard" and card["body"][1]["text"].startswith("row 0")
    assert [(action["type"], action["url"]) for action in card["actions"]] == [("Action.OpenUrl", url)]
    assert len(json.dumps(body)) < 28_000


def test_discord_gets_an_embed_within_its_limits(store, tmp_path, webhook):
    body, url = sent_as("discord", store, tmp_path, webhook)
    [embed] = body["embeds"]
    assert len(embed["title"]) <= 256 and len(embed["description"]) <= 4096 and embed["description"].endswith(url)
    assert body["allowed_mentions"] == {"parse": []}


@pytest.mark.parametrize(
    ("address", "wanted"),
    [
        ("https://prod-1.westeurope.logic.azure.com:443/workflows/a/triggers/manual/paths/invoke?sig=s3cret", "teams"),
        ("https://a.environment.api.powerplatform.com/powerautomate/automations/direct/workflows/s3cret", "teams"),
        ("https://discord.com/api/webhooks/1/s3cret", "discord"),
        ("https://discord.com/api/webhooks/1/s3cret/slack", None),
        ("https://chat.example/discord.com/api/webhooks/1/s3cret", None),
    ],
)
def test_an_address_of_teams_or_discord_with_another_format_is_warned_of(address, wanted, monkeypatch):
    monkeypatch.setenv("LFM_ALERT_WEBHOOK", address)
    warning = format_misfit(Alerts())
    assert warning is None if wanted is None else f'= "{wanted}"' in warning and "s3cret" not in warning
    assert format_misfit(Alerts(webhook_format=wanted or "json")) is None


def test_an_alert_is_acknowledged_by_the_first_name(store, check, deadline):
    check(deadline)
    add_run(store, "town", TOMORROW)
    check(deadline + MINUTE)
    recovered, missed = raised_alerts(store.home, "town")
    assert (recovered.alert.kind, missed.alert.kind, missed.acknowledged_by) == ("recovered", "deadline", None)
    for name in ("day-shift", "night-shift"):
        acknowledge_alert(store.home, "town", missed.key, name, deadline + 2 * MINUTE)
    assert [each.acknowledged_by for each in raised_alerts(store.home, "town")] == [None, "day-shift"]
    with pytest.raises(LfmError, match="no such alert"):
        acknowledge_alert(store.home, "town", "../since", "day-shift", deadline)
