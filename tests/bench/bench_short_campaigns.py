"""Whether the uncertainty of a short campaign covers the true factors.

    PYTHONPATH=tests python tests/bench/bench_short_campaigns.py [--pieces N] [--check]

Each piece has a unit of its own, with random gains, drifts, tilt and cosine error. The reference
is taken as exact, so its stated uncertainty hides nothing.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.calibration.bands import calibrate_bands
from albedometer.calibration.channels import PER_SIDE, TOP
from albedometer.calibration.extend import on_grid
from albedometer.calibration.pairing import Choices
from albedometer.calibration.procedure import Settings, calibrate_signals
from albedometer.calibration.signals import Signals
from albedometer.core.errors import InputError
from albedometer.core.spectral import WAVELENGTH_NM
from albedometer.core.sun import unix_seconds
from albedometer.pipeline.calibrate import levelled, sun_place
from albedometer.station.config import Station
from albedometer.station.instrument_file import load_instrument_file
from albedometer.station.site import Site
from albedometer_sim import Optics
from support import campaigns
from support.campaigns import EKO_NM, NOMINAL_FACTORS, THREE_DAYS

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
MINUTES = (5, 10, 20, 40, 90)
YEAR_S = np.arange(0, 365 * 86_400, 31 * 3600.0)
LEAST_COVERAGE = 0.93


def random_optics(rng):
    """Flaws of the size that the fit's priors assume: 1° each way, and 4.5 % at 60°."""
    east_deg, north_deg = rng.normal(0, 1, 2)
    return Optics(
        gains=tuple(rng.uniform(0.9, 1.1, 6)),
        drift_per_c=tuple(np.tile(rng.normal(0, 0.002, PER_SIDE), 2)),
        tilt_deg=float(np.hypot(east_deg, north_deg)),
        tilt_azimuth_deg=float(np.degrees(np.arctan2(east_deg, north_deg))),
        cosine_error=float(rng.normal(0, 0.045)),
    )


def directional_response(optics, place, beam):
    """The top's sensitivity over that to light from straight above, at a share of `beam`."""
    tilt, azimuth = np.radians([optics.tilt_deg, optics.tilt_azimuth_deg])
    leaning = np.sin(azimuth) * place.east + np.cos(azimuth) * place.north
    facing = np.cos(tilt) * place.up + np.sin(tilt) * leaning
    loss = 2 * optics.cosine_error
    return beam * facing / place.up * (1 - loss * (1 - facing)) + (1 - beam) * (1 - loss / 3)


def simulated_piece(minutes, rng):
    """The simulator's light and optics in Delft, from March to September, under any sky."""
    scenario = replace(
        THREE_DAYS,
        start=THREE_DAYS.start + timedelta(days=int(rng.integers(-95, 95))),
        days=1,
        seed=int(rng.integers(10**6)),
        sky=str(rng.choice(["clear", "mixed", "cloudy", "overcast"])),
        optics=random_optics(rng),
        faults=(),
    )
    spectra = campaigns.spectra_of(scenario, ahead_s=int(rng.normal(0, 15)))
    first = rng.integers(270, 660 - minutes)  # between 08:30 and 15:00 UTC
    signals = campaigns.signals_of(campaigns.records_of(scenario))
    piece = spectra.iloc[first : first + minutes]
    return signals, piece, scenario.station, scenario.optics


def measured_days(folder):
    """Each day of a folder's skies that has times, as its site and its spectra on the grid."""
    days = []
    for path in sorted(folder.glob("*.csv.gz")):
        table = pd.read_csv(path).dropna(subset="time_utc")
        table = table.set_index(pd.DatetimeIndex(table["time_utc"], name="time"))
        for _, day in table.groupby(table.index.date):
            spectra = day.filter(regex=r"^\d").rename(columns=float)
            gridded = on_grid(spectra.columns.to_numpy(), spectra.to_numpy()).spectra
            site = Site(*day[["latitude", "longitude", "altitude"]].median())
            days.append((site, pd.DataFrame(gridded, day.index, WAVELENGTH_NM)))
    return days


def measured_piece(days, minutes, rng):
    """Means over 30 s of readings simulated from measured spectra, at 30 °C.

    The flaws act on a beam whose share follows the clear-sky index.
    """
    site, spectra = days[rng.integers(len(days))]
    station, optics, time_s = Station(site=site), random_optics(rng), unix_seconds(spectra.index)
    top, place = station.instrument.read(spectra.to_numpy()), sun_place(time_s, site)
    beam = np.interp(top[:, 0] / place.clear_sky, (0.4, 1.0), (0, 0.85))
    response = directional_response(optics, place, beam)
    gains = np.array(optics.gains)
    instants = np.c_[top, 0.2 * top] * response[:, None] * gains / NOMINAL_FACTORS
    instants *= 1 + 5 * np.array(optics.drift_per_c)
    log_s = np.arange(time_s[0], time_s[-1], 30.0)
    samples_s = log_s[:, None] + np.arange(-12.5, 15, 5)
    signal = np.transpose([np.interp(samples_s, time_s, mv).mean(axis=1) for mv in instants.T])
    signals = Signals(
        time_s=log_s, interval_s=30.0, signal=signal, celsius=np.full_like(signal, 30), unit="mV"
    )
    start_s = rng.uniform(time_s[0], max(time_s[-1] - 60 * minutes, time_s[0]))
    piece = spectra.loc[(time_s >= start_s) & (time_s < start_s + 60 * minutes), EKO_NM]
    piece = piece.mul(rng.normal(1, 0.003, len(piece)), axis=0)
    return signals, piece.shift(freq=f"{int(rng.normal(0, 15))}s"), station, optics


