"""All the choices that go into a reconstruction, checked once."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.spectral import Array
from albedometer.formats.reflectance import read_reflectance
from albedometer.ground import GroundModel, load_ground_model, typical_reflectance
from albedometer.ground.hint import checked_hint
from albedometer.pipeline.derived.pv import all_responses
from albedometer.sky import SkyModel, Swarm, load_sky_model
from albedometer.station.config import Mounting, Station
from albedometer.station.instrument import Instrument
from albedometer.station.instrument_file import load_instrument
from albedometer.station.site import Site

METHODS = ("allsky", "pso")
GROUND_METHODS = ("mixture", "forest")


@dataclass(frozen=True, eq=False)
class Recipe:
    site: Site | None
    instrument: Instrument
    swarm: Swarm | None
    ground: str | pd.Series | None
    forest_reflectance: pd.Series | None
    """Set when the thesis's forest gives the reflected spectrum."""
    spectra: bool
    responses: Mapping[str, Array]
    mounting: Mounting | None
    sky_model: SkyModel
    ground_model: GroundModel

    @classmethod
    def checked(
        cls,
        site: Site | None,
        instrument: str | Path | Instrument,
        *,
        method: str | Swarm,
        ground: str | Path | pd.Series | None,
        ground_method: str,
        spectra: bool,
        responses: Mapping[str, pd.Series] | None,
        mounting: Mounting | None,
        sky_model: str | Path | None,
        ground_model: str | Path | None,
    ) -> "Recipe":
        """From the arguments of `albedometer.reconstruct`."""
        for name, value, kinds, expected in (
            ("site", site, Site | None, "an albedometer.Site"),
            ("instrument", instrument, str | Path | Instrument, "a name, a file or an Instrument"),
            ("mounting", mounting, Mounting | None, "an albedometer.Mounting"),
            ("responses", responses, Mapping | None, "a dict from names to Series"),
        ):
            if not isinstance(value, kinds):
                raise InputError(f"{name} must be {expected}, not {type(value).__name__}")
        hint = _hint(ground)
        return cls(
            site=site,
            instrument=load_instrument(instrument),
            swarm=_swarm(method, site),
            ground=hint,
            forest_reflectance=_forest_reflectance(ground_method, hint, spectra, site),
            spectra=spectra,
            responses=all_responses(responses),
            mounting=mounting if mounting and mounting.height_m else None,
            sky_model=load_sky_model(Path(sky_model) if sky_model else None),
            ground_model=load_ground_model(Path(ground_model) if ground_model else None),
        )

    @classmethod
    def of_station(
        cls,
        station: Station,
        *,
        method: str | Swarm = "allsky",
        ground: str | Path | pd.Series | None = None,
        ground_method: str = "mixture",
        spectra: bool = True,
        responses: Mapping[str, pd.Series] | None = None,
    ) -> "Recipe":
        """With the station's site, instrument and models, and its ground unless one is given."""
        own_ground = station.ground.surface or station.ground.reflectance
        return cls.checked(
            station.site,
            station.instrument,
            method=method,
            ground=own_ground if ground is None else ground,
            ground_method=ground_method,
            spectra=spectra,
            responses=responses,
            mounting=station.mounting,
            sky_model=station.models.sky,
            ground_model=station.models.ground,
        )

    def provenance(self) -> dict[str, str | float]:
        """Everything that decides the result besides the readings, as file attributes."""
        about: dict[str, str | float] = {
            "source": f"albedometer {version('albedometer')}",
            "instrument": f"{self.instrument.name} {_digest(self._instrument_numbers())}",
            "sky_method": "allsky" if self.swarm is None else f"pso {self._swarm_settings()}",
            "sky_model": self.sky_model.label,
            "ground_method": "mixture" if self.forest_reflectance is None else "forest",
            "ground_model": self.ground_model.label,
            "pv_responses": " ".join(f"{k}:{_digest(own)}" for k, own in self.responses.items()),
        }
        if isinstance(self.ground, str):
            about["ground_hint"] = self.ground
        elif self.ground is not None:
            about["ground_hint"] = f"reflectance {_digest(np.c_[self.ground.index, self.ground])}"
        if self.site is not None:
            about |= {key: getattr(self.site, key) for key in ("latitude", "longitude", "altitude")}
        if self.site is not None and self.site.timezone:
            about["timezone"] = self.site.timezone
        if self.mounting:
            about |= {f"mounting_{key}": value for key, value in self.mounting}
        return about

    def _instrument_numbers(self) -> Array:
        own = self.instrument
        return np.append(own.weights, [own.gain_sd, own.edge_sd_nm])

    def _swarm_settings(self) -> str:
        settings = asdict(self.swarm) if self.swarm else {}
        settings["smarts"] = bool(settings["smarts"])
        return " ".join(f"{key}={value}" for key, value in settings.items() if key != "workers")


def _digest(values: Array) -> str:
    return hashlib.sha256(np.asarray(values, np.float32).tobytes()).hexdigest()[:8]


def _swarm(method: str | Swarm, site: Site | None) -> Swarm | None:
    if not isinstance(method, Swarm) and method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose {' or '.join(METHODS)}")
    if method == "allsky":
        return None
    if site is None:
        message = "the swarm needs the sun's place, and there is no site: using the default method"
        warnings.warn(message, AlbedometerWarning, stacklevel=4)
        return None
    return method if isinstance(method, Swarm) else Swarm()


def _hint(ground: str | Path | pd.Series | None) -> str | pd.Series | None:
    """A class name has no dot or slash in it; anything else that is text names a file."""
    if isinstance(ground, Path) or (isinstance(ground, str) and set(ground) & set("./\\")):
        ground = read_reflectance(ground)
    checked_hint(ground)
    return ground


def _forest_reflectance(
    ground_method: str, hint: str | pd.Series | None, spectra: bool, site: Site | None
) -> pd.Series | None:
    if ground_method not in GROUND_METHODS:
        raise InputError(f"unknown ground method {ground_method!r}; choose mixture or forest")
    if ground_method == "mixture":
        return None
    if hint is None:
        raise InputError("the thesis's forest needs the ground: give its class or reflectance")
    if site is None:
        raise InputError("the thesis's forest needs the sun's elevation: give a site and times")
    if not spectra:
        raise InputError("the thesis's forest gives a spectrum only: ask for spectra")
    return typical_reflectance(hint) if isinstance(hint, str) else hint
