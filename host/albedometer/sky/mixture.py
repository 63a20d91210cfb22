"""Condition the sky model on an instrument's readings and on what else is known.

Within one component the logarithms of the readings are nearly linear in the state, so the
posterior is again a Gaussian mixture. All that does not depend on the values is worked out once,
which leaves a few matrix products for each row.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from albedometer.core.spectral import Array, band_weights
from albedometer.sky.model import SHAPE, Quantity, SkyModel
from albedometer.sky.noise import edge_sd
from albedometer.station.instrument import Instrument

CONTEXT = (
    Quantity.SUN,
    Quantity.PRESSURE,
    Quantity.ALBEDO,
    Quantity.CLOUD_FRACTION,
    Quantity.WATER,
)
"""The quantities that can be observed besides the channels, in the order they follow them."""

_SPREAD = slice(Quantity.WATER, Quantity.BRIGHTNESS + 5)
"""The part of the state in which the components' disagreement widens the intervals."""
_SCALAR_SPREAD = slice(Quantity.WATER, Quantity.BRIGHTNESS + 1)
_SPECTRUM = slice(Quantity.BRIGHTNESS, None)
_SPECTRUM_SD_FACTOR = 0.92
"""Unscaled, the 95 % intervals hold 97.5 % of held-out measured spectra in 25 nm bins."""
_LARGEST_SKEW_VARIANCE = 0.5
_LINEARISING_DRAWS = 160
_NEGLIGIBLE_LOG_WEIGHT = -30.0


@dataclass(frozen=True)
class _Hypothesis:
    probability: float
    gain_sd: float = 0.0
    sun_sd: float = 0.0
    weather_factor: float = 1.0


_AS_GIVEN = (_Hypothesis(1.0),)
_IN_DOUBT = (
    _Hypothesis(0.99),
    _Hypothesis(0.01, sun_sd=3.0, weather_factor=4.0),  # The clock, site or weather is wrong.
    _Hypothesis(0.0005, gain_sd=0.2, sun_sd=3.0, weather_factor=4.0),  # So is a channel.
)
_DOUBT_PROBABILITY = 0.02
"""The costlier hypotheses are weighed only for rows this far out in every component."""


@dataclass(frozen=True, eq=False)
class Posterior:
    state: Array
    """(n, state) mean."""
    water_variance: Array
    log_ghi_variance: Array
    log_spectrum_variance: Array | None
    """(n, wavelength)"""
    fault_probability: Array
    """That the channels disagree with every known sky."""
    chi_square: Array
    """Of the observations, in the nearest component."""


def condition(
    model: SkyModel, instrument: Instrument, observed: Array, sd: Array, intervals: bool
) -> Posterior:
    """`observed` is (n, log readings then `CONTEXT`). The rows share `sd`, where 0 is unknown."""
    from scipy.special import chdtri

    observed, noise = observed[:, sd > 0], tuple(sd)
    posterior = _conditioner(model, instrument, noise, _AS_GIVEN)(observed, intervals)
    # Every component can match the overall level, which leaves one degree of freedom fewer.
    freedom = max(observed.shape[1] - 1, 1)
    doubted = np.flatnonzero(posterior.chi_square > chdtri(freedom, _DOUBT_PROBABILITY))
    if len(doubted):
        again = _conditioner(model, instrument, noise, _IN_DOUBT)(observed[doubted], intervals)
        for name, values in vars(posterior).items():
            if values is not None:
                values[doubted] = getattr(again, name)
    return posterior


@dataclass(frozen=True, eq=False)
class _Conditioner:
    """Leading axes run over terms: every component under every hypothesis.

    The maps act on the observations with a 1 appended.
    """

    log_weights: Array
    whiten: Array
    """(observation + 1, observation × term)"""
    regress: Array
    """((observation + 1) × term, state)"""
    regress_spread: Array
    """(observation + 1, spread × term)"""
    scalars: Array
    """(term, 3): the variances of log water and log GHI, and 1 if a channel is taken as wrong."""
    spectrum_variances: Array
    """(term + pairs of spread coefficients, wavelength)"""

    def __call__(self, observed: Array, intervals: bool) -> Posterior:
        n, terms = len(observed), len(self.log_weights)
        given = np.column_stack([observed, np.ones(n)]).astype(np.float32)
        surprise = (given @ self.whiten).reshape(n, -1, terms)
        chi_square = np.einsum("not,not->nt", surprise, surprise)
        log_weights = self.log_weights - 0.5 * chi_square
        log_weights -= log_weights.max(1, keepdims=True)
        weights = np.exp(np.maximum(log_weights, _NEGLIGIBLE_LOG_WEIGHT))
        weights /= weights.sum(1, keepdims=True)
        state = np.einsum("no,nt->not", given, weights).reshape(n, -1) @ self.regress

        spread = _SPREAD if intervals else _SCALAR_SPREAD
        size = spread.stop - spread.start
        apart = (given @ self.regress_spread[:, : size * terms]).reshape(n, size, terms)
        apart -= state[:, spread, None]
        between = (apart * weights[:, None, :]) @ apart.transpose(0, 2, 1)
        within = weights @ self.scalars
        spectrum = None
        if intervals:
            spectrum = np.hstack([weights, between[:, 2:, 2:].reshape(n, -1)])
            spectrum = spectrum @ self.spectrum_variances
        return Posterior(
            state,
            water_variance=within[:, 0] + between[:, 0, 0],
            log_ghi_variance=within[:, 1] + between[:, 1:3, 1:3].sum((1, 2)),
            log_spectrum_variance=spectrum,
            fault_probability=within[:, 2],
            chi_square=chi_square.min(1),
        )


