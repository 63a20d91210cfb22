"""A result's daylight as half-hourly means, which is all that the diagnosis keeps of the light."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from albedometer.core.flags import NOT_GOOD, Flag, has
from albedometer.core.spectral import Array
from albedometer.core.sums import Sums
from albedometer.core.times import DAY_S, HOUR_S
from albedometer.core.variables import BANDS
from albedometer.pipeline.history.hours import HourlySums, Hours
from albedometer.station.logbook import Logbook
from albedometer.station.site import Site, meridian_offset_h

HALF_HOUR_S = 1800
CLEAR_SKY_EXPONENT = 1.15
"""Clear-sky light is close to this power of the cosine of the solar zenith angle."""
BAND_LIGHTS = tuple(f"irradiance_{band}" for band in BANDS)
_AVERAGED = ("ghi", "broadband_albedo", "albedo_590_850", *BAND_LIGHTS)
_SIDES = ("top_", "bottom_")
_UNREADABLE = (
    Flag.DARK
    | Flag.MISSING_TOP
    | Flag.MISSING_BOTTOM
    | Flag.CLIPPED_TOP
    | Flag.CLIPPED_BOTTOM
    | Flag.STUCK
    | Flag.COVERED_TOP
    | Flag.EXCLUDED
)
"""Night is not among these: under a wrong clock or site, the sun shines in it."""


@dataclass(frozen=True, eq=False)
class HalfHours:
    """Arrays have a row for each half-hour with light, in time order."""

    site: Site
    logbook: Logbook
    means: Mapping[str, Array]
    """The result's variables, `time_s`, the number of `records`, and shares of flagged ones."""

    def __len__(self) -> int:
        return len(self.means["time_s"])

    @property
    def days(self) -> Array:
        return local_s(self.means["time_s"], self.site) // DAY_S

    @property
    def channels(self) -> list[str]:
        """The names that follow `top_`. A pyranometer pair has none."""
        tops = (name.removeprefix("top_") for name in self.means if name.startswith("top_"))
        return [name for name in tops if f"bottom_{name}" in self.means]

    def sides(self) -> tuple[Array, Array]:
        """The top's and the bottom's (half-hour, channel) W/m², or else their broadband light."""
        means, channels = self.means, self.channels
        if not channels:
            return means["ghi"][:, None], means["gri"][:, None]
        top, bottom = (np.column_stack([means[s + name] for name in channels]) for s in _SIDES)
        return top, bottom

    def where(self, rows: Array) -> "HalfHours":
        return replace(self, means={name: values[rows] for name, values in self.means.items()})

    def joined(self, other: "HalfHours | None") -> "HalfHours":
        """Both tables' rows, with the variables that both have."""
        if other is None:
            return self
        names = [name for name in self.means if name in other.means]
        means = {name: np.concatenate([self.means[name], other.means[name]]) for name in names}
        return replace(self, means=means).where(np.argsort(means["time_s"]))

    def broadband(self) -> "HalfHours":
        """Without the channels, as if a pyranometer pair had measured."""
        means = {name: rows for name, rows in self.means.items() if not name.startswith(_SIDES)}
        return replace(self, means=means)

    def hours(self) -> Hours | None:
        sums = HourlySums(self.site, self.logbook)
        sums.add(self.means["time_s"], *self.sides(), self.means["ghi"])
        return sums.hours()


class HalfHourlySums:
    def __init__(self, site: Site, logbook: Logbook) -> None:
        self._site, self._logbook, self._sums = site, logbook, Sums()

    @staticmethod
    def wants(name: str) -> bool:
        return name in (*_AVERAGED, "gri", "solar_zenith", "variability") or name.startswith(_SIDES)

    def add(self, time_s: Array, columns: Mapping[str, Array]) -> None:
        rows = np.flatnonzero(~has(columns["flags"], _UNREADABLE))
        if not len(rows):
            return
        lit = {name: values[rows] for name, values in columns.items() if self.wants(name)}
        flags, time_s = columns["flags"][rows], time_s[rows]
        cosine = np.cos(np.radians(lit.pop("solar_zenith", np.nan)))
        index = lit["ghi"] / np.maximum(cosine, 0.01) ** CLEAR_SKY_EXPONENT
        within = np.nan_to_num(lit.pop("variability", 0.0))
        terms = {"gri": lit["ghi"] * lit["broadband_albedo"]} | lit
        terms |= {
            "records": np.ones(len(rows)),
            "time_s": time_s,
            "index": index,
            "index_squared": index.astype(float) ** 2 * (1 + within**2),
            "dimmed": has(flags, Flag.DIMMED_TOP | Flag.CHANNEL_JUMP),
            "not_good": has(flags, NOT_GOOD),
        }
        self._sums.add((time_s // HALF_HOUR_S).astype(np.int64), terms)

    def half_hours(self) -> HalfHours | None:
        """A variable is NaN for a half-hour in which any record lacks it."""
        _, sums = self._sums.merged()
        if not sums:
            return None
        means = {name: total / sums["records"] for name, total in sums.items()}
        return HalfHours(self._site, self._logbook, means | {"records": sums["records"]})


def local_s(time_s: Array, site: Site) -> Array:
    """Whole seconds since 1970 on the clock of the nearest whole hour's meridian."""
    return np.asarray(time_s).astype(np.int64) + meridian_offset_h(site.longitude) * HOUR_S
