"""Time and memory of `albedometer reconstruct` on long logs, beside pandas.read_csv.

The logs are synthetic. Each run is a process of its own, timed after its imports.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.formats.logs.tudelft import SIGNALS
from albedometer_firmware import record as codec
from support.logs import NOON_S, TUDELFT, block, daylight, record, run, write_station

YEAR = 525_600
TUDELFT_FACTORS = [1.5872, 1.2886, 0.8025] * 2


def write_years(path, years):
    """One year is packed by the firmware's codec; later years repeat it under new headers."""
    signals = daylight(NOON_S + 60 * np.arange(YEAR)).tolist()
    packed = [codec.pack_record(record(own)) for own in signals]
    header = codec.unpack_header(block([record()]))
    with path.open("wb") as file:
        for first in range(0, years * YEAR, 10):
            own = header._replace(sequence=first, time_s=NOON_S + 60 * first)
            file.write(codec.pack_block(own, packed[first % YEAR : first % YEAR + 10]))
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


def timed(function, *arguments):
    """Seconds elapsed, and on the processor over all threads."""
    start = np.array([time.perf_counter(), time.process_time()])
    function(*arguments)
    return [time.perf_counter(), time.process_time()] - start


def measure(*arguments):
    """Seconds and peak GB of one command."""
    command = [sys.executable, __file__, *map(str, arguments)]
    seconds, memory_gb = json.loads(subprocess.check_output(command))
    return np.array(seconds), memory_gb


def child(arguments):
    with tempfile.TemporaryDirectory() as folder:
        run("reconstruct", TUDELFT, "--station", "tudelft", "-o", Path(folder) / "start-up.nc")
    results = []
    seconds = timed(lambda: results.append(run("reconstruct", *arguments)))
    assert results[0].exit_code == 0, results[0].output
    print(json.dumps([list(seconds), peak_gb()]))


def peak_gb():
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts from the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def main(folder):
    station, met = write_station(folder), []

    def report(what, value, limit, unit):
        value, *processor = np.atleast_1d(value)
        met.append(value <= limit)
        notes = "".join(f"; {own:.1f} x in CPU time" for own in processor) + "  MISSED" * (
            not met[-1]
        )
        print(f"{what:<58}{value:6.2f} {unit:<3}(at most {limit}){notes}")

    minutes = write_tudelft(folder / "year.csv", YEAR, 60)
    peer_s = np.median([timed(pd.read_csv, minutes) for _ in range(3)], axis=0)
    out = ("--station", station, "-o", folder / "out.parquet")
    year_s, year_gb = measure(write_years(folder / "1.alb", 1), *out)
    print(f"A year of 1-minute records: {year_s[0]:.1f} s; pandas.read_csv: {peer_s[0]:.2f} s")
    report("A year to scalars, over read_csv", year_s / peer_s, 30, "x")
    report("  its peak memory", year_gb, 1, "GB")
    csv_s, _ = measure(minutes, "--station", "tudelft", "-o", folder / "out.csv")
    report("The same from that CSV to a CSV, over read_csv", csv_s / peer_s, 30, "x")
    decade_s, decade_gb = measure(write_years(folder / "10.alb", 10), *out)
    report("Ten years, over one year", decade_s / year_s, 11, "x")
    report("  their peak memory", decade_gb, 1, "GB")

    seconds = write_tudelft(folder / "seconds.csv", 1_350_000, 1)
    peer_s = np.median([timed(pd.read_csv, seconds) for _ in range(3)], axis=0)
    options = ("--station", "tudelft", "--resample", "1min", "-o", folder / "out.nc")
    size_mb, (spectra_s, _) = seconds.stat().st_size / 1e6, measure(seconds, *options)
    report(
        f"{size_mb:.0f} MB of 1 s rows to 1-minute spectra, over read_csv",
        spectra_s / peer_s,
        8,
        "x",
    )
    return all(met)


if __name__ == "__main__":
    if sys.argv[1:]:
        child(sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(not main(Path(scratch)))
