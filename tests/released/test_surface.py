import pandas as pd

import lfm
from tests.released.surface import APPROVED, parameters, recorded, surface, unpacked_store


def test_nothing_released_is_gone(tmp_path):
    released = recorded()
    kinds = {line.split()[0] for line in released}
    assert kinds >= {"python", "flow", "command", "setting", "summary", "json", "sql", "route", "metric", "webhook"}
    assert sorted(released - surface(tmp_path)) == []


def test_a_signature_may_only_gain_optional_parameters_at_its_end():
    def kept(function):
        return set(parameters("f", lambda a, b=1: 0)) <= set(parameters("f", function))

    assert kept(lambda a, b=1, c=2: 0)
    assert not any(map(kept, [lambda a: 0, lambda a, b: 0, lambda a, c=2, b=1: 0, lambda a, b=1, *, c: 0]))


def test_orders_settlement_and_statements_are_public(tmp_path):
    store = unpacked_store(tmp_path)
    written = lfm.write_orders(store, APPROVED, str(tmp_path / "orders"))
    orders = pd.concat(pd.read_csv(file.path) for file in written.files)
    orders["metered_kw"] = 500 + orders.ordered_kw.where(orders.direction == "down", -orders.ordered_kw)
    orders[["time", "provider", "bus", "metered_kw"]].assign(baseline_kw=500).to_csv(tmp_path / "m.csv", index=False)
    settled = lfm.settle(store, APPROVED, str(tmp_path / "m.csv"))
    month = lfm.statements(store, 2026, 7)
    assert settled.net_cents == month.net_cents == round(100 * orders.payment_eur.sum())
    assert len(lfm.write_statements(month, str(tmp_path / "statements"))) == len(written.files)
