"""Which board and which station file a command means."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from albedometer.core.errors import InputError
from albedometer.device.usb.ports import find_port
from albedometer.device.usb.repl import ANSWER_S, LONGEST_PATIENCE_S
from albedometer.station.config import Station, load_station

SIMULATED = "sim"
USUAL_STATION_FILE = Path("station.toml")


@dataclass(frozen=True)
class Target:
    port: str
    station: Station | None
    """The settings to install. A simulated board gets only those that are harmless."""
    unix_s: Callable[[], float] = time.time

    @property
    def patience_s(self) -> float:
        """A sleeping station hears its port only while it takes a sample."""
        if self.station is None:
            return LONGEST_PATIENCE_S
        return min(LONGEST_PATIENCE_S, ANSWER_S + self.station.device.logging.sample_period_s)


def station_file(named: Path | None) -> Path | None:
    if named is None:
        return USUAL_STATION_FILE if USUAL_STATION_FILE.is_file() else None
    if not named.is_file():
        raise InputError("no such station file; write one with `albedometer init`", named)
    return named


def required_station_file(named: Path | None) -> Path:
    if path := station_file(named):
        return path
    raise InputError(
        f"there is no {USUAL_STATION_FILE} here; name one with --station, or write one with"
        " `albedometer init --latitude X --longitude Y`"
    )


@contextmanager
def connected(port: str | None, path: Path | None, then_log_s: float = 0) -> Iterator[Target]:
    """A simulated board falls back on an example station, and afterwards logs for `then_log_s`."""
    station = load_station(path) if path else None
    if port != SIMULATED:
        yield Target(port or find_port(), station)
        return
    from albedometer_sim import bench
    from albedometer_sim.scenario import default_station

    station = bench.harmless(station or default_station())
    with bench.plugged_in(station, then_log_s) as simulated:
        yield Target(simulated.device, station, simulated.unix_s)
