"""Where the sun is, at the cost of a few sines per record."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
import pandas as pd
from pvlib import atmosphere, spa

from albedometer.core.spectral import Array
from albedometer.core.times import DAY_S

_BLOCK_DAYS = 200
_DELTA_T_S = 69.0
_AIR_C = 12.0
_HORIZON_REFRACTION_DEG = 0.5667


class Position(Protocol):
    """Degrees north, degrees east, and metres above sea level, for all times or for each."""

    @property
    def latitude(self) -> float | Array: ...
    @property
    def longitude(self) -> float | Array: ...
    @property
    def altitude(self) -> float | Array: ...


@dataclass(frozen=True)
class Sun:
    zenith: Array
    """Apparent, in degrees."""
    azimuth: Array
    """Degrees east of north."""
    distance_au: Array


def unix_seconds(times: pd.DatetimeIndex) -> Array:
    return times.tz_convert(None).to_numpy("datetime64[us]").astype(np.int64) / 1e6


def unix_ms(times: pd.Index) -> Array:
    """Times without a zone are UTC, as in a result."""
    if not isinstance(times, pd.DatetimeIndex):
        times = pd.DatetimeIndex(pd.to_datetime(times, utc=True))
    naive = times if times.tz is None else times.tz_convert(None)
    return naive.to_numpy("datetime64[ms]").astype(np.int64)


def sun_at(time_s: Array, site: Position) -> Sun:
    """The sun's place at Unix times, within 0.01° of pvlib's full SPA."""
    declination, hour_angle, distance_au = _orbit(time_s)
    hour_angle, latitude = hour_angle + np.radians(site.longitude), np.radians(site.latitude)
    meridional = np.cos(declination) * np.cos(hour_angle)
    up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * meridional
    north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * meridional
    east = -np.cos(declination) * np.sin(hour_angle)
    elevation = np.degrees(np.arcsin(np.clip(up, -1, 1)))
    refraction = spa.atmospheric_refraction_correction(
        atmosphere.alt2pres(site.altitude) / 100, _AIR_C, elevation, _HORIZON_REFRACTION_DEG
    )
    return Sun(90 - elevation - refraction, np.degrees(np.arctan2(east, north)) % 360, distance_au)


def _orbit(time_s: Array) -> tuple[Array, Array, Array]:
    """Declination and Greenwich hour angle in radians, and distance.

    The orbit changes slowly, so SPA runs only at the midnights around the times.
    """
    if not len(time_s):
        return time_s, time_s, time_s
    blocks = np.unique(pd.unique(time_s // (_BLOCK_DAYS * DAY_S))).tolist()
    midnights, angle, declination, distance_au = np.hstack(
        [_at_midnights(block) for block in blocks]
    )
    at_midnight = np.interp(time_s, midnights, angle)
    hour_angle = at_midnight + time_s % DAY_S * (360 / DAY_S)
    return (
        np.radians(np.interp(time_s, midnights, declination)),
        np.radians(hour_angle),
        np.interp(time_s, midnights, distance_au),
    )


@lru_cache(maxsize=128)
def _at_midnights(block: float) -> Array:
    """Unix time, Greenwich hour angle and declination in degrees, and distance, for some months.

    SPA takes hardly longer for these than for one day, and a long log asks many times.
    """
    midnights = (block * _BLOCK_DAYS + np.arange(_BLOCK_DAYS + 1)) * DAY_S
    unused = (0, 0, 0, 0, 0, _DELTA_T_S, 0, 1)
    sidereal, right_ascension, declination = spa.solar_position(midnights, *unused, sst=True)
    distance_au = spa.earthsun_distance(midnights, _DELTA_T_S, 1)
    return np.array([midnights, (sidereal - right_ascension) % 360, declination, distance_au])
