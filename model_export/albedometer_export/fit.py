"""Fit the compact network with scikit-learn."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from albedometer.core.errors import InputError
from albedometer.core.spectral import Array, band_weights
from albedometer_export.cases import Cases
from albedometer_export.network import ALBEDOS, INPUTS, SHAPES, STEPS_PER_UNIT, Network, in_steps
from albedometer_firmware.albedo import MAX_SHAPE, features

HIDDEN_UNITS = (28, 24)
_COMPONENTS = 14
_LEARNING_RATES = (0.01, 0.003, 0.001, 0.0003)
_EPOCHS_PER_RATE = 40
_ERROR_FLOOR = 0.004
"""In albedo. Cases with smaller errors gain no further weight."""
_ALBEDO_WEIGHT = 0.5
"""Of each of the five albedos in the loss, beside the spectrum."""
_LEAST_VARIANCE = 1e-8
_LARGEST_SHAPE = 0.7 * MAX_SHAPE
"""Shapes are scaled to fill most of a record's byte, so that its rounding costs little."""

_COLOUR_PLANES = ((1, 2), (3, 4))
_SIDES = 10
_OUTLIER_SHARE = 0.0003
_MARGIN = 0.1
"""Beyond the outermost cases, as a share of their range."""


def fit_network(cases: Cases, seed: int) -> Network:
    inputs = np.array(features(list(cases.readings.T))).T
    ratio = cases.readings[:, 3:4] / cases.readings[:, :1]
    components = _principal_spectra(cases.spectra, _COMPONENTS)
    scores = _project(cases.spectra, components)
    targets = np.c_[_ALBEDO_WEIGHT * cases.albedos, scores] / ratio

    centre, whiten = inputs.mean(0), _whitening(inputs)
    standard = (inputs - centre) @ whiten
    regressor = _fit_regressor(standard, targets, ratio[:, 0], seed)
    results, basis = _eight_numbers(ratio * np.asarray(regressor.predict(standard)), components)

    weights, intercepts = list(regressor.coefs_), list(regressor.intercepts_)
    weights[0] = whiten @ weights[0]
    intercepts[0] = intercepts[0] - centre @ weights[0]
    weights[-1], intercepts[-1] = weights[-1] @ results, intercepts[-1] @ results
    layers = _without_idle_units(list(map(in_steps, weights, intercepts)), inputs)
    return Network(layers, _limits(inputs), basis.astype(np.float32))


def _mean_weights() -> Array:
    return band_weights() / band_weights().sum()


def _project(spectra: Array, components: Array) -> Array:
    return spectra @ (components * _mean_weights()).T


def _principal_spectra(spectra: Array, count: int) -> Array:
    """The leading shapes, each with an RMS of 1, so that a score is in units of albedo."""
    root = np.sqrt(_mean_weights())
    vectors = np.linalg.eigh(spectra.T @ spectra * np.outer(root, root)).eigenvectors
    return vectors[:, ::-1][:, :count].T / root


def _whitening(points: Array) -> Array:
    variances, axes = np.linalg.eigh(np.cov(points.T))
    if not variances.min() > _LEAST_VARIANCE:
        raise InputError("the instrument's channels are too alike to tell colours apart")
    return axes / np.sqrt(variances)


def _fit_regressor(inputs: Array, targets: Array, ratio: Array, seed: int) -> MLPRegressor:
    """Reweighted least squares, which minimises the mean of the cases' RMSE in albedo."""
    regressor = MLPRegressor(
        hidden_layer_sizes=HIDDEN_UNITS,
        alpha=1e-5,
        max_iter=_EPOCHS_PER_RATE,
        n_iter_no_change=_EPOCHS_PER_RATE * len(_LEARNING_RATES),
        warm_start=True,
        random_state=seed,
    )
    weight = ratio
    for rate in _LEARNING_RATES:
        regressor.set_params(learning_rate_init=rate)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            regressor.fit(inputs, targets, sample_weight=weight / weight.mean())
        error = ratio * np.linalg.norm(regressor.predict(inputs) - targets, axis=1)
        weight = ratio**2 / np.hypot(error, _ERROR_FLOOR)
    return regressor


def _eight_numbers(outputs: Array, components: Array) -> tuple[Array, Array]:
    """The map from the regressor's outputs to the record's eight numbers, and their spectra.

    The shapes are the leading components of what the five albedos leave of the *predicted*
    spectra: those of the true spectra would be spent on detail that no reading reveals.
    """
    identity = np.eye(outputs.shape[1])
    to_albedos, to_scores = identity[:, :ALBEDOS] / _ALBEDO_WEIGHT, identity[:, ALBEDOS:]
    albedos = outputs @ to_albedos
    # The c-Si albedo is nearly a sum of the bands; a ridge keeps its rounding from being amplified.
    gram = albedos.T @ albedos / len(albedos) + 1e-6 * np.eye(ALBEDOS)
    explained = np.linalg.solve(gram, albedos.T @ outputs @ to_scores / len(albedos))
    to_rest = to_scores - to_albedos @ explained
    shapes = np.linalg.svd(outputs @ to_rest, full_matrices=False).Vh[:SHAPES]
    to_shapes = to_rest @ shapes.T
    scale = _LARGEST_SHAPE / abs(outputs @ to_shapes).max(axis=0)
    basis = np.r_[explained, shapes / scale[:, None]] @ components
    return np.c_[to_albedos, to_shapes * scale], basis


def _without_idle_units(layers: list[Array], inputs: Array) -> tuple[Array, ...]:
    """Drop the hidden units that no case switches on, or that nothing listens to."""
    for index in range(len(layers) - 1):
        layer, following = layers[index : index + 2]
        outputs = np.maximum(inputs @ layer[:, :-1].T + layer[:, -1], 0) / STEPS_PER_UNIT
        used = outputs.any(axis=0) & following[:, :-1].any(axis=0)
        layers[index : index + 2] = layer[used], following[:, np.append(used, True)]
        inputs = outputs[:, used]
    return tuple(layers)


def _limits(inputs: Array) -> Array:
    """A polygon around the colours of the grounds, and one around those of the skies."""
    angles = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
    normals = np.zeros((INPUTS, len(_COLOUR_PLANES), _SIDES))
    for index, plane in enumerate(map(list, _COLOUR_PLANES)):
        normals[plane, index] = _whitening(inputs[:, plane]) @ [np.cos(angles), np.sin(angles)]
    normals = normals.reshape(INPUTS, -1)
    low, high = np.quantile(inputs @ normals, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE], axis=0)
    return in_steps(normals, -(high + _MARGIN * (high - low)))
