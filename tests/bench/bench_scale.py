"""Time and memory of `albedometer reconstruct` on long logs, beside pandas and pvlib.

The logs are synthetic. Each run is a whole process, start-up included.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.formats.logs.tudelft import SIGNALS
from albedometer_firmware import record as codec
from support.logs import NOON_S, TUDELFT, block, daylight, record, write_station

YEAR = 525_600
TUDELFT_FACTORS = [1.5872, 1.2886, 0.8025] * 2


def write_years(path, years):
    """One year is packed by the firmware's codec; later years repeat it under new headers."""
    signals = daylight(NOON_S + 60 * np.arange(YEAR)).tolist()
    packed = [codec.pack_record(record(values)) for values in signals]
    header = codec.unpack_header(block([record()]))
    with path.open("wb") as file:
        for first in range(0, years * YEAR, 10):
            dated = header._replace(sequence=first, time_s=NOON_S + 60 * first)
            file.write(codec.pack_block(dated, packed[first % YEAR : first % YEAR + 10]))
    return path


def write_tudelft(path, rows, step_s):
    time_s = NOON_S + step_s * np.arange(rows)
    table = pd.DataFrame(daylight(time_s) / TUDELFT_FACTORS + 0.11, columns=SIGNALS)
    local = pd.to_datetime(time_s + 3600, unit="s").strftime("%d/%m/%Y %H:%M:%S")
    celsius = 25 + np.sin(time_s / 1e4)
    table = table.assign(
        **{"Time": time_s, "Date and Time": local}, TempTop=celsius, TempBTM=celsius
    )
    table[list(pd.read_csv(TUDELFT))].to_csv(path, index=False, float_format="%.2f")
    return path


# The last thing that each process does. Linux's ru_maxrss would start from the parent's.
PRINT_PEAK_BYTES = """
import pathlib, resource
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(1024 * int(status.read_text().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
COMMAND = "from albedometer.cli import main; main(standalone_mode=False)"
SOLAR_POSITION = """
import sys, pandas, pvlib
times = pandas.to_datetime(pandas.read_csv(sys.argv[1])["Time"], unit="s", utc=True)
pvlib.solarposition.get_solarposition(pandas.DatetimeIndex(times), 52.0, 4.4)
"""


def measure(code, *arguments):
    """Elapsed seconds and peak GB of one Python process."""
    command = [sys.executable, "-c", code + PRINT_PEAK_BYTES, *map(str, arguments)]
    start = time.perf_counter()
    output = subprocess.check_output(command)
    return time.perf_counter() - start, int(output.split()[-1]) / 1e9


def in_turn(rounds, *runs):
    """Each run's median seconds and GB. They take turns, so a busy spell slows all alike."""
    return np.median([[measure(*run) for run in runs] for _ in range(rounds)], axis=0)


def main(folder):
    met = []

    def report(what, value, limit):
        met.append(value <= limit)
        print(f"{what:<62}{value:6.2f} (at most {limit})" + "  MISSED" * (not met[-1]))

    def reconstruct(log, station):
        return COMMAND, "reconstruct", log, "--station", station, "-o", folder / "out.parquet"

    table = write_tudelft(folder / "year.csv", YEAR, 60)
    (year_s, year_gb), (peer_s, _) = in_turn(
        5, reconstruct(table, "tudelft"), (SOLAR_POSITION, table)
    )
    print(
        f"A year of 1-minute rows: {year_s:.1f} s; read_csv and get_solarposition: {peer_s:.1f} s"
    )
    report("A year from CSV to Parquet, over that peer", year_s / peer_s, 1)
    report("  its peak memory in GB", year_gb, 0.5)

    (sample_s, _), (import_s, _) = in_turn(7, reconstruct(TUDELFT, "tudelft"), ("import pvlib",))
    report("The 19-row sample, over `import pvlib`", sample_s / import_s, 1.8)

    station = write_station(folder)
    logs = (write_years(folder / f"{years}.alb", years) for years in (1, 10))
    (one_s, _), (ten_s, ten_gb) = in_turn(1, *(reconstruct(log, station) for log in logs))
    report("Ten years of our own log, over one year", ten_s / one_s, 10)
    report("  their peak memory in GB", ten_gb, 0.5)
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
