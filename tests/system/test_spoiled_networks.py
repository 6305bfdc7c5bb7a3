"""One value of a network is blanked or spoiled. The result is right, or a refusal names the element and the column."""

import copy
import inspect
import random
from functools import cache

import pandapower as pp
import pandas as pd
import pytest

from lfm.errors import InputRejected
from tests.inputs import town
from tests.inputs.solving import messages, started, voltages_pu

SEED, CASES = 16, 20
SPOILS = (None, "n/a", float("inf"), 1e15, 0, "negated")
CREATORS = {
    "line": pp.create_line_from_parameters,
    "trafo": pp.create_transformer_from_parameters,
    "trafo3w": pp.create_transformer3w_from_parameters,
}
ELEMENTS = (*CREATORS, "bus", "ext_grid", "gen", "load", "sgen", "storage", "motor", "shunt", "ward", "xward")
ELEMENTS += ("impedance", "switch", "asymmetric_load")


@cache
def whole_network():
    net = town.network()
    net.trafo.loc[0, "tap_pos"] = -2
    net.load.loc[0, "const_z_p_percent"] = 30
    third, fourth, fifth = (pp.create_bus(net, kv) for kv in (20, 10, 20))
    pp.create_transformer3w(net, 0, third, fourth, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    pp.create_impedance(net, third, fifth, 0.01, 0.02, 10)
    pp.create_gen(net, fifth, 0.5, 0.99)
    pp.create_storage(net, 2, 0.2, 1)
    pp.create_motor(net, fourth, 1.0, 0.9)
    pp.create_shunt(net, 2, -0.3)
    pp.create_ward(net, third, 0.5, 0.1, 0.2, 0.1)
    pp.create_xward(net, fourth, 0.5, 0.1, 0.2, 0.1, 1, 4, 1.0)
    pp.create_asymmetric_load(net, 3, 0.02, 0.01)
    return net


def every_case():
    """Taken from the tables themselves, so a column that the reader has never heard of is tried too."""
    net = whole_network()
    return [
        (element, column, spoil)
        for element in ELEMENTS
        for column, value in net[element].iloc[0].items()
        if not pd.isna(value) and column not in ("name", "std_type", "type", "vector_group")
        for spoil in SPOILS
        if spoil != "negated" or not (isinstance(value, str) or net[element][column].dtype == bool)
    ]


def with_value(element, column, value, as_object):
    net = copy.deepcopy(whole_network())
    values = pd.Series([value, *net[element][column][1:]], net[element].index, dtype=object)
    net[element][column] = values if as_object else values.infer_objects()
    return net


def meanings(element, column, value, is_named=False):
    """What the cell may rightly be taken for: itself, pandapower's default, or its old value if it plays no part."""
    if value is None:
        parameter = inspect.signature(CREATORS.get(element) or getattr(pp, f"create_{element}")).parameters.get(column)
        if parameter and isinstance(parameter.default, int | float):
            yield parameter.default
    if is_named or not isinstance(value, str | None):
        yield bool(value) if whole_network()[element][column].dtype == bool else value
    yield whole_network()[element].at[0, column]


def is_solution(net, ours_pu):
    try:
        pp.runpp(net, numba=False, init="flat", calculate_voltage_angles=False, enforce_q_lims=True, max_iteration=30)
    except Exception:  # pandapower has no single error for a value that it cannot use
        return False
    return ours_pu.tolist() == pytest.approx(net.res_bus["vm_pu"].tolist(), abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(("element", "column", "spoil"), random.Random(SEED).sample(every_case(), CASES))
def test_the_result_is_right_or_the_value_is_named(tmp_path, element, column, spoil):
    value = -float(whole_network()[element].at[0, column]) if spoil == "negated" else spoil
    text = pp.to_json(with_value(element, column, 123456.75 if value == float("inf") else value, as_object=True))
    (tmp_path / "grid.json").write_text(text.replace("123456.75", "1e999"))  # pandas would write infinity as empty
    try:
        inputs = started(tmp_path / "grid.json", tmp_path)
    except InputRejected as rejected:
        words = " ".join(f"{problem.message} {problem.column}" for problem in rejected.problems)
        assert (element in words and column in words) or "no slack" in words
        return
    ours_pu = voltages_pu(inputs)
    if (element, column, value) == ("line", "length_km", 0):
        assert "jumpers" in messages(inputs)
        value = 1e-4
    meant = meanings(element, column, value, is_named=column in messages(inputs))
    assert any(is_solution(with_value(element, column, each, as_object=False), ours_pu) for each in meant)
