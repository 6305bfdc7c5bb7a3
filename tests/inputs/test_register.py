"""The register and the nominations as inputs, and the offers that the register rules out."""

from dataclasses import replace
from functools import cache

import pytest

from lfm.day import DeliveryDay
from lfm.inputs.area import read_area
from lfm.inputs.nominations import read_nominations
from lfm.inputs.offers import Places, read_offers
from lfm.inputs.register import limits_of, read_register
from lfm.settings import OfferRules
from tests.inputs import town

PLACES = Places({1, 2, 3}, {1: 3}, bus_names={"Street": 3})
HEADER = "provider,bus,max_up_kw,max_down_kw,baseline\n"
NOMINATED = "hour,provider,bus,baseline_kw\n"


def register(text, found=None):
    return read_register(town.source("providers", text), PLACES, {1, 2, 3, 9}, found or town.findings())


@cache
def acme():
    return register(f"{HEADER}Acme,3,100,20,nomination\nAcme,2,50,0,\n")


def nominations(text, found=None, day=town.DAY):
    return read_nominations(town.source("nominations", text), day, PLACES, acme(), found or town.findings())


def test_a_register_may_use_names_other_units_and_buses_out_of_service():
    text = "Provider;Bus;Max up [MW];Max down [kW];Baseline;Note\nB;Street;0,25;10;Like days;x\nB;9;1;0;;\nA;1;0;5;;\n"
    assert register(text).to_numpy().tolist() == [
        ["A", 1, 0, 5, "declared"],
        ["B", 3, 250, 10, "like_days"],
        ["B", 9, 1000, 0, "like_days"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}A,7,1,1,zero\n", "row 2, column bus: the network has no bus '7'"),
        (f"{HEADER}A,,1,1,zero\n", "row 2: the bus is missing"),
        (f"{HEADER}A,3,,1,zero\n", "row 2, column max_up_kw: max_up_kw must be a power of 0 or more"),
        (f"{HEADER}A,3,1,-1,zero\n", "row 2, column max_down_kw"),
        (f"{HEADER}A,3,1,1,best\n", "row 2, column baseline: 'best' is not a baseline method"),
        (f"{HEADER}A,3,1,1,zero\nA,2,1,1,nomination\n", "row 3, column baseline: 'A' has the method zero"),
        (f"{HEADER}A,3,1,1,\nA,Street,2,2,\n", "more than one row for bus 3"),
        ("provider,bus,max_up_kw,max_down_kw,basline\nA,3,1,1,zero\n", "did you mean baseline?"),
        (HEADER, "names no provider"),
    ],
)
def test_a_faulty_register_is_refused_with_the_place(text, message):
    assert message in " ".join(map(str, town.errors(register, text)))


def test_offers_outside_the_register_are_invalid():
    rows = {
        "18,Acme,3,up,60,10,,": None,
        "18,Acme,3,up,50,30,,": "its ladder reaches 150 kW with it, above the 100 kW of `up`",
        "18,Acme,3,up,40,20,,": None,
        "18,Acme,3,down,21,10,,": "21 kW is above the 20 kW of `down`",
        "18,Acme,1,up,1,10,,": "not registered at bus 1, only at bus 2, 3",
        "18,ACME,3,up,1,10,,": "not in the register; is it meant to be 'Acme'?",
        "19,Acme,3,up,100,10,,either": None,
        "19,Acme,3,up,90,20,,either": None,
        "20,Acme,3,up,10,10,shift,": "of its block 'shift' is invalid",
        "21,Acme,3,down,30,10,shift,": "30 kW is above",
    }
    text = "hour,provider,bus,direction,p_max_kw,price_eur_per_mwh,block,exclusive_group\n" + "\n".join(rows)
    places = replace(PLACES, registered=limits_of(acme()))
    offers, problems = read_offers(town.source("offers", text), town.DAY, places, OfferRules())
    assert list(offers.p_max_kw) == [60, 40, 100, 90]
    expected = {row: reason for row, reason in enumerate(rows.values(), 2) if reason}
    assert [problem.row for problem in problems] == list(expected)
    assert all(expected[problem.row] in problem.message for problem in problems)


def test_nominations_are_brought_to_the_steps_and_strangers_left_out():
    found = town.findings()
    text = "hour,provider,bus,baseline_mw\n18,Acme,Street,-0.25\n18,Acme,1,1\n18,Other,,1\n"
    read = nominations(text, found, DeliveryDay(town.DATE, town.ZONE, 30))
    assert read.to_numpy().tolist() == [["Acme", 3, 36, -250], ["Acme", 3, 37, -250]]
    assert "the register has no 'Acme at bus 1', 'Other'" in town.warnings(found)
    assert nominations(NOMINATED).empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{NOMINATED}18,Acme,3,much\n", "row 2, column baseline_kw: 'much' is not a number"),
        (f"{NOMINATED}18,Acme,3,1\n18,Acme,,1\n", "with and without a bus"),
        ("time,provider,baseline_kw\n2026-07-07 18:00,Acme,1\n", "no row for 2026-07-08"),
        ("hour,provider,baseline\n18,Acme,1\n", "does not say its unit"),
    ],
)
def test_faulty_nominations_are_refused(text, message):
    assert message in " ".join(map(str, town.errors(nominations, text)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [("[market]\ngate_closure = 12\n", "must be a local time"), ('nominations = "a.csv"\n', "needs inputs.providers")],
)
def test_settings_that_would_mislead_are_refused(tmp_path, settings, message):
    assert message in str(town.errors(read_area, town.write_area(tmp_path, settings))[0])
