"""How well `calibrate` finds an unknown photodiode's response. It takes some minutes.

    PYTHONPATH=tests python tests/bench/bench_response.py

Readings are simulated from measured spectra, through the makers' curves. Units are calibrated on
training skies, and judged on the check set's grounds. The prior is rebuilt each time from the
other photodiodes' curves alone.
"""

import argparse
import tempfile
import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from albedometer.core.spectral import band_weights, g173_on_grid
from albedometer.station import response
from albedometer.station.calibration import NOMINAL
from albedometer.station.config import Station
from albedometer.station.instrument import silicon_response
from albedometer.station.site import Site
from support import responses
from support.responses import Unit, calibrated_station, currents, instrument_of, judged

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
PHOTODIODES = ("BPX65", "LI-200", "S1226")
FLOOR_SD = 0.15
"""Added to each coefficient, because three curves cannot span four."""


def shape_of(data, photodiode):
    curve = currents(data, photodiode)[0] / band_weights()

    def misfit(terms):
        level, *shape = terms
        fitted = silicon_response() * np.exp(level + response.log_factor(shape))
        return np.r_[(fitted - curve)[curve > 0], 0.1 * np.array(shape)]

    return least_squares(misfit, np.zeros(1 + response.UNKNOWN_SHAPE.shape[1])).x[1:]


def prior_without(data, photodiode):
    shapes = np.array([shape_of(data, name) for name in responses.CURVES if name != photodiode])
    moments = shapes.T @ shapes / len(shapes) + FLOOR_SD**2 * np.eye(shapes.shape[1])
    return patch.object(response, "UNKNOWN_SHAPE", np.linalg.cholesky(moments).T)


def scores(data, unit, campaign, grounds):
    """Of one unit, by how it is calibrated. It is empty if the campaign is refused."""

    def calibrated(unit):
        with tempfile.TemporaryDirectory() as folder:
            station, _ = calibrated_station(data, unit, *campaign, Path(folder))
        return station

    with patch("albedometer.calibration.procedure.fit_shape", return_value=None):
        if (unfitted := calibrated(unit)) is None:
            return {}
    results = {
        "true curve": true_curve(data, unit, grounds),
        "no fit": judged(data, unit, unfitted, grounds),
        "fit": judged(data, unit, calibrated(unit), grounds),
        "resistors": judged(data, unit, calibrated(replace(unit, resistors_known=True)), grounds),
    }
    row = {name: result["rmse"] for name, result in results.items()}
    row["worst fit / no fit"] = row["fit"] / row["no fit"]
    return row | {f"coverage, {name}": results[name]["coverage"] for name in ("fit", "resistors")}


def exactly_calibrated(data, unit, **parts):
    """A station whose factors are exact under ASTM G173, and whose response was not fitted."""
    top, bottom, _ = unit.sides(data)
    bands = np.tile(instrument_of(top).read(g173_on_grid()), 2)
    factors = bands / (np.r_[top, bottom] @ g173_on_grid())
    channels = {
        name: channel.model_copy(update={"factor": factor, "uncertainty": 0.0})
        for (name, channel), factor in zip(NOMINAL.channels.items(), factors, strict=True)
    }
    calibration = NOMINAL.model_copy(update={"channels": channels})
    return Station(site=Site(0, 0), parts=parts, calibration=[calibration])


def true_curve(data, unit, grounds):
    instrument = instrument_of(currents(data, unit.photodiode))
    return judged(data, unit, exactly_calibrated(data, unit), grounds, instrument=instrument)


def without_spectra(data, grounds):
    rows = {}
    for photodiode in PHOTODIODES:
        unit = Unit(photodiode)
        unnamed = exactly_calibrated(data, unit)
        named = exactly_calibrated(
            data, unit, photodiode=photodiode, filters={"590": "OG590", "850": "RG850"}
        )
        with prior_without(data, photodiode):
            rows[photodiode, "true curve"] = true_curve(data, unit, grounds)
            rows[photodiode, "silicon, taken as exact"] = judged(
                data, unit, unnamed, grounds, instrument="silicon"
            )
            rows[photodiode, "silicon"] = judged(data, unit, unnamed, grounds)
            rows[photodiode, "parts named"] = judged(data, unit, named, grounds)
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data", type=Path, default=Path(__file__).resolve().parents[3] / "shared/data"
    )
    parser.add_argument("--grounds", choices=["check", "train"], default="check")
    parser.add_argument("--units", type=int, default=2, help="of each kind, which are averaged")
    parser.add_argument("--campaign", default="", help="only those with this text in their title")
    parser.add_argument("--photodiode", action="append", choices=[*PHOTODIODES, "silicon"])
    parser.add_argument("--shipped-prior", action="store_true", help="it has seen every curve")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    data = args.data
    patch("albedometer.calibration.certificate.save_certificate").start()  # its plots take longest
    cloudy = responses.measured_day(data, "europe_ship", "2023-08-21")
    clear = responses.measured_day(data, "europe_ship", "2023-10-10")
    short = responses.measured_day(data, "korea_strait", "2016")
    cases = {
        "Granada, sun and cloud": (responses.granada_day(data), {}),
        "ship, broken cloud, same instants": (cloudy, {"simultaneous": True}),
        "ship, broken cloud, minute means": (cloudy, {}),
        "ship, clear, with flaws": (clear, {"temperature_error": 0.005, "cosine_error": 0.005}),
        "Korea, clear, with flaws": (short, {"temperature_error": 0.005, "cosine_error": 0.005}),
    }
    cases = {title: case for title, case in cases.items() if args.campaign in title}
    if not args.campaign and not args.shipped_prior:
        print(without_spectra(data, args.grounds).round(4).to_string(), flush=True)
    for title, (campaign, settings) in cases.items():
        rows = {}
        for photodiode in args.photodiode or (*PHOTODIODES, "silicon"):
            for seed in range(args.units):
                # Every other unit has its flaws with the opposite sign.
                flaws = {
                    name: value * (-1) ** seed if name.endswith("_error") else value
                    for name, value in settings.items()
                }
                with nullcontext() if args.shipped_prior else prior_without(data, photodiode):
                    unit = Unit(photodiode, seed, **flaws)
                    rows[photodiode, seed] = scores(data, unit, campaign, args.grounds)
        table = pd.DataFrame.from_dict(rows, "index")
        if table.empty:
            print(f"\n{title}: refused")
            continue
        means = table.groupby(level=0).mean()
        means["worst fit / no fit"] = table["worst fit / no fit"].groupby(level=0).max()
        print(f"\n{title}\n{means.round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main()
