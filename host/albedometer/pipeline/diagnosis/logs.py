"""What the diagnosis takes from logs, besides the results that were asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.sun import unix_ms
from albedometer.core.variables import Columns
from albedometer.formats.logs.files import find_sources
from albedometer.pipeline.diagnosis import boards
from albedometer.pipeline.diagnosis.accumulator import Diagnosis, Evidence
from albedometer.pipeline.diagnosis.provenance import calibration_starts_s
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.route import results
from albedometer.pipeline.selection import EVERYTHING, Selection
from albedometer.pipeline.sources import LogSource, Source, open_logs
from albedometer.station.config import Station
from albedometer_firmware.flags import CLOCK_UNSET


def diagnose_logs(paths: Sequence[Path], station: Station, start: datetime | None) -> Diagnosis:
    """Records without a date count whatever the `start`, since they may be recent."""
    recipe, selection = Recipe.checked(station, spectra=False), Selection.checked(start, None, None)
    with open_logs(find_sources(paths), station) as source:
        evidence = Evidence(station.site, station.logbook, source.about)
        for records in source.raw_chunks(Selection(stop_ms=selection.start_ms)):
            evidence.add_undated(int(np.count_nonzero(records["clock"] == CLOCK_UNSET)))
        for time_ms, columns in around_new_logs(source, recipe, selection):
            evidence.add_out_of_range(time_ms, columns)
        for piece in results(source, recipe, selection):
            evidence.add(unix_ms(piece.readings.index), piece.columns)
    return evidence.diagnosis()


def around_new_logs(
    source: Source, recipe: Recipe, selection: Selection
) -> Iterator[tuple[Array, Columns]]:
    """Times and results outside the time range that may show another board within it."""
    if not isinstance(source, LogSource) or replace(selection, step_s=None) == EVERYTHING:
        return
    recipe = replace(recipe, spectra=False, swarm=None)
    for window in _windows(source, selection):
        before = replace(window, stop_ms=min(window.stop_ms, selection.start_ms))
        after = replace(window, start_ms=max(window.start_ms, selection.stop_ms))
        for part in (before, after):
            if next(source.raw_chunks(part), None) is not None:
                for piece in results(source, recipe, part):
                    yield unix_ms(piece.readings.index), piece.columns


def _windows(source: LogSource, selection: Selection) -> list[Selection]:
    """The weeks around each new log that has no calibration of its own when the range starts."""
    logs, calibrated_s = boards.LogStarts(), calibration_starts_s(source.about) or ()
    for records in source.raw_chunks(Selection(stop_ms=selection.stop_ms)):
        dated = records["clock"] != CLOCK_UNSET
        logs.add(records["time_ms"][dated] / 1000, records["log_id"][dated])
    windows: list[Selection] = []
    for changed_s in logs.changes_s():
        if 1000 * boards.calibrated_again_s(changed_s, calibrated_s) > selection.start_ms:
            changed_ms = round(1000 * changed_s)
            window = Selection(changed_ms, changed_ms).widened(1000 * boards.COMPARED_WITHIN_S)
            if windows and window.start_ms <= windows[-1].stop_ms:
                window = replace(window, start_ms=windows.pop().start_ms)
            windows.append(window)
    return windows
