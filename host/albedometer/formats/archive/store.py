"""The archive: the raw blocks of many stations, once each, in one SQLite file."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.formats.archive.database import connect, explained
from albedometer.formats.archive.spans import Span, merged, spans_of
from albedometer.station.config import NAME_PATTERN
from albedometer_firmware import record as codec

_BLOCKS_PER_READ = 2000


@dataclass
class Stored:
    """What became of the records given to `Archive.store`."""

    new: int = 0
    repeated: int = 0
    conflicting: int = 0
    """Those of `new` in a block that differs from a stored one with the same sequence numbers."""


class Archive:
    def __init__(self, path: Path | str, writable: bool = True, lock_wait_s: float = 30.0) -> None:
        self.path = Path(path)
        self._connection = connect(self.path, writable, lock_wait_s)
        self._begin = "BEGIN IMMEDIATE" if writable else "BEGIN"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on the disk once the outermost `with` has ended."""
        if self._connection.in_transaction:
            yield
            return
        with explained(self.path):
            self._connection.execute(self._begin)
            try:
                yield
                self._connection.commit()
            finally:
                self._connection.rollback()

    def query(self, sql: str, *values: object) -> list[Any]:
        with explained(self.path):
            return self._connection.execute(sql, values).fetchall()

    def station_names(self) -> list[str]:
        return [name for (name,) in self.query("SELECT name FROM stations ORDER BY name")]

    def enrol(self, station: str) -> int:
        """The station's row, made if this is the first that is heard of it."""
        if rows := self.query("SELECT id FROM stations WHERE name = ?", station):
            return rows[0][0]
        if not re.fullmatch(NAME_PATTERN, station):
            raise InputError(f"{station!r} is not a station name")
        self.query("INSERT INTO stations (name) VALUES (?)", station)
        return self.enrol(station)

    def find(self, station: str) -> int:
        """The row of a station that must be there."""
        if rows := self.query("SELECT id FROM stations WHERE name = ?", station):
            return rows[0][0]
        names = ", ".join(self.station_names()) or "none yet"
        raise InputError(f"no station {station!r} in this archive; it has {names}", self.path)

    def store(self, station: str, blocks: Iterable[bytes]) -> Stored:
        """Add whole blocks, of any logs and in any order, in one transaction."""
        stored = Stored()
        with self.transaction():
            row = self.enrol(station)
            for span in spans_of(map(_undamaged, blocks)):
                self._store_span(row, span, stored)
            if stored.conflicting:
                sql = "UPDATE stations SET conflicts = conflicts + ? WHERE id = ?"
                self.query(sql, stored.conflicting, row)
        return stored

    def sequences(self, station: str, log_id: int) -> list[range]:
        """The records held of one log, as ascending ranges. Empty for an unknown one."""
        rows = self.query(
            "SELECT first, next FROM spans JOIN stations ON station = stations.id"
            " WHERE name = ? AND log_id = ?",
            station,
            log_id,
        )
        return merged(range(*row) for row in rows)

    def blocks(self, station: str) -> Iterator[bytes]:
        """By log and sequence. No lock is held between pages, so a collector can go on writing."""
        row, place, damaged = self.find(station), (-1, -1, -1), 0
        while page := self.query(
            "SELECT log_id, first, id, data FROM blocks"
            " WHERE station = ? AND (log_id, first, id) > (?, ?, ?)"
            " ORDER BY log_id, first, id LIMIT ?",
            row,
            *place,
            _BLOCKS_PER_READ,
        ):
            whole = [block for *_, block in page if _is_whole(block)]
            damaged += len(page) - len(whole)
            place = page[-1][:3]
            yield from whole
        if damaged:
            message = f"{self.path}: skipped {damaged} damaged blocks of station {station}"
            warnings.warn(message, AlbedometerWarning, stacklevel=2)

    def _store_span(self, row: int, span: Span, stored: Stored) -> None:
        held = self.query(
            "SELECT first, next, data FROM blocks"
            " WHERE station = ? AND log_id = ? AND first > ? AND first < ? AND next > ?",
            row,
            span.log_id,
            span.first - codec.MAX_RECORDS,
            span.next,
            span.first,
        )
        if not held:
            self._insert(row, span)
            stored.new += span.next - span.first
            return
        held_blocks = {block for *_, block in held}
        unseen = []
        for first, stop, block in span.blocks:
            if block in held_blocks:
                stored.repeated += stop - first
                continue
            unseen.append(block)
            stored.new += stop - first
            if any(own[0] < stop and first < own[1] for own in held):
                stored.conflicting += stop - first
        for part in spans_of(unseen):
            self._insert(row, part)

    def _insert(self, row: int, span: Span) -> None:
        self._connection.executemany(
            "INSERT INTO blocks (station, log_id, first, next, data) VALUES (?, ?, ?, ?, ?)",
            [(row, span.log_id, *block) for block in span.blocks],
        )
        values = (row, span.log_id, span.first, span.next, span.start_s, span.end_s)
        extended = self._connection.execute(
            "UPDATE spans SET next = ?4, end_s = ?6"
            " WHERE station = ?1 AND log_id = ?2 AND next = ?3 AND end_s IS ?5",
            values,
        )
        if not extended.rowcount:
            self._connection.execute("INSERT INTO spans VALUES (?, ?, ?, ?, ?, ?)", values)


def _is_whole(block: bytes) -> bool:
    return isinstance(block, bytes) and 0 < codec.valid_size(block) == len(block)


def _undamaged(block: bytes) -> bytes:
    if not _is_whole(block):
        raise InputError("only whole, undamaged blocks can be archived")
    return block


def archive_blocks(path: Path | str, station_name: str) -> Iterator[bytes]:
    """Every block of one station, read without changing the archive."""
    with Archive(path, writable=False) as archive:
        yield from archive.blocks(station_name)
