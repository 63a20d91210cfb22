import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

from albedometer import AlbedometerWarning, Flag, InputError, Site
from albedometer.core import sums
from albedometer.studies.aggregate import aggregate
from support.studies import DELFT, by_hand, middles, station_result

NOON = middles("2025-06-21 11:00", "2025-06-21 11:02")
DAY = middles("2025-06-21", "2025-06-21 23:00")
SVALBARD, TROMSO = Site(78.9, 11.9), Site(69.65, 18.96)


def test_each_albedo_is_weighted_by_its_own_light_and_interval():
    result = by_hand(
        NOON,
        ghi=[100, 800],
        interval=[60, 30],
        broadband_albedo=[0.6, 0.1],
        effective_albedo_csi=[0.6, 0.1],
        mismatch_front_csi=[2, 1],
        mismatch_rear_csi=[1, 2],
        albedo_320_590=[0.6, 0.1],
        irradiance_320_590=[50, 100],
    )
    day = aggregate(result, "day").squeeze()
    assert day["broadband_albedo"] == pytest.approx((3600 + 2400) / (6000 + 24000))
    assert day["effective_albedo_csi"] == pytest.approx((7200 + 2400) / (12000 + 24000))
    assert day["albedo_320_590"] == pytest.approx(0.35)
    assert day["mismatch_front_csi"] == pytest.approx(1.2)
    assert day["mismatch_rear_csi"] == pytest.approx((3600 + 4800) / (3600 + 2400))
    assert day["ghi"] == pytest.approx(30000 / 90)
    assert day["good_hours"] == pytest.approx(90 / 3600)


def test_spectra_are_weighted_wavelength_by_wavelength():
    result = station_result(DAY[::20], DELFT, spectra=True)
    good = result.isel(time=(result["solar_zenith"] <= 80).to_numpy())
    expected = good["reflected_irradiance"].sum("time") / good["irradiance"].sum("time")
    np.testing.assert_allclose(aggregate(result, "month")["albedo"][0], expected, rtol=1e-4)
    assert "albedo" not in aggregate(result, "hour")
    assert aggregate(result, "hour", spectra=True)["albedo"].shape == (24, 861)


def test_the_interval_does_not_narrow_with_more_records():
    bounds = {"broadband_albedo_low": 0.17, "broadband_albedo_high": 0.24}
    year = aggregate(by_hand(middles("2025", "2026", "1h"), **bounds), "year")
    assert [year[name].item() for name in bounds] == pytest.approx([0.17, 0.24])


def test_flagged_records_stay_out_and_lower_the_coverage():
    afternoon = DAY > "2025-06-21 11:44Z"  # solar noon
    result = by_hand(DAY, broadband_albedo=0.2 + 0.7 * afternoon, flags=afternoon * Flag.STUCK)
    day = aggregate(result, "day")
    assert day["broadband_albedo"].item() == pytest.approx(0.2)
    assert day["coverage"].item() == pytest.approx(0.5, abs=0.003)


def test_gaps_stay_missing_and_a_whole_day_is_covered():
    days = aggregate([by_hand(DAY), by_hand(DAY + pd.Timedelta(days=2))], "day")
    np.testing.assert_allclose(days["broadband_albedo"], [0.2, np.nan, 0.2])
    np.testing.assert_allclose(days["coverage"], [1, 0, 1], atol=0.002)
    assert aggregate(by_hand(DAY), "month")["coverage"].item() == pytest.approx(1 / 30, abs=1e-3)


def test_polar_night_has_neither_albedo_nor_coverage():
    result = by_hand(middles("2025", "2026", "1h"), SVALBARD)
    months = aggregate(result, "calendar-month", keep_low_sun=True)
    assert months.sel(period=12)[["broadband_albedo", "coverage"]].to_array().isnull().all()
    assert months["daylight_hours"].sel(period=[12, 6]).to_numpy() == pytest.approx([0, 720])


def test_low_sun_counts_only_on_request():
    result = by_hand(middles("2025-02-01", "2025-02-01 22:00"), TROMSO)
    assert aggregate(result, "all")["broadband_albedo"].isnull()
    kept = aggregate(result, "all", keep_low_sun=True)
    assert kept["broadband_albedo"].item() == pytest.approx(0.2)
    assert kept["coverage"].item() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("site", "hours", "label"),
    [
        (Site(-41.3, 174.8, 0, "Pacific/Auckland"), 12, "UTC+12:00"),
        (Site(27.7, 85.3, 0, "Asia/Kathmandu"), 5.75, "UTC+05:45"),
        (Site(53.3, -6.3, 0, "Europe/Dublin"), 0, "UTC"),
        (Site(19.5, -155.6), -10, "UTC-10:00"),
    ],
)
def test_days_are_the_sites_own(site, hours, label):
    local = middles("2025-01-10", "2025-01-12", "5min")
    times = local - pd.Timedelta(hours=hours)
    days = aggregate(by_hand(times, site, broadband_albedo=local.day / 100), "day")
    assert days["broadband_albedo"].to_series().to_dict() == pytest.approx(
        {pd.Timestamp("2025-01-10"): 0.10, pd.Timestamp("2025-01-11"): 0.11}
    )
    assert days["time"][0] == pd.Timestamp("2025-01-10") - pd.Timedelta(hours=hours)
    assert days.attrs["time_standard"] == label


