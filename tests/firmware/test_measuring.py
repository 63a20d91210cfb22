"""What the whole firmware records, against the simulated truth."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from albedometer.station.calibration import NOMINAL, Calibration, ChannelCalibration
from albedometer.station.instrument import CHANNEL_COLUMNS
from albedometer_export import device_model
from albedometer_export.image import firmware_id
from albedometer_firmware import flags
from albedometer_sim import Fault, Optics
from support.boards import (
    HOUR,
    MORNING_S,
    SPARSE,
    logged,
    needs_micropython,
    new_board,
    run_board,
    station_with,
)
from support.peer import Peer

pytestmark = needs_micropython

FACTORS = np.array([channel.factor for channel in NOMINAL.channels.values()])
NO_OFFSETS = Optics(dark_mv=(0,) * 6)
ALBEDOS = ["albedo_320_590", "albedo_590_850", "albedo_850_1100", "broadband_albedo"]


def truth_of(board, start_s, samples=60):
    return board.truth.table(pd.to_datetime(start_s + np.arange(samples), unit="s", utc=True))


def test_a_record_is_the_mean_of_its_minute_under_passing_cloud(tmp_path):
    board = run_board(tmp_path, HOUR, sky="mixed", seed=3, optics=NO_OFFSETS)
    rows = logged(board)
    assert [(row.sequence, row.second) for row in rows] == [(n, 60 * n) for n in range(60)]
    header = rows[-1].header
    ids = header.firmware_id, header.calibration_id, header.model_id
    assert ids == (firmware_id(), NOMINAL.id, device_model().id)
    assert (header.clock, header.reset_cause, header.boot) == (flags.CLOCK_RTC, 1, 1)
    truth = truth_of(board, MORNING_S, HOUR)
    for row in rows:
        minute = truth.iloc[row.second : row.second + 60]
        mean, values = minute.mean(), row.values
        assert values.signal_mv * FACTORS == pytest.approx(mean[list(CHANNEL_COLUMNS)], rel=0.01)
        spread = minute["top_320"].std(ddof=0) / mean["top_320"]
        assert values.variability == pytest.approx(spread, abs=0.03)
        assert (values.flags, values.coverage) == (0, 1.0)
        assert values.albedo[:4] == pytest.approx(list(mean[ALBEDOS]), abs=0.03)
    assert max(row.values.variability for row in rows) > 0.1


def test_ranging_resolves_twilight_and_saturation_is_flagged(tmp_path):
    dawn = datetime(2025, 6, 21, 3, 40, tzinfo=UTC)
    optics = replace(NO_OFFSETS, gains=(1, 1, 1, 0.1, 0.1, 0.1))
    board = run_board(tmp_path / "dawn", 120, start=dawn, optics=optics)
    row = logged(board)[0]
    expected_mv = truth_of(board, row.time_s)["bottom_320"].mean() * 0.1 / FACTORS[3]
    assert expected_mv < 2
    # On the 4.096 V range one count is 0.125 mV.
    assert row.values.signal_mv[3] == pytest.approx(expected_mv, abs=0.015)

    hot = logged(run_board(tmp_path / "noon", 60, optics=Optics(gains=(1, 3, 1, 1, 1, 1))))[
        0
    ].values
    assert hot.flags == flags.CLIPPED_TOP
    assert all(map(math.isnan, hot.albedo))


def test_temperature_coefficients_and_other_wiring_are_applied(tmp_path):
    channel = ChannelCalibration(factor=0.5, offset_per_c=-0.8, gain_per_c=0.004)
    calibration = Calibration(name="own", channels=dict.fromkeys(CHANNEL_COLUMNS, channel))
    wiring = {"sda_pin": 4, "adc_inputs": (3, 0, 2), "top_adc_address": 0x4B}
    station = station_with(hardware=wiring | {"bottom_temperature_address": 0x48})
    station = station.model_copy(update={"calibrations": (calibration,)})
    with Peer() as peer:
        optics = replace(NO_OFFSETS, self_heating_c=40)
        board = run_board(tmp_path, 90, station=station, optics=optics, peer=peer)
    latest, truth = peer.latest[0], truth_of(board, MORNING_S).mean()
    assert latest["temperature_top"] > latest["temperature_bottom"] + 10 > 35
    for column in CHANNEL_COLUMNS:
        assert latest[column] == pytest.approx(truth[column], rel=0.002)


def test_zero_offsets_are_learnt_at_night_and_outlast_a_power_cut(tmp_path):
    dark_mv = (1.5, -0.8, 0.4, 2.5, -1.2, 0.0)
    evening = datetime(2025, 6, 21, 19, tzinfo=UTC)
    board = run_board(
        tmp_path,
        11 * HOUR,
        Fault("power_cut", 10.5 * HOUR, 60),
        start=evening,
        optics=Optics(dark_mv=dark_mv),
        device={"logging": SPARSE},
    )
    rows = logged(board)
    assert rows[0].header.zero_mv == [0] * 6
    assert rows[300].values.flags == flags.DARK
    assert rows[-1].header.boot == 2
    assert rows[-1].header.zero_mv == pytest.approx(dark_mv, abs=0.04)


def test_a_dead_chip_is_flagged_while_the_others_go_on(tmp_path):
    faults = (
        Fault("dead_chip", 59.5, 60, chip="bottom_adc"),
        Fault("dead_chip", 179.5, 60, chip="top_temperature"),
        Fault("dead_chip", 299.5, 30, chip="top_adc"),
    )
    with Peer() as peer:
        values = [row.values for row in logged(run_board(tmp_path, 420, *faults, peer=peer))]
    assert [record.flags & ~flags.RADIO_ON for record in values] == [
        0, flags.SENSOR_FAULT, 0, flags.NO_TEMPERATURE, 0, 0, 0,
    ]  # fmt: skip
    assert list(np.isnan(values[1].signal_mv)) == [False] * 3 + [True] * 3
    assert list(np.isnan(values[3].temperature_c)) == [True, False]
    assert values[3].albedo == pytest.approx(values[2].albedo, abs=0.002)
    assert values[5].coverage == 0.5
    assert peer.latest[1]["bottom_320"] is None
    reported = [status["faults"] for status in peer.statuses if status["faults"]]
    assert reported == [["bottom_adc"], ["top_temperature"]]


def test_a_stuck_bus_is_clocked_free(tmp_path):
    faults = Fault("stuck_bus", -1), Fault("stuck_bus", 70.5), Fault("stuck_bus", 179.5, 60)
    board = run_board(tmp_path, 360, *faults)
    values = [row.values for row in logged(board)]
    assert len(board.boots) == 1
    assert [record.flags for record in values[:3]] == [0, flags.BUS_RECOVERED, 0]
    assert values[1].coverage == pytest.approx(59 / 60, abs=0.003)
    assert values[3].flags & flags.SENSOR_FAULT
    assert values[3].coverage == 0
    assert (values[5].flags, values[5].coverage) == (0, 1)


def test_overheating_wakes_a_low_power_station_to_say_so(tmp_path):
    device = {"mqtt": {"upload_interval_s": 86_400}, "power": {"low_power": True}}
    with Peer() as peer:
        board = run_board(tmp_path, 900, Fault("overheating", 290, 200), device=device, peer=peer)
    hot = [row.second for row in logged(board) if row.values.flags & flags.OVERHEATED]
    assert hot == [300, 360, 420]
    alarms = [
        status["time"] - MORNING_S for status in peer.statuses if "overheated" in status["faults"]
    ]
    assert 359 <= alarms[0] < 375
    assert len(peer.logins) == 3  # at boot, for the alarm, and to drain


@pytest.mark.parametrize("model", [b"not bytecode", None], ids=["damaged", "raising"])
def test_a_broken_model_leaves_the_raw_signals(tmp_path, model):
    board = new_board(tmp_path, 120)
    raising = b"ID = 7\ndef excess(inputs):\n    return 1 / 0\n"
    board.write({"app/albedo_model.mpy": model} if model else {"app/albedo_model.py": raising})
    board.run()
    rows = logged(board)
    assert [row.values.flags for row in rows] == [flags.NO_MODEL] * 2
    assert rows[0].values.signal_mv[0] > 1000
    assert rows[0].header.model_id == (0 if model else 7)
