"""Stations to update and to flash, small enough to be fast."""

import json
from dataclasses import dataclass

from albedometer.core.errors import AlbedometerError
from albedometer.device.mqtt.offer import Offer
from albedometer.device.mqtt.update import Sending
from albedometer.device.usb.flash import flash
from albedometer.device.usb.target import Target
from albedometer.station.calibration import NOMINAL
from albedometer.station.device import DeviceSettings
from albedometer_export.image import board_image
from albedometer_sim.serial_port import SerialPort
from support.boards import DAY, new_board
from support.peer import Peer
from support.uploads import block

KEY = bytes(range(32))
WIFI_PASSWORD = 'hünter "2" \\ 雪 wifi'
SMALL_FLASH = 128
"""Blocks. It has the same reserve beside the log as a real one, and so is as tight when full."""
QUICK = {"interval_s": 10, "sample_period_s": 5}


def small_board(folder, *faults, peer=None, flash_blocks=SMALL_FLASH, **options):
    device = {"logging": QUICK} | options.pop("device", {})
    if peer:
        device.setdefault("wifi", {"ssid": "field", "password": WIFI_PASSWORD})
    board = new_board(
        folder, DAY / 8, *faults, device=device, peer=peer, flash_blocks=flash_blocks, **options
    )
    board.write({"key": KEY})
    return board


def fill_log(board):
    """As full as it gets, with room for some more records in the newest file."""
    segments = (board.scenario.flash_blocks - 96) // 8
    files, first = {}, 0
    for index in range(segments):
        count = 83 if index < segments - 1 else 70
        name = f"log/00000007-{first:010d}.alb"
        files[name] = b"".join(block(first + 10 * index) for index in range(count))
        first += 10 * count
    board.write(files)
    return first


def changed(station, factor=None, **tables):
    """With other settings, and perhaps another calibration."""
    device = station.device.model_dump()
    for table, values in tables.items():
        device[table] |= values
    changes = {"device": DeviceSettings(**device)}
    if factor:
        channels = {
            name: channel.model_copy(update={"factor": factor * channel.factor})
            for name, channel in NOMINAL.channels.items()
        }
        changes["calibrations"] = (NOMINAL.model_copy(update={"channels": channels}),)
    return station.model_copy(update=changes)


def next_release(station):
    """Its files, with firmware that differs from ours."""
    files = board_image(station).application
    files["firmware.json"] = b'{"id":4242}'
    files["albedometer_firmware/added.py"] = b"# A module that the old version lacks.\n" * 60
    return files


def running_files(files):
    """Of the slot that the next boot will run."""
    state = json.loads(files.get("trial") or files.get("active") or '{"slot": "/app"}')
    folder = state["slot"][1:] + "/"
    return {
        name.removeprefix(folder): data for name, data in files.items() if name.startswith(folder)
    }


def run_for(board, seconds):
    board.run(board.now_s + seconds)


@dataclass(frozen=True)
class Snapshot:
    flash: bytes
    state: str

    @classmethod
    def of(cls, board):
        return cls((board.folder / "flash.bin").read_bytes(), json.dumps(board.state))

    def restore(self, board):
        (board.folder / "flash.bin").write_bytes(self.flash)
        (board.folder / "console.txt").write_bytes(b"")
        board.state, board.boots = json.loads(self.state), []
        return board


class UpdatingPeer(Peer):
    """A broker with the real host's half of an update behind it."""

    def __init__(self, certificates=None):
        super().__init__(certificates)
        self.forget()

    def forget(self):
        self.sending = self.retained = self.failure = None
        self.sent, self.said, self.reports = [], [], []
        self.stored, self.seen, self.subscriptions = {}, {}, []
        self.after_goodbyes = 0
        self.tamper = lambda payload: payload

    def offer(self, station, files, key=KEY, replace=("",)):
        return self.serve(Offer(station, key, files, replace))

    def serve(self, offer):
        """Between two runs of the board."""
        self.subscriptions, self.failure = [], None
        self.sending = Sending(offer, self._publish, self.said.append)
        self.sending.repeat_offer()
        return offer

    def subscribed(self, topic):
        self.seen = {}  # a board restored from a snapshot uses its sequence numbers again
        self.subscriptions.append(f"{self._base}/ack")  # which a download has no need of
        if topic == "update" and self.retained and self.goodbyes >= self.after_goodbyes:
            self.send("update", self.retained)

    def _publish(self, payload, retain):
        payload = self.tamper(payload)
        if payload is None:
            return
        self.sent.append(payload)
        if retain:
            self.retained = payload
        if self.subscriptions:
            self.send("update", payload)

    def _published(self, name, payload, retained):
        if name != "update_report":
            super()._published(name, payload, retained)
            return
        self.reports.append(json.loads(payload.partition(b"\n")[0]))
        if self.sending and not self.failure:
            try:
                self.sending.take(payload)
            except AlbedometerError as error:
                self.failure = str(error)


def flash_over_usb(board, station, station_file=None, **options):
    """Returns what was said, and the self-test."""
    said = []
    with SerialPort(board) as port:
        target = Target(port.device, station, port.unix_s)
        checks = flash(target, station_file, said.append, **options)
    return "\n".join(said), checks
