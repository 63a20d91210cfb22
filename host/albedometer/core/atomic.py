"""Write a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from albedometer.core.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse a place that cannot take a file, before any long work is done for it."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write: the folder {path.parent} does not exist", path)
    if path.is_dir():
        raise InputError("cannot write: it is a folder", path)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write: the folder {path.parent} is read-only", path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block succeeds."""
    check_writable(path)
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        if error.filename is not None and Path(os.fsdecode(error.filename)).name != partial.name:
            raise
        raise InputError(f"cannot write: {error.strerror or error}", path) from error
    finally:
        partial.unlink(missing_ok=True)
