"""Finding a station that leans, from how the light changes through clear days.

A top that leans towards the sun reads too much light, and so too low an albedo. Afternoon haze or
a wrong clock can mimic the first, and dew or a sloping ground the second, so a lean counts only
as far as both show it. The 590-850 nm band is used, which haze and water vapour change least.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from albedometer.core.spectral import Array
from albedometer.studies.clear_sky import LIGHTS
from albedometer.studies.periods import DAY_S, as_times

SUSPECTED_FROM_DEG = 1.3
LEAST_DAYS = 5
_PLAIN_DEG = 3.0
"""More than the weather's seasons can mimic, so the light alone is believed."""
_LEAST_SPELLS_EACH_SIDE = 2
_STANDARD_ERRORS = 3.0
_JACKKNIFE_GROUPS = 10
_WINDOWS_DAYS = (365, 60)
"""Looked at besides the whole record, in which a recent knock would be diluted."""
# A lean to the north or south differs from a change with the sun's height only between seasons.
_SEASONS_LEAST_DAYS, _SEASONS_LEAST_SPAN_DAYS, _LEAST_DECLINATION_SD_DEG = 20, 120, 7.0
_OUTLIER_SDS, _LEAST_OUTLIER, _TRIMMINGS = 3.0, 0.005, 3
_MAD_TO_SD = 1.4826
_BEAM_SHARE_BEYOND_RED = np.array([-0.25, 0.08])
"""Of the blue and the infrared band, relative to the red one, at air mass 2."""


@dataclass(frozen=True)
class Tilt:
    east_deg: float
    north_deg: float | None
    """None where the clear days do not span enough of the year to tell."""
    clear_days: int
    first_day: np.datetime64
    last_day: np.datetime64
    suspected: bool

    @property
    def degrees(self) -> float:
        return float(np.hypot(self.east_deg, self.north_deg or 0))

    @property
    def azimuth_deg(self) -> float:
        """Where the top leans to, east of north."""
        return float(np.degrees(np.arctan2(self.east_deg, self.north_deg or 0)) % 360)