@lru_cache(maxsize=128)
def _conditioner(
    model: SkyModel,
    instrument: Instrument,
    noise: tuple[float, ...],
    hypotheses: tuple[_Hypothesis, ...],
) -> _Conditioner:
    sd, channels = np.array(noise), len(instrument.channels)
    known = sd > 0
    slopes, expected, misfit = _linearised(model, instrument)
    slopes, expected, misfit = slopes[:, known], expected[:, known], misfit[:, known][:, :, known]

    shared = slopes @ model.covariances
    noises = [np.diag(_widened(sd, channels, h)[known] ** 2) for h in hypotheses]
    total = np.concatenate([shared @ slopes.mT + misfit + each for each in noises])
    shared, expected, means, covariances = (
        np.concatenate([each] * len(hypotheses))
        for each in (shared, expected, model.means, model.covariances)
    )
    root = np.linalg.cholesky(total)
    prior = np.outer([h.probability for h in hypotheses], model.weights).ravel()
    log_weights = np.log(prior) - np.log(np.diagonal(root, axis1=1, axis2=2)).sum(1)

    gain = np.linalg.solve(total, shared)
    whiten = _affine(np.linalg.inv(root).mT, expected, 0.0)
    left = covariances - shared.mT @ gain
    spectrum_variances = _spectrum_variances(model, left)
    means[:, SHAPE] += _mean_over_median(model, spectrum_variances[: len(means)])
    regress = _affine(gain, expected, means)
    ghi = slice(Quantity.BROADBAND, Quantity.BRIGHTNESS + 1)
    faulty = np.repeat([h.gain_sd > 0 for h in hypotheses], len(model.weights))
    water = left[:, Quantity.WATER, Quantity.WATER]
    scalars = np.column_stack([water, left[:, ghi, ghi].sum((1, 2)), faulty])
    arrays = (
        log_weights,
        whiten.transpose(1, 2, 0).reshape(whiten.shape[1], -1),
        regress.transpose(1, 0, 2).reshape(-1, regress.shape[2]),
        regress[:, :, _SPREAD].transpose(1, 2, 0).reshape(regress.shape[1], -1),
        scalars,
        spectrum_variances * _SPECTRUM_SD_FACTOR**2,
    )
    return _Conditioner(*(np.ascontiguousarray(each, np.float32) for each in arrays))


def _widened(sd: Array, channels: int, hypothesis: _Hypothesis) -> Array:
    gains = np.hypot(sd[:channels], hypothesis.gain_sd)
    sun = np.hypot(sd[channels], hypothesis.sun_sd)
    return np.hstack([gains, sun, sd[channels + 1 :] * hypothesis.weather_factor])


def _affine(slope: Array, origin: Array, value: Array | float) -> Array:
    """Append the row that makes `[x, 1] @ result` equal `value + (x - origin) @ slope`."""
    offset = value - np.einsum("to,tos->ts", origin, slope)
    return np.concatenate([slope, offset[:, None]], axis=1)


def _mean_over_median(model: SkyModel, log_variances: Array) -> Array:
    """Coefficients that turn a median spectrum into the mean, so that sums over time are fair."""
    variances = np.minimum(log_variances - model.unresolved_variance, _LARGEST_SKEW_VARIANCE)
    weighted = model.basis * (np.exp(model.log_shape) * band_weights())
    return np.linalg.solve(weighted @ model.basis.T, weighted @ variances.T / 2).T


def _spectrum_variances(model: SkyModel, covariances: Array) -> Array:
    basis = model.to_log_spectrum[Quantity.BRIGHTNESS : -1]
    spectral = covariances[:, _SPECTRUM, _SPECTRUM].astype(np.float32)
    within = np.einsum("tkw,kw->tw", spectral @ basis, basis) + model.unresolved_variance
    leading = basis[: _SPREAD.stop - Quantity.BRIGHTNESS]
    return np.vstack([within, (leading[:, None] * leading).reshape(-1, basis.shape[1])])


@lru_cache(maxsize=16)
def _linearised(model: SkyModel, instrument: Instrument) -> tuple[Array, Array, Array]:
    """For each component, the observations' slopes in the state, mean, and leftover covariance."""
    components, size = model.means.shape
    channels = len(instrument.channels)
    slopes = np.zeros((components, channels + len(CONTEXT), size))
    slopes[:, channels:] = np.eye(size)[list(CONTEXT)]
    expected = np.einsum("cos,cs->co", slopes, model.means)
    misfit = np.zeros((components, slopes.shape[1], slopes.shape[1]))

    centres = model.spectra(model.means).astype(float)
    share = centres[:, None] * instrument.weights / instrument.read(centres)[:, :, None]
    slopes[:, :channels, Quantity.BRIGHTNESS] = 1
    slopes[:, :channels, SHAPE] = share @ model.basis.T
    draws = np.random.default_rng(0).standard_normal((_LINEARISING_DRAWS, size))
    edges = edge_sd(instrument, centres)
    for c, root in enumerate(np.linalg.cholesky(model.covariances)):
        steps = draws @ root.T
        curved = np.log(instrument.read(model.spectra(model.means[c] + steps)))
        curved -= steps @ slopes[c, :channels].T
        expected[c, :channels] = curved.mean(0)
        misfit[c, :channels, :channels] = np.cov(curved.T) + np.diag(edges[c] ** 2)
    return slopes, expected, misfit
