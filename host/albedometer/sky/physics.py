"""The built-in spectral model: direct, diffuse and global irradiance under clear and cloudy sky.

Scattering is smooth in wavelength, so it is solved at a few nodes and interpolated. The gases,
which give the fine structure, then attenuate the direct and the diffuse light along their paths.
"""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173
from albedometer.sky.gases import (
    G173_AIRMASS,
    G173_WATER_CM,
    STANDARD_PRESSURE_PA,
    Gases,
    angstrom_shape,
    gases_on,
    rayleigh_depth,
)
from albedometer.sky.scattering import Scatterer, diffuse_transmittance

_NODE_STEP = 0.05
"""Between scattering nodes, in the logarithm of wavelength."""
_OZONE_HEIGHT = 22 / 6370
"""In Earth radii."""
_DIFFUSE_AIRMASS = 1.66
_TWILIGHT_FOLDING_DEG = 1.25
"""Daylight falls about a hundredfold from sunset to the end of civil twilight."""
_DARKEST_ZENITH = 108.0
_RED_EDGE_NM, _RED_EDGE_WIDTH_NM = 715.0, 20.0

# Lines saturate, so a band's optical depth grows more slowly than the gas along the path.
_WATER_EXPONENT = 0.6
_MIXED_GAS_EXPONENT = 0.55

_CLOUD_ASYMMETRY = 0.85
_CLOUD_COALBEDO = {500: 2e-7, 700: 4e-6, 850: 4e-5, 1000: 3e-4, 1100: 2e-4, 1250: 1.2e-3,
                   1600: 7e-3, 2200: 2e-2, 2900: 0.45, 4000: 0.1}  # fmt: skip
"""1 - single-scattering albedo by nm, in round figures for water drops of 10 µm radius."""
_FAINTEST = 1e-12
_DEEPEST = 50.0
"""Optical depths stop here, short of the slow subnormal range of float32."""

Value = Array | float


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Each field is a number or an (n,) array. The defaults are a clean, cloudless sky."""

    zenith: Value
    """Apparent, in degrees."""
    pressure: Value = STANDARD_PRESSURE_PA
    earth_sun_au: Value = 1.0
    precipitable_water: Value = 1.42
    """cm"""
    ozone: Value = 0.32
    """atm-cm"""
    nitrogen_dioxide: Value = 0.0
    """atm-cm, beyond that of clean air."""
    aod550: Value = 0.1
    alpha1: Value = 1.0
    """Ångström exponent below 500 nm."""
    alpha2: Value = 1.3
    """Ångström exponent above 500 nm."""
    single_scattering_albedo: Value = 0.94
    asymmetry: Value = 0.67
    ground_albedo: Value = 0.15
    """Of the land for some kilometres around."""
    red_edge: Value = 0.0
    """What vegetation adds to the ground albedo in the near infrared."""
    cloud_depth: Value = 0.0
    """Optical depth of the clouds."""
    cloud_fraction: Value = 1.0
    """The part of the sky they cover."""
    sun_cover: Value = 1.0
    """The part of the time they hide the sun."""
    cloud_path: Value = 1.0
    """How far scattering within them lengthens the path through water vapour."""

    def take(self, rows: Array) -> "Atmosphere":
        values = (getattr(self, field.name) for field in fields(self))
        return Atmosphere(*(value[rows] if np.ndim(value) else value for value in values))


@dataclass(frozen=True, eq=False)
class Sunlight:
    """(n, wavelength) in W/m²/nm, float32."""

    direct_normal: Array
    diffuse: Array
    global_horizontal: Array


@dataclass(frozen=True, eq=False)
class Grid:
    nm: Array
    weights: Array
    """Such that `spectrum @ weights` is the integral."""
    gases: Gases
    nodes_nm: Array
    to_depth: Array
    """(node + 2, wavelength): interpolation from the nodes, then water and the mixed gases."""


@cache
def grid(broadband: bool = False) -> Grid:
    """The product's 861 wavelengths, or G173's 280-4000 nm."""
    from scipy.interpolate import CubicSpline

    nm = g173()[0] if broadband else WAVELENGTH_NM
    nodes = np.geomspace(nm[0], nm[-1], round(np.log(nm[-1] / nm[0]) / _NODE_STEP) + 1)
    spline = CubicSpline(np.log(nodes), np.eye(len(nodes)))(np.log(nm)).T
    spline[abs(spline) < 1e-9] = 0
    weights = band_weights(nm[0], nm[-1], nm)
    gases = gases_on(nm)
    to_depth = np.ascontiguousarray(np.vstack([spline, gases.water, gases.mixed]), np.float32)
    return Grid(nm, weights, gases, nodes, to_depth)


def airmass(zenith: Value) -> Array:
    """Kasten and Young (1989), held at its horizon value once the sun has set."""
    z = np.clip(zenith, 0, 90)
    return np.maximum(1 / (np.cos(np.radians(z)) + 0.50572 * (96.07995 - z) ** -1.6364), 1)


def illumination(zenith: Value) -> Array:
    """What the cosine of the zenith becomes in a curved atmosphere that glows after sunset."""
    below_horizon = np.clip(zenith, 90, _DARKEST_ZENITH) - 90
    return np.exp(-below_horizon / _TWILIGHT_FOLDING_DEG) / airmass(zenith)


def sunlight(atmosphere: Atmosphere, *, broadband: bool = False) -> Sunlight:
    """Spectra on the product's grid, or over 280-4000 nm on `grid(broadband=True).nm`."""
    on, air = grid(broadband), _as_columns(atmosphere)
    mass = airmass(air.zenith)
    layer = _clear_layer(air, on.nodes_nm)
    depth = layer[0].depth + layer[1].depth
    above = _below_ozone(air, on.gases)

    direct = _attenuate(mass * depth, air, on, mass, mass)
    diffuse = _diffuse(layer, air, on, longer_path=1.0)
    if np.any(air.cloud_depth > 0):
        cloudy = _diffuse([*layer, _cloud(air, on.nodes_nm)], air, on, air.cloud_path)
        diffuse = diffuse * _f32(1 - air.cloud_fraction) + cloudy * _f32(air.cloud_fraction)
        direct *= _f32(1 - air.sun_cover * (1 - np.exp(-mass * air.cloud_depth)))

    direct *= above * (air.zenith < 90)
    diffuse *= above * _f32(illumination(air.zenith))
    cosine = np.maximum(np.cos(np.radians(air.zenith)), 0)
    return Sunlight(direct, diffuse, direct * _f32(cosine) + diffuse)


