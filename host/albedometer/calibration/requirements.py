"""Which of the outdoor method's requirements the data meet, as Bungay (2023) gives them."""

from dataclasses import dataclass

import numpy as np

from albedometer.calibration.residuals import solar_days
from albedometer.calibration.series import CLEAR_STEADY, ISO_READINGS, SERIES_S, Series
from albedometer.pipeline.calibrate import sun_place
from albedometer.station.site import Site

ISO_SERIES, ISO_DAYS, ISO_ELEVATION_DEG = 15, 2, 20


@dataclass(frozen=True)
class Requirement:
    side: str
    asks: str
    found: str
    met: bool


def requirements(series: Series, side: str, site: Site) -> list[Requirement]:
    """`series` are the clear ones that calibrated this side."""
    full = series.take((series.readings >= ISO_READINGS) & (series.duration_s >= SERIES_S[0]))
    days = len(set(solar_days(series.time_s, site)))
    lowest_deg = np.degrees(np.arcsin(sun_place(series.time_s, site)[2].min()))
    checks = [
        (
            "Stable, cloudless sky",
            f"{series.readings.sum():.0f} readings, steady within {CLEAR_STEADY:.0%}",
            True,  # no other reading is used
        ),
        (
            f"Sun above {ISO_ELEVATION_DEG}°",
            f"lowest series at {lowest_deg:.0f}°",
            lowest_deg >= ISO_ELEVATION_DEG,
        ),
        (
            f"{ISO_SERIES} series of 10-20 minutes with {ISO_READINGS} readings or more",
            f"{len(full)} such, and {len(series) - len(full)} shorter",
            len(full) >= ISO_SERIES,
        ),
        (f"Spread over {ISO_DAYS} days or more", f"{days} with clear series", days >= ISO_DAYS),
    ]
    return [Requirement(side, asks, found, bool(met)) for asks, found, met in checks]
