import subprocess
import sys

import pandas as pd
import pytest

from lfm.day import DeliveryDay
from lfm.inputs.offers import Places, read_offers, read_resources
from lfm.market.offers import OFFER_COLUMNS, Resource
from lfm.settings import Files, OfferRules
from tests.inputs import town
from tests.inputs.forms import FORMS
from tests.inputs.town import AUTUMN, DAY, ZONE, csv, errors

PLACES = Places({1, 2, 3}, {1: 3}, {3: 100.0}, {"Street": 3})
HEADER = "hour,provider,bus,direction,p_max_kw,p_min_kw,price_eur_per_mwh,block,exclusive_group,offer_id\n"
GOOD = "0,good,3,,120,,-5,,,\n"
QUARTERS = DeliveryDay(town.DATE, ZONE, 15)
CLEAN = pd.DataFrame(
    [(hour, provider, 1, 120, 60.25 + hour) for provider in (1, 2) for hour in range(24)],
    columns=["hour", "bidder", "pandapower_trafo_idx", "p_max_kw", "price_eur_per_mwh"],
)


def read(content, day=DAY, files=None, resources=None, **rules):
    return read_offers(town.source("offers", content), day, PLACES, OfferRules(**rules), files, resources)


@pytest.fixture(scope="module")
def clean():
    return read(csv(CLEAN))[0]


def test_the_plain_table(clean):
    assert clean.dtypes.astype(str).to_dict() == OFFER_COLUMNS
    assert clean.iloc[25].tolist() == ["2-1-1", 1, "2", 3, "up", 120, 0, 61.25, "", ""]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_offers(clean, form):
    pd.testing.assert_frame_equal(read(FORMS[form](CLEAN, DAY))[0], clean)


def test_units_names_and_numeric_providers():
    offers, _ = read("hour;provider;bus;P max [MW];Price [ct/kWh]\n3;007;Street;0,12;8,3\n")
    assert offers[["provider", "bus", "p_max_kw", "price_eur_per_mwh"]].iloc[0].tolist() == ["007", 3, 120, 83]
    assert read(CLEAN.astype(float).to_parquet())[0]["provider"].unique().tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("row", "words", "column"),
    [
        ("5,bad,99,,10,,50,,,", "bus '99' is unknown", "bus"),
        ("5,bad,3,,5000,,50,,,", "50.0 times the 100 kVA", "p_max_kw"),
        ("5,bad,3,,-10,,50,,,", "not a power", "p_max_kw"),
        ("5,bad,3,,10,20,50,,,", "not between 0 and p_max_kw", "p_min_kw"),
        ("5,bad,3,,10,some,50,,,", "not between 0 and p_max_kw", "p_min_kw"),
        ("5,bad,3,,10,,,,,", "not a price", "price_eur_per_mwh"),
        ("5,bad,3,,10,,501,,,", "above the cap of 500", "price_eur_per_mwh"),
        ("5,bad,3,left,10,,50,,,", "neither up nor down", "direction"),
        ("24,bad,3,,10,,50,,,", "outside the day", "hour"),
        ("5.5,bad,3,,10,,50,,,", "does not fit", "hour"),
        ("5,,3,,10,,50,,,", "provider is missing", "provider"),
        ("5,bad,3,,10,,50,25,,,x", "more cells", None),
    ],
)
def test_a_bad_offer_is_left_out_with_its_reason(row, words, column):
    offers, (problem,) = read(HEADER + GOOD + row, price_cap_eur_per_mwh=500)
    assert offers["provider"].tolist() == ["good"]
    assert words in problem.message
    assert (problem.severity, problem.row, problem.column) == ("warning", 3, column)


def test_when_the_day_is_rejected():
    bad = "5,bad,99,,10,,50,,,\n"
    assert errors(read, HEADER + GOOD + bad, on_invalid="reject")[0].row == 3
    assert "none of the 1 offers is valid" in errors(read, HEADER + bad)[-1].message
    assert "none of the 48 offers is for" in errors(read, csv(CLEAN.assign(date="2026-07-07")))[0].message


def test_a_header_alone_is_a_day_without_offers():
    offers, (problem,) = read(HEADER)
    assert offers.empty
    assert offers.dtypes.astype(str).to_dict() == OFFER_COLUMNS
    assert "no offers" in problem.message


