import json
from pathlib import Path

import pytest

import lfm
from lfm.examples import write_example
from lfm.examples.cigre import write_cigre
from lfm.pipeline.compare import compare_methods
from lfm.settings import METHODS
from tests.report.pages import Page


def test_compare_prints_each_methods_summary(lfm_cli, tmp_path):
    area, report = write_example("cigre-stress", tmp_path / "area"), tmp_path / "all.html"
    done = lfm_cli("compare", area, "--json", "--report", report, "--home", tmp_path / "store")
    assert done.returncode == 0, done.stderr
    summaries = json.loads(done.stdout)
    assert list(summaries) == list(METHODS)
    assert all(summary["activated_kwh"] > 0 for summary in summaries.values())
    assert str(report) in done.stderr and "Traceback" not in done.stderr
    assert "iterated has the best objective" in report.read_text(encoding="utf-8")


def test_compare_names_bad_input_once(lfm_cli, tmp_path):
    area = write_example("cigre", tmp_path / "area")
    done = lfm_cli("compare", area, "--set", "voltage.min=1", "--home", tmp_path / "store")
    assert (done.returncode, done.stderr.count("did you mean voltage.min_pu")) == (2, 1)
    assert lfm_cli("compare", area, "--report", area).returncode == 2


def test_the_page_shows_a_method_that_cannot_run_and_inputs_that_changed(tmp_path):
    area = write_cigre(tmp_path / "area", meshed=True)

    def run_while_prices_change(*arguments):
        summary = lfm.run_day(*arguments)
        with (area.parent / "prices.csv").open("a") as prices:
            prices.write("\n")
        return summary

    report = tmp_path / "pages" / "meshed.html"
    summaries = compare_methods(area, home=tmp_path / "store", report=report, runner=run_while_prices_change).summaries
    assert [method for method, summary in summaries.items() if not summary.cleared] == ["static-nodal", "static-zonal"]
    page = report.read_text(encoding="utf-8")
    assert "static-zonal has no result: network.json: the static methods need a radial grid" in page
    assert "may not be comparable" in page


def test_the_price_of_safety_rises_with_the_confidence(lfm_cli, tmp_path):
    demo, page = Path(__file__).parents[2] / "data" / "area.toml", tmp_path / "page.html"
    done = lfm_cli("confidence", demo, "--level", 0.95, "--level", 0.8, "--report", page, "--json", "--home", tmp_path)
    runs = json.loads(done.stdout)
    assert done.returncode == 0 and [run["risk"]["met"] for run in runs.values()] == [None, True, True]
    assert [run["risk"]["high"] for run in runs.values()] == [True, True, False]
    paid_eur = [run["payments_eur"] for run in runs.values()]
    assert list(runs) == ["none", "0.8", "0.95"] and paid_eur == sorted(set(paid_eur))
    drawn = Page(page.read_text(encoding="utf-8")).series("Cost against confidence")["Payments"]
    assert drawn == pytest.approx(paid_eur, abs=0.005)
