"""Approving, settling, acknowledging and starting runs."""

import datetime as dt
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from flows.cli.console import BACKEND
from lfm.summary import Context, Peaks, Recheck
from lfm.web.console.jobs import MOST_WAITING, Jobs, Order, TooManyJobs
from lfm.workday.binding import proposal
from lfm.workday.submitted_readings import submit_readings
from tests.report.days import EVE
from tests.store.making import DAY, add_run, offer, start, summary_of
from tests.web.staff import console, hidden_fields, raise_alert, signed_in, submit, text_of

# Mill is ordered 100 kW at 18:00 for 50 EUR/MWh.
READINGS = "time,provider,baseline_kw,metered_kw\n2026-03-02 18:00,Mill,300,{}\n"


@pytest.fixture
def app(store):
    return console(store)


@pytest.fixture
def operator(app):
    return signed_in(app, "day-shift")


def approving(run):
    return f"/runs/{run.run_id}/approve"


def run_with(store, **figures):
    writer, usual = start(store)
    return writer.seal(summary_of(writer, **usual, **figures))


def test_an_unsafe_run_needs_a_confirmation_and_a_reason_which_the_ledger_keeps(store, operator):
    run = add_run(store, status="cleared_with_violations")
    for lacking in ({}, {"confirm": "yes", "reason": " \n"}, {"reason": "best there is"}):
        assert submit(operator, approving(run), **lacking).status_code == 422
    assert store.approvals() == []
    assert submit(operator, approving(run), confirm="yes", reason="best <there> is").status_code == 303
    (approval,) = store.approvals()
    assert (approval.by, approval.reason) == ("day-shift", "best <there> is")
    assert approval.despite == "Not safe: violations remain"


def test_a_missed_deadline_is_no_reason_against_approval_but_later_inputs_are(store):
    late = run_with(store, voltage_benefit_eur=5.0, context=Context(deadline=EVE.replace(month=3, day=1)))
    assert proposal(store, late.run_id, EVE.replace(month=3, day=2)).warnings == ()
    recheck = Recheck(run_id=late.run_id, binding=False, solved=False, exceeded=Peaks(), violations=0)
    later = run_with(store, context=Context(recheck=recheck))
    proposed = proposal(store, late.run_id, EVE)
    assert proposed.needs_confirmation and later.run_id in proposed.cautions[0]


def test_whoever_approves_is_told_of_offers_that_changed_after_the_gate(store, operator):
    run = run_with(store, context=Context(gate=("offers.csv changed after gate closure",)))
    assert "changed after gate closure" in text_of(operator.get(approving(run)))


def test_superseding_needs_a_reason_and_warns_as_the_command_does(store, operator):
    first, study = store.approve(add_run(store).run_id), add_run(store, study=True)
    page = text_of(operator.get(approving(study)))
    assert "This run is a study" in page and "Delivery has begun" in page and first.run_id in page
    assert submit(operator, approving(study), confirm="yes").status_code == 422
    assert submit(operator, approving(study), reason="a cable is out").status_code == 422
    assert submit(operator, approving(study), confirm="yes", reason="a cable is out").status_code == 303
    assert (store.approvals()[-1].supersedes, store.approvals()[-1].despite) == (first.run_id, None)


@pytest.mark.parametrize("same_run", [True, False])
def test_of_operators_who_approve_at_once_one_does_and_the_others_are_told_who(store, app, same_run):
    runs = [add_run(store)] * 4 if same_run else [add_run(store) for _ in range(4)]
    clients = [signed_in(app, f"shift-{number}") for number in range(4)]
    together = threading.Barrier(4)

    def approve(client, run):
        form = hidden_fields(client.get(approving(run))) | {"reason": "mine"}
        together.wait()
        return client.post(approving(run), data=form)

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(approve, clients, runs))
    (approval,) = store.approvals()
    assert sorted(answer.status_code for answer in answers) == [303, 409, 409, 409]
    assert answers[int(approval.by[-1])].status_code == 303
    assert all(f"{approval.by} was first" in text_of(answer) for answer in answers if answer.status_code == 409)


def test_a_new_run_of_the_day_voids_an_open_form_but_a_study_does_not(store, operator):
    run = add_run(store)
    stale = hidden_fields(operator.get(approving(run)))
    add_run(store)
    assert operator.post(approving(run), data=stale).status_code == 409
    fresh = hidden_fields(operator.get(approving(run)))
    add_run(store, study=True)
    assert operator.post("/runs/latest/approve", data=fresh).status_code == 422
    assert operator.post(approving(run), data=fresh).status_code == 303


def dry_run(client, run, *files, **fields):
    form = hidden_fields(client.get(f"/runs/{run.run_id}/settle")) | fields
    uploads = [("files", file) for file in files] or None
    return client.post(f"/runs/{run.run_id}/settle/trial", data=form, files=uploads)


def confirm(client, run, shown, **fields):
    return client.post(f"/runs/{run.run_id}/settle", data=hidden_fields(shown) | fields)


