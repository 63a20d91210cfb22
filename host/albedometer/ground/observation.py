"""What an instrument sees of a ground under the reference sky, ASTM G173, and with what error."""

from dataclasses import dataclass

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173_on_grid
from albedometer.ground.grid import smooth_variations, to_output_grid
from albedometer.station.instrument import Instrument

_MIN_GAIN_SD = 0.0005
_SKY_SHAPE_SD = 0.015
"""The relative error of the reconstructed sky's shape within a channel's band."""
_EDGE_REACH_NM = 15.0


@dataclass(frozen=True, eq=False)
class Observation:
    """The linear model of a measurement, and of its errors."""

    ratios: Array
    """(channel, GROUND_NM): `ratios @ spectrum` is bottom over top."""
    errors: Array
    """(cause, channel, GROUND_NM): what one sd of each independent cause adds to `ratios`."""
    response_errors: Array
    """The same for the errors of the response, which only widen the intervals."""
    level_weights: Array
    """(channel,): weights, summing to 1, that average the ratios into one level."""

    @classmethod
    def of(cls, instrument: Instrument) -> "Observation":
        weighted_sky = instrument.weights * g173_on_grid()
        top = weighted_sky.sum(1)
        ratios = weighted_sky / top[:, None]
        # The two sides are separate units, so each adds its own gain error to the ratio.
        gain_sd = max(np.sqrt(2) * instrument.gain_sd, _MIN_GAIN_SD)
        gain_errors = gain_sd * np.eye(len(top))[:, :, None] * ratios
        sky_errors = _SKY_SHAPE_SD * (smooth_variations() @ to_output_grid())[:, None] * ratios
        edge_errors = edge_shifts(instrument) * g173_on_grid() / top[:, None]
        # Calibration cancels the effect of these two errors on a grey ground.
        shape_errors = np.concatenate([sky_errors, edge_errors])
        shape_errors -= shape_errors.sum(2, keepdims=True) * ratios
        errors = np.concatenate([gain_errors, shape_errors])
        response_errors = instrument.weight_errors * g173_on_grid() / top[:, None]
        return cls(
            ratios=ratios @ to_output_grid().T,
            errors=errors @ to_output_grid().T,
            response_errors=response_errors @ to_output_grid().T,
            level_weights=top / top.sum(),
        )


def edge_shifts(instrument: Instrument) -> Array:
    """(edge, channel, wavelength): the change in the weights when one filter edge moves one sd."""
    shifts = []
    for index, channel in enumerate(instrument.channels):
        slope = np.gradient(channel.weights / band_weights(), WAVELENGTH_NM) * band_weights()
        start_nm, stop_nm = channel.band_nm
        reach_nm = min(_EDGE_REACH_NM, (stop_nm - start_nm) / 2)
        for edge_nm in channel.band_nm:
            if WAVELENGTH_NM[0] < edge_nm < WAVELENGTH_NM[-1]:
                shift = np.zeros_like(instrument.weights)
                shift[index] = slope * (abs(WAVELENGTH_NM - edge_nm) <= reach_nm)
                shifts.append(instrument.edge_sd_nm * shift)
    return np.reshape(shifts, (-1, *instrument.weights.shape))


def read_units(instrument: Instrument, spectra: Array, rng: np.random.Generator) -> Array:
    """Simulate (row, channel) readings in W/m² of (row, wavelength) spectra in W/m²/nm.

    Each row is read by a different unit, with random filter edges and gains, which was calibrated
    under ASTM G173.
    """
    shifts = edge_shifts(instrument)
    z_scores = rng.normal(size=(len(spectra), len(shifts)))
    reference = instrument.read(g173_on_grid())
    calibration = reference / (reference + z_scores @ (shifts @ g173_on_grid()))
    readings = instrument.read(spectra) + np.einsum("re,ecr->rc", z_scores, shifts @ spectra.T)
    return readings * calibration * rng.normal(1, instrument.gain_sd, readings.shape)
