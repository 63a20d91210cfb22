"""Spectral albedo, and what follows from it, for rows of readings under known skies."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.special import chdtri

from albedometer.core.spectral import BANDS_NM, WAVELENGTH_NM, Array, band_weights, g173_on_grid
from albedometer.core.variables import Z_95
from albedometer.ground import broadband
from albedometer.ground.anchor import Anchor
from albedometer.ground.grid import interpolator, to_output_grid
from albedometer.ground.hint import Hint, checked_hint, with_hint
from albedometer.ground.model import GroundModel, load_ground_model
from albedometer.ground.observation import Observation
from albedometer.ground.posterior import MixtureRegression, Posterior, VarianceTables
from albedometer.sky.quadrature import FULL_GRID, Quadrature
from albedometer.station.instrument import Instrument

_COVERAGE_FACTOR = 1.85
"""It takes the place of 1.96. docs/training.md says how it and the other settings were chosen."""
_MIN_SD = 0.0005
_UNKNOWN_P_VALUE = 1e-3
"""A ground is unknown if its readings have a lower p-value than this under every component."""
_MISFIT_LIMIT = 0.03
"""It is also unknown if the spectrum misses a ratio by this much more than the stated errors."""
_RATIO_LIMITS = (-1.0, 3.0)
_TRANSFER_RIDGE = 1e-7
_MAX_ITERATIONS = 6
_TOLERANCE = 0.001
"""A row has converged once its step is below this fraction of its level. Most need one step."""
_BATCH_ROWS = 1250
"""Few enough to stay in the processor's cache, and enough for threads not to wait on Python."""
_SPECTRUM_ROWS = 125
"""The same, for arrays that hold a whole spectrum in each row."""
_INTERVAL_KNOTS_NM = np.unique(np.r_[320.0:800:20, 390, 410, 690, 710, 730, 800:1101:30])
_TINY = 1e-20
_NEGLIGIBLE_WEIGHT = 1e-12
_SPECTRAL_FIELDS = ("albedo", "albedo_low", "albedo_high")


@dataclass(frozen=True, eq=False)
class GroundEstimate:
    """One row per reading. All albedos are fractions; `_low` and `_high` bound a 95 % interval."""

    albedo: Array | None
    """(row, wavelength); None unless spectra were asked for."""
    albedo_low: Array | None
    albedo_high: Array | None
    broadband_albedo: Array
    """Over 280-4000 nm under the row's sky. It is inferred beyond the sensors' 1100 nm."""
    broadband_albedo_low: Array
    broadband_albedo_high: Array
    solar_reflectance: Array
    """Over 280-4000 nm under a fixed clear sky with the sun overhead. It is inferred too."""
    solar_reflectance_low: Array
    solar_reflectance_high: Array
    band_albedo: Array
    """(row, BANDS_NM), weighted by the sky."""
    effective_albedo: Array
    """(row, response), weighted by the sky times each response."""
    effective_albedo_low: Array
    effective_albedo_high: Array
    surface_type: Array
    """The most probable surface type, as an index into SURFACE_TYPES."""
    surface_probability: Array
    unknown: Array
    """The readings are unlike those of any known ground."""


