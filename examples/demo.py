"""A simulated day over grass: firmware -> broker -> collector -> archive -> results and report.

Usage: python examples/demo.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import albedometer
from albedometer.cli import main as command_line
from albedometer.core.flags import NOT_GOOD, has
from albedometer.device.mqtt.broker import EmbeddedBroker
from albedometer.device.mqtt.collector import Collector
from albedometer.formats.figure import COURSE, save_overview
from albedometer.station.calibration import NOMINAL
from albedometer.station.config import Station
from albedometer.station.instrument import get_instrument
from albedometer.station.response import Response
from albedometer_sim import Optics, Run, Scenario, simulate

SITE = albedometer.Site(latitude=52.0119, longitude=4.3603, altitude=1)
GAINS = (1.003, 0.998, 1.004, 0.999, 1.002, 0.996)
"""The gain errors that remain after a good calibration. The firmware and host do not know them."""

# Each albedo to compare, and the variables whose product weights it over the day.
ALBEDOS = {
    "320-590 nm": ("albedo_320_590", ["irradiance_320_590"]),
    "590-850 nm": ("albedo_590_850", ["irradiance_590_850"]),
    "850-1100 nm": ("albedo_850_1100", ["irradiance_850_1100"]),
    "broadband": ("broadband_albedo", ["ghi"]),
    "for c-Si": ("effective_albedo_csi", ["ghi", "mismatch_front_csi"]),
}


def calibrated_station() -> Station:
    exact = {
        name: channel.model_copy(update={"uncertainty": 0.0})
        for name, channel in NOMINAL.channels.items()
    }
    changes: dict[str, object] = {
        "name": "simulated",
        "measured": True,
        "scale_uncertainty": 0.01,
        "channels": exact,
    }
    # A campaign with sun and cloud leaves about a fifth of the uncertainty of the response.
    changes["response"] = Response.assumed(get_instrument("silicon"), share_unknown=0.2)
    return Station(name="demo", site=SITE, calibration=(NOMINAL.model_copy(update=changes),))


def log_a_day(folder: Path, archive: Path) -> Run:
    with EmbeddedBroker() as broker, Collector(archive, broker.local_access):
        scenario = Scenario(
            calibrated_station(), seed=1, optics=Optics(GAINS), broker=(broker.host, broker.port)
        )
        return simulate(scenario, folder)


def run_command(*arguments: str | Path) -> None:
    print("\n$ albedometer", *arguments, flush=True)
    command_line([str(argument) for argument in arguments], standalone_mode=False)


def comparison(good: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for label, (name, light) in ALBEDOS.items():
        sources = {"device": good[f"device_{name}"], "host": good[name], "truth": truth[name]}
        weights = np.where(sources["device"].notna(), good[light].prod(axis=1), 0)
        rows[label] = {
            source: np.average(np.nan_to_num(values.to_numpy()), weights=weights)
            for source, values in sources.items()
        }
    return pd.DataFrame(rows).T


def save_figure(
    path: Path, result: xr.Dataset, good: pd.DataFrame, truth: pd.DataFrame, run: Run
) -> None:
    brightest = pd.DatetimeIndex([good["ghi"].idxmax()])
    true_spectra = {
        "irradiance": ("wavelength", run.truth.irradiance(brightest.tz_localize("UTC"))[0]),
        "albedo": ("wavelength", run.truth.reflectance),
    }
    save_overview(
        path,
        "A simulated day over grass in Delft",
        result[list(COURSE)].reset_coords(drop=True).to_dataframe(),
        result.sel(time=brightest[0]),
        xr.Dataset.from_dataframe(truth.set_axis(good.index)).assign(true_spectra),
    )


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    archive, results = folder / "archive.sqlite", folder / "results.nc"
    for earlier in folder.glob("archive.sqlite*"):
        earlier.unlink()
    print("Running the firmware for a simulated day, uploading over MQTT...", flush=True)
    run = log_a_day(folder, archive)
    interpreter = "MicroPython" if run.micropython else "CPython, as MicroPython has no build here"
    print(f"It logged {run.records} records under {interpreter}.")
    run_command("reconstruct", archive, "--station", run.station_file, "-o", results)
    run_command("report", results, "-o", folder / "report.html")

    result = xr.load_dataset(results)
    table = result.drop_dims("wavelength").to_dataframe()
    good = table[~has(table["flags"].to_numpy(), NOT_GOOD)]
    truth = run.truth.table(pd.DatetimeIndex(good.index).tz_localize("UTC"))
    print("\nThe day's albedo (pure simulation; this grass is the training data's average):")
    print(comparison(good, truth).to_string(float_format="{:.3f}".format))
    save_figure(folder / "demo.png", result, good, truth, run)
    print(f"\nOpen {folder / 'demo.png'} and {folder / 'report.html'}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
