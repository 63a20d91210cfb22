"""The half-hours of steady sunshine, in which a fault of the station shows against the sun."""

import numpy as np
import pandas as pd
from pvlib.atmosphere import alt2pres

from albedometer.core.spectral import Array
from albedometer.core.sun import sun_at
from albedometer.pipeline.diagnosis.half_hours import BAND_LIGHTS, HalfHours, local_s
from albedometer.sky.derived import clear_sky_ghi, typical_water

HIGHEST_ZENITH_DEG = 75.0
_LEAST_INDEX = 0.7
"""Wider than the sky class's limits, which a badly tilted or dimmed station would fall outside."""
_STEADY = 0.02
"""The sd of the clear-sky index over its mean, within and between a spell's records."""
_SCATTERING_DEPTH = 0.1
"""Of a clear sky near 700 nm. It sets the share of the light that comes straight from the sun."""


def clear_spells(half_hours: HalfHours) -> pd.DataFrame:
    """Means by the local time in seconds, with the bands if the result has them.

    Albedos are logarithms, and so are irradiances, for an overhead sun at 1 AU. `east`
    and `north` are the gain in light for each radian that the top leans that way.
    """
    half_hours = half_hours.where(_is_steady(half_hours) & (half_hours.means["not_good"] == 0))
    means, time_s = half_hours.means, half_hours.means["time_s"]
    position = half_hours.logbook.positions(half_hours.site, time_s)
    sun = sun_at(time_s, position)
    pressure = np.broadcast_to(alt2pres(position.altitude), time_s.shape)
    clear = clear_sky_ghi(sun.zenith, pressure, typical_water(pressure)) / sun.distance_au**2
    zenith = np.radians(np.minimum(sun.zenith, HIGHEST_ZENITH_DEG))
    lever = np.tan(zenith) * np.exp(-_SCATTERING_DEPTH / np.cos(zenith))
    unhindered = np.cos(zenith) / sun.distance_au**2
    has_bands = means.keys() >= {*BAND_LIGHTS, "albedo_590_850"}
    levels = {name: means[name] / unhindered for name in (BAND_LIGHTS if has_bands else ["ghi"])}
    levels |= {name: means[name] for name in ["broadband_albedo", *["albedo_590_850"] * has_bands]}
    is_clear = (sun.zenith < HIGHEST_ZENITH_DEG) & (means["ghi"] > _LEAST_INDEX * clear)
    is_clear &= np.all([values > 0 for values in levels.values()], axis=0)
    geometry = {
        "air_mass": 1 / np.cos(zenith),
        "east": lever * np.sin(np.radians(sun.azimuth)),
        "north": lever * np.cos(np.radians(sun.azimuth)),
    }
    columns = {name: values[is_clear] for name, values in geometry.items()}
    columns |= {name: np.log(values[is_clear]) for name, values in levels.items()}
    return pd.DataFrame(columns, local_s(time_s[is_clear], half_hours.site))


def _is_steady(half_hours: HalfHours) -> Array:
    """A lone record, as in an hourly series, must also be level with those before and after it."""
    means = half_hours.means
    with np.errstate(divide="ignore", invalid="ignore"):
        steady = means["index_squared"] / means["index"] ** 2 - 1 < _STEADY**2
        level_step = abs(np.diff(np.log(means["index"]), prepend=np.nan, append=np.nan))
    is_level = np.maximum(level_step[:-1], level_step[1:]) < 2 * _STEADY
    return steady & ((means["records"] > 1) | is_level)
