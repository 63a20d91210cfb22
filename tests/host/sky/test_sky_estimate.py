import dataclasses

import numpy as np
import pytest

from albedometer.core.errors import InputError
from albedometer.core.model_file import ModelFile
from albedometer.core.spectral import WAVELENGTH_NM, band_weights, g173, g173_on_grid
from albedometer.sky import (
    SkyConditions,
    Swarm,
    clear_sky_spectrum,
    estimate_sky,
    load_sky_model,
    sample_skies_with_zenith,
    sunlight,
)
from albedometer.sky.swarm import minimise
from albedometer.sky.training.population import draw_atmospheres
from albedometer.station.instrument import Channel, Instrument, get_instrument

SILICON, FLAT = get_instrument("silicon"), get_instrument("flat")
BINS = np.transpose([band_weights(start, start + 25) for start in range(350, 1050, 25)])
METHODS = pytest.mark.parametrize("swarm", [None, Swarm(smarts=None)], ids=["allsky", "pso"])


def narrow_bands(centres):
    channels = [
        Channel.from_response(str(nm), (nm - 5, nm + 5), [nm - 10, nm, nm + 10], [0, 1, 0])
        for nm in centres
    ]
    return Instrument("narrow", channels)


def estimate(spectra, zenith, instrument=SILICON, swarm=None, **known):
    n = len(spectra)
    known = {name: np.full(n, value, float) for name, value in (known | {"zenith": zenith}).items()}
    return estimate_sky(instrument.read(spectra), instrument, SkyConditions(**known), swarm=swarm)


def nrmse(found, truth):
    binned = truth @ BINS
    return np.mean(np.sqrt(((found.irradiance @ BINS - binned) ** 2).mean(1)) / binned.mean(1))


def coverage(found, truth):
    binned = truth @ BINS
    return np.mean(
        (found.irradiance_low @ BINS <= binned) & (binned <= found.irradiance_high @ BINS)
    )


@pytest.fixture(scope="module")
def skies():
    air = draw_atmospheres(400, np.random.default_rng(99))
    air = air.take(air.zenith < 85)
    return air, clear_sky_spectrum(**vars(air)).astype(float)


@pytest.mark.parametrize("instrument", [FLAT, SILICON], ids=["flat", "silicon"])
def test_g173_comes_back_with_its_published_totals(instrument):
    truth = g173_on_grid()[None]
    found = estimate(truth, np.nan, instrument)
    assert nrmse(found, truth) < 0.03
    assert instrument.read(found.irradiance) == pytest.approx(instrument.read(truth), rel=0.006)
    assert found.ghi_low < 1000.4 < found.ghi_high
    assert found.ghi == pytest.approx(1000.4, rel=0.025)
    assert found.average_photon_energy == pytest.approx(1.88, abs=0.01)
    assert np.isnan([found.clear_sky_index, found.diffuse_fraction]).all()
    assert found.aod550 is None


def test_intervals_cover_simulated_skies_of_every_climate(skies):
    air, truth = skies
    found = estimate(truth, air.zenith, pressure=air.pressure)
    assert coverage(found, truth) > 0.93
    assert found.unusual.mean() < 0.01
    error = np.log(found.precipitable_water / air.precipitable_water)
    assert 0.7 < np.std(error * found.precipitable_water / found.precipitable_water_sd) < 1.3


def test_more_knowledge_gives_a_better_spectrum(skies):
    air, truth = skies
    blind, placed = estimate(truth, np.nan), estimate(truth, air.zenith, pressure=air.pressure)
    watered = estimate(
        truth, air.zenith, pressure=air.pressure, precipitable_water=air.precipitable_water
    )
    seven = estimate(truth, np.nan, narrow_bands([380, 440, 500, 675, 870, 940, 1020]))
    assert nrmse(watered, truth) < nrmse(placed, truth) < nrmse(blind, truth)
    assert nrmse(seven, truth) < 0.8 * nrmse(blind, truth)


def test_cold_dry_weather_lowers_the_water_estimate():
    truth = clear_sky_spectrum(60.0)
    cold = estimate(truth, 60, temp_air=-20, relative_humidity=50)
    hot = estimate(truth, 60, temp_air=30, relative_humidity=80)
    assert cold.precipitable_water < 0.8
    assert hot.precipitable_water > 2