def settlements(store, run):
    return [(entry.by, entry.net_cents, entry.closed) for entry in store.index().settlements.get(run.run_id, [])]


def test_readings_are_tried_first_and_then_settled_in_the_operators_name(store, operator):
    run = store.approve(add_run(store).run_id)
    bad = dry_run(operator, run, ("../../meters.csv", READINGS.format("many")))
    assert bad.status_code == 422 and "meters.csv, row 2, column metered_kw" in text_of(bad)
    shown = dry_run(operator, run, ("meters.csv", READINGS.format(240)))
    assert "Dry run: 3.00 EUR net" in text_of(shown) and settlements(store, run) == []
    assert "Settled: 3.00 EUR net" in text_of(confirm(operator, run, shown))
    assert confirm(operator, run, shown).status_code == 409
    assert settlements(store, run) == [("day-shift", 300, False)]


def test_one_providers_correction_leaves_the_others_and_a_day_can_be_closed(store, operator):
    run = store.approve(add_run(store, offers=[offer(), offer("Farm"), offer("Dairy")]).run_id)
    both = [(f"{name}.csv", READINGS.format(200).replace("Mill", name)) for name in ("Mill", "Farm")]
    confirm(operator, run, dry_run(operator, run, *both))
    confirm(operator, run, dry_run(operator, run, ("m.csv", READINGS.format(240)), keep_others="yes"), reason="meter")
    confirm(operator, run, dry_run(operator, run, close="yes"), reason="overdue")
    assert settlements(store, run) == [("day-shift", 1000, False), ("day-shift", 800, False), ("day-shift", 800, True)]


def test_what_providers_sent_is_settled_only_as_it_was_shown(store, operator):
    run = store.approve(add_run(store).run_id)

    def send(metered_kw):
        submit_readings(store, "North", DAY, "Mill", READINGS.format(metered_kw).encode(), "m.csv", EVE)

    assert dry_run(operator, run).status_code == 422
    send(240)
    shown = dry_run(operator, run)
    send(200)
    again = confirm(operator, run, shown)
    assert again.status_code == 409 and "Dry run: 5.00 EUR net" in text_of(again) and settlements(store, run) == []
    confirm(operator, run, again)
    assert settlements(store, run) == [("day-shift", 500, False)]


def test_a_reading_is_not_paid_again_by_one_who_cannot_see_the_area_that_paid_it(store, app, operator):
    paid, own = (store.approve(add_run(store, area).run_id) for area in ("South", "North"))
    confirm(operator, paid, dry_run(operator, paid, ("m.csv", READINGS.format(200))))
    page = text_of(dry_run(signed_in(app, "north", areas=["North"]), own, ("m.csv", READINGS.format(200))))
    assert "Dry run: 0.00 EUR" in page and "another area" in page and "South" not in page


def test_an_alert_is_acknowledged_once(store, app, operator):
    add_run(store)
    raise_alert(store, "North", DAY, "<b>Not safe</b>")
    other, viewer = signed_in(app, "night-shift"), signed_in(app, "auditor", "viewer")
    assert "<b>Not safe</b>" in text_of(viewer.get("/alerts")) and not hidden_fields(viewer.get("/alerts"))
    first, second = (hidden_fields(client.get("/alerts")) for client in (operator, other))
    assert operator.post("/alerts/acknowledge", data=first | {"key": "../../ledger"}).status_code == 404
    assert operator.post("/alerts/acknowledge", data=first).status_code == 303
    assert "day-shift has acknowledged" in text_of(other.post("/alerts/acknowledge", data=second))
    assert "Acknowledged by day-shift, 2026-07-14 12:00 CEST" in text_of(viewer.get("/alerts"))


def order(store, days=0):
    return Order(home=store.home, by="day-shift", area="North", date=DAY + dt.timedelta(days), area_file="area.toml")


def wait_for(condition):
    for _ in range(600):
        if condition():
            return
        time.sleep(0.1)
    raise AssertionError("it did not happen")


def test_jobs_run_one_at_a_time_from_a_bounded_queue_and_end_with_the_console(store):
    jobs = Jobs([sys.executable, "-c", "import sys; sys.stdin.read()"])
    started = [jobs.start(order(store, days)) for days in range(1 + MOST_WAITING)]
    assert jobs.start(order(store)) is started[0]
    with pytest.raises(TooManyJobs):
        jobs.start(order(store, 99))
    wait_for(lambda: not started[0].is_waiting)
    assert all(job.is_waiting for job in started[1:])
    jobs.stop()
    assert started[0].outcome.error and not started[0].folder.exists()


def test_a_job_that_dies_is_shown_with_its_cause(store):
    app = console(store, backend=replace(BACKEND, job_command=[sys.executable, "-c", "raise SystemExit('no memory')"]))
    job, operator = app.state.jobs.start(order(store)), signed_in(app, "day-shift")
    wait_for(lambda: job.outcome)
    assert "could not be made: its process ended with code 1: no memory" in text_of(operator.get(f"/jobs/{job.job_id}"))
