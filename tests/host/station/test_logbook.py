"""`albedometer note`, and what each kind of entry does to the results."""

import json
import shutil
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pvlib
import pytest

from albedometer import (
    Flag,
    InputError,
    Site,
    Station,
    aggregate,
    load_station,
    note,
    read_log,
    reconstruct,
)
from albedometer.core.flags import has
from albedometer.station.writer import save_station
from albedometer_export.image import board_image
from support.logs import DATA, STATION, calibration_toml, run, write_log, write_station
from support.studies import DELFT, GREENSBORO, middles, station_readings

pytestmark = pytest.mark.filterwarnings("ignore::albedometer.AlbedometerWarning")


def test_a_note_keeps_the_released_file_and_adds_to_it(tmp_path):
    path = shutil.copy(DATA / "station_v1.toml", tmp_path / "station.toml")
    text, before = path.read_text("utf-8"), load_station(path)
    options = "--cleaned", "--levelled", "--moved-to", -33.9, 151.2, "--altitude", 40
    for _ in range(2):
        result = run(
            "note",
            "--station",
            path,
            "--start",
            "2025-06-21T14:00+02:00",
            *options,
            'a "mown"',
            "lawn",
        )
    assert "2025-06-21 14:00 UTC+02:00: Cleaned. Levelled. Moved to -33.9° N" in result.output
    assert path.read_text("utf-8").startswith(text.replace("format = 1", "format = 2").rstrip())
    after = load_station(path)
    (entry,) = after.entries
    assert (entry.start, entry.remark) == (datetime(2025, 6, 21, 12, tzinfo=UTC), 'a "mown" lawn')
    assert entry.moved_to == Site(-33.9, 151.2, 40)
    assert after.calibrations == before.calibrations
    save_station(after, tmp_path / "copy.toml")
    assert load_station(tmp_path / "copy.toml").entries == after.entries


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "needs an exclusion, a remark, or work"),
        (("--cleaned", "--end", "2025-06-20"), "the end must be after the start"),
        (("--exclude", ""), "exclude: "),
        (("--cleaned", "--start", "21/06/2025"), "is not a time like"),
        (("--moved-to", 151.2, -33.9), "latitude must lie between"),
        (("--cleaned", "--altitude", 3), "goes with --moved-to"),
        (("--cleaned", "--station", "tudelft"), "needs a station file"),
    ],
)
def test_a_bad_note_is_explained_and_changes_nothing(tmp_path, options, message):
    path = write_station(tmp_path)
    text = path.read_text()
    result = run("note", "--station", path, "--start", "2025-06-21", *options)
    assert (result.exit_code, message in result.stderr, path.read_text()) == (1, True, text)


def test_an_exclusion_flags_its_records_also_in_a_result_made_earlier(tmp_path):
    log, station = write_log(tmp_path / "log.alb", 120), write_station(tmp_path)
    earlier = reconstruct(log, station=station, spectra=False)
    without = load_station(station)
    note(station, "2025-06-21T13:30", "2025-06-21T13:00Z", exclude="a ladder")
    result = reconstruct(log, station=station, spectra=False)
    assert np.flatnonzero(has(result["flags"].to_numpy(), Flag.EXCLUDED)).tolist() == [
        *range(30, 60)
    ]
    assert result["broadband_albedo"].notnull().all()
    for values in (aggregate(result, "all"), aggregate(earlier, "all", station=station)):
        assert values["good_hours"].item() == 1.5
    for withdrawn in (result, reconstruct(read_log(log, station), station=without, spectra=False)):
        assert aggregate(withdrawn, "all", station=without)["good_hours"].item() == 2


def test_a_replaced_board_is_uncalibrated_until_its_own_calibration(tmp_path):
    later = calibration_toml("later", extra="valid_from = 2025-06-21T13:30:00Z")
    # An exact response leaves the factors' uncertainty to decide the width.
    station = write_station(
        tmp_path, 'instrument = "flat"\n' + STATION + calibration_toml() + later
    )
    note(station, "2025-06-21T13:00Z", board_replaced=True)
    result = reconstruct(write_log(tmp_path / "log.alb", 120), station=station, spectra=False)
    uncalibrated = has(result["flags"].to_numpy(), Flag.UNCALIBRATED)
    assert np.flatnonzero(uncalibrated).tolist() == [*range(60, 90)]
    width = result["effective_albedo_csi_high"] - result["effective_albedo_csi_low"]
    assert width[uncalibrated].min() > 3 * width[~uncalibrated].max()


