"""Does the stated risk come true on measured loads, and what does a confidence cost?

    LFM_SHARED=FOLDER python benchmarks/backtest.py [--every N] [--confidence P]

FOLDER/measured holds Dutch grid loads from github.com/OpenSTEF/openstef-offline-example (MPL-2.0, Contributors to the
OpenSTEF project). Each load of the demo grid keeps its daily profile, and swings around it as one of those series did.
A day is forecast as the mean of the seven days that are known on its eve, and cleared on the errors of the known days.
Then AC power flow judges the measured loads with the dispatch, delivered in full. The stages run in memory, and each
day starts from steady state.
"""

import argparse
import datetime as dt
import os
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from peers import read_day

from lfm.day import DeliveryDay
from lfm.examples import write_example
from lfm.inputs import past_errors
from lfm.inputs.measured import STUCK_HOURS, stuck_meters
from lfm.inputs.model import DayInputs
from lfm.pipeline import stages

FILES = ("load-points-2020.csv", "substations-2021.csv")
# On the eve of delivery, the last whole day is the one before.
LAG_DAYS = 2
MEAN_OF_DAYS = 7
# A series' range from P1 to P99, over the peak of the load that follows it.
SWING = 0.4
# Over the demo's offers, which are a fifth of each substation's rating.
OFFERED = 2.0


@dataclass(frozen=True)
class World:
    """Injections by (day, hour, element)."""

    dates: list[dt.date]
    measured_mw: np.ndarray

    def forecast_mw(self, day: int) -> np.ndarray:
        last = day - LAG_DAYS
        return np.nanmean(self.measured_mw[last - MEAN_OF_DAYS + 1 : last + 1], axis=0)

    def errors_mw(self, day: int) -> np.ndarray:
        measured_mw, forecast_mw = self.measured_mw[day], self.forecast_mw(day)
        stuck = stuck_meters(measured_mw, forecast_mw, np.ones(measured_mw.shape[1], dtype=bool), STUCK_HOURS)
        return np.where(stuck, np.nan, measured_mw - forecast_mw)

    def known_days(self, day: int, most: int) -> range:
        """Those with a forecast and a measurement on the eve of `day`."""
        return range(LAG_DAYS + MEAN_OF_DAYS - 1, day - LAG_DAYS + 1)[-most:]


def world_of(file: Path, demo: DayInputs) -> World:
    """The substations take the series in turn. The large loads at the busbars follow their mean."""
    series = pd.read_csv(file, index_col="time", parse_dates=True).resample("h").mean()
    series = series[series.groupby(series.index.date).transform("size") == 24]
    shapes = ((series - series.median()) / (series.quantile(0.99) - series.quantile(0.01))).to_numpy()
    at_busbar = demo.net.bus["vn_kv"][demo.elements["bus"]].to_numpy() > 1
    own = shapes[:, np.cumsum(~at_busbar) % shapes.shape[1]]
    swing = SWING * np.where(at_busbar, np.nanmean(shapes, axis=1, keepdims=True), own)
    swing_mw = (swing * np.abs(demo.injection_mw).max(axis=0)).reshape(-1, *demo.injection_mw.shape)
    return World(list(series.index.date[::24]), demo.injection_mw - swing_mw)


def with_loads(inputs: DayInputs, demo: DayInputs, injection_mw: np.ndarray) -> DayInputs:
    tan_phi = demo.injection_mvar.sum(axis=0) / demo.injection_mw.sum(axis=0)
    return replace(inputs, injection_mw=injection_mw, injection_mvar=injection_mw * tan_phi)


def inputs_of(world: World, day: int, demo: DayInputs) -> DayInputs:
    inputs = with_loads(replace(demo, day=DeliveryDay(world.dates[day], "UTC", 60)), demo, world.forecast_mw(day))
    known = world.known_days(day, demo.settings.risk.history_max_days)
    source = past_errors.pack([world.dates[at] for at in known], [world.errors_mw(at) for at in known], demo.elements)
    return replace(inputs, past_errors=past_errors.unpack(source, inputs))


