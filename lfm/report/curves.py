"""One quantity over the day, without and with the purchases: a panel of the opening chart."""

from dataclasses import dataclass, field

import numpy as np

from lfm.arrays import Floats
from lfm.report.concerns import Limit
from lfm.report.reading import QUANTITY, Reading


@dataclass(frozen=True)
class Curves:
    """Arrays by step, NaN where the store has no value.

    `exceeded` is the worst value that remains past this kind of limit, at any element. `band` is low and high.
    """

    title: str
    digits: int
    before: Floats
    after: Floats
    limit: Floats
    exceeded: Floats
    band: Floats = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True)
class _Measure:
    """How a kind of limit reads, and its columns: the value's, the limit's, and the band's of `risk_steps`."""

    title: str
    digits: int
    value: str = "NULL"
    limit: str = "NULL"
    band: str = ""


_LOADING_LIMIT = "coalesce(loading_limit_percent, max_loading_percent)"
_MEASURES = {
    "undervoltage": _Measure("Voltage at {} (pu)", 4, "vm_pu", "min_pu", "vm_min_{}_pu"),
    "overvoltage": _Measure("Voltage at {} (pu)", 4, "vm_pu", "max_pu", "vm_max_{}_pu"),
    "loading": _Measure("Loading of {} (%)", 1, "loading_percent", _LOADING_LIMIT),
    "new_overload": _Measure("Loading of {} (%)", 1, "loading_percent"),
    "hot_spot": _Measure("Hot spot of {} (°C)", 1, "temperature_c", "max_temperature_c", "hot_spot_{}_c"),
    "core": _Measure("Core of {} (°C)", 1, "temperature_c", "max_temperature_c", "core_{}_c"),
    "top_oil": _Measure("Top oil of {} (°C), where it exceeds its limit", 1, limit="max_top_oil_c"),
}
_OF_KIND = {"undervoltage": ' AND value < "limit"', "overvoltage": ' AND value > "limit"'}


def limit_curves(run: Reading, limit: Limit, *, with_band: bool = False) -> Curves:
    if limit.kind == "unserved_load":
        return _unserved(run)
    measure = _MEASURES[limit.kind]
    if limit.element == "bus":
        source = f"bus_states WHERE bus = {limit.index:d}"
    else:
        source = f"""asset_states JOIN assets USING (element, element_index)
            WHERE element = '{limit.element}' AND element_index = {limit.index:d}"""
    own = run.query(
        f"SELECT stage, step, {measure.value}::DOUBLE AS value, {measure.limit}::DOUBLE AS bound FROM {source}"
    )
    before, after = run.staged(own, "value")
    bound = run.staged(own, "bound")[1]
    exceeded, exceeded_bound = _remaining(run, limit)
    bands = [
        run.by_step(run.risk_steps, measure.band.format(side)) for side in ("low", "high") if with_band and measure.band
    ]
    title = measure.title.format(run.name(limit.element, limit.index))
    bound = np.where(np.isnan(bound), exceeded_bound, bound)
    return Curves(title, measure.digits, before, after, bound, exceeded, np.array(bands))


def _remaining(run: Reading, limit: Limit) -> tuple[Floats, Floats]:
    if run.violations.empty:
        return _nothing(run), _nothing(run)
    worst = run.query(f"""
        SELECT step, arg_max(value, abs(value - "limit")) AS value, arg_max("limit", abs(value - "limit")) AS bound
        FROM remaining WHERE {QUANTITY} = '{limit.quantity}' {_OF_KIND.get(limit.kind, "")} GROUP BY step
    """)
    return run.by_step(worst, "value"), run.by_step(worst, "bound")


def _unserved(run: Reading) -> Curves:
    lost = run.query("SELECT step, sum(value) AS kw FROM remaining WHERE quantity = 'unserved_load' GROUP BY step")
    lost_kw = run.by_step(lost, "kw")
    return Curves("Load without supply (kW)", 0, _nothing(run), np.nan_to_num(lost_kw), _nothing(run), lost_kw)


def loss_curves(run: Reading) -> Curves:
    steps = run.query("SELECT stage, step, 1000 * (mv_losses_mw + lv_losses_mw) AS kw FROM step_states")
    before, after = run.staged(steps, "kw")
    return Curves("Change in losses (kW)", 2, np.zeros_like(before), after - before, _nothing(run), _nothing(run))


def _nothing(run: Reading) -> Floats:
    return np.full(run.day.steps, np.nan)
