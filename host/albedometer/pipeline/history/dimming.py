"""Finding a top that frost, snow or dirt has dimmed, while real changes of the ground are kept.

Both raise the albedo, and two things tell them apart. A dimmed top cannot read as much as a clear
sky. And snow moves the ground's colour towards its own, where a dimmed top leaves it unchanged.
"""

from dataclasses import dataclass

import numpy as np

from albedometer.core.flags import runs
from albedometer.core.spectral import Array
from albedometer.pipeline.history.hours import LONGEST_FAULT_DAYS, SUNNY_FROM, Hours, quantile

# Rises are in the natural logarithm of albedo, so 0.18 is a factor of 1.2.
_SUSPECT_RISE, _EDGE_RISE = 0.18, 0.06
_SUSPECT_HOURS = 2
_SNOW_COLOUR_SHARE = 0.4
"""Of the change of colour that snow would bring. With more, the ground itself has changed."""
_FINE_SNOW = 0.5
"""Grains of a quarter the size give the albedo to this power (Kokhanovsky and Zege, 2004)."""
_TELLING_COLOUR, _PLAIN_COLOUR = 0.01, 0.04
_SNOW_REACH_HOURS, _THIN_SNOW_ALBEDO = 10, 0.6
_SAME_RISE, _SAME_COVER = 0.1, 0.25
_NEIGHBOUR_DAYS, _SEVERAL_DAYS = 7, 3
_CLEAR_BOTTOM, _CLEAR_BOTTOM_HOURS = (0.92, 1.08), 3
_WHOLE_DAY_FROM = 0.7


@dataclass(frozen=True)
class _Evidence:
    """For each hour."""

    rise: Array
    snow_colour: Array
    """The change of colour as a share of that which snow would bring. NaN if that is too small."""
    speaks_against_snow: Array
    """Whether a rise without snow's colour is to be taken for a dimmed top."""
    is_colour_faint: Array
    """Whether that change is small enough for a change of the light to hide it."""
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
    every_day = _evidence(hours.log_albedo, usual, snow, hours.sunshine)
    proven_rises, beside_snow = _proven_rises(every_day), _beside_snow(every_day)
    is_not_snow = quantile(every_day.snow_colour, axis=1) <= _SNOW_COLOUR_SHARE
    dry_rises = np.where(is_not_snow & (proven_rises > 0), proven_rises, 0)
    dimmed = np.zeros(hours.sunshine.shape, bool)

    def judge(day: int, reference: Array, cover_rise: float) -> float:
        """Flag the day's hours. Return its rise if the whole day is covered, and else NaN."""
        evidence = _evidence(hours.log_albedo[day], reference, snow, hours.sunshine[day])
        proven = _proven_nearby(hours, proven_rises, dry_rises, day)
        dimmed[day] |= _dimmed_in_day(evidence, proven, beside_snow[day], cover_rise)
        light = np.nansum(hours.bottom[day], axis=-1)
        if not light[dimmed[day]].sum() >= _WHOLE_DAY_FROM * light.sum() > 0:
            return np.nan
        dimmed[day] = True
        return float(quantile(evidence.rise))

    def follow(began: int, rise: float, days: range) -> None:
        """A long cover would become the usual state, so it is held against its first day's."""
        for day in days:
            if np.isnan(rise := judge(day, np.fmin(usual[day], usual[began]), rise)):
                return

    for day in np.flatnonzero((every_day.rise > _SUSPECT_RISE).any(axis=1)).tolist():
        # A cover may show for certain on one day only, so it is followed in both directions.
        if not dimmed[day].all() and np.isfinite(rise := judge(day, usual[day], np.nan)):
            reach = hours.window(day, LONGEST_FAULT_DAYS, LONGEST_FAULT_DAYS)
            follow(day, rise, range(day + 1, reach.stop))
            follow(day, rise, range(day - 1, reach.start - 1, -1))
    return dimmed


def _evidence(log_albedo: Array, usual: Array, snow: Array, sunshine: Array) -> _Evidence:
    change = log_albedo - usual
    coarse, fine = (_colour_change(log_albedo, usual, snow**power) for power in (1, _FINE_SNOW))
    sizes = np.linalg.norm([coarse, fine], axis=-1)
    # The snow that would show least decides. Between the two may lie one that would not show.
    size = np.where((coarse * fine).sum(axis=-1) > 0, sizes.min(axis=0), 0)
    expected = np.where((sizes.argmin(axis=0) == 0)[..., None], coarse, fine)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (change * expected).sum(axis=-1) / size**2
    # On grey ground, snow too thin to prove itself is rarer than a cover, and is given up.
    is_thin_on_grey = (np.exp(log_albedo).mean(axis=-1) < _THIN_SNOW_ALBEDO) & (len(snow) > 1)
    return _Evidence(
        rise=change.mean(axis=-1),
        snow_colour=np.where(size >= _TELLING_COLOUR, share, np.nan),
        speaks_against_snow=(size >= _TELLING_COLOUR) | is_thin_on_grey,
        is_colour_faint=size < _PLAIN_COLOUR,
        sunshine=sunshine,
    )


def _colour_change(log_albedo: Array, usual: Array, snow: Array) -> Array:
    """What it would be, if this snow covered enough of the ground to give the albedo."""
    bare = np.exp(usual)
    with np.errstate(divide="ignore", invalid="ignore"):
        cover = (np.exp(log_albedo) - bare).mean(axis=-1) / (snow - bare).mean(axis=-1)
    with_snow = np.log(1 + cover.clip(0, 1)[..., None] * (snow / bare - 1))
    return with_snow - with_snow.mean(axis=-1, keepdims=True)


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


def _proven_nearby(hours: Hours, proven_rises: Array, dry_rises: Array, day: int) -> float:
    """The rise that sunny days show to be the ground's own, as when it dries.

    It is that of the nearest sunny day before or after, or that of several days in these weeks
    whose colour rules out snow.
    """
    window = hours.window(day, _NEIGHBOUR_DAYS, _NEIGHBOUR_DAYS)
    sides = proven_rises[window.start : day][::-1], proven_rises[day + 1 : window.stop]
    nearest = max(next(iter(side[np.isfinite(side)]), 0.0) for side in sides)
    weeks = np.sort(dry_rises[hours.window(day)])
    return max(nearest, weeks[-_SEVERAL_DAYS:].min())


def _dimmed_in_day(
    evidence: _Evidence, proven_rise: float, beside_snow: Array, cover_rise: float
) -> Array:
    """`cover_rise` is the rise of the day beside this one if that was covered, and else NaN."""
    dimmed = np.zeros(len(evidence.rise), bool)
    possible = evidence.could_be_dimmed & (evidence.rise > _EDGE_RISE)
    suspect = evidence.rise > max(_SUSPECT_RISE, proven_rise + _SAME_RISE)
    goes_on = (evidence.rise > _SUSPECT_RISE) & (abs(evidence.rise - cover_rise) < _SAME_COVER)
    may_be_snow = evidence.is_colour_faint & beside_snow
    certain = (suspect & evidence.speaks_against_snow | goes_on) & ~may_be_snow
    implied = evidence.implied_sunshine
    clear_bottom = suspect & (implied > _CLEAR_BOTTOM[0]) & (implied < _CLEAR_BOTTOM[1])
    clear_bottom &= ~may_be_snow
    for first, stop in runs(possible):
        run = slice(first, stop)
        dimmed[run] = (
            certain[run].sum() >= _SUSPECT_HOURS or clear_bottom[run].sum() >= _CLEAR_BOTTOM_HOURS
        )
    return dimmed
