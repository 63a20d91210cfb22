"""Tables 3.3 and 3.4 of Bungay (2023) again, for its forest and for the ground model.

Readings are simulated from measured skies over the thesis's soil, by units with unknown gains and
filter edges; the skies of class 3 are simulated too. Each cell is the mean error of the reflected
irradiance in a band, and its 2.5 to 97.5 % range, in percent; * marks a range beyond the thesis's
5 %. This is a report, with no pass mark.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import albedometer
from albedometer.core.spectral import BANDS_NM, WAVELENGTH_NM, band_weights
from albedometer.ground.thesis_forest import Records, fit_forest, predict, reflectance_on_grid
from albedometer.sky import Atmosphere, SkyClass, sunlight
from albedometer.station.instrument import CHANNEL_COLUMNS, get_instrument

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.scoring import load_score_or_exit

SOIL = "samples/aster/soil.inceptisol.cryumbrept.none.all.87p3855.jhu.becknic.spectrum.txt"
# These sets have times. The cloudy skies are all in the last, which the sky model was fitted on.
SKY_SETS = ("check/sky/solent", "check/sky/narragansett", "train/sky/europe_ship")
MAX_PER_CLASS = 60
OFFSETS_PERCENT = (1, 5, 10, 20)
TARGET_PERCENT = 5
BANDS = np.array([band_weights(*band) for band in BANDS_NM]).T


class Campaign:
    """One day of measured skies, as readings over the soil, thinned within each sky class."""

    def __init__(self, score, table, skies, soil, rng, sky_classes):
        reflected = skies * np.interp(score.NM, WAVELENGTH_NM, soil)
        sides = [score.read_channels(light, "silicon", rng) for light in (skies, reflected)]
        time = pd.DatetimeIndex(pd.to_datetime(table["time_utc"], format="ISO8601"))
        readings = pd.DataFrame(np.hstack(sides), time, CHANNEL_COLUMNS)
        self.site = albedometer.Site(*table[["latitude", "longitude", "altitude"]].median())
        result = albedometer.reconstruct(readings, site=self.site, spectra=False)
        classes = pd.Series(result["sky_class"].to_numpy())
        usable = classes.isin(sky_classes) & np.isfinite(result["broadband_albedo"].to_numpy())
        shuffled = classes[usable].sample(frac=1, random_state=0)
        rows = np.sort(shuffled.groupby(shuffled).head(MAX_PER_CLASS).index)
        self.readings, self.classes = readings.iloc[rows], classes.to_numpy()[rows]
        self.truth = score.resample(WAVELENGTH_NM, score.NM, reflected[rows]) @ BANDS

    def errors(self, method, rows):
        reflected = method(self.readings[rows], self.site)
        table = pd.DataFrame(100 * (reflected @ BANDS / self.truth[rows] - 1))
        return table.set_axis(self.classes[rows])


def bright_overcast(score):
    """No measured sky is of class 3, so this is a simulated day under thin, unbroken cloud."""
    time = pd.date_range("2023-05-01 07:00", "2023-05-01 16:00", freq="2min", tz="UTC")
    table = pd.DataFrame({"time_utc": time, "latitude": 52.0, "longitude": 4.4, "altitude": 0.0})
    zenith = pvlib.solarposition.get_solarposition(time, 52.0, 4.4)["apparent_zenith"].to_numpy()
    depth = 4 + np.sin(np.arange(len(time)) / 20)
    skies = sunlight(Atmosphere(zenith, cloud_depth=depth)).global_horizontal
    return table, score.resample(score.NM, WAVELENGTH_NM, skies)


def product(ground, ground_method="mixture"):
    hint = None if ground is None else pd.Series(ground, WAVELENGTH_NM)

    def method(readings, site):
        options = {"site": site, "ground": hint, "ground_method": ground_method}
        return albedometer.reconstruct(readings, **options)["reflected_irradiance"].to_numpy()

    return method


def forest_misinformed(soil, wrong):
    """The thesis's test: fitted on the true reflectance, and shown the wrong one as an input."""

    def method(readings, site):
        result, values = albedometer.reconstruct(readings, site=site), readings.to_numpy()
        sky, zenith = result["irradiance"].to_numpy(), result["solar_zenith"].to_numpy()
        records = Records(values[:, :3], values[:, 3:], sky, 90 - zenith)
        return predict(fit_forest(soil, get_instrument("silicon")), records, wrong)

    return method


def errors(campaigns, method, classes):
    subsets = [(campaign, np.isin(campaign.classes, classes)) for campaign in campaigns]
    return pd.concat([campaign.errors(method, rows) for campaign, rows in subsets if rows.any()])


def print_row(case, name, table):
    cells = [case, str(len(table)), name]
    for band in table:
        low, high = np.percentile(table[band], [2.5, 97.5])
        mark = "" if max(-low, high) <= TARGET_PERCENT else " *"
        cells.append(f"{table[band].mean():+.1f} ({low:+.1f} to {high:+.1f}){mark}")
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(first):
    print(f"\n| {first} | Skies | Method | 320-590 nm | 590-850 nm | 850-1100 nm |\n{'|---' * 6}|")


def main():
    score, rng = load_score_or_exit(), np.random.default_rng(0)
    soil = reflectance_on_grid(albedometer.read_reflectance(score.DATA / SOIL))
    campaigns = [Campaign(score, *bright_overcast(score), soil, rng, [SkyClass.BRIGHT_OVERCAST])]
    measured = set(SkyClass) - {SkyClass.UNKNOWN, SkyClass.BRIGHT_OVERCAST}
    for name in SKY_SETS:
        table, skies = score.load_sky(score.DATA / f"{name}.csv.gz")
        for rows in table.groupby(table["time_utc"].str[:10]).indices.values():
            campaigns.append(Campaign(score, table.iloc[rows], skies[rows], soil, rng, measured))

    print(__doc__)
    print_head("Sky class")
    methods = {
        "forest": product(soil, "forest"),
        "mixture, with the soil": product(soil),
        "mixture, no hint": product(None),
    }
    tables = {name: errors(campaigns, method, list(SkyClass)) for name, method in methods.items()}
    for number in sorted(set(tables["forest"].index)):
        for name, table in tables.items():
            label = f"{number} {SkyClass(number).name.lower().replace('_', ' ')}"
            print_row(label, name, table.loc[[number]])

    print_head("Reflectance off by")
    for percent in OFFSETS_PERCENT:
        wrong = soil + percent / 100 * soil.mean()
        methods = {
            "forest, wrong input": forest_misinformed(soil, wrong),
            "forest, wrong fit": product(wrong, "forest"),
            "mixture, wrong hint": product(wrong),
        }
        for name, method in methods.items():
            print_row(f"{percent} %", name, errors(campaigns, method, [SkyClass.CLEAR]))


if __name__ == "__main__":
    main()
