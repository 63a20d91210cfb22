"""The half-hours of steady sunshine, in which a fault of the station shows against the sun."""

import numpy as np
import pandas as pd

from albedometer.core.flags import NOT_GOOD, has
from albedometer.core.sums import Sums
from albedometer.core.variables import BANDS
from albedometer.formats.results.reading import Records
from albedometer.studies.periods import Scope

SPELL_S = 1800
HIGHEST_ZENITH_DEG = 75.0
LIGHTS = tuple(f"irradiance_{band}" for band in BANDS)
_ALBEDOS = ("broadband_albedo", "albedo_590_850")
NEEDS = ("clear_sky_index", "solar_zenith", "solar_azimuth", *LIGHTS, *_ALBEDOS)
_LEAST_INDEX = 0.7
"""Wider than the sky class's limits, which a badly tilted or dimmed station would fall outside."""
_STEADY = 0.02
"""The sd of the clear-sky index over its mean, within and between a spell's records."""
_SCATTERING_DEPTH = 0.1
"""Of a clear sky near 700 nm. It sets the share of the light that comes straight from the sun."""


class ClearSpells:
    def __init__(self, scope: Scope) -> None:
        self._scope, self._sums = scope, Sums()

    def wants(self, name: str) -> bool:
        return name in NEEDS or name == "variability"

    def add(self, piece: Records) -> None:
        if not piece.columns.keys() >= set(NEEDS):
            return
        usable = ~has(piece.columns["flags"], NOT_GOOD)
        usable &= piece.columns["solar_zenith"] < HIGHEST_ZENITH_DEG
        usable &= np.all([piece.columns[name] > 0 for name in NEEDS], axis=0)
        records = {name: piece.columns[name][usable].astype(float) for name in NEEDS}
        within = piece.columns.get("variability", np.zeros(len(usable)))[usable]
        index, time_ms = records["clear_sky_index"], piece.time_ms[usable]
        zenith, azimuth = np.radians(records["solar_zenith"]), np.radians(records["solar_azimuth"])
        lever = np.tan(zenith) * np.exp(-_SCATTERING_DEPTH / np.cos(zenith))
        terms = {
            "records": np.ones(len(index)),
            "index": index,
            "index_squared": index**2 * (1 + np.nan_to_num(within) ** 2),
            "air_mass": 1 / np.cos(zenith),
            "east": lever * np.sin(azimuth),
            "north": lever * np.cos(azimuth),
        }
        terms |= {name: np.log(records[name]) for name in _ALBEDOS}
        unhindered = np.cos(zenith) / self._scope.sun_at(time_ms / 1000).distance_au ** 2
        terms |= {name: np.log(records[name] / unhindered) for name in LIGHTS}
        self._sums.add(self._scope.local_s(time_ms) // SPELL_S * SPELL_S, terms)

    def table(self) -> pd.DataFrame:
        """Means by the spell's local start in seconds.

        Albedos are logarithms, and so are irradiances, for an overhead sun at 1 AU. `east`
        and `north` are the gain in light for each radian that the top leans that way.
        """
        starts_s, sums = self._sums.merged()
        if not sums:
            return pd.DataFrame()
        means = pd.DataFrame(
            {name: total / sums["records"] for name, total in sums.items()}, starts_s
        )
        steady = means["index_squared"] / means["index"] ** 2 - 1 < _STEADY**2
        return means.loc[steady & (means["index"] > _LEAST_INDEX)]
