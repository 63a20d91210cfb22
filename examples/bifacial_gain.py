"""Bifacial gain in pvlib from measured albedo, against the usual fixed 0.2.

    python examples/bifacial_gain.py RESULT TMY3.csv

RESULT is a .nc or .parquet file from `albedometer reconstruct`. Without arguments, the ground is
simulated (grass, with snow in January) and the weather is pvlib's sample year for Greensboro.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import xarray as xr

import albedometer

FIXED_ALBEDO = 0.2
BIFACIALITY = 0.8
ROWS = {"surface_tilt": 30, "gcr": 0.35, "height": 1.5, "pitch": 5.7}
SAMPLE_WEATHER = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"


def bifacial_gain(
    weather: pd.DataFrame, site: pvlib.location.Location, albedo: pd.Series | float
) -> float:
    """The year's usable light on the rear over that on the front, for rows facing the equator."""
    sun = site.get_solarposition(weather.index)
    poa = pvlib.bifacial.infinite_sheds.get_irradiance(
        surface_azimuth=180 if site.latitude > 0 else 0,
        solar_zenith=sun["apparent_zenith"],
        solar_azimuth=sun["azimuth"],
        ghi=weather["ghi"],
        dhi=weather["dhi"],
        dni=weather["dni"],
        albedo=albedo,
        **ROWS,
    )
    return BIFACIALITY * poa["poa_back"].sum() / poa["poa_front"].sum()


def simulated_result(site: albedometer.Site) -> xr.Dataset:
    """One clear day of each month, as a station there would read it."""
    from albedometer_sim.light import Truth
    from albedometer_sim.scenario import Scenario, default_station

    station = default_station().model_copy(update={"site": site})
    days = []
    for month in range(1, 13):
        times = pd.date_range(f"2025-{month}-15 00:30", periods=24, freq="1h", tz="UTC")
        scenario = Scenario(station, sky="clear", ground="snow" if month == 1 else "grass")
        days.append(Truth(scenario).table(times).filter(regex="^(top|bottom)_"))
    return albedometer.reconstruct(pd.concat(days), site, spectra=False)


def main(result_file: str | None = None, weather_file: str | Path = SAMPLE_WEATHER) -> None:
    weather, metadata = pvlib.iotools.read_tmy3(weather_file, coerce_year=2025)
    # TMY3 labels an hour by its end.
    weather.index = pd.DatetimeIndex(weather.index) - pd.Timedelta(minutes=30)
    site = pvlib.location.Location.from_tmy(metadata)
    if result_file is None:
        print("Simulated ground: grass, with snow in January.")
    result = result_file or simulated_result(albedometer.Site(site.latitude, site.longitude))

    # The c-Si albedo is the one that a silicon module's rear responds to.
    months = albedometer.aggregate(result, "calendar-month", spectra=False)
    measured = months["effective_albedo_csi"].notnull().to_numpy()
    weather = weather[measured[pd.DatetimeIndex(weather.index).month - 1]]
    if weather.empty:
        sys.exit("The result has no good record.")
    print(f"Comparing the {np.sum(measured)} months that have an albedo.")

    def gain_with(name: str) -> float:
        hourly = months[name].sel(period=pd.DatetimeIndex(weather.index).month).to_numpy()
        return bifacial_gain(weather, site, pd.Series(hourly, weather.index))

    gain, low, high = (gain_with(f"effective_albedo_csi{end}") for end in ("", "_low", "_high"))
    print(f"Gain with a fixed {FIXED_ALBEDO}: {bifacial_gain(weather, site, FIXED_ALBEDO):.1%}")
    print(f"Gain with the station's albedo: {gain:.1%} ({low:.1%} to {high:.1%})")


if __name__ == "__main__":
    main(*sys.argv[1:])
