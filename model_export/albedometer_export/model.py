"""A device model: fitting it, storing it, and the module that goes on the board.

scikit-learn and m2cgen take a second to import, so the shipped model is served without them.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.micropython import compile_mpy
from albedometer.core.model_file import ModelFile, load_model
from albedometer.core.spectral import Array
from albedometer.station.instrument import Instrument, get_instrument
from albedometer_export.network import Network

KIND = "device"
VERSION = 1
MAX_MPY_BYTES = 16_000
SHIPPED = Path(__file__).parent / "shipped" / "silicon.npz"

_MAX_UNITS = 200
_SAME_RESPONSE = 1e-4
"""In a channel's weights, which are near 1."""


@dataclass(frozen=True, eq=False)
class DeviceModel:
    file: ModelFile
    source: str
    """The MicroPython module, as m2cgen wrote it."""
    mpy: bytes

    @property
    def id(self) -> int:
        """Sixteen bits of the checksum, which every block of a log carries. 0 means no model."""
        return _model_id(self.file)

    @property
    def network(self) -> Network:
        return Network.from_arrays(self.file.arrays)

    def spectrum(self, albedo: Array, shape: Array) -> Array:
        """Spectral albedo on the wavelength grid, from records' five albedos and three shapes."""
        return np.clip(np.concatenate([albedo, shape], axis=-1) @ self.network.basis, 0, 1)

    def suits(self, instrument: Instrument) -> bool:
        """Whether it was fitted for these spectral responses, under whatever name."""
        return _same_responses(self.file, instrument)


def device_model(instrument: str | Instrument = "silicon") -> DeviceModel:
    """The shipped model where it suits the instrument; otherwise one is fitted and verified."""
    instrument = get_instrument(instrument)
    return _shipped() if _shipped().suits(instrument) else _fitted(instrument)


def load_device_model(path: Path, instrument: str | Instrument = "silicon") -> DeviceModel:
    """Open a file from `albedometer train device`. It holds numbers; the code is made anew."""
    file, instrument = load_model(path, KIND, VERSION), get_instrument(instrument)
    try:
        Network.from_arrays(file.arrays)
        suits = _same_responses(file, instrument)
    except (KeyError, ValueError, TypeError) as error:
        raise InputError("the device model is incomplete or damaged", path) from error
    if not suits:
        raise InputError(
            f"this model was fitted for other spectral responses than those of {instrument.name}; "
            "fit one with: albedometer train device --station STATION -o FILE",
            path,
        )
    return _export(file, path)


def export_network(
    network: Network, instrument: Instrument, readings: Array, provenance: dict[str, Any]
) -> DeviceModel:
    """Emit and compile a network, and refuse it unless it equals its original."""
    from albedometer_export.verify import verify

    arrays = network.arrays() | {"responses": instrument.weights.astype(np.float32)}
    model = _export(ModelFile(KIND, VERSION, arrays, provenance))
    verify(network, model.source, model.mpy, model.id, readings)
    return model


@cache
def _shipped() -> DeviceModel:
    source = SHIPPED.with_suffix(".py").read_text(encoding="utf-8")
    return _compile(load_model(SHIPPED, KIND, VERSION), source)


@cache
def _fitted(instrument: Instrument) -> DeviceModel:
    from albedometer_export.train import train_device_model

    return train_device_model(instrument)


def _export(file: ModelFile, path: Path | None = None) -> DeviceModel:
    from albedometer_export.emit import emit

    network = Network.from_arrays(file.arrays)
    too_large = f"the model is too large for the board, which takes {MAX_MPY_BYTES} bytes"
    # A coefficient takes several bytes. Past these bounds m2cgen would stall or overflow.
    maps = (network.limits, *network.layers)
    if sum(each.size for each in maps) > MAX_MPY_BYTES / 4 or max(map(len, maps)) > _MAX_UNITS:
        raise InputError(too_large, path)
    model = _compile(file, emit(network, _model_id(file), file.label))
    if len(model.mpy) > MAX_MPY_BYTES:
        raise InputError(f"{too_large}: it has {len(model.mpy)}", path)
    return model


def _compile(file: ModelFile, source: str) -> DeviceModel:
    return DeviceModel(file, source, compile_mpy(source, "albedo_model.py"))


def _model_id(file: ModelFile) -> int:
    return int(file.checksum, 16) % 0xFFFF + 1


def _same_responses(file: ModelFile, instrument: Instrument) -> bool:
    fitted, given = file.arrays["responses"], instrument.weights
    return fitted.shape == given.shape and np.allclose(fitted, given, rtol=0, atol=_SAME_RESPONSE)
