"""Samples of a whole day's forecast errors. They are seeded, so that a replay agrees.

Each element errs by the best source that covers it: the area's own past errors, the forecast's quantiles, or the two
percentages. A sample keeps its draws all day, since real errors last for hours and heat remembers them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.inputs.model import DayInputs
from lfm.inputs.network.powers import GENERATING
from lfm.settings import Risk
from lfm.summary import ErrorSource

_PROBES = 16
_LEAST_KNOWN_SHARE = 0.5  # of an element's past values, for its history to count


@dataclass(frozen=True)
class Draws:
    """`common` is by (loads or generators, sample), `own` by (element, sample) and `days` by (past day, sample)."""

    common: np.ndarray
    own: np.ndarray
    days: Floats


class ErrorModel:
    def __init__(self, inputs: DayInputs) -> None:
        self.inputs, risk = inputs, inputs.settings.risk
        self.is_generator = inputs.elements["element"].isin(GENERATING).to_numpy()
        self.common = self._by_kind(risk.common_error_percent, risk.generator_common_error_percent)
        self.own = self._by_kind(risk.own_error_percent, risk.generator_own_error_percent)

        self.by_history: Flags = np.zeros(len(inputs.elements), dtype=bool)
        self.by_quantiles: Flags = self.by_history.copy()
        self.past_days = len(inputs.past_errors.dates) if inputs.past_errors else 0
        if inputs.past_errors:
            self.by_history = np.isfinite(inputs.past_errors.error_mw).mean(axis=(0, 1)) >= _LEAST_KNOWN_SHARE
        if inputs.quantiles:
            beside_median_mw = inputs.quantiles.injection_mw[inputs.quantiles.levels != 0.5]
            self.by_quantiles = np.isfinite(beside_median_mw).any(axis=(0, 1)) & ~self.by_history
        # An error that is known only in P keeps the element's power factor over the day.
        active, reactive = inputs.injection_mw, inputs.injection_mvar
        self.mva_per_mw = 1 + 1j * (active * reactive).sum(axis=0) / np.maximum((active**2).sum(axis=0), 1e-30)

    @property
    def source(self) -> ErrorSource:
        """The best that any element has."""
        if self.by_history.any():
            return "history"
        if self.by_quantiles.any():
            return "quantiles"
        percentages = {name for name in Risk.model_fields if name.endswith("error_percent")}
        is_default = self.inputs.settings.risk.model_dump(include=percentages) == Risk().model_dump(include=percentages)
        return "assumed" if is_default else "percentages"

    def samples(self, count: int, seed: int) -> "Errors":
        return Errors(self, count, lambda: self._draws(count, seed))

    def _draws(self, count: int, seed: int) -> Draws:
        random = np.random.default_rng(seed)
        # Mirrored pairs with an exact spread stray less from the true chance than plain draws.
        half = random.standard_normal((2 + len(self.own), count // 2), dtype=np.float32)
        half /= np.sqrt((half**2).mean(axis=1, keepdims=True))
        common, own = np.split(np.hstack([half, -half]), [2])
        days = np.zeros((self.past_days, count))
        if past := self.past_days:
            # Half of the variance is one past day as it was, which keeps the skew. The rest mixes all of them, which
            # reaches beyond the worst. Student's t allows for a spread that is itself estimated from few days.
            one_day = np.eye(past)[:, random.integers(past, size=count)]
            mixed = random.standard_normal((past, count)) / np.sqrt(past)
            estimated = np.sqrt((past + 1) / random.chisquare(past - 1, count))
            days = (one_day + mixed) / np.sqrt(2) * estimated
        return Draws(common, own, days)

    def probes(self) -> "Errors":
        """A few samples whose root mean square is the spread, exactly so for the common part and for one element.

        The last sample has no draws: it is the mean error.
        """
        random = np.random.default_rng(0)
        count = max(_PROBES, min(self.past_days, 2 * _PROBES))
        axes = np.linalg.qr(random.standard_normal((count, count)))[0] * np.sqrt(count)
        own = random.standard_normal((len(self.own), count - 2)) @ axes[2:]
        own /= np.sqrt((own**2).mean(axis=1, keepdims=True))
        past = max(self.past_days, 1)
        days = np.linalg.qr(random.standard_normal((max(past, count),) * 2))[0][: self.past_days, :count]
        days *= np.sqrt(max(past, count) / max(past - 1, 1))
        draws = Draws(*(np.pad(part, ((0, 0), (0, 1))) for part in (axes[:2], own, days)))
        return Errors(self, count + 1, lambda: draws)

    def _by_kind(self, load_percent: float, generator_percent: float | None) -> Floats:
        of_generators = load_percent if generator_percent is None else generator_percent
        return np.where(self.is_generator, of_generators, load_percent) / 100


@dataclass(frozen=True)
class _Drawn:
    """By (element or past day, sample), for each source of errors in turn."""

    relative: np.ndarray  # as a share of the forecast; zero for the elements of the other two
    normal: np.ndarray  # where among its quantiles an element is
    days: Floats


class Errors:
    """Errors of the injections, in MW + j·Mvar. They are drawn on first use: a day far from its limits needs none."""

    def __init__(self, model: ErrorModel, count: int, draw: Callable[[], Draws]) -> None:
        self._model, self.count, self._draw = model, count, draw

    @cached_property
    def _drawn(self) -> _Drawn:
        model, draws = self._model, self._draw()
        common, own = (share[:, None].astype(np.float32) for share in (model.common, model.own))
        relative = own * draws.own
        for kind, of_kind in enumerate((~model.is_generator, model.is_generator)):
            if of_kind.any():  # all of a kind have one percentage
                np.add(relative, common[of_kind][0] * draws.common[kind], out=relative, where=of_kind[:, None])
        # Quantiles say how far an element errs, but not with whom. The percentages still give that.
        chosen = model.by_quantiles
        spread = np.hypot(common, own)[chosen]
        normal = np.where(spread > 0, relative[chosen] / np.maximum(spread, 1e-9), draws.own[chosen])
        relative[chosen | model.by_history] = 0
        return _Drawn(relative, normal * np.where(model.is_generator[chosen], 1, -1)[:, None], draws.days)

    def mva(self, step: int, samples: Ints | slice = slice(None)) -> Complexes:
        """By (element, sample)."""
        model = self._model
        mva = self._forecast_mva(step)[:, None] * self._drawn.relative[:, samples]
        if model.by_quantiles.any():
            mva[model.by_quantiles] = model.mva_per_mw[model.by_quantiles, None] * self._by_quantiles_mw(step, samples)
        if model.by_history.any():
            mean_mw, by_day_mw = self._past_mw(step)
            error_mw = mean_mw[:, None] + by_day_mw @ self._drawn.days[:, samples]
            mva[model.by_history] = model.mva_per_mw[model.by_history, None] * error_mw
        return mva

    def effect(self, step: int, per_mva: Complexes) -> Floats:
        """Re(`per_mva` · errors) by (row, sample), without forming every element's error in every sample."""
        model = self._model
        effect = (per_mva * self._forecast_mva(step)).real.astype(np.float32) @ self._drawn.relative
        per_mw = (per_mva * model.mva_per_mw).real
        if model.by_quantiles.any():
            effect += per_mw[:, model.by_quantiles] @ self._by_quantiles_mw(step, slice(None))
        if model.by_history.any():
            mean_mw, by_day_mw = self._past_mw(step)
            of_history = per_mw[:, model.by_history]
            effect += (of_history @ mean_mw)[:, None] + (of_history @ by_day_mw) @ self._drawn.days
        return effect

    def _forecast_mva(self, step: int) -> Complexes:
        inputs = self._model.inputs
        return inputs.injection_mw[step] + 1j * inputs.injection_mvar[step]

    def _past_mw(self, step: int) -> tuple[Floats, Floats]:
        """The mean error, and each day's distance from it by (element, day). The known days stand in for the gaps."""
        past = self._model.inputs.past_errors
        assert past is not None
        error_mw = past.error_mw[:, step, self._model.by_history].T.astype(float)
        known = np.maximum(np.isfinite(error_mw).sum(axis=1), 1)
        mean_mw = np.nansum(error_mw, axis=1) / known
        return mean_mw, np.nan_to_num(error_mw - mean_mw[:, None]) * np.sqrt(len(past.dates) / known)[:, None]

    def _by_quantiles_mw(self, step: int, samples: Ints | slice) -> Floats:
        inputs, normal = self._model.inputs, self._drawn.normal[:, samples]
        assert inputs.quantiles is not None
        levels = ndtri(inputs.quantiles.levels)
        chosen = self._model.by_quantiles
        given_mw = inputs.quantiles.injection_mw[:, step, chosen] - inputs.injection_mw[step, chosen]
        spread_mw = (np.hypot(self._model.common, self._model.own) * np.abs(inputs.injection_mw[step]))[chosen]
        return np.stack([_along(levels, *each) for each in zip(given_mw.T, spread_mw, normal, strict=True)])


def _along(levels: Floats, error_mw: Floats, spread_mw: float, normal: Floats) -> Floats:
    """Straight between the quantiles on a normal scale, and straight on beyond the outer ones.

    The forecast stands in for a median that is not given, and a side without quantiles mirrors the other. In a step
    with neither side, `spread_mw` is the standard deviation.

    >>> _along(np.array([-1.0, 1.0]), np.array([-2.0, 4.0]), 9.0, np.array([-3.0, 0.5, 2.0])).tolist()
    [-6.0, 2.0, 8.0]
    """
    levels, error_mw = levels[np.isfinite(error_mw)], error_mw[np.isfinite(error_mw)]
    if not (levels == 0).any():
        at = np.searchsorted(levels, 0)
        levels, error_mw = np.insert(levels, at, 0), np.insert(error_mw, at, 0)
    if len(levels) == 1:
        return error_mw[0] + spread_mw * normal
    lowest, highest = np.diff(error_mw)[[0, -1]] / np.diff(levels)[[0, -1]]
    beyond = lowest * np.minimum(normal - levels[0], 0) + highest * np.maximum(normal - levels[-1], 0)
    return np.interp(normal, levels, error_mw) + beyond
