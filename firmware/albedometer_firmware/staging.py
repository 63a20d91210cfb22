"""Building an update in the spare slot."""

import os

from albedometer_firmware import slots

TYPE_CHECKING = False  # MicroPython has no `typing` to import it from
if TYPE_CHECKING:
    from collections.abc import Callable


class RefusedError(Exception):
    """An update is refused. The argument is the cause that is reported to the host."""


def stage(manifest: dict, pieces: "Callable") -> bool:
    """False if the active slot is what is wanted already.

    The manifest's `files`, each [name, size, digest], take the place of all whose names begin with
    one of its `replace`. `pieces(n, limit)` yields the content of the nth, counted from 1.
    """
    active, files, held = slots.active(), manifest["files"], {}
    for name in slots.names(active):
        held[name] = digest = slots.digest(active + "/" + name)
        if not any(name.startswith(start) for start in manifest["replace"]):
            files.append([name, os.stat(active + "/" + name)[6], digest])
    wanted = {name: digest for name, _, digest in files}
    if wanted == held:
        return False
    blocks = sum([slots.blocks(size) for _, size, _ in files])
    if blocks > slots.MAX_BLOCKS:
        raise RefusedError("too_large")
    slots.prune(slots.spare(), list(wanted))
    if not slots.has_room(blocks):
        raise RefusedError("no_room")
    for number, (name, size, digest) in enumerate(files, 1):
        if slots.reuse(name, digest):
            continue
        path = slots.spare() + "/" + name
        with open(path, "wb") as file:
            for piece in pieces(number, size):
                file.write(piece)
        if slots.digest(path) != digest:
            raise RefusedError("damaged")
    return True
