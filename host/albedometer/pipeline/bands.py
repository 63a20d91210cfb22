"""Tables of an instrument's signals, through its calibration to results."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from albedometer.core.errors import InputError
from albedometer.core.flags import Flag
from albedometer.core.spectral import Array, band_weights
from albedometer.core.variables import SCALE_UNCERTAINTY, uncertainty_column
from albedometer.formats.reference.data import warn
from albedometer.formats.results.dataset import as_dataset
from albedometer.formats.weather import WEATHER_COLUMNS, read_weather_table
from albedometer.pipeline.estimate import estimate
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.screening.screen import screen
from albedometer.station.calibration import ChannelCalibration
from albedometer.station.config import Station
from albedometer.station.instrument import SIDES, Instrument
from albedometer.station.instrument_file import BandCalibration, InstrumentFile
from albedometer_firmware import correction

PIECE_ROWS = 2048
_MISSING_BELOW = -900.0  # loggers write -999, -7999 or -9999


def with_instrument(station: Station, source: str | Path) -> Station:
    """The station's site, ground and models, for an instrument that is not an albedometer."""
    return station.model_copy(update={"instrument_source": source})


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
    columns = [column for side in SIDES for column in file.instrument.columns(side)]
    as_read = dict.fromkeys(columns, ChannelCalibration(factor=1))
    return file.calibration or BandCalibration(name="none", measured=SIDES, channels=as_read)


def side_in_watts(
    signals: pd.DataFrame, side: str, instrument: Instrument, calibration: BandCalibration
) -> Array:
    """(record, channel) W/m²"""
    celsius = signals.reindex(columns=[f"temperature_{side}"]).fillna(correction.REFERENCE_C)
    own = [calibration.channels[column] for column in instrument.columns(side)]
    terms = np.transpose([(each.factor, each.offset_per_c, each.gain_per_c) for each in own])
    widths_nm = [band_weights(*channel.band_nm).sum() for channel in instrument.channels]
    measured: list[Any] = [signals[instrument.columns(side)].to_numpy(), celsius.to_numpy()]
    values = np.asarray(correction.irradiance(*measured, *terms))
    return values * widths_nm if calibration.per_nm else values


def calibrated(
    signals: pd.DataFrame, instrument: Instrument, calibration: BandCalibration
) -> pd.DataFrame:
    """The readings that `reconstruct` takes."""
    readings, flags = signals.copy(), np.zeros(len(signals), np.uint32)
    for side in SIDES:
        values = side_in_watts(signals, side, instrument, calibration)
        readings[instrument.columns(side)] = values
        if side not in calibration.measured:
            flags[np.isfinite(values).any(axis=1)] |= int(Flag.UNCALIBRATED)
    sds = {uncertainty_column(name): own.uncertainty for name, own in calibration.channels.items()}
    return readings.assign(flags=flags, **sds, **{SCALE_UNCERTAINTY: calibration.scale_uncertainty})


def results(
    readings: pd.DataFrame, recipe: Recipe, about: Mapping[str, str]
) -> Iterator[xr.Dataset]:
    """What `reconstruct` gives, in pieces that keep memory small."""
    screened = screen(readings, recipe.site, recipe.instrument)
    for start in range(0, len(screened), PIECE_ROWS):
        piece = screened.iloc[start : start + PIECE_ROWS]
        yield as_dataset(estimate(piece, recipe), piece.index, recipe.provenance() | dict(about))
