"""From log files to screened readings, a few days at a time."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.spectral import Array
from albedometer.core.times import utc_unless_zoned
from albedometer.formats.logs.files import find_sources, spooled
from albedometer.formats.logs.spool import DAY_MS, Spool
from albedometer.pipeline.calibrate import calibrated
from albedometer.pipeline.resample import resample as resampled
from albedometer.pipeline.resample import step_seconds
from albedometer.pipeline.screening.screen import screen
from albedometer.station.calibration import Calibration
from albedometer.station.config import Station, load_station
from albedometer_firmware.flags import CLOCK_UNSET

_RECORDS_PER_SPAN = 40_000
_MARGIN_MS = 2 * 3_600_000
"""Read on both sides of a span, for the tests that look at a record's neighbours."""
_ALL_TIME_MS = (-(2**62), 2**62)

Time = str | datetime | None


@dataclass(frozen=True)
class Selection:
    """Which records to take, and how to calibrate and average them."""

    start_ms: int
    stop_ms: int
    step_s: int | None
    calibration: Calibration | None

    @classmethod
    def checked(
        cls, station: Station, start: Time, end: Time, resample: str | None, calibration: str | None
    ) -> "Selection":
        start_ms = _ALL_TIME_MS[0] if start is None else _milliseconds(start)
        stop_ms = _ALL_TIME_MS[1] if end is None else _milliseconds(end)
        if start_ms >= stop_ms:
            raise InputError(f"the start, {start}, is not before the end, {end}")
        step_s = step_seconds(resample) if resample else None
        named = station.calibration_named(calibration) if calibration else None
        return cls(start_ms, stop_ms, step_s, named)

    def spans(self, spool: Spool) -> list[tuple[int, int]]:
        spans = [
            (max(start_ms, self.start_ms), min(stop_ms, self.stop_ms))
            for start_ms, stop_ms in spool.spans(_RECORDS_PER_SPAN)
        ]
        return [(start_ms, stop_ms) for start_ms, stop_ms in spans if start_ms < stop_ms]

    def rows(self, spool: Spool) -> int:
        """About how many rows the result will have."""
        total = 0.0
        for day, count in spool.days().items():
            overlap_ms = min((day + 1) * DAY_MS, self.stop_ms) - max(day * DAY_MS, self.start_ms)
            most = max(overlap_ms, 0) / 1000 / (self.step_s or 1)
            total += min(count, most)
        return round(total)


def _milliseconds(time: str | datetime) -> int:
    return round(utc_unless_zoned(time).timestamp() * 1000)


@dataclass
class _Clashes:
    """Dated records that claim the time of a different record."""

    count: int = 0
    first_ms: int = 0

    def add(self, records: Array) -> None:
        time_ms = records["time_ms"][records["clock"] != CLOCK_UNSET]
        repeated = time_ms[1:][np.diff(time_ms) == 0]
        if len(repeated) and not self.count:
            self.first_ms = int(repeated[0])
        self.count += len(repeated)

    def report(self) -> None:
        if self.count:
            first = datetime.fromtimestamp(self.first_ms / 1000, UTC)
            message = (
                f"different records have the same time ({self.count:,} of them, from "
                f"{first:%Y-%m-%dT%H:%M:%SZ}), and all are kept: the clock was set back, or the "
                "logs are from two instruments or hold an edited copy"
            )
            warnings.warn(message, AlbedometerWarning, stacklevel=3)


def screened_spans(spool: Spool, station: Station, selection: Selection) -> Iterator[pd.DataFrame]:
    """Calibrated, flagged and resampled readings in time order."""
    instrument, found, clashes = station.instrument, False, _Clashes()
    for start_ms, stop_ms in selection.spans(spool):
        records = spool.read(start_ms - _MARGIN_MS, stop_ms + _MARGIN_MS)
        first, last = np.searchsorted(records["time_ms"], [start_ms, stop_ms])
        if first == last:
            continue
        found, hottest_c = True, station.device.logging.overheat_c
        clashes.add(records[first:last])
        readings = calibrated(records, station, selection.calibration)
        readings = screen(readings, station.site, instrument, records["signal"], hottest_c)
        readings = readings.iloc[first:last]
        if selection.step_s:
            means = resampled(readings, selection.step_s)
            readings = screen(means, station.site, instrument, overheated_above_c=hottest_c)
        yield readings
    if not found:
        days = np.array(list(spool.days()), "datetime64[D]")
        raise InputError(
            f"no record lies in that time range; the logs span {days[0]} to {days[-1]}"
        )
    clashes.report()


def read_log(
    logs: str | Path | Sequence[str | Path],
    station: str | Path,
    *,
    start: Time = None,
    end: Time = None,
    resample: str | None = None,
    calibration: str | None = None,
) -> pd.DataFrame:
    """Read logs as the calibrated, flagged readings that `reconstruct` takes.

    Args:
        logs: Files, folders or archives: our own logs or the TU Delft raw CSV, in any mix.
        station: A station file, or the preset "tudelft".
        start: The first time to take. UTC unless it has an offset.
        end: The first time not to take.
        resample: Average over steps such as "1min", of at most an hour.
        calibration: The name of one calibration, in place of the one valid at each record.
    """
    loaded = load_station(station)
    selection = Selection.checked(loaded, start, end, resample, calibration)
    paths = [Path(logs)] if isinstance(logs, str | Path) else [Path(log) for log in logs]
    with spooled(find_sources(paths), loaded) as spool:
        return pd.concat(screened_spans(spool, loaded, selection))
