"""Reflectance spectra: ASTER, ECOSTRESS, USGS, and plain files of two columns."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.cells import decimal_mark, looks_numeric, parse_number
from albedometer.core.errors import AlbedometerWarning, InputError
from albedometer.core.spectral import Array
from albedometer.core.table import split_line
from albedometer.core.text import read_text

MAX_CHARACTERS = 20_000_000

_DELETED_BELOW = -98  # USGS writes -1.23e34, and others -99, -999 or -9999
_BEGINS_BELOW_IN_UM = 20
_ENDS_BELOW_IN_UM = 300
# Field spectra overshoot 1 over snow and in the water bands, but no real percentage stays so low.
_LARGEST_FRACTION = 1.5


def read_reflectance(path: str | Path) -> pd.Series:
    """Read a reflectance spectrum, for use as the `ground` of `reconstruct`.

    The units are inferred from the values, with a warning where the header says otherwise.

    Args:
        path: An ASTER, ECOSTRESS or USGS text file, or any text file of two columns: wavelength
            in nm or µm, then reflectance as a fraction or in percent. It may be gzipped.

    Returns:
        Reflectance as a fraction, indexed by ascending wavelength in nm. Values marked as deleted
        are left out, and values at the same wavelength are averaged.

    Raises:
        InputError: The file cannot be read, or holds no reflectance spectrum.
    """
    header, spectrum = _read_spectrum(Path(path))
    return spectrum.rename("reflectance") / _per_fraction(spectrum.to_numpy(), header, Path(path))


def read_response(path: Path) -> pd.Series:
    """A PV cell's spectral response from two columns, at any scale."""
    _, response = _read_spectrum(path)
    return response


def _read_spectrum(path: Path) -> tuple[str, pd.Series]:
    header, wavelength, values = _columns(read_text(path, MAX_CHARACTERS).split("\n"), path)
    measured = np.isfinite(values) & (values > _DELETED_BELOW) & (wavelength > 0)
    if len(set(wavelength[measured])) < 2:
        raise InputError("found no spectrum: two columns, the wavelength first", path)
    if re.search(r"x units:.*wavenumber", header):
        raise InputError("its first column is wavenumber; give wavelengths in nm or µm", path)
    nm = pd.Index(_in_nm(wavelength[measured], header, path), name="wavelength")
    return header, pd.Series(values[measured], nm).groupby(level=0).mean()


def _cells(line: str, separator: str) -> list[str]:
    cells = line.replace('"', " ").split() if separator == " " else split_line(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    return len(cells) >= 2 and all(looks_numeric(cell) for cell in cells[:2])


def _columns(lines: list[str], path: Path) -> tuple[str, Array, Array]:
    """The header in lower case, and the first two columns under it."""
    counts = {sep: sum(_is_data(_cells(line, sep)) for line in lines[:500]) for sep in ";\t| ,"}
    # The comma is tried last: in `0,35 12,5` it splits as many lines as the true separator does.
    separator = next(sep for sep, count in counts.items() if count >= 0.9 * max(counts.values()))
    rows = [_cells(line, separator) for line in lines]
    starts = (i for i in range(len(rows)) if _leads_data(rows, i))
    start = next(starts, len(rows))
    mark = decimal_mark(cell for cells in rows[start:] for cell in cells[:2])
    _check_names(rows[:start], rows[start : start + 1], path)
    if _ends_mid_number(rows[start:], mark or "."):
        _warn(path, f"skipped line {len(rows)}, which is cut short")
        rows.pop()
    values = []
    for number, cells in enumerate(rows[start:], start + 1):
        if not cells or cells[0].startswith("#") or cells in rows[:start]:
            continue
        try:
            values.append([parse_number(cell, mark) for cell in [*cells, ""][:2]])
        except ValueError as error:
            raise InputError(str(error), path, number) from None
    wavelength, reflectance = np.array(values, float).reshape(-1, 2).T
    return "\n".join(lines[:start]).casefold(), wavelength, reflectance


def _check_names(header: list[list[str]], first: list[list[str]], path: Path) -> None:
    """Of several named columns the second is read, which may be a deviation or another sample."""
    names = next(filter(None, reversed(header)), [])
    several = first and len(names) == len(first[0]) > 2
    if several and not re.search("refl|albedo|resp", names[1], re.IGNORECASE):
        _warn(path, f"of its {len(names)} columns only the second, {names[1][:40]!r}, is read")


def _ends_mid_number(rows: list[list[str]], mark: str) -> bool:
    """With no final newline, `0` or `0.` under a column of `0.35` was torn while written."""
    above = [cells[1] for cells in rows[-21:-1] if len(cells) > 1]
    decimals = bool(above) and all(mark in cell for cell in above)
    return decimals and len(rows[-1]) == 2 and mark not in rows[-1][1].rstrip(mark)


def _leads_data(rows: list[list[str]], index: int) -> bool:
    """A wrapped header line can begin with two numbers, but words follow it."""
    cells = rows[index]
    if not (_is_data(cells) or (len(cells) == 2 and looks_numeric(cells[0]))):
        return False
    following = next((row for row in rows[index + 1 : index + 20] if row), None)
    return following is not None and looks_numeric(following[0])


def _declared(header: str, axis: str) -> str:
    """ASTER's `X Units` or `Y Units` line; in a plain file, the line above the numbers."""
    line = re.search(rf"{axis} units:(.*)", header)
    return line[1] if line else header.strip().rpartition("\n")[2]


def _in_nm(wavelength: Array, header: str, path: Path) -> Array:
    declared = _declared(header, "x")
    micrometres = wavelength.min() < _BEGINS_BELOW_IN_UM
    if micrometres and wavelength.max() > _ENDS_BELOW_IN_UM:
        raise InputError("its first column is neither nm nor µm; put the wavelength first", path)
    if micrometres and re.search(r"nanomet|(?<![a-z])nm\b", declared):
        _warn(path, "the header says nm, but the wavelengths are in µm")
    if not micrometres and re.search(r"micro|(?<![a-z])[uμ]m\b", declared):
        _warn(path, "the header says µm, but the wavelengths are in nm")
    return np.round(wavelength * 1000, 6) if micrometres else wavelength


def _per_fraction(values: Array, header: str, path: Path) -> int:
    says_percent = re.search(r"percent|%", _declared(header, "y")) is not None
    typical_high = np.percentile(values, 90)
    if typical_high > 100 * _LARGEST_FRACTION or np.median(values) < -0.05:
        raise InputError("its second column is no reflectance; the wavelength goes first", path)
    percent = typical_high > _LARGEST_FRACTION or (says_percent and values.max() > 1)
    if says_percent and not percent:
        _warn(path, "the header says percent, but no value exceeds 1; read as fractions")
    if percent and not says_percent:
        _warn(path, "the values exceed 1; read as percent")
    if not percent and np.median(values) > 1:
        _warn(path, "most values exceed 1, yet are read as fractions; a header can say percent")
    return 100 if percent else 1


def _warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", AlbedometerWarning, stacklevel=4)
