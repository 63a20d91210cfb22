"""The library's main function."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from albedometer.formats.results.dataset import as_dataset
from albedometer.pipeline.checks import checked_readings
from albedometer.pipeline.estimate import estimate
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.screening.screen import screen
from albedometer.sky import Swarm
from albedometer.station.config import Mounting
from albedometer.station.instrument import Instrument
from albedometer.station.site import Site


def reconstruct(
    readings: pd.DataFrame,
    site: Site | None = None,
    instrument: str | Path | Instrument = "silicon",
    *,
    method: str | Swarm = "allsky",
    ground: str | Path | pd.Series | None = None,
    ground_method: str = "mixture",
    spectra: bool = True,
    responses: Mapping[str, pd.Series] | None = None,
    mounting: Mounting | None = None,
    sky_model: str | Path | None = None,
    ground_model: str | Path | None = None,
) -> xr.Dataset:
    """Reconstruct spectral irradiance and spectral albedo from calibrated readings.

    Args:
        readings: W/m² in `top_320`, `top_590`, `top_850` and the three `bottom_` columns, with
            timezone-aware times as the index; or with a plain index, if `site` is None. Optional
            columns are `temp_air` (°C), `relative_humidity` (%), `pressure` (Pa),
            `precipitable_water` (cm), `cloud_okta`, and those that `read_log` gives.
        site: Where the readings were taken. Without it they alone decide.
        instrument: "silicon", "flat", a .toml file of responses, or an `Instrument`.
        method: "allsky"; or "pso" or a `Swarm`, to fit a clear atmosphere as the thesis does.
        ground: What is known of the ground: a class such as "grass", a reflectance file, or a
            Series from nm to a fraction. It never overrules the readings.
        ground_method: "forest" takes `reflected_irradiance` from the thesis's random forest.
        spectra: False leaves out the variables on the wavelength grid, and is faster.
        responses: Further PV cells by name, each a Series from nm to spectral response.
        mounting: With a height, adds `broadband_albedo_unshaded`.
        sky_model: A file from `albedometer train sky`, in place of the shipped model.
        ground_model: Likewise from `albedometer train ground`.

    Returns:
        One `time` entry per row, in order and in UTC. A value that cannot be had is NaN, and
        `flags` says why. docs/results.md lists the variables.

    Raises:
        InputError: An argument cannot be used. The message names the cause.
    """
    recipe = Recipe.checked(
        site,
        instrument,
        method=method,
        ground=ground,
        ground_method=ground_method,
        spectra=spectra,
        responses=responses,
        mounting=mounting,
        sky_model=sky_model,
        ground_model=ground_model,
    )
    readings = checked_readings(readings, recipe.instrument, has_site=site is not None)
    columns = estimate(screen(readings, site, recipe.instrument), recipe)
    return as_dataset(columns, readings.index, recipe.provenance())
