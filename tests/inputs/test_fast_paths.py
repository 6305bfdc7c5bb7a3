"""Each quick way of reading a day gives what the plain way gives."""

import csv as csv_module
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lfm.inputs import ingest, suite
from lfm.inputs.area import read_area
from lfm.inputs.expectations import Expectation, validate
from lfm.inputs.findings import Findings
from lfm.inputs.network.empty import empty_network
from lfm.inputs.stacked import all_hold, can_be_stacked
from lfm.inputs.tables import numbers, sheets
from lfm.inputs.tables.headers import UNITS, parse_header, words
from tests.inputs import town
from tests.inputs.town import DATE, LOAD_MW, csv, errors, hourly


def between(values, low, high):
    return Expectation("be_between", "value", np.array(values), {"min_value": low, "max_value": high})


def of_kind(kind, values, dtype=None):
    return Expectation(kind, "value", np.array(values, dtype=dtype))


HOLDING = [
    between([0, 0.5, 1, np.nan], 0, 1),
    between([-np.inf, -7, 0], None, 0),
    between([5, 9], 5, None),
    of_kind("be_unique", [1, 2, 3]),
    of_kind("be_unique", [1, 2, np.nan, np.nan]),
    of_kind("not_be_null", [1.0, np.inf]),
    of_kind("not_be_null", ["nan", ""]),
    of_kind("be_null", [None, np.nan], object),
    of_kind("be_null", [np.nan]),
]
FAILING = [
    between([0, 1.000001], 0, 1),
    between([-1e-9, 1], 0, 1),
    between([np.inf], None, 1e15),
    between([4], 5, None),
    of_kind("be_unique", [7, 8, 7]),
    of_kind("be_unique", [np.inf, np.inf]),
    of_kind("not_be_null", [1.0, np.nan]),
    of_kind("not_be_null", ["up", None], object),
    of_kind("be_null", [None, "late"], object),
    of_kind("be_null", [0.0]),
]


def test_expectations_that_hold_alone_hold_stacked():
    assert all(can_be_stacked(each) and not validate("alone", [each]) for each in HOLDING)
    assert all_hold(HOLDING)


@pytest.mark.parametrize("failing", FAILING, ids=lambda each: f"{each.kind} {each.values}")
def test_one_expectation_that_fails_alone_fails_the_stack(failing):
    assert can_be_stacked(failing) and validate("alone", [failing])
    assert not all_hold([*HOLDING[:4], failing, *HOLDING[4:]])


def day_of(area_file):
    area = read_area(area_file)
    return area.settings, DATE, ingest.gather_sources(area, DATE)


def test_a_day_has_the_findings_of_judging_each_expectation_in_turn(tmp_path):
    day = day_of(town.write_area(tmp_path, load_p=csv(hourly(LOAD_MW * 8))))
    stacked, in_turn = ingest.read_inputs(*day), ingest._read_inputs(*day, Findings())
    assert not all(check.passed for check in in_turn.checks)
    assert (stacked.checks, stacked.problems) == (in_turn.checks, in_turn.problems)


@pytest.mark.parametrize("zones", [None, "bus,zone\n9,a\n"], ids=["else good", "rejected anyway"])
def test_great_expectations_overrules_a_screen_that_misses_a_fault(tmp_path, monkeypatch, zones):
    files = {"load_p": csv(hourly(LOAD_MW * 1000))} | ({"zones": zones} if zones else {})
    day = day_of(town.write_area(tmp_path, **files))
    expected = errors(ingest.read_inputs, *day)
    assert "load_p.csv" in {problem.file for problem in expected}
    monkeypatch.setattr(suite, "screen", lambda expectations: {})
    assert errors(ingest.read_inputs, *day) == expected


def test_the_empty_network_is_pandapowers():
    ours, theirs = empty_network(), pp.create_empty_network()
    assert list(ours) == list(theirs)
    for key, entry in theirs.items():
        if isinstance(entry, pd.DataFrame):
            pd.testing.assert_frame_equal(ours[key], entry, obj=key)
        else:
            assert ours[key] == entry, key


def outcome(read, lines):
    try:
        return read(lines).tobytes()
    except ValueError:
        return "no number"


SPELLINGS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.from_regex(r"[-+]?[0-9]{0,25}\.?[0-9]{0,25}([eE][-+]?[0-9]{1,3})?", fullmatch=True),
    st.text("0123456789.eE+-", max_size=6),
)


@settings(max_examples=500)
@given(SPELLINGS)
def test_a_long_table_of_numbers_is_read_as_float_reads_it(cell):
    lines = "0.125\n" * 2_000 + cell
    assert len(lines) > numbers._ARROW_FROM_CHARACTERS
    plain = outcome(lambda text: np.array([float(line) for line in text.split("\n")]), lines)
    assert outcome(numbers._floats, lines) == plain


@settings(max_examples=2_000)
@given(
    st.lists(st.sampled_from(["1", "é", ",", ";", "\t", "\n", "\r\n", "\r", " ", '"', "\x0b", "\u2028"]), max_size=9)
)
def test_text_that_is_split_has_the_rows_that_csv_finds(pieces):
    text = "".join(pieces)
    if quick := sheets._split(text, ","):
        assert quick == sheets._parsed("file", text, ",")


def test_plain_text_is_split_unless_a_cell_is_too_long():
    rows = "a,b\r\n1,2\r\n" * 20_000
    assert sheets._split(rows, ",") == sheets._parsed("file", rows, ",")
    assert sheets._split(f"{rows}1,{'2' * (csv_module.field_size_limit() + 1)}", ",") is None


@given(st.text("ab1_ A-\n", max_size=8))
def test_a_header_that_is_already_words_needs_no_tidying(text):
    assert words(text) == re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def test_every_unit_is_found_at_the_end_of_a_header():
    assert {unit: parse_header(f"load_3_{unit}").unit for unit in UNITS} == {unit: unit for unit in UNITS}
