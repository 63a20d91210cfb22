"""One station's logs to one result file, in bounded memory."""

import shutil
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.flags import FLAG_NAMES, NO_ALBEDO, has
from albedometer.core.variables import describe
from albedometer.formats.logs.files import Sources, find_sources, spooled
from albedometer.formats.logs.spool import Spool
from albedometer.formats.results.dataset import as_dataset
from albedometer.formats.results.files import check_output, remove_leftovers, writing
from albedometer.pipeline.block import Columns
from albedometer.pipeline.logs import Selection, screened_spans
from albedometer.pipeline.pieces import Checkpoints, Piece, read_ahead, results, split, workers
from albedometer.pipeline.recipe import Recipe
from albedometer.station.config import Station

_SCALAR_BYTES, _SPECTRUM_BYTES = 400, 31_000
"""Disk per row. Half of all rows have no spectrum, but checkpoints hold a second copy."""
_NAMED_INPUTS = 20


@dataclass(frozen=True)
class Observations:
    """Further columns for the readings, such as weather, each joined to the nearest time."""

    table: pd.DataFrame
    within: timedelta

    def joined_to(self, readings: pd.DataFrame) -> pd.DataFrame:
        table = self.table[~self.table.index.duplicated()].sort_index()
        tolerance = pd.Timedelta(self.within)
        nearest = table.reindex(readings.index, method="nearest", tolerance=tolerance)
        joined = {}
        for name, column in nearest.items():
            variable = describe(str(name))
            unknown = 0 if variable and not variable.is_float else np.nan  # a code has no NaN
            earlier = readings[name].to_numpy() if name in readings else unknown
            joined[str(name)] = np.where(column.isna(), earlier, column.to_numpy(float))
        return readings.assign(**joined)

    def meets(self, times: pd.Index) -> bool:
        own = self.table.index.unique().sort_values()
        nearest = own.get_indexer(times, method="nearest", tolerance=pd.Timedelta(self.within))
        return bool((nearest >= 0).any())


@dataclass
class Tally:
    records: int = 0
    with_albedo: int = 0
    resumed_pieces: int = 0
    flags: Counter[str] = field(default_factory=Counter)

    def add(self, flags: np.ndarray) -> None:
        self.records += len(flags)
        self.with_albedo += int(np.sum(~has(flags, NO_ALBEDO)))
        self.flags += Counter(
            {name: int(has(flags, bit).sum()) for bit, name in FLAG_NAMES.items()}
        )


@dataclass(frozen=True)
class Job:
    logs: Sequence[Path]
    station: Station
    selection: Selection
    recipe: Recipe
    output: Path
    observations: Sequence[Observations] = ()
    skip_bad_rows: bool = False
    scheduler: str | None = None

    def run(self, on_piece: Callable[[Piece, Columns], None] = lambda *_: None) -> Tally:
        """Write the output. Run again after an interruption, it reuses the finished pieces."""
        check_output(self.output)
        sources = find_sources(self.logs)
        if self.output.exists() and any(map(self.output.samefile, sources.paths)):
            raise InputError("this is one of the logs; choose another output", self.output)
        remove_leftovers(self.output)
        tally, saved = Tally(), Checkpoints(self.output, self.recipe)
        with (
            tqdm(
                desc="Reading", unit=" records", unit_scale=True, disable=None, leave=False
            ) as bar,
            spooled(sources, self.station, self.skip_bad_rows, bar.update) as spool,
        ):
            rows = self.selection.rows(spool)
            self._check_space(rows)
            bar.set_description("Reconstructing")
            bar.reset(rows)
            about = self._provenance(sources)
            with (
                workers(self.recipe, self.scheduler) as pool,
                writing(self.output) as write,
                closing(read_ahead(split(self._spans(spool), self.recipe))) as pieces,
            ):
                for piece, columns in results(pieces, pool, saved):
                    write(as_dataset(columns, piece.index, about))
                    on_piece(piece, columns)
                    tally.add(columns["flags"])
                    bar.update(len(piece.index))
        tally.resumed_pieces = saved.reused
        saved.clear()
        return tally

    def _spans(self, spool: Spool) -> Iterator[pd.DataFrame]:
        unmet = list(self.observations)
        for span in screened_spans(spool, self.station, self.selection):
            unmet = [observed for observed in unmet if not observed.meets(span.index)]
            for observed in self.observations:
                span = observed.joined_to(span)
            yield span
        for observed in unmet:
            names, times = ", ".join(observed.table.columns), observed.table.index
            message = (
                f"the table of {names} was not used: it spans {times.min():%Y-%m-%d %H:%M} to "
                f"{times.max():%Y-%m-%d %H:%M} UTC, and no record lies near its times"
            )
            warnings.warn(message, AlbedometerWarning, stacklevel=2)

    def _check_space(self, rows: int) -> None:
        needed = rows * (_SCALAR_BYTES + _SPECTRUM_BYTES * self.recipe.spectra)
        free = shutil.disk_usage(self.output.parent).free
        if needed > free:
            raise InputError(
                f"{rows:,} rows need about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free; "
                "use --resample, --start and --end, or --no-spectra",
                self.output,
            )

    def _provenance(self, sources: Sources) -> dict[str, str | float]:
        chosen = self.selection.calibration
        inputs = [f"{path.name} ({path.stat().st_size} bytes)" for path in sources.paths]
        if len(inputs) > _NAMED_INPUTS:
            inputs[_NAMED_INPUTS - 1 : -1] = [f"{len(inputs) - _NAMED_INPUTS} more"]
        calibrations = [
            f"{own.name} (id {own.id}, from {own.valid_from or 'the beginning'})"
            for own in ([chosen] if chosen else self.station.calibrations)
        ]
        return self.recipe.provenance() | {
            "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} albedometer reconstruct",
            "station": self.station.name,
            "input": "; ".join(inputs),
            "calibration": "; ".join(calibrations),
        }
