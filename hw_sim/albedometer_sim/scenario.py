"""Everything that decides a simulated run."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights
from albedometer.station.config import Station
from albedometer.station.instrument import CHANNEL_COLUMNS, Channel, Instrument
from albedometer.station.parts import PHOTODIODES, photodiode_response
from albedometer.station.response import reshaped
from albedometer.station.site import Site
from albedometer_sim.checks import check_number, check_type, check_whole_number
from albedometer_sim.faults import Fault

Sky = Literal["clear", "mixed", "cloudy", "overcast"]

_YEARS = range(2020, 2098)
_MAX_DAYS = 731


@dataclass(frozen=True)
class Optics:
    """How the simulated unit differs from its station file.

    Each tuple has six values: the top channels at 320, 590 and 850 nm, and then the bottom ones.

    Args:
        gains: The true sensitivity divided by the one that the calibration assumes.
        drift_per_c: The fractional change of sensitivity per °C above 25 °C, beyond what the
            calibration corrects.
        dark_mv: The amplifiers' offsets in mV.
        self_heating_c: How many °C the top sensors warm in full sun. The bottom ones warm by half.
        tilt_deg: The tilt of the instrument from level, in degrees.
        tilt_azimuth_deg: The direction in which the top leans, in degrees east of north.
        cosine_error: The fraction of a beam that the diffusers lose at an angle of incidence of
            60°. The loss is proportional to 1 - cos(angle).
        shadow: The fraction of the bottom's view that the instrument's shadow covers.
        dew: The fraction of the light that dew on the top removes at sunrise.
        ptfe_step: The fractional rise in the diffusers' transmission as they warm past 21 °C.
        photodiode: The true spectral response, if it is not the station's: the name of a built-in
            photodiode, or a Series from nm to the signal per watt. The filters stay the station's.

    Raises:
        InputError: If a tuple does not have six values, or a value is not finite or out of range.
    """

    gains: tuple[float, ...] = (1.0,) * 6
    drift_per_c: tuple[float, ...] = (0.0,) * 6
    dark_mv: tuple[float, ...] = (0.2, -0.1, 0.15, 0.1, 0.05, -0.15)
    self_heating_c: float = 4.0
    tilt_deg: float = 0.0
    tilt_azimuth_deg: float = 180.0
    cosine_error: float = 0.0
    shadow: float = 0.0
    dew: float = 0.0
    ptfe_step: float = 0.0
    photodiode: str | pd.Series | None = None

    def __post_init__(self) -> None:
        for name in ("gains", "drift_per_c", "dark_mv"):
            values = getattr(self, name)
            if not isinstance(values, Collection) or len(values) != len(CHANNEL_COLUMNS):
                raise InputError(f"{name} needs six values, one for each channel")
            for value in values:
                check_number(name, value, low=0 if name == "gains" else -math.inf)
        check_number("self_heating_c", self.self_heating_c)
        check_number("tilt_deg", self.tilt_deg, low=-180, high=180)
        check_number("tilt_azimuth_deg", self.tilt_azimuth_deg)
        check_number("cosine_error", self.cosine_error, low=-1, high=1)
        check_number("shadow", self.shadow, low=0, high=1)
        check_number("dew", self.dew, low=0, high=1)
        check_number("ptfe_step", self.ptfe_step, low=-1, high=1)
        if self.photodiode is not None:
            _photodiode_curve(self.photodiode)


def _photodiode_curve(photodiode: str | pd.Series) -> Array:
    """Per watt on the wavelength grid. A Series counts as zero beyond its ends."""
    check_type("photodiode", photodiode, (str, pd.Series), "a name or a Series")
    if isinstance(photodiode, pd.Series):
        band_nm, curve = (WAVELENGTH_NM[0], WAVELENGTH_NM[-1]), photodiode.to_numpy()
        bare = Channel.from_response("photodiode", band_nm, photodiode.index.to_numpy(), curve)
        return bare.weights / band_weights()
    if photodiode not in PHOTODIODES:
        raise InputError(f"unknown photodiode {photodiode!r}; choose from {', '.join(PHOTODIODES)}")
    return photodiode_response(photodiode)


FIELD_OPTICS = Optics(tilt_deg=1.0, cosine_error=0.03, shadow=0.003, dew=0.1, ptfe_step=0.02)
"""Plausible flaws of a carefully mounted unit. The values are assumed, not measured."""


def default_station() -> Station:
    return Station(name="simulated", site=Site(52.0119, 4.3603, 1, "Europe/Amsterdam"))


@dataclass(frozen=True)
class Scenario:
    """The station, weather, ground and faults of a simulated run.

    Args:
        station: The station to simulate. By default it is a nominal one in Delft.
        start: When the board is switched on, with a time zone, in the years 2020 to 2097.
        days: The length of the run in days, at most 731.
        seed: Decides the weather and the noise.
        sky: "clear", "mixed", "cloudy" or "overcast".
        ground: A surface type, a reflectance file, or a Series from nm to a fraction.
        optics: How the unit differs from its station file.
        faults: What goes wrong, and when.
        broker: The host and port of an MQTT broker on loopback, in place of the station's. The
            station's broker is contacted only if it is on loopback too.
        flash_blocks: The size of the file system in blocks of 4 kB. A 4 MB ESP32 has 512.
        heap_kib: The firmware's heap in KiB, not counting what the simulator uses.

    Raises:
        InputError: If a value has the wrong type or is out of range.
    """

    station: Station = field(default_factory=default_station)
    start: datetime = datetime(2025, 6, 21, tzinfo=UTC)
    days: float = 1.0
    seed: int = 0
    sky: Sky = "mixed"
    ground: str | Path | pd.Series = "grass"
    optics: Optics = Optics()
    faults: tuple[Fault, ...] = ()
    broker: tuple[str, int] | None = None
    flash_blocks: int = 512
    heap_kib: int = 96

    def __post_init__(self) -> None:
        check_type("station", self.station, Station, "a Station")
        check_type("start", self.start, datetime, "a datetime")
        check_type("ground", self.ground, (str, Path, pd.Series), "a name, a path or a Series")
        check_type("optics", self.optics, Optics, "an Optics")
        check_type("faults", self.faults, Collection, "a tuple of Fault")
        for fault in self.faults:
            check_type("each of the faults", fault, Fault, "a Fault")
        check_number("days", self.days)
        check_whole_number("seed", self.seed)
        check_whole_number("flash_blocks", self.flash_blocks, low=1)
        check_whole_number("heap_kib", self.heap_kib, low=1)
        match self.broker:
            case None | (str(), int()):
                pass
            case _:
                raise InputError(f"broker must be a pair of host and port, not {self.broker!r}")
        if self.start.tzinfo is None or self.start.year not in _YEARS:
            years = f"{_YEARS[0]} to {_YEARS[-1]}"
            raise InputError(f"start must have a time zone and lie in {years}, not {self.start}")
        if not 0 < self.days <= _MAX_DAYS:
            raise InputError(f"days must be above 0 and at most {_MAX_DAYS}, not {self.days}")
        if self.sky not in get_args(Sky):
            raise InputError(f"unknown sky {self.sky!r}; choose from {', '.join(get_args(Sky))}")

    @cached_property
    def instrument(self) -> Instrument:
        """The unit's true response. By default it is that of the calibration at the start."""
        station = self.station
        if self.optics.photodiode is None:
            return station.instrument_of(station.calibration_at(self.start))
        nominal = station.instrument
        bare = min(nominal.channels, key=lambda channel: min(channel.band_nm))
        assumed, true = bare.weights / band_weights(), _photodiode_curve(self.optics.photodiode)
        return reshaped(nominal, np.divide(true, assumed, np.zeros_like(true), where=assumed > 0))

    @property
    def end(self) -> datetime:
        """When the run ends."""
        return self.start + timedelta(days=self.days)
