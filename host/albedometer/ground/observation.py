"""What an instrument sees of a ground under the reference sky, ASTM G173, and with what error."""

from dataclasses import dataclass

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173_on_grid
from albedometer.ground.grid import smooth_variations, to_output_grid
from albedometer.station.instrument import Instrument

_LEAST_GAIN_SD = 0.0005
_SKY_SHAPE_SD = 0.015
"""Of the reconstructed sky within the bands, as a fraction."""
_EDGE_REACH_NM = 15.0


@dataclass(frozen=True, eq=False)
class Observation:
    ratios: Array
    """(channel, GROUND_NM): `ratios @ spectrum` is bottom over top."""
    errors: Array
    """(cause, channel, GROUND_NM): what one sd of each independent cause adds to `ratios`."""
    level_weights: Array
    """(channel,): weights, summing to 1, that make one brightness of the ratios."""

    @classmethod
    def of(cls, instrument: Instrument) -> "Observation":
        light = instrument.weights * g173_on_grid()
        top = light.sum(1)
        seen = light / top[:, None]
        # The two sides are separate units, so each adds its own gain error to the ratio.
        gain_sd = max(np.sqrt(2) * instrument.gain_sd, _LEAST_GAIN_SD)
        gains = gain_sd * np.eye(len(top))[:, :, None] * seen
        skies = _SKY_SHAPE_SD * (smooth_variations() @ to_output_grid())[:, None] * seen
        edges = edge_shifts(instrument) * g173_on_grid() / top[:, None]
        # Calibration removes what these two do to a grey ground.
        reshaped = np.concatenate([skies, edges])
        reshaped -= reshaped.sum(2, keepdims=True) * seen
        errors = np.concatenate([gains, reshaped])
        return cls(seen @ to_output_grid().T, errors @ to_output_grid().T, top / top.sum())


def edge_shifts(instrument: Instrument) -> Array:
    """(edge, channel, wavelength): the change in the weights when one filter edge moves one sd."""
    shifts = []
    for index, channel in enumerate(instrument.channels):
        slope = np.gradient(channel.weights / band_weights(), WAVELENGTH_NM) * band_weights()
        reach_nm = min(_EDGE_REACH_NM, (channel.band_nm[1] - channel.band_nm[0]) / 2)
        for edge_nm in channel.band_nm:
            if WAVELENGTH_NM[0] < edge_nm < WAVELENGTH_NM[-1]:
                shift = np.zeros_like(instrument.weights)
                shift[index] = slope * (abs(WAVELENGTH_NM - edge_nm) <= reach_nm)
                shifts.append(instrument.edge_sd_nm * shift)
    return np.reshape(shifts, (-1, *instrument.weights.shape))


def read_units(instrument: Instrument, spectra: Array, rng: np.random.Generator) -> Array:
    """Each row is read by a unit with its own filter edges and gains, calibrated under G173."""
    shifts = edge_shifts(instrument)
    moves = rng.normal(size=(len(spectra), len(shifts)))
    reference = instrument.read(g173_on_grid())
    calibration = reference / (reference + moves @ (shifts @ g173_on_grid()))
    readings = instrument.read(spectra) + np.einsum("re,ecr->rc", moves, shifts @ spectra.T)
    return readings * calibration * rng.normal(1, instrument.gain_sd, readings.shape)
