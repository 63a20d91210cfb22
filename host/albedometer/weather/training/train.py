"""Fit the weather model to measured spectra, and judge it on spectra it has not seen."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.model_file import ModelFile
from albedometer.core.spectral import WAVELENGTH_NM, Array
from albedometer.sky import SkyModel, load_sky_model
from albedometer.sky.derived import average_photon_energy
from albedometer.sky.training.fit import FittedSource, fit_source
from albedometer.sky.training.train import Effort, held_out_folds, model_from_fits
from albedometer.weather import shapes
from albedometer.weather.inputs import FEATURES, features
from albedometer.weather.model import KIND, VERSION, WeatherModel, as_arrays, load_weather_model
from albedometer.weather.predictors import PREDICTORS, from_sky_model, predict_spectra
from albedometer.weather.training import learners
from albedometer.weather.training.cases import Campaign, Cases, measured_cases, worldwide_cases
from albedometer.weather.training.score import Comparison, Scores, compare, score
from albedometer.weather.trees import Trees

_SEED = 0
_WORLDWIDE_SKIES = 12_000
_FEWEST_SPECTRA = 10
_SLOPE_DAYS, _CONSTANT_DAYS = 10.0, 1.0
"""With this many days of data, the correction's slopes and its constant are shrunk by half."""
_LARGEST_CORRECTION = 0.7
"""A limit on the log residuals. Only the floors of deep bands differ by more."""


@dataclass(frozen=True, eq=False)
class WeatherFit:
    file: ModelFile
    clusters: pd.DataFrame
    """How the measured spectra with the sun above 15° fall into the model's clusters."""


def fit_weather(campaign: Campaign, worldwide: bool = False) -> WeatherFit:
    """For the campaign's site; or, `worldwide`, for any, with simulated skies added."""
    fits = [fit_source(source) for source in campaign.sources]
    file, measured = _fit(fits, campaign, worldwide), _measured(fits, campaign)
    return WeatherFit(file, shapes.describe_clusters(measured.spectra, file.arrays["centroids"]))


def validate_weather(campaign: Campaign, worldwide: bool = False) -> Scores:
    """Errors on each source, or days of a single source, of a model refitted without it.

    The shipped default is scored beside it, and may have been fitted on those very spectra.
    """
    comparisons: dict[str, list[Comparison]] = defaultdict(list)
    for _, training, held_out in held_out_folds(campaign.sources):
        if not len(cases := measured_cases(held_out, campaign)):
            continue
        sky_model = load_sky_model()
        if worldwide:
            sky_model = SkyModel.from_file(model_from_fits(training, Effort(skies=20_000)))
        refit = WeatherModel.from_file(_fit(training, campaign, worldwide))
        candidates = {name: (name, refit, sky_model) for name in PREDICTORS}
        candidates["shipped"] = "continuous", load_weather_model(), load_sky_model()
        for name, candidate in candidates.items():
            comparisons[name].append(compare(predict_spectra(cases.weather, *candidate), cases))
    return score({name: Comparison.joined(parts) for name, parts in comparisons.items()})


def _measured(fits: Sequence[FittedSource], campaign: Campaign, smooth: bool = False) -> Cases:
    cases = Cases.joined([measured_cases(fit, campaign, smooth) for fit in fits])
    if len(cases) < _FEWEST_SPECTRA:
        cause = f"a fit needs {_FEWEST_SPECTRA} spectra with the sun above 15°, not {len(cases)}"
        raise InputError(cause)
    return cases


def _fit(fits: Sequence[FittedSource], campaign: Campaign, worldwide: bool) -> ModelFile:
    cases = measured = _measured(fits, campaign, smooth=True)
    if worldwide:
        cases = worldwide_cases(fits, _WORLDWIDE_SKIES, np.random.default_rng(_SEED))
    scaling = learners.fit_scaling(features(cases.weather))
    inputs, centroids = scaling(features(cases.weather)), shapes.find_centroids(cases.spectra)
    cluster = shapes.nearest_centroid(cases.spectra, centroids)
    share = shapes.normalisation_factor(cases.spectra) / cases.weather["ghi"].to_numpy()
    members = [cluster == k for k in range(shapes.CLUSTERS)]
    no_correction = np.zeros((len(FEATURES) + 1, len(WAVELENGTH_NM)))
    arrays = as_arrays(
        scaling=scaling,
        centroids=centroids.astype(np.float32),
        share_limits=np.array([share.min(), share.max()]),
        network=learners.fit_network(inputs, average_photon_energy(cases.spectra)),
        regression=learners.fit_linear(inputs, share),
        forest=learners.fit_forest(inputs, cluster, shapes.CLUSTERS),
        model_trees=Trees.joined(
            [learners.fit_model_tree(inputs[rows], share[rows]) for rows in members]
        ),
        correction=(no_correction if worldwide else _correction(cases, inputs)).astype(np.float32),
    )
    provenance = {
        "measured_spectra": measured.weather["source"].value_counts(sort=False).to_dict(),
        "simulated_weather": worldwide,
        "cases": len(cases),
        "corrected_sky_model": None if worldwide else load_sky_model().label,
        "seed": _SEED,
    }
    return ModelFile(KIND, VERSION, arrays, provenance)


def _correction(cases: Cases, inputs: Array) -> Array:
    """A ridge regression of what the sky model misses at this site."""
    expected, _ = from_sky_model(cases.weather, load_sky_model())
    log_residuals = np.log(np.maximum(cases.spectra, 1e-9) / np.maximum(expected, 1e-9))
    log_residuals = np.clip(log_residuals, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    days = cases.weather.groupby(["source", "day"]).ngroups
    correction = learners.fit_linear(inputs, log_residuals, ridge=_SLOPE_DAYS * len(cases) / days)
    correction[-1] *= days / (days + _CONSTANT_DAYS)
    return correction
