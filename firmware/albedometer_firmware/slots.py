"""Two folders for the application, and the three small files that say which one runs.

An update is built in the spare slot and begins when TRIAL is written. Renaming that file to ACTIVE
confirms it, and renaming it to REJECTED rolls it back: littlefs does either whole or not at all.
Code that stays in memory names these files itself, as the heap has no room for this module.
`albedometer flash` sends this source to the REPL, so it must import nothing from the package.
"""

import errno
import hashlib
import json
import os

ACTIVE = "/active"
TRIAL = "/trial"
REJECTED = "/rejected"
KEY = "/key"
DRAFT = "/draft"
MAX_BLOCKS = 36  # of one slot's files. Two slots and their directories fit the log's reserve.

_SLOTS = ("/app", "/app2")
_BLOCK_BYTES = 4096
_MARGIN_BLOCKS = 8  # for directories, and for the log to go on growing meanwhile
_DIRECTORY = 0x4000
_PIECE_BYTES = 256


def read(path: str) -> dict:
    """A JSON file. Empty if there is none."""
    try:
        with open(path) as file:
            return json.load(file)
    except (OSError, ValueError):
        return {}


def write(path: str, state: dict) -> None:
    state["format"] = 1
    with open(DRAFT, "w") as file:
        json.dump(state, file)
    os.rename(DRAFT, path)


def active() -> str:
    return read(ACTIVE).get("slot", _SLOTS[0])


def spare() -> str:
    return _SLOTS[active() == _SLOTS[0]]


def newest_version() -> int:
    """An update must be newer than every one before it, even those that failed."""
    return max([read(path).get("version", 0) for path in (ACTIVE, TRIAL, REJECTED)])


def _entries(folder: str) -> list:
    try:
        return [(entry[0], entry[1] == _DIRECTORY) for entry in os.ilistdir(folder)]
    except OSError:
        return []


def names(folder: str) -> list:
    """The paths of all files below the folder, relative to it."""
    paths = []
    for name, is_folder in _entries(folder):
        paths += [name + "/" + path for path in names(folder + "/" + name)] if is_folder else [name]
    return paths


def prune(folder: str, keep: list | tuple = (), prefix: str = "") -> None:
    """Remove every file that is not named in `keep`, and the folders that this empties."""
    for name, is_folder in _entries(folder):
        path = folder + "/" + name
        if is_folder:
            prune(path, keep, prefix + name + "/")
            if not _entries(path):
                os.rmdir(path)
        elif prefix + name not in keep:
            os.remove(path)


def digest(path: str) -> str:
    """SHA-256 in hexadecimal. Empty if it cannot be read."""
    state = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while piece := file.read(_PIECE_BYTES):
                state.update(piece)
    except OSError:
        return ""
    return state.digest().hex()


def blocks(size: int) -> int:
    return (size + _BLOCK_BYTES - 1) // _BLOCK_BYTES


def has_room(needed_blocks: int) -> bool:
    """Whether the spare slot can grow to that size without pushing records out of the log."""
    folder, disk = spare(), os.statvfs("/")
    held = sum([blocks(os.stat(folder + "/" + name)[6]) for name in names(folder)])
    # On a full disk the count of free blocks (field 3) wraps around, and exceeds the total (2).
    return needed_blocks - held + _MARGIN_BLOCKS <= disk[3] <= disk[2]


def reuse(name: str, wanted: str) -> bool:
    """Put the file with that digest in the spare slot. False if neither slot has it."""
    source, target = active() + "/" + name, spare() + "/" + name
    if digest(target) == wanted:
        return True
    parts = target.split("/")
    for depth in range(2, len(parts)):
        try:
            os.mkdir("/".join(parts[:depth]))
        except OSError:
            pass  # it exists, or else opening the file will fail too
    if digest(source) != wanted:
        return False
    with open(source, "rb") as reading, open(target, "wb") as writing:
        while piece := reading.read(_PIECE_BYTES):
            writing.write(piece)
    if digest(target) != wanted:
        raise OSError(errno.EIO)  # the flash does not hold what was written
    return True
