"""How often each fault is found, and that nothing else is blamed for it."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from albedometer import Site, reconstruct
from support.logs import run
from support.studies import DELFT, GREENSBORO, findings, kinds, middles, station_result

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
    counts = Counter(str(kind) for named in runs for kind in named)
    print(f"{case}: {dict(counts)} in {len(runs)} runs")
    assert counts.keys() <= {kind}
    assert counts[kind] >= fewest


def golden_findings(table, site=GOLDEN, minutes=0, gains=(1, 1)):
    pair = pd.DataFrame({"ghi": table["ghi"], "gri": table["ghi"] * table["albedo"]})
    pair["ghi"] *= np.linspace(*gains, len(pair))
    return findings(reconstruct(pair.shift(minutes, freq="min"), site))


@pytest.fixture
def golden(shared_data):
    path = shared_data / "series" / "nrel_golden_15min.csv.gz"
    return pd.read_csv(path, index_col="time_utc", parse_dates=True)


@pytest.mark.parametrize("case", MEASURED)
def test_copies_of_a_measured_year_get_the_right_finding(case, golden):
    changes, expected = MEASURED[case]
    assert [finding.kind for finding in golden_findings(golden, **changes)] == expected


def windows(table, days):
    """One begins every two weeks."""
    length = pd.Timedelta(days=days)
    starts = pd.date_range("2019-11-01 07:00Z", table.index[-1] - length, freq="14D")
    return [table.loc[start : start + length] for start in starts]


@pytest.mark.parametrize("days", [14, 30, 60])
def test_sound_measured_weeks_get_no_finding(days, golden):
    runs = [golden_findings(window) for window in windows(golden, days)]
    print(f"sound, {days} days: {len(runs)} runs")
    assert [str(finding) for faults in runs for finding in faults] == []


@pytest.mark.parametrize("days", [14, 30])
def test_a_clock_is_never_called_a_tilt_alone(days, golden):
    counts, shifts_min = Counter(), {15: "fast", -15: "slow"}
    for minutes, word in shifts_min.items():
        for window in windows(golden, days):
            faults = golden_findings(window, minutes=minutes)
            counts.update([str(finding.kind) for finding in faults] or ["none"])
            assert all(f"minutes {word}" in finding.cause for finding in faults)
    print(f"clock 15 min off, {days} days: {dict(counts)}")
    assert counts["wrong_clock"] > counts["tilt"]


def test_a_wrong_sign_of_longitude_is_never_called_a_clock(golden):
    runs = [golden_findings(part, Site(39.742, 105.179, 1829)) for part in windows(golden, 14)]
    assert {finding.kind for faults in runs for finding in faults} == {"wrong_site"}


def test_the_readme_s_commands_give_no_finding(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    shown = [run(*line.split()) for line in re.findall(r"^\$ albedometer (.*)", readme, re.M)]
    assert [command.exit_code for command in shown] == [0] * 5
    assert "covered_top" in shown[2].output
    assert not any("Dates:" in command.output for command in shown)
    assert kinds("results.nc") == []
