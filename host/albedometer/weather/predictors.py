"""Three ways from weather to a spectrum."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from albedometer.core.spectral import Array, band_weights
from albedometer.pipeline.screening.limits import rough_broadband
from albedometer.sky import SkyModel, estimate_sky
from albedometer.station.instrument import Channel, Instrument
from albedometer.weather.inputs import features, sky_conditions, with_constant
from albedometer.weather.model import WeatherModel
from albedometer.weather.shapes import nearest_centroid

PREDICTORS = ("continuous", "network", "forest")
PYRANOMETER_SD = 0.02
_INFRARED_SD = 0.02
"""The relative error from not knowing how much of GHI lies beyond 1100 nm."""


@dataclass(frozen=True, eq=False)
class Prediction:
    irradiance: Array
    """(n, wavelength) W/m²/nm"""
    cluster: Array
    """(n,) index of the nearest centroid."""
    interval_factor: Array | None = None
    """Divide and multiply the irradiance by this for its 95 % interval."""


@cache
def pyranometer() -> Instrument:
    """A pyranometer as the sky model takes it: an instrument with one flat channel."""
    channel = Channel("ghi", (320, 1100), band_weights())
    gain_sd = float(np.hypot(PYRANOMETER_SD, _INFRARED_SD))
    return Instrument("pyranometer", [channel], gain_sd=gain_sd, edge_sd_nm=0.0)


def as_reading(ghi: Array) -> Array:
    """(n, 1): the part of GHI that the channel would see, if the light were like G173."""
    return ghi[:, None] / rough_broadband(np.ones((1, 1)), pyranometer())


def predict_spectra(
    weather: pd.DataFrame, predictor: str, model: WeatherModel, sky_model: SkyModel
) -> Prediction:
    """(n, wavelength) spectra by one of `PREDICTORS`, from the table that `inputs.py` describes.

    In every row, GHI must be positive and the sun above the horizon.
    """
    inputs = features(weather)
    if predictor == "continuous":
        spectra, factor = from_sky_model(weather, sky_model)
        if model.corrected_sky_model:
            spectra *= np.exp(with_constant(model.scaling(inputs)) @ model.correction)
        return Prediction(spectra, nearest_centroid(spectra, model.centroids), factor)
    cluster, share = (model.by_network if predictor == "network" else model.by_forest)(inputs)
    scale = (share * weather["ghi"].to_numpy(float)).astype(np.float32)
    return Prediction(model.centroids[cluster] * scale[:, None], cluster)


def from_sky_model(weather: pd.DataFrame, sky_model: SkyModel) -> tuple[Array, Array]:
    """Spectra and their interval factors, from the sky model's default method.

    How much of GHI the channel sees depends on the sky, so a first estimate corrects the reading.
    """
    ghi, conditions = weather["ghi"].to_numpy(float), sky_conditions(weather)
    reading = as_reading(ghi)
    first_estimate = estimate_sky(
        reading, pyranometer(), conditions, model=sky_model, intervals=False
    )
    sky = estimate_sky(
        reading * (ghi / first_estimate.ghi)[:, None], pyranometer(), conditions, model=sky_model
    )
    assert sky.irradiance_high is not None
    factor = sky.irradiance_high / np.maximum(sky.irradiance, np.finfo(np.float32).tiny)
    return sky.irradiance * (ghi / sky.ghi).astype(np.float32)[:, None], np.maximum(factor, 1)
