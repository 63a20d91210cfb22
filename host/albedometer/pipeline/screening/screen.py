"""Adding the sun's place and the quality flags to a table of readings."""

import numpy as np
import pandas as pd

from albedometer.core.flags import Flag, combine, has
from albedometer.core.spectral import Array
from albedometer.core.sun import Sun, sun_at, unix_seconds
from albedometer.core.variables import uncertainty_column
from albedometer.pipeline.screening.limits import limit_flags, rough_broadband
from albedometer.pipeline.screening.series import covered_top, stuck
from albedometer.station.instrument import SIDES, Instrument
from albedometer.station.site import Site

OVERHEATED_ABOVE_C = 70.0


def screen(
    readings: pd.DataFrame,
    site: Site | None,
    instrument: Instrument,
    raw_signals: Array | None = None,
    overheated_above_c: float = OVERHEATED_ABOVE_C,
) -> pd.DataFrame:
    """The readings with `solar_zenith`, `solar_azimuth`, `earth_sun_distance` and `flags`.

    Flags that the readings already carry are kept. Rows stay in their order.
    """
    top, bottom = (readings[instrument.columns(side)].to_numpy(float) for side in ("top", "bottom"))
    flags = np.zeros(len(readings), np.uint32)
    if "flags" in readings:
        flags |= readings["flags"].to_numpy(np.uint32)
    time_s = times_of(readings)
    if time_s is None or site is None:
        sun = Sun(*np.full((3, len(readings)), np.nan))
    else:
        sun = _unless_undated(sun_at(time_s, site), flags)
    flags |= limit_flags(top, bottom, instrument, sun, _ratio_sd(readings, instrument))
    temperatures = readings.filter(["temperature_top", "temperature_bottom"]).to_numpy(float)
    flags |= combine({Flag.OVERHEATED: (temperatures > overheated_above_c).any(axis=1)})

    order = slice(None) if time_s is None else np.argsort(time_s, kind="stable")
    sorted_s = None if time_s is None else time_s[order]
    above, below = (rough_broadband(side, instrument)[order] for side in (top, bottom))
    in_series = {Flag.COVERED_TOP: covered_top(above, below, sorted_s)}
    if sorted_s is not None:
        channels = np.hstack([top, bottom])
        signals = channels if raw_signals is None else raw_signals
        in_series[Flag.STUCK] = stuck(signals[order], channels[order], sorted_s)
    flags[order] |= combine(in_series)

    sun = _unless_undated(sun, flags)
    return readings.assign(
        solar_zenith=sun.zenith,
        solar_azimuth=sun.azimuth,
        earth_sun_distance=sun.distance_au,
        flags=flags,
    )


def times_of(readings: pd.DataFrame) -> Array | None:
    """Unix seconds, or None for a table with a plain index."""
    return unix_seconds(readings.index) if isinstance(readings.index, pd.DatetimeIndex) else None


def _ratio_sd(readings: pd.DataFrame, instrument: Instrument) -> Array:
    """(record, channel) stated uncertainty of bottom over top; 0 where none is stated."""
    names = ([uncertainty_column(own) for own in instrument.columns(side)] for side in SIDES)
    top, bottom = (np.nan_to_num(readings.reindex(columns=own).to_numpy(float)) for own in names)
    return np.sqrt(top**2 + bottom**2)


def _unless_undated(sun: Sun, flags: Array) -> Sun:
    dated = np.where(has(flags, Flag.BAD_CLOCK), np.nan, 1.0)
    return Sun(sun.zenith * dated, sun.azimuth * dated, sun.distance_au * dated)
