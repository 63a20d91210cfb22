import numpy as np
import pandas as pd
import pytest

from albedometer import Mounting, Site, read_reflectance, reconstruct
from albedometer.core.spectral import WAVELENGTH_NM, band_weights, g173_on_grid
from albedometer.pipeline.derived.pv import built_in_responses
from albedometer.pipeline.derived.shadow import geometric_albedo, shadow_view
from support.logs import SUNNY, readings


def test_ziars_albedo_by_hand():
    # 0.3 (0.8 * 0.9 + (0.1 * 0.9 + 0.1) / (3 + 1))
    assert geometric_albedo(0.3, 0.9, 0.1, 3, seen_lit=0.8, seen_unlit=0.1) == pytest.approx(
        0.23025
    )
    assert geometric_albedo(0.3, 0.9, 0.1, direct_over_diffuse=0) == pytest.approx(0.3)


@pytest.mark.parametrize("zenith", [0, 30, 60])
def test_the_shadows_view_factor_equals_a_count_of_rays(zenith):
    rng = np.random.default_rng(0)
    sine, turn = np.sqrt(rng.random(400_000)), 2 * np.pi * rng.random(400_000)
    landing = 0.5 * sine / np.sqrt(1 - sine**2) * np.exp(1j * turn)
    in_shadow = abs(landing - 0.5 * np.tan(np.radians(zenith))) < 0.3
    assert shadow_view(np.array(zenith), 0.5, 0.3) == pytest.approx(in_shadow.mean(), rel=0.03)


def test_the_shadow_correction_has_its_own_column_and_fades_under_cloud():
    table, site = readings([SUNNY, np.array(SUNNY) / 8], freq="1h"), Site(23.4, 0)
    plain = reconstruct(table, site)
    low = reconstruct(table, site, mounting=Mounting(height_m=0.3, radius_m=0.1))
    assert "broadband_albedo_unshaded" not in plain
    assert (low["broadband_albedo"] == plain["broadband_albedo"]).all()
    sunny, cloudy = (low["broadband_albedo_unshaded"] / low["broadband_albedo"]).to_numpy()
    assert 1.04 < sunny < 1 / 0.9  # an overhead sun's shadow is a tenth of the view
    assert cloudy < 1.01


@pytest.mark.parametrize(
    ("cell", "measured"),
    [("csi", "monoSi"), ("cdte", "FS6"), ("cigs", "CIGS")],
)
def test_built_in_responses_weigh_grass_like_measured_modules(shared_data, cell, measured):
    curves = pd.read_csv(shared_data / "pv_response/pvgis_spectral_responsivity.csv", index_col=0)
    grass = read_reflectance(next((shared_data / "samples/aster").glob("*grass.green*")))
    ground, measured_response = (
        np.interp(WAVELENGTH_NM, curve.index, curve) for curve in (grass, curves[measured])
    )
    light = g173_on_grid() * band_weights()
    built_in_albedo = np.average(ground, weights=light * built_in_responses()[cell])
    assert built_in_albedo == pytest.approx(
        np.average(ground, weights=light * measured_response), abs=0.015
    )
