"""What a row of `reconstruct` costs, in forward spectra of batched pvlib.spectrum.spectrl2."""

import os
import sys
import time

import numpy as np
import pandas as pd
import pvlib

import albedometer
from albedometer.core.spectral import WAVELENGTH_NM
from albedometer.sky import Atmosphere, sunlight
from albedometer.station.instrument import get_instrument

SITE = albedometer.Site(latitude=52.0119, longitude=4.3603, altitude=1)
ROWS = {"allsky": 10_000, "pso": 40}
LIMITS = {"allsky": 3, "pso": 3000}
REPEATS = 5


def daylight_readings(rows):
    """A minute apart in June, under passing cloud, over a ground like grass."""
    times = pd.date_range("2025-06-01", periods=3 * rows + 1440, freq="min", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(times, SITE.latitude, SITE.longitude)
    zenith = sun["apparent_zenith"][sun["apparent_zenith"] < 80].iloc[:rows]
    rng = np.random.default_rng(0)
    cloud = rng.lognormal(1, 1, rows) * (rng.random(rows) < 0.5)
    sky = sunlight(Atmosphere(zenith.to_numpy(), cloud_depth=cloud)).global_horizontal
    grass = np.interp(WAVELENGTH_NM, [400, 550, 680, 750], [0.03, 0.09, 0.04, 0.45])
    silicon = get_instrument("silicon")
    values = np.hstack([silicon.read(sky), silicon.read(sky * grass)])
    columns = silicon.columns("top") + silicon.columns("bottom")
    return pd.DataFrame(values * rng.normal(1, 0.005, values.shape), zenith.index, columns), zenith


def seconds(job):
    """Elapsed, and on the processor over all threads."""
    start = np.array([time.perf_counter(), time.process_time()])
    job()
    return [time.perf_counter(), time.process_time()] - start


def spectrl2(zenith):
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    pvlib.spectrum.spectrl2(zenith, zenith, 0, 0.2, 101325, airmass, 1.42, 0.34, 0.1, 160)


def main():
    readings, zenith = daylight_readings(ROWS["allsky"])
    jobs = {
        "spectrl2": lambda: spectrl2(zenith.to_numpy()),
        "allsky": lambda: albedometer.reconstruct(readings, site=SITE, method="allsky"),
        "pso": lambda: albedometer.reconstruct(readings[: ROWS["pso"]], site=SITE, method="pso"),
    }
    # Taking turns lets all three meet the same load.
    rounds = [{name: seconds(job) for name, job in jobs.items()} for _ in range(REPEATS)]
    best = {name: np.min([timings[name] for timings in rounds], axis=0) for name in jobs}
    peer = best["spectrl2"] / len(zenith)
    print(f"spectrl2: {peer[0] * 1e6:.1f} µs a spectrum; {os.cpu_count()} cores")
    missed = False
    for method, limit in LIMITS.items():
        elapsed, processor = best[method] / ROWS[method] / peer
        missed |= elapsed > limit
        print(
            f"{method}: {elapsed:.2f} spectra a row (at most {limit}); {processor:.2f} in CPU time"
        )
    return int(missed)


if __name__ == "__main__":
    os.environ.pop("ALBEDOMETER_SMARTS", None)
    sys.exit(main())
