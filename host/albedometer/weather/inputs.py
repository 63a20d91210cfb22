"""What the predictors are given: a table of `ghi`, `wind_speed` and fields of `SkyConditions`."""

from dataclasses import fields

import numpy as np
import pandas as pd

from albedometer.core.spectral import Array
from albedometer.sky import SkyConditions
from albedometer.sky.physics import airmass

FEATURES = ("ghi", "temp_air", "relative_humidity", "wind_speed", "airmass", "clearness_index")
_SOLAR_CONSTANT_W_M2 = 1367.0
"""The value that del Campo-Ávila et al. (2019) use."""


def sky_conditions(weather: pd.DataFrame) -> SkyConditions:
    names = [field.name for field in fields(SkyConditions) if field.name in weather]
    return SkyConditions(**{name: weather[name].to_numpy(float) for name in names})


def clearness_index(weather: pd.DataFrame) -> Array:
    """Del Campo-Ávila et al. (2019), equations 3 and 4. The sun must be up."""
    conditions = sky_conditions(weather)
    extraterrestrial_ghi = (
        _SOLAR_CONSTANT_W_M2
        / conditions.sun_distance() ** 2
        * np.cos(np.radians(conditions.zenith))
    )
    return weather["ghi"].to_numpy(float) / extraterrestrial_ghi


def features(weather: pd.DataFrame) -> Array:
    """(n, FEATURES), the papers' inputs. What was not measured is NaN."""
    derived = weather.assign(
        airmass=airmass(weather["zenith"].to_numpy(float)), clearness_index=clearness_index(weather)
    )
    return derived.reindex(columns=list(FEATURES)).to_numpy(float)


def with_constant(values: Array) -> Array:
    """Append a column of ones, for the intercept of a linear model."""
    return np.column_stack([values, np.ones(len(values))])
