"""Spectral albedo, and what follows from it, for rows of readings under known skies."""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import chdtri

from albedometer.core.spectral import BANDS_NM, WAVELENGTH_NM, Array, band_weights, g173_on_grid
from albedometer.ground import broadband
from albedometer.ground.grid import interpolator, to_output_grid
from albedometer.ground.hint import Hint, checked_hint, with_hint
from albedometer.ground.model import GroundModel, load_ground_model
from albedometer.ground.observation import Observation
from albedometer.ground.posterior import Belief, Posterior
from albedometer.station.instrument import Instrument

_SDS_FOR_95_PERCENT = 1.85
"""Set so that the intervals hold about 95 % of spectra from sources left out of the fit."""
_LEAST_SD = 0.0005
_UNKNOWN_CHANCE = 1e-3
"""Readings are unknown if every component gives ones this far out less often than this."""
_MISFIT_LIMIT = 0.03
"""Or if the spectrum, held within 0-1, misses a ratio by this much beyond the stated errors."""
_RATIO_LIMITS = (-1.0, 3.0)
_TRANSFER_RIDGE = 1e-7
_MOST_CORRECTIONS = 6
_SETTLED = 0.001
"""A correction below this fraction of the level is the last. Only odd skies need a second."""
_BLOCK_ROWS = 625
"""Few enough to stay in the processor's cache, and enough for threads not to wait on Python."""
_INTERVAL_KNOTS_NM = np.unique(np.r_[320:800:20, 390, 410, 690, 710, 730, 800:1101:30]).astype(
    float
)
_TINY = 1e-20


