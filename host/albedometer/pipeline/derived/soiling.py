"""Allowing for the dirt on the top that the cleanings in the logbook have shown."""

import numpy as np

from albedometer.core.variables import Columns, declared
from albedometer.pipeline.derived.intervals import widen
from albedometer.station.instrument import Instrument

_LIGHTS = ("ghi", "irradiance")


def without_soiling(readings: Columns, instrument: Instrument) -> Columns:
    """The readings that a clean top would have given."""
    transmittance = 1 - np.nan_to_num(readings["soiling"])
    return readings | {name: readings[name] / transmittance for name in instrument.columns("top")}


def widen_for_soiling(columns: Columns, is_corrected: bool) -> None:
    """Widen the intervals in place by the estimate's uncertainty.

    If the values are not corrected, one end also reaches as far as the correction would.
    """
    rows = np.flatnonzero(columns["soiling"] > 0)
    loss_sd = np.nan_to_num(columns["soiling_sd"][rows])
    transmittance = np.ones(len(rows)) if is_corrected else 1 - columns["soiling"][rows]
    for name in columns:
        if f"{name}_low" not in columns or name == "reflected_irradiance":
            continue
        value, low, high = (columns[name + end][rows] for end in ("", "_low", "_high"))
        per_row = (slice(None), *[None] * (value.ndim - 1))
        widen(value, low, high, loss_sd[per_row])
        if name in _LIGHTS:
            high /= transmittance[per_row]
        else:
            low *= transmittance[per_row]
        _, highest = declared(name).limits
        columns[f"{name}_low"][rows], columns[f"{name}_high"][rows] = low, high.clip(0, highest)
