"""The five sky classes of Bungay (2023, table 2.1), without a camera.

The thesis clusters on the clear-sky index and on cloud cover from sky images. Here the index and
how it moves stand in for the cover, unless the cover is given.
"""

from enum import IntEnum

import numpy as np

from albedometer.core.spectral import Array

NEIGHBOURHOOD_S = 600
_SUNNY_INDEX = 0.45
"""Where the thesis's sample records pass from classes 4 and 5 to 2 and 3."""
_CLEAR_INDEX = (0.85, 1.15)
_HAZY_INDEX = 0.7
"""Under a sky with next to no cloud, less than this means that one is before the sun."""
_STEADY = 0.02
"""The sd of the index, over its mean, that a cloudless sky stays within."""
_BROKEN = 0.25
"""The same, above which cloud has gaps in it."""
_COURSE_EXPONENT = 1.3
"""A clear sky's light goes as at most this power of cos(zenith)."""
_TURN_RAD_PER_S = 2 * np.pi / 86_400
_FEW_OKTA, _SCATTERED_OKTA, _OVERCAST_OKTA = 1.5, 5.0, 6.5


class SkyClass(IntEnum):
    UNKNOWN = 0
    CLEAR = 1
    PARTLY_CLOUDY = 2
    BRIGHT_OVERCAST = 3
    OVERCAST = 4
    SUN_OBSCURED = 5


def sky_class(
    time_s: Array,
    clear_sky_index: Array,
    variability: Array | None = None,
    cloud_okta: Array | None = None,
) -> Array:
    """(n,) uint8 for a series sorted by time. `variability` is sd over mean within each record."""
    index = np.asarray(clear_sky_index, float)
    missing = np.full(len(index), np.nan)
    okta = missing if cloud_okta is None else np.where(cloud_okta >= 0, cloud_okta, np.nan)
    around, sun_was_out = _neighbourhood(np.asarray(time_s, float), index)
    movement = np.fmax(around, missing if variability is None else variability)

    looks_clear = (index >= _CLEAR_INDEX[0]) & (index <= _CLEAR_INDEX[1]) & ~(movement > _STEADY)
    looks_veiled = (index < _CLEAR_INDEX[0]) & ~sun_was_out & ~(movement > _BROKEN)
    has_cover = np.isfinite(okta)
    clear = np.where(has_cover, okta <= _FEW_OKTA, looks_clear)
    covered = np.where(has_cover, okta >= _OVERCAST_OKTA, looks_veiled)
    gaps = np.where(has_cover, okta <= _SCATTERED_OKTA, sun_was_out)
    sunny = index >= _SUNNY_INDEX
    rules = {
        SkyClass.UNKNOWN: ~np.isfinite(index),
        SkyClass.CLEAR: clear & (index >= _HAZY_INDEX),
        SkyClass.BRIGHT_OVERCAST: sunny & covered,
        SkyClass.PARTLY_CLOUDY: sunny & ~clear,
        SkyClass.SUN_OBSCURED: gaps,
    }
    return np.select(list(rules.values()), list(rules), SkyClass.OVERCAST).astype(np.uint8)


def cloud_variability(
    variability: Array, interval_s: Array, zenith: Array, azimuth: Array, latitude: float
) -> Array:
    """Less what the sun's own climb adds within a record, which over an hour looks like cloud."""
    climb = _TURN_RAD_PER_S * interval_s * np.cos(np.radians(latitude))
    change = _COURSE_EXPONENT * np.tan(np.radians(zenith)) * climb * np.sin(np.radians(azimuth))
    return np.maximum(variability - np.nan_to_num(abs(change)) / np.sqrt(12), 0)


def _neighbourhood(time_s: Array, index: Array) -> tuple[Array, Array]:
    """Within ten minutes of each row: sd over mean of the index, and whether it reached clear."""
    usable = np.isfinite(index) & np.isfinite(time_s)
    movement, sun_was_out = np.full(len(index), np.nan), np.zeros(len(index), bool)
    time_s, index = time_s[usable], np.clip(index[usable], 1e-3, 3)
    first = np.searchsorted(time_s, time_s - NEIGHBOURHOOD_S)
    last = np.searchsorted(time_s, time_s + NEIGHBOURHOOD_S, side="right")

    def mean(values: Array) -> Array:
        running = np.concatenate([[0], np.cumsum(values)])
        return (running[last] - running[first]) / (last - first)

    level = mean(index)
    movement[usable] = np.sqrt(np.maximum(mean(index**2) - level**2, 0)) / level
    sun_was_out[usable] = mean(index >= _CLEAR_INDEX[0]) > 0
    return movement, sun_was_out
