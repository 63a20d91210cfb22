"""Read and check weather, and add the sun's position and quality flags."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.clearsky import haurwitz

from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.flags import Flag, has
from albedometer.core.spectral import Array
from albedometer.core.sun import Sun, sun_at, unix_seconds
from albedometer.formats.time_labels import TIME_LABELS
from albedometer.formats.weather import PREDICTOR_COLUMNS, check_weather, read_weather_table
from albedometer.pipeline.checks import numeric_column
from albedometer.pipeline.screening.limits import limit_flags
from albedometer.station.site import Site
from albedometer.weather.predictors import as_reading, pyranometer

_LONGEST_STEP_S = 3600
_SAMPLES_IN_A_STEP = 30
_OTHER_PLACE_DEG = 1.0
_MOST_MISTIMED = 0.005
"""A fraction of the rows. A pyranometer has occasional spikes, but a wrong clock shows daily."""
_LOW_SUN_ZENITHS_DEG = (72, 86)
_FEWEST_DAYS = 10
_LARGEST_ASYMMETRY = 2.0
"""The ratio of bright mornings to bright evenings. A clock half an hour off gives 2 to 5."""
_MISSING_BELOW = -900.0  # Loggers write -999 or -9999 for a missing value.


def weather_records(
    weather: pd.DataFrame | str | Path,
    site: Site | None,
    label: str | None,
    timezone: str | None = None,
) -> tuple[pd.DataFrame, Site]:
    """The records, indexed by the middle of each step, and the site that they belong to.

    Times without a UTC offset are in `timezone`, or else in the site's time zone.
    """
    if site is not None and not isinstance(site, Site):
        raise InputError(f"site must be an albedometer.Site, not {type(site).__name__}")
    if label is not None and not (isinstance(label, str) and label in TIME_LABELS):
        raise InputError(f"unknown label {label!r}; choose from {', '.join(TIME_LABELS)}")
    if isinstance(weather, str | Path):
        table, site = _from_file(
            Path(weather), site, label, timezone or (site.timezone if site else None)
        )
    else:
        table = _from_frame(weather)
    if site is None:
        raise InputError("the weather names no site: give its latitude and longitude")
    if label and label != "instant":
        table = _at_step_middles(table, TIME_LABELS[label])
    return _with_sun_and_flags(table, site), site


def _from_file(
    path: Path, site: Site | None, label: str | None, timezone: str | None
) -> tuple[pd.DataFrame, Site | None]:
    file = read_weather_table(path, timezone, PREDICTOR_COLUMNS)
    if "ghi" not in file.table:
        raise InputError("the header lacks ghi", path)
    if label is not None and file.kind != "table":
        raise InputError(f"the {file.kind.upper()} format sets what its times mark", path)
    if site and file.site:
        longitude_difference = (site.longitude - file.site.longitude + 180) % 360 - 180
        if np.hypot(site.latitude - file.site.latitude, longitude_difference) > _OTHER_PLACE_DEG:
            place = f"{file.site.latitude:g}, {file.site.longitude:g}"
            message = f"{path} is for {place}; the sun is placed for the site given instead"
            warnings.warn(message, AlbedometerWarning, stacklevel=4)
    table = file.table.replace([np.inf, -np.inf], np.nan)
    return table.assign(ghi=table["ghi"].where(table["ghi"] > _MISSING_BELOW)), site or file.site


def _from_frame(weather: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(weather, pd.DataFrame):
        raise InputError(f"weather must be a DataFrame or a path, not {type(weather).__name__}")
    if "ghi" not in weather:
        raise InputError("the weather lacks ghi")
    index = weather.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise InputError("the weather needs a timezone-aware DatetimeIndex with no missing time")
    names = [name for name in weather.columns if name in PREDICTOR_COLUMNS]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the weather has two columns named {twice[0]}")
    table = pd.DataFrame({name: numeric_column(weather, name) for name in names}, index)
    check_weather(table)
    return table


def _at_step_middles(table: pd.DataFrame, steps_to_middle: float) -> pd.DataFrame:
    times = pd.DatetimeIndex(table.index)
    steps_s = np.diff(np.unique(unix_seconds(times)))
    if not len(steps_s) or (step_s := float(np.median(steps_s))) > _LONGEST_STEP_S:
        raise InputError("rows that are means need a time step of an hour or shorter")
    middle = times + pd.Timedelta(seconds=steps_to_middle * step_s)
    return table.assign(interval=step_s).set_axis(middle)


def _with_sun_and_flags(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    time_s = unix_seconds(pd.DatetimeIndex(table.index))
    step_s = table["interval"].to_numpy() if "interval" in table else np.zeros(len(table))
    sun, sunlit = _sun_while_up(time_s, step_s, site)
    reading = as_reading(table["ghi"].to_numpy())
    flags = limit_flags(reading, np.zeros_like(reading), pyranometer(), sun)
    if (mistimed := has(flags, Flag.BAD_CLOCK)).sum() > _MOST_MISTIMED * len(table):
        message = (
            f"{mistimed.sum()} of {len(table)} rows have more light than the sun's place allows; "
            "check the time zone, the sign of the longitude, and what the times mark"
        )
        warnings.warn(message, AlbedometerWarning, stacklevel=4)
    elif (ratio := _morning_over_evening(time_s, table["ghi"].to_numpy(), sun)) and (
        max(ratio, 1 / ratio) > _LARGEST_ASYMMETRY
    ):
        message = (
            f"at low sun the mornings are {ratio:.2g} times as bright as the evenings; unless "
            f"hills or fog explain it, the times are {'early' if ratio > 1 else 'late'}: check the "
            "time zone, daylight saving, and what the times mark"
        )
        warnings.warn(message, AlbedometerWarning, stacklevel=4)
    return table.assign(
        solar_zenith=sun.zenith,
        solar_azimuth=sun.azimuth,
        earth_sun_au=sun.distance_au,
        sunlit=sunlit,
        flags=flags,
    )


def _morning_over_evening(time_s: Array, ghi: Array, sun: Sun) -> float | None:
    """The ratio of morning to evening clear-sky index at low sun, or None with too few days.

    A clock that is an hour off looks like cloud at noon, but moves this ratio far from 1.
    """
    least_zenith, greatest_zenith = _LOW_SUN_ZENITHS_DEG
    low_sun = (sun.zenith > least_zenith) & (sun.zenith < greatest_zenith) & np.isfinite(ghi)
    bright_indices = []
    for rows in (low_sun & (sun.azimuth < 180), low_sun & (sun.azimuth >= 180)):
        if len(np.unique(time_s[rows] // 86_400)) < _FEWEST_DAYS:
            return None
        clear_ghi = np.asarray(haurwitz(pd.Series(sun.zenith[rows]))["ghi"])
        bright_indices.append(max(float(np.percentile(ghi[rows] / clear_ghi, 80)), 0.01))
    morning, evening = bright_indices
    return morning / evening


def _sun_while_up(time_s: Array, step_s: Array, site: Site) -> tuple[Sun, Array]:
    """The sun at the middle of the sunlit part of each step, and that part as a fraction."""
    up_at_start, up_at_end = (
        sun_at(time_s + end * step_s, site).zenith < 90 for end in (-0.5, 0.5)
    )
    crossing = np.flatnonzero(up_at_start != up_at_end)
    offsets = step_s[crossing, None] * np.linspace(-0.5, 0.5, _SAMPLES_IN_A_STEP)
    samples_s = time_s[crossing, None] + offsets
    up = sun_at(samples_s.ravel(), site).zenith.reshape(offsets.shape) < 90
    middle_s, sunlit = time_s.copy(), np.ones(len(time_s))
    middle_s[crossing] += (offsets * up).sum(1) / np.maximum(up.sum(1), 1)
    sunlit[crossing] = np.maximum(up.sum(1), 1) / _SAMPLES_IN_A_STEP
    return sun_at(middle_s, site), sunlit
