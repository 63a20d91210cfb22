"""Adding the sky class, which looks at the ten minutes before and after each record."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from albedometer.core.variables import Columns, output_columns
from albedometer.pipeline.recipe import Installation
from albedometer.pipeline.stream import times_of
from albedometer.pipeline.workers import Piece
from albedometer.sky.classes import NEIGHBOURHOOD_S, SkyClass, cloud_variability, sky_class


def with_sky_classes(pieces: Iterable[Piece], installation: Installation) -> Iterator[Piece]:
    """Each piece waits until the pieces after it cover its last record's neighbourhood."""
    waiting: deque[Piece] = deque()
    clues: Columns = {}
    first = 0  # the row of `clues` at which the first waiting piece begins

    def release() -> Piece:
        nonlocal clues, first
        piece = waiting.popleft()
        stop = first + len(piece.readings)
        classes = sky_class(
            clues["time_s"],
            clues["clear_sky_index"],
            clues.get("variability"),
            clues.get("cloud_okta"),
        )[first:stop]
        time_s = clues["time_s"]
        needed = np.searchsorted(time_s, time_s[stop - 1] - NEIGHBOURHOOD_S) if stop else 0
        clues, first = {name: values[needed:] for name, values in clues.items()}, stop - needed
        return _classified(piece, classes)

    for piece in pieces:
        if (latest := _clues(piece, installation)) is None:
            yield _classified(piece, np.full(len(piece.readings), SkyClass.UNKNOWN))
            continue
        clues = {name: np.append(clues.get(name, []), values) for name, values in latest.items()}
        waiting.append(piece)
        while len(waiting) > 1:
            last_s = clues["time_s"][first + len(waiting[0].readings) - 1]
            if clues["time_s"][-1] <= last_s + NEIGHBOURHOOD_S:
                break
            yield release()
    while waiting:
        yield release()


def _clues(piece: Piece, installation: Installation) -> Columns | None:
    """The arguments of `sky_class`; None for readings without times."""
    columns, time_s = piece.columns, times_of(piece.readings)
    if time_s is None:
        return None
    clues = {"time_s": time_s}
    for name in ("clear_sky_index", "variability", "cloud_okta"):
        if name in columns:
            clues[name] = columns[name]
    position = installation.positions(time_s)
    if position and {"variability", "interval"} <= columns.keys():
        names = ("variability", "interval", "solar_zenith", "solar_azimuth")
        clues["variability"] = cloud_variability(
            *(columns[name] for name in names), latitude=position.latitude
        )
    return clues


def _classified(piece: Piece, classes: np.ndarray) -> Piece:
    observed = piece.columns.get("sky_class", SkyClass.UNKNOWN)
    classes = np.where(observed == SkyClass.UNKNOWN, classes, observed)
    return Piece(piece.readings, output_columns(piece.columns | {"sky_class": classes}))
