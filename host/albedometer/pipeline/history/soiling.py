"""The soiling before each cleaning, from the step in clear-sky light that the cleaning makes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.variables import Z_95
from albedometer.pipeline.history.hours import HOUR_S, HOURS_A_DAY, Hours, quantile

_DAY_S = HOURS_A_DAY * HOUR_S
_WITHIN_DAYS, _NEAREST_DAYS = 14, 3
_LEAST_STEADY_HOURS = 2
_CLEAR_SHARE, _LEAST_CLEAR_INDEX = 0.93, 0.5
"""Of the brightest steady day on that side of the step. A dimmer one has haze or thin cloud."""
_DAY_TO_DAY_SD, _SPELL_SD = 0.015, 0.008
"""Of clear-sky light, as haze and water vapour change from day to day and from week to week."""
_MOST_EXTRAPOLATION = 3.0
_UNIFORM_SD = 12**-0.5


@dataclass(frozen=True)
class Step:
    """The natural logarithm of clear-sky values after a time over those before it."""

    light: float
    light_sd: float
    albedo: float
    before_s: float
    after_s: float
    """The mean Unix times of the clear hours before and after."""


@dataclass(frozen=True)
class Soiling:
    """From the cleaning before, or the first record, up to a cleaning."""

    start_s: float
    end_s: float
    loss: float
    """The share of the light lost at the end: 0 if too small to measure, and NaN if unknown."""
    loss_sd: float


def clear_sky_step(hours: Hours, time_s: float, start_s: float, stop_s: float) -> Step | None:
    """From the clear days between the start and the stop; None if either side has none."""
    start_s = max(start_s, time_s - _WITHIN_DAYS * _DAY_S)
    stop_s = min(stop_s, time_s + _WITHIN_DAYS * _DAY_S)
    middle_s = hours.start_s[:, None] + (np.arange(HOURS_A_DAY) + 0.5) * HOUR_S
    before = _clear_hours(hours, (middle_s > start_s) & (middle_s < time_s - HOUR_S), time_s)
    after = _clear_hours(hours, (middle_s > time_s + HOUR_S) & (middle_s < stop_s), time_s)

    def step_in(values: Array) -> float:
        earlier, later = (quantile(np.where(side, values, np.nan)) for side in (before, after))
        return float(quantile(later - earlier))

    if np.isnan(light := step_in(np.log(hours.clear_sky_index))):
        return None
    variance = sum(_DAY_TO_DAY_SD**2 / side.any(axis=1).sum() for side in (before, after))
    return Step(
        light=light,
        light_sd=float(np.sqrt(variance + _SPELL_SD**2)),
        albedo=step_in(hours.log_albedo.mean(axis=-1)),
        before_s=float(middle_s[before].mean()),
        after_s=float(middle_s[after].mean()),
    )


def _clear_hours(hours: Hours, within: Array, time_s: float) -> Array:
    """Those of the few clear days that are nearest to the time."""
    steady = hours.is_steady & within
    levels = quantile(np.where(steady, hours.clear_sky_index, np.nan), axis=1)
    levels = np.where(steady.sum(axis=1) >= _LEAST_STEADY_HOURS, levels, 0)
    is_clear = levels >= max(_CLEAR_SHARE * levels.max(), _LEAST_CLEAR_INDEX)
    by_distance = np.argsort(np.where(is_clear, abs(hours.start_s - time_s), np.inf))
    is_clear[by_distance[_NEAREST_DAYS:]] = False
    return steady & is_clear[:, None]


def soiling_before(
    hours: Hours, cleanings_s: Sequence[float], new_s: Sequence[float]
) -> list[Soiling]:
    """One for each cleaning. At the times `new_s`, the top was replaced and so was clean too."""
    clean_s = sorted({-np.inf, *cleanings_s, *new_s, np.inf})
    estimates = []
    for (earlier_s, cleaned_s), later_s in zip(pairwise(clean_s), clean_s[2:], strict=False):
        if cleaned_s not in cleanings_s or cleaned_s in new_s:
            continue
        start_s = max(earlier_s, hours.start_s[0])
        step, loss, loss_sd = clear_sky_step(hours, cleaned_s, earlier_s, later_s), np.nan, np.nan
        if step:
            # If the bottom stepped as the top did, the air changed and not the dirt.
            is_real = step.light > Z_95 * step.light_sd and abs(step.albedo) > step.light / 3
            # The days before had not yet all the dirt, and the days after have some again.
            seen = (step.before_s - start_s - (step.after_s - cleaned_s)) / (cleaned_s - start_s)
            growth = 1 / max(seen, 1 / _MOST_EXTRAPOLATION)
            loss = -np.expm1(-step.light * growth) * is_real
            loss_sd = step.light_sd * growth * is_real
        estimates.append(Soiling(start_s, cleaned_s, float(loss), float(loss_sd)))
    return estimates


def soiling_at(estimates: Sequence[Soiling], time_s: Array) -> tuple[Array, Array]:
    """The loss and its standard uncertainty, both NaN where no cleaning tells of them.

    Dirt is taken to gather evenly. Rain and dust storms make that least certain half-way.
    """
    loss, loss_sd = np.full((2, len(time_s)), np.nan, np.float32)
    for soiling in estimates:
        rows = (time_s >= soiling.start_s) & (time_s < soiling.end_s)
        share = (time_s[rows] - soiling.start_s) / (soiling.end_s - soiling.start_s)
        uneven_sd = soiling.loss * _UNIFORM_SD * 2 * np.sqrt(share * (1 - share))
        loss[rows], loss_sd[rows] = (
            share * soiling.loss,
            np.hypot(share * soiling.loss_sd, uneven_sd),
        )
    return loss, loss_sd
