"""Screening against the station's history, on SPECTRL2 skies with cloud and haze."""

import numpy as np
import pandas as pd
import pytest

from albedometer import Flag, Site, Station, aggregate, read_log, reconstruct
from albedometer.core.flags import OF_HISTORY, has
from albedometer.pipeline import sources
from support.logs import block, record, write_station
from support.studies import DELFT, GREENSBORO, middles, station_readings

pytestmark = pytest.mark.filterwarnings("ignore::albedometer.AlbedometerWarning")

TIMES = middles("2025-04-01 05:00", "2025-05-21 05:00", "30min")  # whole days in Greensboro
TOP, BOTTOM = ([f"{side}_{nm}" for nm in (320, 590, 850)] for side in ("top", "bottom"))


@pytest.fixture(scope="module")
def on():
    """The same weather over each ground."""
    grounds = ("concrete", "grass", "soil", "snow", "ice", "dry_vegetation")
    return {ground: station_readings(TIMES, ground=ground) for ground in grounds}


def day_numbers(readings):
    return np.asarray((readings.index - TIMES[0].floor("h")).days)


def during(readings, first, stop):
    return (day_numbers(readings) >= first) & (day_numbers(readings) < stop)


def scaled(readings, rows, columns, factor):
    changed = readings.copy()
    changed.loc[rows, columns] *= factor
    return changed


def flagged(readings, mask, **options):
    result = reconstruct(readings, GREENSBORO, spectra=False, **options)
    return has(result["flags"].to_numpy(), mask)


def flagged_days(readings, mask=OF_HISTORY, **options):
    """Those with most of their records flagged."""
    share = pd.Series(flagged(readings, mask, **options)).groupby(day_numbers(readings)).mean()
    return share.index[share > 0.5].tolist()


@pytest.mark.parametrize("ground", ["concrete", "grass", "soil", "snow", "ice"])
def test_a_healthy_station_loses_nothing(on, ground):
    assert not flagged(on[ground], OF_HISTORY).any()


@pytest.mark.parametrize(("ground", "passed"), [("concrete", 0.35), ("grass", 0.7), ("ice", 0.7)])
def test_a_covered_top_keeps_its_values_and_stays_out_of_the_month(on, ground, passed):
    healthy = reconstruct(on[ground], GREENSBORO, spectra=False)
    covered = during(on[ground], 20, 25)
    result = reconstruct(scaled(on[ground], covered, TOP, passed), GREENSBORO, spectra=False)
    noon = covered & (result["solar_zenith"] < 40)
    ratios = (result["broadband_albedo"] / healthy["broadband_albedo"])[noon]
    assert ratios.median() == pytest.approx(1 / passed, rel=0.1)
    days = aggregate(result, "day")["broadband_albedo"]
    assert np.flatnonzero(days.isnull()).tolist() == [20, 21, 22, 23, 24]
    months = (aggregate(run, "month")["broadband_albedo"] for run in (result, healthy))
    np.testing.assert_allclose(*months, rtol=0.015)


def test_frost_costs_the_morning_and_not_the_afternoon(on):
    readings = on["soil"]
    morning = during(readings, 10, 12) & (readings.index.hour.isin(range(5, 16)))
    dimmed = flagged(scaled(readings, morning, TOP, 0.6), Flag.DIMMED_TOP)
    assert dimmed[morning].mean() > 0.9
    assert dimmed[~morning].sum() <= 4


def test_a_cover_that_stays_is_followed_past_the_three_weeks(on):
    readings = on["concrete"]
    assert flagged_days(scaled(readings, during(readings, 10, 50), TOP, 0.6)) == list(range(10, 50))


def test_a_log_of_three_days_shows_its_covered_one(on):
    readings = on["concrete"][during(on["concrete"], 0, 3)]
    assert flagged_days(scaled(readings, during(readings, 1, 2), TOP, 0.5)) == [1]


@pytest.mark.parametrize("ground", ["concrete", "grass", "ice"])
def test_snow_that_falls_and_melts_is_kept(on, ground):
    days = (on[ground].index - TIMES[0]) / pd.Timedelta(days=1)
    cover = np.interp(days, [20.3, 20.5, 23, 28], [0, 1, 1, 0])[:, None]
    readings = on[ground] * (1 - cover) + on["snow"] * cover
    assert flagged(readings, OF_HISTORY)[cover[:, 0] > 0].mean() < 0.03


@pytest.mark.parametrize(("first", "stop"), [(20, 24), (5, 30)])
def test_ground_that_is_wet_for_a_while_is_kept(on, first, stop):
    readings = on["soil"]
    assert flagged_days(scaled(readings, during(readings, first, stop), BOTTOM, 0.6)) == []


@pytest.mark.parametrize("channel", TOP + BOTTOM)
@pytest.mark.parametrize(("factor", "stop"), [(0.85, 24), (1.15, 50)])
def test_a_channel_that_jumps_is_flagged_for_as_long_as_it_lasts(on, channel, factor, stop):
    readings = scaled(on["concrete"], during(on["concrete"], 20, stop), [channel], factor)
    assert flagged_days(readings, Flag.CHANNEL_JUMP) == list(range(20, stop))


