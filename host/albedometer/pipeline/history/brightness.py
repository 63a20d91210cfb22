"""Finding a top that reads more than any sky gives, which lowers the albedo as much."""

import numpy as np

from albedometer.core.spectral import Array
from albedometer.pipeline.history.hours import Hours, quantile

TOO_BRIGHT = 1.3
"""A day's light over a clear sky's. Thin cloud over snow reaches about 1.2."""
_LEAST_CLEAR_W_M2, _LEAST_HOURS, _LEAST_DAYS = 100.0, 5, 2
_NORMAL_CLEAR_SKY, _LEAST_STEADY_HOURS = (0.85, 1.15), 4


def daily_index(hours: Hours) -> Array:
    """(day,) each day's light over that of a clear sky; NaN with too few hours."""
    counted = hours.clear_sky_ghi >= _LEAST_CLEAR_W_M2
    clear = np.where(counted, hours.clear_sky_ghi, 0)
    light = np.where(counted, hours.clear_sky_index * clear, 0).sum(axis=1)
    enough = counted.sum(axis=1) >= _LEAST_HOURS
    return np.divide(light, clear.sum(axis=1), out=np.full(len(light), np.nan), where=enough)


def bright_days(hours: Hours) -> Array:
    """(day,) whether the top reads too much.

    Cloud hides the fault, so a day counts if it lies between two such days, or nearer to one
    than to a day that looks like a normal clear one.
    """
    is_bright = daily_index(hours) > TOO_BRIGHT
    flagged = np.zeros(len(hours.days), bool)
    if is_bright.sum() < _LEAST_DAYS:
        return flagged
    level = quantile(np.where(hours.is_steady, hours.clear_sky_index, np.nan), axis=1)
    is_normal = (level > _NORMAL_CLEAR_SKY[0]) & (level < _NORMAL_CLEAR_SKY[1])
    is_normal &= hours.is_steady.sum(axis=1) >= _LEAST_STEADY_HOURS
    for day in range(len(flagged)):
        window = hours.window(day)
        if is_bright[window].sum() >= _LEAST_DAYS:
            later = hours.days[window] - hours.days[day]
            distance, bright_at = abs(later), later[is_bright[window]]
            nearest_normal = distance[is_normal[window]].min(initial=distance.max() + 1)
            is_between = bright_at.min() <= 0 <= bright_at.max()
            flagged[day] = is_between or abs(bright_at).min() <= nearest_normal
    return flagged
