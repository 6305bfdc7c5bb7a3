"""From the rows of providers' tables to one offer for each step."""

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.inputs.findings import Findings
from lfm.inputs.tables.spans import expand
from lfm.market.offers import OFFER_COLUMNS


def by_step(offers: pd.DataFrame, day: DeliveryDay, findings: Findings) -> pd.DataFrame:
    """One row per offer and step, in an order that does not depend on the file's."""
    order = [
        "provider",
        "start",
        "bus",
        "direction",
        "price_eur_per_mwh",
        "p_max_kw",
        "p_min_kw",
        "block",
        "exclusive_group",
        "offer_id",
    ]
    offers = _sorted(offers, order)
    # A row that excludes others stays one choice when it lasts several steps.
    several_steps = offers["start"] % day.step_minutes + offers["length"] > day.step_minutes
    tied = several_steps & (offers["exclusive_group"] != "") & (offers["block"] == "")
    if tied.any():
        groups = offers["exclusive_group"][tied]
        offers.loc[tied, "block"] = [f"{group} #{number + 1}" for number, group in enumerate(groups)]
    position, step = expand(offers["start"].to_numpy(), offers["length"].to_numpy(), day)
    offers = offers.iloc[position].assign(step=step).reset_index(drop=True)
    begin = np.maximum(offers["start"], step * day.step_minutes)
    offers["length"] = np.minimum(offers["start"] + offers["length"], (step + 1) * day.step_minutes) - begin
    offers["start"] = begin
    if (short := offers["length"] < day.step_minutes).any():
        offers = pd.concat([offers[~short], _merge_short(offers[short], day, findings)])
    offers = _sorted(offers, ["provider", "step", *order[2:]])
    rank = offers.groupby(["provider", "step"]).cumcount() + 1
    made = offers["provider"] + "-" + offers["step"].astype(str) + "-" + rank.astype(str)
    offers["offer_id"] = offers["offer_id"].where(offers["offer_id"] != "", made)
    # Spans that overlap, or an own id that looks like a made one, could still share an id within a step.
    if (clash := offers.duplicated(["provider", "step", "offer_id"])).any():
        offers.loc[clash, "offer_id"] += " #" + rank[clash].astype(str)
    other_types = {name: kind for name, kind in OFFER_COLUMNS.items() if offers[name].dtype != kind}
    return offers[list(OFFER_COLUMNS)].astype(other_types)


def _sorted(offers: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """As `sort_values`, without its cost for each key, which a provider would wait for."""
    ranks = [pd.factorize(offers[key].to_numpy(), sort=True, use_na_sentinel=False)[0] for key in reversed(keys)]
    return offers.take(np.lexsort(ranks)).reset_index(drop=True)


def _merge_short(offers: pd.DataFrame, day: DeliveryDay, findings: Findings) -> pd.DataFrame:
    """Offers shorter than a step become one with the same energy and the same total price."""
    keys = ["provider", "bus", "direction", "block", "exclusive_group", "step"]
    share = offers["length"] / day.step_minutes
    parts = offers.assign(
        rung=offers.groupby([*keys, "start"]).cumcount(),
        p_max_kw=offers["p_max_kw"] * share,
        p_min_kw=offers["p_min_kw"] * share,
        cost=offers["p_max_kw"] * share * offers["price_eur_per_mwh"],
    )
    sums = dict.fromkeys(("p_max_kw", "p_min_kw", "cost"), "sum")
    merged = parts.groupby([*keys, "rung"], as_index=False).agg(
        sums | {"offer_id": "first", "price_eur_per_mwh": "mean"}
    )
    merged["price_eur_per_mwh"] = (merged["cost"] / merged["p_max_kw"]).fillna(merged["price_eur_per_mwh"]).round(9)
    message = (
        f"offers shorter than the area's {day.step_minutes} minutes were merged, at their mean power and weighted price"
    )
    for file, row in offers.groupby("file")["row"].min().items():
        findings.add("warning", message, file, int(row))
    return merged
