"""Which instruments have data when, and when they can be compared."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from albedometer.calibration.arguments import ReferenceFiles
from albedometer.calibration.inversion import HIGH_SUN
from albedometer.core.atomic import replacing
from albedometer.core.errors import InputError
from albedometer.core.spectral import Array
from albedometer.core.sun import unix_seconds
from albedometer.core.table import find_layout
from albedometer.formats.figure import BLUE, GREEN, ORANGE, PURPLE
from albedometer.formats.logs.files import find_sources, spooled
from albedometer.formats.reference import read_references
from albedometer.formats.sky_classes import read_sky_classes
from albedometer.pipeline.calibrate import sun_place
from albedometer.station.config import Station
from albedometer_firmware.flags import CLOCK_UNSET

STATION, REFERENCE, UNUSABLE, SKY = "station", "reference", "direct normal only", "sky classes"

_GAP_MINUTES = 15
"""A shorter gap does not break a period."""
_COLOURS = {STATION: BLUE, REFERENCE: ORANGE, UNUSABLE: "grey", SKY: PURPLE}
_RECORDS_PER_SPAN = 200_000


@dataclass(frozen=True, eq=False)
class Track:
    kind: str
    name: str
    minutes: Array
    """The minutes since 1970 that lie within one of its periods, ascending."""


def read_tracks(logs: Sequence[Path], references: ReferenceFiles, station: Station) -> list[Track]:
    """`logs` may hold references and sky-class files too: they are told apart by content."""
    tracks, others = [], list(references.up)
    for path in logs:
        if _is_log(path):
            tracks.append(
                _track(STATION, f"{station.name}: {path.name}", _log_times(path, station))
            )
        elif _has_sky_classes(path):
            classes = read_sky_classes(path, station.site.timezone)
            tracks.append(_track(SKY, path.name, unix_seconds(pd.DatetimeIndex(classes.index))))
        else:
            others.append(path)
    options = replace(references, up=others).beside(station).options
    groups: dict[tuple[str, str], list[Array]] = {}
    for reference in read_references(others, options) if others else ():
        # A folder is one instrument, however many files it holds.
        folder = next((path for path in others if path in reference.paths[0].parents), None)
        name = f"{reference.format}: {folder.name if folder else reference.name}"
        kind = UNUSABLE if reference.says_direct_normal else REFERENCE
        groups.setdefault((kind, name), []).append(reference.time_s)
    return tracks + [
        _track(kind, name, np.concatenate(times)) for (kind, name), times in groups.items()
    ]


def _is_log(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):  # reading it will give them
            find_sources([path])
    except InputError:
        return False
    return True


def _has_sky_classes(path: Path) -> bool:
    try:
        find_layout(path, ["skyclass"])
    except InputError:
        return False
    return True


def _log_times(path: Path, station: Station) -> Array:
    minutes = []
    with spooled(find_sources([path]), station) as spool:
        for span in spool.spans(_RECORDS_PER_SPAN):
            records = spool.read(*span)
            minutes.append(np.unique(records["time_ms"][records["clock"] != CLOCK_UNSET] // 60_000))
    return 60.0 * np.concatenate(minutes)


def _track(kind: str, name: str, time_s: Array) -> Track:
    minutes = np.unique(time_s // 60).astype(np.int64)
    filled = [np.arange(first, last + 1) for first, last in periods(minutes, _GAP_MINUTES)]
    return Track(kind, name, np.concatenate([minutes[:0], *filled]))


def periods(minutes: Array, gap: int = 1) -> Array:
    """(period, 2): the first and last minute of each run."""
    breaks = np.flatnonzero(np.diff(minutes) > gap)
    return np.c_[np.r_[minutes[:1], minutes[breaks + 1]], np.r_[minutes[breaks], minutes[-1:]]]


def _of_kind(tracks: list[Track], kind: str) -> Array:
    return np.unique(
        np.concatenate([[], *(track.minutes for track in tracks if track.kind == kind)])
    )


def usable_minutes(tracks: list[Track], station: Station) -> Array:
    """When the station and a horizontal reference both have data, with the sun above 20°.

    The periods that the logbook excludes are left out.
    """
    shared_minutes = np.intersect1d(_of_kind(tracks, STATION), _of_kind(tracks, REFERENCE))
    time_s, logbook = 60 * shared_minutes + 30, station.logbook
    high_sun = sun_place(time_s, logbook.positions(station.site, time_s)).up > HIGH_SUN
    return shared_minutes[high_sun & ~logbook.excludes(time_s)]


def _text(minute: float) -> str:
    return f"{pd.Timestamp(60 * int(minute), unit='s'):%Y-%m-%d %H:%M}"


def track_table(tracks: list[Track]) -> pd.DataFrame:
    rows = [
        (
            track.kind,
            *([_text(track.minutes[end]) for end in (0, -1)] if len(track.minutes) else "--"),
            len(periods(track.minutes)),
            len(track.minutes) / 60,
        )
        for track in tracks
    ]
    names = pd.Index([track.name for track in tracks], name="Data")
    return pd.DataFrame(rows, names, ["Kind", "From (UTC)", "To", "Periods", "Hours"])


def overlap_table(tracks: list[Track], station: Station) -> pd.DataFrame:
    usable, classed = usable_minutes(tracks, station), _of_kind(tracks, SKY)
    firsts, lasts = periods(usable).T
    table = pd.DataFrame(
        {"To": [_text(last) for last in lasts], "Hours": (lasts - firsts + 1) / 60},
        pd.Index([_text(first) for first in firsts], name="From (UTC)"),
    )
    if len(classed):
        counts = np.searchsorted(classed, lasts, "right") - np.searchsorted(classed, firsts)
        table["With sky classes"] = counts / 60
    return table


def save_picture(tracks: list[Track], station: Station, path: Path) -> None:
    rows = [(track.name, track.minutes, _COLOURS[track.kind]) for track in tracks]
    rows.append(("Usable overlap, sun above 20°", usable_minutes(tracks, station), GREEN))
    figure = Figure(figsize=(11, min(1.2 + 0.4 * len(rows), 40)), layout="constrained")
    axes = figure.subplots()
    for height, (_, minutes, colour) in enumerate(rows):
        firsts, lasts = periods(minutes).astype(np.int64).T
        starts = matplotlib.dates.date2num(firsts.astype("datetime64[m]"))
        bars = list(zip(starts, (lasts - firsts + 1) / 1440, strict=True))
        axes.broken_barh(bars, (height - 0.3, 0.6), color=colour, linewidth=0.8)
    axes.set_yticks(range(len(rows)), [name for name, _, _ in rows], parse_math=False)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Time (UTC)")
    locator = matplotlib.dates.AutoDateLocator()
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    axes.grid(axis="x", alpha=0.25)
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100)
