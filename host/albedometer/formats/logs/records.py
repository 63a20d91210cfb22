"""The one form that every log takes once it is read: an array of raw records."""

import numpy as np

from albedometer.core.spectral import Array
from albedometer_firmware.flags import CLOCK_SYNCED

SIGNAL_UNITS = ("mV", "W/m2")
CLOCK_REPAIRED = CLOCK_SYNCED + 1
"""The clock quality of a record that was logged with an unset clock and dated afterwards."""

RECORD = np.dtype(
    [
        ("time_ms", "i8"),  # Unix UTC, the middle of the interval
        ("interval_s", "f4"),
        ("signal", "f4", 6),  # with the zero offset subtracted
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
    """Records to be filled in. They have full coverage, no flags and no result from a device."""
    blank = np.zeros(1, RECORD)
    blank["coverage"] = 1
    blank["variability"] = blank["device_albedo"] = np.nan
    return np.frombuffer(bytearray(blank.tobytes()) * count, RECORD)  # faster than field by field
