"""Finding when the instrument was upside down, and tying the bottom to the top from that alone."""

from dataclasses import dataclass

import numpy as np

from albedometer.calibration.signals import BOTTOM, TOP, Signals
from albedometer.core.errors import InputError, span_text
from albedometer.core.flags import runs
from albedometer.core.spectral import Array
from albedometer.pipeline.calibrate import levelled, scaled, sun_place
from albedometer.station.calibration import Calibration
from albedometer.station.site import Site

SWAPPED = [3, 4, 5, 0, 1, 2]
HIGH_SUN = np.sin(np.radians(20))
HANDLING_S = 120.0
"""Around each turn, someone stands by the instrument and it points anywhere."""

_LIT_W_M2 = 20.0
_LEAST_JUMP = 0.1  # of log(bottom / top): an albedo of 0.95 turned over
_LOWEST_TURNED = -0.4  # the same logarithm, with room for gains that are far off
_RECIPROCITY = 0.25
_MOST_UPRIGHT = 0.1  # of a turn whose times were given
_EDGE_RECORDS = 3
_COMPARED_S = 1200.0
_SAME_LIGHT = 0.1
LEVELLING_SD = 0.003
"""What a change of tilt, or of the ground in view, does to one turn. An assumption."""

Period = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Tie:
    factors: Array
    """(channel,) to multiply the bottom's factors by."""
    sd: Array
    turns: int


def within(time_s: Array, periods: list[Period], margin_s: float) -> Array:
    found = np.zeros(len(time_s), bool)
    for start_s, stop_s in periods:
        found |= (time_s >= start_s - margin_s) & (time_s <= stop_s + margin_s)
    return found


def margin_s(signals: Signals) -> float:
    return max(HANDLING_S, 2 * signals.interval_s)


def find_turnovers(signals: Signals, calibration: Calibration, site: Site) -> list[Period]:
    """Turned over, the bottom gains in each channel what the top loses; under a cover, not."""
    time_s, levels, ratio = _lit_levels(signals, calibration, site)
    if not len(time_s):
        return []
    suspect = ratio > max(np.percentile(ratio, 15) + _LEAST_JUMP, _LOWEST_TURNED)
    usual = np.percentile(levels[~suspect], 80, axis=0)
    periods = []
    for first, stop in runs(suspect):
        inside = levels[first:stop]
        changes = [np.percentile(inside, 80, axis=0) - usual]
        before, after = levels[:first][-_EDGE_RECORDS:], levels[stop:][:_EDGE_RECORDS]
        for turned, upright in ((inside[:_EDGE_RECORDS], before), (inside[-_EDGE_RECORDS:], after)):
            if len(upright):
                changes.append(np.median(turned, axis=0) - np.median(upright, axis=0))
        if len(inside) >= _EDGE_RECORDS and any(map(_is_swap, changes)):
            periods.append((float(time_s[first]), float(time_s[stop - 1])))
    return periods


def check_turnovers(
    signals: Signals, calibration: Calibration, site: Site, periods: list[Period]
) -> None:
    """A period that is given wrongly would calibrate the ground's light into the sky's."""
    time_s, _, ratio = _lit_levels(signals, calibration, site)
    margin, least = margin_s(signals), _LOWEST_TURNED
    if len(upright := ratio[~within(time_s, periods, margin)]):
        usual = np.median(upright)
        least = usual + _LEAST_JUMP * (usual < _LOWEST_TURNED)  # over snow the jump may be less
    for period in periods:
        inside = ratio[within(time_s, [period], -margin)]
        if len(inside) and (share := np.mean(inside < least)) > _MOST_UPRIGHT:
            raise InputError(
                f"the log shows the instrument upright for {share:.0%} of {span_text(*period)}; "
                "check --turned-over, whose times are UTC unless they carry an offset"
            )


def _lit_levels(
    signals: Signals, calibration: Calibration, site: Site
) -> tuple[Array, Array, Array]:
    """Times of daylight, and as logarithms each channel over a clear sky and bottom over top."""
    channels = scaled(calibration, signals.signal, signals.celsius)
    lit = (channels > 0).all(axis=1) & (channels.max(axis=1) > _LIT_W_M2)
    time_s = signals.time_s[lit]
    levels = np.log(channels[lit] / sun_place(time_s, site)[3][:, None])
    return time_s, levels, (levels[:, BOTTOM] - levels[:, TOP]).mean(axis=1)


def _is_swap(change: Array) -> bool:
    lost, gained = -change[TOP], change[BOTTOM]
    least = min(lost.mean(), gained.mean())
    return bool(least > _LEAST_JUMP / 3 and abs(gained - lost).max() < _RECIPROCITY)


def tie_bottom_to_top(
    signals: Signals, calibration: Calibration, site: Site, periods: list[Period]
) -> Tie | None:
    """The albedo is the same just before and after a turn, so any step in it is the gains' ratio.

    None if no turn has like light on both sides of it, with the sun above 20°.
    """
    time_s, margin = signals.time_s, margin_s(signals)
    turned, upright = within(time_s, periods, -margin), ~within(time_s, periods, margin)
    channels = scaled(calibration, signals.signal, signals.celsius)
    place = sun_place(time_s, site)
    usable = (channels > 0).all(axis=1) & (place[2] > HIGH_SUN)
    turns = [
        [usable & own & (abs(time_s - turn_s) < _COMPARED_S + margin) for own in (upright, turned)]
        for turn_s in np.ravel(periods)
    ]
    factors, estimates = np.ones(3), []
    # The first pass evens out the gains, so that the second can tell like light from unlike.
    for tolerance in (np.inf, _SAME_LIGHT):
        facing = channels * np.r_[1, 1, 1, factors]
        facing[turned] = facing[turned][:, SWAPPED]
        if calibration.directional:
            facing = levelled(facing, calibration.directional, place)
        with np.errstate(divide="ignore", invalid="ignore"):
            albedo, index = np.log(facing[:, BOTTOM] / facing[:, TOP]), facing[:, 0] / place[3]
        estimates = [own for sides in turns if (own := _step(albedo, index, sides, tolerance))]
        if not estimates:
            return None
        factors = factors * np.exp(np.mean(estimates, axis=0)[0])
    steps, scatter = np.transpose(estimates, (1, 0, 2))
    spread = np.hypot(steps.std(axis=0), scatter.mean(axis=0)) / np.sqrt(len(steps))
    return Tie(factors, np.hypot(spread, LEVELLING_SD), len(steps))


def _step(
    albedo: Array, index: Array, sides: list[Array], tolerance: float
) -> tuple[Array, Array] | None:
    """Half the step in log albedo from upright to turned, and its scatter."""
    if min(side.sum() for side in sides) < _EDGE_RECORDS:
        return None
    level = min(np.percentile(index[side], 80) for side in sides)
    upright, turned = (albedo[side & (abs(index / level - 1) < tolerance)] for side in sides)
    if min(len(upright), len(turned)) < _EDGE_RECORDS:
        return None
    step = np.median(turned, axis=0) - np.median(upright, axis=0)
    return step / 2, np.hypot(turned.std(axis=0), upright.std(axis=0)) / 2
