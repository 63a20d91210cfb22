"""An instrument is a set of channels, each with a spectral response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173_on_grid

CUT_ONS_NM = (320, 590, 850)
SIDES = ("top", "bottom")
CHANNEL_COLUMNS = tuple(f"{side}_{cut_on}" for side in SIDES for cut_on in CUT_ONS_NM)
"""The albedometer's six channels, in the order of its records."""

_FILTER_SLOPE_NM = 2.5


@dataclass(frozen=True, eq=False)
class Channel:
    """One sensor. Calibrated, it reads the true W/m² of `band_nm` under ASTM G173 global."""

    name: str
    band_nm: tuple[float, float]
    weights: Array
    """On the wavelength grid, such that `spectrum @ weights` is the reading."""

    @classmethod
    def from_response(
        cls, name: str, band_nm: tuple[float, float], nm: Array, response: Array
    ) -> "Channel":
        """A channel from a response per watt, at any scale, that is zero outside `nm`."""
        nm, response = np.asarray(nm, float), np.asarray(response, float)
        if nm.ndim != 1 or nm.shape != response.shape or not np.all(np.diff(nm) > 0):
            raise InputError(f"channel {name}: give one response per wavelength, ascending in nm")
        if not np.all(np.isfinite(response) & (response >= 0)):
            raise InputError(f"channel {name}: a response must be finite and not negative")
        weights = np.interp(WAVELENGTH_NM, nm, response, left=0, right=0) * band_weights()
        seen, wanted = weights @ g173_on_grid(), band_weights(*band_nm) @ g173_on_grid()
        if seen <= 0 or wanted <= 0:
            raise InputError(f"channel {name}: its response and band must reach into 320-1100 nm")
        return cls(name, band_nm, weights * wanted / seen)


@dataclass(frozen=True, eq=False)
class Instrument:
    """The same channels face up and down. Readings are named `top_<channel>`, `bottom_<channel>`.

    The two standard deviations say how far one unit may differ from this definition.
    """

    name: str
    channels: Sequence[Channel]
    gain_sd: float = 0.005
    """Of each channel's gain, as a fraction."""
    edge_sd_nm: float = 2.0
    """Of the position of each filter's edge. A channel that starts at 320 nm has no filter."""

    @property
    def weights(self) -> Array:
        """(channel, wavelength)"""
        return np.array([channel.weights for channel in self.channels])

    def columns(self, side: str) -> list[str]:
        return [f"{side}_{channel.name}" for channel in self.channels]

    def read(self, spectra: Array) -> Array:
        """The readings, in W/m², that spectra on the wavelength grid would give."""
        return spectra @ self.weights.T


def filter_transmission(start_nm: float, stop_nm: float = np.inf) -> Array:
    """On the wavelength grid, of a filter with soft edges. It has none at the grid's own ends."""
    from scipy.special import expit

    start_nm = start_nm if start_nm > WAVELENGTH_NM[0] else -np.inf
    stop_nm = stop_nm if stop_nm < WAVELENGTH_NM[-1] else np.inf
    rise, fall = WAVELENGTH_NM - start_nm, stop_nm - WAVELENGTH_NM
    return expit(rise / _FILTER_SLOPE_NM) * expit(fall / _FILTER_SLOPE_NM)


@cache
def _flat() -> Instrument:
    channels = [Channel(str(nm), (nm, 1100), band_weights(nm)) for nm in CUT_ONS_NM]
    return Instrument("flat", channels, gain_sd=0.0, edge_sd_nm=0.0)


@cache
def _silicon() -> Instrument:
    from pvlib.spectrum import get_example_spectral_response

    silicon = np.asarray(get_example_spectral_response(WAVELENGTH_NM))
    channels = []
    for nm in CUT_ONS_NM:
        response = np.clip(silicon * filter_transmission(nm), 0, None)
        channels.append(Channel.from_response(str(nm), (nm, 1100), WAVELENGTH_NM, response))
    return Instrument("silicon", channels)


BUILT_IN = {"flat": _flat, "silicon": _silicon}


def get_instrument(instrument: str | Instrument) -> Instrument:
    if isinstance(instrument, Instrument):
        return instrument
    if instrument not in BUILT_IN:
        raise InputError(f"unknown instrument {instrument!r}; built in are {', '.join(BUILT_IN)}")
    return BUILT_IN[instrument]()
