"""How far a reference's clock is from the station's, from the clouds that both saw."""

from dataclasses import dataclass

import numpy as np

from albedometer.calibration.signals import sampled
from albedometer.core.spectral import Array

SEARCHED_S = 14 * 3600
"""Either way, so that a wrong time zone is found too."""

_KINK = 0.02
"""A reading marks a cloud's edge if it is this far off the line between its neighbours."""
_FEWEST_KINKS, _MOST_KINKS = 8, 60
_LEAST_CORRELATION = 0.7
_FAR_PENALTY = 0.1  # of two equal matches, the nearer is the likelier
_DAYLIGHT = 0.05  # of the brightest reading
_NEAR_S = 1800
_LONGEST_STEP_S = 900
"""Readings that are further apart show no edges, and would match by chance."""


@dataclass(frozen=True)
class ClockOffset:
    seconds: float = 0.0
    """How far the reference's clock is ahead of the station's."""
    source: str = "assumed"
    """"found" from clouds, "given" by the user, or "assumed" for want of clouds."""

    def __str__(self) -> str:
        if self.source == "assumed":
            return "taken as right: the instruments share too few cloud edges to tell"
        side = "ahead of" if self.seconds >= 0 else "behind"
        return f"{abs(self.seconds):.0f} s {side} the station's ({self.source})"


def find_clock_offset(
    station_s: Array, interval_s: float, station: Array, reference_s: Array, reference: Array
) -> ClockOffset:
    """`station` and `reference` are the brightness of the same light, at any scale.

    A clear day's smooth course cannot be used: a tilt to the east looks just like an offset.
    """
    lit = reference > _DAYLIGHT * np.nanmax(reference, initial=0)
    reference_s, reference = reference_s[lit], reference[lit]
    triples = np.arange(len(reference) - 2)[:, None] + np.arange(3)
    times_s, values = reference_s[triples], reference[triples]
    kinks = _kinks(times_s, values)
    spans_s = np.ptp(times_s, axis=1)
    usual_s = np.median(spans_s) if len(spans_s) else 0
    logged = np.isfinite(sampled(station_s, interval_s, station[:, None], times_s[:, 1])[:, 0])
    marked = np.flatnonzero((abs(kinks) > _KINK * values[:, 1]) & (spans_s <= 2 * usual_s) & logged)
    if len(marked) < _FEWEST_KINKS or usual_s > 2 * _LONGEST_STEP_S:
        return ClockOffset()

    def correlations(offsets_s: Array, rows: Array) -> Array:
        moments_s = times_s[rows] - offsets_s[:, None, None]
        seen = sampled(station_s, interval_s, station[:, None], moments_s.ravel())
        theirs = _kinks(times_s[rows], seen.reshape(moments_s.shape))
        both, theirs = np.isfinite(theirs), np.nan_to_num(theirs)
        norms = np.sqrt((theirs**2).sum(axis=1) * (both @ kinks[rows] ** 2))
        return (
            (both.sum(axis=1) >= max(_FEWEST_KINKS, len(rows) / 4))
            * (theirs @ kinks[rows])
            / norms.clip(1e-12)
        )

    step_s = float(np.clip(usual_s / 8, 1, 20))
    near, hours = np.arange(-_NEAR_S, _NEAR_S, step_s), np.arange(-SEARCHED_S, SEARCHED_S, 20.0)
    coarse = np.union1d(np.round(near), np.r_[0, hours])
    few = marked[np.linspace(0, len(marked) - 1, min(len(marked), _MOST_KINKS)).astype(int)]
    best = coarse[np.argmax(correlations(coarse, few) - _FAR_PENALTY * (abs(coarse) > _NEAR_S))]
    fine = best + np.arange(-30.0, 31.0)
    around = np.unique(np.clip(marked[:, None] + np.arange(-3, 4), 0, len(kinks) - 1))
    scores = correlations(fine, around[spans_s[around] <= 2 * usual_s])
    if scores.max() < _LEAST_CORRELATION:
        return ClockOffset()
    return ClockOffset(float(fine[scores.argmax()]), "found")


def _kinks(times_s: Array, values: Array) -> Array:
    """How far the middle of three values, on the last axis, is from the line through the others."""
    share = (times_s[:, 1] - times_s[:, 0]) / (times_s[:, 2] - times_s[:, 0])
    return values[..., 1] - values[..., 0] - share * (values[..., 2] - values[..., 0])
