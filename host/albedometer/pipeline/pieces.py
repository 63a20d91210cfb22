"""Computing a long run in pieces: here or on a Dask cluster, and each piece only once."""

import hashlib
import json
import shutil
import time
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from albedometer.core.atomic import replacing
from albedometer.core.errors import AlbedometerError
from albedometer.pipeline.block import Columns
from albedometer.pipeline.estimate import estimate
from albedometer.pipeline.recipe import Recipe
from albedometer.sky.classes import NEIGHBOURHOOD_S

_SCALAR_ROWS, _SPECTRUM_ROWS, _SWARM_ROWS, _SMARTS_ROWS = 50_000, 2048, 100, 2
_SAVED_AFTER_S = 5
"""Saving a piece costs a good part of computing it, which a short run need not pay."""
_CONNECT_TIMEOUT_S = 10
_PRESENT = ".present"


@dataclass(frozen=True)
class Piece:
    readings: pd.DataFrame
    """With some neighbours on both sides, which the sky class looks at."""
    own: slice

    @property
    def index(self) -> pd.Index:
        return self.readings.index[self.own]


def split(spans: Iterable[pd.DataFrame], recipe: Recipe) -> Iterator[Piece]:
    """Pieces small enough to hold in memory, and to lose no more than seconds when interrupted."""
    size = _SPECTRUM_ROWS if recipe.spectra else _SCALAR_ROWS
    reach = pd.Timedelta(seconds=NEIGHBOURHOOD_S)
    if recipe.swarm:
        size, reach = _SMARTS_ROWS if recipe.swarm.smarts else _SWARM_ROWS, pd.Timedelta(0)
    for span in spans:
        for start in range(0, len(span), size):
            stop = min(start + size, len(span))
            first = int(span.index.searchsorted(span.index[start] - reach))
            last = int(span.index.searchsorted(span.index[stop - 1] + reach, "right"))
            yield Piece(span.iloc[first:last], slice(start - first, stop - first))


def compute(piece: Piece, recipe: Recipe) -> Columns:
    return {name: values[piece.own] for name, values in estimate(piece.readings, recipe).items()}


@dataclass(frozen=True)
class Workers:
    start: Callable[[Piece], Callable[[], Columns]]
    """Begins a piece, and returns what waits for it."""
    at_once: int


@contextmanager
def workers(recipe: Recipe, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        # One piece is computed while the next is read and the last is written.
        pool = ThreadPoolExecutor(1)
        try:
            yield Workers(lambda piece: pool.submit(compute, piece, recipe).result, 2)
        finally:
            pool.shutdown(cancel_futures=True)
        return
    with _connect(scheduler) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise AlbedometerError(f"the Dask scheduler at {scheduler} has no workers")
        shared = client.scatter([recipe], broadcast=True, hash=False)[0]
        yield Workers(
            lambda piece: client.submit(compute, piece, shared, pure=False).result, 2 * threads
        )


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise AlbedometerError("--scheduler needs Dask: install the `cluster` extra") from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AlbedometerError(f"no Dask scheduler answers at {scheduler}: {error}") from error


class Checkpoints:
    """Finished pieces on disk, named by a hash of all that went in: a stale one is never used."""

    def __init__(self, output: Path, recipe: Recipe) -> None:
        self.folder = output.with_name(f".{output.name}.resume")
        self.reused = 0
        self._save_from = time.monotonic() + (0 if recipe.swarm else _SAVED_AFTER_S)
        self._recipe = json.dumps([recipe.provenance(), recipe.spectra]).encode()

    def _path_of(self, piece: Piece) -> Path:
        digest = hashlib.sha256(self._recipe + repr((piece.own, list(piece.readings))).encode())
        digest.update(piece.readings.index.to_numpy("datetime64[ms]").tobytes())
        for _, column in piece.readings.items():
            digest.update(column.to_numpy().tobytes())
        return self.folder / f"{digest.hexdigest()[:32]}.npz"

    def has(self, piece: Piece) -> bool:
        return self.folder.exists() and self._path_of(piece).exists()

    def load(self, piece: Piece) -> Columns | None:
        try:
            with np.load(self._path_of(piece), allow_pickle=False) as members:
                stored = {name: members[name] for name in members.files}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        for name in [name for name in stored if name + _PRESENT in stored]:
            present, spectra = stored.pop(name + _PRESENT), stored[name]
            stored[name] = np.full((len(present), spectra.shape[1]), np.nan, spectra.dtype)
            stored[name][present] = spectra
        self.reused += 1
        return stored

    def save(self, piece: Piece, columns: Columns) -> None:
        if time.monotonic() < self._save_from:
            return
        members: dict[str, Any] = dict(columns)
        for name, values in columns.items():
            if values.ndim > 1:
                members[name + _PRESENT] = ~np.isnan(values[:, 0])
                members[name] = values[members[name + _PRESENT]]
        self.folder.mkdir(exist_ok=True)
        with replacing(self._path_of(piece)) as partial:
            np.savez(partial, **members)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def results(
    pieces: Iterable[Piece], pool: Workers, saved: Checkpoints
) -> Iterator[tuple[Piece, Columns]]:
    """Each piece with its variables, in order."""
    begun: deque[tuple[Piece, Callable[[], Columns] | None]] = deque()

    def finish() -> tuple[Piece, Columns]:
        piece, wait = begun.popleft()
        columns = None if wait else saved.load(piece)
        if columns is None:
            columns = (wait or pool.start(piece))()
            saved.save(piece, columns)
        return piece, columns

    for piece in pieces:
        begun.append((piece, None if saved.has(piece) else pool.start(piece)))
        if len(begun) >= pool.at_once:
            yield finish()
    while begun:
        yield finish()


def read_ahead(pieces: Iterator[Piece]) -> Generator[Piece, None, None]:
    """Make each piece in another thread, while the one before it is being used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = pool.submit(next, pieces, None)
            yield piece