def estimate_ground(
    top: Array,
    bottom: Array,
    sky: Array,
    instrument: Instrument,
    *,
    hint: str | pd.Series | None = None,
    model: GroundModel | None = None,
    gain_sd: Array | None = None,
    responses: Array | None = None,
    ghi: Array | None = None,
    spectra: bool = True,
    out: Array | None = None,
    quadrature: Quadrature = FULL_GRID,
) -> GroundEstimate:
    """Estimate the spectral albedo, and its weighted means, from pairs of readings.

    Channel c, with spectral weights w_c, measures this ratio of the albedo a under the sky E:

        bottom_c / top_c = sum(w_c E a) / sum(w_c E)

    The ratios are converted to those that the same ground would give under ASTM G173. The estimate
    is the posterior mean of a Gaussian mixture given those ratios, clipped to 0-1; the module
    `posterior` has the equations. If a channel sees nearly what a c-Si cell does, the estimate is
    scaled to give back that channel's ratio. Each row is estimated independently of the others.

    Args:
        top: (row, channel) readings of the up-facing sensors in W/m², finite and positive.
        bottom: (row, channel) finite readings of the down-facing sensors in W/m².
        sky: (row, wavelength) spectral irradiance in W/m²/nm, on WAVELENGTH_NM.
        instrument: The channels that took the readings.
        hint: A surface type, or the ground's reflectance as a Series from nm to a fraction.
        model: The prior. By default it is the shipped model.
        gain_sd: (row, channel) standard deviation of each ratio beyond the instrument's, as a
            fraction of the ratio. It widens the intervals.
        responses: (cell, wavelength) spectral responses of PV cells, at any scale.
        ghi: (row,) irradiance over 280-4000 nm in W/m², or NaN where it is not known.
        spectra: Whether to return the spectral albedo and its interval.
        out: A float32 (3, row, wavelength) array to receive the spectral albedo and its bounds.
        quadrature: If given, `sky` is (row, node), at its nodes alone.

    Raises:
        InputError: If the hint is neither a surface type of the model nor a usable reflectance.
    """
    responses_key = b"" if responses is None else np.asarray(responses, float).tobytes()
    model = model or load_ground_model()
    estimator = _estimator(model, instrument, checked_hint(hint), responses_key, quadrature)
    ratios = np.clip(np.asarray(bottom, float) / np.maximum(top, _TINY), *_RATIO_LIMITS)
    ratio_sd = abs(ratios) * (0.0 if gain_sd is None else gain_sd)
    sky = np.asarray(sky, np.float32)
    ghi = np.full(len(sky), np.nan) if ghi is None else ghi
    if spectra and out is None:
        out = np.empty((len(_SPECTRAL_FIELDS), len(sky), len(WAVELENGTH_NM)), np.float32)
    batches = [
        estimator.estimate(
            ratios=np.ascontiguousarray(ratios[rows].T),
            ratio_sd=np.ascontiguousarray(ratio_sd[rows].T),
            sky=sky[rows],
            ghi=ghi[rows],
            out=None if out is None else out[:, rows],
        )
        for rows in _slices(len(sky), _BATCH_ROWS)
    ]
    scalars = {
        field.name: np.concatenate([getattr(batch, field.name) for batch in batches])
        for field in fields(GroundEstimate)
        if field.name not in _SPECTRAL_FIELDS
    }
    albedo, low, high = (None, None, None) if out is None else out
    return GroundEstimate(albedo=albedo, albedo_low=low, albedo_high=high, **scalars)


