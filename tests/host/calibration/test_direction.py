import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pvlib
import pytest

from albedometer import read_log
from albedometer.core.sun import unix_seconds
from albedometer.formats.logs.records import blank_records
from albedometer.pipeline.calibrate import calibrated, levelled, sun_place
from albedometer.station.calibration import NOMINAL, Directional
from albedometer.station.instrument import CHANNEL_COLUMNS
from albedometer.station.site import Site
from albedometer_export import device_model
from albedometer_firmware import albedo, direction
from albedometer_sim import Scenario, simulate

DELFT = Site(52.0119, 4.3603)
EVERYTHING = Directional(
    cosine=(-0.08, -0.07, -0.06),
    morning_offset=0.02,
    tilt_east_deg=1.0,
    tilt_north_deg=-2.0,
    azimuth=(0.01, 0.02, -0.03),
    azimuth_reach_deg=70,
    diffuse=(0.96, 0.965, 0.97) * 2,
)
CALIBRATION = NOMINAL.model_copy(update={"directional": EVERYTHING})


def clear_channels(place):
    return place.clear_sky[:, None] * [1, 0.6, 0.2, 0.2, 0.15, 0.07]


@pytest.mark.parametrize("site", [DELFT, Site(-77.8, 166.7), Site(1.3, -78.5)])
def test_the_devices_sun_is_within_a_fiftieth_of_a_degree_of_spa(site):
    times = pd.date_range("2020", "2050", periods=500, tz="UTC").round("s")
    spa = pvlib.solarposition.get_solarposition(times, site.latitude, site.longitude)
    zenith, azimuth = np.radians(spa[["zenith", "azimuth"]].to_numpy().T)
    spa_vector = np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    place = sun_place(unix_seconds(times), site)
    angle = np.linalg.norm(np.array([place.east, place.north, place.up]) - spa_vector, axis=0)
    assert np.degrees(angle.max()) < 0.02


class Int32Bit(int):
    """Dividing an integer gives a 32-bit float on the ESP32."""

    def __sub__(self, other):
        return Int32Bit(int(self) - other)

    def __divmod__(self, other):
        return tuple(np.float32(part) for part in divmod(int(self), other))


def test_32_bit_floats_give_the_hosts_result():
    names = ("sin", "cos", "tan", "exp", "sqrt", "atan2")
    maths = SimpleNamespace(**{n: lambda *x, n=n: np.float32(getattr(math, n)(*x)) for n in names})
    time_s = 2_500_000_000 + 977 * np.arange(100)  # in 2049
    place = sun_place(time_s, DELFT)
    host = levelled(clear_channels(place), EVERYTHING, place)
    for moment, channels, expected in zip(time_s, clear_channels(place), host, strict=True):
        sun = direction.sun(Int32Bit(moment), DELFT.latitude, DELFT.longitude, maths)
        corrected = direction.corrected(list(np.float32(channels)), dict(EVERYTHING), sun, maths)
        assert isinstance(sun[0], np.float32)
        assert corrected == pytest.approx(expected, rel=3e-5)


def test_a_tilt_is_undone_as_pvlib_projects_it():
    times = pd.date_range("2025-06-21 06:30", "2025-06-21 17:00", freq="30min", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(times, DELFT.latitude, DELFT.longitude)
    place = sun_place(unix_seconds(times), DELFT)
    on_plane = pvlib.irradiance.aoi_projection(2, 90, sun["zenith"], sun["azimuth"]).to_numpy()
    beam = np.exp(-0.115 / place.up)
    read = 1.1 * clear_channels(place) * (1 - beam + beam * on_plane / place.up)[:, None]
    corrected = levelled(read, Directional(tilt_east_deg=2), place)
    assert corrected[:, 0] == pytest.approx(1.1 * place.clear_sky, rel=0.001)


@pytest.mark.parametrize("site", [DELFT, Site(10, 0), Site(80, 0)])
def test_the_correction_never_jumps_at_noon_at_70_degrees_or_at_sunset(site):
    place = sun_place(1_750_464_000 + 10 * np.arange(8640), site)
    ratio = levelled(clear_channels(place), EVERYTHING, place) / clear_channels(place)
    assert abs(np.diff(ratio, axis=0)).max() < 0.001
    assert 0.85 < ratio.min() < ratio.max() < 1.25


def test_under_cloud_and_with_no_clock_the_albedo_is_left_alone():
    station = Scenario().station
    records = blank_records(2)
    records["time_ms"], records["temperature_c"] = 1_750_490_000_000, 25
    records["signal"] = [[200, 200, 200, 50, 50, 50], [1200, 1200, 1200, 300, 300, 300]]
    records["clock"] = [3, 0]
    readings = calibrated(records, station, CALIBRATION)
    assert (readings["bottom_320"] / readings["top_320"]).to_numpy() == pytest.approx(0.25)
    assert readings["top_320"].to_numpy() == pytest.approx([80 / 0.96, 480 / 0.96])


def test_only_a_directional_part_changes_a_calibrations_table_and_id():
    assert list(NOMINAL.device_table()) == ["channels"]
    assert CALIBRATION.id != NOMINAL.id


def test_the_firmware_applies_the_same_calibration_as_the_host(tmp_path):
    scenario = Scenario(
        start=pd.Timestamp("2025-06-21 07:00Z").to_pydatetime(), days=0.01, sky="clear"
    )
    station = scenario.station.model_copy(update={"calibrations": (CALIBRATION,)})
    run = simulate(replace(scenario, station=station), tmp_path)
    readings = read_log(run.log, run.station_file)
    model = SimpleNamespace()
    exec(device_model("silicon").source, vars(model))
    from_host = [
        albedo.estimate(model, list(row))[1][3]
        for row in readings[list(CHANNEL_COLUMNS)].to_numpy()
    ]
    assert len(readings) > 10
    assert readings["device_broadband_albedo"].to_numpy() == pytest.approx(from_host, abs=2e-4)
    assert (readings["calibration_id"] == CALIBRATION.id).all()
    # The simulated unit is flawless, so the correction shows as an error that the device shares.
    truth = run.truth.table(readings.index)
    assert (
        abs(readings["top_320"] / truth["top_320"] - readings["bottom_320"] / truth["bottom_320"])
        > 0.01
    ).all()
