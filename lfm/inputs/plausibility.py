"""Checks of a forecast against the grid that must carry it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.inputs.limits import IMPOSSIBLE_TIMES_RATING, SUSPECT_TIMES_RATING
from lfm.inputs.network.powers import injection_sign
from lfm.inputs.network.ratings import Ratings
from lfm.inputs.suite import Suite
from lfm.inputs.tables.table import Table, Texts
from lfm.settings import Forecast


@dataclass(frozen=True)
class Located:
    """Values by step and element, with their rows in the file and each element's header, or None if it has none."""

    values: Floats
    rows: Ints
    headers: Texts
    elements: pd.DataFrame


def expect_fresh(suite: Suite, values: Floats, repeats_day_before: bool, what: str, header: str | None = None) -> None:
    """Warn of values that are all zero, that never change, or that are the day before's."""
    flat = not np.ptp(values, axis=0).any()
    signs = {
        f"{what} is zero all day": not values.any(),
        f"{what} is flat: it does not change all day": flat and values.any(),
        f"{what} may be stale: it equals the day before's in the same file": repeats_day_before and not flat,
    }
    suite.on("zero_flat_or_stale", np.array(list(signs.values()), dtype=int), headers=header).between(
        0, 0, lambda i: list(signs)[i], "warning"
    )


def check_profile(table: Table, forecast: Located, ratings: Ratings, rules: Forecast, repeats_day_before: bool) -> None:
    given = pd.notna(forecast.headers)
    if not given.any():
        return
    suite = table.suite()
    _expect_within_ratings(suite, forecast, ratings, "Mvar" if table.role == "load_q" else "MW")
    if table.role != "load_q":
        what = "the forecast" if table.role == "load_p" else "the measured load"
        expect_fresh(suite, forecast.values[:, given], repeats_day_before, what)
        _expect_usual_size(suite, forecast)
        if rules.check_signs:
            _expect_signs(suite, forecast)
    suite.run()


def _expect_within_ratings(suite: Suite, forecast: Located, ratings: Ratings, unit: str) -> None:
    """Each element against the branches at its bus, then each section's sum against what feeds it."""
    buses, values = forecast.elements["bus"], forecast.values
    section = ratings.section[buses].to_numpy()
    sums = pd.DataFrame((values * injection_sign(forecast.elements)).T).groupby(section).sum().to_numpy().T
    peak, peak_step = (np.concatenate(pair) for pair in zip(_peaks(values), _peaks(sums), strict=True))
    # The largest element stands for its section.
    largest = pd.Series(peak[: len(buses)]).groupby(section).idxmax().to_numpy()
    element = np.concatenate([np.arange(len(buses)), largest])
    rating = np.concatenate([ratings.bus_mva[buses], ratings.section_mva[buses].to_numpy()[largest]])
    # Ratings that the network's own power exceeds are placeholders.
    own = np.hypot(forecast.elements["p_mw"], forecast.elements["q_mvar"]).fillna(0.0)
    rating = np.maximum(rating, np.concatenate([own, own.groupby(section).sum()]) / SUSPECT_TIMES_RATING)
    times = peak / rating
    times[len(buses) :][times[largest] >= times[len(buses) :] * 0.999] = 0  # already said of the element
    small = "kW" if unit == "MW" else "kvar"

    def say(i: int) -> str:
        label = forecast.elements["label"].iat[element[i]]
        what = f"{label} reaches" if i < len(buses) else f"{label} and the others on its part of the grid reach"
        return (
            f"{what} {peak[i]:,.2f} {unit}, {times[i]:,.1f} times the {round(rating[i], 3):g} MVA that can feed it; "
            f"if the values are in {small}, say so in the header, as in '{label} [{small}]'"
        )

    rows, headers = forecast.rows[peak_step, element], forecast.headers[element]
    suite.on("times_rating", times, rows, headers).between(None, IMPOSSIBLE_TIMES_RATING, say)
    if times.max() <= IMPOSSIBLE_TIMES_RATING:
        suite.on("high_times_rating", times, rows, headers).between(None, SUSPECT_TIMES_RATING, say, "warning")


def _peaks(values: Floats) -> tuple[Floats, Ints]:
    """Each column's largest magnitude, and the first step that has it."""
    magnitude = np.abs(values)
    peak = magnitude.max(axis=0)
    return peak, (magnitude == peak).argmax(axis=0)


def _expect_usual_size(suite: Suite, forecast: Located) -> None:
    loads = (forecast.elements["element"] == "load").to_numpy()
    nominal, peak = forecast.elements["p_mw"][loads].abs().sum(), np.abs(forecast.values[:, loads]).sum(axis=1).max()
    if nominal > 0 and peak > 0:
        message = (
            f"the loads peak at {peak:.4g} MW where the network's own add up to {nominal:.4g} MW; is the unit right?"
        )
        suite.on("times_network_load", [peak / nominal]).between(0.01, 50, lambda i: message, "warning")


def _expect_signs(suite: Suite, forecast: Located) -> None:
    """PV behind a meter makes a load negative by day, but not every load at every hour."""
    elements, values = forecast.elements, forecast.values
    checked = (
        pd.notna(forecast.headers) & (elements["element"] != "storage").to_numpy() & ~(elements["p_mw"] < 0).to_numpy()
    )
    # An idle plant draws a little.
    negative = (
        checked & (values.max(axis=0) <= 0) & (values.min(axis=0) < -0.02 * elements["p_mw"].fillna(0).to_numpy())
    )
    flipped = np.zeros(len(elements), dtype=int)
    for kind in ("load", "sgen"):
        own = checked & (elements["element"] == kind).to_numpy()
        sums = values[:, own].sum(axis=1)
        if negative[own].any() and sums.max() <= 0 and 2 * negative[own].sum() > values[:, own].any(axis=0).sum():
            flipped[np.flatnonzero(own & negative)[0]] = 1
            negative &= ~own
    rows = forecast.rows[values.argmin(axis=0), np.arange(len(elements))]
    convention = "consumption of a load and generation of an sgen are both positive"
    suite.on("flipped_sign", flipped, rows, forecast.headers).between(
        0,
        0,
        lambda i: (
            f"the {elements['element'].iat[i]}s are never positive, so the sign looks flipped: {convention}; "
            "if the values are right, set forecast.check_signs = false"
        ),
    )
    suite.on("never_positive", negative.astype(int), rows, forecast.headers).between(
        0,
        0,
        lambda i: f"{elements['label'].iat[i]} is never positive; is its sign flipped? {convention.capitalize()}",
        "warning",
    )
