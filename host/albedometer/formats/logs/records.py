"""The one form that every log takes once it is read: an array of raw records."""

import numpy as np

from albedometer.core.spectral import Array
from albedometer_firmware.flags import CLOCK_SYNCED

SIGNAL_UNITS = ("mV", "W/m2")
CLOCK_REPAIRED = CLOCK_SYNCED + 1
"""Beside the firmware's clock qualities: logged with an unset clock, and dated afterwards."""

RECORD = np.dtype(
    [
        ("time_ms", "i8"),  # Unix UTC, the middle of the interval
        ("interval_s", "f4"),
        ("signal", "f4", 6),  # less the zero offset
        ("signal_unit", "u1"),  # index into SIGNAL_UNITS
        ("temperature_c", "f4", 2),
        ("clock", "u1"),
        ("device_flags", "u2"),
        ("coverage", "f4"),
        ("variability", "f4"),
        ("device_albedo", "f4", 5),
        ("log_id", "u4"),
        ("sequence", "u4"),
        ("firmware_id", "u2"),
        ("calibration_id", "u2"),
        ("model_id", "u2"),
    ]
)


def blank_records(count: int) -> Array:
    """Records that say nothing yet: whole, unflagged, and with no result from a device."""
    records = np.zeros(count, RECORD)
    records["coverage"] = 1
    records["variability"] = records["device_albedo"] = np.nan
    return records
