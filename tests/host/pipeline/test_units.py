"""Readings that are not in W/m² get advice, and faulty rows among good ones only get flags."""

import warnings

import numpy as np
import pandas as pd
import pytest

import albedometer
from albedometer import AlbedometerWarning, Flag, InputError, Site
from albedometer.station.instrument import CHANNEL_COLUMNS
from albedometer.station.instrument_file import load_instrument
from albedometer_sim import Scenario, Truth
from support.campaigns import NOMINAL_FACTORS, write_tudelft_log
from support.lad import STATION, run

DELFT = Site(52.0119, 4.3603)
TIMES = pd.date_range("2025-06-21 09:00Z", periods=40, freq="5min", name="time")
NARROW = 'name = "narrow"\n[[channel]]\nname = "a"\nband_nm = [495, 505]\n'


@pytest.fixture(scope="module")
def watts():
    return Truth(Scenario(sky="clear")).table(TIMES)[list(CHANNEL_COLUMNS)].set_axis(TIMES)


def bands_reconstruct(folder, table, instrument="silicon", fails=False):
    table.to_csv(folder / "bands.csv")
    (folder / "station.toml").write_text(STATION)
    options = "--instrument", instrument, "--station", folder / "station.toml"
    arguments = folder / "bands.csv", *options, "-o", folder / "out.csv"
    return run("bands", "reconstruct", *arguments, fails=fails)


@pytest.mark.parametrize(("scale", "rows"), [(40, 40), (40, 2), (3, 40), (0.003, 40)])
def test_counts_or_volts_in_a_table_get_advice_and_no_file(tmp_path, watts, scale, rows):
    shown = bands_reconstruct(tmp_path, scale * watts[:rows], fails=True)
    assert "has no calibration" in shown
    assert "albedometer bands calibrate" in shown
    assert not (tmp_path / "out.csv").exists()


def test_a_third_of_the_rows_out_of_range_only_get_flags(tmp_path, watts):
    faulty = np.arange(len(watts)) % 3 == 0
    bands_reconstruct(tmp_path, watts.mul(np.where(faulty, 40, 1), axis=0))
    flags = pd.read_csv(tmp_path / "out.csv")["flags"]
    assert ((flags & Flag.OUT_OF_RANGE != 0) == faulty).all()


def test_watts_per_nm_are_not_silently_taken_for_heavy_cloud(tmp_path):
    (tmp_path / "narrow.toml").write_text(NARROW)
    per_nm = Truth(Scenario(sky="clear")).irradiance(TIMES)[:, 500 - 320]
    table = pd.DataFrame({"top_a": per_nm}, TIMES)
    assert "per_nm = true" in bands_reconstruct(tmp_path, table, tmp_path / "narrow.toml")
    assert "per_nm = true" not in bands_reconstruct(tmp_path, 10 * table, tmp_path / "narrow.toml")


def test_an_instrument_that_only_faces_up_has_no_broken_cable(tmp_path, watts):
    assert "cable" not in bands_reconstruct(tmp_path, watts.filter(like="top_"))


@pytest.mark.parametrize("site", [DELFT, None])
def test_counts_in_a_dataframe_get_advice(watts, site):
    with pytest.raises(InputError, match=r"brighter than any sun.*calibrate"):
        albedometer.reconstruct(40 * watts, site)


def test_volts_in_a_dataframe_get_a_warning_since_snow_reads_the_same(watts):
    with pytest.warns(AlbedometerWarning, match=r"every reading is dark.*calibrate"):
        albedometer.reconstruct(0.003 * watts, DELFT, spectra=False)


def test_a_single_impossible_row_keeps_its_flag(watts):
    with warnings.catch_warnings(action="error"):
        result = albedometer.reconstruct(40 * watts[:1], DELFT, spectra=False)
    assert result["flags"].item() & Flag.OUT_OF_RANGE


def test_a_pyranometer_pair_in_microvolts_gets_advice(watts):
    microvolts = pd.DataFrame({"ghi": 12 * watts["top_320"], "gri": 12 * watts["bottom_320"]})
    with pytest.raises(InputError, match="pyranometer's sensitivity"):
        albedometer.reconstruct(microvolts, DELFT)


def test_a_log_with_factors_far_off_gets_advice_and_keeps_its_records(tmp_path, watts):
    time_s = TIMES.as_unit("s").asi8
    log = write_tudelft_log(tmp_path / "log.csv", time_s, 40 * watts.to_numpy() / NOMINAL_FACTORS)
    with pytest.warns(AlbedometerWarning, match="run `albedometer calibrate`"):
        assert len(albedometer.read_log(log, "tudelft")) == len(watts)


def test_noise_below_zero_in_a_measured_curve_is_accepted(tmp_path):
    path, curve = tmp_path / "narrow.toml", "nm = [480, 490, 500, 510]\nresponse = [{}, 0, 1, 0]\n"
    path.write_text(NARROW + curve.format(-0.01))
    assert load_instrument(path).weights.min() == 0
    path.write_text(NARROW + curve.format(-0.3))
    with pytest.raises(InputError, match="not negative"):
        load_instrument(path)