def test_every_one_of_many_bad_rows_is_left_out():
    offers, problems = read(HEADER + GOOD + "".join(f"5,p{number},99,,10,,50,,,\n" for number in range(1500)))
    assert len(offers) == 1
    assert problems[-1].message == "500 more offers are invalid"


@pytest.mark.parametrize(
    "rows",
    [
        "17,ev,3,up,10,,50,b,,\n22,ev,3,down,ten,,0,b,,\n",
        "17,ev,3,up,10,,50,b,g,\n22,ev,3,down,10,,0,b,h,\n",
        "17,ev,3,up,10,,50,b,,\n22,,3,down,10,,0,b,,\n",
        "17,ev,3,up,10,,50,,,x\n17,ev,3,up,20,,60,,,x\n",
        "".join(f"{hour},ev,3,up,10,,50,,,\n" for hour in (1, 17, 24)),
    ],
    ids=["broken rebound", "two groups", "rebound without provider", "one id twice", "counted from 1"],
)
def test_offers_that_belong_together_fall_together(rows):
    offers, problems = read(HEADER + GOOD + rows)
    assert offers["provider"].tolist() == ["good"]
    assert len(problems) == rows.count("\n")


def test_a_resource_loses_all_its_offers_with_one():
    content = HEADER + GOOD + "17,ev,3,up,10,,50,,,\n22,ev,3,down,ten,,0,,,\n"
    resources = town.source("resources", "provider,kind,payback_hours\nev,shiftable,6\n")
    assert (len(read(content)[0]), len(read(content, resources=resources)[0])) == (2, 1)


def test_hourly_offers_in_quarter_hours_stay_one_choice():
    offers, _ = read(HEADER + "2,ev,3,up,10,,50,,g,\n2,ev,3,up,30,,70,,g,\n", QUARTERS)
    assert offers.groupby("block")["step"].agg(list).tolist() == [[8, 9, 10, 11]] * 2


def test_a_stated_end_and_short_offers_keep_their_energy_and_cost():
    offers, _ = read(
        "start,end,provider,bus,p_max_kw,price\n17:00,19:00,a,3,10,50\n20:00,20:15,b,3,40,50\n20:15,21:00,b,3,20,100\n"
    )
    assert offers[["step", "p_max_kw", "price_eur_per_mwh"]].to_numpy().tolist() == [
        [17, 10, 50],
        [18, 10, 50],
        [20, 25, 80],
    ]


def test_a_ladder_through_the_repeated_hour():
    day = DeliveryDay(AUTUMN, ZONE, 60)
    rows = [
        (f"{time:%d.%m.%Y %H:%M}", "a", 3, 10, step + rung) for step, time in enumerate(day.times) for rung in (0, 100)
    ]
    offers, _ = read(csv(pd.DataFrame(rows, columns=["time", "provider", "bus", "p_max_kw", "price"])), day)
    assert len(offers) == 50
    assert (offers["price_eur_per_mwh"] % 100 == offers["step"]).all()


def test_evening_hours_up_to_24_are_ambiguous():
    content = HEADER + "".join(f"{hour},a,3,,10,,50,,,\n" for hour in (23, 24))
    assert "files.count_from" in errors(read, content)[0].message
    assert read(content, files=Files(count_from=1))[0]["step"].tolist() == [22, 23]


def test_step_decides_where_hour_is_given_too():
    content = "hour,step,provider,bus,p_max_kw,price\n" + "".join(f"2,{step},a,3,10,50\n" for step in (8, 9))
    assert read(content, QUARTERS)[0]["step"].tolist() == [8, 9]


def test_names_stay_text():
    providers = ["<script>alert(1)</script>", "'; DROP TABLE runs;--", "=1+1", "#1", "NA", "Total", "{x}", 'a "b", c']
    frame = pd.DataFrame({"provider": providers, "hour": 0, "bus": 3, "p_max_kw": 1, "price": 1})
    assert read(csv(frame))[0]["provider"].tolist() == sorted(providers)


