import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from lfm.examples import write_example
from lfm.examples.simbench import write_simbench
from tests.examples.test_catalogue import cleared


def test_oberrhein_cures_an_evening_undervoltage(tmp_path):
    summary, tables = cleared(write_example("oberrhein", tmp_path / "area"), tmp_path)
    low = tables["step_states"].query("stage == 'baseline' and vm_min_pu < 0.9")["step"]
    assert summary.steps == 96 and len(low) > 4 and low.between(17 * 4, 22 * 4).all()
    assert len(tables["dispatch"]) == 141 * 96


def test_simbench_has_simbenchs_own_values_and_some_offers_clear(tmp_path, monkeypatch):
    import simbench

    code = "1-LV-rural1--2-sw"
    net = simbench.get_simbench_net(code)
    theirs = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    times = net.profiles["load"]["time"]
    monkeypatch.setattr(simbench, "get_simbench_net", lambda _: net)  # reading it takes seconds
    summary, tables = cleared(write_simbench(tmp_path / "area", code), tmp_path)
    assert 0 < (tables["dispatch"]["accepted_kw"] > 0).mean() < 0.5
    assert "profiles" not in pp.from_json(str(tmp_path / "area" / "network.json"))

    rows = times.str.startswith(f"{summary.date:%d.%m.%Y}")
    assert rows[theirs["load", "p_mw"].sum(axis=1).idxmax()]
    for element, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("storage", "p_mw")):
        ours = pd.read_csv(tmp_path / "area" / f"load_{column[0]}.csv").filter(like=f"{element}_")
        np.testing.assert_allclose(ours, theirs[element, column][rows], atol=1e-7)


@pytest.mark.parametrize("code", ["1-MV-urban--0-sw", "1-MVLV-rural-1.108-0-no_sw"])
def test_some_offers_clear_on_simbenchs_other_levels(tmp_path, code):
    _, tables = cleared(write_example(f"simbench:{code}", tmp_path / "area"), tmp_path)
    assert 0 < (tables["dispatch"]["accepted_kw"] > 0).mean() < 0.5