def find_tilt(spells: pd.DataFrame) -> Tilt | None:
    """From `ClearSpells.table`; None with too few clear days.

    The whole record's lean, unless a part of the record has a clearly larger, suspected one.
    """
    if spells.empty:
        return None
    spells = spells.assign(day=spells.index // DAY_S)
    sides = pd.DataFrame({"before": spells["east"] > 0, "after": spells["east"] < 0})
    fewest = sides.groupby(spells["day"]).transform("sum").min(axis=1)
    spells = spells.loc[fewest >= _LEAST_SPELLS_EACH_SIDE]
    leans = [
        _fitted(window) for window in _windows(spells) if window["day"].nunique() >= LEAST_DAYS
    ]
    if not leans:
        return None
    best = leans[0]
    for lean in leans[1:]:
        if lean.suspected and (not best.suspected or lean.degrees > best.degrees + 1):
            best = lean
    return best


def _windows(spells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield spells
    for length in _WINDOWS_DAYS:
        age = (spells["day"].max() - spells["day"]) // length
        yield from (window for _, window in spells.groupby(age))


def _fitted(spells: pd.DataFrame) -> Tilt:
    days = np.unique(spells["day"])
    axes = ["east", "north"] if _spans_seasons(days) else ["east"]
    by_light, light_error = _within_days(spells, spells["irradiance_590_850"].to_numpy(), axes)
    by_albedo, albedo_error = _within_days(spells, -spells["albedo_590_850"].to_numpy(), axes)
    if "north" in axes:
        by_light[1], light_error[1] = _north_across_seasons(spells)
    smaller = np.where(np.abs(by_light) < np.abs(by_albedo), by_light, by_albedo)
    agreed = np.where(by_light * by_albedo > 0, smaller, 0.0)
    certain = (np.abs(by_light) > _STANDARD_ERRORS * light_error) & (
        np.abs(by_albedo) > _STANDARD_ERRORS * albedo_error
    )
    # A ground that changes with the seasons can hide a lean to the north or south from the albedo.
    if "north" in axes and abs(by_light[1]) > max(_PLAIN_DEG, _STANDARD_ERRORS * light_error[1]):
        agreed[1], certain[1] = by_light[1], True
    first, last = as_times(days[[0, -1]] * DAY_S).astype("datetime64[D]")
    return Tilt(
        east_deg=float(agreed[0]),
        north_deg=float(agreed[1]) if len(axes) > 1 else None,
        clear_days=len(days),
        first_day=first,
        last_day=last,
        suspected=bool(np.linalg.norm(agreed * certain) >= SUSPECTED_FROM_DEG),
    )


def _spans_seasons(days: Array) -> bool:
    declination_deg = -23.44 * np.cos(2 * np.pi * (days + 10) / 365.25)
    enough = len(days) >= _SEASONS_LEAST_DAYS and np.ptp(days) >= _SEASONS_LEAST_SPAN_DAYS
    return bool(enough and declination_deg.std() >= _LEAST_DECLINATION_SD_DEG)


def _within_days(spells: pd.DataFrame, signal: Array, axes: list[str]) -> tuple[Array, Array]:
    """Degrees along each axis, and their standard errors.

    The signal is a level for each day, plus one curve of the sun's height, plus the lean.
    """
    table = np.column_stack([signal, spells[axes], *_height_terms(spells)])
    day = _day_numbers(spells)
    slopes, errors = _regression(table, day, levels=day)
    return np.degrees(slopes[: len(axes)]), np.degrees(errors[: len(axes)])


def _north_across_seasons(spells: pd.DataFrame) -> tuple[float, float]:
    """Within a day, a hazy, humid summer looks just like a lean to the equator.

    So here the days share one level, and the light's colour stands for their haze and water.
    """
    blue, red, infrared = (spells[name].to_numpy() for name in LIGHTS)
    colours = np.column_stack([blue - red, infrared - red])
    colours -= colours.mean(axis=0)
    heights = _height_terms(spells)
    table = np.column_stack(
        [red, spells["north"], colours, colours * heights[0][:, None], spells["east"], *heights]
    )
    slopes, errors = _regression(table, _day_numbers(spells), levels=np.zeros(len(red), int))
    # A lean changes the colour too, since less of the blue light is in the beam.
    gain = max(1 - slopes[1:3] @ _BEAM_SHARE_BEYOND_RED, 1)
    return np.degrees(slopes[0]) / gain, np.degrees(errors[0]) / gain


def _height_terms(spells: pd.DataFrame) -> list[Array]:
    height = np.log(spells["air_mass"].to_numpy())
    return [(height - height.mean()) ** power for power in (1, 2, 3)]


def _day_numbers(spells: pd.DataFrame) -> Array:
    return np.unique(spells["day"], return_inverse=True)[1]


def _regression(table: Array, day: Array, levels: Array) -> tuple[Array, Array]:
    """Slopes of the first column on the others, without outliers, and their standard errors."""
    kept = np.ones(len(day), bool)
    for _ in range(_TRIMMINGS):
        centred = _less_mean(table, levels, kept)
        misfit = np.abs(centred[:, 0] - centred[:, 1:] @ _solve(centred[kept]))
        kept = misfit <= max(_OUTLIER_SDS * _MAD_TO_SD * np.median(misfit), _LEAST_OUTLIER)
    centred = _less_mean(table, levels, kept)
    # Weather lasts for days, so runs of days are left out in turn.
    groups = min(_JACKKNIFE_GROUPS, day.max() + 1)
    group = day * groups // (day.max() + 1)
    partial = np.array([_solve(centred[kept & (group != left_out)]) for left_out in range(groups)])
    return _solve(centred[kept]), partial.std(axis=0) * np.sqrt(groups - 1)


def _less_mean(table: Array, levels: Array, kept: Array) -> Array:
    sums = np.column_stack([np.bincount(levels, column * kept) for column in table.T])
    return table - (sums / np.bincount(levels, kept).clip(1)[:, None])[levels]


def _solve(table: Array) -> Array:
    return np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
