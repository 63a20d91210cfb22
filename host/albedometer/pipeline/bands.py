"""Tables of an instrument's signals, as a source of readings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.flags import Flag
from albedometer.core.spectral import Array, band_weights
from albedometer.core.variables import SCALE_UNCERTAINTY, uncertainty_column
from albedometer.formats.reference.data import warn
from albedometer.formats.weather import WEATHER_COLUMNS, read_weather_table
from albedometer.pipeline.origin import remember
from albedometer.pipeline.sources import named_inputs
from albedometer.station.calibration import ChannelCalibration
from albedometer.station.config import Station
from albedometer.station.instrument import SIDES, Instrument
from albedometer.station.instrument_file import (
    BandCalibration,
    InstrumentFile,
    load_instrument_file,
)
from albedometer_firmware import correction

_MISSING_BELOW = -900.0  # loggers write -999, -7999 or -9999


def read_bands(paths: Sequence[Path], station: Station, instrument: str | Path) -> pd.DataFrame:
    """Calibrated readings for `reconstruct`. They remember the station and this instrument."""
    file = load_instrument_file(instrument)
    calibration = calibration_of(file)
    signals = read_signals(paths, file.instrument, station.site.timezone)
    about = {
        "input": named_inputs(paths),
        "responses": file.responses,
        "calibration": calibration.name,
    }
    readings = _calibrated(signals, file.instrument, calibration)
    return remember(readings, station.with_instrument(instrument), about)


def read_signals(paths: Sequence[Path], instrument: Instrument, zone: str | None) -> pd.DataFrame:
    """In time order, each time once. An instrument that only faces up has NaN for its bottom."""
    top, bottom = map(instrument.columns, SIDES)
    optional = [*WEATHER_COLUMNS, *(f"temperature_{side}" for side in SIDES)]
    parts = []
    for path in paths:
        table = read_weather_table(path, zone, [*top, *bottom, *optional]).table
        needed = top + bottom if any(name in table for name in bottom) else top
        if lacking := [name for name in needed if name not in table]:
            raise InputError(f"the header lacks {', '.join(lacking)}", path)
        parts.append(table)
    table = pd.concat(parts).sort_index(kind="stable").rename_axis("time")
    table = table.reindex(columns=[*top, *bottom, *table.columns.intersection(optional)])
    table = table.where(np.isfinite(table) & (table > _MISSING_BELOW))
    again = table.index.duplicated()
    if differing := int((again & ~table.reset_index().duplicated().to_numpy()).sum()):
        warn(paths[0], f"{differing} times come twice with different values; the first is kept")
    return table.loc[~again]


def calibration_of(file: InstrumentFile) -> BandCalibration:
    """A file with no calibration is for readings that are in W/m² already."""
    as_read = dict.fromkeys(file.instrument.columns(), ChannelCalibration(factor=1))
    return file.calibration or BandCalibration(name="none", measured=SIDES, channels=as_read)


def side_in_watts(
    signals: pd.DataFrame, side: str, instrument: Instrument, calibration: BandCalibration
) -> Array:
    """(record, channel) W/m²"""
    celsius = signals.reindex(columns=[f"temperature_{side}"]).fillna(correction.REFERENCE_C)
    channels = [calibration.channels[column] for column in instrument.columns(side)]
    terms = np.transpose([(c.factor, c.offset_per_c, c.gain_per_c) for c in channels])
    widths_nm = [band_weights(*channel.band_nm).sum() for channel in instrument.channels]
    measured: list[Any] = [signals[instrument.columns(side)].to_numpy(), celsius.to_numpy()]
    values = np.asarray(correction.irradiance(*measured, *terms))
    return values * widths_nm if calibration.per_nm else values


def _calibrated(
    signals: pd.DataFrame, instrument: Instrument, calibration: BandCalibration
) -> pd.DataFrame:
    readings, flags = signals.copy(), np.zeros(len(signals), np.uint32)
    for side in SIDES:
        values = side_in_watts(signals, side, instrument, calibration)
        readings[instrument.columns(side)] = values
        if side not in calibration.measured:
            flags[np.isfinite(values).any(axis=1)] |= int(Flag.UNCALIBRATED)
    sds = {
        uncertainty_column(name): channel.uncertainty
        for name, channel in calibration.channels.items()
    }
    return readings.assign(flags=flags, **sds, **{SCALE_UNCERTAINTY: calibration.scale_uncertainty})
