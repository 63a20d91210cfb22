"""Fitting the shape of the spectral response, together with the top channels' gains.

Two things determine it. As the light changes colour, each channel follows the spectroradiometer
in a way that depends on its response. And with known resistors, the ratios of the photocurrents
say how much of the response lies beyond each filter's edge.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from albedometer.calibration.channels import PER_SIDE, TOP
from albedometer.calibration.colour import CONTRASTS, ColourReadings
from albedometer.core.spectral import WAVELENGTH_NM, Array, g173_on_grid
from albedometer.station.calibration import Calibration
from albedometer.station.config import Station
from albedometer.station.response import Response, log_factor, reshaped, with_response

PHOTOCURRENT_SD = 0.035
"""Assumed for one channel, from its resistor, filter, photodiode and place under the diffuser."""

_MODELLED_SPECTRUM_SD = 0.03  # of a factor that a pyranometer gave
_LEAST_EVIDENCE, _MOST_EVIDENCE = 1.0, 8.0
"""A shape is applied if its chi-squared against the nominal one is large enough. The more of the
prior's variance remains, the more it rests on assumed errors, and the more is asked of it."""
_CONTRADICTION = 16.0  # a chi-squared that sound data reach about once in 300 times
_WRONG_RESISTORS = 25.0  # it is larger, so that an unusual photodiode does not pass for a mistake
_DEGREES_OF_FREEDOM = 4.0  # of Student's t, so that a shadow or a bird counts for little
_LEAST_NOISE, _FIRST_NOISE = 0.001, 0.01
_ROUNDS = 8
_LONGEST_STEP = 1.5  # in prior standard deviations
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class ShapeFit:
    response: Response
    readings: int
    """The number of spectra that took part."""
    resistors_used: bool
    resistors_contradicted: bool
    earlier_kept: bool
    """Whether `response` is the earlier calibration's, which was better known and still holds."""


@dataclass(frozen=True, eq=False)
class _Solution:
    """The shape's coefficients, in units of their prior standard deviations."""

    mean: Array
    covariance: Array
    chi_squared: float
    """Of the photocurrents and the shape's prior."""


def fit_shape(
    station: Station, rough: Calibration, colour: ColourReadings | None
) -> ShapeFit | None:
    """The maximum a posteriori shape, or None if there is nothing to learn it from.

    The prior is always the station's assumed response, so that calibrating twice from the same
    data does not count them twice.

    Args:
        station: Gives the nominal response, the prior and the resistors.
        rough: A calibration whose top factors match the reference to a few per cent.
        colour: The readings beside a spectroradiometer, if there are any.
    """
    prior = station.assumed_response
    has_resistors = station.parts.resistors_kohm is not None and rough.signal_unit == "mV"
    if not prior.errors or not (colour or has_resistors):
        return None
    solution, contradicted = _solve(station, rough, colour, has_resistors), False
    if has_resistors and solution.chi_squared > _WRONG_RESISTORS:
        without = _solve(station, rough, colour, with_resistors=False)
        if contradicted := solution.chi_squared - without.chi_squared > _WRONG_RESISTORS:
            solution = without

    mean, covariance = solution.mean, solution.covariance
    response = _as_response(prior, mean, covariance)
    needed = max(_MOST_EVIDENCE * share_remaining(station, response) ** 2, _LEAST_EVIDENCE)
    if mean @ np.linalg.solve(covariance, mean) < needed:
        response = _as_response(prior, np.zeros_like(mean), covariance + np.outer(mean, mean))
    earlier = rough.response
    if earlier and _is_better_and_agrees(station, earlier, response):
        response = earlier
    return ShapeFit(
        response=response,
        readings=colour.count if colour else 0,
        resistors_used=has_resistors and not contradicted,
        resistors_contradicted=contradicted,
        earlier_kept=response is earlier,
    )


def mean_wavelengths(station: Station, response: Response) -> tuple[Array, Array]:
    """Each channel's mean wavelength under ASTM G173 in nm, and its (error, channel) errors.

    Over a coloured ground, a wrong response matters mostly through these.
    """
    instrument = with_response(station.instrument, response)
    light = g173_on_grid() * WAVELENGTH_NM
    readings = instrument.read(g173_on_grid())
    return instrument.read(light) / readings, instrument.weight_errors @ light / readings


def share_remaining(station: Station, response: Response) -> float:
    """The uncertainty of the mean wavelengths, as a share of that of the assumed response."""
    _, errors_before = mean_wavelengths(station, station.assumed_response)
    _, errors_after = mean_wavelengths(station, response)
    return min(float(np.linalg.norm(errors_after) / np.linalg.norm(errors_before)), 1.0)


def _as_response(prior: Response, mean: Array, covariance: Array) -> Response:
    to_shape = np.array(prior.errors)
    errors = np.linalg.cholesky(covariance).T @ to_shape
    return Response(
        nominal=prior.nominal,
        shape=tuple((mean @ to_shape).round(4).tolist()),
        errors=tuple(map(tuple, errors.round(4).tolist())),
    )


