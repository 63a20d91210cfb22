"""Modules that an earlier release's manual or examples imported, under their former names."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "albedometer.flags": "albedometer.core.flags",
    "albedometer.link.broker": "albedometer.device.mqtt.broker",
    "albedometer.link.collector": "albedometer.device.mqtt.collector",
    "albedometer.output.figure": "albedometer.formats.figure",
    "albedometer.spectral": "albedometer.core.spectral",
    "albedometer.training.ground_library": "albedometer.formats.ground_library",
    "albedometer.training.ground_score": "albedometer.ground.training.score",
    "albedometer.training.sky_fit": "albedometer.sky.training.fit",
    "albedometer.training.sky_score": "albedometer.sky.training.score",
    "albedometer.training.sky_spectra": "albedometer.sky.training.spectra",
}
_FORMER_PACKAGES = {name.rpartition(".")[0] for name in MOVED} - {"albedometer"}


class MovedModules:
    """An import hook. A former name gives the very module that has the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _FORMER_PACKAGES:
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if name in MOVED else None  # pyright: ignore[reportArgumentType]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
