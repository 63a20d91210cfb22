"""All that one pass over a station's records shows: values, flags, and signs of a fault."""

from collections import Counter
from dataclasses import dataclass

import xarray as xr

from albedometer.core.flags import Flag, has
from albedometer.studies.clear_sky import ClearSpells
from albedometer.studies.drift import Drift, find_drift
from albedometer.studies.filling import WELL_COVERED
from albedometer.studies.study import Study
from albedometer.studies.tilt import Tilt, find_tilt
from albedometer.studies.totals import Totals

_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


@dataclass(frozen=True)
class Survey:
    study: Study
    totals: Totals
    overall: xr.Dataset
    """The whole range's values, with spectra if the records have them."""
    records: int
    daytime_records: int
    flags: Counter[Flag]
    """Among the daytime records."""
    tilt: Tilt | None
    drifts: list[Drift]

    @classmethod
    def of(cls, study: Study) -> "Survey":
        totals, spells = Totals(study, "month"), ClearSpells(study.scope)
        records, daytime_records, counts = 0, 0, Counter[Flag]()
        for piece in study.records(lambda name: totals.wants(name) or spells.wants(name)):
            totals.add(piece)
            spells.add(piece)
            flags = piece.columns["flags"]
            daytime = flags[~has(flags, Flag.NIGHT)]
            records, daytime_records = records + len(flags), daytime_records + len(daytime)
            counts += Counter({flag: int(has(daytime, flag).sum()) for flag in Flag})
        overall, clear = totals.values("all", spectra=True).isel(period=0), spells.table()
        faults = find_tilt(clear), find_drift(clear)
        return cls(study, totals, overall, records, daytime_records, counts, *faults)

    def warnings(self) -> list[str]:
        """What a reader must know before using the values."""
        warnings, coverage = [], self.overall["coverage"].item()
        if not self.overall["good_hours"]:
            warnings.append("No record is good, so there are no values. The flags show why.")
        elif coverage < WELL_COVERED:
            warnings.append(
                f"Good records cover {coverage:.1%} of the daylight, "
                "so the values may not stand for the whole period."
            )
        if count := self.flags[Flag.UNCALIBRATED]:
            warnings.append(
                f"{count:,} daytime records come from sensors that were not calibrated."
            )
        if self.tilt and self.tilt.suspected:
            warnings.append(
                f"Suspected tilt: {lean_in_words(self.tilt)}, between {self.tilt.first_day} and "
                f"{self.tilt.last_day}. Check the level."
            )
        suspected = {
            trend.quantity: _rate_in_words(trend) for trend in self.drifts if trend.suspected
        }
        albedo_rate = suspected.pop("broadband_albedo", None)
        if suspected:
            rates = ", ".join(
                f"{rate} at {name.removeprefix('irradiance_').replace('_', '-')} nm"
                for name, rate in suspected.items()
            )
            warnings.append(
                f"Suspected drift or dirt on the top: clear-sky light changed by {rates}. "
                "Clean it and calibrate again."
            )
        if albedo_rate:
            warnings.append(
                "Suspected drift, unless the ground itself changed: "
                f"clear-sky albedo changed by {albedo_rate}."
            )
        return warnings


def lean_in_words(tilt: Tilt) -> str:
    if round(tilt.degrees, 1) == 0:
        return "the top shows no lean"
    towards = _COMPASS[round(tilt.azimuth_deg / 45) % len(_COMPASS)]
    return f"the top leans about {tilt.degrees:.1f}° to the {towards}"


def _rate_in_words(drift: Drift) -> str:
    return f"{drift.per_year:+.1%} {'in the last year' if drift.last_year_only else 'a year'}"
