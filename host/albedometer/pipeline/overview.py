"""Keeping just enough of a long run to draw it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.flags import NO_SKY, NOT_GOOD, Flag, has
from albedometer.formats.figure import COURSE, save_overview
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.route import estimated_in_memory
from albedometer.pipeline.workers import Piece

_MOST_POINTS = 50_000


class Overview:
    """The time series, thinned, and its brightest good record."""

    def __init__(self) -> None:
        self._parts: list[pd.DataFrame] = []
        self._stride = 1
        self._best_rank = (False, 0.0)
        self._best: pd.DataFrame | None = None

    def add(self, piece: Piece) -> None:
        columns = piece.columns
        flags = columns["flags"]
        times = pd.DatetimeIndex(piece.readings.index).tz_convert(None)
        drawn = (name for name in (*COURSE, "gri") if name in columns)
        series = pd.DataFrame({name: columns[name] for name in drawn}, times)
        self._parts.append(series[~has(flags, Flag.BAD_CLOCK)].iloc[:: self._stride].copy())
        if sum(map(len, self._parts)) > _MOST_POINTS:
            self._parts, self._stride = [pd.concat(self._parts).iloc[::2]], 2 * self._stride
        good, ghi = ~has(flags, NOT_GOOD), np.where(has(flags, NO_SKY), 0, columns["ghi"])
        row = np.lexsort((ghi, good))[-1]
        if (rank := (bool(good[row]), float(ghi[row]))) > self._best_rank:
            self._best_rank = rank
            self._best = piece.readings.iloc[[row]]

    def save(self, path: Path, recipe: Recipe) -> None:
        moment = None
        if self._best is not None and not recipe.pyranometers:
            moment = estimated_in_memory(self._best, replace(recipe, spectra=True)).isel(time=0)
        save_overview(path, recipe.station_name or "", pd.concat(self._parts), moment)
