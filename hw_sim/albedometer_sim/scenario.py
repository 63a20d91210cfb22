"""Everything that decides a simulated run."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, get_args

import pandas as pd

from albedometer.core.errors import InputError
from albedometer.station.config import Station
from albedometer.station.site import Site
from albedometer_sim.faults import Fault

Sky = Literal["clear", "mixed", "cloudy", "overcast"]

_YEARS = range(2020, 2098)
_MAX_DAYS = 731


@dataclass(frozen=True)
class Optics:
    """How the simulated unit differs from its station file. Tuples go by channel, top first."""

    gains: tuple[float, ...] = (1.0,) * 6
    """True sensitivity over the one that the calibration assumes."""
    drift_per_c: tuple[float, ...] = (0.0,) * 6
    """Change of sensitivity per °C above 25 °C, beyond what the calibration corrects."""
    dark_mv: tuple[float, ...] = (0.2, -0.1, 0.15, 0.1, 0.05, -0.15)
    """The amplifiers' offsets."""
    self_heating_c: float = 4.0
    """Of the top sensors under 1000 W/m²; the bottom ones get half."""
    tilt_deg: float = 0.0
    tilt_azimuth_deg: float = 180.0
    """Where the top leans to, east of north."""
    cosine_error: float = 0.0
    """The fraction of a beam that the diffusers lose at 60°. It grows as 1 - cos."""
    shadow: float = 0.0
    """The share of the bottom's view that the instrument's own shadow covers."""
    dew: float = 0.0
    """The fraction of light that dew on the top takes away around sunrise."""
    ptfe_step: float = 0.0
    """The rise in the diffusers' transmission as they warm past 21 °C."""

    def __post_init__(self) -> None:
        if {len(self.gains), len(self.drift_per_c), len(self.dark_mv)} != {6}:
            raise InputError("gains, drift_per_c and dark_mv each need six values")


FIELD_OPTICS = Optics(tilt_deg=1.0, cosine_error=0.03, shadow=0.003, dew=0.1, ptfe_step=0.02)
"""Plausible flaws of a carefully mounted unit. Assumed, not measured."""


def default_station() -> Station:
    return Station(name="simulated", site=Site(52.0119, 4.3603, 1, "Europe/Amsterdam"))


@dataclass(frozen=True)
class Scenario:
    station: Station = field(default_factory=default_station)
    start: datetime = datetime(2025, 6, 21, tzinfo=UTC)
    days: float = 1.0
    seed: int = 0
    sky: Sky = "mixed"
    ground: str | Path | pd.Series = "grass"
    """A kind of surface, a reflectance file, or reflectance against nm."""
    optics: Optics = Optics()
    faults: tuple[Fault, ...] = ()
    broker: tuple[str, int] | None = None
    """On loopback. It replaces the station's own, which is never contacted unless it is too."""
    flash_blocks: int = 512
    """Of 4 kB. A 4 MB ESP32 has 512 for files."""
    heap_kib: int = 96
    """What the firmware gets, apart from the simulator's own."""

    def __post_init__(self) -> None:
        if self.start.tzinfo is None or self.start.year not in _YEARS:
            years = f"{_YEARS[0]} to {_YEARS[-1]}"
            raise InputError(f"start must have a time zone and lie in {years}, not {self.start}")
        if not 0 < self.days <= _MAX_DAYS:
            raise InputError(f"days must be above 0 and at most {_MAX_DAYS}, not {self.days}")
        if self.seed < 0:
            raise InputError(f"seed must not be negative, not {self.seed}")
        if self.sky not in get_args(Sky):
            raise InputError(f"unknown sky {self.sky!r}; choose from {', '.join(get_args(Sky))}")

    @property
    def end(self) -> datetime:
        return self.start + timedelta(days=self.days)
