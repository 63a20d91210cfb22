"""Telling readings that are not in W/m² from readings with some faulty rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from albedometer.core.flags import Flag, has
from albedometer.core.sun import Sun, sun_at
from albedometer.pipeline.recipe import Installation
from albedometer.pipeline.screening.limits import (
    LOW_SUN_ZENITH_DEG,
    limit_flags,
    rough_broadband,
)
from albedometer.pipeline.stream import times_of

FEWEST_ROWS = 10
"""Fewer wrong rows than this may be faults, and are only flagged."""

_SAMPLED_ROWS = 2000
_HIGH_SUN_ZENITH_DEG = 60.0
_BEYOND_ANY_SUN_SHARE = 0.1  # a wrong clock makes light too bright too, but never this bright


@dataclass(frozen=True)
class WrongUnit:
    cause: str
    is_too_dark: bool
    """If so, a covered sensor would read the same."""


def wrong_unit(
    readings: pd.DataFrame, installation: Installation, fewest_rows: int = FEWEST_ROWS
) -> WrongUnit | None:
    """Whether most of the top's daylight is impossibly bright, or all of it is dark."""
    instrument = installation.instrument
    sampled = np.linspace(0, len(readings) - 1, min(len(readings), _SAMPLED_ROWS)).astype(int)
    readings = readings.take(sampled)
    top, time_s = readings[instrument.columns("top")].to_numpy(float), times_of(readings)
    position = None if time_s is None else installation.positions(time_s)
    if time_s is None or position is None:
        sun = Sun(*np.full((3, len(readings)), np.nan))
    else:
        sun = sun_at(time_s, position)
    flags = limit_flags(top, np.full_like(top, np.nan), instrument, sun)
    broadband, dark = rough_broadband(top, instrument), has(flags, Flag.DARK)
    daylight = np.isfinite(broadband) & ~dark & ~(sun.zenith > LOW_SUN_ZENITH_DEG)
    beyond_any_sun = has(flags, Flag.OUT_OF_RANGE)
    too_bright = daylight & has(flags, Flag.OUT_OF_RANGE | Flag.BAD_CLOCK)
    if too_bright.sum() > daylight.sum() / 2 and beyond_any_sun.sum() >= max(
        fewest_rows, _BEYOND_ANY_SUN_SHARE * daylight.sum()
    ):
        cause = (
            "taken as W/m², most daylight readings are brighter than any sun, at about "
            f"{np.median(broadband[too_bright]):,.0f} W/m² of global irradiance"
        )
        return WrongUnit(cause, is_too_dark=False)
    high_sun = (sun.zenith < _HIGH_SUN_ZENITH_DEG) & (broadband > 0)
    if high_sun.sum() >= fewest_rows and dark[np.isfinite(broadband)].all():
        cause = (
            "taken as W/m², every reading is dark, at no more than "
            f"{broadband[high_sun].max():.2g} W/m² of global irradiance under a high sun"
        )
        return WrongUnit(cause, is_too_dark=True)
    return None
