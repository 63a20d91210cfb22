"""Recognising the columns of a table that has one column per wavelength."""

import re
from collections import defaultdict
from collections.abc import Iterable

FEWEST_WAVELENGTHS = 10

_NAME = re.compile(
    r"(?P<prefix>[a-zλ_ ]{0,12}?)(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?)"
    r"[ _]*(?:[nuμ]m)?\s*(?:[(\[].*)?"
)
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3})")
_SHORTEST_NM = 300
"""A spectrum that ends below this number is in µm."""
_LONGEST_GROUPED = 20
"""Among nanometres, a smaller number has a mark between its thousands, as 1,050 has."""


def wavelength_columns(names: Iterable[str]) -> dict[str, float]:
    """The wavelength in nm of each column such as `550`, `550 nm`, `E_550` or `0,55 µm`.

    A spectrum has at least ten columns with the same prefix, so that a lone `aod550` is not taken
    for part of it. The result is empty if the header holds no spectrum.
    """
    by_prefix: dict[str, dict[str, float]] = defaultdict(dict)
    for name in names:
        if match := _NAME.fullmatch(_GROUPING.sub("", name.casefold())):
            by_prefix[match["prefix"]][name] = float(match["number"].replace(",", "."))
    spectra = [columns for columns in by_prefix.values() if len(columns) >= FEWEST_WAVELENGTHS]
    numbers = {name: number for columns in spectra for name, number in columns.items()}
    is_um = max(numbers.values(), default=0) < _SHORTEST_NM
    return {
        name: round(1000 * number, 6) if is_um or number < _LONGEST_GROUPED else number
        for name, number in numbers.items()
    }
