"""The text of the files that PVsyst, SAM, pvlib and bifacial_radiance read."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.spectral import WAVELENGTH_NM, Array
from albedometer.formats.weather_file import WeatherFile
from albedometer.studies.filling import Filled
from albedometer.studies.periods import as_times

DECIMALS = 4
_SAM_NAMES = {
    "ghi": "GHI",
    "dni": "DNI",
    "dhi": "DHI",
    "temp_air": "Temperature",
    "temp_dew": "Dew Point",
    "relative_humidity": "Relative Humidity",
    "pressure": "Pressure",
    "wind_speed": "Wind Speed",
    "wind_direction": "Wind Direction",
    "snow_depth": "Snow Depth",
}
_PVSYST_NAMES = {
    "ghi": "GlobHor",
    "dhi": "DiffHor",
    "dni": "DNIMeas",
    "temp_air": "T_Amb",
    "wind_speed": "WindVel",
}
# Both SAM and bifacial_radiance know "Alb" in a SAM file.
_ALBEDO_HEADERS = {"sam": "Alb", "tmy3": "Alb (unitless)"}
_SOURCE_HEADER = "Albedo Source"
_FORMULA_MARKS = frozenset("=+-@")
_HARMLESS = re.compile(r"-*|[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def table_text(table: pd.DataFrame) -> str:
    """For tables of our own words and numbers."""
    return table.to_csv(index=False, float_format="%.6g", lineterminator="\n")


def iso_times(local_s: Array, zone: timezone) -> Array:
    offset = f"{zone}".removeprefix("UTC") or "+00:00"
    return np.char.add(np.datetime_as_string(as_times(local_s)), offset)


def zone_of(weather: WeatherFile) -> timezone:
    return timezone(timedelta(hours=weather.utc_offset_h))


def spectral_text(albedo: Array) -> str:
    table = pd.DataFrame({"wavelength": WAVELENGTH_NM, "value": albedo.round(DECIMALS)})
    return "interpolation:linear\n" + table_text(table)


def pvsyst_text(starts_s: Array, weather: pd.DataFrame, albedo: Filled) -> str:
    table = pd.concat([_calendar(starts_s), _renamed(weather, _PVSYST_NAMES)], axis=1)
    return table_text(table.assign(Albedo=albedo.albedo.round(DECIMALS), Source=albedo.source))


def pvlib_text(middles_s: Array, zone: timezone, weather: pd.DataFrame, albedo: Filled) -> str:
    table = pd.concat([pd.DataFrame({"time": iso_times(middles_s, zone)}), weather], axis=1)
    return table_text(
        table.assign(albedo=albedo.albedo.round(DECIMALS), albedo_source=albedo.source)
    )


def sam_text(weather: WeatherFile, albedo: Filled) -> str:
    """SAM ignores the albedo of an EPW file, so other kinds become SAM's own."""
    if weather.kind == "sam":
        return weather_text(weather, albedo)
    starts_s, step_s = weather.steps()
    columns = _renamed(weather.table(), _SAM_NAMES)
    if "Pressure" in columns:
        columns["Pressure"] /= 100
    essential = columns.filter(["GHI", "DNI", "DHI", "Temperature", "Wind Speed"])
    if (gaps := essential.isna().any(axis=1).to_numpy()).any():
        cause = "a value is missing, and SAM takes no gaps"
        raise InputError(cause, weather.path, weather.lines[gaps.argmax()])
    # SAM takes the sun's place at the stated minute, so that is the step's middle.
    table = pd.concat([_calendar(starts_s + step_s // 2), columns.dropna(axis=1)], axis=1)
    table[_ALBEDO_HEADERS["sam"]] = albedo.albedo.round(DECIMALS)
    table[_SOURCE_HEADER] = albedo.source
    place = (weather.latitude, weather.longitude, weather.utc_offset_h, weather.altitude)
    head = [
        ["Source", "Latitude", "Longitude", "Time Zone", "Elevation"],
        [weather.kind.upper(), *(f"{number:.8g}" for number in place)],
    ]
    return _rows_text(head) + table_text(table)


def weather_text(weather: WeatherFile, albedo: Filled) -> str:
    """The user's file in its own format, with nothing changed but the albedo."""
    head, rows = ([list(row) for row in part] for part in (weather.head, weather.rows))
    names = [] if weather.names_row is None else head[weather.names_row]
    while names and not names[-1]:
        names.pop()
    at = weather.positions.get("albedo", len(names))
    columns = {at: [f"{value:.{DECIMALS}f}" for value in albedo.albedo]}
    if names:
        _put(names, at, _ALBEDO_HEADERS[weather.kind])
    if weather.kind == "sam":
        source_at = names.index(_SOURCE_HEADER) if _SOURCE_HEADER in names else len(names)
        _put(names, source_at, _SOURCE_HEADER)
        columns[source_at] = list(albedo.source)
        for units in head[3:]:
            _put(units, source_at, "")
    for position, cells in columns.items():
        for row, cell in zip(rows, cells, strict=True):
            _put(row, position, cell)
    return _rows_text([*head, *(row[: len(names) or None] for row in rows)])


def _put(row: list[str], position: int, cell: str) -> None:
    row += [""] * (position + 1 - len(row))
    row[position] = cell


def _rows_text(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, also after a semicolon or tab."""
    if not _FORMULA_MARKS.intersection(cell):
        return cell
    parts = re.split(r"(?<=[;\t])", cell)
    return "".join(
        "'" + part
        if part.lstrip()[:1] in _FORMULA_MARKS and not _HARMLESS.fullmatch(part)
        else part
        for part in parts
    )


def _calendar(local_s: Array) -> pd.DataFrame:
    times = pd.DatetimeIndex(as_times(local_s))
    names = ("Year", "Month", "Day", "Hour", "Minute")
    return pd.DataFrame({name: getattr(times, name.lower()) for name in names})


def _renamed(weather: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    return weather.filter(list(names)).rename(columns=names)
