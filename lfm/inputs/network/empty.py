"""pandapower's empty network, in a fraction of the time that its own function takes."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.network_structure import get_structure_dict
from pandapower.results import reset_results
from pandapower.std_types import add_basic_std_types


def empty_network() -> Any:
    """The steps of `pandapower.create_empty_network`, which makes each of 1,000 columns and then converts it."""
    structure = get_structure_dict() | {"name": "", "f_hz": 50.0, "sn_mva": 1}
    net = pandapowerNet({key: _table(entry) if isinstance(entry, dict) else entry for key, entry in structure.items()})
    for element in ("load", "sgen", "storage"):
        net[f"_empty_res_{element}_3ph"] = net[f"_empty_res_{element}"]
    add_basic_std_types(net)
    for mode in ("pf", "se", "sc", "pf_3ph"):
        reset_results(net, mode)
    net["user_pf_options"] = {}
    return net


def _table(dtypes: dict[str, Any]) -> pd.DataFrame:
    index = pd.Index([], dtype=np.int64)
    if set(dtypes.values()) == {"f8"}:  # as most tables of results are
        return pd.DataFrame(np.empty((0, len(dtypes))), index, list(dtypes))
    empty = {dtype: _column(dtype) for dtype in set(dtypes.values())}
    return pd.DataFrame({name: empty[dtype] for name, dtype in dtypes.items()}, index)


def _column(stated: Any) -> Any:
    dtype = pd.api.types.pandas_dtype(stated)
    return np.empty(0, dtype) if isinstance(dtype, np.dtype) else pd.array([], dtype)
