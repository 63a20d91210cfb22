"""Decimating a long time series to the few records that a screen can show."""

import numpy as np

from albedometer.app.log import Span
from albedometer.core.spectral import Array

_GAP_STEPS = 5


def slots(time_ms: Array, span: Span, count: int) -> Array:
    """Which of `count` equal steps of the span each time lies in."""
    return (time_ms - span.start_ms) * count // (span.stop_ms - span.start_ms)


def highest(slot: Array, values: Array) -> Array:
    """The row of each slot's highest value. `slot` must ascend, and no value may be NaN."""
    if not len(slot):
        return np.empty(0, int)
    starts = np.flatnonzero(np.diff(slot, prepend=slot[0] - 1))
    peaks = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(slot)))
    rows = np.flatnonzero(values == peaks)
    return rows[np.searchsorted(rows, starts)]


def outline(time_ms: Array, values: Array, span: Span, count: int) -> tuple[Array, Array]:
    """The lowest and highest value of each slot, so that no spike is lost, and NaN in each gap."""
    finite = np.isfinite(values)
    usual_ms = np.median(np.diff(time_ms)) if len(time_ms) > 1 else 0
    time_ms, values = time_ms[finite], values[finite]
    slot = slots(time_ms, span, count)
    rows = np.union1d(highest(slot, values), highest(slot, -values))
    time_ms, values = time_ms[rows], values[rows]
    step_ms = max(usual_ms, (span.stop_ms - span.start_ms) / count)
    gaps = np.flatnonzero(np.diff(time_ms) > _GAP_STEPS * step_ms) + 1
    return np.insert(time_ms, gaps, time_ms[gaps - 1]), np.insert(values, gaps, np.nan)
