import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import lfm
from lfm.examples import write_example

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_path(str(ROOT / "benchmarks" / "paper.py"))


def lookalike(folder, tmp_path):
    """Our own day under the dataset's file names."""
    ours = write_example("cigre", tmp_path / "ours").parent
    folder.mkdir(parents=True)
    for day in ("base", "stress"):
        shutil.copy(ours / "load_p.csv", folder / f"{day}_load_P_mw.csv")
        shutil.copy(ours / "load_q.csv", folder / f"{day}_load_Q_mvar.csv")
    shutil.copy(ours / "prices.csv", folder / "wholesale.csv")
    pd.read_csv(ours / "offers.csv").to_excel(folder / "bids_offers.xlsx", index=False)


def test_the_dataset_is_found_below_the_folder_and_copied_with_its_licence(tmp_path, benchmark):
    lookalike(tmp_path / "download" / "v1" / "inputs", tmp_path)
    (tmp_path / "download" / "v1" / "LICENSE").write_text("terms")
    base = write_example("paper", tmp_path / "paper", data=tmp_path / "download")
    shutil.rmtree(tmp_path / "download")
    assert (base.parent / "data" / "LICENSE").read_text() == "terms"
    assert lfm.run_day(base.with_name("stress.toml"), home=tmp_path / "store").status == "cleared"
    largest_error_k = {key: row[3] for key, row in benchmark["table_i"](base).items() if key[1] != "exact"}
    assert largest_error_k["line", "piecewise-linear"] < 0.01 < 1 < largest_error_k["line", "Taylor"]


def test_two_different_copies_are_ambiguous(tmp_path):
    lookalike(tmp_path / "download" / "v1", tmp_path)
    (tmp_path / "download" / "v2").mkdir()
    (tmp_path / "download" / "v2" / "wholesale.csv").write_text("other")
    with pytest.raises(lfm.InputRejected, match=r"several files wholesale\.csv"):
        write_example("paper", tmp_path / "paper", data=tmp_path / "download")


def test_the_published_figures_are_reproduced(shared, tmp_path, benchmark):
    base = write_example("paper", tmp_path / "paper", data=shared / "published" / "data")
    weather = [pd.read_csv(folder / "weather.csv") for folder in (base.parent, shared / "published")]
    pd.testing.assert_frame_equal(*weather)
    for key, ours in benchmark["table_i"](base).items():
        published = [float(figure) for figure in benchmark["TABLE_I"][key]]
        assert ours == pytest.approx(published, rel=2e-3, abs=4e-3)
    ours = benchmark["table_ii"](base, tmp_path / "store")
    for name in ("Energy, MWh", "Activated, kWh", "Payments, EUR", "Voltage penalty avoided, EUR"):
        assert ours[name] == pytest.approx(float(benchmark["TABLE_II"][name][0]), rel=0.03)
    assert ours["Trafo 2: loss of life before, h"] == pytest.approx(12.2, abs=0.05)
    assert ours["Line 0: loss of life before, h"] == pytest.approx(3.6, abs=0.05)
