import numpy as np
import pandas as pd
import pytest

from tests.inputs import town
from tests.inputs.test_forecast import LONG, NAMED, read
from tests.inputs.town import DAY, LOAD_MW, csv, errors

# Two loads and a generator. The upper tail is the longer one.
LOW, HIGH = 0.9 * LOAD_MW, 1.3 * LOAD_MW
OPENSTEF = pd.DataFrame(
    {
        "timestamp": DAY.times[LONG["hour"]],
        "load": 7.5,
        "name": LONG["element"],
        "quantile_P2.5": 0.9 * LONG["p_mw"],
        "quantile_P50": LONG["p_mw"],
        "quantile_P90": 1.3 * LONG["p_mw"],
        "stdev": 0.01,
    }
)


def wide(*parts):
    return pd.concat(parts, axis=1)


@pytest.mark.parametrize(
    "content",
    [
        csv(OPENSTEF),
        csv(OPENSTEF.rename(columns={"quantile_P50": "forecast"})),
        LONG.assign(**{"q0.025 [kW]": 900 * LONG["p_mw"], "p_mw_P90": 1.3 * LONG["p_mw"]}).sample(
            frac=1, random_state=0
        ),
        wide(HIGH.add_suffix("_quantile_P90"), LOAD_MW, LOW.add_suffix("_quantile_P2.5")),
        wide(LOW.add_prefix("P2.5_"), LOAD_MW.add_suffix("_median"), HIGH.add_suffix(" (P90)")),
        wide(
            (1000 * NAMED).add_suffix(" [kW]"),
            (900 * NAMED).add_suffix(" q0.025"),
            (1.3 * NAMED).add_suffix(" Q90 [MW]"),
        ),
    ],
    ids=["OpenSTEF", "its version 3", "long", "wide", "median", "names and units"],
)
def test_the_upper_quantile_of_a_load_is_the_lower_one_of_its_injection(content):
    found = town.findings()
    profile = read(content, found)
    np.testing.assert_allclose(profile.values, LOAD_MW)
    by_level = dict(zip(profile.quantiles.levels, profile.quantiles.injection_mw, strict=True))
    assert by_level.keys() - {0.5} == {0.025, 0.1, 0.9, 0.975} and not town.warnings(found)
    for level, of_a_load, values in ((0.025, 0.975, LOW), (0.9, 0.1, HIGH)):
        np.testing.assert_allclose(by_level[level], values * [np.nan, np.nan, 1])
        np.testing.assert_allclose(by_level[of_a_load], values * [-1, -1, np.nan])


def test_a_point_forecast_goes_before_the_median():
    profile = read(wide(LOAD_MW, HIGH[["load_1"]].add_suffix("_P50")))
    np.testing.assert_allclose(profile.values, LOAD_MW)
    np.testing.assert_allclose(profile.quantiles.injection_mw[0], HIGH * [np.nan, -1, np.nan])


def test_crossing_quantiles_are_a_finding_and_are_put_in_order():
    table, found = wide(LOAD_MW, LOW.add_suffix("_P10"), HIGH.add_suffix("_P90")), town.findings()
    table.loc[5, ["load_1_P10", "load_1_P90"]] = HIGH.load_1[5], LOW.load_1[5]
    table.loc[6, "load_1_P10"] = 1.1 * LOAD_MW.load_1[6]
    low, high = read(table, found).quantiles.injection_mw[:, 5:7, 1]
    np.testing.assert_allclose(-low, HIGH.load_1[5:7])
    np.testing.assert_allclose(-high, [LOW.load_1[5], LOAD_MW.load_1[6]])
    assert [(p.row, p.column, "cross" in p.message and "2 steps" in p.message) for p in found.problems] == [
        (7, "load_1", True)
    ]


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"load_0_P90": "high"}, "is not a number"),
        ({"load_0_P90": 1300 * LOAD_MW.load_0}, "is their unit right"),
        ({"load_0_P90 [kvar]": 1.0}, "does not fit"),
        ({"load_0_P90": HIGH.load_0, "load_0_q0.9": HIGH.load_0}, "the same quantile"),
    ],
)
def test_faulty_quantiles_are_left_out_with_a_warning(columns, said):
    found = town.findings()
    profile = read(LOAD_MW.assign(**columns), found)
    np.testing.assert_allclose(profile.values, LOAD_MW)
    assert profile.quantiles is None and {problem.severity for problem in found.problems} == {"warning"}
    assert said in found.problems[0].message and "not used" in found.problems[0].message


def test_one_points_table_is_asked_for_its_element():
    alone = OPENSTEF[OPENSTEF["name"] == "load_0"].drop(columns="name")
    assert "which element" in errors(read, csv(alone))[0].message