def test_impossible_weather_and_sea_level_pressure_are_ignored():
    truth = clear_sky_spectrum(40.0, pressure=70_000)
    plain = estimate(truth, 40, altitude=3000)
    odd = estimate(truth, 40, altitude=3000, pressure=101_325, temp_air=-9999, cloud_okta=99)
    assert odd.irradiance == pytest.approx(plain.irradiance)


def test_clear_sky_index_and_diffuse_fraction_tell_clear_from_overcast():
    found = estimate(clear_sky_spectrum(45, cloud_depth=np.array([0, 30])), 45, altitude=0)
    assert found.clear_sky_index == pytest.approx([1, 0.28], abs=0.06)
    assert found.diffuse_fraction[0] < 0.3
    assert found.diffuse_fraction[1] > 0.95


@pytest.mark.parametrize("wrong_zenith", [5, 88, 130])
def test_a_wrong_clock_costs_little(wrong_zenith):
    truth = clear_sky_spectrum(50.0)
    found = estimate(truth, wrong_zenith)
    assert nrmse(found, truth) < 0.035
    assert coverage(found, truth) > 0.9
    assert not found.unusual


@METHODS
def test_readings_that_fit_no_sky_are_marked_and_stay_finite(swarm):
    top = np.array([[500, 0, 0], [100, 300, 500], [500, 320, -2], [0, 0, 5], [500, 499, 100.0]])
    found = estimate_sky(top, SILICON, SkyConditions(np.full(5, 40.0)), swarm=swarm)
    assert found.unusual.all()
    assert np.all((found.irradiance_low >= 0) & (found.irradiance_low <= found.irradiance))
    assert np.all((found.irradiance <= found.irradiance_high) & np.isfinite(found.irradiance_high))
    assert np.all(found.ghi < 5000)


@METHODS
@pytest.mark.parametrize("scale", [1e-7, 1e4])
def test_any_brightness_gives_a_spectrum_that_matches_it(swarm, scale):
    truth = scale * clear_sky_spectrum(50.0)
    found = estimate(truth, 50, swarm=swarm)
    assert SILICON.read(found.irradiance) == pytest.approx(SILICON.read(truth), rel=0.05)


@METHODS
@pytest.mark.parametrize("centres", [[550], [440, 940]])
def test_any_number_of_channels(swarm, centres):
    truth = clear_sky_spectrum(50.0)
    assert nrmse(estimate(truth, 50, narrow_bands(centres), swarm), truth) < 0.05


@METHODS
def test_rows_do_not_affect_each_other(skies, swarm):
    air, truth = skies
    top, zenith = SILICON.read(truth[:6]), np.where(np.arange(6) % 3, air.zenith[:6], np.nan)
    gains = np.outer([0, 0.02, 0, 0.05, 0.02, 0], np.ones(3))

    def run(rows, intervals):
        conditions = SkyConditions(zenith[rows], gain_sd=gains[rows])
        return estimate_sky(top[rows], SILICON, conditions, swarm=swarm, intervals=intervals)

    alone = [run([row], intervals=False) for row in range(6)]
    together = run(slice(None), intervals=True)
    assert alone[0].irradiance_low is None
    assert np.allclose(np.vstack([one.irradiance for one in alone]), together.irradiance, rtol=2e-3)


@METHODS
def test_no_rows(swarm):
    found = estimate_sky(np.empty((0, 3)), SILICON, SkyConditions(np.empty(0)), swarm=swarm)
    assert found.irradiance.shape == (0, 861)


def test_calibration_uncertainty_widens_the_interval():
    top = SILICON.read(clear_sky_spectrum(np.full(2, 40.0)))
    conditions = SkyConditions(np.full(2, 40.0), gain_sd=np.outer([0, 0.1], np.ones(3)))
    found = estimate_sky(top, SILICON, conditions)
    tight, loose = found.ghi_high / found.ghi - 1
    assert loose > 1.5 * tight


def test_ghi_and_diffuse_fraction_of_simulated_skies(skies):
    air, truth = skies
    light = sunlight(air, broadband=True)
    ghi, diffuse = (
        np.trapezoid(each, g173()[0]) for each in (light.global_horizontal, light.diffuse)
    )
    found = estimate(truth, air.zenith, pressure=air.pressure)
    assert np.mean((found.ghi_low < ghi) & (ghi < found.ghi_high)) > 0.9
    assert np.mean(abs(found.diffuse_fraction - diffuse / ghi)) < 0.12


