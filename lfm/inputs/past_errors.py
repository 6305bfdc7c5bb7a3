"""The area's past forecast errors as one compact source, so that a run's file holds all that its replay needs.

It is a NumPy archive. Each day's errors of an element are whole multiples of one unit. A large grid has coarser
units, and keeps only the middle one of every few steps: a mean over them would have less spread than the errors had.
"""

import datetime as dt
import io
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.inputs.model import DayInputs, PastErrors, Source

ROLE = "past_errors"
# Before compression. It holds 60 days of 11,000 elements by the hour.
MAX_BYTES = 16_000_000


def pack(dates: Sequence[dt.date], errors_mw: Sequence[Floats], elements: pd.DataFrame) -> Source:
    """`errors_mw` has one array by (step, element) for each date."""
    steps = len(errors_mw[0])
    count = len(dates) * steps * len(elements)
    whole = np.iinfo(np.int16 if 2 * count <= MAX_BYTES else np.int8)
    most_units = whole.max // 2  # the bit to spare is compressed away
    held_steps = math.ceil(steps / max(1, MAX_BYTES // (len(dates) * len(elements))))
    kept = np.minimum(np.arange(0, steps, held_steps) + held_steps // 2, steps - 1)
    error_mw = np.stack([day[kept] for day in errors_mw])
    # Rounded up to eight bits, which compresses well.
    fraction, exponent = np.frexp(np.nan_to_num(np.abs(error_mw)).max(axis=1, keepdims=True) / most_units)
    unit_mw = np.ldexp(np.ceil(fraction * 256) / 256, exponent).astype(np.float32)
    units = np.rint(error_mw / np.where(unit_mw > 0, unit_mw, 1))
    content = io.BytesIO()
    np.savez_compressed(
        content,
        dates=np.array(dates, dtype="datetime64[D]"),
        labels=_labels(elements).to_numpy(dtype=str),
        held_steps=held_steps,
        unit_mw=unit_mw,
        units=np.where(np.isnan(units), whole.min, units).astype(whole.dtype),
    )
    return Source(ROLE, f"{len(dates)} measured days, {dates[0]} to {dates[-1]}", content.getvalue())


def unpack(source: Source, inputs: DayInputs) -> PastErrors:
    """The errors are in single precision, which halves the memory that a large grid needs."""
    with np.load(io.BytesIO(source.content), allow_pickle=False) as stored:
        dates, units, unit_mw = stored["dates"], stored["units"], stored["unit_mw"]
        position = pd.Index(stored["labels"]).get_indexer(_labels(inputs.elements))
        kept = np.arange(inputs.day.steps) // stored["held_steps"]
    known = (units != np.iinfo(units.dtype).min)[:, :, position] & (position >= 0)
    error_mw = np.where(known, (units * unit_mw)[:, :, position], np.float32("nan"))
    return PastErrors(tuple(dates.tolist()), error_mw[:, kept])


def _labels(elements: pd.DataFrame) -> pd.Series:
    return elements["element"] + "_" + elements["element_index"].astype(str)
