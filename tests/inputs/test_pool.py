"""Offers in a folder, a glob, a list and the portal, as one day's offers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lfm.errors import InputRejected
from lfm.inputs import limits
from lfm.inputs.area import missing_inputs, offer_paths, read_area
from lfm.inputs.expectations import Expectation, screen, validate
from lfm.inputs.findings import Findings
from lfm.inputs.gathering import offer_files
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.model import Source, submission
from lfm.inputs.offers import Places, check_offers
from lfm.inputs.pool import Pool
from lfm.inputs.register import limits_of, read_register
from lfm.settings import Files, OfferRules
from tests.cases.market import HEADER, REGISTER, RESOURCES, market
from tests.inputs import town

MILL, BATTERY = f"{HEADER}18,Mill,3,20,60\n", f"{HEADER}19,Battery,3,30,70\n"
REGISTERED = read_register(
    town.source("providers", REGISTER), Places({1, 2, 3}, {}), {1, 2, 3}, Findings(screened=True)
)
PLACES = Places({1, 2, 3}, {}, registered=limits_of(REGISTERED))


def pool(*more, rules=OfferRules(), habits=Files(), **files):  # noqa: B008
    sources = [*(Source("offers", f"{name}.csv", text.encode()) for name, text in files.items()), *more]
    portal = any(source.role.endswith(".portal") for source in more)
    return Pool(sources, town.DAY, PLACES, rules, portal, Findings(habits, screened=True))


def pooled(*more, **files):
    whole = pool(*more, **files)
    offers, _ = whole.offers_and_resources()
    return offers[["provider", "step", "p_max_kw"]].to_numpy().tolist(), whole.findings


def said(findings, severity="warning"):
    return "\n".join(str(problem) for problem in findings.problems if problem.severity == severity)


def sent(provider, text, kind="offers"):
    return submission(kind, provider, text.encode())


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("value", "names"),
    [
        ('"in/{date}"', ["in/2026-07-08/a.csv", "in/2026-07-08/b [v2].csv"]),
        ('"in/{date}/"', ["in/2026-07-08/a.csv", "in/2026-07-08/b [v2].csv"]),
        ('"in/**/a.*"', ["in/2026-07-08/a.csv", "in/2026-07-08/old/a.csv"]),
        ('"in/{date}/b [v2].csv"', ["in/2026-07-08/b [v2].csv"]),
        ('"in/{date}/* [v2].csv"', ["in/2026-07-08/b [v2].csv"]),
        ('"in/{date}/[ac].csv"', ["in/2026-07-08/a.csv"]),
        ('"*.*"', ["top.csv"]),
        ('["portal", "top.csv", "./top.csv", "t*.csv", "gone.csv"]', ["gone.csv", "top.csv"]),
    ],
)
def test_which_files_are_offers(tmp_path, value, names):
    (folder := tmp_path / "north [1]").mkdir()
    litter = [".hidden.csv", "~$a.xlsx", ".~lock.a.csv#", "a.csv~", "c.csv.part", "Thumbs.db"]
    write(folder, {f"in/2026-07-08/{name}": "" for name in ("a.csv", "b [v2].csv", "old/a.csv", *litter)})
    write(folder, {"top.csv": ""})
    assert [name for name, _ in offer_paths(market(folder, value), town.DATE)] == names


@pytest.mark.parametrize(
    ("value", "words"),
    [("[]", "must be a file, a folder"), ("[1]", "must be a file"), ('"portal"', "need inputs.providers")],
)
def test_the_setting_is_checked(tmp_path, value, words):
    path = town.write_area(tmp_path)
    path.write_text(path.read_text().replace('"offers.csv"', value))
    with pytest.raises(InputRejected, match=words):
        read_area(path)


def test_a_table_split_by_provider_and_hour_gives_the_same_offers():
    header = "start,end,provider,bus,p_max_kw,price,block,exclusive_group,offer_id\n"
    parts = {
        "a": "17:00,19:00,Mill,3,20,60,,g,\n17:00,18:00,Mill,2,5,50,b,,x\n",
        "b": "20:00,22:00,Mill,3,20,60,,g,\n19:00,20:00,Mill,2,5,50,b,,x\n",
        "c": "17:00,19:00,Battery,3,20,60,,g,\n17:00,18:00,Battery,3,5,50,b,,x\n",
    }
    whole = town.source("offers", header + "".join(parts.values()))
    split = pool(**{name: header + rows for name, rows in parts.items()})
    expected = check_offers(whole, town.DAY, PLACES, OfferRules(), None, Findings(screened=True))
    pd.testing.assert_frame_equal(split.offers_and_resources()[0], expected)
    assert "'Mill' has offers in a.csv, b.csv" in said(split.findings)


@pytest.mark.parametrize(
    ("name", "text", "place", "named"),
    [
        ("x", f"{HEADER}18,Mill,3,lots,60\n", "x.csv, row 2, column p_max_kw", "Mill"),
        ("x", "hour,provider,bus,price\n18,Mill,3,60\n", "x.csv, row 1", "Mill"),
        ("mill_final", "", "mill_final.csv: the file is left out", "Mill"),
        ("notes", "\x00\x01binary", "notes.csv", "notes.csv"),
    ],
)
def test_a_broken_file_costs_only_its_own_offers(name, text, place, named):
    offers, findings = pooled(battery=BATTERY, **{name: text})
    assert (offers, findings.faulty_providers, said(findings, "error")) == ([["Battery", 19, 30]], [named], "")
    assert place in said(findings)
    _, strict = pooled(rules=OfferRules(on_invalid="reject"), battery=BATTERY, **{name: text})
    assert place.partition(":")[0] in said(strict, "error")


def test_if_every_file_is_broken_the_day_is_rejected_unless_there_is_a_portal():
    assert "a.csv" in said(pooled(a="", b="")[1], "error")
    assert not said(pooled(sent("Mill", MILL), a="", b="")[1], "error")


def test_a_provider_never_counts_twice():
    offers, findings = pooled(a=MILL, copy=MILL.replace(",", ";"), battery=BATTERY)
    assert (offers, "count once" in said(findings)) == ([["Battery", 19, 30], ["Mill", 18, 20]], True)
    offers, findings = pooled(a=MILL, revised=MILL.replace("60", "55"), battery=BATTERY)
    assert (offers, findings.faulty_providers) == ([["Battery", 19, 30]], ["Mill"])
    offers, findings = pooled(sent("Mill", MILL.replace("18", "7")), both=MILL + "19,Battery,3,30,70\n")
    assert offers == [["Battery", 19, 30], ["Mill", 7, 20]]
    assert "both.csv, row 2: 'Mill' has offered through the portal too" in said(findings)


def test_half_a_block_is_not_bought_from_another_file():
    header = "hour,provider,bus,p_max_kw,price,direction,block\n"
    down = f"{header}20,Mill,3,lots,0,down,shift\n5,Mill,3,1,1,up,\n"
    offers, findings = pooled(up=f"{header}18,Mill,3,20,60,up,shift\n", down=down, battery=BATTERY)
    assert (offers, set(findings.faulty_providers)) == ([["Battery", 19, 30]], {"Mill"})


def test_no_table_follows_another_providers():
    from_one = HEADER + "".join(f"{hour},Battery,3,{hour},70\n" for hour in range(1, 25))
    offers, findings = pooled(a=from_one, b=MILL)
    assert (offers[0], offers[-1], said(findings)) == (["Battery", 0, 1], ["Mill", 18, 20], "")
    assert findings.readings == []


def test_the_settings_for_files_do_not_reach_a_submission():
    habits = Files(count_from=1, decimal=",", offers={"units": {"p_max": "W"}})
    offers, _ = pooled(sent("Mill", "hour,bus,p_max_kw,price\n18,3,1.250,60\n"), habits=habits, battery=BATTERY)
    assert offers == [["Battery", 18, 0.03], ["Mill", 18, 1.25]]


def test_a_stated_charge_goes_over_the_operators_and_no_limit_is_dropped():
    charge, dso = sent("Battery", '{"initial_kwh": 120}', "resources"), town.source("resources", RESOURCES)
    _, (battery,) = pool(charge, dso, battery=BATTERY).offers_and_resources()
    assert (battery.capacity_kwh, battery.initial_kwh, battery.final_kwh) == (200, 120, 120)
    smaller = town.source("resources", RESOURCES.replace("200", "100"))
    offers, findings = pooled(charge, smaller, battery=BATTERY, mill=MILL)
    assert (offers, findings.faulty_providers, said(findings, "error")) == ([["Mill", 18, 20]], ["Battery"], "")


def test_offers_that_do_not_fit_the_operators_resource_do_not_stop_the_day():
    dso = town.source("resources", "provider,payback_hours,rebound_kw\nMill,3,20\n")
    offers, findings = pooled(dso, mill=f"{MILL}18,Mill,2,5,60\n", battery=BATTERY)
    assert (offers, findings.faulty_providers, said(findings, "error")) == ([["Battery", 19, 30]], ["Mill"], "")


def test_a_submitted_baseline_replaces_the_operators_rows_for_it():
    of_dso = pd.DataFrame({"provider": ["Battery", "Mill"], "bus": np.nan, "step": 7, "baseline_kw": 1.0})
    nominations = pool(sent("Mill", "hour,baseline_kw\n18,70\n", "baseline")).nominations(of_dso, REGISTERED)
    assert nominations.drop(columns="bus").to_numpy().tolist() == [["Battery", 7, 1], ["Mill", 18, 70]]


def test_an_empty_folder_is_waited_for_unless_a_gate_says_that_nobody_has_offered(tmp_path):
    (tmp_path / "in").mkdir()
    area = market(tmp_path, '"in"')
    assert missing_inputs(area, town.DATE) == ["in"]
    assert b"there is no offer file for 2026-07-08" in offer_files(area, town.DATE)[0].content
    area = market(tmp_path, '"in"', '[market]\ngate_closure = "12:00"')
    inputs = read_inputs(area.settings, town.DATE, gather_sources(area, town.DATE))
    assert (missing_inputs(area, town.DATE), len(inputs.offers)) == ([], 0)
    assert "there is no valid offer" in said(inputs)
    assert "registered, but without offers: 'Battery', 'Bäckerei', 'Mill'" in said(inputs, "info")


@pytest.mark.parametrize(("limit", "value"), [("MAX_OFFER_FILES", 2), ("MAX_FILE_BYTES", 2 * len(MILL))])
def test_too_many_files_or_bytes_are_refused(tmp_path, monkeypatch, limit, value):
    write(tmp_path, {f"in/{name}.csv": MILL for name in "abc"})
    area = market(tmp_path, '"in"')
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputRejected, match="the limit of"):
        offer_files(area, town.DATE)


NUMBERS = st.lists(st.sampled_from([np.nan, np.inf, -np.inf, -1.0, 0.0, 0.5, 1.0, 2.0]), min_size=5, max_size=5)


@settings(max_examples=8)
@given(NUMBERS, st.lists(st.sampled_from([None, np.nan, "", "up", "Up", "down"]), min_size=5, max_size=5))
def test_screening_finds_what_great_expectations_finds(numbers, texts):
    columns = {"numbers": np.array(numbers), "texts": np.array(texts, dtype=object)}
    expectations = [
        *(Expectation(kind, *column) for kind in ("not_be_null", "be_null", "be_unique") for column in columns.items()),
        Expectation("be_in_set", "texts", columns["texts"], {"value_set": ["up", "down"]}),
        Expectation("be_between", "numbers", columns["numbers"], {"min_value": 0, "max_value": 1}),
        Expectation("be_between", "numbers", columns["numbers"], {"min_value": None, "max_value": 0}),
    ]
    assert screen(expectations) == validate("both", expectations)