def cleared(inputs: DayInputs, confidence: float | None) -> tuple[np.ndarray, pd.DataFrame]:
    """The dispatch in MW by (step, place), and what the run says of each step."""
    risk = inputs.settings.risk.model_copy(update={"confidence": confidence})
    base, _ = stages.baseline(replace(inputs, settings=inputs.settings.model_copy(update={"risk": risk})))
    linear, _ = stages.sensitivities(base)
    valuer, _ = stages.aging(base, None)
    outcome, _ = stages.clearing(base, linear, valuer)
    judged, _ = stages.validation(base, valuer, outcome)
    tables = stages.conclusions(base, valuer, outcome, judged).tables
    said = {
        "stated": tables["risk_steps"]["probability"].to_numpy(),
        "paid_eur": tables["benefits"]["payments_eur"].to_numpy(),
        "forecast_need": valuer.limits.exceeded(valuer.baseline.excess).any(axis=1),
    }
    return base.book.dispatch_mw(outcome.accepted_kw), pd.DataFrame(said)


def one_day(world: World, day: int, demo: DayInputs, confidence: float) -> pd.DataFrame:
    inputs, measured_mw = inputs_of(world, day, demo), world.measured_mw[day]
    base, _ = stages.baseline(
        with_loads(inputs, demo, np.where(np.isnan(measured_mw), inputs.injection_mw, measured_mw))
    )
    real, _ = stages.aging(base, None)
    real_need = real.limits.exceeded(real.baseline.excess).any(axis=1)
    parts = []
    for wanted in (None, confidence):
        dispatch_mw, steps = cleared(inputs, wanted)
        exceeded = real.limits.exceeded(real.judge(base.grid.solve(dispatch_mw, [base.state])).excess).any(axis=1)
        parts.append(steps.assign(day=day, confidence=str(wanted or "none"), real_need=real_need, exceeded=exceeded))
    error = np.nanmean(np.abs(measured_mw - inputs.injection_mw) / np.abs(demo.injection_mw).max(axis=0))
    return pd.concat(parts).assign(error=error)


def figures(steps: pd.DataFrame, confidence: float) -> pd.Series:
    def exceeded(among: pd.Series) -> str:
        count = steps["exceeded"][among].sum()
        return f"{count} of {among.sum()} ({100 * count / max(among.sum(), 1):.1f} %)"

    days, promised = steps["day"].nunique(), steps["stated"] <= 1 - confidence + 0.01
    return pd.Series(
        {
            "Days": days,
            "Forecast error, mean absolute": f"{100 * steps['error'].mean():.1f} % of a load's peak",
            "Paid a day (EUR)": f"{steps['paid_eur'].sum() / days:.0f}",
            "Stated risk, mean of all steps": f"{100 * steps['stated'].mean():.1f} %",
            "Steps exceeded, of all": exceeded(steps["stated"] >= 0),
            f"of those stated at {100 * (1 - confidence) + 1:.0f} % or less": exceeded(promised),
            "of those whose forecast needed a purchase": exceeded(steps["forecast_need"]),
            "of those that really needed one": exceeded(steps["real_need"]),
            "of those that really needed none": exceeded(~steps["real_need"]),
        }
    )


def demo_day() -> DayInputs:
    with tempfile.TemporaryDirectory() as folder:
        demo = read_day(write_example("cigre", Path(folder)))
    return replace(demo, offers=demo.offers.assign(p_max_kw=OFFERED * demo.offers["p_max_kw"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=2, help="clear one day in so many")
    parser.add_argument("--confidence", type=float, default=0.95)
    options = parser.parse_args()
    if not os.environ.get("LFM_SHARED"):
        raise SystemExit("LFM_SHARED must name the folder that holds measured/")
    demo, started = demo_day(), time.process_time()
    risk = demo.settings.risk
    for name in FILES:
        world = world_of(Path(os.environ["LFM_SHARED"], "measured", name), demo)
        days = [day for day in range(len(world.dates)) if len(world.known_days(day, 99)) >= risk.history_min_days]
        steps = pd.concat(one_day(world, day, demo, options.confidence) for day in days[:: options.every])
        by_confidence = steps.groupby("confidence", sort=False)
        table = pd.DataFrame({wanted: figures(own, options.confidence) for wanted, own in by_confidence})
        print(f"\n{name}, {world.dates[days[0]]} to {world.dates[days[-1]]}\n{table.to_string()}", flush=True)
    print(f"\n{time.process_time() - started:.0f} s of one core")


if __name__ == "__main__":
    main()
