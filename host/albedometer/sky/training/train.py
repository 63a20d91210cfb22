"""Fit the sky model to tables of measured spectra, and judge it on spectra it has not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.model_file import ModelFile
from albedometer.core.spectral import Array, band_weights
from albedometer.sky import SkyModel, load_sky_model
from albedometer.sky.model import KIND, SHAPE, VERSION, Quantity
from albedometer.sky.training.fit import FittedSource, fit_source
from albedometer.sky.training.population import (
    Skies,
    measured_skies,
    physics_error,
    simulated_skies,
    with_fixed_signs,
)
from albedometer.sky.training.score import score_sky
from albedometer.sky.training.spectra import Source, read_sources
from albedometer.station.instrument import Instrument, get_instrument

_SEED = 0
_MIXTURES = 2
"""Where one mixture puts its components is partly chance, which averaging evens out."""
_COEFFICIENTS = 36
_SPECTRA_PER_DAY = 200
_SPECTRA_PER_SOURCE = 1500
_MOST_FOLDS = 5
_SPECTRA_IN_AN_UNDATED_DAY = 12
_DAYS_OF_PHYSICS = 60
"""Measured days and simulated skies share the population as if the physics were this many days."""
_MOST_MEASURED = 0.6
_FINE_STRUCTURE_SD = 0.005
_BROADBAND_SD = 0.015
"""The relative error of GHI from the light outside 320-1100 nm, which was never measured."""

_CLUSTERING_RESOLUTION = {
    Quantity.SUN: 0.04,
    Quantity.PRESSURE: 0.15,
    Quantity.ALBEDO: 0.2,
    Quantity.DIFFUSE_FRACTION: 0.05,
    Quantity.WATER: 0.3,
    Quantity.BRIGHTNESS: 0.04,
}
"""The quantities that separate components, each with the least difference that should count."""
_CLUSTERED_SHAPES, _SHAPE_RESOLUTION = 7, 0.004


@dataclass(frozen=True)
class Effort:
    skies: int = 60_000
    components: int = 32
    """The number in each of the mixtures that are averaged."""


def fit_sky(paths: Sequence[Path], effort: Effort | None = None) -> ModelFile:
    """Fit a sky model to the tables of measured spectra in `paths`."""
    fits = [fit_source(thinned_for_fitting(source)) for source in read_sources(paths)]
    return model_from_fits(fits, effort or Effort())


def validate_sky(
    paths: Sequence[Path], instrument: str | Instrument = "silicon", effort: Effort | None = None
) -> pd.DataFrame:
    """Percent errors on each source, or days of a single source, of a model refitted without it.

    The shipped model is scored beside it, and may have been fitted on those very spectra.
    """
    instrument, effort = get_instrument(instrument), effort or Effort(skies=20_000)
    rows = []
    sources = [thinned_for_fitting(source) for source in read_sources(paths)]
    for name, training, held_out in held_out_folds(sources):
        refit = SkyModel.from_file(model_from_fits(training, effort))
        for label, model in (("refit", refit), ("shipped", load_sky_model())):
            labels = {"held_out": name, "model": label, "spectra": len(held_out.source)}
            rows.append(labels | score_sky(model, instrument, held_out))
    return pd.DataFrame(rows)


def thinned_for_fitting(source: Source) -> Source:
    source = source.thinned(_SPECTRA_PER_DAY)
    return source.take(np.arange(0, len(source), -(-len(source) // _SPECTRA_PER_SOURCE)))


def held_out_folds(sources: list[Source]) -> Iterator[tuple[str, list[FittedSource], FittedSource]]:
    if len(sources) > 1:
        fits = [fit_source(source) for source in sources]
        for fit in fits:
            yield fit.source.name, [other for other in fits if other is not fit], fit
        return
    days = sources[0].about["day"].to_numpy(str)
    if len(set(days)) < 2:
        raise InputError("validation needs spectra from two files, or from two days")
    all_days = fit_source(sources[0])
    for group in np.array_split(np.unique(days), min(len(set(days)), _MOST_FOLDS)):
        name, held_out = " to ".join(dict.fromkeys(group[[0, -1]])), np.isin(days, group)
        training = all_days.take(np.flatnonzero(~held_out))
        yield name, [training], all_days.take(np.flatnonzero(held_out))


def _count_days(source: Source) -> float:
    day = source.about["day"]
    undated = day.str.startswith("block")
    return day[~undated].nunique() + undated.sum() / _SPECTRA_IN_AN_UNDATED_DAY


def model_from_fits(fits: list[FittedSource], effort: Effort) -> ModelFile:
    rng, error = np.random.default_rng(_SEED), physics_error(fits)
    days = np.array([_count_days(fit.source) for fit in fits])
    shares = days / max(days.sum() + _DAYS_OF_PHYSICS, days.sum() / _MOST_MEASURED)
    counts = np.ceil(effort.skies * shares).astype(int)
    skies = Skies.joined([
        simulated_skies(effort.skies - counts.sum(), error, rng),
        *(measured_skies(fit, n, error, rng) for fit, n in zip(fits, counts, strict=True)),
    ])  # fmt: skip
    log_shape, basis, coefficients, unresolved = _principal_components(skies.log_shapes)
    states = np.hstack([skies.quantities, coefficients])
    states[:, Quantity.BROADBAND] += rng.normal(0, _BROADBAND_SD, len(states))
    spectral = {
        "log_shape": log_shape,
        "basis": basis,
        "unresolved_variance": unresolved + _FINE_STRUCTURE_SD**2,
        "physics_bias": error.bias,
        "physics_error": error.modes,
    }
    arrays = {name: np.ascontiguousarray(array, np.float32) for name, array in spectral.items()}
    provenance = {
        "measured_spectra": {fit.source.name: len(fit.source) for fit in fits},
        "simulated_skies": int(effort.skies - counts.sum()),
        "seed": _SEED,
    }
    return ModelFile(KIND, VERSION, arrays | _fit_mixture(states, effort.components), provenance)


def _principal_components(log_shapes: Array) -> tuple[Array, Array, Array, Array]:
    """Mean, principal components, their coefficients, and the variance they typically leave."""
    mean = log_shapes.mean(0, dtype=float).astype(np.float32)
    # Weighting by energy keeps the floors of deep bands at dusk from taking up the basis.
    energy = np.exp(mean) * band_weights()
    scale = np.sqrt(energy / energy.sum()).astype(np.float32)
    centred = (log_shapes - mean) * scale
    _, eigenvectors = np.linalg.eigh((centred.T @ centred).astype(float))
    principal_axes = with_fixed_signs(eigenvectors.T[::-1][:_COEFFICIENTS]).astype(np.float32)
    coefficients = centred @ principal_axes.T
    residuals = (centred[::10] - coefficients[::10] @ principal_axes) / scale
    return (
        mean,
        principal_axes / scale,
        coefficients,
        np.percentile(abs(residuals), 95, axis=0) ** 2 / 4,
    )


def _fit_mixture(states: Array, components: int) -> dict[str, Array]:
    """Find the components in a few leading dimensions, then take their moments in all."""
    from sklearn.mixture import GaussianMixture

    leading = np.hstack([
        states[:, list(_CLUSTERING_RESOLUTION)] / list(_CLUSTERING_RESOLUTION.values()),
        states[:, SHAPE][:, :_CLUSTERED_SHAPES] / _SHAPE_RESOLUTION,
    ])  # fmt: skip
    by_mixture = []
    for part in range(_MIXTURES):
        mixture = GaussianMixture(
            components, reg_covar=0.25, tol=5e-3, max_iter=300, random_state=_SEED
        )
        by_mixture.append(mixture.fit(leading[part::_MIXTURES]).predict_proba(leading).T)
    responsibilities = np.vstack(by_mixture) + 1e-12
    regularisation = np.diag((0.02 * states.std(0)) ** 2 + 1e-10)
    return {
        "weights": responsibilities.sum(1) / responsibilities.sum(),
        "means": np.array([np.average(states, 0, weights) for weights in responsibilities]),
        "covariances": np.array(
            [
                np.cov(states.T, aweights=weights, ddof=0) + regularisation
                for weights in responsibilities
            ]
        ),
        "limits": np.array([states.min(0), states.max(0)]),
    }
