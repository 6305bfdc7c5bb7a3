"""Which offers lie outside the register of providers."""

import difflib
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lfm.inputs.findings import listed, quoted

# Provider, bus, and the most kW of `up` and of `down`.
Registered = Sequence[tuple[str, int, float, float]]
# What adding up decimal fractions may leave.
_ROUNDING_KW = 1e-6


def outside_register(offers: pd.DataFrame, registered: Registered) -> Iterator[tuple[int, str, str]]:
    """The index of each offer that the register does not allow, with the reason and our name of the column."""
    limits_kw: dict[str, dict[int, dict[str, float]]] = defaultdict(dict)
    for provider, bus, up_kw, down_kw in registered:
        limits_kw[provider][bus] = {"up": up_kw, "down": down_kw}
    for (provider, bus, direction), own in offers.groupby(["provider", "bus", "direction"]):
        if provider not in limits_kw:
            reason = f"the provider is not in the register{_hint(provider, list(limits_kw))}"
            yield from ((index, reason, "provider") for index in own.index)
        elif bus not in limits_kw[provider]:
            reason = f"it is not registered at bus {bus:.0f}, only at bus {listed(limits_kw[provider])}"
            yield from ((index, reason, "bus") for index in own.index)
        else:
            limit_kw = limits_kw[provider][bus][direction]
            limit = f"the {limit_kw:g} kW of `{direction}` that it is registered for at bus {bus:.0f}"
            for index, total_kw in _beyond(own, limit_kw):
                alone = own["p_max_kw"][index] > limit_kw
                amount = (
                    f"{own['p_max_kw'][index]:g} kW is" if alone else f"its ladder reaches {total_kw:g} kW with it,"
                )
                yield index, f"{amount} above {limit}", "p_max_kw"


def _hint(provider: str, known: Sequence[str]) -> str:
    by_case = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(provider.casefold(), by_case, 1)
    return f"; is it meant to be {quoted(by_case[near[0]])}?" if near else ""


def _beyond(offers: pd.DataFrame, limit_kw: float) -> Iterator[tuple[int, float]]:
    """Offers for the same time add up, cheapest first. Of an exclusive group, only the largest choice counts."""
    offers = offers.sort_values(["price_eur_per_mwh", "p_max_kw", "block", "exclusive_group", "offer_id", "start"])
    moments = np.unique(offers["start"])
    total_kw = np.zeros(len(moments))
    of_group: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(moments)))
    of_block: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(moments)))
    for offer in offers.itertuples():
        added_kw = offer.p_max_kw * ((moments >= offer.start) & (moments < offer.start + offer.length))
        choice_kw = added_kw + (of_block[offer.block] if offer.exclusive_group and offer.block else 0)
        if offer.exclusive_group:
            added_kw = np.maximum(choice_kw - of_group[offer.exclusive_group], 0)
        if (peak_kw := (total_kw + added_kw).max()) > limit_kw + _ROUNDING_KW:
            yield offer.Index, peak_kw
            continue
        total_kw += added_kw
        if offer.exclusive_group:
            of_group[offer.exclusive_group] += added_kw
            of_block[offer.block] = choice_kw
