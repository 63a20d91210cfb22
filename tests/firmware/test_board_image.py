"""The device settings, and the files made from them."""

import json
import ssl

import pytest

from albedometer.core.errors import InputError
from albedometer.station.config import load_station
from albedometer.station.device import DeviceSettings
from albedometer_export.image import board_image
from support.boards import logged, needs_micropython, new_board, station_with
from support.brokers import make_certificates


@pytest.mark.parametrize(
    ("table", "values", "cause"),
    [
        ("logging", {"interval_s": 7}, "divide a day"),
        ("logging", {"sample_period_s": 45}, "multiple of"),
        ("hardware", {"top_temperature_address": 0x48}, "four different addresses"),
        ("hardware", {"adc_inputs": (0, 0, 1)}, "three different inputs"),
        ("hardware", {"scl_pin": 34}, "cannot use GPIO 34"),
        ("hardware", {"sd_card": True, "sda_pin": 5}, "share one GPIO"),
        ("wifi", {"ssid": "é" * 17}, "at most 32 bytes"),
        ("wifi", {"password": "hunter"}, "8 to 63 bytes"),
        ("mqtt", {"password": "hunter"}, "only with a username"),
        ("mqtt", {"host": "mqtt://broker.invalid"}, "without"),
        ("update", {"key": "hunter"}, "64 hexadecimal"),
    ],
)
def test_settings_that_cannot_work_are_refused_without_showing_secrets(table, values, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        DeviceSettings(**{table: values})
    assert "hunter" not in str(refusal.value)


def test_no_server_is_built_in_and_secrets_stay_in_one_file():
    settings = json.loads(board_image(station_with()).application["settings.json"])
    assert settings["mqtt"]["host"] == settings["time"]["server"] == settings["wifi"]["ssid"] == ""
    station = station_with(wifi={"password": "hunter22"}, update={"key": "ab" * 32})
    image = board_image(station)
    assert [name for name, data in image.files().items() if b"hunter22" in data] == [
        "app/settings.json"
    ]
    assert b"abababab" not in b"".join(image.files().values())
    assert "hunter22" not in repr(image) + repr(station)


def test_the_authority_is_installed_as_der(tmp_path):
    pem = make_certificates(tmp_path).ca_file.read_text()
    der = ssl.PEM_cert_to_DER_cert(pem)
    path = tmp_path / "authority"
    station = station_with(mqtt={"ca_file": path})
    for data in (f"Our CA\r\n{pem}".encode(), der):
        path.write_bytes(data)
        assert board_image(station).application["ca.der"] == der
    for data, cause in (
        (2 * pem.encode(), "one CA"),
        (der[:99], "not a cert"),
        (b"", "not a cert"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            board_image(station)


def test_another_loggers_calibration_is_not_installed():
    with pytest.raises(InputError, match="this firmware logs mV"):
        board_image(load_station("tudelft"))


@needs_micropython
def test_the_application_runs_from_any_folder(tmp_path):
    board = new_board(tmp_path, 60)
    application = board_image(board.scenario.station).application
    moved = {f"elsewhere/{name}": data for name, data in application.items()}
    moved["boot.py"] = b"import sys\nsys.path.insert(0, '/elsewhere')\n"
    board.write(moved, remove=[f"app/{name}" for name in application])
    board.run()
    assert logged(board)[0].values.flags == 0