class _Estimator:
    """Everything that can be worked out before the readings are known.

    As in `posterior`, arrays have the row on their last axis, unless they hold spectra.
    """

    def __init__(
        self,
        model: GroundModel,
        instrument: Instrument,
        hint: Hint,
        responses: Array,
        quadrature: Quadrature,
    ) -> None:
        mixture = with_hint(model.mixture, hint)
        self._regression = MixtureRegression(mixture, Observation.of(instrument))
        peaks = np.maximum(responses.max(1, keepdims=True), _TINY)
        cell_weights = responses / peaks * band_weights()
        cell_currents = cell_weights * g173_on_grid()
        cell_currents /= np.maximum(cell_currents.sum(1, keepdims=True), _TINY)
        self._anchor = Anchor.of(instrument, cell_currents)
        targets = np.vstack([
            broadband.reference_weights(),
            broadband.overhead_sun_weights(),
            cell_currents @ to_output_grid().T,
        ])  # fmt: skip
        self._target_tables = self._regression.variance_tables(targets)

        basis = self._regression.basis
        self._basis = _float32(basis @ to_output_grid())
        self._corner_basis = _float32(basis[:, to_output_grid().any(1)].T)
        """The spectrum is linear between these wavelengths, so its extremes are among them."""
        unseen_power, unseen_albedo = broadband.unseen_light()
        self._unseen_basis = _float32(unseen_albedo @ basis.T)
        self._solar_basis = _float32(broadband.overhead_sun_weights() @ basis.T)

        bands = [band_weights(*band) for band in BANDS_NM]
        groups = [instrument.weights, bands, cell_weights, [band_weights()]]
        self._group_starts = np.cumsum([len(group) for group in groups[:-1]])
        weights = np.vstack(groups)
        self._albedo_weights = _float32(weights.T)
        basis_weights = (weights[:, None] * self._basis).reshape(-1, len(WAVELENGTH_NM))
        # One product with all of these reads the sky from memory only once.
        sky_groups = [weights, unseen_power, basis_weights]
        self._sky_starts = np.cumsum([len(group) for group in sky_groups[:-1]])
        self._sky_weights = _float32(quadrature.weights(np.vstack(sky_groups)))
        self._quadrature = quadrature

        self._unknown_squared_distance = chdtri(len(instrument.channels), _UNKNOWN_P_VALUE)
        self._ratio_gain_sd = np.sqrt(2) * instrument.gain_sd

    @cached_property
    def _knot_tables(self) -> VarianceTables:
        return self._regression.variance_tables(interpolator(_INTERVAL_KNOTS_NM).T)

    @cached_property
    def _from_knots(self) -> Array:
        return _float32(interpolator(WAVELENGTH_NM, _INTERVAL_KNOTS_NM))

    def estimate(
        self, ratios: Array, ratio_sd: Array, sky: Array, ghi: Array, out: Array | None
    ) -> GroundEstimate:
        """Estimate one batch from (channel, row) ratios. Its spectra go only into `out`."""
        incident, unseen_power, basis_reflected = np.split(
            self._sky_weights @ sky.T, self._sky_starts
        )
        incident = np.maximum(incident, _TINY)
        top, _, _, sensed_power = np.split(incident, self._group_starts)
        basis_reflected = basis_reflected.reshape(len(incident), len(self._basis), len(sky))
        basis_ratios = basis_reflected[: len(top)] / top[:, None]
        posterior = self._condition(ratios, basis_ratios.astype(float))
        coefficients = self._regression.mean(posterior)

        reflected = np.einsum("ikr,kr->ir", basis_reflected, coefficients)
        scale = self._anchor.scale(ratios, fitted_ratios=reflected[: len(top)] / top)
        coefficients *= scale
        reflected *= scale
        self._correct_for_clipping(reflected, coefficients, sky)
        fitted_ratios, band_albedo, effective_albedo, sensed_albedo = np.split(
            np.clip(reflected / incident, 0, 1), self._group_starts
        )
        solar_reflectance = np.clip(self._solar_basis @ coefficients, 0, 1)
        unseen_albedo = np.clip(self._unseen_basis @ coefficients, 0, 1)
        broadband_albedo, infrared_variance = broadband.combine(
            albedo=np.vstack([sensed_albedo, unseen_albedo]).T,
            power=np.vstack([sensed_power, np.maximum(unseen_power, _TINY)]).T,
            ghi=ghi,
        )

        variances = self._regression.variance(
            posterior, coefficients, self._target_tables, ratio_sd
        )
        (broadband_variance, solar_variance), cell_variances = np.split(variances, [2])
        broadband_variance += infrared_variance
        ratio_variances = (self._ratio_gain_sd * ratios) ** 2 + ratio_sd**2
        for cell in self._anchor.measured_cells:
            # This albedo is a reading, so its interval is at least as wide as the reading's.
            effective_albedo[cell] = np.clip(ratios[self._anchor.channel], 0, 1)
            measured_variance = (
                ratio_variances[self._anchor.channel] * (Z_95 / _COVERAGE_FACTOR) ** 2
            )
            cell_variances[cell] = np.maximum(cell_variances[cell], measured_variance)
        if out is not None:
            self._write_spectra(posterior, coefficients, ratio_sd, out)

        allowed = _MISFIT_LIMIT + 3 * np.sqrt(ratio_variances)
        misfit = (abs(fitted_ratios / scale - ratios) > allowed).any(0)
        outlier = posterior.squared_distances.min(0) > self._unknown_squared_distance
        probabilities = self._regression.surface_probabilities(posterior)
        return GroundEstimate(
            albedo=None,
            albedo_low=None,
            albedo_high=None,
            **_with_interval("broadband_albedo", broadband_albedo, broadband_variance),
            **_with_interval("solar_reflectance", solar_reflectance, solar_variance),
            **_with_interval("effective_albedo", effective_albedo.T, cell_variances.T),
            band_albedo=band_albedo.T,
            surface_type=probabilities.argmax(0).astype(np.uint8),
            surface_probability=np.minimum(probabilities.max(0), 1),
            unknown=misfit | outlier,
        )

    def _condition(self, ratios: Array, basis_ratios: Array) -> Posterior:
        """Condition on the ratios that the same ground would give under the reference sky.

        `basis_ratios` are the (channel, coefficient, row) ratios of the basis spectra under each
        row's sky. A least-squares map between the two skies gives the first guess, and each
        iteration corrects it with the spectrum estimated so far.
        """
        to_reference = self._regression.reference_ratios.T
        gram = np.einsum("ckr,dkr->cdr", basis_ratios, basis_ratios)
        gram += _TRANSFER_RIDGE * np.eye(len(ratios))[..., None]
        transfer = _solve_positive_definite(gram, to_reference @ basis_ratios)
        reference_ratios = np.einsum("cr,cdr->dr", ratios, transfer)
        rows = np.arange(ratios.shape[1])
        guess = reference_ratios.copy()
        for _ in range(_MAX_ITERATIONS):
            posterior = self._regression.condition(guess)
            coefficients = self._regression.mean(posterior).astype(float)
            residuals = ratios - np.einsum("ckr,kr->cr", basis_ratios, coefficients)
            corrected = to_reference @ coefficients + np.einsum("cr,cdr->dr", residuals, transfer)
            reference_ratios[:, rows] = corrected
            unconverged = np.flatnonzero(
                abs(corrected - guess).max(0) > _TOLERANCE * posterior.level
            )
            if not len(unconverged):
                break
            rows, guess, ratios, basis_ratios, transfer = (
                array.take(unconverged, axis=-1)
                for array in (rows, corrected, ratios, basis_ratios, transfer)
            )
        return self._regression.condition(reference_ratios)

    def _correct_for_clipping(self, reflected: Array, coefficients: Array, sky: Array) -> None:
        """Integrate the (integral, row) reflected light anew where the albedo leaves 0-1."""
        corners = self._corner_basis @ coefficients
        clipped = np.flatnonzero((corners.min(0) < 0) | (corners.max(0) > 1))
        for start in range(0, len(clipped), _SPECTRUM_ROWS):
            rows = clipped[start : start + _SPECTRUM_ROWS]
            spectra = np.clip(coefficients[:, rows].T @ self._basis, 0, 1)
            spectra *= self._quadrature.spectra(sky[rows])
            reflected[:, rows] = (spectra @ self._albedo_weights).T

    def _write_spectra(
        self, posterior: Posterior, coefficients: Array, ratio_sd: Array, out: Array
    ) -> None:
        """The interval's width is smooth in wavelength, so it is interpolated between knots."""
        albedo, low, high = out
        np.clip(np.matmul(coefficients.T, self._basis, out=albedo), 0, 1, out=albedo)
        variance = self._regression.variance(posterior, coefficients, self._knot_tables, ratio_sd)
        half_width = np.matmul(_half_width(variance).T, self._from_knots, out=high)
        np.clip(np.subtract(albedo, half_width, out=low), 0, 1, out=low)
        np.clip(np.add(albedo, half_width, out=high), 0, 1, out=high)