def _is_better_and_agrees(station: Station, earlier: Response, new: Response) -> bool:
    earlier_nm, earlier_errors = mean_wavelengths(station, earlier)
    new_nm, new_errors = mean_wavelengths(station, new)
    errors, change = np.vstack([earlier_errors, new_errors]), new_nm - earlier_nm
    agrees = change @ np.linalg.pinv(errors.T @ errors) @ change < _CONTRADICTION
    return bool(agrees and np.linalg.norm(earlier_errors) < np.linalg.norm(new_errors))


def _solve(
    station: Station, rough: Calibration, colour: ColourReadings | None, with_resistors: bool
) -> _Solution:
    """Gauss-Newton steps, with the noise and the outliers judged anew after each.

    The terms are the shape, the logarithms of the gains, and the other causes of a change in
    colour, all in units of their prior standard deviations. Only differences between channels are
    fitted, so a tilt or an error of the reference's scale has no effect.
    """
    nominal, to_log_factor = station.instrument, log_factor(station.assumed_response.errors)
    size, contrasts = len(to_log_factor), len(CONTRASTS)
    factors = np.array([channel.factor for channel in rough.channels.values()])[TOP]
    log_signals_mv = np.log(nominal.read(g173_on_grid()) / factors)
    # With no spectra, the gains stay those of `rough`.
    to_gains = CONTRASTS if colour else np.zeros((contrasts, PER_SIDE))
    causes = colour.other_causes if colour else np.zeros((0, contrasts, 0))
    rows = len(causes)
    linear = np.concatenate([np.broadcast_to(to_gains, (rows, *to_gains.shape)), causes], axis=2)
    current_linear = np.pad(to_gains, ((0, 0), (0, causes.shape[2])))

    def misfits(shape: Array) -> Array:
        """(row, contrast): a row for each reading, and a last one for the photocurrents."""
        instrument = reshaped(nominal, np.exp(shape @ to_log_factor))
        of_colour = np.zeros((0, PER_SIDE))
        if colour:
            of_colour = colour.log_readings - np.log(instrument.read(colour.spectra))
        signals = station.parts.signals_mv(instrument) if with_resistors else None
        of_currents = np.zeros(PER_SIDE) if signals is None else np.log(signals) - log_signals_mv
        return np.vstack([of_colour, of_currents]) @ CONTRASTS.T

    linear = np.concatenate([linear, current_linear[None]])
    terms = np.zeros(size + linear.shape[2])
    noise, weights = _FIRST_NOISE**2 * np.eye(contrasts), np.ones(rows)
    current_sd = PHOTOCURRENT_SD if colour else np.hypot(PHOTOCURRENT_SD, _MODELLED_SPECTRUM_SD)
    current_whitening = np.eye(contrasts)[None] * with_resistors / current_sd
    factorised, residuals = cho_factor(np.eye(len(terms))), misfits(terms[:size])
    for _ in range(_ROUNDS):
        shape = terms[:size]
        misfit = misfits(shape)
        slopes = [misfits(shape + step) - misfit for step in _DIFFERENCE_STEP * np.eye(size)]
        jacobian = np.concatenate([np.dstack(slopes) / _DIFFERENCE_STEP, linear], axis=2)
        residuals = misfit + linear @ terms[size:]
        inverse_cholesky = np.linalg.inv(np.linalg.cholesky(noise))
        whitening = np.vstack(
            [np.sqrt(weights)[:, None, None] * inverse_cholesky, current_whitening]
        )
        design = (whitening @ jacobian).reshape(-1, len(terms))
        factorised = cho_factor(design.T @ design + np.eye(len(terms)))
        step = -cho_solve(factorised, design.T @ (whitening @ residuals[..., None]).ravel() + terms)
        step /= max(np.linalg.norm(step[:size]) / _LONGEST_STEP, 1)
        terms, residuals = terms + step, residuals + jacobian @ step
        if colour:
            noise, weights = _noise_and_weights(residuals[:rows], weights)
    of_currents = current_whitening @ residuals[rows]
    return _Solution(
        mean=terms[:size],
        covariance=cho_solve(factorised, np.eye(len(terms), size))[:size],
        chi_squared=float((of_currents**2).sum() + terms[:size] @ terms[:size]),
    )


def _noise_and_weights(residuals: Array, weights: Array) -> tuple[Array, Array]:
    """One step of expectation-maximisation for Student's t, from (reading, contrast) residuals."""
    readings, contrasts = residuals.shape
    noise = (residuals.T * weights) @ residuals / readings + _LEAST_NOISE**2 * np.eye(contrasts)
    squared_distances = (residuals @ np.linalg.inv(noise) * residuals).sum(axis=1)
    return noise, (_DEGREES_OF_FREEDOM + contrasts) / (_DEGREES_OF_FREEDOM + squared_distances)
