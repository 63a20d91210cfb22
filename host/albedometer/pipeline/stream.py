"""Regrouping a stream of tables in time order, so that no result depends on where it was cut."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from albedometer.core.spectral import Array
from albedometer.core.sun import unix_ms, unix_seconds

_LONGEST_STEP_S = 3600.0


def is_dated(readings: pd.DataFrame) -> bool:
    return isinstance(readings.index, pd.DatetimeIndex)


def times_of(readings: pd.DataFrame) -> Array | None:
    """Unix seconds, or None for a table with a plain index."""
    return unix_seconds(readings.index) if isinstance(readings.index, pd.DatetimeIndex) else None


def usual_step_s(time_ms: Array) -> float:
    """What a record covers if it does not say so: the median step, and at most an hour."""
    steps_ms = np.diff(np.unique(time_ms))
    return min(float(np.median(steps_ms)) / 1000, _LONGEST_STEP_S) if len(steps_ms) else 1.0


def with_neighbours(
    chunks: Iterable[pd.DataFrame], reach_s: float, extra_rows: int
) -> Iterator[tuple[pd.DataFrame, slice]]:
    """Overlapping windows, each with the slice of the rows that are its own.

    Each row is in one slice. Its window also holds all rows within `reach_s` of it, and
    `extra_rows` more on both sides.
    """
    window, first = None, 0
    for chunk in chunks:
        if window is None:
            window = chunk
            continue
        time_ms = unix_ms(window.index)
        stop = int(np.searchsorted(time_ms, time_ms[-1] - 1000 * reach_s)) - extra_rows
        if stop > first:
            yield window, slice(first, stop)
            needed = int(np.searchsorted(time_ms, time_ms[stop] - 1000 * reach_s)) - extra_rows
            window, first = window.iloc[max(needed, 0) :], stop - max(needed, 0)
        window = pd.concat([window, chunk])
    if window is not None:
        yield window, slice(first, len(window))


def in_whole_steps(chunks: Iterable[pd.DataFrame], step_s: int) -> Iterator[pd.DataFrame]:
    """The same rows, cut only between steps."""
    held = None
    for chunk in chunks:
        if held is not None:
            steps = unix_ms(held.index) // (1000 * step_s)
            if cut := int(np.searchsorted(steps, steps[-1])):
                yield held.iloc[:cut]
            chunk = pd.concat([held.iloc[cut:], chunk])
        held = chunk
    if held is not None:
        yield held
