"""How far a reading may lie from what the instrument's definition says."""

from functools import reduce

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173_on_grid
from albedometer.sky.conditions import SkyConditions
from albedometer.station.instrument import Instrument

_LEAST_SD = 0.001
_DIMMEST_CHANNEL = 1e-3
"""Relative to the brightest, each measured against its G173 reading."""


def log_readings(top: Array, instrument: Instrument) -> Array:
    """Logarithms that stay finite when a channel is dead."""
    standard = instrument.read(g173_on_grid())
    brightest = reduce(np.maximum, (top / standard).T, np.full(len(top), 1e-12))[:, None]
    return np.log(np.maximum(top, _DIMMEST_CHANNEL * brightest * standard))


def gain_sd(instrument: Instrument, conditions: SkyConditions) -> Array:
    """(n, channel), as a fraction."""
    extra = 0.0 if conditions.gain_sd is None else np.nan_to_num(conditions.gain_sd)
    sd = np.hypot(np.hypot(instrument.gain_sd, _LEAST_SD), np.clip(extra, 0, 1))
    return np.broadcast_to(sd, (len(conditions.zenith), len(instrument.channels)))


def edge_sd(instrument: Instrument, spectra: Array) -> Array:
    """(n, channel) from misplaced filters. Calibration has cancelled it for G173's shape."""
    step = band_weights()
    moved = [
        np.interp(WAVELENGTH_NM - instrument.edge_sd_nm, WAVELENGTH_NM, c.weights / step) * step
        if c.band_nm[0] > WAVELENGTH_NM[0]
        else c.weights
        for c in instrument.channels
    ]
    both = np.vstack([g173_on_grid(), spectra])
    change = (both @ np.transpose(moved)) / instrument.read(both)
    return abs(change[1:] / change[0] - 1)
