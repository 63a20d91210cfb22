"""Recognising logs by their content, and reading any mix of them into one spool."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.spectral import Array
from albedometer.core.table import Layout
from albedometer.core.text import open_bytes
from albedometer.formats.archive.store import archive_blocks
from albedometer.formats.logs.blocks import LOG_SUFFIX, decode_blocks, file_blocks, split_blocks
from albedometer.formats.logs.spool import Spool
from albedometer.formats.logs.tudelft import tudelft_layout, tudelft_records
from albedometer.station.config import Station
from albedometer_firmware.record import MAGIC

_SQLITE_MAGIC = b"SQLite format 3\x00"
_SUFFIXES_IN_FOLDERS = {LOG_SUFFIX, ".csv", ".tsv", ".txt", ".gz", ".sqlite", ".db"}
_NEVER_LOGS = {"console.txt", "crash.txt"}
"""What the simulator and the firmware leave beside a log."""
_SNIFF_BYTES = 16_384


@dataclass
class Sources:
    block_files: list[Path] = field(default_factory=list)
    archives: list[Path] = field(default_factory=list)
    tables: list[Layout] = field(default_factory=list)

    @property
    def paths(self) -> list[Path]:
        return [*self.block_files, *self.archives, *(table.path for table in self.tables)]


def find_sources(paths: Sequence[Path]) -> Sources:
    """A named file must be a log. In a folder, other files are passed over with a warning."""
    if not paths:
        raise InputError("name at least one log")
    sources = Sources()
    for path in paths:
        if not path.is_dir():
            _add(path, sources)
            continue
        before, refusals = len(sources.paths), []
        for file in _candidates(path):
            try:
                _add(file, sources)
            except InputError as error:
                refusals.append(error)
        if len(sources.paths) == before:
            raise refusals[0] if refusals else InputError("this folder holds no logs", path)
        for error in refusals:
            warnings.warn(f"not read as a log: {error}", AlbedometerWarning, stacklevel=2)
    return sources


def _candidates(folder: Path) -> Iterator[Path]:
    for file in sorted(folder.rglob("*")):
        parts = file.relative_to(folder).parts
        ignored = any(part.startswith(".") for part in parts) or file.name in _NEVER_LOGS
        if file.suffix.lower() in _SUFFIXES_IN_FOLDERS and file.is_file() and not ignored:
            yield file


def _add(path: Path, sources: Sources) -> None:
    with open_bytes(path) as file:
        start = file.read(_SNIFF_BYTES)
    named_as_ours = LOG_SUFFIX in (suffix.lower() for suffix in path.suffixes)
    if start.startswith(_SQLITE_MAGIC):
        sources.archives.append(path)
    elif named_as_ours or start.startswith(MAGIC) or split_blocks(start)[0]:
        sources.block_files.append(path)
    else:
        sources.tables.append(tudelft_layout(path))


@contextmanager
def spooled(
    sources: Sources,
    station: Station,
    skip_bad_rows: bool = False,
    on_records: Callable[[int], object] = lambda _: None,
) -> Iterator[Spool]:
    """Read every source to its end, so that bad input is found before anything is written."""
    with tempfile.TemporaryFile() as scratch:
        spool = Spool(scratch)
        for records in _all_records(sources, station, skip_bad_rows):
            spool.add(records)
            on_records(len(records))
        if not len(spool):
            raise InputError("found no undamaged record", sources.paths[0])
        yield spool


def _all_records(sources: Sources, station: Station, skip_bad_rows: bool) -> Iterator[Array]:
    yield from decode_blocks(_all_blocks(sources, station.name))
    for table in sources.tables:
        yield from tudelft_records(table, station.site.timezone, skip_bad_rows)


def _all_blocks(sources: Sources, station_name: str) -> Iterator[bytes]:
    for path in sources.block_files:
        yield from file_blocks(path)
    for path in sources.archives:
        yield from archive_blocks(path, station_name)
