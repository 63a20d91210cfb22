"""What a result's attributes tell of its calibrations. `log_provenance` writes them."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

_TIME = r"\d{4}-[-+:.T \d]+"


def calibration_starts_s(about: Mapping[str, Any]) -> list[float] | None:
    """None for a table's result. Released results hold these times only in a line of text."""
    if "calibration" not in about:
        return None
    starts = re.findall(rf"\(id \d+, from ({_TIME})\)", str(about["calibration"]))
    return sorted(map(_unix_s, starts))


def turned_over_s(about: Mapping[str, Any]) -> list[tuple[float, float]]:
    """The starts and ends of the spells in which a calibration had the instrument upside down."""
    spells = re.findall(rf"({_TIME})/({_TIME})", str(about.get("turned_over", "")))
    return [(_unix_s(start), _unix_s(end)) for start, end in spells]


def _unix_s(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
