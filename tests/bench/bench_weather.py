"""Spectra from weather: speed beside pvlib's spectrl2, the Granada clusters, and check errors."""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from threadpoolctl import threadpool_limits

from albedometer import Site, predict
from albedometer.sky import load_sky_model
from albedometer.sky.training.fit import fit_source
from albedometer.sky.training.score import completed_spectra
from albedometer.weather import shapes
from albedometer.weather.model import load_weather_model
from albedometer.weather.predictors import PREDICTORS, predict_spectra
from albedometer.weather.training.cases import Cases, measured_cases, read_campaign
from albedometer.weather.training.score import as_text, compare, score

DATA = Path(__file__).parents[3] / "shared" / "data"
TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
MOST_SPECTRL2 = 10
PAPER_RMAE = {"clear": 7, "cloudy": 16}


def cpu_seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def too_slow():
    weather, site = pvlib.iotools.read_tmy3(TMY3)[0].drop(columns="pressure"), Site(36.1, -79.95)
    year = partial(predict, weather, site, label="end")
    zenith = year(spectra=False)["solar_zenith"].to_numpy().astype(float)
    zenith = zenith[zenith < 90]
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    clear = zenith, zenith, 0, 0.2, 101325, airmass, 1.42, 0.34, 0.1, 160
    jobs = {name: partial(year, predictor=name) for name in PREDICTORS}
    jobs["spectrl2"] = lambda: pvlib.spectrum.spectrl2(*clear)
    rounds = pd.DataFrame([{k: cpu_seconds(job) for k, job in jobs.items()} for _ in range(3)])
    best = rounds.min()
    for name in PREDICTORS:
        print(
            f"{name}: a year of hours in {best[name]:.2f} s = "
            f"{best[name] / best['spectrl2']:.1f} times spectrl2 (at most {MOST_SPECTRL2})"
        )
    return (best / best["spectrl2"]).max() > MOST_SPECTRL2


def fitted(paths):
    campaign = read_campaign(paths)
    return {source.name: fit_source(source) for source in campaign.sources}, campaign


def granada_clusters(check, check_campaign):
    train, campaign = fitted([DATA / "train/sky/granada.csv.gz"])
    pairs = (train["granada"], campaign), (check["granada"], check_campaign)
    selections = {
        "sun above 15°": [measured_cases(*pair).spectra for pair in pairs],
        "all daylight": [completed_spectra(fit) for fit, _ in pairs],
    }
    for selection, (training_spectra, check_spectra) in selections.items():
        centroids = shapes.find_centroids(training_spectra)
        for part, spectra in (("train", training_spectra), ("check", check_spectra)):
            print(f"\nGranada, {selection}, {part}:")
            print(shapes.describe_clusters(spectra, centroids).round(3).to_string(index=False))
        mean = shapes.normalised(training_spectra).mean(0, keepdims=True)
        share = np.mean(shapes.ks_distance(training_spectra, mean) < shapes.ks_limit())
        print(f"Against one mean shape, {share:.1%} of train pass.")


def too_wrong(fits, campaign):
    """Granada has no times, so its sun is a guess: it is shown, and not held to the paper's."""
    models, missed = (load_weather_model(), load_sky_model()), False
    for names in (["solent", "narragansett"], ["granada"]):
        cases = Cases.joined([measured_cases(fits[name], campaign) for name in names])
        scores = score(
            {p: compare(predict_spectra(cases.weather, p, *models), cases) for p in PREDICTORS}
        )
        print(f"\nCheck spectra of {' and '.join(names)}, GHI simulated:\n{as_text(scores)}")
        default = scores.summary.query("predictor == 'continuous'")
        over = default["worst_rmae_350_900"] > default["sky"].map(PAPER_RMAE)
        print(f"Over the paper's {PAPER_RMAE}: {', '.join(default['sky'][over]) or 'none'}")
        missed |= over.any() and "granada" not in names
    return missed


def main():
    missed = too_slow()
    if not DATA.is_dir():
        print("Accuracy skipped: it needs the measured data in ../shared/data.")
        return missed
    check = fitted(list((DATA / "check/sky").glob("*.csv.gz")))
    granada_clusters(*check)
    return too_wrong(*check) or missed


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(int(main()))
