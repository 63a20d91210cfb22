"""A power cut at every write, without running the whole job again for each.

A board's flash after a cut is what it held at the start, with the writes before the cut and part
of the one that was torn. So the job runs once, and its writes are noted.
"""

import itertools
import json
import random
import struct
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass, field

from albedometer.core.micropython import interpreter_command
from albedometer.formats.logs.blocks import split_blocks
from albedometer_export.image import board_image
from support.boards import block_rows
from support.updates import (
    Snapshot,
    changed,
    fill_log,
    flash_over_usb,
    next_release,
    run_for,
    running_files,
    small_board,
)

_NOTE_WRITES = """
import struct, sys
sys.path.insert(0, sys.argv[1])
from virtual.storage import Supply
sys.path.pop(0)
_journal, _write = open(sys.argv[2] + '/journal.bin', 'ab'), Supply.write
def noting(self, file, position, data, duration_us):
    _write(self, file, position, data, duration_us)
    _journal.write(struct.pack('<IH', position, len(data)))
    _journal.write(data)
Supply.write = noting
"""

# Mounts the flash as it is after each cut, and prints a digest of all that a boot would read.
_SURVEY = """
import hashlib, json, struct, sys, vfs
class Flash:
    data = memoryview(bytearray(open(sys.argv[1], 'rb').read()))
    def readblocks(self, block, buffer, offset=0):
        buffer[:] = self.data[4096 * block + offset:4096 * block + offset + len(buffer)]
    def writeblocks(self, block, data, offset=0):
        raise OSError(30)
    def ioctl(self, operation, _):
        return {4: len(self.data) // 4096, 5: 4096}.get(operation, 0)
def add(volume, digest, folder, wanted):
    for name, kind, *_ in sorted(volume.ilistdir(folder or '/')):
        path = folder + '/' + name
        if wanted(path):
            digest.update(path.encode())
            if kind == 0x4000:
                add(volume, digest, path, wanted)
            else:
                digest.update(volume.open(path, 'rb').read())
def slot(volume, path, default):
    try:
        return json.loads(volume.open(path, 'r').read())['slot']
    except OSError:
        return default
flash, journal = Flash(), open(sys.argv[2], 'rb')
for torn in json.load(open(sys.argv[3])):
    position, size = struct.unpack('<IH', journal.read(6))
    data = journal.read(size)
    flash.data[position:position + torn] = data[:torn]
    volume, digest = vfs.VfsLfs2(flash, readsize=256), hashlib.sha256()
    used = slot(volume, '/active', '/app'), slot(volume, '/trial', None)
    unread = ['/draft'] + [own for own in ('/app', '/app2') if own not in used]
    add(volume, digest, '', lambda path: path not in unread)
    print(digest.digest().hex())
    flash.data[position:position + size] = data
"""


@dataclass
class Job:
    """An update or a flash, from the files `old` to the files `new`."""

    board: object
    station: object
    old: dict
    new: dict
    before: Snapshot = None
    after: Snapshot = None
    writes: list = field(default_factory=list)
    """(position, data, how much of it a cut lets through) of each."""
    records: int = 0
    """In the log at the start."""

    @contextmanager
    def noted(self):
        board, prepare = self.board, self.board._prepare
        self.before = Snapshot.of(board)

        def noting(task):
            *interpreter, start, package, folder = prepare(task)
            return [*interpreter, _NOTE_WRITES + start, package, folder]

        board._prepare = noting
        yield
        del board._prepare
        self.after = Snapshot.of(board)
        journal, rng = (board.folder / "journal.bin").read_bytes(), random.Random(0)
        at, replayed = 0, bytearray(self.before.flash)
        while at < len(journal):
            position, size = struct.unpack_from("<IH", journal, at)
            data = replayed[position : position + size] = journal[at + 6 : at + 6 + size]
            self.writes.append((position, data, rng.randrange(size + 1)))
            at += 6 + size
        assert replayed == self.after.flash, "a write escaped the journal"

    def distinct_cuts(self):
        """The first cut of each run of cuts that leave the same files for a boot to read."""
        folder = self.board.folder
        (folder / "before.bin").write_bytes(self.before.flash)
        (folder / "torn.json").write_text(json.dumps([torn for *_, torn in self.writes]))
        files = [folder / name for name in ("before.bin", "journal.bin", "torn.json")]
        command = [*interpreter_command(), "-X", "heapsize=16M", "-c", _SURVEY, *files]
        process = subprocess.run(command, capture_output=True, text=True)
        digests = process.stdout.split()
        assert (process.returncode, len(digests)) == (0, len(self.writes)), process.stdout[-500:]
        runs = itertools.groupby(enumerate(digests), key=lambda pair: pair[1])
        return [next(run)[0] for _, run in runs]

    def cut_at(self, index):
        """The board, as a cut in that write leaves it."""
        flash = bytearray(self.before.flash)
        for position, data, _ in self.writes[:index]:
            flash[position : position + len(data)] = data
        position, data, torn = self.writes[index]
        flash[position : position + torn] = data[:torn]
        return Snapshot(bytes(flash), self.after.state).restore(self.board)

    def comes_back(self, index):
        """Boot after that cut. Returns "old" or "new", and how many records outlived the cut."""
        board = self.cut_at(index)
        board.state["patience_ms"] = 200  # in real time, for a host that is gone
        on_s = board.scenario.start.timestamp() + board.now_s
        run_for(board, 25)
        if "stored" not in board.console():  # it first waited for a host that is gone
            run_for(board, 25)
        files = board.read()
        assert {boot.ended_by for boot in board.boots} <= {"reset", "end"}, (index, board.console())
        assert "Traceback" not in board.console(), (index, board.console())
        running = running_files(files)
        assert running in (self.old, self.new), index
        log = b"".join(data for name, data in files.items() if name.startswith("log/"))
        blocks, _ = split_blocks(log)
        rows = list(block_rows(blocks))
        assert b"".join(blocks) == log, index
        assert [row.sequence for row in rows] == list(range(len(rows))), index
        fresh = [row for row in rows[self.records :] if row.time_s >= on_s]
        assert fresh, index
        ids = [json.loads(running[name])["id"] for name in ("firmware.json", "calibration.json")]
        assert [fresh[0].header.firmware_id, fresh[0].header.calibration_id] == ids, index
        return "old" if running == self.old else "new", len(rows) - len(fresh)

    def check(self, cuts):
        versions, kept = zip(*map(self.comes_back, sorted(set(cuts))), strict=True)
        # Once new, never old again; and once stored, never lost.
        assert [version for version, _ in itertools.groupby(versions)] == ["old", "new"]
        assert kept[0] >= self.records
        assert list(kept) == sorted(kept)


def _job(board):
    station = changed(board.scenario.station, factor=1.1, logging={"overheat_c": 60})
    old = board_image(board.scenario.station).application
    return Job(board, station, old, next_release(station), records=fill_log(board))


def noted_update(folder, peer, **options):
    """Over the air, from the offer to its confirmation, beside a full log."""
    job = _job(small_board(folder, peer=peer, **options))
    run_for(job.board, 15)  # delivers the backlog
    peer.offer(job.station, job.new)
    with job.noted():
        run_for(job.board, 40)
    assert peer.sending.confirmed, peer.reports
    peer.forget()
    return job


def noted_flash(folder, **options):
    """Over USB, with a new boot.py and main.py too."""
    job = _job(small_board(folder, **options))
    job.new = board_image(job.station).application
    start = board_image(job.station).start
    job.board.write({name: b"# An older one.\n" + data for name, data in start.items()})
    with job.noted():
        flash_over_usb(job.board, job.station)
    return job
