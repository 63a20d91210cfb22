import dataclasses

import numpy as np
import pandas as pd
import pytest

from albedometer.core.errors import InputError
from albedometer.core.spectral import g173
from albedometer.ground import SURFACE_TYPES, estimate_ground, sample_grounds, typical_reflectance
from albedometer.station.instrument import Channel, Instrument, get_instrument
from support.grounds import (
    BLUE_SKY,
    BLUE_TILE,
    GRASS,
    NM,
    RED_SKY,
    SKY,
    SNOW,
    SOIL,
    drawn,
    observe,
    rmse,
)

SILICON = get_instrument("silicon")
CELLS = np.array([NM < 700, NM / 1100], float)


def weighted(ground, weight):
    return np.trapezoid(ground * weight, NM) / np.trapezoid(weight, NM)


def narrow_bands(*centres):
    channels = [
        Channel.from_response(str(c), (c - 10, c + 10), NM, np.exp(-(((NM - c) / 10) ** 2)))
        for c in centres
    ]
    return Instrument("narrow", channels)


@pytest.fixture(scope="module")
def sampled():
    nm, spectra = sample_grounds(600, np.random.default_rng(1))
    return np.array([np.interp(NM, nm, row) for row in spectra])


@pytest.mark.parametrize("instrument", ["flat", "silicon"])
@pytest.mark.parametrize("sky", [SKY, BLUE_SKY, RED_SKY], ids=["g173", "blue", "red"])
@pytest.mark.parametrize(
    ("ground", "name"), [(GRASS, "green_vegetation"), (SNOW, "snow"), (SOIL, "soil")]
)
def test_finds_a_ground_under_any_sky(ground, name, sky, instrument):
    found = observe(ground, instrument, sky, responses=CELLS)
    assert rmse(found, ground) < 0.025
    assert SURFACE_TYPES[found.surface_type[0]] == name
    assert not found.unknown[0]
    bands = [
        weighted(ground, sky * ((a <= NM) & (b >= NM)))
        for a, b in [(320, 590), (590, 850), (850, 1100)]
    ]
    assert found.band_albedo[0] == pytest.approx(bands, abs=0.016)
    effective = [weighted(ground, sky * cell) for cell in CELLS]
    assert found.effective_albedo[0] == pytest.approx(effective, abs=0.012)


@pytest.mark.parametrize("sky", [SKY, BLUE_SKY, RED_SKY], ids=["g173", "blue", "red"])
def test_the_spectrum_gives_back_the_readings(sampled, sky):
    flat = get_instrument("flat")
    misfit = flat.read(sky * (observe(sampled, flat, sky).albedo - sampled)) / flat.read(sky)
    assert np.percentile(abs(misfit), 90) < 0.001
    # The largest misfits are over snow and white roofs, where the spectrum is cut off at 1.
    assert np.percentile(abs(misfit), 99) < 0.006


def test_broadband_albedo_of_snow_is_far_below_the_silicon_ratio():
    snow = typical_reflectance("snow")
    nm, sun = g173()
    truth = np.trapezoid(np.interp(nm, snow.index, snow) * sun, nm) / np.trapezoid(sun, nm)
    ground = np.interp(NM, snow.index, snow)
    found = observe(ground)
    assert SILICON.read(SKY * ground)[0] / SILICON.read(SKY)[0] > truth + 0.06
    assert found.broadband_albedo[0] == pytest.approx(truth, abs=0.015)
    assert found.broadband_albedo_low[0] < truth < found.broadband_albedo_high[0]


def test_broadband_albedo_follows_the_sky_and_solar_reflectance_does_not():
    found = observe(GRASS, sky=np.array([BLUE_SKY, RED_SKY]))
    assert found.broadband_albedo[1] > found.broadband_albedo[0] + 0.1
    assert found.solar_reflectance[0] == pytest.approx(found.solar_reflectance[1], abs=0.004)


def test_with_no_light_beyond_the_sensors_broadband_albedo_is_what_they_see():
    found = observe(SNOW, ghi=np.array([np.trapezoid(SKY, NM)]))
    assert found.broadband_albedo[0] == pytest.approx(weighted(SNOW, SKY), abs=0.006)


@pytest.mark.parametrize("extra_sd", [0.0, 0.03])
def test_intervals_hold_the_truth_with_the_stated_gain_errors(sampled, extra_sd):
    rng, sky = np.random.default_rng(2), np.tile(SKY, (len(sampled), 1))
    top, bottom = SILICON.read(sky), SILICON.read(sky * sampled)
    bottom *= rng.normal(1, np.hypot(0.007, extra_sd), bottom.shape)
    gain_sd = np.full(top.shape, extra_sd)
    found = estimate_ground(top, bottom, sky, SILICON, gain_sd=gain_sd, responses=CELLS)
    assert 0.9 < ((found.albedo_low <= sampled) & (sampled <= found.albedo_high)).mean() < 0.99
    effective = np.array([weighted(sampled, SKY * cell) for cell in CELLS]).T
    inside = (found.effective_albedo_low <= effective) & (effective <= found.effective_albedo_high)
    assert inside.mean() > 0.9


