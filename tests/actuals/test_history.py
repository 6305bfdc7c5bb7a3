import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from lfm.actuals.history import by_wall_clock
from lfm.day import DeliveryDay
from lfm.inputs import past_errors
from lfm.inputs.measured import stuck_meters
from tests.actuals.area import DAY
from tests.cases.days import SUN, day_inputs, feeder


def test_errors_follow_the_wall_clock():
    def day(month, number, minutes=60):
        return DeliveryDay(dt.date(2026, month, number), "Europe/Berlin", minutes)

    def mapped(then, today):
        return by_wall_clock(np.arange(then.steps, dtype=float)[:, None], then, today)[:, 0]

    np.testing.assert_array_equal(mapped(day(3, 29), day(3, 30)), [0, 1, np.nan, *range(2, 23)])
    assert mapped(day(10, 25), day(10, 26)).tolist() == [0, 1, 2, *range(4, 25)]
    assert mapped(day(10, 24), day(10, 25)).tolist() == [0, 1, 2, *range(2, 24)]
    assert mapped(day(7, 1, 15), day(7, 2)).tolist() == [4 * hour + 1.5 for hour in range(24)]
    assert mapped(day(7, 1), day(7, 2, 30)).tolist() == [step // 2 for step in range(48)]


def test_a_large_history_is_coarser_but_keeps_its_spread(monkeypatch):
    inputs = day_inputs(feeder(substations=20), settings={"step_minutes": 15})
    errors_mw = np.random.default_rng(2).normal(0, 0.01, (60, 96, 20))
    monkeypatch.setattr(past_errors, "MAX_BYTES", 60 * 24 * 20)
    source = past_errors.pack([DAY - dt.timedelta(days) for days in range(60)], errors_mw, inputs.elements)
    reordered = replace(inputs, elements=inputs.elements[::-1])
    error_mw = past_errors.unpack(source, reordered).error_mw[:, :, ::-1]
    assert len(source.content) < 1.1 * past_errors.MAX_BYTES
    np.testing.assert_allclose(error_mw, errors_mw[:, 2::4].repeat(4, axis=1), atol=4e-4)


@pytest.mark.parametrize(
    ("read_mw", "forecast_mw", "is_load", "stuck"),
    [
        (np.full(24, 0.3), 0.2 + SUN, True, 24),
        (np.zeros(24), 0.2 + SUN, True, 24),
        (np.full(24, 0.3), np.full(24, 0.31), True, 0),  # a steady load
        (np.full(24, 0.002), 0.002 + 0.0004 * SUN, True, 0),  # too few digits to move
        (np.zeros(24), SUN, False, 0),  # a plant that is off
        (SUN.clip(0, 0.7), SUN, False, 0),  # an inverter at its limit
        (np.full(24, 0.4), SUN, False, 24),
    ],
)
def test_what_counts_as_a_stuck_meter(read_mw, forecast_mw, is_load, stuck):
    assert stuck_meters(read_mw[:, None], forecast_mw[:, None], np.array([is_load]), 4).sum() == stuck
