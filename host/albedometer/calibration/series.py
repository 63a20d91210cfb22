"""From paired readings to the method's measurement series: steady stretches of up to 20 minutes."""

from dataclasses import dataclass, fields, replace

import numpy as np

from albedometer.core.spectral import Array

CLEAR_INDEX = (0.8, 1.35)
CLEAR_STEADY = 0.02
"""The sd over mean that the light stays within, for three minutes either side of a reading."""
CLOUDY_INDEX = (0.08, 0.6)
CLOUDY_STEADY = 0.25
READING_OUTLIER = 0.02
"""How far a reading's ratio to the reference may be from that of its series."""
ISO_READINGS = 21
SERIES_S = (600.0, 1200.0)
FEWEST_READINGS = 3

_STEADY_WITHIN_S = 180.0
_OF_THE_CLEAREST = 0.85


@dataclass(frozen=True, eq=False)
class Series:
    """A row per series, of means over its readings. A paired reading is a series of one."""

    time_s: Array
    signal: Array
    """(row, channel)"""
    celsius: Array
    expected: Array
    """(row, channel) W/m², and NaN for the side that the reference says nothing of."""
    turned: Array
    cloudy: Array
    readings: Array
    duration_s: Array
    sd: Array
    """Of the mean ratio of signal to reference, from its scatter, as a fraction."""

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def compared(self) -> Array:
        """(channel,) whether any row has a reference for it."""
        return np.isfinite(self.expected).sum(axis=0) > 0

    def take(self, rows: Array) -> "Series":
        return Series(*(getattr(self, own.name)[rows] for own in fields(self)))

    @classmethod
    def joined(cls, parts: "list[Series]") -> "Series":
        names = [own.name for own in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def steady_skies(time_s: Array, index: Array, step_s: float) -> tuple[Array, Array]:
    """Which readings lie under a steady clear sky, and which under steady cloud that hides the sun.

    `index` is the light over that of a clear sky.
    """
    reach_s = max(_STEADY_WITHIN_S, 1.1 * step_s)
    first = np.searchsorted(time_s, time_s - reach_s)
    stop = np.searchsorted(time_s, time_s + reach_s, side="right")
    sums = np.cumsum(np.vstack([[0, 0], np.c_[index, index**2]]), axis=0)
    mean, square = ((sums[stop] - sums[first]) / (stop - first)[:, None]).T
    movement = np.where(stop - first > 1, np.sqrt((square - mean**2).clip(0)) / mean, np.inf)
    clear = (index >= CLEAR_INDEX[0]) & (index <= CLEAR_INDEX[1]) & (movement <= CLEAR_STEADY)
    if clear.any():  # thin, even cloud is steady too
        clear &= index >= _OF_THE_CLEAREST * np.percentile(index[clear], 75)
    cloudy = (index >= CLOUDY_INDEX[0]) & (index <= CLOUDY_INDEX[1]) & (movement <= CLOUDY_STEADY)
    return clear, cloudy


def in_series(readings: Series, step_s: float) -> tuple[Series, int]:
    """The series, and how many readings were rejected from them."""
    parts, rejected = [readings.take(np.arange(0))], 0
    for rows in _stretches(readings, step_s):
        own = readings.take(rows)
        ratio = own.signal / own.expected
        ratio = ratio[:, np.isfinite(own.expected[0])]
        deviation = ratio / np.median(ratio, axis=0) - 1
        kept = abs(deviation).max(axis=1) <= READING_OUTLIER
        rejected += int((~kept).sum())
        if kept.sum() >= max(FEWEST_READINGS, len(kept) / 2):
            parts.append(_mean(own.take(kept), deviation[kept].std(axis=0).mean()))
    series = Series.joined(parts)
    if len(series):  # a few readings can agree by chance
        typical = np.median(series.sd * np.sqrt(series.readings))
        series = replace(series, sd=np.maximum(series.sd, typical / np.sqrt(series.readings)))
    return series, rejected


def _stretches(readings: Series, step_s: float) -> list[Array]:
    """Unbroken runs, cut as soon as they have 10 minutes and 21 readings, or at 20 minutes."""
    time_s, state = readings.time_s, readings.turned + 2 * readings.cloudy
    longest_gap_s = max(_STEADY_WITHIN_S, 1.5 * step_s)
    stretches, first = [], 0
    for row in range(1, len(time_s) + 1):
        full = row - first >= ISO_READINGS and time_s[row - 1] - time_s[first] >= SERIES_S[0]
        if (
            row == len(time_s)
            or full
            or round(time_s[row] - time_s[first]) > SERIES_S[1]
            or time_s[row] - time_s[row - 1] > longest_gap_s
            or state[row] != state[first]
        ):
            stretches.append(np.arange(first, row))
            first = row
    return stretches


def _mean(own: Series, scatter: float) -> Series:
    means = {
        name: getattr(own, name).mean(axis=0, keepdims=True)
        for name in ("time_s", "signal", "celsius", "expected")
    }
    about = {
        "readings": len(own),
        "duration_s": np.ptp(own.time_s),
        "sd": scatter / len(own) ** 0.5,
    }
    return replace(own.take(np.arange(1)), **means, **{k: np.array([v]) for k, v in about.items()})
