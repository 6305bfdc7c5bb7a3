"""How a table's cell points to an element of the network."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.inputs.tables.table import Texts


def resolve(texts: Texts, element: str, targets: Mapping[int, int], named: Mapping[str, int]) -> Floats:
    """What each index, `<element>_<index>` or name stands for, or NaN. A number is always an index.

    >>> resolve(np.array(["3", "bus_3", "North", "9"], dtype=object), "bus", {3: 3}, {"North": 3}).tolist()
    [3.0, 3.0, 3.0, nan]
    """

    def one(text: str) -> float:
        index = re.fullmatch(r"(\d{1,15})(?:[.,]0{1,2})?(?:[eE]\+?0+)?", text)
        if not index and text not in named:
            index = re.fullmatch(rf"{element}_(\d{{1,15}})", text.lower())
        return targets.get(int(index[1]) if index else named.get(text, -1), np.nan)

    codes, distinct = pd.factorize(texts)
    return np.array([one(text) for text in distinct], dtype=float)[codes]