def clear_sky_spectrum(zenith: Value, **atmosphere: Value) -> Array:
    """(n, 861) global irradiance in W/m²/nm. The keywords are the fields of `Atmosphere`."""
    return sunlight(Atmosphere(zenith, **atmosphere)).global_horizontal


def _as_columns(atmosphere: Atmosphere) -> Any:
    """The same atmosphere with every field an (n, 1) array."""
    names = [field.name for field in fields(atmosphere)]
    values = [getattr(atmosphere, name) for name in names]
    table = np.empty((len(names), np.broadcast(*values).size, 1))
    for column, value in zip(table, values, strict=True):
        column[:, 0] = value
    return replace(atmosphere, **dict(zip(names, table, strict=True)))


def _f32(values: Array) -> Array:
    return values.astype(np.float32)


def _clear_layer(air: Any, nm: Array) -> list[Scatterer]:
    aod500 = air.aod550 * (550 / 500) ** air.alpha2
    aerosol = aod500 * angstrom_shape(nm, air.alpha1, air.alpha2)
    return [
        Scatterer(rayleigh_depth(nm) * air.pressure / STANDARD_PRESSURE_PA),
        Scatterer(aerosol, air.single_scattering_albedo, air.asymmetry),
    ]


def _cloud(air: Any, nm: Array) -> Scatterer:
    coalbedo = np.exp(np.interp(nm, list(_CLOUD_COALBEDO), np.log(list(_CLOUD_COALBEDO.values()))))
    return Scatterer(air.cloud_depth, 1 - coalbedo, _CLOUD_ASYMMETRY)


def _below_ozone(air: Any, gases: Gases) -> Array:
    """The sun's beam under the ozone layer, which lies above nearly all scattering."""
    cosine = np.maximum(np.cos(np.radians(air.zenith)), 0)
    mass = (1 + _OZONE_HEIGHT) / np.sqrt(cosine**2 + 2 * _OZONE_HEIGHT)
    depth = _f32(np.hstack([air.ozone * mass, air.nitrogen_dioxide * airmass(air.zenith)]))
    depth = depth @ np.array([gases.ozone, gases.nitrogen_dioxide])
    return np.exp(-np.minimum(depth, _DEEPEST)) * gases.extraterrestrial / _f32(air.earth_sun_au**2)


def _diffuse(layer: list[Scatterer], air: Any, on: Grid, longer_path: Value) -> Array:
    mass = airmass(air.zenith)
    infrared = 1 / (1 + np.exp((_RED_EDGE_NM - on.nodes_nm) / _RED_EDGE_WIDTH_NM))
    albedo = np.clip(air.ground_albedo + air.red_edge * infrared, 0, 0.98)
    passed = np.maximum(diffuse_transmittance(layer, 1 / mass, albedo), _FAINTEST)
    # Light comes down the sun's path until it is scattered, and from all sides after that.
    # Most water lies below the scattering, and about half of the air.
    water_mass = (0.3 * mass + 0.7 * _DIFFUSE_AIRMASS) * longer_path
    mixed_mass = 0.6 * mass + 0.4 * _DIFFUSE_AIRMASS * longer_path
    return _attenuate(-np.log(passed), air, on, water_mass, mixed_mass)


def _attenuate(at_nodes: Array, air: Any, on: Grid, water_mass: Array, mixed_mass: Array) -> Array:
    """Transmittance from an optical depth at the nodes, and the gas bands along these paths."""
    pressure = air.pressure / STANDARD_PRESSURE_PA
    # Pressure counts once more in each, because it broadens the lines.
    water = air.precipitable_water / G173_WATER_CM * water_mass / G173_AIRMASS * np.sqrt(pressure)
    mixed = pressure**2 * mixed_mass / G173_AIRMASS
    amounts = np.hstack([at_nodes, water**_WATER_EXPONENT, mixed**_MIXED_GAS_EXPONENT])
    return np.exp(np.maximum(_f32(-amounts) @ on.to_depth, -_DEEPEST))
