"""The wavelengths on which the ground model lives, and how to bring a spectrum onto them."""

from functools import cache

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights

GROUND_NM: Array = np.concatenate(
    [np.arange(280.0, 1101.0, 5.0), np.arange(1120.0, 2501.0, 20.0), [4000.0]]
)
"""Reflectance is taken as linear between these points."""

BRIGHTNESS: Array = band_weights(400, 1100, GROUND_NM) / 700
"""`spectrum @ BRIGHTNESS` is the mean over 400-1100 nm. A spectrum over that is its shape."""

DARKEST = 0.002
"""The least brightness that a spectrum is divided by."""

_JOIN_POINTS = 3
_COMPARED_POINTS = 50
_DONORS = 3
_DARK_JOIN = 0.01


def interpolator(nm: Array, knots_nm: Array = GROUND_NM) -> Array:
    """The (knot, nm) matrix of linear interpolation, which holds the end values beyond them."""
    position = np.interp(nm, knots_nm, np.arange(len(knots_nm)))
    below = np.minimum(position.astype(int), len(knots_nm) - 2)
    matrix, columns = np.zeros((len(knots_nm), len(nm))), np.arange(len(nm))
    matrix[below + 1, columns] = position - below
    matrix[below, columns] = 1 - (position - below)
    return matrix


@cache
def to_output_grid() -> Array:
    """(GROUND_NM, WAVELENGTH_NM)"""
    return interpolator(WAVELENGTH_NM)


def onto_grid(nm: Array, values: Array) -> Array:
    """One spectrum on GROUND_NM, with gaps bridged and NaN beyond its ends."""
    known = np.isfinite(nm) & np.isfinite(values)
    if not known.any():
        return np.full(len(GROUND_NM), np.nan)
    order = np.argsort(nm[known])
    return np.interp(GROUND_NM, nm[known][order], values[known][order], left=np.nan, right=np.nan)


def ends_held(spectrum: Array) -> Array:
    known = np.isfinite(spectrum)
    return np.interp(GROUND_NM, GROUND_NM[known], spectrum[known])


def likeness_order(spectrum: Array, candidates: Array) -> Array:
    """Rows of `candidates`, the most like `spectrum` first: mainly in shape, a little in level."""
    known = np.flatnonzero(np.isfinite(spectrum))
    known = known[:: 1 + len(known) // _COMPARED_POINTS]
    own, others = spectrum[known], candidates[:, known]
    level, levels = max(own.mean(), DARKEST), np.maximum(others.mean(1), DARKEST)
    shape_gap = ((others / levels[:, None] - own / level) ** 2).mean(1)
    return np.argsort(shape_gap + (0.05 * np.log(levels / level)) ** 2)


def complete(spectrum: Array, donors: Array) -> Array:
    """Continue a spectrum past its ends as the complete spectra most like it continue."""
    known = np.flatnonzero(np.isfinite(spectrum))
    donor = donors[likeness_order(spectrum, donors)[:_DONORS]].mean(0) + _DARK_JOIN
    filled = spectrum.copy()
    ends = (
        (slice(0, known[0]), known[:_JOIN_POINTS]),
        (slice(known[-1] + 1, None), known[-_JOIN_POINTS:]),
    )
    for missing, join in ends:
        scale = (spectrum[join].mean() + _DARK_JOIN) / donor[join].mean()
        filled[missing] = donor[missing] * scale - _DARK_JOIN
    return np.clip(filled, 0, 1)


@cache
def smooth_variations(count: int = 12) -> Array:
    """(count, GROUND_NM) waves whose sum, with standard normal weights, has an sd near 1.

    They run in log wavelength and weaken as they shorten, as differences between surfaces do.
    """
    position = np.log(np.clip(GROUND_NM, 320, 2500) / 320) / np.log(2500 / 320)
    order = np.arange(1, count + 1)[:, None]
    waves = np.cos(np.pi * order * position) / (1 + (order / 3) ** 2) ** 0.75
    return waves / np.sqrt((waves**2).sum(0).mean())
