"""A user's SAM CSV, TMY3 or EPW weather file, kept cell by cell so that it can be written back."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.cells import column_key, decimal_mark, parse_number
from albedometer.core.errors import InputError
from albedometer.core.spectral import Array
from albedometer.core.table import SEPARATORS, split_line
from albedometer.core.text import read_text
from albedometer.core.times import DAY_S, HOUR_S

# pvlib's name: (field of an EPW row, keys of TMY3 and SAM headers).
_COLUMNS = {
    "year": (0, "year yr"),
    "month": (1, "month mo"),
    "day": (2, "day"),
    "hour": (3, "hour hr"),
    "minute": (4, "minute min"),
    "ghi": (13, "ghi gh global globalhorizontal globalhorizontalirradiance"),
    "dni": (14, "dni dn beam directnormal directnormalirradiance"),
    "dhi": (15, "dhi df diffuse diffusehorizontal diffusehorizontalirradiance"),
    "temp_air": (6, "tdry drybulb drybulbtemp drybulbtemperature temperature airtemperature tamb"),
    "temp_dew": (7, "tdew dewpoint dewpointtemperature"),
    "relative_humidity": (8, "rh rhum relativehumidity humidity"),
    "pressure": (9, "pres pressure airpressure"),
    "wind_speed": (21, "wspd windspeed ws windvel"),
    "wind_direction": (20, "wdir winddirection wd"),
    "snow_depth": (30, "snow snowcover snowdepth"),
    "albedo": (32, "alb albedo surfacealbedo"),
}
_CLOCK = ("year", "month", "day", "hour", "minute")
_EPW_MISSING = {"temp_air": 99.9, "temp_dew": 99.9, "pressure": 999_999}
_EPW_MISSING |= dict.fromkeys(("ghi", "dni", "dhi"), 9999)
_EPW_HEADER_LINES, _EPW_OTHER_MISSING, _TMY3_MISSING = 8, 999, -9900
_PLACE_LIMITS = (90, 360, 14, 9000)
_PLACE_KEYS = ("latitude lat", "longitude lon long lng", "timezone tz", "elevation elev el")


@dataclass(frozen=True)
class WeatherFile:
    path: Path
    kind: str
    """ "sam", "tmy3" or "epw"."""
    head: list[list[str]]
    rows: list[list[str]]
    lines: list[int]
    positions: dict[str, int]
    """The position of each column that the file has, by pvlib's name."""
    names_row: int | None
    latitude: float
    longitude: float
    utc_offset_h: float
    altitude: float

    def column(self, name: str) -> Array:
        """In pvlib's units, with NaN for the format's mark of a missing value."""
        position = self.positions[name]
        cells = zip(self.rows, self.lines, strict=True)
        values = np.array([_number(row[position], self.path, line) for row, line in cells])
        mark = _EPW_MISSING.get(name, _EPW_OTHER_MISSING) if self.kind == "epw" else _TMY3_MISSING
        values[values == mark] = np.nan
        return values * 100 if name == "pressure" and self.kind != "epw" else values

    def table(self) -> pd.DataFrame:
        """The weather besides the albedo, by pvlib's names. An empty column is left out."""
        names = [name for name in self.positions if name not in (*_CLOCK, "albedo")]
        return pd.DataFrame({name: self.column(name) for name in names}).dropna(axis=1, how="all")

    def steps(self) -> tuple[Array, int]:
        """The start of each row's time step in local seconds, and the step's length."""
        days_s, clock_s = self._tmy3_clock() if self.kind == "tmy3" else self._numbered_clock()
        steps_s = np.diff(np.unique(clock_s % DAY_S))
        step_s = int(steps_s.min()) if len(steps_s) else DAY_S
        if step_s > HOUR_S:
            raise InputError("its time steps must be an hour or shorter", self.path)
        # SAM's stamps lie at the start of a step or inside it, and the others at its end.
        start_s = clock_s // step_s * step_s if self.kind == "sam" else clock_s - step_s
        return days_s + start_s, step_s

    def _numbered_clock(self) -> tuple[Array, Array]:
        dates = pd.DataFrame({name: self.column(name) for name in _CLOCK[:3]})
        hour = self.column("hour")
        minute = self.column("minute") if "minute" in self.positions else np.zeros(len(hour))
        if self.kind == "sam" and (late := hour == DAY_S // HOUR_S).any():
            cause = "SAM's hours run from 0 to 23; if these mark each hour's end, lower them by 1"
            raise InputError(cause, self.path, self.lines[late.argmax()])
        if self.kind == "epw":
            # Hour 1 is the one that ends at 01:00, and hourly files put 0 or 60 for the minute.
            hour, minute = (hour - 1, minute) if np.ptp(minute) else (hour, 0)
        return self._checked(pd.to_datetime(dates, errors="coerce"), hour * HOUR_S + minute * 60)

    def _tmy3_clock(self) -> tuple[Array, Array]:
        dates, times = (pd.Series([row[position] for row in self.rows]) for position in (0, 1))
        clock = times.str.extract(r"^(\d+):(\d\d)(?::00)?$").astype(float).to_numpy()
        days = pd.to_datetime(dates, format="%m/%d/%Y", errors="coerce")
        return self._checked(days, clock @ [HOUR_S, 60])

    def _checked(self, days: pd.Series, clock_s: Array) -> tuple[Array, Array]:
        wrong = days.isna().to_numpy() | ~((clock_s >= 0) & (clock_s <= DAY_S))
        if wrong.any():
            raise InputError("this is not a date and time", self.path, self.lines[wrong.argmax()])
        return days.to_numpy("datetime64[s]").astype(np.int64), clock_s.astype(np.int64)


def read_weather_file(path: Path) -> WeatherFile:
    """Recognise the format by its content. The cells are returned with decimal points."""
    numbered = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(SEPARATORS + ' "')
    ]
    separator = max(SEPARATORS, key="".join(line for _, line in numbered[:20]).count)
    lines = [number for number, _ in numbered]
    cells = [split_line(line, separator) for _, line in numbered]
    if separator != "," or any('"' in line for _, line in numbered[2:]):
        mark = decimal_mark(cell for row in cells[:300] for cell in row) or "."
        # In the first lines, 36.100 is a latitude whatever marks the data use.
        cells[:2] = [
            [_plain(cell, mark) if "," in cell else cell for cell in row] for row in cells[:2]
        ]
        cells[2:] = [[_plain(cell, mark) for cell in row] for row in cells[2:]]
    kind, names_row, first, place = _recognised(cells, path)
    if names_row is None:
        positions = {name: field for name, (field, _) in _COLUMNS.items()}
    else:
        keys = [column_key(name) for name in cells[names_row]]
        matches = {name: _find(keys, aliases) for name, (_, aliases) in _COLUMNS.items()}
        positions = {name: position for name, position in matches.items() if position is not None}
    if kind == "sam" and (lacking := [name for name in _CLOCK[:4] if name not in positions]):
        raise InputError(f"the header lacks {', '.join(lacking)}", path, lines[first - 1])
    width = max(positions.values(), default=1) + 1
    for row, line in zip(cells[first:], lines[first:], strict=True):
        if len(row) < width:
            raise InputError(f"{len(row)} values where {width} are needed", path, line)
    numbers = [_number(cell, path, lines[kind == "sam"]) for cell in place]
    if len(numbers) < len(_PLACE_KEYS) or not (np.abs(numbers) <= _PLACE_LIMITS).all():
        raise InputError("the header needs latitude, longitude, time zone and elevation", path, 1)
    return WeatherFile(
        path, kind, cells[:first], cells[first:], lines[first:], positions, names_row, *numbers
    )


