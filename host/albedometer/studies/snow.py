"""Whether the ground is under snow."""

from collections.abc import Mapping

import numpy as np

from albedometer.core.spectral import Array
from albedometer.ground import SURFACE_TYPES

NEEDS = ("surface_type", "albedo_320_590", "albedo_590_850", "albedo_850_1100")
LEAST_VISIBLE_ALBEDO = 0.4
MOST_INFRARED_OVER_RED = 0.95
"""Ice absorbs past 850 nm, and white paint, salt and pale sand hardly do."""
SNOW_DAY_SHARE = 0.5
"""Of a day's light, that must have fallen on snow."""
_FROZEN = [SURFACE_TYPES.index(name) for name in ("snow", "ice")]


def on_snow(columns: Mapping[str, Array]) -> Array:
    """Per record. Old, coarse snow is often labelled ice, so bright ice counts too."""
    kind, visible, red, infrared = (columns[name] for name in NEEDS)
    bright = visible >= LEAST_VISIBLE_ALBEDO
    return np.isin(kind, _FROZEN) & bright & (infrared <= MOST_INFRARED_OVER_RED * red)
