"""The power that the network's file gives each element that can take a forecast."""

from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Floats

# Each of these needs a forecast.
FORECAST_ELEMENTS = ("load", "sgen", "storage")
# These may have one.
OPTIONAL_ELEMENTS = ("gen", "motor", "asymmetric_load", "asymmetric_sgen")
# Positive power is generation for these, and consumption for the rest.
GENERATING = ("sgen", "gen", "asymmetric_sgen")


def own_power(net: Any, element: str) -> tuple[Floats, Floats]:
    """MW and Mvar with the scaling, in pandapower's signs. A generator's Mvar follow from the power flow."""
    frame = net[element]

    def column(name: str) -> Floats:
        return pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float)

    if element == "motor":
        mw = column("pn_mech_mw") * column("loading_percent") / column("efficiency_percent")
        mvar = np.abs(mw) * np.tan(np.arccos(column("cos_phi")))
    elif element.startswith("asymmetric"):
        mw, mvar = (
            np.sum([column(name.format(phase)) for phase in "abc"], axis=0) for name in ("p_{}_mw", "q_{}_mvar")
        )
    else:
        mw, mvar = column("p_mw"), np.zeros(len(frame)) if element == "gen" else column("q_mvar")
    return mw * column("scaling"), mvar * column("scaling")


def injection_sign(elements: pd.DataFrame) -> Floats:
    """What turns pandapower's signs into injections."""
    return np.where(elements["element"].isin(GENERATING), 1.0, -1.0)
