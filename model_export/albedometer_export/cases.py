"""What the compact model is fitted on: grounds under skies, as an instrument would read them."""

from dataclasses import dataclass

import numpy as np
from pvlib.spectrum import get_example_spectral_response

from albedometer.core.spectral import BANDS_NM, WAVELENGTH_NM, Array, band_weights
from albedometer.ground.broadband import combine, unseen_light
from albedometer.ground.grid import to_output_grid
from albedometer.ground.observation import read_units
from albedometer.sky import SkyConditions, estimate_sky
from albedometer.station.instrument import Instrument


@dataclass(frozen=True, eq=False)
class Cases:
    readings: Array
    """(case, 6) in W/m², top then bottom."""
    albedos: Array
    """(case, 5): three bands, broadband and c-Si-weighted."""
    spectra: Array
    """(case, wavelength): the spectral albedo."""


def simulate_cases(
    instrument: Instrument, skies: Array, grounds: Array, rng: np.random.Generator
) -> Cases:
    """Pair each sky on the wavelength grid with a ground on the ground model's grid."""
    spectra = grounds @ to_output_grid()
    reflected = skies * spectra
    silicon = np.asarray(get_example_spectral_response(WAVELENGTH_NM)) * band_weights()
    weights = np.array([*(band_weights(*band) for band in BANDS_NM), silicon]).T
    weighted = (reflected @ weights) / (skies @ weights)
    top, bottom = (read_units(instrument, light, rng) for light in (skies, reflected))
    broadband = _broadband(instrument, top, skies, reflected, grounds)
    return Cases(np.c_[top, bottom], np.c_[weighted[:, :3], broadband, weighted[:, 3]], spectra)


def _broadband(
    instrument: Instrument, top: Array, skies: Array, reflected: Array, grounds: Array
) -> Array:
    """Weighted as on the host, where the sky model says how much light lies beyond 1100 nm."""
    sky = estimate_sky(top, instrument, SkyConditions(np.full(len(top), np.nan)), intervals=False)
    seen = skies @ band_weights()
    ghi = seen * sky.ghi / (sky.irradiance @ band_weights())
    to_unseen_power, to_unseen_albedo = unseen_light()
    albedo = np.c_[reflected @ band_weights() / seen, grounds @ to_unseen_albedo.T]
    return combine(albedo, np.c_[seen, skies @ to_unseen_power.T], ghi)[0]
