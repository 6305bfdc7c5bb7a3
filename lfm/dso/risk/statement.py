"""The risk that a run states of its dispatch, from samples that had no part in choosing it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lfm.arrays import Flags, Floats
from lfm.dso.assessment import name_of
from lfm.dso.risk.confidence import aim, deviations_needed, sample_count, sampling_error
from lfm.dso.risk.errors import ErrorModel
from lfm.dso.risk.sampling import Sampled, sample
from lfm.dso.risk.spread import Spread, spread_of
from lfm.dso.shortfall import shortfalls
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.sensitivities import Sensitivities
from lfm.summary import Risk
from lfm.words import QUANTITIES, clock_labels

_JUDGING_SEED = 2
_BAND = float(ndtri(0.95))  # deviations: the bands hold nine samples in ten


@dataclass(frozen=True)
class Statement:
    """`missing` is the further flexibility that would reach the confidence, as rows of `shortfalls`."""

    risk: Risk
    steps: pd.DataFrame
    limits: pd.DataFrame
    missing: pd.DataFrame


def state_risk(valuer: Valuer, judged: Judgement, sensitivities: Sensitivities, remaining: pd.DataFrame) -> Statement:
    inputs = valuer.grid.inputs
    rules, model = inputs.settings.risk, ErrorModel(inputs)
    errors = model.samples(sample_count(model), _JUDGING_SEED)
    spread = spread_of(valuer, judged, sensitivities, model)
    sampled = sample(valuer, judged, sensitivities, spread, errors)

    lost = remaining.loc[
        remaining["quantity"] == "unserved_load", ["step", "element", "element_index", "quantity", "limit"]
    ]
    is_dark = np.isin(np.arange(inputs.day.steps), lost["step"])  # no error brings supply back
    by_step = np.where(is_dark, 1.0, sampled.exceeded.mean(axis=1))
    limits = valuer.limits.described(sampled.step, sampled.limit).assign(probability=sampled.probability)
    if len(lost):
        limits = pd.concat([part for part in (lost.assign(probability=1.0), limits) if len(part)], ignore_index=True)

    step, probability = int(by_step.argmax()), float(by_step.max())
    missing, met = pd.DataFrame(), None
    if (confidence := rules.confidence) is not None:
        unmet = by_step > 1 - confidence + 2 * sampling_error(confidence, errors.count)
        met = not unmet.any()
        if (unmet & ~is_dark).any():
            missing = _missing(valuer, judged, spread, sampled, unmet, aim(confidence, errors.count))
    # A confidence that is met keeps the risk within its share, whatever the sampling error adds.
    is_vouched_for = confidence is not None and round(100 * (1 - confidence), 6) <= rules.high_percent
    likeliest = limits[limits["step"] == step].nlargest(1, "probability")
    risk = Risk(
        probability=probability,
        step=step if probability else None,
        day_probability=1.0 if is_dark.any() else float(sampled.exceeded.any(axis=0).mean()),
        confidence=confidence,
        met=met,
        source=model.source,
        high=met is False or (probability > rules.high_percent / 100 and not is_vouched_for),
        samples=errors.count,
        sampling_error=sampling_error(probability, errors.count),
        at=clock_labels(inputs.day.times.to_pydatetime())[step] if probability else None,
        where=next(
            (
                f"{QUANTITIES[row.quantity].lower()} at {name_of(inputs, row.element, row.element_index)}"
                for row in likeliest.itertuples()
            ),
            None,
        ),
        aging_eur=float(judged.aging.cost_eur.sum()),
        expected_aging_eur=spread.expected_aging_eur,
        missing_kw=float(missing.groupby("step")["missing_kw"].sum().max()) if len(missing) else None,
    )
    steps = pd.DataFrame({"step": np.arange(len(by_step)), "time": inputs.day.times, "probability": by_step})
    steps["sampling_error"] = [sampling_error(each, errors.count) for each in by_step]
    return Statement(risk, steps.assign(**_bands(valuer, judged, spread)), limits, missing)


def _missing(
    valuer: Valuer, judged: Judgement, spread: Spread, sampled: Sampled, unmet: Flags, chance: float
) -> pd.DataFrame:
    margin = spread.margin(deviations_needed(sampled, chance)) * unmet[:, None]
    return shortfalls(valuer.tightened(margin), judged.state)


def _bands(valuer: Valuer, judged: Judgement, spread: Spread) -> dict[str, Floats]:
    """Of the lowest and highest voltage, and of the hottest transformer and cable."""
    kind, shift, deviation = valuer.grid.assets["kind"].to_numpy(), spread.shift, spread.deviation
    bands = {}
    for side, deviations in (("low", -_BAND), ("high", _BAND)):
        vm_pu = judged.state.vm_pu + shift.of("overvoltage") + deviations * deviation.of("overvoltage")
        temperature_c = judged.aging.temperature_c + shift.of("temperature") + deviations * deviation.of("temperature")
        bands[f"vm_min_{side}_pu"], bands[f"vm_max_{side}_pu"] = np.nanmin(vm_pu, axis=1), np.nanmax(vm_pu, axis=1)
        for name, chosen in (("hot_spot", np.isin(kind, ("primary", "secondary"))), ("core", kind == "cable")):
            bands[f"{name}_{side}_c"] = np.fmax.reduce(temperature_c[:, chosen], axis=1, initial=np.nan)
    return bands
