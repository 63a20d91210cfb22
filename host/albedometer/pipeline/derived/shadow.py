"""Ziar's geometric albedo, and the instrument's own shadow."""

import numpy as np

from albedometer.core.spectral import Array


def geometric_albedo(
    reflectance: Array | float,
    lit_view: Array | float,
    shaded_view: Array | float,
    direct_over_diffuse: Array | float,
    seen_lit: float = 1.0,
    seen_unlit: float = 0.0,
) -> Array | float:
    """One surface's term of Ziar et al. (2019), as Bungay (2023) gives it in equation 1.1.

    The views are the view factors from the sensor to the sunlit and the shaded ground.
    `direct_over_diffuse` is H = DNI cos(zenith) / DHI (equation 1.2). `seen_lit` and `seen_unlit`
    are C and C', the chances that a visible spot of the sunlit ground is lit, or hidden from the
    sun by roughness; the defaults describe smooth ground.
    """
    in_shade = (seen_unlit * lit_view + shaded_view) / (direct_over_diffuse + 1)
    return reflectance * (seen_lit * lit_view + in_shade)


def shadow_view(zenith_deg: Array, height_m: float, radius_m: float) -> Array:
    """View factor from the bottom sensors to the round shadow of their housing."""
    offset_m = height_m * np.tan(np.radians(zenith_deg))
    squares = height_m**2 + offset_m**2
    root = np.sqrt((squares + radius_m**2) ** 2 - (2 * offset_m * radius_m) ** 2)
    return (1 - (squares - radius_m**2) / root) / 2


def unshaded_albedo(
    albedo: Array, zenith_deg: Array, diffuse_fraction: Array, height_m: float, radius_m: float
) -> Array:
    """The albedo that smooth ground would show if the housing cast no shadow."""
    shaded = shadow_view(zenith_deg, height_m, radius_m)
    with np.errstate(divide="ignore"):
        direct_over_diffuse = 1 / diffuse_fraction - 1
    return np.minimum(albedo / geometric_albedo(1.0, 1 - shaded, shaded, direct_over_diffuse), 1)