def test_snow_may_darken_in_the_infrared_alone_but_its_top_may_not_jump(on):
    rows = during(on["snow"], 20, 24)
    assert flagged_days(scaled(on["snow"], rows, ["bottom_850"], 0.85)) == []
    assert flagged_days(scaled(on["snow"], rows, ["top_850"], 1.15)) == [20, 21, 22, 23]


def test_a_noted_change_of_the_ground_is_accepted(on):
    readings = scaled(on["concrete"], during(on["concrete"], 20, 50), ["bottom_850"], 1.15)
    entry = {"start": pd.Timestamp("2025-04-21 05:00Z"), "ground_changed": True}
    assert flagged_days(readings, station=Station(site=GREENSBORO, logbook=[entry])) == []


def test_visits_in_the_logbook_do_not_hide_a_cover(on):
    readings = scaled(on["concrete"], during(on["concrete"], 20, 25), TOP, 0.5)
    visits = [{"start": TIMES[48 * day], "remark": "seen", "levelled": True} for day in (20, 25)]
    station = Station(site=GREENSBORO, logbook=visits)
    assert flagged_days(readings, station=station) == [20, 21, 22, 23, 24]


def test_a_cover_that_began_in_a_gap_is_found(on):
    readings = on["concrete"][~during(on["concrete"], 12, 40)]
    assert flagged_days(scaled(readings, during(readings, 40, 50), TOP, 0.5)) == list(range(40, 50))


@pytest.mark.parametrize("passed", [0.0, 0.2])
def test_a_dark_bottom_is_flagged_and_the_good_days_around_it_are_not(on, passed):
    readings = scaled(on["concrete"], during(on["concrete"], 15, 30), BOTTOM, passed)
    assert flagged_days(readings, Flag.DIMMED_BOTTOM) == list(range(15, 30))
    assert flagged_days(readings) == list(range(15, 30))


@pytest.mark.parametrize(
    ("before", "after"),
    [("dry_vegetation", "soil"), ("soil", "dry_vegetation"), ("grass", "soil"), ("snow", "soil")],
)
def test_a_ploughing_or_a_thaw_overnight_is_kept(on, before, after):
    readings = on[before].mask(
        pd.Series(during(on[before], 20, 50), on[before].index), on[after], axis=0
    )
    assert len(flagged_days(readings)) <= 2


def test_a_new_board_does_not_cost_the_old_one_its_days(on):
    readings = on["concrete"][during(on["concrete"], 0, 8)]
    is_new = during(readings, 4, 8)
    assert (
        flagged_days(scaled(readings, is_new, ["bottom_590"], 0.8).assign(log_id=7 + is_new)) == []
    )


def test_a_top_that_reads_too_much_is_flagged_under_cloud_too(on):
    readings = scaled(on["snow"], during(on["snow"], 0, 50), TOP, 1.6)
    assert flagged_days(readings, Flag.BRIGHT_TOP) == list(range(50))


def test_a_streamed_log_a_time_range_and_its_readings_get_the_same_flags(tmp_path, monkeypatch):
    times = middles("2025-06-01", "2025-06-13", "30min")
    readings = station_readings(times, DELFT, ground="concrete").reindex(times, fill_value=0.0)
    readings.loc["2025-06-06":"2025-06-07", TOP] *= 0.5
    blocks = (
        block(
            [record(row) for row in day.to_numpy().tolist()],
            sequence=48 * number,
            time_s=int(date.timestamp()),
            interval_s=1800,
        )
        for number, (date, day) in enumerate(readings.resample("D"))
    )
    log, station = tmp_path / "log.alb", write_station(tmp_path)
    log.write_bytes(b"".join(blocks))
    expected = reconstruct(readings, Site(52.0, 4.4), spectra=False)["flags"]
    expected = has(expected.sel(time="2025-06-06").to_numpy(), Flag.DIMMED_TOP)
    assert expected[12:36].all()
    monkeypatch.setattr(sources, "CHUNK_ROWS", 50)
    span = {"start": "2025-06-06", "end": "2025-06-07"}
    readings = read_log(log, station)
    halves = read_log(log, station, **span), read_log(log, station, start="2025-06-10")
    for result in (
        reconstruct(log, station=station, spectra=False, **span),
        reconstruct(pd.concat(halves), spectra=False).sel(time="2025-06-06"),
        reconstruct(readings.loc["2025-06-06"], station=station, spectra=False),
    ):
        np.testing.assert_array_equal(has(result["flags"].to_numpy(), Flag.DIMMED_TOP), expected)
    readings.loc["2025-06-06":"2025-06-07", TOP] *= 2
    repaired = reconstruct(readings, spectra=False)
    assert not has(repaired["flags"].to_numpy()[repaired["ghi"] > 0], Flag.DIMMED_TOP).any()
