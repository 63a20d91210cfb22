"""Keeping just enough of a long run to draw it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from albedometer.core.flags import NO_SKY, NOT_GOOD, Flag, has
from albedometer.formats.figure import COURSE
from albedometer.formats.results.dataset import as_dataset
from albedometer.pipeline.block import Columns
from albedometer.pipeline.estimate import estimate
from albedometer.pipeline.pieces import Piece
from albedometer.pipeline.recipe import Recipe

_MOST_POINTS = 50_000


class Overview:
    """The period's course, thinned, and its brightest good record."""

    def __init__(self) -> None:
        self._parts: list[pd.DataFrame] = []
        self._stride = 1
        self._best_rank = (False, 0.0)
        self._best: pd.DataFrame | None = None

    def add(self, piece: Piece, columns: Columns) -> None:
        flags = columns["flags"]
        times = pd.DatetimeIndex(piece.index).tz_convert(None)
        course = pd.DataFrame({name: columns[name] for name in COURSE}, times)
        self._parts.append(course[~has(flags, Flag.BAD_CLOCK)].iloc[:: self._stride].copy())
        if sum(map(len, self._parts)) > _MOST_POINTS:
            self._parts, self._stride = [self.course().iloc[::2]], 2 * self._stride
        good, ghi = ~has(flags, NOT_GOOD), np.where(has(flags, NO_SKY), 0, columns["ghi"])
        row = np.lexsort((ghi, good))[-1]
        if (rank := (bool(good[row]), float(ghi[row]))) > self._best_rank:
            self._best_rank = rank
            self._best = piece.readings.iloc[piece.own].iloc[[row]]

    def course(self) -> pd.DataFrame:
        return pd.concat(self._parts)

    def moment(self, recipe: Recipe) -> xr.Dataset | None:
        if self._best is None:
            return None
        columns = estimate(self._best, replace(recipe, spectra=True))
        return as_dataset(columns, self._best.index, {}).isel(time=0)