@lru_cache(maxsize=16)
def _estimator(
    model: GroundModel,
    instrument: Instrument,
    hint: Hint,
    responses_key: bytes,
    quadrature: Quadrature,
) -> _Estimator:
    responses = np.frombuffer(responses_key).reshape(-1, len(WAVELENGTH_NM))
    return _Estimator(model, instrument, hint, responses, quadrature)


def _solve_positive_definite(matrices: Array, right_sides: Array) -> Array:
    """Solve (n, n, row) systems for (n, m, row) right sides, by Gauss-Jordan elimination.

    Positive definite matrices need no pivoting, so all rows take each step together. That is
    several times faster than `np.linalg.solve`, which calls LAPACK once for each row.
    """
    augmented = np.concatenate([matrices, right_sides], axis=1)
    for pivot in range(len(matrices)):
        equation = augmented[pivot] / augmented[pivot, pivot]
        augmented -= augmented[:, pivot, None] * equation
        augmented[pivot] = equation
    return augmented[:, len(matrices) :]


def _slices(n_rows: int, size: int) -> list[slice]:
    """There is always at least one slice, so that no rows give empty results."""
    return [slice(start, start + size) for start in range(0, max(n_rows, 1), size)]


def _float32(weights: Array) -> Array:
    """Weights in float32, with negligible ones set to zero.

    A filter's transmission falls exponentially beyond its edge. In float32 that tail would hold
    denormal numbers, which make a matrix product several times slower.
    """
    negligible = abs(weights) < _NEGLIGIBLE_WEIGHT
    return np.ascontiguousarray(np.where(negligible, 0, weights), np.float32)


def _half_width(variance: Array) -> Array:
    return _COVERAGE_FACTOR * np.sqrt(variance + _MIN_SD**2)


def _with_interval(name: str, albedo: Array, variance: Array) -> dict[str, Array]:
    half_width = _half_width(variance)
    return {
        name: albedo,
        f"{name}_low": np.maximum(albedo - half_width, 0),
        f"{name}_high": np.minimum(albedo + half_width, 1),
    }
