"""The opening of a run's page, against the store's tables."""

import numpy as np
import pandas as pd
import pytest

from lfm import Store, run_day
from lfm.dso import limits
from lfm.examples import write_example
from lfm.report import reading
from lfm.report.concerns import KINDS, kind_of
from lfm.report.reading import Reading
from lfm.report.story import story_of
from tests.report.days import Days, altered, edit, variant

LOOSE = "voltage.min_pu=0.8"


@pytest.fixture(scope="module")
def more(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stories")
    area = write_example("cigre", folder / "cigre")
    idle = variant(area, "idle")
    edit(idle.with_name("offers.csv"), lambda table: table.head(0))
    exact = ["risk.common_error_percent=0", "risk.own_error_percent=0"]
    cases = {
        "pv": (write_example("cigre-pv", folder / "pv"), exact),
        "savings": (area, [LOOSE, *exact]),
        "calm": (idle, [LOOSE, *exact]),
        "margin": (area, ["voltage.min_pu=0.888", "risk.confidence=0.9"]),
        "oil": (area, [LOOSE, "transformers.max_top_oil_c=84", *exact]),
        "untouched": (
            idle,
            ["overload.trafo_percent=95", "transformers.max_hot_spot_c=100", "cables.max_core_c=60", *exact],
        ),
    }
    ids = {name: run_day(file, home=folder / "store", overrides=sets).run_id for name, (file, sets) in cases.items()}
    return Days(Store(folder / "store"), ids)


class Told:
    def __init__(self, days, name):
        with days.open(name) as view:
            story = story_of(Reading(view))
            self.summary, self.tables = view.summary, {table: view.table(table) for table in TABLES}
        self.problem, self.bought, self.result = story.beats
        self.cause, self.effect = (" ".join(beat.lines).replace("\xa0", " ") for beat in (self.problem, self.result))
        self.figure = story.figure
        self.headings = [each["text"] for each in story.figure.layout["annotations"]]

    def curve(self, name, axis="y"):
        (trace,) = (trace for trace in self.figure.traces if (trace["name"], trace["yaxis"]) == (name, axis))
        return np.array(trace["y"], dtype=float)

    def bars_kw(self):
        return np.nansum([np.array(t["y"], dtype=float) for t in self.figure.traces if t["type"] == "bar"], axis=0)

    def bus(self, bus, stage):
        return self.tables["bus_states"].query("bus == @bus and stage == @stage").sort_values("step")


TABLES = ("bus_states", "asset_states", "step_states", "dispatch", "remaining", "benefits")


def test_a_cured_undervoltage_is_told_with_its_bus_its_hours_and_what_was_bought(days):
    told = Told(days, "base")
    low = told.tables["bus_states"].query("stage == 'baseline' and vm_pu < min_pu - 1e-4")
    worst = low.loc[low.vm_pu.idxmin()]
    assert (told.problem.title, told.problem.when) == ("Undervoltage", f"{low.step.min()}:00–{low.step.max() + 1}:00")
    assert told.cause.startswith(f"Bus {worst.bus} “LV")
    assert (
        f"{worst.vm_pu:.4f} pu at {worst.step}:00, against 0.9000 pu: the worst of {low.bus.nunique()} buses"
        in told.cause
    )
    for name, stage in (("Without purchases", "baseline"), ("With purchases", "validated")):
        assert told.curve(name) == pytest.approx(told.bus(worst.bus, stage).vm_pu, abs=1e-4)
    assert set(told.curve("Limit")) == {0.9}
    assert told.bars_kw() == pytest.approx(told.tables["dispatch"].groupby("step").accepted_kw.sum(), abs=0.05)
    assert told.bought.title == f"{told.summary.activated_kwh:,.0f} kWh up"
    assert (told.result.title, told.result.tone) == ("Every limit holds", "good")
    assert f"{told.bus(worst.bus, 'validated').vm_pu.min():.4f} pu at its worst" in told.effect
    assert told.figure.zoom["xaxis"]["range"] == [low.step.min() - 2.5, low.step.max() + 2.5]
    assert told.figure.layout["xaxis"]["range"] == [-0.5, 23.5]


def test_an_overvoltage_is_cured_by_down(more):
    told = Told(more, "pv")
    assert told.problem.title == "Overvoltage" and told.bought.title.endswith("kWh down")
    assert told.curve("Without purchases").max() == pytest.approx(told.summary.baseline.vm_max_pu, abs=1e-4)
    assert told.curve("With purchases").max() <= told.curve("Limit").min() + 1e-4
    assert -told.bars_kw().sum() / 4 == pytest.approx(told.summary.activated_kwh, abs=0.5)
    ticks = told.figure.zoom["xaxis"]
    assert [f"{(edge + 0.5) / 4:02.0f}:00" for edge in ticks["tickvals"]] == ticks["ticktext"]


def test_what_remains_leads_and_each_kind_has_its_panel(days):
    told = Told(days, "stress")
    remaining = told.tables["remaining"]
    assert told.problem.title == "Undervoltage and hot cable"
    assert (told.result.title, told.result.tone) == ("Still exceeded", "bad")
    assert told.result.when == f"{remaining.step.min()}:00–{remaining.step.max() + 1}:00"
    marks = pd.Series(told.curve("Worst that remains")).dropna()
    assert marks.to_dict() == pytest.approx(remaining.groupby("step").value.min().to_dict(), abs=1e-4)
    cables = told.tables["asset_states"].query("stage == 'baseline' and element == 'line'")
    assert told.curve("Without purchases", "y2").max() == pytest.approx(cables.temperature_c.max(), abs=0.05)
    assert [key.name for key in told.figure.keys][:4] == [
        "Limit",
        "Without purchases",
        "With purchases",
        "Worst that remains",
    ]
    assert [heading.split()[0] for heading in told.headings] == ["Voltage", "Core", "Bought,"]


def test_the_baselines_violations_are_the_engines_own_where_nothing_is_bought(more):
    with more.open("untouched") as view:
        run = Reading(view)
        before, after = (
            frame.assign(steps=frame.steps.map(sorted)) for frame in (run.baseline_violations, run.violations)
        )
    assert {kind_of(row) for row in after.itertuples()} == {"undervoltage", "loading", "hot_spot", "core"}
    pd.testing.assert_frame_equal(before, after, check_dtype=False)
    assert (reading.TOLERANCE_PU, reading.TOLERANCE_PERCENT / 100, reading.TOLERANCE_K) == (
        limits.VOLTAGE_TOLERANCE_PU,
        limits.LOADING_TOLERANCE_PU,
        limits.TEMPERATURE_TOLERANCE_K,
    )
    told = Told(more, "untouched")
    assert told.bought.title == "Nothing" and len(told.problem.lines) == 4 and "nothing was bought" in told.effect


def test_a_margin_is_told_as_the_reason_for_buying(more):
    told = Told(more, "margin")
    assert (told.problem.title, told.result.title) == ("Risk of undervoltage", "Holds with a margin")
    assert told.curve("Limit").max() < told.curve("Without purchases").min() < told.curve("With purchases").min()
    assert f"{100 * told.summary.risk.probability:.1f} %" in told.effect


def test_purchases_for_losses_alone_show_what_they_save(more):
    told = Told(more, "savings")
    steps = told.tables["step_states"].set_index(["stage", "step"])
    losses_kw = 1000 * (steps.mv_losses_mw + steps.lv_losses_mw)
    saved = told.summary.benefit_eur
    assert (
        told.problem.title == "No limit is exceeded"
        and f"{saved.mv_losses + saved.lv_losses:.2f} EUR of losses" in told.effect
    )
    assert told.curve("With purchases") == pytest.approx(losses_kw["validated"] - losses_kw["baseline"], abs=0.01)


def test_a_calm_day_shows_the_nearest_limits_over_the_whole_day(more):
    told = Told(more, "calm")
    extremes = told.summary.validated
    assert (told.problem.title, told.bought.title, told.figure.zoom) == ("No limit is exceeded", "Nothing", None)
    peak_percent = max(extremes.max_line_loading_percent, extremes.max_trafo_loading_percent)
    assert told.curve("Forecast", "y2").max() == pytest.approx(peak_percent, abs=0.05)


def test_hot_oil_is_named_although_the_store_has_no_oil_temperatures(more):
    told = Told(more, "oil")
    relieved = told.tables["benefits"].query("overload_eur > 0").step
    assert told.summary.status == "cleared" and told.problem.title == "Hot oil"
    assert told.problem.when.startswith(f"{relieved.min()}:00")


@pytest.mark.parametrize(("quantity", "value", "limit"), [("new_overload", 104.0, 100.0), ("top_oil", 118.0, 115.0)])
def test_a_limit_without_a_stored_baseline_shows_what_remains(more, tmp_path, quantity, value, limit):
    row = {"step": 7, "element": "trafo", "element_index": 3, "value": value, "limit": limit, "quantity": quantity}
    store = Store(tmp_path)
    told = Told(Days(store, {"it": altered(more, "savings", store, remaining=lambda _: pd.DataFrame([row]))}), "it")
    assert (told.problem.title, told.result.when) == (KINDS[quantity], "07:00–08:00")
    assert (told.curve("Worst that remains")[7], told.curve("Limit")[7]) == (value, limit)
