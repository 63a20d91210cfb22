"""Where a station stands."""

from dataclasses import dataclass
from numbers import Real
from zoneinfo import available_timezones

from albedometer.core.errors import InputError

_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 180), "altitude": (-500, 9000)}


@dataclass(frozen=True)
class Site:
    """Degrees north, degrees east, and metres above sea level.

    `timezone` is an IANA name. It decides where days begin, and reads local times in files.
    """

    latitude: float
    longitude: float
    altitude: float = 0.0
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            if not isinstance(value, Real):
                raise InputError(f"{name} must be a number, not {value!r}")
            if not low <= float(value) <= high:
                raise InputError(f"{name} must lie between {low} and {high}, not {value}")
        if self.timezone is not None and self.timezone not in available_timezones():
            raise InputError(
                f"unknown time zone {self.timezone!r}; use a name such as Europe/Amsterdam"
            )
