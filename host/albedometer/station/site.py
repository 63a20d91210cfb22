"""Where a station stands."""

from dataclasses import dataclass
from numbers import Real
from zoneinfo import ZoneInfo

from albedometer.core.errors import InputError

_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 180), "altitude": (-500, 9000)}
_SAME_PLACE_DEG = 0.05


@dataclass(frozen=True)
class Site:
    """Where readings were taken.

    Args:
        latitude: Degrees north.
        longitude: Degrees east.
        altitude: Metres above sea level.
        timezone: An IANA name such as "Europe/Amsterdam". It decides where days begin, and how
            local times in files are read.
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
        if self.timezone is not None and not _is_time_zone(self.timezone):
            raise InputError(
                f"unknown time zone {self.timezone!r}; use a name such as Europe/Amsterdam"
            )

    def is_near(self, other: "Site") -> bool:
        """Whether both see the same sun, to within a few kilometres."""
        apart_deg = abs(self.latitude - other.latitude), abs(self.longitude - other.longitude)
        return max(apart_deg) <= _SAME_PLACE_DEG


def _is_time_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        return False
    return True
