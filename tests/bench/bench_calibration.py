"""How well `calibrate` recovers a unit's flaws. Exits non-zero if a target is missed.

python tests/bench/bench_calibration.py [--campaigns N] [--check]
"""

import argparse
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from albedometer import calibrate
from albedometer.calibration.extend import on_grid
from albedometer.calibration.procedure import Settings, calibrate_signals
from albedometer.core.errors import InputError
from albedometer.core.spectral import WAVELENGTH_NM, band_weights
from albedometer.station.calibration import NOMINAL
from albedometer_sim import simulate
from support import campaigns
from support.campaigns import FLAWED, THREE_DAYS, errors_on, factor_errors

SHARED_DATA = Path(__file__).parents[3] / "shared" / "data"
FACTORS_WITHIN, LEAST_CUT = 0.005, 3
TRAIN = [
    ("train/sky/korea_strait", None),
    ("train/sky/marthas_vineyard", None),
    ("train/sky/europe_ship", "2023-08-21"),
    ("train/sky/europe_ship", "2023-10-10"),
    ("train/sky/europe_ship", "2024-08-15"),
]
CHECK = [("check/sky/solent", None), ("check/sky/narragansett", None)]


def real_firmware(folder):
    """Three days of the real firmware, through files, with each form of correction."""
    device = THREE_DAYS.station.device
    logging = device.logging.model_copy(update={"sample_period_s": 10})
    station = THREE_DAYS.station.model_copy(
        update={"device": device.model_copy(update={"logging": logging})}
    )
    scenario = replace(THREE_DAYS, station=station, seed=100)
    run = simulate(scenario, folder / "run")
    campaigns.spectra_of(scenario).to_csv(folder / "spectra.csv", float_format="%.5g")
    periods = [campaigns.other_days(scenario, days) for days in (20, 110)]
    print("Real firmware on simulated hardware. RMS error of the six channels, sun above 20°:")
    print(f"{'':28}{'20 days on':>12}{'110 days on':>13}{'worst factor':>14}")
    rows = {"nominal": NOMINAL, "best factors alone": campaigns.best_factors(*periods[0])}
    for form in ("none", "azimuth", "habte", "tilt"):
        result = calibrate(run.log, station, folder / "spectra.csv", directional=form)
        rows[f"--directional {form}"] = result.station.calibration_named(result.name)
    errors = {}
    for name, calibration in rows.items():
        errors[name] = [errors_on(*period, station, calibration).channels for period in periods]
        worst = abs(factor_errors(calibration)).max()
        print(f"{name:28}{errors[name][0]:12.2%}{errors[name][1]:13.2%}{worst:14.2%}")
    best = errors["--directional tilt"][0]
    cut = min(errors["best factors alone"][0], errors["--directional none"][0]) / best
    clock = result.facts["Reference's clock"]
    print(f"The corrections cut the error {cut:.1f}-fold. Clock: {clock}")
    return (
        abs(factor_errors(rows["--directional tilt"])).max() < FACTORS_WITHIN and cut >= LEAST_CUT
    )


def many_campaigns(count):
    """Other weather, months and directions of tilt, from the simulator's optics alone."""
    worst, cuts, covered = [], [], []
    for index in range(count):
        start = THREE_DAYS.start.replace(month=4 + index % 6)
        optics = replace(FLAWED, tilt_azimuth_deg=137.5 * index % 360)
        scenario = replace(THREE_DAYS, start=start, seed=200 + index, optics=optics)
        signals = campaigns.signals_of(campaigns.records_of(scenario))
        references = {"top": campaigns.as_reference(campaigns.spectra_of(scenario))}
        result = calibrate_signals(signals, scenario.station, references, Settings())
        later, errors = campaigns.other_days(scenario), abs(factor_errors(result.calibration))
        plain, corrected = (
            errors_on(*later, scenario.station, calibration).channels
            for calibration in (campaigns.best_factors(*later), result.calibration)
        )
        worst.append(errors.max())
        cuts.append(plain / corrected)
        covered += list(
            errors < 2 * np.hypot(result.budget.per_channel, result.budget.shared["Fit"])
        )
    print(f"\n{count} campaigns, April to September. Worst factor of each, in %:")
    print(" ".join(f"{100 * error:.2f}" for error in worst))
    print("Cut in the error 20 days on, against the best factors alone:")
    print(" ".join(f"{cut:.1f}" for cut in cuts))
    print(f"Factors within their k=2 uncertainty, less the reference's: {np.mean(covered):.0%}")
    return np.median(worst) < FACTORS_WITHIN and np.median(cuts) >= LEAST_CUT


def measured_spectra(folder, sets):
    print("\nReadings made from measured spectra. Errors of the top factors:")
    met = True
    for name, day in sets:
        try:
            with warnings.catch_warnings(action="ignore"):
                errors = campaigns.measured_errors(SHARED_DATA / f"{name}.csv.gz", folder, day)
        except InputError as error:
            print(f"{name} {day or ''}: refused: {str(error).partition(': ')[2]}")
            continue
        print(f"{name} {day or ''}: " + " ".join(f"{band_error:+.2%}" for band_error in errors))
        met &= abs(errors).max() < FACTORS_WITHIN
    return met


def extension():
    table = pd.read_csv(SHARED_DATA / "train/sky/granada.csv.gz").filter(regex=r"^\d")
    table = table[table.mean(axis=1) > 0.1].rename(columns=float)
    nm, cut = table.columns.to_numpy(), table.loc[:, 350:1050]
    ends = np.array([band_weights(320, 350), band_weights(1050, 1100)]).T
    truth = np.array([np.interp(WAVELENGTH_NM, nm, error) for error in table.to_numpy()]) @ ends
    print(f"\n{len(table)} daylight spectra of Granada. RMS error in 320-350 and 1050-1100 nm:")
    for method in ("model", "linear"):
        extended = on_grid(cut.columns.to_numpy(), cut.to_numpy(), method).spectra @ ends
        print(
            method,
            *(f"{error:.1%}" for error in np.sqrt(np.mean((extended / truth - 1) ** 2, axis=0))),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=12)
    parser.add_argument("--check", action="store_true", help="also use the held-out spectra")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        met = [real_firmware(Path(folder)), many_campaigns(arguments.campaigns)]
        if SHARED_DATA.is_dir():
            met.append(measured_spectra(Path(folder), TRAIN + CHECK * arguments.check))
            extension()
        else:
            print("\nSkipped the measured spectra: ../shared/data is absent.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
