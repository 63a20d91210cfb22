from dataclasses import replace

import numpy as np
import pytest

from albedometer.core.spectral import BANDS_NM, WAVELENGTH_NM, band_weights
from albedometer.sky import SkyConditions, estimate_sky, load_sky_model, sample_skies_with_zenith
from albedometer.sky.quadrature import quadrature_for
from albedometer.station.instrument import get_instrument

SILICON = get_instrument("silicon")
WEIGHTS = np.vstack([SILICON.weights, *(band_weights(*band) for band in BANDS_NM)])


@pytest.mark.parametrize("gain_sd", [0.0, 0.4])
def test_the_nodes_give_the_integrals_of_the_whole_spectrum_even_from_faulty_readings(gain_sd):
    rng = np.random.default_rng(1)
    skies, zenith = sample_skies_with_zenith(300, rng)
    top = SILICON.read(skies) * rng.lognormal(sigma=gain_sd, size=(300, 3))
    spectra = estimate_sky(top, SILICON, SkyConditions(zenith), intervals=False).irradiance
    at_nodes = estimate_sky(top, SILICON, SkyConditions(zenith), at_nodes=True).irradiance
    weights = quadrature_for(load_sky_model()).weights(WEIGHTS)
    assert at_nodes.shape[1] < len(WAVELENGTH_NM) / 4
    np.testing.assert_allclose(at_nodes @ weights.T, spectra @ WEIGHTS.T, rtol=1e-4)


def test_a_model_with_more_varied_spectra_is_integrated_as_well():
    shipped = load_sky_model()
    ripples = 1 + 0.2 * np.random.default_rng(2).standard_normal(shipped.basis.shape)
    model = replace(shipped, basis=(shipped.basis * ripples).astype(np.float32))
    quadrature, spectra = quadrature_for(model), model.spectra(model.means)
    integrals = spectra[:, quadrature.nodes] @ quadrature.weights(WEIGHTS).T
    np.testing.assert_allclose(integrals, spectra @ WEIGHTS.T, rtol=1e-4)
