"""Readings to test an export on: ordinary ones, broken ones, and pairs around each threshold."""

from collections.abc import Callable

import numpy as np

from albedometer.core.spectral import Array
from albedometer_firmware.albedo import features

_ORDINARY = 100
_SEGMENTS = 30
_BISECTIONS = 15
_CLEARANCE = 1e-5
"""Nearer to a threshold than this fraction of a reading, 32-bit rounding may decide either way."""


def make_probes(flags_of: Callable[[Array], int], limits: Array, readings: Array) -> Array:
    """(probe, 6) readings in W/m², made from ordinary (case, 6) `readings`.

    `flags_of` gives the firmware's flags for one reading, and `limits` are the model's half-planes.
    """
    rng = np.random.default_rng(0)
    ordinary = readings[:_ORDINARY]
    starts = ordinary[rng.integers(len(ordinary), size=_SEGMENTS)]
    # Dimming both sides meets the dark limit; scaling the bottom meets those on the albedo.
    scales = np.repeat([[1e-4, 1e-4], [1, 1e-3], [1, 100]] * (_SEGMENTS // 3), 3, axis=1)
    segments = [*zip(starts, starts * scales, strict=True), *_across_limits(limits, readings)]
    bracketing = [
        probe for start, end in segments for probe in _bracket_threshold(flags_of, start, end)
    ]
    stable = [probe for probe in [*ordinary, *bracketing] if _has_stable_flags(flags_of, probe)]
    broken = [
        np.where(np.arange(6) == channel, value, ordinary[0])
        for channel in range(6)
        for value in (np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-30, 1e30)
    ]
    return np.array([*stable, *broken])


def _across_limits(limits: Array, readings: Array) -> list[tuple[Array, Array]]:
    """For each half-plane, the nearest reading inside them all and its mirror image outside."""
    inputs = np.array(features(list(readings.T))).T
    normals = limits[:, :-1].astype(float)
    excess = inputs @ normals.T + limits[:, -1]
    excess[(excess > 0).any(axis=1)] = -np.inf
    segments = []
    for normal, column in zip(normals, excess.T, strict=True):
        nearest = column.argmax()
        mirrored = inputs[nearest] - 2 * column[nearest] * normal / (normal @ normal)
        top = readings[nearest, 0] * np.r_[1, mirrored[3:]]
        bottom = top * mirrored[0] ** 2 * np.r_[1, mirrored[1:3]]
        segments.append((readings[nearest], np.r_[top, bottom]))
    return segments


def _bracket_threshold(flags_of: Callable[[Array], int], start: Array, end: Array) -> list[Array]:
    """Readings close to either side of where the flags change, between `start` and `end`."""
    start_flags = flags_of(start)
    for _ in range(_BISECTIONS):
        middle = (start + end) / 2
        start, end = (middle, end) if flags_of(middle) == start_flags else (start, middle)
    return [start + (end - start) * steps for steps in (-300, -10, 10, 300)]


def _has_stable_flags(flags_of: Callable[[Array], int], probe: Array) -> bool:
    nudged = probe * (1 + _CLEARANCE * np.r_[np.eye(6), -np.eye(6)])
    return len({flags_of(row) for row in nudged}) == 1
