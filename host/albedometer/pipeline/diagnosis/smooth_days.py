"""The sun's course as the light alone shows it, on days with little cloud.

The cosine of the zenith angle is a constant plus a cosine of the time of day, and so is a root of
clear-sky light. The phase gives solar noon, and the constant gives the length of the day.
"""

from dataclasses import dataclass

import numpy as np
from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

from albedometer.core.spectral import Array
from albedometer.core.times import DAY_S
from albedometer.pipeline.diagnosis.half_hours import CLEAR_SKY_EXPONENT, HalfHours

DAY_MIN = 1440
_LEAST_SHARE_OF_PEAK = 0.2
"""Dimmer light is shaped by the horizon and the cosine error."""
_ENDS_BELOW_PEAK = 0.7
_LEAST_POINTS, _LEAST_SHARE_KEPT = 6, 0.65
_ALLOWED_DIPS = (0.02, 0.03, 0.03, 0.03)
"""Of the day's peak. In each round, half-hours further below the fit are taken for cloud."""
_RIDGE = 1e-9
"""Keeps a day with too few half-hours from making the equations singular."""
_TOP_MISFIT, _BOTTOM_MISFIT = 0.02, 0.04
"""The root mean square, over the day's peak."""


@dataclass(frozen=True, eq=False)
class SmoothDays:
    """Pairs of columns are the top's and the bottom's."""

    days: Array
    late_min: Array
    """(day, 2) by how much the light's noon follows the site's."""
    noon_ratio: Array
    """(day, 2) the constant over the amplitude, which is tan(latitude) tan(declination)."""

    @property
    def tan_declination(self) -> Array:
        return np.tan(declination_spencer71(_day_of_year(self.days)))


def smooth_days(half_hours: HalfHours, between_clouds: bool = False) -> SmoothDays:
    """`between_clouds` gives more days, each less sure, by leaving out their cloudy half-hours."""
    light = np.column_stack([side.sum(axis=1) for side in half_hours.sides()])
    lit = (light > 0).all(axis=1)
    time_s, root = half_hours.means["time_s"][lit], light[lit] ** (1 / CLEAR_SKY_EXPONENT)
    if len(time_s) < _LEAST_POINTS:
        return SmoothDays(np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, 2)))
    longitude = half_hours.logbook.positions(half_hours.site, time_s).longitude
    equation_min = equation_of_time_spencer71(_day_of_year(time_s / DAY_S))
    turns = time_s / DAY_S - 0.5 + np.divide(longitude, 360) + equation_min / DAY_MIN
    # Days are cut where the light says that midnight is, which need not be the site's midnight.
    usual_noon = np.angle(root[:, 0] @ np.exp(2j * np.pi * turns))
    day = np.round(turns - usual_noon / (2 * np.pi)).astype(np.int64)
    _, starts, counts = np.unique(day, return_index=True, return_counts=True)
    root /= np.repeat(np.maximum.reduceat(root, starts), counts, axis=0)
    high = root[:, 0] > _LEAST_SHARE_OF_PEAK
    return _fitted(day[high], 2 * np.pi * turns[high], root[high], _ALLOWED_DIPS * between_clouds)


def _fitted(
    day: Array, hour_angle: Array, root: Array, allowed_dips: tuple[float, ...]
) -> SmoothDays:
    """Least squares for all days at once. `root` is (half-hour, side), and 1 at each day's peak."""
    basis = np.column_stack([np.ones(len(day)), np.cos(hour_angle), np.sin(hour_angle)])
    days, starts, position, counts = np.unique(day, True, True, True)
    kept = np.ones(len(day), bool)

    def daily(values: Array) -> Array:
        return np.add.reduceat((values.T * kept).T, starts)

    normal, moment = (basis[:, :, None] * terms[:, None, :] for terms in (basis, root))

    def fit() -> tuple[Array, Array]:
        solution = np.linalg.solve(daily(normal) + _RIDGE * np.eye(3), daily(moment))
        return solution, root - np.einsum("ib,ibs->is", basis, solution[position])

    coefficients, residual = fit()
    for allowed_dip in allowed_dips:
        kept[:] = residual[:, 0] > -allowed_dip
        coefficients, residual = fit()
    points = daily(np.ones(len(day)))
    variance = daily(residual**2) / np.maximum(points - 3, 1)[:, None]
    smooth = (points >= _LEAST_POINTS) & (points >= _LEAST_SHARE_KEPT * counts)
    smooth &= (variance < np.square([_TOP_MISFIT, _BOTTOM_MISFIT])).all(axis=1)
    constant, cosine, sine = np.moveaxis(coefficients, 1, 0)
    noon = np.arctan2(sine, cosine)
    # Noon is only known if the light was seen to fall well away on both sides of it.
    is_low, is_late = root[:, 0] < _ENDS_BELOW_PEAK, np.sin(hour_angle - noon[position, 0]) > 0
    smooth &= (daily(1.0 * (is_low & is_late)) > 0) & (daily(1.0 * (is_low & ~is_late)) > 0)
    return SmoothDays(
        days=days[smooth],
        late_min=noon[smooth] * DAY_MIN / (2 * np.pi),
        noon_ratio=constant[smooth] / np.hypot(cosine, sine)[smooth],
    )


def _day_of_year(days: Array) -> Array:
    return days % 365.2425 + 1
