"""Fitting the shape of the spectral response, together with the top channels' gains.

Two things determine it. As the light changes colour, each channel follows the spectroradiometer
in a way that depends on its response. And with known resistors, the ratios of the photocurrents
say how much of the response lies beyond each filter's edge.
"""

from dataclasses import dataclass
from typing import NamedTuple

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
WELL_DETERMINED, PARTLY_DETERMINED = 0.4, 0.8
"""The largest shares of the response's uncertainty that may remain, for these two verdicts."""

_MODELLED_SPECTRUM_SD = 0.03  # of a factor that a pyranometer gave
_LEAST_EVIDENCE, _MOST_EVIDENCE = 1.0, 8.0
"""A shape is applied if its chi-squared against the nominal one is large enough. The more of the
prior's variance remains, the more it rests on assumed errors, and the more is asked of it."""
_RESISTORS_EVIDENCE = 6.0  # what the two ratios of a nominal diode reach once in 20 times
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
    rests_on_resistors: bool
    """Whether they were used, and the colour by itself is too weak to confirm what they say."""
    earlier_kept: bool
    """Whether `response` is the earlier calibration's, which was better known and still holds."""


class MeanWavelengths(NamedTuple):
    """Under ASTM G173. Over a coloured ground, a wrong response matters mostly through these."""

    nm: Array
    """(channel,)"""
    errors_nm: Array
    """(error, channel)"""


class _Scatter(NamedTuple):
    covariance: Array
    """(contrast, contrast) of one reading's noise."""
    weights: Array
    """(reading,) small for an outlier."""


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
    solution = _solve(station, rough, colour, with_resistors=False)
    contradicted = rests_on_resistors = False
    if has_resistors:
        joint = _solve(station, rough, colour, with_resistors=True)
        contradicted = joint.chi_squared - solution.chi_squared > _WRONG_RESISTORS
        if not contradicted:
            by_colour = _as_response(prior, solution.mean, solution.covariance)
            rests_on_resistors = share_remaining(station, by_colour) > WELL_DETERMINED
            solution = joint

    mean, covariance = solution.mean, solution.covariance
    response = _as_response(prior, mean, covariance)
    least = _RESISTORS_EVIDENCE if rests_on_resistors else _LEAST_EVIDENCE
    needed = max(_MOST_EVIDENCE * share_remaining(station, response) ** 2, least)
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
        rests_on_resistors=rests_on_resistors,
        earlier_kept=response is earlier,
    )


def mean_wavelengths(station: Station, response: Response) -> MeanWavelengths:
    instrument = with_response(station.instrument, response)
    light = g173_on_grid() * WAVELENGTH_NM
    readings = instrument.read(g173_on_grid())
    return MeanWavelengths(
        nm=instrument.read(light) / readings, errors_nm=instrument.weight_errors @ light / readings
    )


def share_remaining(station: Station, response: Response) -> float:
    """The uncertainty of the mean wavelengths, as a share of that of the assumed response."""
    errors_before = mean_wavelengths(station, station.assumed_response).errors_nm
    errors_after = mean_wavelengths(station, response).errors_nm
    return min(float(np.linalg.norm(errors_after) / np.linalg.norm(errors_before)), 1.0)


def _as_response(prior: Response, mean: Array, covariance: Array) -> Response:
    to_shape = np.array(prior.errors)
    errors = np.linalg.cholesky(covariance).T @ to_shape
    return Response(
        nominal=prior.nominal,
        checksum=prior.checksum,
        shape=tuple((mean @ to_shape).round(4).tolist()),
        errors=tuple(map(tuple, errors.round(4).tolist())),
    )


def _is_better_and_agrees(station: Station, earlier: Response, new: Response) -> bool:
    before, after = mean_wavelengths(station, earlier), mean_wavelengths(station, new)
    errors, change = np.vstack([before.errors_nm, after.errors_nm]), after.nm - before.nm
    agrees = change @ np.linalg.pinv(errors.T @ errors) @ change < _CONTRADICTION
    return bool(agrees and np.linalg.norm(before.errors_nm) < np.linalg.norm(after.errors_nm))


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
    scatter = _Scatter(covariance=_FIRST_NOISE**2 * np.eye(contrasts), weights=np.ones(rows))
    current_sd = PHOTOCURRENT_SD if colour else np.hypot(PHOTOCURRENT_SD, _MODELLED_SPECTRUM_SD)
    current_whitening = np.eye(contrasts)[None] * with_resistors / current_sd
    factorised, residuals = cho_factor(np.eye(len(terms))), misfits(terms[:size])
    for _ in range(_ROUNDS):
        shape = terms[:size]
        misfit = misfits(shape)
        slopes = [misfits(shape + step) - misfit for step in _DIFFERENCE_STEP * np.eye(size)]
        jacobian = np.concatenate([np.dstack(slopes) / _DIFFERENCE_STEP, linear], axis=2)
        residuals = misfit + linear @ terms[size:]
        inverse_cholesky = np.linalg.inv(np.linalg.cholesky(scatter.covariance))
        whitening = np.vstack(
            [np.sqrt(scatter.weights)[:, None, None] * inverse_cholesky, current_whitening]
        )
        design = (whitening @ jacobian).reshape(-1, len(terms))
        factorised = cho_factor(design.T @ design + np.eye(len(terms)))
        step = -cho_solve(factorised, design.T @ (whitening @ residuals[..., None]).ravel() + terms)
        step /= max(np.linalg.norm(step[:size]) / _LONGEST_STEP, 1)
        terms, residuals = terms + step, residuals + jacobian @ step
        if colour:
            scatter = _scatter(residuals[:rows], scatter.weights)
    of_currents = current_whitening @ residuals[rows]
    return _Solution(
        mean=terms[:size],
        covariance=cho_solve(factorised, np.eye(len(terms), size))[:size],
        chi_squared=float((of_currents**2).sum() + terms[:size] @ terms[:size]),
    )


def _scatter(residuals: Array, weights: Array) -> _Scatter:
    """One step of expectation-maximisation for Student's t, from (reading, contrast) residuals."""
    readings, contrasts = residuals.shape
    noise = (residuals.T * weights) @ residuals / readings + _LEAST_NOISE**2 * np.eye(contrasts)
    squared_distances = (residuals @ np.linalg.inv(noise) * residuals).sum(axis=1)
    weights = (_DEGREES_OF_FREEDOM + contrasts) / (_DEGREES_OF_FREEDOM + squared_distances)
    return _Scatter(covariance=noise, weights=weights)
