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
    """As a simulated board gets it: with no way off this computer, and no needless password."""
    device = on_loopback(Scenario(station=station)).device
    unused = ["wifi"] if device.mqtt.host else ["wifi", "mqtt"]
    blank = {"password": SecretStr("")}
    changes = {name: getattr(device, name).model_copy(update=blank) for name in unused}
    return station.model_copy(update={"device": device.model_copy(update=changes)})


@contextmanager
def plugged_in(station: Station, then_log_s: float = 0) -> Iterator[SerialPort]:
    """That station's board, blank at first. If all goes well it logs on for `then_log_s`."""
    kept = FOLDER / station.name
    FOLDER.mkdir(mode=0o700, exist_ok=True)
    (FOLDER / ".gitignore").write_text("*\n", "utf-8")
    board = _restored(station, kept)
    try:
        with SerialPort(board) as port:
            yield port
        board.run(board.now_s + then_log_s)
    finally:
        for name in _MEDIA:
            (board.folder / name).replace(kept / name)
        with replacing(kept / "state.json") as partial:
            partial.write_text(json.dumps(board.state), "utf-8")


def _restored(station: Station, kept: Path) -> VirtualBoard:
    try:
        state = json.loads((kept / "state.json").read_text("utf-8"))
        start = datetime.fromtimestamp(state["now_us"] // 1_000_000, UTC)
    except (OSError, ValueError, KeyError):
        midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        hours = round(_FIRST_SOLAR_HOUR - station.site.longitude / 15)
        state, start = None, midnight + timedelta(hours=hours)
    scenario = Scenario(station=station, start=start, days=_SESSION_DAYS, sky="clear")
    board = VirtualBoard(scenario, kept / "running")
    if station.device.hardware.sd_card:
        board.write({})  # formats the card, in case it is new
    if state is None:
        board.state["rtc"]["status"] = _RTC_STOPPED
        return board
    board.state = state
    for name in _MEDIA:
        if (kept / name).is_file() and (kept / name).stat().st_size:
            shutil.copyfile(kept / name, board.folder / name)
    return board
