"""A log that has been read and reconstructed once, so that any part of it shows at once."""

import math
import secrets
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from albedometer.app.tasks import Progress
from albedometer.core.errors import InputError
from albedometer.core.flags import NO_ALBEDO, NOT_GOOD, has
from albedometer.core.spectral import Array
from albedometer.core.sun import unix_ms
from albedometer.core.variables import Columns
from albedometer.formats.results.reading import Records, Result, Wanted, open_result
from albedometer.pipeline.diagnosis.accumulator import Evidence
from albedometer.pipeline.job import log_files
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.route import estimated_in_memory, results, screened
from albedometer.pipeline.selection import EVERYTHING, Selection
from albedometer.pipeline.sources import LogSource, open_source
from albedometer.sky import SkyClass
from albedometer.station.config import Station
from albedometer.studies.periods import Scope
from albedometer.studies.study import Study
from albedometer.studies.totals import Totals

_IN_MEMORY = ("ghi", "gri", "broadband_albedo", "effective_albedo_csi", "flags", "sky_class")
_UNSET_BEFORE_MS = 946_684_800_000
"""The year 2000. A clock that was never set counts from 1970."""
_KEPT_READINGS = 30_000
_MOST_READ_AGAIN = 100_000
_ROWS_AT_ONCE = 50_000


class Span(NamedTuple):
    """A range in Unix milliseconds, which includes the start but not the stop."""

    start_ms: int
    stop_ms: int


