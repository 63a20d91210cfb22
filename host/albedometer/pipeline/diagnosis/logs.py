"""The diagnosis of logs whose results are not wanted."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from albedometer.core.sun import unix_ms
from albedometer.formats.logs.files import find_sources
from albedometer.pipeline.diagnosis.accumulator import Diagnosis, Evidence
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.route import results
from albedometer.pipeline.selection import Selection
from albedometer.pipeline.sources import open_logs
from albedometer.station.config import Station


def diagnose_logs(paths: Sequence[Path], station: Station, start: datetime | None) -> Diagnosis:
    recipe, selection = Recipe.checked(station, spectra=False), Selection.checked(start, None, None)
    with open_logs(find_sources(paths), station) as source:
        evidence = Evidence(station.site, station.logbook, source.about)
        for piece in results(source, recipe, selection):
            evidence.add(unix_ms(piece.readings.index), piece.columns)
    return evidence.diagnosis()