@dataclass(frozen=True, eq=False)
class GroundEstimate:
    """One row per reading. All albedos are fractions; `_low` and `_high` bound a 95 % interval."""

    albedo: Array | None
    """(row, wavelength); None unless spectra were asked for."""
    albedo_low: Array | None
    albedo_high: Array | None
    broadband_albedo: Array
    """280-4000 nm under the sky of the moment. Inferred: the sensors stop at 1100 nm."""
    broadband_albedo_low: Array
    broadband_albedo_high: Array
    solar_reflectance: Array
    """280-4000 nm under a fixed clear sky with the sun overhead. Inferred likewise."""
    solar_reflectance_low: Array
    solar_reflectance_high: Array
    band_albedo: Array
    """(row, BANDS_NM), weighted by the sky."""
    effective_albedo: Array
    """(row, response), weighted by the sky times each response."""
    effective_albedo_low: Array
    effective_albedo_high: Array
    surface_type: Array
    """The likeliest class, as a position in SURFACE_TYPES."""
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
) -> GroundEstimate:
    """Estimate the ground from finite (row, channel) readings in W/m², with light on top.

    `sky` is (row, wavelength) irradiance, and `ghi` its W/m² over 280-4000 nm if known. `hint` is
    a class name, or a reflectance as nm -> fraction. `gain_sd` is a further sd of each bottom/top
    ratio, as a fraction; it widens the intervals. `responses` are (cell, wavelength), of PV cells.
    `out` is a float32 (3, row, wavelength) array to write the albedo and its interval into.
    """
    cells = b"" if responses is None else np.asarray(responses, float).tobytes()
    estimator = _estimator(model or load_ground_model(), instrument, checked_hint(hint), cells)
    ratios = np.clip(np.asarray(bottom, float) / np.maximum(top, _TINY), *_RATIO_LIMITS)
    ratio_sd = abs(ratios) * (0.0 if gain_sd is None else gain_sd)
    sky = np.asarray(sky, np.float32)
    ghi = np.full(len(sky), np.nan) if ghi is None else ghi
    wide = np.empty((3, *sky.shape), np.float32) if spectra and out is None else out
    blocks = []
    for start in range(0, max(len(sky), 1), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        own = None if wide is None else wide[:, rows]
        blocks.append(estimator.estimate(ratios[rows], ratio_sd[rows], sky[rows], ghi[rows], own))
    narrow = [field.name for field in fields(GroundEstimate)][3:]
    joined = {name: np.concatenate([getattr(block, name) for block in blocks]) for name in narrow}
    albedo, low, high = (None, None, None) if wide is None else (wide[0], wide[1], wide[2])
    return GroundEstimate(albedo, low, high, **joined)


class _Estimator:
    """Everything that can be worked out before the readings are known."""

    def __init__(
        self, model: GroundModel, instrument: Instrument, hint: Hint, cells: Array
    ) -> None:
        cells = cells * band_weights()
        lit_cells = cells * g173_on_grid()
        targets = np.vstack([
            broadband.reference_weights(),
            broadband.overhead_sun_weights(),
            lit_cells @ to_output_grid().T / np.maximum(lit_cells.sum(1, keepdims=True), _TINY),
        ])  # fmt: skip
        self._posterior = Posterior(with_hint(model.mixture, hint), Observation.of(instrument))
        self._target_spread = self._posterior.spread(targets)
        self._knot_spread = self._posterior.spread(interpolator(_INTERVAL_KNOTS_NM).T)
        basis = self._posterior.basis
        self._channels = channels = len(instrument.channels)
        self._basis = _single(basis @ to_output_grid())
        self._seen_basis = _single(
            (instrument.weights[:, None] * self._basis).reshape(-1, len(WAVELENGTH_NM)).T
        )

        unseen_power, unseen_albedo = broadband.unseen_light()
        self._beyond = _single(
            basis @ np.vstack([unseen_albedo, broadband.overhead_sun_weights()]).T
        )
        bands = [band_weights(*band) for band in BANDS_NM]
        groups = [instrument.weights, bands, cells, [band_weights(), *unseen_power]]
        self._integrals = _single(np.vstack(groups).T)
        self._splits = np.cumsum([len(group) for group in groups[:-1]])
        self._from_knots = _single(interpolator(WAVELENGTH_NM, _INTERVAL_KNOTS_NM))

        self._unknown_distance2 = chdtri(channels, _UNKNOWN_CHANCE)
        self._gain_sd = np.sqrt(2) * instrument.gain_sd

    def estimate(
        self, ratios: Array, ratio_sd: Array, sky: Array, ghi: Array, spectra: Array | None
    ) -> GroundEstimate:
        """The narrow results of a block. The albedo and its bounds are written into `spectra`."""
        incident = np.maximum(sky @ self._integrals, _TINY)
        top, _, _, power = np.split(incident, self._splits, axis=1)
        belief, coefficients = self._invert(ratios, sky, top)
        albedo = np.matmul(coefficients, self._basis, out=None if spectra is None else spectra[0])
        np.clip(albedo, 0, 1, out=albedo)
        weighted = np.clip((albedo * sky) @ self._integrals / incident, 0, 1)
        fitted, bands, effective, seen = np.split(weighted, self._splits, axis=1)
        unseen, solar = np.split(np.clip(coefficients @ self._beyond, 0, 1), [2], axis=1)
        whole, whole_variance = broadband.combine(np.hstack([seen[:, :1], unseen]), power, ghi)

        variance = self._posterior.variance(belief, self._target_spread, ratio_sd)
        variance[:, 0] += whole_variance
        margin = _margin(variance)
        if spectra is not None:
            _, low, high = spectra
            at_knots = _margin(self._posterior.variance(belief, self._knot_spread, ratio_sd))
            np.matmul(at_knots, self._from_knots, out=high)
            np.clip(np.subtract(albedo, high, out=low), 0, 1, out=low)
            np.clip(np.add(albedo, high, out=high), 0, 1, out=high)

        allowed = _MISFIT_LIMIT + 3 * np.hypot(self._gain_sd * ratios, ratio_sd)
        misfit = (abs(fitted - ratios) > allowed).any(1)
        surfaces = self._posterior.surface_probabilities(belief)
        return GroundEstimate(
            *(None, None, None),
            *_with_interval(whole, margin[:, 0]),
            *_with_interval(solar[:, 0], margin[:, 1]),
            bands,
            *_with_interval(effective, margin[:, 2:]),
            surface_type=surfaces.argmax(1).astype(np.uint8),
            surface_probability=np.minimum(surfaces.max(1), 1),
            unknown=misfit | (belief.distance2.min(1) > self._unknown_distance2),
        )

    def _invert(self, ratios: Array, sky: Array, top: Array) -> tuple[Belief, Array]:
        """Find the ratios that the same ground would give under the reference sky, and weigh them.

        A linear transfer gets close. Each further round corrects it with the spectrum so far.
        """
        size, reference = len(self._basis), self._posterior.reference
        seen = (sky @ self._seen_basis).reshape(len(sky), self._channels, size) / top[:, :, None]
        seen = seen.astype(float)
        gram = seen @ seen.mT + _TRANSFER_RIDGE * np.eye(self._channels)
        transfer = np.linalg.solve(gram, seen @ reference)
        moved, rows = (ratios[:, None] @ transfer)[:, 0], np.arange(len(sky))
        for _ in range(_MOST_CORRECTIONS):
            belief = self._posterior.weigh(moved[rows])
            guess = self._posterior.coefficients(belief).astype(float)
            left = ratios[rows] - (seen[rows] @ guess[:, :, None])[..., 0]
            step = guess @ reference + (left[:, None] @ transfer[rows])[:, 0] - moved[rows]
            moved[rows] += step
            rows = rows[abs(step).max(1) > _SETTLED * belief.level]
            if not len(rows):
                break
        belief = self._posterior.weigh(moved)
        return belief, self._posterior.coefficients(belief)


@lru_cache(maxsize=16)
def _estimator(model: GroundModel, instrument: Instrument, hint: Hint, cells: bytes) -> _Estimator:
    return _Estimator(model, instrument, hint, np.frombuffer(cells).reshape(-1, len(WAVELENGTH_NM)))


def _single(array: Array) -> Array:
    return np.ascontiguousarray(array, np.float32)


def _margin(variance: Array) -> Array:
    return _SDS_FOR_95_PERCENT * np.sqrt(variance + _LEAST_SD**2)


def _with_interval(value: Array, margin: Array) -> tuple[Array, Array, Array]:
    return value, np.maximum(value - margin, 0), np.minimum(value + margin, 1)
