import json
from dataclasses import asdict

import pytest

from lfm.audit import diff, explain
from lfm.audit.changes import Change
from lfm.errors import Problem
from lfm.store import Store, StoreError
from tests.store.making import add_run, offer, start, summary_of

# Accepted kW of 100 at a price of 50, value, what held it, and what the provider must be told.
CASES = [
    (100, 80, "", "accepted", "even its last kW is worth 80.00"),
    (40, 50.01, "", "cut", "has met the price"),
    (0, 20, "", "refused", "worth only 20.00"),
    (0, 50.02, "", "refused", "level"),
    (0, 80, "", "refused", "no constraint that accounts"),
    (100, 20, "", "accepted", "no constraint that accounts"),
    (40, 80, "", "cut", "no constraint that accounts"),
    (
        0,
        80,
        "min_volume",
        "refused",
        "although it asks 50.00 EUR/MWh and is worth 80.00 EUR/MWh. It has a minimum volume of 60",
    ),
    (100, 20, "block", "accepted", "part of block {b}"),
    (0, 80, "exclusive_group", "refused", "exclusive group G"),
    (40, 80, "energy_limit,battery", "cut", "other steps. The battery"),
    (100, 20, "payback", "accepted", "paid back"),
    (0, 80, "one_direction", "refused", "up and down in the same step"),
    (0, 0, "unsupplied", "refused", "no supply"),
    (40, 80, "tap_change", "cut", "tap"),
    (40, 80, "not_settled", "cut", "before it had converged"),
]


@pytest.fixture(scope="module")
def explained(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("explained"))
    terms = {"p_min_kw": 60.0, "block": "{b}", "exclusive_group": "G"}
    offers = [
        offer("O'Hara", step, kw, value_eur_per_mwh=value, held_by=held, **terms)
        for step, (kw, value, held, *_) in enumerate(CASES)
    ]
    offers += [offer("Rival", 0, price=33.0, direction="down", value_eur_per_mwh=-80)]
    parts = {"voltage_eur_per_mwh": 70.0, "cable_aging_eur_per_mwh": 10.0, "later_hours_eur_per_mwh": 4.0}
    dlmp = [{"stage": stage, "step": 0, "bus": 4, "total_eur_per_mwh": 80.0} | parts for stage in ("ex_ante", "final")]
    dlmp[0]["voltage_eur_per_mwh"] = 999.0
    return store, add_run(store, offers=offers, tables={"dlmp": dlmp}).run_id


def test_every_outcome_gets_its_true_reason(explained):
    offers = explain(*explained, "O'Hara").offers
    for told, (_, _, held, outcome, words) in zip(offers, CASES, strict=True):
        assert told.outcome == outcome and words in told.reason
        assert not (held and "no constraint" in told.reason)


def test_a_rebound_is_not_taken_for_a_bid(store):
    rows = [offer(step=step, price=0.0, direction="down", offer_id=f"rebound-{step}") for step in (1, 2)]
    bids = [{"provider": "Mill", "step": 2, "offer_id": "rebound-2"}]
    told = explain(store, add_run(store, offers=rows, tables={"offers": bids}).run_id, "Mill")
    assert ["no bid" in one.reason for one in told.offers] == [True, False]


def test_a_provider_with_a_long_name_hears_why_its_offer_was_left_out(store):
    name, (writer, figures) = "Mill " * 20 + "Ltd", start(store)
    problem = Problem("warning", f"the offer of {name!r} is left out: no price")
    run_id = writer.seal(summary_of(writer, problems=(problem,), **figures)).run_id
    assert explain(store, run_id, name).left_out == (problem.message,)


def test_components_are_the_final_ones_in_the_offers_direction(explained):
    up, down = (explain(*explained, provider).offers[0] for provider in ("O'Hara", "Rival"))
    assert (up.components_eur_per_mwh["voltage"], up.later_hours_eur_per_mwh) == (70, 4)
    assert sum(down.components_eur_per_mwh.values()) == down.value_eur_per_mwh == -80


def test_a_provider_sees_nothing_of_another(explained):
    assert "Rival" not in str(asdict(explain(*explained, "O'Hara")))
    with pytest.raises(StoreError, match='it has "O\'Hara"'):
        explain(*explained, "OHara")


@pytest.mark.parametrize(("method", "words"), [("static-zonal", "in zones"), ("ac-opf", "optimal power flow")])
def test_a_method_without_values_says_what_decided(store, lfm, method, words):
    run, figures = start(store)
    run.seal(summary_of(run, **figures).model_copy(update={"method": method}))
    code, out, _ = lfm("audit", "explain", run.run_id, "--provider", "Mill")
    assert code == 0 and words in " ".join(out.split()) and "worth" not in out


def test_diff_names_inputs_settings_and_results(store, lfm):
    def run(price, offers, penalty):
        sources = [
            {"role": "prices", "name": "p.csv", "content": b"%d" % price},
            {"role": "area", "name": f"{price}.toml", "content": b"a"},
        ]
        prices = [{"step": 0, "price_eur_per_mwh": 5.0}, {"step": 1, "price_eur_per_mwh": float(price)}]
        return add_run(store, offers=offers, penalty=penalty, tables={"sources": sources, "prices": prices}).run_id

    before = run(10, [offer(), offer("Gone"), offer("Same"), offer("Same")], 0.0)
    after = run(12, [offer("Same"), offer("New"), offer("Same"), offer(accepted_kw=60.0)], 11.0)
    found = diff(store, before, after)
    assert [change.name for change in found.files] == ["prices"]
    assert found.inputs[0].columns[0].largest == (Change("step 1", 10, 12),)
    assert found.settings == (Change("settlement.penalty_eur_per_mwh", 0, 11),)
    assert Change("payments_eur", 20, 18) in found.figures
    (dispatch,) = found.results
    assert (dispatch.added, dispatch.removed) == (1, 1) and "Gone" in dispatch.first_removed[0]
    assert {column.column: column.rows for column in dispatch.columns} == {"accepted_kw": 1, "payment_eur": 1}
    assert "prices.price_eur_per_mwh: 1 row, at step 1: 10 -> 12" in lfm("audit", "diff", before, after)[1]
    same = json.loads(lfm("audit", "diff", before, before, "--json")[1])
    assert [key for key, value in same.items() if value] == ["before", "after"]
