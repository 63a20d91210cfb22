import errno
import os
import sys
import time
from types import SimpleNamespace

import pytest
import serial

from albedometer.core.errors import AlbedometerError
from albedometer.device.usb import ports, repl
from albedometer.device.usb.repl import Repl

BUILT_IN = SimpleNamespace(device="builtin0", vid=None, description="n/a")
MODEM = SimpleNamespace(device="modem0", vid=0x1199, description="Modem")
CP2102 = SimpleNamespace(device="usb0", vid=0x10C4, description="CP2102")
CH340 = SimpleNamespace(device="usb1", vid=0x1A86, description="CH340")


@pytest.fixture
def silent_port():
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


def test_the_only_board_is_found_among_other_ports(monkeypatch):
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [BUILT_IN, MODEM, CH340])
    assert ports.find_port() == "usb1"


@pytest.mark.parametrize(
    ("present", "advice"),
    [
        ([BUILT_IN], "no board.*cable that carries data"),
        ([MODEM], r"no board.*modem0 \(Modem\), name it with --port"),
        ([CH340, MODEM, CP2102], r"several.*--port from usb0 \(CP2102\), usb1 \(CH340\)$"),
    ],
)
def test_no_board_or_several_get_advice(monkeypatch, present, advice):
    monkeypatch.setattr(ports.list_ports, "comports", lambda: present)
    with pytest.raises(AlbedometerError, match=advice):
        ports.find_port()


def test_a_busy_port_gets_advice(silent_port):
    with (
        serial.Serial(silent_port, exclusive=True),
        pytest.raises(AlbedometerError, match="another program is using it"),
        Repl(silent_port),
    ):
        pass


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (serial.SerialException(errno.EACCES, "could not open port"), "no permission"),
        (serial.SerialException(errno.ENOENT, "could not open port"), "no such port"),
        (serial.SerialException("could not open port: PermissionError(13, '')"), "another program"),
        (serial.SerialException("Could not configure port: (25, '')"), "not a working serial"),
    ],
)
def test_a_port_that_does_not_open_gets_advice(monkeypatch, tmp_path, error, advice):
    def refuse(_):
        raise error

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(AlbedometerError, match=advice), Repl(str(tmp_path / "port")):
        pass


def test_a_board_that_never_answers_gets_advice_in_bounded_time(silent_port):
    began = time.monotonic()
    with (
        pytest.raises(repl.NoAnswerError, match=r"EN \(reset\).*--image"),
        Repl(silent_port) as connection,
    ):
        connection.take_over(0.2)
    assert time.monotonic() - began < repl.ANSWER_S
