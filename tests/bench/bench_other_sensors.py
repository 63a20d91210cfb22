"""The accuracy of the LAD and of seven narrow bands, each against its target."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

import albedometer
from albedometer.calibration.extend import on_grid
from albedometer.core.spectral import WAVELENGTH_NM, band_weights
from albedometer.ground.observation import read_units
from albedometer.lad import training
from albedometer.lad.pairs import Pairs
from albedometer.sky.training.spectra import read_sources
from albedometer.station.instrument_file import load_instrument
from albedometer_sim.lad import SimulatedLad, digitised, to_counts
from albedometer_sim.scenario import Scenario
from support.lad import STATION, run, spoilt
from support.scoring import load_score_or_exit

TOTAL_WITHIN, PLANES_WITHIN, SPOILT = 0.02, 0.05, 0.05
PLANES = ((30, 180), (60, 250), (90, 100))
YEAR = pd.date_range("2025-01-01", periods=1200, freq="437min", tz="UTC")


def percent(table):
    return table.to_string(float_format="{:.1%}".format) + "\n"


def measured_pairs(paths, rng):
    """Pairs simulated from measured spectra, which are extended to the full grid.

    The spectra come without temperatures, so those are drawn at random.
    """
    sources = read_sources(list(paths))
    spectra = np.vstack([on_grid(source.nm, source.spectra).spectra for source in sources])
    days = np.concatenate([source.about["day"].to_numpy() for source in sources])
    celsius = rng.uniform(5, 45, len(days))
    return Pairs(days, digitised(spectra @ to_counts(), celsius, rng), celsius, spectra)


def lad_on_measured_spectra(data):
    rng = np.random.default_rng(0)
    pairs = measured_pairs([data / "train/sky/granada.csv.gz"], rng)
    check = measured_pairs((data / "check/sky").glob("*.csv.gz"), rng)
    spectra, rows = spoilt(pairs.spectra, SPOILT, rng)
    pairs = replace(pairs, spectra=spectra)
    fit = training.fit_lad(pairs)
    kept = fit.verdicts == "kept"
    linear = training.linear_layer(pairs.take(kept))
    models = {
        "linear": linear,
        "network": training.with_networks(linear, pairs.take(kept)),
        "none rejected": training.linear_layer(pairs),
    }
    table = training.by_intensity(
        {name: training.errors_of(model, check) for name, model in models.items()}
    )
    caught = (~kept[rows]).sum()
    print(f"LAD, trained on {len(pairs)} pairs; it chose the {fit.layer} layer. Rejected: ", end="")
    print(f"{caught} of {len(rows)} spoilt pairs, and {(~kept).sum() - caught} sound ones.")
    print(percent(table))
    return table[f"Total, {fit.layer}"].max() < TOTAL_WITHIN


def lad_on_planes():
    """Trained over grass, then run with other weather, gains and grounds."""
    trained, rows = SimulatedLad(Scenario(seed=1)), {}
    times = YEAR[trained.truth.light(YEAR).zenith_deg < 80]
    counts, celsius = (by_face[:, 0] for by_face in trained.counts(times))
    pairs = Pairs(np.arange(len(times)), counts, celsius, trained.spectra(times, 0, 180))
    units = {
        "grass": SimulatedLad(Scenario(seed=2)),
        "snow": SimulatedLad(Scenario(seed=3, ground="snow")),
        "soil, 3 % cosine error": SimulatedLad(Scenario(seed=4, ground="soil"), cosine_error=0.03),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        training.linear_layer(pairs).file({}).save(folder / "lad.npz")
        (folder / "station.toml").write_text(STATION)
        (folder / "faces.toml").write_text(trained.faces_file())
        for label, lad in units.items():
            (folder / "log.txt").write_text(lad.log(times))
            rows[label] = plane_errors(folder, lad, times)
    table = pd.DataFrame.from_dict(rows, "index")
    print(f"LAD against pvlib's Perez transposition, on {len(times)} records and six planes:")
    print(percent(table))
    return table["worst plane's mean"].max() < PLANES_WITHIN


def plane_errors(folder, lad, times):
    files = {
        "station": "station.toml",
        "model": "lad.npz",
        "faces": "faces.toml",
        "output": "o.csv",
    }
    options = [f"--{option}={folder / name}" for option, name in files.items()]
    broadband, in_range = [], []
    for tilt, azimuth in PLANES:
        run("lad", folder / "log.txt", *options, "--tilt", tilt, "--azimuth", azimuth)
        result = pd.read_csv(folder / "o.csv").fillna(0)  # a missing value scores badly
        for side, angles in (("front", (tilt, azimuth)), ("rear", (180 - tilt, azimuth + 180))):
            truth = lad.transposed(times, *angles)
            broadband.append(result[f"poa_global_{side}"] / truth["poa_global"].to_numpy() - 1)
            in_range.append(
                result[f"poa_320_1100_{side}"] / (lad.spectra(times, *angles) @ band_weights()) - 1
            )
    diffuse = result["diffuse_fraction"] - (truth["dhi"] / truth["ghi"]).to_numpy()
    return {
        "mean": np.abs(broadband).mean(),
        "worst plane's mean": np.abs(broadband).mean(axis=1).max(),
        "95th percentile": np.percentile(np.abs(broadband), 95),
        "mean, 320-1100 nm": np.abs(in_range).mean(),
        "diffuse fraction": diffuse.abs().mean(),
    }


def seven_against_three(score):
    """By the measures of score.py, with each reading from a unit of its own."""
    table = pd.DataFrame({name: band_errors(score, name) for name in ("silicon", "arable_mark")})
    print("Sky RMSE in percent, and albedo RMSE:\n" + table.round(4).to_string() + "\n")
    return (table["arable_mark"] < table["silicon"]).all()


def band_errors(score, name):
    instrument, rng, errors = load_instrument(name), np.random.default_rng(0), {}

    def reconstructed(sky, reflected, variable):
        sides = (score.resample(WAVELENGTH_NM, score.NM, side) for side in (sky, reflected))
        values = np.hstack([read_units(instrument, spectra, rng) for spectra in sides])
        columns = instrument.columns("top") + instrument.columns("bottom")
        result = albedometer.reconstruct(pd.DataFrame(values, columns=columns), instrument=name)
        return score.with_interval(result, variable)[0]

    paths = sorted((score.DATA / "check/sky").glob("*.csv.gz"))
    skies = {path.name.split(".")[0]: score.load_sky(path)[1] for path in paths}
    for source, sky in skies.items():
        estimate = reconstructed(sky, 0.15 * sky, "irradiance")
        errors[f"sky, {source}"] = score.sky_errors(sky, estimate)["nrmse"]
    classes, nm, values = score.load_ground(score.DATA / "check/ground")
    truth = score.resample(score.NM, nm, values)
    measured = (score.resample(score.NM, nm, np.isfinite(values) * 1.0) == 1) & (score.NM >= 400)
    sky = np.random.default_rng(0).choice(skies["granada"], len(truth))
    squares = (reconstructed(sky, sky * truth, "albedo") - truth) ** 2
    rmse = pd.Series(np.sqrt((squares * measured).sum(1) / measured.sum(1)))
    return errors | {"ground": rmse.groupby(classes).mean().mean()}


def main():
    met = [lad_on_planes()]
    try:
        score = load_score_or_exit()
    except SystemExit:
        return int(not all(met))
    return int(not all([*met, lad_on_measured_spectra(score.DATA), seven_against_three(score)]))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
