"""Ten years of 1-minute results must go through the report in bounded memory."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from albedometer import Flag
from albedometer.core.sun import sun_at, unix_seconds
from albedometer.formats.results.chunk import ResultChunk
from albedometer.formats.results.files import writing
from support.studies import DELFT, middles, station_result

MOST_MEGABYTES = 700
MEASURED = """
import re, sys, time
from albedometer.cli import main
main(sys.argv[1:], standalone_mode=False)
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("suffix", [".nc", ".parquet"])
def test_ten_years_of_minutes(tmp_path, suffix):
    path, page = tmp_path / f"result{suffix}", tmp_path / "page.html"
    record = station_result(middles("2025-06-21 11:00", "2025-06-21 11:01"), DELFT)
    with writing(path) as write:
        for month in pd.date_range("2020", periods=120, freq="MS"):
            times = middles(month, month + pd.offsets.MonthBegin())
            piece = record.isel(time=np.zeros(len(times), int))
            sun = sun_at(unix_seconds(times), DELFT)
            piece["solar_zenith"][:], piece["solar_azimuth"][:] = sun.zenith, sun.azimuth
            piece["flags"][:] = np.where(sun.zenith > 80, Flag.NIGHT, 0)
            write(ResultChunk.of(piece.assign_coords(time=times.tz_convert(None))))
    command = [sys.executable, "-c", MEASURED, "report", path, "-o", page]
    seconds, kilobytes = map(float, subprocess.check_output(command).split()[-2:])
    path.unlink()
    print(f"{suffix}: {seconds:.0f} s of CPU time, {kilobytes / 1000:.0f} MB")
    assert "5,260,320 records" in page.read_text("utf-8")
    assert kilobytes / 1000 < MOST_MEGABYTES
