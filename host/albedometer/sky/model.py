"""The fitted sky model: a Gaussian mixture over spectra and the conditions they arise in.

It knows no instrument. A sky is one vector: the `Quantity` entries, then the coefficients of the
spectrum's logarithm in a small basis.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.model_file import ModelFile, load_model
from albedometer.core.spectral import Array
from albedometer.sky.physics import illumination

KIND, VERSION = "sky", 1
_DAYLIGHT_W_M2 = 20.0


class Quantity(IntEnum):
    SUN = 0
    """log of `physics.illumination`."""
    PRESSURE = 1
    """In standard atmospheres."""
    ALBEDO = 2
    CLOUD_FRACTION = 3
    DIFFUSE_FRACTION = 4
    WATER = 5
    """log of cm."""
    BROADBAND = 6
    """log of 280-4000 nm over 320-1100 nm irradiance."""
    BRIGHTNESS = 7
    """log of W/m² over 320-1100 nm at 1 AU."""


SHAPE = slice(len(Quantity), None)


@dataclass(frozen=True, eq=False)
class SkyModel:
    label: str
    weights: Array
    """(component,)"""
    means: Array
    """(component, state)"""
    covariances: Array
    """(component, state, state)"""
    limits: Array
    """(2, state): the least and greatest value in training."""
    log_shape: Array
    """(wavelength,) mean logarithm of a spectrum that integrates to 1."""
    basis: Array
    """(coefficient, wavelength)"""
    unresolved_variance: Array
    """(wavelength,) of the logarithm, in structure too fine for the basis."""
    physics_bias: Array
    """(wavelength,) mean logarithm of measured spectra over the physics fitted to them."""
    physics_error: Array
    """(mode, wavelength): standard normal amounts of these give the scatter about that mean."""

    @classmethod
    def from_file(cls, file: ModelFile) -> "SkyModel":
        return cls(file.label, **file.arrays)

    @cached_property
    def to_log_spectrum(self) -> Array:
        """(state + 1, wavelength), for a state with a 1 appended."""
        quantities = np.zeros((len(Quantity), len(self.log_shape)), np.float32)
        quantities[Quantity.BRIGHTNESS] = 1
        return np.vstack([quantities, self.basis, self.log_shape])

    def spectra(self, states: Array, out: Array | None = None) -> Array:
        """(n, wavelength) W/m²/nm in float32 from (n, state), written into `out` if it is given."""
        first = Quantity.BRIGHTNESS
        terms = np.ones((len(states), len(self.to_log_spectrum) - first), np.float32)
        terms[:, :-1] = states[:, first:]
        log_spectra = np.matmul(terms, self.to_log_spectrum[first:], out=out)
        return np.exp(log_spectra, out=log_spectra)


def load_sky_model(path: Path | str | None = None) -> SkyModel:
    """The model in `path`, or the shipped one."""
    return _shipped() if path is None else _load(Path(path))


@cache
def _shipped() -> SkyModel:
    return _load(Path(__file__).with_name("sky.npz"))


def _load(path: Path) -> SkyModel:
    file = load_model(path, KIND, VERSION)
    try:
        return SkyModel.from_file(file)
    except TypeError as error:
        raise InputError("the file does not hold the arrays of a sky model", path) from error


def sample_skies(n: int, rng: np.random.Generator) -> Array:
    """(n, wavelength) daylight spectra in W/m²/nm, at all sun angles, clear and cloudy."""
    return sample_skies_with_zenith(n, rng)[0]


def sample_skies_with_zenith(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same, and the sun's apparent zenith for each, in degrees."""
    model = load_sky_model()
    roots = np.linalg.cholesky(model.covariances)
    kept = np.empty((0, roots.shape[1]))
    while len(kept) < n:
        component = rng.choice(len(roots), size=n, p=model.weights)
        states = rng.standard_normal((n, roots.shape[1]))
        for index, root in enumerate(roots):
            states[component == index] = states[component == index] @ root.T + model.means[index]
        states = np.clip(states, *model.limits)
        kept = np.vstack([kept, states[states[:, Quantity.BRIGHTNESS] > np.log(_DAYLIGHT_W_M2)]])
    zeniths = np.linspace(96, 2, 400)
    zenith = np.interp(kept[:n, Quantity.SUN], np.log(illumination(zeniths)), zeniths)
    return model.spectra(kept[:n]).astype(float), zenith
