"""A provider whose offers stand in more than one table. None may count twice, and none may go without a word."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.inputs.findings import listed, quoted

_PLACE = ["bus", "direction"]
_TERMS = ["start", "length", "p_max_kw", "p_min_kw", "price_eur_per_mwh", "block", "exclusive_group"]


@dataclass(frozen=True)
class Ruling:
    """The `files` whose offers of the provider count. With none, it is left out."""

    files: Collection[str]
    message: str


def rule_on(own: pd.DataFrame, has_invalid_rows: bool, has_resource: bool) -> Ruling:
    """`own` are one provider's valid rows, from several files."""
    tables = _without_copies(own)
    subject = f"{quoted(own['provider'].iloc[0])} has offers in {listed(dict.fromkeys(own['file']))}"
    if len(tables) == 1:
        return Ruling(list(tables), f"{subject}; they are the same, and count once")
    rows = pd.concat(tables.values())
    in_blocks = rows[rows["block"] != ""]
    if _overlap(rows):
        reason = "some are for the same bus, direction and time, and nothing shows which are meant; keep one file"
    elif (in_blocks.groupby("block")["exclusive_group"].nunique() > 1).any():
        reason = "the rows of one block differ in their exclusive_group"
    elif has_invalid_rows and (has_resource or len(in_blocks)):
        reason = "some are invalid, and a block or its resource may tie the others to them"
    else:
        return Ruling(list(tables), f"{subject}; they differ in bus, direction or time, so all count, as one table")
    return Ruling((), f"{subject}, and is left out: {reason}")


def _without_copies(own: pd.DataFrame) -> dict[str, pd.DataFrame]:
    distinct: dict[tuple[object, ...], tuple[str, pd.DataFrame]] = {}
    for file, rows in own.groupby("file", sort=False):
        distinct.setdefault(tuple(sorted(rows[_PLACE + _TERMS].itertuples(index=False, name=None))), (file, rows))
    return dict(distinct.values())


def _overlap(rows: pd.DataFrame) -> bool:
    """Within one file, offers for the same time are a ladder. Across files, one may be meant to replace the other."""
    for _, at_place in rows.groupby(_PLACE):
        moments = np.unique(at_place["start"])[:, None]
        covering = [
            ((moments >= table["start"].to_numpy()) & (moments < (table["start"] + table["length"]).to_numpy())).any(1)
            for _, table in at_place.groupby("file")
        ]
        if (np.sum(covering, axis=0) > 1).any():
            return True
    return False
