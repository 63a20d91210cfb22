"""Finding a top that frost, snow or dirt has dimmed, while real changes of the ground are kept.

Both raise the albedo, and two things tell them apart. A dimmed top cannot read as much as a clear
sky. And snow moves the ground's colour towards its own, where a dimmed top leaves it unchanged.
"""

from dataclasses import dataclass

import numpy as np

from albedometer.core.flags import runs
from albedometer.core.spectral import Array
from albedometer.pipeline.history.hours import SUNNY_FROM, Hours, quantile

# Rises are in the natural logarithm of albedo, so 0.18 is a factor of 1.2.
_SUSPECT_RISE, _EDGE_RISE = 0.18, 0.06
_SUSPECT_HOURS = 2
_SNOW_COLOUR_SHARE = 0.4
"""Of the change of colour that snow would bring. With more, the ground itself has changed."""
_TELLING_COLOUR, _PLAIN_COLOUR = 0.02, 0.06
_SNOW_REACH_HOURS = 10
_SAME_RISE = 0.1
_NEIGHBOUR_DAYS = 7
_CLEAR_BOTTOM, _CLEAR_BOTTOM_HOURS = (0.92, 1.08), 3
_WHOLE_DAY_FROM = 0.7
_LONGEST_DAYS = 90


@dataclass(frozen=True)
class _Evidence:
    """For each hour."""

    rise: Array
    snow_colour: Array
    """The change of colour as a share of that which snow would bring. NaN if that is too small."""
    is_colour_faint: Array
    """Whether that change is so small that another kind of snow might bring next to none."""
    sunshine: Array

    @property
    def implied_sunshine(self) -> Array:
        """What the bottom says of the sun, if the ground is as usual."""
        return self.sunshine * np.exp(self.rise)

    @property
    def could_be_dimmed(self) -> Array:
        return ~(self.sunshine >= SUNNY_FROM) & ~self.shows_snow

    @property
    def shows_snow(self) -> Array:
        return self.snow_colour > _SNOW_COLOUR_SHARE


def dimmed_hours(hours: Hours, usual: Array, snow: Array) -> Array:
    """(day, hour) whether the top is dimmed.

    Args:
        hours: The station's light.
        usual: (day, hour, channel) log albedo of the bare ground.
        snow: (channel,) the albedo of snow.
    """
    dimmed = np.zeros(hours.sunshine.shape, bool)
    every_day = _evidence(hours.log_albedo, usual, snow, hours.sunshine)
    proven_rises, beside_snow = _proven_rises(every_day), _beside_snow(every_day)
    began = None  # the day on which a dimming began that has lasted until now
    for day in range(len(hours.days)):
        if began is not None and began < hours.window(day, _LONGEST_DAYS).start:
            began = None
        if began is None and not (every_day.rise[day] > _SUSPECT_RISE).any():
            continue
        # A long dimming would become the usual state, so it is held against its first day's.
        reference = usual[day] if began is None else np.fmin(usual[day], usual[began])
        evidence = _evidence(hours.log_albedo[day], reference, snow, hours.sunshine[day])
        proven = _proven_nearby(hours, proven_rises, day)
        dimmed[day] = _dimmed_in_day(
            evidence, proven, beside_snow[day], is_lasting=began is not None
        )
        light = np.nan_to_num(hours.bottom[day, :, 0])
        if light[dimmed[day]].sum() >= _WHOLE_DAY_FROM * light.sum():
            dimmed[day], began = True, day if began is None else began
        else:
            began = None
    return dimmed


def _evidence(log_albedo: Array, usual: Array, snow: Array, sunshine: Array) -> _Evidence:
    change, bare = log_albedo - usual, np.exp(usual)
    rise = change.mean(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        cover = (np.exp(log_albedo) - bare).mean(axis=-1) / (snow - bare).mean(axis=-1)
        with_snow = np.log(1 + cover.clip(0, 1)[..., None] * (snow / bare - 1))
        expected = with_snow - with_snow.mean(axis=-1, keepdims=True)
        size = np.linalg.norm(expected, axis=-1)
        share = (change * expected).sum(axis=-1) / size**2
    return _Evidence(
        rise=rise,
        snow_colour=np.where(size >= _TELLING_COLOUR, share, np.nan),
        is_colour_faint=size < _PLAIN_COLOUR,
        sunshine=sunshine,
    )


def _beside_snow(evidence: _Evidence) -> Array:
    """(day, hour) whether a rise runs on into certain snow, as snow does when it falls or melts."""
    lit = np.isfinite(evidence.rise)
    rise = evidence.rise[lit]
    snow = (evidence.shows_snow | (evidence.sunshine >= SUNNY_FROM))[lit] & (rise > _SUSPECT_RISE)
    reached = np.zeros(len(rise), bool)
    for first, stop in runs(rise > _EDGE_RISE):
        for begins, ends in first + runs(snow[first:stop]):
            if ends - begins >= _SUSPECT_HOURS:
                reach = max(begins - _SNOW_REACH_HOURS, first), min(ends + _SNOW_REACH_HOURS, stop)
                reached[slice(*reach)] = True
    beside = np.zeros(lit.shape, bool)
    beside[lit] = reached
    return beside


def _proven_rises(evidence: _Evidence) -> Array:
    """(day,) the rise in hours of full sun, which is the ground's own; NaN without such hours.

    It is 0 for snow, which says nothing of a rise that lacks snow's colour.
    """
    is_sunny = evidence.sunshine >= SUNNY_FROM
    rises = np.where(evidence.shows_snow, 0, evidence.rise)
    medians = quantile(np.where(is_sunny, rises, np.nan), axis=1)
    return np.where(is_sunny.sum(axis=1) >= _SUSPECT_HOURS, medians, np.nan)


def _proven_nearby(hours: Hours, proven_rises: Array, day: int) -> float:
    """The larger rise of the nearest sunny days before and after, as that of a dried ground."""
    window = hours.window(day, _NEIGHBOUR_DAYS, _NEIGHBOUR_DAYS)
    sides = proven_rises[window.start : day][::-1], proven_rises[day + 1 : window.stop]
    return max(next(iter(side[np.isfinite(side)]), 0.0) for side in sides)


def _dimmed_in_day(
    evidence: _Evidence, proven_rise: float, beside_snow: Array, is_lasting: bool
) -> Array:
    dimmed = np.zeros(len(evidence.rise), bool)
    possible = evidence.could_be_dimmed & (evidence.rise > _EDGE_RISE)
    suspect = evidence.rise > max(_SUSPECT_RISE, 0 if is_lasting else proven_rise + _SAME_RISE)
    is_telling = np.isfinite(evidence.snow_colour) & ~(evidence.is_colour_faint & beside_snow)
    by_colour = suspect & (is_telling | is_lasting)
    implied = evidence.implied_sunshine
    clear_bottom = suspect & (implied > _CLEAR_BOTTOM[0]) & (implied < _CLEAR_BOTTOM[1])
    for first, stop in runs(possible):
        run = slice(first, stop)
        dimmed[run] = (
            by_colour[run].sum() >= _SUSPECT_HOURS or clear_bottom[run].sum() >= _CLEAR_BOTTOM_HOURS
        )
    return dimmed
