"""One LAD's model: from a face's counts to the spectrum that the reference would measure."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.model_file import ModelFile, load_model
from albedometer.core.spectral import Array
from albedometer.weather.inputs import with_constant
from albedometer.weather.model import Network, Scaling

KIND, VERSION = "lad", 1
INSTRUMENT = "lad"
_OUTSIDE_SDS = 2.0
"""A colour this far beyond all that training saw, in its standard deviations, is unknown."""


def features(counts: Array, celsius: Array) -> tuple[Array, Array]:
    """The sum of the counts; and each one's share of it, with the temperature."""
    level = counts.sum(axis=1)
    return level, np.column_stack([counts / level.clip(1e-9)[:, None], celsius])


@dataclass(frozen=True, eq=False)
class LadModel:
    """The spectrum is the sum of the counts times a layer on their shares.

    With no networks that is linear in the counts, and it is the same at every intensity.
    """

    label: str
    scaling: Scaling
    linear: Array
    """(feature + 1, wavelength)"""
    networks: tuple[Network, ...]
    components: Array
    """(network, wavelength): what each network's output adds to the linear layer's."""
    factors: Array
    """(channel,) W/m² per count, as the instrument `lad` reads."""
    factor_sd: Array
    """(channel,) as a fraction."""

    def spectra(self, counts: Array, celsius: Array) -> Array:
        """(record, wavelength) W/m²/nm from (record, channel) counts. NaN where they are."""
        level, described = features(counts, celsius)
        inputs = self.scaling(described)
        shape = with_constant(inputs) @ self.linear
        for network, component in zip(self.networks, self.components, strict=True):
            shape += network(inputs)[:, None] * component
        return level[:, None] * shape.clip(0)

    def unknown(self, counts: Array) -> Array:
        """Whether the light's colour is unlike any that training saw."""
        _, described = features(counts, np.zeros(len(counts)))
        own = self.scaling
        beyond = np.maximum(own.low - described, described - own.high) / own.sd
        return beyond[:, :-1].max(axis=1) > _OUTSIDE_SDS

    def file(self, provenance: dict[str, object]) -> ModelFile:
        arrays = {f"scaling_{name}": own for name, own in vars(self.scaling).items()}
        for part in ("hidden", "output"):
            arrays[part] = np.array([getattr(network, part) for network in self.networks])
        for name in ("linear", "components", "factors", "factor_sd"):
            arrays[name] = getattr(self, name)
        single = {name: np.asarray(own, np.float32) for name, own in arrays.items()}
        return ModelFile(KIND, VERSION, single, provenance)


def load_lad_model(path: Path) -> LadModel:
    file = load_model(path, KIND, VERSION)
    own = file.arrays
    try:
        scaling = Scaling(*(own[f"scaling_{name}"] for name in ("mean", "sd", "low", "high")))
        networks = tuple(map(Network, own["hidden"], own["output"]))
        rest = (own[name] for name in ("components", "factors", "factor_sd"))
        return LadModel(file.label, scaling, own["linear"], networks, *rest)
    except KeyError as error:
        raise InputError("the file does not hold the arrays of a LAD model", path) from error
