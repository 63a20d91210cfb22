"""Recognising the columns of a table that has one column per wavelength."""

import re
from collections import defaultdict
from collections.abc import Iterable

FEWEST_WAVELENGTHS = 10

_NAME = re.compile(
    r"(?P<prefix>[a-zλ_ ]{0,12}?)(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?)"
    r"[ _]*(?:[nuμ]m)?\s*(?:[(\[].*)?"
)
_LONGEST_START_UM = 20
"""A spectrum that starts below this number is in µm."""


def wavelength_columns(names: Iterable[str]) -> dict[str, float]:
    """The wavelength in nm of each column such as `550`, `550 nm`, `E_550` or `0,55 µm`.

    A spectrum has at least ten columns with the same prefix, so that a lone `aod550` is not taken
    for part of it. The result is empty if the header holds no spectrum.
    """
    by_prefix: dict[str, dict[str, float]] = defaultdict(dict)
    for name in names:
        if match := _NAME.fullmatch(name.casefold()):
            by_prefix[match["prefix"]][name] = float(match["number"].replace(",", "."))
    spectra = [columns for columns in by_prefix.values() if len(columns) >= FEWEST_WAVELENGTHS]
    wavelengths = {name: number for columns in spectra for name, number in columns.items()}
    if wavelengths and min(wavelengths.values()) < _LONGEST_START_UM:
        return {name: round(1000 * um, 6) for name, um in wavelengths.items()}
    return wavelengths
