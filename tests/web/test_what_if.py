"""From the form to a study and its comparison. tests/system/test_console.py adds the process and Prefect."""

import shutil

import pandapower as pp
import pandas as pd
import pytest

from lfm import Store, run_day
from lfm.audit import replay
from lfm.inputs.ingest import read_inputs
from lfm.pipeline.recorded import run_job
from lfm.pipeline.what_if import what_if_job
from lfm.web.console.jobs import Job
from tests.report.days import DAY, altered, edit
from tests.web.staff import console, signed_in, submit, text_of


class Bench:
    """A console whose jobs are noted, for the test to run in its own process."""

    def __init__(self, days, folder):
        self.store = Store(folder / "store")
        self.base = altered(days, "base", self.store)
        self.area_file = days.store.home.parent / "cigre" / "area.toml"
        app = console(self.store)
        self.orders = []
        app.state.jobs.start = lambda order: self.orders.append(order) or Job(order)
        self.operator = signed_in(app, "day-shift")

    def send(self, fields, run_id=None):
        return submit(self.operator, f"/runs/{run_id or self.base}/what-if", **fields)

    def job(self, fields, run_id=None):
        answer = self.send(fields, run_id)
        assert answer.status_code == 303, text_of(answer)
        return what_if_job(self.store, self.orders[-1].what_if)

    def page(self, run_id, tab=""):
        return text_of(self.operator.get(f"/runs/{run_id}{tab}"))


@pytest.fixture(scope="module")
def bench(request, tmp_path_factory):
    return Bench(request.getfixturevalue("days"), tmp_path_factory.mktemp("what-if"))


@pytest.fixture(scope="module")
def study(bench):
    evening = {"load": "+12,5", "load_from": "17:00", "load_until": "21:00"}
    switch = {"switch": "s1", "switch_state": "closed", "switch_from": "06:00", "switch_until": "09:00"}
    return run_job(bench.store, bench.job(evening | switch | {"voltage.min_pu": "0.96"}))


def test_a_what_if_gives_what_the_same_changes_give_in_the_files(bench, study, tmp_path):
    area = shutil.copytree(bench.area_file.parent, tmp_path / "by-hand") / "area.toml"
    net = pp.from_json(area.with_name("network.json"))

    def higher(table):
        loads = [f"load_{index}" for index in net.load.index[net.load.in_service]]
        table.loc[table.hour.between(17, 20), loads] *= 1.125
        return table

    for name in ("load_p.csv", "load_q.csv"):
        edit(area.with_name(name), higher)
    (index,) = net.switch.index[net.switch.name == "S1"]
    rows = "".join(f"{hour},switch,{index},true\n" for hour in (6, 7, 8))
    area.with_name("switching.csv").write_text(f"hour,element,index,closed\n{rows}")
    overrides = ["voltage.min_pu=0.96", "inputs.switching=switching.csv"]
    by_hand = run_day(area, overrides=overrides, home=tmp_path)

    assert study.payments_eur == pytest.approx(by_hand.payments_eur, abs=0.01)
    assert study.payments_eur != pytest.approx(bench.store.find(bench.base).summary.payments_eur, abs=1)
    with bench.store.open(study.run_id) as ours, Store(tmp_path).open(by_hand.run_id) as theirs:
        pd.testing.assert_frame_equal(ours.table("bus_states"), theirs.table("bus_states"), atol=1e-6)


def test_the_study_replays_is_not_the_days_run_and_shows_what_was_changed(bench, study):
    assert replay(bench.store, study.run_id).passed
    assert bench.store.current_run("cigre", DAY).run_id == bench.store.find("cigre/2026-07-15").run_id == bench.base
    changes = ("lowest voltage 0.96 pu instead of 0.9 pu", "load 12.5 % higher from 17:00 to 21:00", "“S1” closed")
    for tab in ("", "/comparison", "/approve"):
        page = bench.page(study.run_id, tab)
        assert all(change in page for change in changes) and "study" in page.lower()


def test_the_comparison_has_the_figures_of_the_two_runs_files(bench, study):
    def dispatch(run_id):
        with bench.store.open(run_id) as view:
            return view.table("dispatch").groupby("provider")[["accepted_kw", "payment_eur"]].sum()

    before, after = dispatch(bench.base), dispatch(study.run_id)
    page = bench.page(study.run_id, "/comparison")
    assert f"{after.payment_eur.sum():,.2f} instead of {before.payment_eur.sum():,.2f}" in page
    assert f"More is ordered from {(after - before).accepted_kw.idxmax()}" in page
    limits = {(each.element, each.element_index, each.quantity) for each in study.remaining}
    assert "The day would be unsafe" in page and f"{len(limits)} limits are newly exceeded: bus " in page


def test_a_what_if_of_a_what_if_keeps_the_earlier_changes(bench, study):
    job = bench.job({"load": "-50", "voltage.min_pu": "0.96", "risk.confidence": "90"}, study.run_id)
    assert (job.settings().voltage.min_pu, job.settings().risk.confidence) == (0.96, 0.9)
    inputs = read_inputs(job.settings(), DAY, job.sources())
    with bench.store.open(study.run_id) as view:
        stored = view.query("SELECT element = 'load' AS is_load, sum(injection_mw) FROM forecasts GROUP BY ALL")
    is_load = (inputs.elements.element == "load").to_numpy()
    for of_loads, total_mw in stored.itertuples(index=False):
        assert inputs.injection_mw[:, is_load == of_loads].sum() == pytest.approx(total_mw * (0.5 if of_loads else 1))
    assert inputs.switching.step.tolist() == [6, 7, 8]


def test_a_what_if_that_fails_says_why(bench):
    failed = run_job(bench.store, bench.job({"load": "300"}))
    page = bench.page(failed.run_id, "/comparison")
    assert "could not be cleared" in page and failed.problems[0].message in page


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({}, "Nothing is changed"),
        ({"voltage.min_pu": "0.9", "load": "0"}, "Nothing is changed"),
        ({"inputs.network": "other.json", "approval.automatic": "true"}, "Nothing is changed"),
        ({"risk.confidence": "0.95"}, "Confidence must be a number from 50 to 99.9 %"),
        ({"load": "nan"}, "must be a number"),
        ({"voltage.min_pu": "1.15"}, "min_pu must be below max_pu"),
        ({"load": "5", "load_from": "20:00", "load_until": "18:00"}, "must end after it starts"),
        ({"load": "5", "load_from": "20:07"}, "those of the day's steps"),
        ({"switch": "S", "switch_state": "open"}, "No switch is named 'S'; choose from switch"),
    ],
)
def test_a_form_that_makes_no_sense_starts_nothing(bench, fields, said):
    started = len(bench.orders)
    answer = bench.send(fields)
    assert answer.status_code == 422 and said in text_of(answer) and len(bench.orders) == started


def test_switches_are_found_by_name_or_place(bench):
    found = bench.operator.get(f"/runs/{bench.base}/what-if/switches", params={"text": "OPEN s1"}).json()
    assert [each["label"] for each in found] == ["switch 4 “S1”"]