def as_station(signals, references, station):
    """The top's factors, their standard uncertainties, and its directional correction."""
    outcome = calibrate_signals(signals, station, references, Settings(reference_sd=0))
    return (
        campaigns.factors(outcome.calibration)[TOP],
        outcome.budget.total[TOP],
        outcome.calibration.directional,
    )


def as_bands(signals, references, station):
    file = load_instrument_file("silicon")
    columns, times = (
        file.instrument.columns("top"),
        pd.to_datetime(signals.time_s, unit="s", utc=True),
    )
    table = pd.DataFrame(signals.signal[:, TOP] * NOMINAL_FACTORS[TOP], times, columns)
    table = table.reindex(columns=file.instrument.columns())
    calibration = calibrate_bands(table, file, station, references, Choices(), 0).calibration
    factors, sds = np.transpose(
        [
            (calibration.channels[name].factor, calibration.channels[name].uncertainty)
            for name in columns
        ]
    )
    return factors * NOMINAL_FACTORS[TOP], np.hypot(sds, calibration.scale_uncertainty), None


def errors_in_use(optics, site, directional):
    """(time, channel) log errors in a year's sunshine above 20° at 25 °C, with the true factors."""
    place = sun_place(YEAR_S[sun_place(YEAR_S, site).up > np.sin(np.radians(20))], site)
    light = np.outer(place.clear_sky, np.ones(6))
    readings = light * directional_response(optics, place, beam=0.8)[:, None]
    return np.log((levelled(readings, directional, place) if directional else readings) / light)[
        :, TOP
    ]


def judged(piece):
    """A row for each command and top channel. A refusal has no error."""
    signals, spectra, station, optics = piece
    if spectra.empty:  # the piece fell in a gap
        return
    references = {"top": campaigns.as_reference(spectra)}
    for command, calibrated in (("calibrate", as_station), ("bands calibrate", as_bands)):
        try:
            factors, sds, directional = calibrated(signals, references, station)
        except InputError as refusal:
            print(f"{command}, {len(spectra)} spectra: {refusal}", file=sys.stderr)
            yield from [{"command": command}] * PER_SIDE
            continue
        errors = np.log(factors * np.array(optics.gains)[TOP] / NOMINAL_FACTORS[TOP])
        in_use = errors + errors_in_use(optics, station.site, directional)
        covered = np.mean(abs(in_use) <= 2 * sds, axis=0)
        for error, sd, share in zip(errors, sds, covered, strict=True):
            yield {"command": command, "error": error, "sd": sd, "in_use": share}


def figures(rows):
    accepted = rows.dropna()
    return pd.Series(
        {
            "accepted": len(accepted) / len(rows),
            "RMS error": np.sqrt(np.mean(accepted["error"] ** 2)),
            "median sd": accepted["sd"].median(),
            "factors covered": np.mean(abs(accepted["error"]) <= 2 * accepted["sd"]),
            "readings covered": accepted["in_use"].mean(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description="Coverage of short campaigns' uncertainty.")
    parser.add_argument("--pieces", type=int, default=30, help="of each length and source")
    parser.add_argument("--check", action="store_true", help="also use the held-out spectra")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore")
    folders = ["train/sky", *["check/sky"] * arguments.check] if SHARED_DATA.is_dir() else []
    sources = {"simulation": None} | {name: measured_days(SHARED_DATA / name) for name in folders}
    rows = pd.DataFrame(
        row | {"source": source, "minutes": minutes}
        for source, days in sources.items()
        for minutes in MINUTES
        for _ in range(arguments.pieces)
        for row in judged(
            measured_piece(days, minutes, rng) if days else simulated_piece(minutes, rng)
        )
    )
    by_length, overall = (
        rows.groupby(keys)[["error", "sd", "in_use"]].apply(figures)
        for keys in (["command", "minutes"], ["command", "source"])
    )
    for table in (by_length, overall):
        print(table.to_string(float_format="{:.1%}".format), end="\n\n")
    return int((overall["factors covered"] < LEAST_COVERAGE).any())


if __name__ == "__main__":
    sys.exit(main())