def _recognised(cells: list[list[str]], path: Path) -> tuple[str, int | None, int, list[str]]:
    """The kind, the row of column names, the first row of data, and the cells of the place."""
    if len(cells) > _EPW_HEADER_LINES and cells[0][0].upper() == "LOCATION":
        return "epw", None, _EPW_HEADER_LINES, cells[0][6:10]
    if len(cells) > 2 and [column_key(name) for name in cells[1][:2]] == ["date", "time"]:
        return "tmy3", 1, 2, [*cells[0][4:6], *cells[0][3:4], *cells[0][6:7]]
    keys = [column_key(name) for name in cells[0][: len(cells[1])]] if len(cells) > 4 else []
    positions = [_find(keys, aliases) for aliases in _PLACE_KEYS]
    latitude_position, *_ = positions
    if latitude_position is None:
        raise InputError("this is not a SAM CSV, TMY3 or EPW weather file", path)
    has_units = not any(cell[:1].isdigit() for cell in cells[3])
    place = [cells[1][position] for position in positions if position is not None]
    return "sam", 2, 3 + has_units, place


def _find(keys: list[str], aliases: str) -> int | None:
    return next((position for position, key in enumerate(keys) if key in aliases.split()), None)


def _plain(cell: str, mark: str) -> str:
    """A number with a decimal point and no thousands marks; anything else as it is."""
    if "," not in cell and (mark == "." or "." not in cell):
        return cell
    try:
        return repr(parse_number(cell, mark))
    except ValueError:
        return cell


def _number(cell: str, path: Path, line: int) -> float:
    try:
        value = parse_number(cell)
    except ValueError as error:
        raise InputError(str(error), path, line) from None
    if math.isinf(value):
        raise InputError(f"{cell!r} is not a number", path, line)
    return value
