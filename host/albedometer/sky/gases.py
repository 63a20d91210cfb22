"""Optical depths of the air's gases, recovered from the ASTM G173 tables in pvlib.

G173 gives the sun's spectrum above and below one known atmosphere. What is left of the direct
beam's optical depth once Rayleigh scattering and aerosol are taken out belongs to the gases.
"""

from dataclasses import dataclass

import numpy as np

from albedometer.core.spectral import Array, g173

STANDARD_PRESSURE_PA = 101325.0

G173_AIRMASS = 1.5
G173_WATER_CM = 1.4164
G173_OZONE_ATM_CM = 0.3438
_G173_AOD500 = 0.084
_G173_ANGSTROM = (1.0, 1.35)
"""Ångström exponents below and above 500 nm, from G173's extinction between the gas bands."""

_HUGGINS_END_NM = 350
_WATER_START_NM = 565
_MIXED_GAS_BANDS_NM = (
    (574, 585),  # O2-O2
    (622, 640),  # O2 gamma
    (686, 696),  # O2 B
    (757, 773),  # O2 A
    (1030, 1080),  # O2-O2
    (1245, 1290),  # O2
    (1560, 1680),  # CO2, CH4
    (1995, 2085),  # CO2
    (2190, 2380),  # CH4
)
_CHAPPUIS_PER_ATM_CM = {
    440: 0.0, 450: 0.003, 470: 0.009, 490: 0.021, 510: 0.04, 530: 0.063, 550: 0.085, 570: 0.12,
    610: 0.12, 630: 0.09, 656: 0.065, 690: 0.028, 710: 0.018, 740: 0.01, 767: 0.005, 780: 0.0,
}  # fmt: skip
"""Ozone's visible band by nm (Bird and Riordan 1986, as tabulated in pvlib's spectrl2)."""

# NO2 has one broad band, modelled as a Gaussian that peaks at 6e-19 cm² a molecule.
_NO2_PEAK_PER_ATM_CM, _NO2_CENTRE_NM, _NO2_WIDTH_NM = 16.0, 405.0, 68.0
_OPAQUE = 1e-30


@dataclass(frozen=True, eq=False)
class Gases:
    """Spectra on one grid, in float32."""

    extraterrestrial: Array
    """W/m²/nm at 1 AU."""
    ozone: Array
    """Optical depth per atm-cm."""
    nitrogen_dioxide: Array
    """Optical depth per atm-cm."""
    water: Array
    """Optical depth along G173's slant path."""
    mixed: Array
    """Optical depth of oxygen and the other evenly mixed gases, along G173's slant path."""


def rayleigh_depth(nm: Array) -> Array:
    """Rayleigh optical depth at standard pressure (Gueymard 1995)."""
    um2 = (nm / 1000) ** 2
    return 1 / (117.2594 * um2**2 - 1.3215 * um2 + 3.2073e-4 - 7.6842e-5 / um2)


def angstrom_shape(nm: Array, alpha1: Array | float, alpha2: Array | float) -> Array:
    """Aerosol optical depth relative to that at 500 nm, with one exponent on either side."""
    return (nm / 500) ** -np.where(nm < 500, alpha1, alpha2)


def gases_on(grid_nm: Array) -> Gases:
    """The gases' spectra, interpolated to `grid_nm`."""
    nm, extraterrestrial = g173("extraterrestrial")
    _, direct = g173("direct")
    slant_depth = -np.log(np.maximum(direct / extraterrestrial, _OPAQUE))
    scattering_depth = rayleigh_depth(nm) + _G173_AOD500 * angstrom_shape(nm, *_G173_ANGSTROM)
    gas_depth = np.maximum(slant_depth - G173_AIRMASS * scattering_depth, 0)

    ozone_path = G173_AIRMASS * G173_OZONE_ATM_CM
    chappuis = np.interp(nm, list(_CHAPPUIS_PER_ATM_CM), list(_CHAPPUIS_PER_ATM_CM.values()))
    ozone = np.where(nm < _HUGGINS_END_NM, gas_depth / ozone_path, chappuis)
    other_depth = np.maximum(gas_depth - ozone * ozone_path, 0)
    in_band = [(nm >= start) & (nm <= stop) for start, stop in _MIXED_GAS_BANDS_NM]
    is_water = (nm >= _WATER_START_NM) & ~np.any(in_band, axis=0)
    no2 = _NO2_PEAK_PER_ATM_CM * np.exp(-0.5 * ((nm - _NO2_CENTRE_NM) / _NO2_WIDTH_NM) ** 2)
    no2[nm > 2 * _NO2_CENTRE_NM] = 0

    def on_grid(spectrum: Array) -> Array:
        return np.interp(grid_nm, nm, spectrum).astype(np.float32)

    return Gases(
        extraterrestrial=on_grid(extraterrestrial),
        ozone=on_grid(ozone),
        nitrogen_dioxide=on_grid(no2),
        water=on_grid(other_depth * is_water),
        mixed=on_grid(other_depth * ~is_water),
    )
