"""How often each fault is found, and that nothing else is blamed for it."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from albedometer import Site, reconstruct
from support.studies import DELFT, GREENSBORO, kinds, middles, station_result

pytestmark = pytest.mark.filterwarnings("ignore::albedometer.AlbedometerWarning")

SITES = (DELFT, GREENSBORO, Site(-23.8, 133.9, 550), Site(1.3, 103.8, 10))
SEEDS = (100, 101)
MONTH = middles("2024-06-01", "2024-07-01", "10min")
YEAR = middles("2024-01-01", "2025-01-01", "10min")
TWO_YEARS = middles("2024-01-01", "2026-01-01", "10min")
LOSS = 0.97 ** np.linspace(0, 2, len(TWO_YEARS))
EQUATOR, POLE = 180, 0
CONCRETE = {"ground": "concrete"}
# The times, the flaws, the only finding allowed, and the fewest of the eight runs that give it.
SIMULATED = {
    "sound, a month": (MONTH, {}, None, 0),
    "sound, two years": (TWO_YEARS, {}, None, 0),
    "clock 10 min off, a month": (MONTH, {"clock_error_min": 10}, "wrong_clock", 6),
    "clock 15 min off, a month": (MONTH, {"clock_error_min": 15}, "wrong_clock", 7),
    "2 deg east, a month": (MONTH, {"tilt": 2, "towards": 90}, "tilt", 7),
    "2 deg to the equator, a year": (YEAR, {"tilt": 2, "towards": EQUATOR}, "tilt", 7),
    "2 deg to the pole, concrete": (YEAR, {"tilt": 2, "towards": POLE} | CONCRETE, "tilt", 6),
    "3 deg to the pole, concrete": (YEAR, {"tilt": 3, "towards": POLE} | CONCRETE, "tilt", 7),
    "5 deg to the pole, a year": (YEAR, {"tilt": 5, "towards": POLE}, "tilt", 7),
    "top loses 15 % in a year": (YEAR, {"top_gain": np.linspace(1, 0.85, len(YEAR))}, "soiling", 7),
    "top loses 3 % a year": (TWO_YEARS, {"top_gain": LOSS}, "drift", 7),
    "bottom loses 3 % a year": (TWO_YEARS, {"bottom_gain": LOSS}, "drift", 7),
}
GOLDEN = Site(39.742, -105.179, 1829)
MEASURED = {
    "as measured": ({}, []),
    "15 minutes fast": ({"minutes": 15}, ["wrong_clock"]),
    "15 minutes slow": ({"minutes": -15}, ["wrong_clock"]),
    "local time": ({"minutes": -420}, ["wrong_clock"]),
    "sign of longitude": ({"site": Site(39.742, 105.179, 1829)}, ["wrong_site"]),
    "sign of latitude": ({"site": Site(-39.742, -105.179, 1829)}, ["wrong_site"]),
    "12 deg too far north": ({"site": Site(52, -105.179, 1829)}, ["wrong_site"]),
    "12 deg too far south": ({"site": Site(28, -105.179, 1829)}, ["wrong_site"]),
    "top reads 1.25 times": ({"gains": (1.25, 1.25)}, ["reads_high"]),
    "top reads 0.7 times": ({"gains": (0.7, 0.7)}, ["reads_low"]),
    "top loses 10 %": ({"gains": (1, 0.9)}, ["soiling"]),
}


def simulated_kinds(times, site, seed, flaws):
    if site.latitude < 0 and "towards" in flaws:
        flaws = flaws | {"towards": 180 - flaws["towards"]}
    return kinds(station_result(times, site, seed=seed, **flaws))


@pytest.mark.parametrize("case", SIMULATED)
def test_simulated_faults_are_found_and_sound_stations_are_not_blamed(case):
    times, flaws, kind, fewest = SIMULATED[case]
    runs = [simulated_kinds(times, site, seed, flaws) for site in SITES for seed in SEEDS]
    counts = Counter(str(kind) for run in runs for kind in run)
    print(f"{case}: {dict(counts)} in {len(runs)} runs")
    assert counts.keys() <= {kind}
    assert counts[kind] >= fewest


def golden_kinds(table, site=GOLDEN, minutes=0, gains=(1, 1)):
    pair = pd.DataFrame({"ghi": table["ghi"], "gri": table["ghi"] * table["albedo"]})
    pair["ghi"] *= np.linspace(*gains, len(pair))
    return kinds(reconstruct(pair.shift(minutes, freq="min"), site))


@pytest.mark.parametrize("case", MEASURED)
def test_copies_of_a_measured_year_get_the_right_finding(case, shared_data):
    path = shared_data / "series" / "nrel_golden_15min.csv.gz"
    changes, expected = MEASURED[case]
    table = pd.read_csv(path, index_col="time_utc", parse_dates=True)
    assert golden_kinds(table, **changes) == expected