def test_a_providers_name_is_not_guessed_from_an_unknown_code_page():
    content = (HEADER + "0,Энергия,3,,10,,50,,,\n").encode("cp1251")
    assert "files.encoding" in errors(read, content)[0].message
    assert read(content, files=Files(encoding="cp1251"))[0]["provider"].tolist() == ["Энергия"]
    offers, (problem,) = read((HEADER + "0,Müller,3,,10,,50,,,\n").encode("cp1252"))
    assert (offers["provider"][0], problem.severity) == ("Müller", "warning")


RESOURCES = "provider,kind,energy [MWh],payback_hours,capacity_kwh,efficiency,initial_kwh,rebound_kw\n"


def resources(rows, header=RESOURCES):
    offers = pd.DataFrame({"provider": ["ev", "cell", "cell", "pump"], "direction": ["up", "up", "down", "up"]})
    offers["bus"] = [3, 2, 3, 3]
    return read_resources(town.source("resources", header + rows), offers)


def test_resources():
    found, problems = resources(
        "ev,Energy,0.2,,,,,\ncell,battery,,,100,0.9,40,\npump,shiftable,,3,,,,\ngone,energy,1,,,,,\n"
    )
    assert found == (
        Resource("cell", "battery", capacity_kwh=100, efficiency=0.9, initial_kwh=40, final_kwh=40),
        Resource("ev", "energy", energy_kwh=200),
        Resource("pump", "shiftable", payback_hours=3),
    )
    assert [(problem.row, problem.message[:22]) for problem in problems] == [
        (5, "'gone' has no valid of"),
        (4, "'pump' has neither `do"),
    ]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("ev,tank,1,,,,,", "not one of"),
        ("ev,energy,,,,,,", "needs energy_kwh"),
        ("ev,energy,lots,,,,,", "energy_kwh must be a number"),
        ("cell,battery,,,100,90,40,", "efficiency must be a number from 0.1 to 1"),
        ("cell,battery,,,100,1,140,", "above capacity_kwh"),
        ("ev,energy,1,,,,,\nev,energy,2,,,,,", "more than one row"),
        ("EV,energy,1,,,,,", "use one spelling"),
    ],
)
def test_a_bad_resource_rejects_the_day(rows, words):
    problem = errors(resources, rows)[0]
    assert words in problem.message
    assert problem.row == 2


def test_resources_in_other_words_and_without_a_kind():
    header = "bidder,daily_energy_limit_kwh,payback_window_hours,capacity_kwh,starting_charge_mwh,final_charge_kwh\n"
    assert resources("ev,200,,,,\ncell,,,100,0.04,50\npump,9,3,,,\n", header)[0] == (
        Resource("cell", "battery", capacity_kwh=100, initial_kwh=40, final_kwh=50),
        Resource("ev", "energy", energy_kwh=200),
        Resource("pump", "shiftable", energy_kwh=9, payback_hours=3),
    )
    assert "not one of energy" in errors(resources, "cell,,3,100,0.04,50\n", header)[0].message
    assert "unknown column" in errors(resources, "cell,100,0.5\n", "provider,capacity_kwh,initial_soc\n")[0].message


def test_a_rebound_needs_one_bus():
    (problem,) = errors(resources, "cell,3,50\n", "provider,payback_hours,rebound_kw\n")
    assert (problem.row, "several buses" in problem.message) == (2, True)


def test_a_range_of_hours_is_not_cut_to_its_first():
    offers, (problem,) = read("hour,provider,bus,p_max_kw,price\n17-21,a,3,10,5\n17-18,b,3,10,5\n23-00,b,3,10,5\n")
    assert (offers["step"].tolist(), problem.row, "spans several" in problem.message) == ([17, 23], 2, True)


def test_directions_under_another_name_are_not_bought_as_up():
    (problem,) = errors(read, "hour,provider,bus,p_max_kw,price,side\n1,a,3,10,5,Down\n2,a,3,10,5,up\n")
    assert (problem.column, "call it `direction`" in problem.message) == ("side", True)


def test_a_misspelt_limit_is_not_ignored():
    assert "did you mean efficiency" in errors(resources, "", "provider,kind,eficiency\n")[0].message


def test_the_light_modules_need_no_grid_library():
    script = (
        "import sys; sys.modules['pandapower'] = None; import lfm.inputs.area; "
        "assert 'great_expectations' not in sys.modules; import lfm.inputs.offers"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
