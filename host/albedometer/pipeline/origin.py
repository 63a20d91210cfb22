"""How a table of readings remembers its station.

It is kept in `DataFrame.attrs` as JSON text, because pandas copies that with every operation and
writes it into Parquet files. It holds no password or key.
"""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from albedometer.core.errors import AlbedometerWarning
from albedometer.pipeline.pyranometers import holds_pair
from albedometer.station.config import Station
from albedometer.station.toml import validated

_KEY = "albedometer"
_LEFT_OUT = {"device": {"wifi": True, "mqtt": True, "update": True}, "instrument_source": True}


@dataclass(frozen=True)
class ReadingsOrigin:
    station: Station | None = None
    about: Mapping[str, str] = field(default_factory=dict)
    """Provenance, as attributes of the result."""
    is_screened: bool = False
    """Whether these very readings have been held against their station's whole history."""


def remember(
    readings: pd.DataFrame, station: Station, about: Mapping[str, str], is_screened: bool = False
) -> pd.DataFrame:
    settings = station.model_dump(mode="json", by_alias=True, exclude=_LEFT_OUT)
    stored: dict[str, object] = {
        "station": settings,
        "instrument": str(station.instrument_source),
        "about": about,
    }
    stored["screened"] = _checksum(readings) if is_screened else None
    readings.attrs[_KEY] = json.dumps(stored)
    return readings


def recall(readings: pd.DataFrame) -> ReadingsOrigin:
    if _KEY not in readings.attrs:
        return ReadingsOrigin()
    stored = json.loads(readings.attrs[_KEY])
    station = validated(Station, stored["station"])
    # Validation would refuse the instrument of a table of bands.
    station = station.model_copy(update={"instrument_source": stored["instrument"]})
    return ReadingsOrigin(station, stored["about"], stored["screened"] == _checksum(readings))


def _checksum(readings: pd.DataFrame) -> int:
    channels = readings.filter(regex="^(ghi|gri)$" if holds_pair(readings) else "^(top|bottom)_")
    return int(pd.util.hash_pandas_object(channels).to_numpy().sum())


def warn_if_forgotten(readings: pd.DataFrame) -> None:
    """A join or a merge drops `attrs`. The columns then still show where the table came from."""
    if _KEY not in readings.attrs and "earth_sun_distance" in readings:
        instrument = "" if holds_pair(readings) else 'the instrument "silicon" and '
        message = (
            f"these readings came from read_log but have lost their station, so {instrument}"
            "the default settings are used; give station= to use its own"
        )
        warnings.warn(message, AlbedometerWarning, stacklevel=4)
