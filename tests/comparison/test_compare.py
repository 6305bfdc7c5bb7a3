import datetime as dt
from types import SimpleNamespace

import pytest

import lfm
from lfm.audit.verify import verify
from lfm.examples import write_example
from lfm.inputs.area import read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.pipeline.compare import compare_methods
from lfm.settings import METHODS
from tests.cases.days import solve

STATIC = ("static-nodal", "static-zonal")


def best(summaries):
    return max(summaries, key=lambda method: summaries[method].objective_eur)


def published(shared, day):
    """Each method's figures, from one reading of the inputs."""
    area = read_area(shared / "published" / f"{day}.toml")
    date = area.settings.default_date
    inputs = read_inputs(area.settings, date, gather_sources(area, date))
    solved = {method: solve(inputs, method) for method in METHODS}
    return {method: SimpleNamespace(**own.figures, problems=own.problems) for method, own in solved.items()}


def test_on_the_published_base_day_static_requests_buy_nothing(shared):
    summaries = published(shared, "base")
    assert [summaries[method].activated_kwh for method in STATIC] == [0, 0]
    assert summaries["ac-opf"].objective_eur == pytest.approx(728.7, abs=1.5)
    assert best(summaries) == "iterated"


def test_on_the_published_stress_day_they_buy_too_little(shared):
    summaries = published(shared, "stress")
    for method in STATIC:
        assert (summaries[method].status, summaries[method].activated_kwh > 300) == ("cleared_with_violations", True)
    assert any("no solution in step 19 (19:00)," in problem.message for problem in summaries["ac-opf"].problems)
    assert best(summaries) == "iterated"


def test_all_methods_run_as_studies_and_get_one_page(tmp_path):
    area = write_example("cigre", tmp_path / "area")
    comparison = compare_methods(area, dt.date(2026, 8, 3), ['name="<b>north</b>"'], tmp_path / "store")
    summaries, store = comparison.summaries, lfm.Store(tmp_path / "store")
    assert [summary.method for summary in summaries.values()] == list(summaries) == list(METHODS)
    assert best(summaries) == "iterated"
    assert (summaries["ac-opf"].status, summaries["static-nodal"].status) == ("cleared", "cleared_with_violations")
    assert summaries["ac-opf"].payments_eur < summaries["iterated"].payments_eur
    assert store.current_run("<b>north</b>", dt.date(2026, 8, 3)) is None
    assert verify(store).passed

    page = comparison.report.read_text(encoding="utf-8")
    figures = ("Activated flexibility", "Lowest voltage", "Highest line loading", "Benefits and payments", "Liquidity")
    for words in ("iterated has the best objective", "&lt;b&gt;north", *figures):
        assert words in page
    for summary in summaries.values():
        assert summary.run_id in page and f"{summary.objective_eur:,.2f}" in page
    assert "<b>north" not in page and "may not be comparable" not in page


def test_rejected_inputs_leave_no_page(tmp_path):
    comparison = compare_methods(tmp_path / "absent.toml", home=tmp_path / "store")
    assert comparison.report is None
    assert {summary.status for summary in comparison.summaries.values()} == {"rejected"}
