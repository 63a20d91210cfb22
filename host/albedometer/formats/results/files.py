"""Choosing a writer by a file's ending, and making the file appear whole or not at all."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import xarray as xr

from albedometer.core.atomic import check_writable, replacing
from albedometer.core.errors import InputError
from albedometer.formats.results.netcdf import NetcdfWriter
from albedometer.formats.results.table import CsvWriter, ParquetWriter

_WRITERS = {".nc": NetcdfWriter, ".parquet": ParquetWriter, ".csv": CsvWriter}


def check_output(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError("the output must end in .nc, .parquet or .csv", path)
    check_writable(path)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write: the folder {path.parent} is read-only", path)


def remove_leftovers(path: Path) -> None:
    """A run that was killed leaves its unfinished file, hidden and perhaps gigabytes large."""
    unfinished = re.compile(rf"\.{re.escape(path.stem)}\.\d+\.partial{re.escape(path.suffix)}")
    for other in path.parent.glob(".*"):
        if unfinished.fullmatch(other.name):
            with suppress(OSError):
                other.unlink()


def holds_spectra_by_default(path: Path) -> bool:
    """In a flat table, spectra are thousands of columns, so they are there only on request."""
    return path.suffix.lower() == ".nc"


@contextmanager
def writing(path: Path) -> Iterator[Callable[[xr.Dataset], None]]:
    """Yield a function that appends results. All must have the first one's variables."""
    check_output(path)
    with replacing(path) as partial, closing(_WRITERS[path.suffix.lower()](partial)) as writer:
        yield writer.write