def test_calibration_uncertainty_widens_every_interval():
    plain, unsure = (
        observe(SOIL, gain_sd=np.full((1, 3), sd), responses=CELLS) for sd in (0, 0.03)
    )
    for name in ("albedo", "broadband_albedo", "solar_reflectance", "effective_albedo"):
        assert (getattr(unsure, name + "_high") > getattr(plain, name + "_high")).all()


@pytest.mark.parametrize(
    "ratios",
    [
        (0, 0, 0),
        (-0.01, 0, -0.02),
        (1.4, 1.4, 1.4),
        (0.05, 0.6, 0.02),
        (0.9, 0.1, 0.9),
        (1e9, 0, 1),
    ],
)
def test_impossible_readings_are_flagged_and_stay_within_bounds(ratios):
    top = SILICON.read(SKY[None])
    found = estimate_ground(top, top * ratios, SKY[None], SILICON, responses=CELLS)
    assert found.unknown[0]
    for name in ("albedo", "broadband_albedo", "solar_reflectance", "effective_albedo"):
        low, value, high = (getattr(found, name + end) for end in ("_low", "", "_high"))
        assert ((low >= 0) & (low <= value) & (value <= high) & (high <= 1)).all()


def test_known_grounds_are_rarely_flagged(sampled):
    assert observe(sampled).unknown.mean() < 0.01


def test_results_depend_neither_on_other_rows_nor_on_asking_for_spectra(sampled):
    whole, lean = (observe(sampled, responses=CELLS, spectra=on) for on in (True, False))
    alone = observe(sampled[-1], responses=CELLS)
    assert lean.albedo is None
    for field in dataclasses.fields(whole):
        value = getattr(whole, field.name)
        np.testing.assert_allclose(getattr(alone, field.name)[0] * 1.0, value[-1] * 1.0, atol=1e-4)
        if not field.name.startswith("albedo"):
            np.testing.assert_array_equal(getattr(lean, field.name), value)


def test_no_rows():
    assert observe(np.empty((0, len(NM)))).albedo.shape == (0, len(NM))


def test_more_channels_give_a_better_spectrum(sampled):
    one, seven = narrow_bands(650), narrow_bands(415, 500, 615, 673, 780, 870, 1020)
    errors = [rmse(observe(sampled, each), sampled) for each in (one, SILICON, seven)]
    assert errors[0] > 2 * errors[1] > 3 * errors[2]


def test_a_reflectance_hint_sharpens_the_estimate_at_another_brightness():
    tile = 0.85 * drawn(BLUE_TILE)
    assert rmse(observe(tile), tile) > 0.03
    assert rmse(observe(tile, hint=pd.Series(BLUE_TILE)), tile) < 0.008


def test_a_hint_may_be_short_descending_and_have_gaps():
    hint = pd.Series(drawn(BLUE_TILE), NM).loc[400:900].iloc[::-1].copy()
    hint.loc[765:755] = np.nan
    assert rmse(observe(drawn(BLUE_TILE), hint=hint), drawn(BLUE_TILE)) < 0.02


def test_a_class_hint_helps_on_its_class():
    rock = np.interp(NM, typical_reflectance("gravel").index, typical_reflectance("gravel"))
    plain, hinted = observe(rock), observe(rock, hint="Gravel")
    assert SURFACE_TYPES[hinted.surface_type[0]] == "gravel_rock"
    assert rmse(hinted, rock) < rmse(plain, rock)


@pytest.mark.parametrize(
    "hint", ["grass", "white roof", pd.Series(GRASS, NM)], ids=["class", "lookalike", "spectrum"]
)
def test_snow_stays_snow_whatever_the_hint(hint):
    found = observe(SNOW, hint=hint)
    assert SURFACE_TYPES[found.surface_type[0]] == "snow"
    assert rmse(found, SNOW) < 0.02
    assert not found.unknown[0]


@pytest.mark.parametrize(
    ("hint", "cause"),
    [
        ("lava", "choose from green_vegetation, "),
        (pd.Series(100 * GRASS, NM), "percentage"),
        (pd.Series(GRASS, NM / 1000), "in nm"),
        (pd.Series([], dtype=float), "no values"),
        (0.2, "class name or a Series"),
    ],
)
def test_a_bad_hint_is_refused(hint, cause):
    with pytest.raises(InputError, match=cause):
        observe(GRASS, hint=hint)
