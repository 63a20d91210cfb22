"""The albedo that a station usually shows at each hour of the day."""

import numpy as np

from albedometer.core.spectral import Array
from albedometer.pipeline.history.hours import LONGEST_FAULT_DAYS, Hours, quantile

_LEAST_DAYS_A_SIDE = 7
_BARE_QUANTILE = 0.2
_BARE_WITHIN = 0.15
"""In log albedo, of that quantile of the weeks' days. Darker days are wet."""


def usual_by_day(hours: Hours, left_out: Array) -> Array:
    """(day, hour, channel) median log albedo of the bare days around each day.

    Snow and a dimmed top both raise the albedo, so the bare days are the darker ones. The days
    that are `left_out` are known to be faulty.
    """
    levels = np.where(left_out, np.nan, quantile(hours.log_albedo.mean(axis=-1), axis=1))
    usual = np.empty_like(hours.log_albedo)
    for day in range(len(usual)):
        window = _across_gaps(hours, day)
        above_bare = levels[window] - quantile(levels[window], _BARE_QUANTILE)
        usual[day] = quantile(hours.log_albedo[window][abs(above_bare) <= _BARE_WITHIN])
    return usual


def _across_gaps(hours: Hours, day: int) -> slice:
    """The weeks around a day, and the days beyond a gap, since a cover may begin in one."""
    weeks, months = hours.window(day), hours.window(day, LONGEST_FAULT_DAYS, LONGEST_FAULT_DAYS)
    first = min(weeks.start, max(day - _LEAST_DAYS_A_SIDE, months.start))
    return slice(first, max(weeks.stop, min(day + _LEAST_DAYS_A_SIDE + 1, months.stop)))
