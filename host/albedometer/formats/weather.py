"""Weather files: TMY3, EPW and SAM CSV, or a table with pvlib's column names."""

import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.cells import column_key, parse_times
from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.table import SEPARATORS, Layout, find_layout, read_table, split_line
from albedometer.core.text import text_pieces
from albedometer.core.variables import WEATHER, describe
from albedometer.formats.weather_file import WeatherFile, read_weather_file
from albedometer.station.site import Site

WEATHER_COLUMNS = [*(variable.name for variable in WEATHER), "precipitable_water"]
PREDICTOR_COLUMNS = ["ghi", "wind_speed", *WEATHER_COLUMNS]

_TIME_KEYS = ("time", "timeutc", "timestamp", "datetime")
_PLACE = ("latitude", "longitude", "altitude")
_STANDARD_HEADERS = ({"date", "time", "etr"}, {"year", "month", "day", "hour"})
_EPW_LOCATION_CELLS = 10
_SAME_PLACE_DEG = 0.1


@dataclass(frozen=True, eq=False)
class WeatherTable:
    table: pd.DataFrame
    """Indexed by UTC. Rows that are means have an `interval` in s, and the time of its middle."""
    site: Site | None
    kind: str
    """ "tmy3", "epw", "sam" or "table". Only a table leaves open what its times mark."""


def read_weather(path: Path, timezone: str | None) -> pd.DataFrame:
    """The weather that helps a reconstruction, indexed by UTC."""
    weather = read_weather_table(path, timezone, WEATHER_COLUMNS)
    if weather.kind != "table" and not weather.table.index.is_monotonic_increasing:
        message = f"{path} is a typical year; each month counts only in the year it is taken from"
        warnings.warn(message, AlbedometerWarning, stacklevel=2)
    return weather.table.filter(WEATHER_COLUMNS)


def read_weather_table(path: Path, timezone: str | None, columns: Sequence[str]) -> WeatherTable:
    """Read whichever of `columns` the file has. Its kind is recognised by its content."""
    if _is_standard(path):
        return _read_standard(read_weather_file(path), columns)
    layout, time = _layout(path, columns)
    names, place = ([name for name in group if layout.has(name)] for group in (columns, _PLACE))
    table = read_table(layout, names + place, [time, "date"] if layout.has("date") else [time])
    check_weather(table, path)
    times = _times(table, time, path, timezone)
    return WeatherTable(table[names].set_axis(times), _site_in_columns(table[place], path), "table")


def _is_standard(path: Path) -> bool:
    lines = next(text_pieces(path, 10_000), "").split("\n")[:20]
    for line, separator in itertools.product(lines, SEPARATORS):
        keys = [column_key(cell) for cell in split_line(line, separator)]
        if keys[:1] == ["location"] and len(keys) >= _EPW_LOCATION_CELLS and "ghi" not in keys:
            return True
        if any(header <= set(keys) for header in _STANDARD_HEADERS):
            return "etr" in keys or "time" not in keys
    return False


def _read_standard(file: WeatherFile, columns: Sequence[str]) -> WeatherTable:
    names = [name for name in columns if name in file.positions]
    table = pd.DataFrame({name: file.column(name) for name in names}, file.lines)
    check_weather(table, file.path)
    start_s, step_s = file.steps()
    if file.kind == "sam" and "minute" in file.positions:
        # With a minute column, SAM takes each row as the instant it names.
        local_s = start_s + file.column("minute") * 60 % step_s
    else:
        local_s, table = start_s + step_s / 2, table.assign(interval=float(step_s))
    times = pd.to_datetime(np.round(local_s - 3600 * file.utc_offset_h), unit="s", utc=True)
    site = _site(file.path, file.latitude, file.longitude, file.altitude)
    return WeatherTable(table.set_axis(times), site, file.kind)


def _layout(path: Path, columns: Sequence[str]) -> tuple[Layout, str]:
    """The layout, and the name of the time column, which is blank in some files from pandas."""
    wanted = {column_key(name) for name in columns}

    def time_column(names: list[str]) -> str | None:
        unnamed = names[:1] == [""] and not wanted.isdisjoint(map(column_key, names))
        return next((n for n in names if column_key(n) in _TIME_KEYS), "" if unnamed else None)

    try:
        layout = find_layout(path, lambda names: time_column(names) is not None)
    except InputError:
        layout = find_layout(path, ["time"])  # For its message, which names what is wanted.
    keys = [key for key in map(column_key, layout.names) if key in wanted]
    if not keys:
        raise InputError(f"the header has none of {', '.join(columns)}", path, layout.header_line)
    if twice := [name for name in columns if keys.count(column_key(name)) > 1]:
        raise InputError(f"the column {twice[0]} appears twice", path, layout.header_line)
    return layout, time_column(layout.names) or ""


def _times(table: pd.DataFrame, name: str, path: Path, timezone: str | None) -> pd.DatetimeIndex:
    cells = table[name]
    if "date" in table and cells.str.match(r"\d\d?:\d\d").all():
        cells = table["date"] + " " + cells
    return parse_times(cells, path, "UTC" if re.search(r"(?i)utc\W*$", name) else timezone)


def _site_in_columns(place: pd.DataFrame, path: Path) -> Site | None:
    """The site in the latitude and longitude columns, or None unless all rows agree on it."""
    place = place.dropna(axis=1, how="all")
    if not all(name in place for name in _PLACE[:2]):
        return None
    if (place.max() - place.min())[list(_PLACE[:2])].max() > _SAME_PLACE_DEG:
        return None
    return _site(path, *place.median())


def _site(path: Path, latitude: float, longitude: float, altitude: float = 0.0) -> Site:
    try:
        return Site(latitude, longitude, altitude)
    except InputError as error:
        raise InputError(str(error), path) from None


def check_weather(table: pd.DataFrame, path: Path | None = None) -> None:
    """Weather in the wrong unit would distort the spectrum unnoticed, so it is refused.

    With a `path`, the table's index is taken as line numbers.
    """
    checked = table.columns.intersection([*WEATHER_COLUMNS, "wind_speed"])
    for variable in filter(None, map(describe, checked)):
        (low, high), values = variable.limits, table[variable.name].to_numpy()
        outside = (values < low) | (values > high)
        if outside.any():
            unit = f" {variable.units}" if variable.units != "1" else ""
            cause = f"{variable.name} is {values[outside][0]:g}; it must be {low} to {high}{unit}"
            raise InputError(cause, path, int(table.index[outside][0]) if path else None)
    if "relative_humidity" in table and 0 < table["relative_humidity"].max() <= 1:
        raise InputError("relative_humidity is never above 1; give it in percent", path)