def test_calendar_months_pool_the_years_and_a_trailing_midnight_adds_no_period():
    times = middles("2024", "2026", "1h")
    result = by_hand(times, broadband_albedo=np.where(times.year == 2024, 0.2, 0.4))
    months = aggregate(result, "calendar-month")
    np.testing.assert_allclose(months["broadband_albedo"], 0.3, atol=0.01)
    assert months["coverage"].min() > 0.9
    assert aggregate(result, "year").sizes["period"] == 2


def test_the_time_range_is_local_and_sets_the_daylight_expected():
    result = by_hand(DAY, broadband_albedo=DAY.hour / 100)
    hour = aggregate(result, "all", start="2025-06-21T12:00", end="2025-06-21T12:00Z")
    assert hour["broadband_albedo"].item() == pytest.approx(0.11)
    two_days = aggregate(result, "all", start="2025-06-20", end="2025-06-22")
    assert two_days["coverage"].item() == pytest.approx(0.5, abs=0.002)


def test_a_bad_clock_does_not_stretch_the_table():
    lost = by_hand(middles("2000-01-01", "2000-01-02", "1h"), flags=Flag.BAD_CLOCK)
    assert aggregate([lost, by_hand(DAY)], "day").sizes["period"] == 1


def test_shuffled_and_overlapping_pieces_give_the_whole_ones_values(monkeypatch):
    monkeypatch.setattr(sums, "_SLACK_BYTES", 0)
    random = np.random.default_rng(0)
    result = by_hand(DAY, interval=60, broadband_albedo=random.uniform(size=len(DAY)))
    order = random.permutation(len(DAY))
    pieces = [result.isel(time=order[start : start + 400]) for start in range(0, len(DAY), 300)]
    with pytest.warns(AlbedometerWarning, match="skipped 400 records"):
        xr.testing.assert_allclose(aggregate(pieces, "hour"), aggregate(result, "hour"))


@pytest.mark.parametrize(
    ("ground", "snow_days"), [("snow", 1), ("white_roof", 0), ("sand", 0), ("grass", 0)]
)
def test_only_snow_makes_a_snow_day(ground, snow_days):
    month = aggregate(station_result(DAY[::30], DELFT, ground=ground), "month")
    assert (month["snow_days"].item(), month["measured_days"].item()) == (snow_days, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"period": "week"}, "unknown period"),
        ({"start": "2026-01-01"}, "no record"),
        ({"start": "June"}, "is not a time"),
        ({"start": "2025-06-22", "end": "2025-06-21"}, "not before"),
        ({"end": "9999-01-01"}, "over 100 years"),
        ({"utc_offset": float("nan")}, "UTC offset"),
        ({"station": Site(40, 4)}, "take one site"),
        ({"spectra": True}, "no spectra"),
        ({"result": pd.DataFrame()}, "not a DataFrame"),
        ({"result": by_hand(NOON).drop_attrs()}, "does not hold its site"),
        ({"result": by_hand(NOON).drop_vars("ghi")}, "lacks ghi"),
        ({"result": by_hand(NOON).assign_coords(time=[0, 1])}, "had times"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        aggregate(**{"result": by_hand(NOON), "period": "day"} | arguments)


@pytest.mark.parametrize("name", ["psu17001.dat", "psu17010.dat", "surfrad-slv16001.dat"])
def test_real_days_equal_summed_upward_over_summed_downward(shared_data, name):
    day, about = pvlib.iotools.read_surfrad(shared_data / "samples" / "surfrad" / name)
    site = Site(about["latitude"], -abs(about["longitude"]), about["elevation"])
    times = day.index - pd.Timedelta(seconds=30)  # SURFRAD labels a minute by its end
    ratio = day["uw_solar"] / day["ghi"].where(day["ghi"] > 0)
    whole = aggregate(by_hand(times, site, ghi=day["ghi"], broadband_albedo=ratio), "all")
    high = day[day["solar_zenith"] <= 80].dropna(subset=["ghi", "uw_solar"])
    expected = high["uw_solar"].sum() / high["ghi"].sum()
    print(name, whole["broadband_albedo"].item(), expected, ratio[day["solar_zenith"] < 90].mean())
    assert whole["broadband_albedo"].item() == pytest.approx(expected, abs=2e-4)
    assert whole["coverage"].item() == pytest.approx(1, abs=0.01)
