"""Choosing a writer by a file's ending, and making the file appear whole or not at all."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from albedometer.core.atomic import replacing
from albedometer.formats.guard import check_ending
from albedometer.formats.results.chunk import ResultChunk

RESULT_ENDINGS = (".nc", ".parquet", ".csv")


def _remove_leftovers(path: Path) -> None:
    """Delete the hidden, unfinished files of killed runs, which can be gigabytes large."""
    unfinished = re.compile(rf"\.{re.escape(path.stem)}\.\d+\.partial{re.escape(path.suffix)}")
    for candidate in path.parent.glob(".*"):
        if unfinished.fullmatch(candidate.name):
            with suppress(OSError):
                candidate.unlink()


def holds_spectra_by_default(path: Path) -> bool:
    """In a flat table, spectra are thousands of columns, so they are there only on request."""
    return path.suffix.lower() == ".nc"


@contextmanager
def writing(path: Path) -> Iterator[Callable[[ResultChunk], None]]:
    """Yield a function that appends results. All must have the first one's variables."""
    check_ending(path, RESULT_ENDINGS)
    _remove_leftovers(path)
    # Only the library that this format needs is imported, to keep a short run short.
    if path.suffix.lower() == ".nc":
        from albedometer.formats.results.netcdf import NetcdfWriter as Writer
    elif path.suffix.lower() == ".parquet":
        from albedometer.formats.results.table import ParquetWriter as Writer
    else:
        from albedometer.formats.results.table import CsvWriter as Writer
    with replacing(path) as partial, closing(Writer(partial)) as writer:
        yield writer.write
