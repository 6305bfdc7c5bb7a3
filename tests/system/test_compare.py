import json

from lfm.examples import write_example
from lfm.inputs.settings import METHODS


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