class OpenLog:
    """The timeline is in memory, and the other scalars on disk. Spectra are made on demand."""

    def __init__(self, paths: Sequence[Path], station: Station, progress: Progress) -> None:
        self.id, self.station = secrets.token_hex(4), station
        self.warnings: list[str] = []
        if len(paths) == 1 and open_result(paths[0]):
            raise InputError("this is a result; the app needs the log it was made from", paths[0])
        self.sources = log_files(paths, station)
        self.is_pair = bool(self.sources.pairs)
        self.recipe = Recipe.checked(station, is_pair=self.is_pair)
        self._study = Study.of(self.sources.paths, station)
        self.zone = self._study.scope.zone
        # A request may still use this log after another is opened, so the files are closed
        # only when the last reference to it is gone.
        self._lock, files = threading.Lock(), ExitStack()
        weakref.finalize(self, files.close)
        progress.begin("Reading")
        self._source = files.enter_context(
            open_source(self.sources, station, on_records=progress.advance)
        )
        self._scalars = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._reconstruct(progress)
        self.full_span = Span(int(self.time_ms[0]), int(self.time_ms[-1]) + 1000)

    def _reconstruct(self, progress: Progress) -> None:
        evidence = Evidence(self.station.site, self.station.logbook, self._study.about)
        if isinstance(self._source, LogSource):
            selection, dated = Selection(start_ms=_UNSET_BEFORE_MS), _dated_records(self._source)
            evidence.add_undated(len(self._source.spool) - dated)
        else:
            selection, dated = EVERYTHING, self._source.count(EVERYTHING)
        progress.begin("Reconstructing", dated)
        recipe, is_summed = replace(self.recipe, spectra=False), Totals(self._study).wants
        parts, kept = [], []
        for piece in results(self._source, recipe, selection):
            columns, time_ms = piece.columns, unix_ms(piece.readings.index)
            evidence.add(time_ms, columns)
            parts.append(
                {"time": time_ms}
                | {name: columns[name].copy() for name in _IN_MEMORY if name in columns}
            )
            self._store(
                {
                    name: values
                    for name, values in columns.items()
                    if is_summed(name) or name == "interval"
                }
            )
            kept.append(_good(piece.readings, math.ceil(dated / _KEPT_READINGS)))
            progress.advance(len(piece.readings.index))
        self.series = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self.time_ms, self._kept = self.series.pop("time"), pd.concat(kept)
        evidence.diagnosis().warn()

    def _store(self, columns: Columns) -> None:
        table = np.rec.fromarrays(list(columns.values()), names=list(columns))  # pyright: ignore[reportCallIssue, reportArgumentType]
        self._row_type = table.dtype
        self._scalars.write(table.tobytes())

    def rows(self, span: Span) -> slice:
        return slice(*np.searchsorted(self.time_ms, span).tolist())

    def nearest(self, time_ms: int) -> int:
        first = max(int(np.searchsorted(self.time_ms, time_ms)) - 1, 0)
        return first + int(np.abs(self.time_ms[first : first + 2] - time_ms).argmin())

    def brightest(self, span: Span) -> int:
        """The row of the brightest record, preferring good records and then clear skies."""
        rows = self.rows(span)
        if rows.start == rows.stop:
            return self.nearest(span.start_ms)
        flags, ghi = self.series["flags"][rows], np.nan_to_num(self.series["ghi"][rows])
        cloudy = self.series["sky_class"][rows] != SkyClass.CLEAR
        rank = 4 * has(flags, NO_ALBEDO) + 2 * has(flags, NOT_GOOD) + cloudy
        return rows.start + int(np.where(rank == rank.min(), ghi, -1).argmax())

    def readings_at(self, row: int) -> pd.DataFrame:
        time_ms = int(self.time_ms[row])
        among_equals = row - int(np.searchsorted(self.time_ms, time_ms))
        return self._readings(Span(time_ms, time_ms + 1)).iloc[[among_equals]]

    def moment(self, row: int) -> xr.Dataset:
        """One record with its spectra."""
        # The sky class depends on neighbouring records, so it is taken from the full series.
        readings = self.readings_at(row).assign(sky_class=self.series["sky_class"][row])
        return self.with_spectra(readings).isel(time=0)

    def with_spectra(self, readings: pd.DataFrame) -> xr.Dataset:
        return estimated_in_memory(readings, self.recipe)

    def good_readings(self, span: Span) -> pd.DataFrame:
        """The span's good readings: all of them if it is short, or else an even sample."""
        rows = self.rows(span)
        if len(self.time_ms) > _KEPT_READINGS and 0 < rows.stop - rows.start <= _MOST_READ_AGAIN:
            return _good(self._readings(span))
        return self._kept.iloc[slice(*np.searchsorted(unix_ms(self._kept.index), span))]

    def _readings(self, span: Span) -> pd.DataFrame:
        with self._lock:
            return pd.concat(screened(self._source, self.recipe.installation, Selection(*span)))

    def study(self, span: Span, progress: Progress, keep_low_sun: bool = False) -> Study:
        """The span as a study. The full span has no start or end, so its periods are whole days."""
        start, end = (
            None if time_ms == limit else datetime.fromtimestamp(time_ms / 1000, UTC)
            for time_ms, limit in zip(span, self.full_span, strict=True)
        )
        rows, about = self.rows(span), self._study.about

        def with_spectra(wanted: Wanted) -> Iterator[Records]:
            return Study.of(self.sources.paths, self.station, start=start, end=end).records(wanted)

        def read(wanted: Wanted) -> Iterator[Records]:
            progress.begin("Summing", rows.stop - rows.start)
            needs_spectra = self.recipe.spectra and wanted("albedo")
            for piece in with_spectra(wanted) if needs_spectra else self._stored(rows):
                progress.advance(len(piece.time_ms))
                yield piece

        scope = Scope.checked(
            self.station.site, start, end, None, keep_low_sun, self.station.logbook
        )
        return Study(scope, about, [(None, Result(about, read))])

    def _stored(self, rows: slice) -> Iterator[Records]:
        size = self._row_type.itemsize
        for first in range(rows.start, rows.stop, _ROWS_AT_ONCE):
            chunk = slice(first, min(first + _ROWS_AT_ONCE, rows.stop))
            with self._lock:
                self._scalars.seek(first * size)
                table = np.frombuffer(
                    self._scalars.read((chunk.stop - first) * size), self._row_type
                )
            columns: dict[str, Array] = {name: table[name] for name in table.dtype.names or ()}
            yield Records(self.time_ms[chunk], columns | {"flags": self.series["flags"][chunk]})


def _dated_records(source: LogSource) -> int:
    days = source.spool.days().items()
    dated = sum(count for day, count in days if day * 86_400_000 >= _UNSET_BEFORE_MS)
    if not dated:
        raise InputError("the station's clock was never set, so no record has a time")
    return dated


def _good(readings: pd.DataFrame, stride: int = 1) -> pd.DataFrame:
    rows = np.flatnonzero(~has(readings["flags"].to_numpy(), NOT_GOOD))
    return readings.take(rows[::stride])
