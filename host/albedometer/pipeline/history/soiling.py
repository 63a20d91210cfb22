"""The soiling before each cleaning, from the step in clear-sky light that the cleaning makes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.times import DAY_S, HOUR_S
from albedometer.core.variables import Z_95
from albedometer.pipeline.history.hours import HOURS_A_DAY, Hours, quantile

_WITHIN_DAYS, _NEAREST_DAYS = 14, 3
_LEAST_STEADY_HOURS = 2
_CLEAR_SHARE, _LEAST_CLEAR_INDEX = 0.93, 0.5
"""Of the brightest steady day on that side of the step. A dimmer one has haze or thin cloud."""
_DAY_TO_DAY_SD, _SPELL_SD = 0.015, 0.008
"""Of clear-sky light, as haze and water vapour change from day to day and from week to week."""
_MOST_EXTRAPOLATION = 2.0
_AGAIN_SHARE = 0.5
"""Dirt gathers again after a cleaning, at a rate between none and the old one."""
_CLEAN_SHARE = 0.2
"""Of the step. A day that is nearer than this to the clean state counts as clean."""
_UNIFORM_SD = 12**-0.5


@dataclass(frozen=True, eq=False)
class Step:
    """The natural logarithm of clear-sky values after a time over those before it."""

    light: float
    light_sd: float
    albedo: float
    light_after: Array
    albedo_after: Array
    """(hour,) the logarithms of the clear-sky index and the albedo after the step."""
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
    start_s = max(start_s, time_s - _WITHIN_DAYS * DAY_S)
    stop_s = min(stop_s, time_s + _WITHIN_DAYS * DAY_S)
    middle_s = hours.start_s[:, None] + (np.arange(HOURS_A_DAY) + 0.5) * HOUR_S
    before = _clear_hours(hours, (middle_s > start_s) & (middle_s < time_s - HOUR_S), time_s)
    after = _clear_hours(hours, (middle_s > time_s + HOUR_S) & (middle_s < stop_s), time_s)

    def by_hour(values: Array) -> list[Array]:
        return [quantile(np.where(side, values, np.nan)) for side in (before, after)]

    light_before, light_after = by_hour(np.log(hours.clear_sky_index))
    albedo_before, albedo_after = by_hour(hours.log_albedo.mean(axis=-1))
    if np.isnan(light := float(quantile(light_after - light_before))):
        return None
    variance = sum(_DAY_TO_DAY_SD**2 / side.any(axis=1).sum() for side in (before, after))
    return Step(
        light=light,
        light_sd=float(np.sqrt(variance + _SPELL_SD**2)),
        albedo=float(quantile(albedo_after - albedo_before)),
        light_after=light_after,
        albedo_after=albedo_after,
        before_s=float(middle_s[before].mean()),
        after_s=float(middle_s[after].mean()),
    )


def _clear_hours(hours: Hours, within: Array, time_s: float) -> Array:
    """Those of the few clear days that are nearest to the time."""
    steady = hours.is_steady & within
    levels = quantile(np.where(steady, hours.clear_sky_index, np.nan), axis=1)
    levels = np.where(steady.sum(axis=1) >= _LEAST_STEADY_HOURS, levels, 0)
    is_clear = levels >= max(_CLEAR_SHARE * levels.max(), _LEAST_CLEAR_INDEX)
    # A day on which the top was dirtier is clear too, if its bottom had the brightest day's light.
    reflected = levels * np.exp(quantile(hours.log_albedo.mean(axis=-1), axis=1))
    if is_clear.any():
        is_clear |= abs(reflected / reflected[levels.argmax()] - 1) < 1 - _CLEAR_SHARE
    by_distance = np.argsort(np.where(is_clear, abs(hours.start_s - time_s), np.inf))
    is_clear[by_distance[_NEAREST_DAYS:]] = False
    return steady & is_clear[:, None]


def soiling_before(
    hours: Hours, cleanings_s: Sequence[float], changes_s: Sequence[float]
) -> list[Soiling]:
    """One for each cleaning. At the times `changes_s`, the readings step for another reason."""
    limits_s = np.array([-np.inf, *cleanings_s, *changes_s, np.inf])
    estimates = []
    for cleaned_s in sorted(set(cleanings_s)):
        earlier_s, later_s = (
            limits_s[limits_s < cleaned_s].max(),
            limits_s[limits_s > cleaned_s].min(),
        )
        start_s = max([hours.start_s[0], *(s for s in cleanings_s if s < cleaned_s)])
        step = (
            None if cleaned_s in changes_s else clear_sky_step(hours, cleaned_s, earlier_s, later_s)
        )
        if step is None:
            estimates.append(Soiling(start_s, cleaned_s, np.nan, np.nan))
        elif step.light < Z_95 * step.light_sd or -step.albedo < step.light / 2:
            # If the albedo did not step too, it was the air that changed.
            estimates.append(Soiling(start_s, cleaned_s, 0.0, 0.0))
        else:
            estimates += _gathered(hours, start_s, cleaned_s, step)
    return estimates


def _gathered(hours: Hours, start_s: float, cleaned_s: float, step: Step) -> list[Soiling]:
    """Dirt gathers from the start, unless a clear day shows that the top was clean much later."""
    clean_s = max(start_s, _last_clean_s(hours, (start_s + cleaned_s) / 2, step))
    # The days before had not yet all the dirt, and the days after may have some again.
    again_s = (step.after_s - cleaned_s) * _AGAIN_SHARE
    seen_s = step.before_s - clean_s - again_s
    growth = 1 / max(seen_s / (cleaned_s - clean_s), 1 / _MOST_EXTRAPOLATION)
    # Haze disturbs the step in light, and mowing that in albedo, so the smaller one counts.
    size = min(step.light, -step.albedo)
    loss = float(-np.expm1(-size * growth))
    again_sd = 2 * _UNIFORM_SD * loss * again_s / (cleaned_s - clean_s)
    gathered = Soiling(clean_s, cleaned_s, loss, float(np.hypot(step.light_sd, again_sd) * growth))
    return [gathered] if clean_s == start_s else [Soiling(start_s, clean_s, 0.0, 0.0), gathered]


def _last_clean_s(hours: Hours, from_s: float, step: Step) -> float:
    """The end of the last day since `from_s` with the light and the albedo of a clean top."""
    days = np.flatnonzero((hours.start_s >= from_s) & (hours.start_s + DAY_S < step.before_s))
    light = np.where(hours.is_steady[days], np.log(hours.clear_sky_index[days]), np.nan)
    lost = quantile(step.light_after - light, axis=1)
    raised = quantile(hours.log_albedo[days].mean(axis=-1) - step.albedo_after, axis=1)
    is_clean = (lost < _CLEAN_SHARE * step.light) & (raised < -_CLEAN_SHARE * step.albedo)
    return float(hours.start_s[days[is_clean]].max(initial=-np.inf) + DAY_S)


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
