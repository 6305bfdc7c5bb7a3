import pytest

from lfm import settle
from lfm.workday.access import Access
from tests.portal.market import FAR_BUS, MIDDLE_BUS, NEAR_BUS, NORTH, OFFERS_HEAD, Market, api_of, at

RIVAL = "Zanzibar Cold Store"
REGISTER = f"Mill,{FAR_BUS},100,50,nomination\nMill,{NEAR_BUS},40,0,\n{RIVAL},{MIDDLE_BUS},543,0,declared\n"
MILL_OFFERS = f"{OFFERS_HEAD}18:00,20:00,{FAR_BUS},20,40\n03:00,04:00,{FAR_BUS},30,900\n"
MILL_BASELINE = "time,baseline_kw\n" + "".join(f"{hour:02d}:00,400\n" for hour in range(24))
MILL_READINGS = "time,metered_kw\n17:00,380\n18:00,380\n19:00,380\n"


def sent(client, address, content):
    answer = client.put(address, content=content)
    assert answer.status_code == 200, answer.text
    return answer.json()


@pytest.fixture
def market(tmp_path):
    """Nothing is sent yet, and the gate is open."""
    market = Market(tmp_path, {}, {})
    market.add_area(NORTH, REGISTER)
    market.add_token("Mill")
    return market


@pytest.fixture(scope="session")
def whole_day(tmp_path_factory):
    """A day that was approved, approved again without Mill's order at 17:00, and settled.

    Mill's token gives North and Yukon. Xanadu has Mill in its register and gave it orders; Yukon has not.
    """
    market = Market(tmp_path_factory.mktemp("market"), {}, {})
    market.add_area(NORTH, REGISTER)
    market.add_area("Xanadu", f"Mill,{MIDDLE_BUS},543,0,declared\n")
    market.add_area("Yukon", f"{RIVAL},{MIDDLE_BUS},543,0,declared\n")
    market.add_token("Mill")
    market.add_token(RIVAL)
    mill, rival = market.api("Mill"), market.api(RIVAL)
    secret_offers = f"{OFFERS_HEAD}18:00,20:00,{MIDDLE_BUS},27.125,77.77\n"
    secret_readings = "time,baseline_kw,metered_kw\n18:00,876.5,849.375\n19:00,876.5,849.375\n"
    market.publish_needs()
    market.publish_needs("Xanadu")
    sent(mill, f"{api_of()}/offers", f"{MILL_OFFERS}17:00,18:00,{FAR_BUS},15,40\n")
    sent(mill, f"{api_of()}/baseline", MILL_BASELINE)
    sent(mill, f"{api_of('Xanadu')}/offers", secret_offers)
    sent(rival, f"{api_of()}/offers", secret_offers)
    sent(rival, f"{api_of()}/resources", "kind,energy_kwh\nenergy,654.25\n")
    sent(rival, f"{api_of()}/baseline", "time,baseline_kw\n18:00,876.5\n")
    market.clear_and_approve()
    market.clear_and_approve("Xanadu")
    market.now = at("09:30", -1)
    sent(mill, f"{api_of()}/offers", MILL_OFFERS)
    run_id = market.clear_and_approve()
    assert rival.post(f"{api_of()}/orders/acknowledgement").status_code == 200
    market.now = at("09:00", 1)
    sent(mill, f"{api_of()}/readings", MILL_READINGS)
    sent(rival, f"{api_of()}/readings", secret_readings)
    settle(market.store, run_id)
    Access(market.store.home).revoke("Mill")
    market.add_token("Mill", areas=[NORTH, "Yukon"])
    return market


@pytest.fixture
def cleared(whole_day, tmp_path):
    """A copy that the test may change."""
    return whole_day.copied_to(tmp_path / "market")
