"""Weights for albedo over the whole solar spectrum, most of which the sensors do not see."""

from functools import cache

import numpy as np

from albedometer.core.spectral import Array, band_weights, g173, g173_on_grid
from albedometer.ground.grid import interpolator

_UNSEEN_NM = ((280, 320), (1100, 4000))
_WINDOWS_NM = ((320, 350), (990, 1070))
"""Each unseen range has the shape of ASTM G173, scaled as the sky is in the window beside it."""

_INFRARED_SHARE_SD = 0.1
"""Of the power beyond 1100 nm, as a fraction of it. An assumption."""


def _weights(nm: Array, irradiance: Array, band_nm: tuple[float, float] = (280, 4000)) -> Array:
    return interpolator(nm) @ (irradiance * band_weights(*band_nm, nm))


@cache
def unseen_light() -> tuple[Array, Array]:
    """For the ultraviolet and the infrared: W/m² from a sky, and albedo from a ground spectrum."""
    weights = np.array([_weights(*g173(), band) for band in _UNSEEN_NM])
    windows = np.array([band_weights(*window) for window in _WINDOWS_NM])
    power = weights.sum(1)
    return windows * (power / (windows @ g173_on_grid()))[:, None], weights / power[:, None]


def combine(albedo: Array, power: Array, ghi: Array) -> tuple[Array, Array]:
    """Broadband albedo, and the variance that the sky's unseen part adds to it.

    The columns of `albedo` and `power` (W/m²) are 320-1100 nm, the ultraviolet and the infrared.
    A `ghi` that is not NaN sets the infrared's power, since it allows for cloud and water vapour.
    """
    seen, ultraviolet, infrared = power.T
    infrared = np.where(np.isnan(ghi), infrared, np.maximum(ghi - seen - ultraviolet, 0))
    share = np.column_stack([seen, ultraviolet, infrared]).astype(np.float32)
    share /= share.sum(1, keepdims=True)
    whole = np.minimum((share * albedo).sum(1), 1)
    return whole, (_INFRARED_SHARE_SD * share[:, 2] * (albedo[:, 2] - whole)) ** 2


@cache
def reference_weights() -> Array:
    """On GROUND_NM, summing to 1: ASTM G173 global."""
    weights = _weights(*g173())
    return weights / weights.sum()


@cache
def overhead_sun_weights() -> Array:
    """On GROUND_NM, summing to 1: SPECTRL2 global horizontal at air mass 1 in G173's atmosphere."""
    from pvlib.spectrum import spectrl2

    sun = spectrl2(
        apparent_zenith=0.0,
        aoi=0.0,
        surface_tilt=0.0,
        ground_albedo=0.2,
        surface_pressure=101325.0,
        relative_airmass=1.0,
        precipitable_water=1.42,
        ozone=0.34,
        aerosol_turbidity_500nm=0.084,
        dayofyear=94,
    )
    nm = g173()[0]
    irradiance = np.interp(nm, sun["wavelength"], np.ravel(sun["poa_global"]), left=0)
    weights = _weights(nm, irradiance)
    return weights / weights.sum()