def test_each_record_is_processed_at_the_site_where_it_was_taken():
    before, after = (
        middles("2025-06-01", "2025-06-03", "1h"),
        middles("2025-06-04 05:00", "2025-06-06 05:00", "1h"),
    )
    move = {"start": datetime(2025, 6, 3, 12, tzinfo=UTC), "moved_to": GREENSBORO}
    station = Station(site=DELFT, logbook=[move])
    parts = station_readings(before, DELFT), station_readings(after, GREENSBORO)
    result = reconstruct(pd.concat(parts), station=station, spectra=False)
    for readings, site in zip(parts, (DELFT, GREENSBORO), strict=True):
        there = result.sel(time=readings.index.tz_convert(None))
        sun = pvlib.solarposition.get_solarposition(readings.index, site.latitude, site.longitude)
        np.testing.assert_allclose(there["solar_zenith"], sun["apparent_zenith"], atol=0.05)
        np.testing.assert_allclose(
            there["ghi"], reconstruct(readings, site, spectra=False)["ghi"], 1e-4
        )
    # The sun is above 10° for about 13.6 hours in Delft then, and for 12.6 in Greensboro.
    daylight_h = aggregate(result, "day")["daylight_hours"]
    np.testing.assert_allclose(daylight_h[[0, 4]], [13.6, 12.6], atol=0.15)
    later = reconstruct(parts[1], station=station, spectra=False)
    assert (later.attrs["latitude"], later.attrs["timezone"]) == (36.1, "Europe/Amsterdam")
    days = aggregate([later, reconstruct(parts[0], station=station, spectra=False)], "day")
    np.testing.assert_array_equal(days["daylight_hours"], daylight_h)
    settings = json.loads(board_image(station).application["settings.json"])
    assert settings["site"] == [36.1, -79.95]


@pytest.fixture(scope="module")
def soiling():
    """A station cleaned on days 30 and 60. Before the first, its top lost 12 % of the light."""
    times = middles("2025-04-01 05:00", "2025-06-15 05:00", "30min")
    days = np.asarray((times - times[0]) / pd.Timedelta(days=1))
    transmittance = np.where(days < 30, 1 - 0.12 * days / 30, 1)
    cleanings = [{"start": times[48 * day], "cleaned": True} for day in (30, 60)]
    clean, soiled = (
        station_readings(times, ground="concrete", top_gain=gain) for gain in (1, transmittance)
    )
    truth = reconstruct(clean, GREENSBORO, spectra=False)
    return soiled, Station(site=GREENSBORO, logbook=cleanings), truth


def test_the_step_at_a_cleaning_gives_the_soiling_and_the_interval_reaches_the_truth(soiling):
    soiled, station, truth = soiling
    result = reconstruct(soiled, station=station, spectra=False)
    last = result.sel(time="2025-04-30").isel(time=-1)
    assert abs(last["soiling"] - 0.12) < 2 * last["soiling_sd"] < last["soiling"] / 2
    assert (result["soiling"].sel(time=slice("2025-05-02", "2025-05-30")) == 0).all()
    assert result["soiling"].sel(time="2025-06").isnull().all()
    week = {"start": "2025-04-24", "end": "2025-05-01"}
    unaware = reconstruct(soiled, GREENSBORO, spectra=False)
    true, noted, unnoted = (aggregate(run, "all", **week) for run in (truth, result, unaware))
    name = "effective_albedo_csi"
    assert noted[name] == unnoted[name] > 1.1 * true[name]
    assert noted[f"{name}_low"] < true[name] < unnoted[f"{name}_low"]


def test_a_late_cover_or_a_levelling_is_not_spread_over_the_clean_weeks(soiling):
    _, station, _ = soiling
    times = middles("2025-04-01 05:00", "2025-05-20 05:00", "30min")
    gain = np.where((times > "2025-04-23") & (times < station.entries[0].start), 0.88, 1)
    readings = station_readings(times, ground="concrete", top_gain=gain)
    loss = reconstruct(readings, station=station, spectra=False)["soiling"]
    assert loss.sel(time=slice("2025-04-02", "2025-04-15")).max() == 0
    assert loss.max() > 0.1
    levelled = Station(site=GREENSBORO, logbook=[dict(station.entries[0]) | {"levelled": True}])
    assert reconstruct(readings, station=levelled, spectra=False)["soiling"].isnull().all()


def test_a_number_is_no_date(tmp_path):
    path = write_station(tmp_path, STATION + "[[logbook]]\nstart = 20250101\ncleaned = true\n")
    with pytest.raises(InputError, match=r"line 7: logbook\.start: give a date"):
        load_station(path)


def test_soiling_is_corrected_on_request(soiling):
    soiled, station, truth = soiling
    result = reconstruct(soiled, station=station, spectra=False, correct_soiling=True)
    months = (
        aggregate(run, "month")[["ghi", "broadband_albedo"]].to_array() for run in (result, truth)
    )
    # April is 6 % off without it. This top stays quite clean after its cleaning, which the estimate
    # cannot know, and that costs 1 % more than the haze alone would.
    np.testing.assert_allclose(*months, rtol=0.02)
    with pytest.raises(InputError, match="note each cleaning"):
        reconstruct(soiled, GREENSBORO, correct_soiling=True)


@pytest.mark.parametrize(
    ("longitude", "zone", "warns"),
    [
        (105.2, "America/Denver", True),
        (52.0, "Europe/Amsterdam", True),
        (-105.2, "America/Denver", False),
        (-8.5, "Europe/Madrid", False),
        (76.0, "Asia/Shanghai", False),
        (-157.4, "Pacific/Kiritimati", False),
        (-105.2, "UTC", False),
    ],
)
def test_init_warns_when_the_zone_and_the_longitude_disagree(tmp_path, longitude, zone, warns):
    options = "--latitude", 40, "--longitude", longitude, "--altitude", 0, "--timezone", zone
    result = run("init", *options, "-o", tmp_path / "station.toml")
    assert (result.exit_code, "Check that the longitude" in result.stderr) == (0, warns)
