"""An instrument is a set of channels, each with a spectral response."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real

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
    """One sensor. Once calibrated, it reads the true W/m² of its band under ASTM G173 global.

    Args:
        name: Letters, digits and underscores. Its readings are `top_<name>` and `bottom_<name>`.
        band_nm: The first and the last wavelength of its band, in nm.
        weights: In nm, one for each point of the wavelength grid, such that `spectrum @ weights`
            is the reading. `from_response` works them out from a datasheet's curve.
    """

    name: str
    band_nm: tuple[float, float]
    weights: Array

    def __post_init__(self) -> None:
        _check_name_and_band(self.name, self.band_nm)
        weights = _numbers(self.weights, f"channel {self.name}: its weights")
        if (
            weights.shape != WAVELENGTH_NM.shape
            or not np.isfinite(weights).all()
            or not weights.any()
        ):
            raise InputError(
                f"channel {self.name}: give a finite weight for each of the {len(WAVELENGTH_NM)} "
                "wavelengths, not all zero, or use Channel.from_response"
            )

    @classmethod
    def from_response(
        cls, name: str, band_nm: tuple[float, float], nm: Array, response: Array
    ) -> "Channel":
        """Make a channel from its spectral response.

        Args:
            name: The channel's name.
            band_nm: The first and the last wavelength of its band, in nm.
            nm: Wavelengths in nm, ascending. The response is zero outside them.
            response: The signal per watt at each wavelength, at any scale.
        """
        _check_name_and_band(name, band_nm)
        nm, response = (_numbers(a, f"channel {name}: its curve") for a in (nm, response))
        if nm.ndim != 1 or not len(nm) or nm.shape != response.shape or not np.all(np.diff(nm) > 0):
            raise InputError(f"channel {name}: give one response per wavelength, ascending in nm")
        if not np.all(np.isfinite(response) & (response >= 0)):
            raise InputError(f"channel {name}: a response must be finite and not negative")
        weights = np.interp(WAVELENGTH_NM, nm, response, left=0, right=0) * band_weights()
        seen, wanted = weights @ g173_on_grid(), band_weights(*band_nm) @ g173_on_grid()
        if seen <= 0 or wanted <= 0:
            raise InputError(f"channel {name}: its response and band must reach into 320-1100 nm")
        return cls(name, band_nm, weights * wanted / seen)


def _check_name_and_band(name: object, band_nm: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"\w+", name):
        raise InputError(f"name a channel in letters, digits and underscores, not {name!r}")
    edges = _numbers(band_nm, f"channel {name}: band_nm")
    if edges.shape != (2,) or not 0 <= edges[0] < edges[1]:
        raise InputError(f"channel {name}: band_nm is the shorter wavelength, then the longer")


def _numbers(values: object, subject: str) -> Array:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} must be numbers") from None


@dataclass(frozen=True, eq=False)
class Instrument:
    """A set of channels that faces up, and the same set facing down.

    Args:
        name: Names the instrument in results.
        channels: Its `Channel`s, each with a name of its own.
        gain_sd: How far one unit's gains may differ from this definition, as the standard
            deviation of a fraction.
        edge_sd_nm: The same for the position of each filter's edge, in nm. A channel that starts
            at 320 nm has no filter.
        response_errors: (error, wavelength) independent relative errors of the response that all
            channels share, each of one standard deviation. They only widen the intervals.
    """

    name: str
    channels: Sequence[Channel]
    gain_sd: float = 0.005
    edge_sd_nm: float = 2.0
    response_errors: Array | None = None

    def __post_init__(self) -> None:
        channels = self.channels if isinstance(self.channels, Sequence | np.ndarray) else ()
        if not len(channels) or not all(isinstance(channel, Channel) for channel in channels):
            raise InputError("an instrument needs a list of at least one albedometer.Channel")
        # Tables name their columns in any case, and with or without underscores.
        if len({channel.name.casefold().replace("_", "") for channel in channels}) < len(channels):
            raise InputError("two channels have the same name")
        for name, largest in (("gain_sd", 1), ("edge_sd_nm", 50)):
            sd = getattr(self, name)
            if not isinstance(sd, Real) or not 0 <= float(sd) <= largest:
                raise InputError(f"{name} must be a number from 0 to {largest}, not {sd!r}")
        if self.response_errors is not None:
            errors = _numbers(self.response_errors, "response_errors")
            if errors.shape[1:] != WAVELENGTH_NM.shape or not np.isfinite(errors).all():
                raise InputError(
                    f"each of the response_errors needs {len(WAVELENGTH_NM)} finite numbers"
                )

    @property
    def weights(self) -> Array:
        """(channel, wavelength)"""
        return np.array([channel.weights for channel in self.channels])

    @property
    def weight_errors(self) -> Array:
        """(error, channel, wavelength): what each of the `response_errors` adds to the weights.

        Calibration cancels an error's effect on light with the spectrum of ASTM G173.
        """
        if self.response_errors is None:
            return np.zeros((0, *self.weights.shape))
        errors = np.asarray(self.response_errors)[:, None] * self.weights
        cancelled = (errors @ g173_on_grid()) / self.read(g173_on_grid())
        return errors - cancelled[..., None] * self.weights

    def columns(self, side: str | None = None) -> list[str]:
        """The names of the readings of "top", of "bottom", or by default of both."""
        sides = [side] if side else SIDES
        return [f"{side}_{channel.name}" for side in sides for channel in self.channels]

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


def silicon_response() -> Array:
    """pvlib's example of crystalline silicon, per watt on the wavelength grid."""
    from pvlib.spectrum import get_example_spectral_response

    return np.asarray(get_example_spectral_response(WAVELENGTH_NM)).clip(0)


@cache
def _silicon() -> Instrument:
    silicon, channels = silicon_response(), []
    for nm in CUT_ONS_NM:
        response = silicon * filter_transmission(nm)
        channels.append(Channel.from_response(str(nm), (nm, 1100), WAVELENGTH_NM, response))
    return Instrument("silicon", channels)


BUILT_IN = {"flat": _flat, "silicon": _silicon}


def get_instrument(instrument: str | Instrument) -> Instrument:
    if isinstance(instrument, Instrument):
        return instrument
    if instrument not in BUILT_IN:
        raise InputError(f"unknown instrument {instrument!r}; built in are {', '.join(BUILT_IN)}")
    return BUILT_IN[instrument]()