def test_sampled_skies_are_daylight_at_all_sun_heights():
    spectra, zenith = sample_skies_with_zenith(500, np.random.default_rng(0))
    total = spectra @ band_weights()
    assert spectra.shape == (500, 861)
    assert 15 < total.min() < 50 < 800 < total.max() < 1700
    assert np.corrcoef(total, np.cos(np.radians(zenith)))[0, 1] > 0.6


def test_a_model_file_with_other_arrays_is_refused(tmp_path):
    ModelFile("sky", 1, {"weights": np.ones(3)}, {}).save(tmp_path / "odd.npz")
    with pytest.raises(InputError, match="arrays of a sky model"):
        load_sky_model(tmp_path / "odd.npz")


def test_the_swarm_finds_a_known_minimum():
    def bowl(places):
        return ((places - [1.0, -2.0, 9.0]) ** 2).sum(1)

    best = minimise(bowl, np.full(3, -3.0), np.full(3, 3.0), Swarm(smarts=None))
    assert best == pytest.approx([1, -2, 3], abs=0.05)


def test_the_swarm_reports_honest_uncertainty_and_keeps_the_water_band():
    rng, n = np.random.default_rng(1), 40
    wanted = {
        "aod550": 0.11 * rng.lognormal(0, 0.8, n),
        "ozone": 0.31 * rng.lognormal(0, 0.14, n),
        "precipitable_water": 1.42 * rng.lognormal(0, 0.6, n),
    }
    zenith = rng.uniform(10, 75, n)
    truth = clear_sky_spectrum(zenith, alpha2=rng.uniform(0.8, 1.8, n), **wanted)
    found = estimate(truth * rng.normal(1, 0.03, (n, 1)), zenith, swarm=Swarm(smarts=None))
    for name, value in wanted.items():
        log_sd = getattr(found, f"{name}_sd") / getattr(found, name)
        assert np.mean(abs(np.log(getattr(found, name) / value)) < 2 * log_sd) >= 0.85, name
    assert np.all(found.ozone_sd / found.ozone > 0.12)
    at = dict(zip(WAVELENGTH_NM, found.irradiance.T, strict=True))
    assert np.all(at[935] < 0.6 * at[870])
    # These spectra lack the correction from measured ones, which costs some coverage.
    assert coverage(found, truth) > 0.85
    assert found.unusual.mean() < 0.1


def test_the_swarm_marks_cloud_and_leaves_rows_without_a_sun_to_the_default():
    truth = clear_sky_spectrum(45, cloud_depth=np.array([20, 0, 0]))
    zenith = np.array([45, np.nan, 120])
    found, default = estimate(truth, zenith, swarm=Swarm(smarts=None)), estimate(truth, zenith)
    assert found.unusual[0]
    assert nrmse(found, truth) < 0.04
    assert np.isnan(found.aod550[1:]).all()
    assert np.array_equal(found.irradiance[1:], default.irradiance[1:])


@pytest.mark.parametrize(
    "setting",
    [
        {"pollution": 4},
        {"alpha1": 2.6},
        {"alpha2": 0},
        {"single_scattering_albedo": 0.6},
        {"asymmetry": 0.9},
        {"seed": 1},
    ],
    ids=str,
)
def test_each_swarm_setting_has_an_effect_and_repeats(setting):
    truth, plain = clear_sky_spectrum(50.0, aod550=0.3), Swarm(smarts=None, iterations=6)
    changed = dataclasses.replace(plain, **setting)
    first, again, other = (estimate(truth, 50, swarm=s).aod550 for s in (changed, changed, plain))
    assert first == again != other


@pytest.mark.parametrize(
    "setting",
    [{"pollution": 5}, {"pollution": 1.5}, {"alpha1": np.nan}, {"workers": 0}, {"seed": -1}],
)
def test_bad_swarm_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Swarm(**setting)


def test_the_default_method_on_smarts_skies_from_coast_to_snowy_mountain(shared_data):
    runs = np.load(shared_data / "smarts/reference_runs.npz")
    truth = runs["ghi"].astype(float)
    top, bottom = SILICON.read(truth), SILICON.read(truth * runs["albedo"][:, None])
    top_with_noise = top * np.random.default_rng(0).normal(1, 0.005, top.shape)
    conditions = SkyConditions(
        runs["zenith"], altitude=runs["altitude_m"], ground_albedo=bottom / top
    )
    found = estimate_sky(top_with_noise, SILICON, conditions)
    print(f"nrmse {nrmse(found, truth):.2%}, coverage {coverage(found, truth):.1%}")
    assert nrmse(found, truth) < 0.04
    assert coverage(found, truth) > 0.85
