"""The board behind `--port sim`. It stays in a folder, and has power only during a command."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import SecretStr

from albedometer.core.atomic import replacing
from albedometer.station.config import Station
from albedometer_sim.board import VirtualBoard
from albedometer_sim.run import on_loopback
from albedometer_sim.scenario import Scenario
from albedometer_sim.serial_port import SerialPort

FOLDER = Path(".simulated-boards")
_MEDIA = ("flash.bin", "card.bin")
_RTC_STOPPED = 0x88  # the status of a DS3231 that has never been set
_SESSION_DAYS = 0.1
_FIRST_SOLAR_HOUR = 10  # so that the first reading has light


def harmless(station: Station) -> Station:
    """The station for a simulated board: it reaches only loopback, and has no unused password."""
    device = on_loopback(Scenario(station=station)).device
    unused = ["wifi"] if device.mqtt.host else ["wifi", "mqtt"]
    blank = {"password": SecretStr("")}
    changes = {name: getattr(device, name).model_copy(update=blank) for name in unused}
    return station.model_copy(update={"device": device.model_copy(update=changes)})


@contextmanager
def plugged_in(station: Station, then_log_s: float = 0) -> Iterator[SerialPort]:
    """Power the station's simulated board, which is blank on first use, and yield its port.

    Unless the caller raises, the board then logs for `then_log_s` simulated seconds.
    """
    board_folder = FOLDER / station.name
    FOLDER.mkdir(mode=0o700, exist_ok=True)
    (FOLDER / ".gitignore").write_text("*\n", "utf-8")
    board = _restore_board(station, board_folder)
    try:
        with SerialPort(board) as port:
            yield port
        board.run(board.now_s + then_log_s)
    finally:
        for name in _MEDIA:
            (board.folder / name).replace(board_folder / name)
        with replacing(board_folder / "state.json") as partial:
            partial.write_text(json.dumps(board.state), "utf-8")


def _restore_board(station: Station, board_folder: Path) -> VirtualBoard:
    try:
        state = json.loads((board_folder / "state.json").read_text("utf-8"))
        start = datetime.fromtimestamp(state["now_us"] // 1_000_000, UTC)
    except (OSError, ValueError, KeyError):
        midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        hours = round(_FIRST_SOLAR_HOUR - station.site.longitude / 15)
        state, start = None, midnight + timedelta(hours=hours)
    scenario = Scenario(station=station, start=start, days=_SESSION_DAYS, sky="clear")
    board = VirtualBoard(scenario, board_folder / "running")
    if station.device.hardware.sd_card:
        board.write({})  # formats the card, in case it is new
    if state is None:
        board.state["rtc"]["status"] = _RTC_STOPPED
        return board
    board.state = state
    for name in _MEDIA:
        if (board_folder / name).is_file() and (board_folder / name).stat().st_size:
            shutil.copyfile(board_folder / name, board.folder / name)
    return board
