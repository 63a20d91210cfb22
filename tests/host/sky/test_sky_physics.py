import numpy as np
import pvlib
import pytest

from albedometer.core.spectral import WAVELENGTH_NM, band_weights, g173_on_grid
from albedometer.sky import Atmosphere, clear_sky_spectrum, sunlight
from albedometer.sky.derived import average_photon_energy, clear_sky_ghi
from albedometer.sky.gases import rayleigh_depth
from albedometer.sky.scattering import Scatterer, diffuse_transmittance


def band(spectra, start=320, stop=1100):
    return spectra @ band_weights(start, stop)


@pytest.mark.parametrize(
    ("start", "stop", "limit"), [(350, 450, 0.025), (450, 900, 0.015), (900, 1050, 0.02)]
)
def test_global_irradiance_is_near_smarts(shared_data, start, stop, limit):
    runs = np.load(shared_data / "smarts/reference_runs.npz")
    spectra = clear_sky_spectrum(
        runs["zenith"],
        pressure=100 * runs["pressure_hpa"],
        precipitable_water=runs["water_cm"],
        ozone=runs["ozone_atmcm"],
        aod550=runs["aod550"],
        alpha1=runs["alpha1"],
        alpha2=runs["alpha2"],
        single_scattering_albedo=runs["ssa"],
        asymmetry=runs["asym"],
        ground_albedo=runs["albedo"],
    )
    errors = (band(spectra, start, stop) / band(runs["ghi"], start, stop) - 1)[runs["zenith"] < 70]
    rms = np.sqrt(np.mean(errors**2))
    print(f"{start}-{stop} nm: RMS {rms:.2%} over {len(errors)} atmospheres")
    assert rms <= limit


def test_rayleigh_depth_matches_bodhaine():
    assert rayleigh_depth(np.array([400.0, 550.0])) == pytest.approx([0.360, 0.0971], rel=0.005)


@pytest.mark.parametrize(("depth", "mu", "g"), [(0.3, 0.8, 0.0), (1.0, 0.4, 0.0), (10, 0.6, 0.85)])
def test_a_layer_that_absorbs_nothing_matches_the_closed_form(depth, mu, g):
    scaled = (1 - g**2) * depth
    beam = np.exp(-scaled / mu)
    expected = ((2 / 3 + mu) + (2 / 3 - mu) * beam) / (4 / 3 + (1 - g) * depth)
    layer = [Scatterer(np.array([depth]), 1.0, g)]
    diffuse = diffuse_transmittance(layer, np.array([mu]), np.zeros(1))
    assert diffuse + np.exp(-depth / mu) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cloud_depth", [0, 0.5, 300])
@pytest.mark.parametrize("aod550", [0, 5])
def test_finite_and_not_negative_at_every_sun_angle(cloud_depth, aod550):
    zenith = np.r_[0:180.1:1.5, 0.2, 89.99, 90.01]
    atmosphere = Atmosphere(
        zenith,
        aod550=aod550,
        cloud_depth=cloud_depth,
        single_scattering_albedo=0.6,
        ground_albedo=1,
    )
    for spectra in vars(sunlight(atmosphere)).values():
        assert spectra.shape == (len(zenith), 861)
        assert np.all(np.isfinite(spectra) & (spectra >= 0))


def test_light_fades_smoothly_through_sunset():
    light = sunlight(Atmosphere(np.arange(0, 100, 0.5)))
    total = band(light.global_horizontal)
    assert np.all(np.diff(total) < 0)
    assert np.all(total[1:] / total[:-1] > 0.6)
    assert not light.direct_normal[180:].any()


def test_irradiance_follows_the_inverse_square_of_distance():
    near, far = band(clear_sky_spectrum(30, earth_sun_au=np.array([0.983, 1.017])))
    assert near / far == pytest.approx(1.0704, abs=1e-3)


def test_thick_cloud_hides_the_sun_and_broken_cloud_can_add_light():
    clear = band(clear_sky_spectrum(40))
    overcast = sunlight(Atmosphere(40, cloud_depth=30))
    bright = clear_sky_spectrum(40, cloud_depth=5, cloud_fraction=0.5, sun_cover=0)
    assert band(overcast.direct_normal) < 1e-3
    assert 0.2 < band(overcast.global_horizontal) / clear < 0.4
    assert 1.1 < band(bright) / clear < 1.5


def test_snow_brightens_the_blue_most():
    bare, snow = clear_sky_spectrum(60, ground_albedo=np.array([0.05, 0.9]))
    assert band(snow / bare, 350, 400) / 50 > 1.2
    assert band(snow / bare, 1000, 1050) / 50 < 1.04


def test_clear_sky_ghi_is_near_pvlib_solis():
    zenith = np.array([10.0, 40.0, 70.0])
    solis = pvlib.clearsky.simplified_solis(90 - zenith, aod700=0.08, precipitable_water=1.5)
    ghi = clear_sky_ghi(zenith, np.full(3, 101325.0), np.full(3, 1.5))
    assert ghi == pytest.approx(solis["ghi"], rel=0.05)


def test_average_photon_energy_of_g173_is_the_published_one():
    assert average_photon_energy(g173_on_grid()[None]) == pytest.approx(1.88, abs=0.005)
    assert average_photon_energy(1.0 * (WAVELENGTH_NM == 620)[None]) == pytest.approx(2, abs=1e-3)
