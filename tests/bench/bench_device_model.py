"""The device model beside the host's, on the scoring script's own ground and broadband cases.

Readings are simulated from measured spectra. The device's results are computed in 32 bits and
rounded as in a record; a case that it refuses counts as an albedo of zero.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from albedometer.core.spectral import WAVELENGTH_NM
from albedometer_export import device_model
from albedometer_export.verify import load_source, run
from albedometer_firmware import record

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.scoring import load_score_or_exit

MAX_RMSE_RATIO = 1.2


def run_device(top, bottom, instrument):
    model = device_model(instrument)
    results = run(load_source(model.source), np.c_[top, bottom], np.float32)
    albedos = np.rint(results[:, 1:6] * record.STEPS_PER_ALBEDO) / record.STEPS_PER_ALBEDO
    shapes = np.rint(results[:, 6:] * record.STEPS_PER_SHAPE) / record.STEPS_PER_SHAPE
    refused = np.count_nonzero(results[:, 0])
    print(f"{instrument}: {len(model.mpy)} bytes as .mpy, refused {refused} of {len(top)} cases")
    spectra = ("time", "wavelength"), model.spectrum(albedos, shapes)
    variables = dict.fromkeys(("albedo", "albedo_low", "albedo_high"), spectra)
    variables["broadband_albedo"] = "time", albedos[:, 3]
    return xr.Dataset(variables, {"wavelength": WAVELENGTH_NM})


def scores(score, folder):
    ground, broadband = (
        pd.DataFrame(scorer(folder, True)).query("method == 'product'").set_index("instrument")
        for scorer in (score.score_ground, score.score_broadband)
    )
    columns = ["rmse", "worst_class", "worst_rmse", "pv_p95"]
    return ground[columns].assign(broadband_mae=broadband["mae"])


def main():
    score = load_score_or_exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=score.DATA / "check")
    folder = parser.parse_args().data
    host = scores(score, folder)
    score.run_product = run_device
    device = scores(score, folder)
    print(pd.concat({"host": host, "device": device}).round(4).to_string())
    ratios = device["rmse"] / host["rmse"]
    for instrument, ratio in ratios.items():
        print(f"{instrument}: device over host RMSE {ratio:.2f}, at most {MAX_RMSE_RATIO} wanted")
    return int((ratios > MAX_RMSE_RATIO).any())


if __name__ == "__main__":
    sys.exit(main())
