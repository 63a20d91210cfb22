"""How often tilt and drift are found, and how often a sound station is blamed. Pure simulation."""

import numpy as np
import pytest

from albedometer import Site
from albedometer.studies.study import Study
from albedometer.studies.survey import Survey
from support.studies import DELFT, GREENSBORO, middles, station_result

SITES = (DELFT, GREENSBORO, Site(-23.8, 133.9, 550), Site(1.3, 103.8, 10))
SEEDS = (100, 101)
MONTH = middles("2024-06-01", "2024-07-01", "10min")
YEAR = middles("2024-01-01", "2025-01-01", "10min")
TWO_YEARS = middles("2024-01-01", "2026-01-01", "10min")
LOSS = 0.97 ** np.linspace(0, 2, len(TWO_YEARS))
EQUATOR, POLE = 180, 0
# The times, the flaws, and the fewest and most of the eight runs with a tilt, then with a drift.
CASES = {
    "sound, a month": (MONTH, {}, (0, 0), (0, 0)),
    "sound, two years": (TWO_YEARS, {}, (0, 0), (0, 0)),
    "clock 10 min off, a month": (MONTH, {"clock_error_min": 10}, (0, 0), (0, 0)),
    "2 deg east, a month": (MONTH, {"tilt": 2, "towards": 90}, (7, 8), (0, 0)),
    "2 deg to the equator, a year": (YEAR, {"tilt": 2, "towards": EQUATOR}, (7, 8), (0, 0)),
    "2 deg to the pole over concrete, a year": (
        *(YEAR, {"tilt": 2, "towards": POLE, "ground": "concrete"}),
        *((6, 8), (0, 0)),
    ),
    "3 deg to the pole over concrete, a year": (
        *(YEAR, {"tilt": 3, "towards": POLE, "ground": "concrete"}),
        *((7, 8), (0, 0)),
    ),
    "5 deg to the pole, a year": (YEAR, {"tilt": 5, "towards": POLE}, (7, 8), (0, 0)),
    "top loses 3 % a year": (TWO_YEARS, {"top_gain": LOSS}, (0, 0), (7, 8)),
    "bottom loses 3 % a year": (TWO_YEARS, {"bottom_gain": LOSS}, (0, 0), (7, 8)),
}


def verdicts(times, site, seed, flaws):
    if site.latitude < 0 and "towards" in flaws:
        flaws = flaws | {"towards": 180 - flaws["towards"]}
    survey = Survey.of(Study.of(station_result(times, site, seed=seed, **flaws)))
    return bool(survey.tilt and survey.tilt.suspected), any(
        drift.suspected for drift in survey.drifts
    )


@pytest.mark.parametrize("case", CASES)
def test_faults_are_found_and_sound_stations_are_not_blamed(case):
    times, flaws, tilt_range, drift_range = CASES[case]
    suspicions = [verdicts(times, site, seed, flaws) for site in SITES for seed in SEEDS]
    tilts, drifts = np.sum(suspicions, axis=0)
    print(f"{case}: tilt suspected in {tilts} of {len(suspicions)} runs, drift in {drifts}")
    assert tilt_range[0] <= tilts <= tilt_range[1]
    assert drift_range[0] <= drifts <= drift_range[1]
