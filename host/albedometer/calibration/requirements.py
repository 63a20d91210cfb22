"""Which of the outdoor method's requirements the data meet, as Bungay (2023) gives them."""

from dataclasses import dataclass

import numpy as np

from albedometer.calibration.residuals import solar_days
from albedometer.calibration.series import CLEAR_STEADY, ISO_READINGS, SHORTEST_SERIES_S, Series
from albedometer.pipeline.calibrate import sun_place
from albedometer.station.site import Site

ISO_SERIES, ISO_DAYS, ISO_ELEVATION_DEG = 15, 2, 20


@dataclass(frozen=True)
class Requirement:
    side: str
    criterion: str
    observed: str
    met: bool


def requirements(series: Series, side: str, site: Site) -> list[Requirement]:
    """`series` are the clear ones that calibrated this side."""
    full = series.take((series.readings >= ISO_READINGS) & (series.duration_s >= SHORTEST_SERIES_S))
    days = len(set(solar_days(series.time_s, site)))
    lowest_deg = np.degrees(np.arcsin(sun_place(series.time_s, site).up.min()))
    return [
        Requirement(
            side=side,
            criterion="Stable, cloudless sky",
            observed=f"{series.readings.sum():.0f} readings, steady within {CLEAR_STEADY:.0%}",
            met=True,  # no other reading is used
        ),
        Requirement(
            side=side,
            criterion=f"Sun above {ISO_ELEVATION_DEG}°",
            observed=f"lowest series at {lowest_deg:.0f}°",
            met=bool(lowest_deg >= ISO_ELEVATION_DEG),
        ),
        Requirement(
            side=side,
            criterion=f"{ISO_SERIES} series of 10-20 minutes with {ISO_READINGS} readings or more",
            observed=f"{len(full)} such, and {len(series) - len(full)} shorter",
            met=len(full) >= ISO_SERIES,
        ),
        Requirement(
            side=side,
            criterion=f"Spread over {ISO_DAYS} days or more",
            observed=f"{days} with clear series",
            met=days >= ISO_DAYS,
        ),
    ]
