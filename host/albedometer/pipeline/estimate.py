"""Screened readings to output variables, block by block on several cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from albedometer.core.flags import NO_ALBEDO, NO_SKY, has, runs
from albedometer.core.spectral import WAVELENGTH_NM, Array
from albedometer.core.variables import BANDS, ENDS, NO_SURFACE, SPECTRA, describe, in_table_order
from albedometer.pipeline.block import Block, Columns
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.screening.screen import times_of
from albedometer.sky import sky_class
from albedometer.sky.classes import cloud_variability

_BLOCK_ROWS = 2500
_LONG_RUN_ROWS = 200
"""A run of lit rows this long gets blocks of its own, whose spectra need no copying."""
_MOST_THREADS = 4

Rows = Array | slice


def estimate(screened: pd.DataFrame, recipe: Recipe) -> Columns:
    """Every output variable, with a row per reading. Rows that get no value cost almost nothing."""
    given = {str(name): screened[name].to_numpy() for name in screened.columns}
    flags = given["flags"] = given["flags"].copy()
    found, spectra = _blank_scalars(len(flags), recipe), _blank_spectra(flags, recipe)

    def fill(rows: Rows, with_ground: bool) -> None:
        own = {name: whole[:, rows] for name, whole in spectra.items()}
        block = Block({name: values[rows] for name, values in given.items()}, recipe, own)
        for name, values in block.scalars(with_ground):
            if name in found:
                found[name][rows] = values
        flags[rows] |= block.flags
        if not isinstance(rows, slice):
            for name, whole in spectra.items():
                whole[:, rows] = own[name]

    _fill_all(fill, list(_blocks(flags, recipe.spectra)), parallel=recipe.swarm is None)
    clouds = dict(given)
    if recipe.site and {"variability", "interval"} <= given.keys():
        course = (given[k] for k in ("variability", "interval", "solar_zenith", "solar_azimuth"))
        clouds["variability"] = cloud_variability(*course, latitude=recipe.site.latitude)
    found["sky_class"] = _sky_classes(times_of(screened), found["clear_sky_index"], clouds)
    for name, whole in spectra.items():
        found |= {name + end: values for end, values in zip(ENDS, whole, strict=True)}
    columns = given | found
    return {name: _typed(name, columns[name]) for name in in_table_order(columns)}


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _fill_all(
    fill: Callable[[Rows, bool], None], blocks: list[tuple[Rows, bool]], parallel: bool
) -> None:
    threads = min(os.cpu_count() or 1, _MOST_THREADS, len(blocks)) if parallel else 1
    # The matrices are too small for the libraries' own threads to do anything but get in the way.
    with _libraries().limit(limits=1):
        if threads <= 1:
            for block in blocks:
                fill(*block)
            return
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda block: fill(*block), blocks))


def _blank_scalars(rows: int, recipe: Recipe) -> Columns:
    """The same variables whatever the readings, so that a night's file is like a day's."""
    names = [
        name + end for name in ("ghi", "broadband_albedo", "solar_reflectance") for end in ENDS
    ]
    names += [f"{name}_{band}" for name in ("albedo", "irradiance") for band in BANDS]
    for cell in recipe.responses:
        names += [f"effective_albedo_{cell}{end}" for end in ENDS]
        names += [f"mismatch_front_{cell}", f"mismatch_rear_{cell}"]
    names += ["surface_probability", "clear_sky_index", "diffuse_fraction", "average_photon_energy"]
    names += ["precipitable_water", "precipitable_water_sd"]
    names += ["aod550", "aod550_sd", "ozone", "ozone_sd"] if recipe.swarm else []
    names += ["broadband_albedo_unshaded"] if recipe.mounting else []
    blank: Columns = {name: np.full(rows, np.nan, np.float32) for name in names}
    blank["surface_type"] = np.full(rows, NO_SURFACE, np.uint8)
    return blank


def _blank_spectra(flags: Array, recipe: Recipe) -> Columns:
    """(value and its two bounds, row, wavelength), set only where no block will."""
    blank = {}
    for spectrum in SPECTRA if recipe.spectra else ():
        blank[spectrum.name] = whole = np.empty((3, len(flags), len(WAVELENGTH_NM)), np.float32)
        whole[:, has(flags, NO_SKY if spectrum.name == "irradiance" else NO_ALBEDO)] = np.nan
    return blank


def _blocks(flags: Array, as_slices: bool) -> Iterator[tuple[Rows, bool]]:
    """The lit rows in blocks, each with whether its rows get an albedo."""
    has_albedo = ~has(flags, NO_ALBEDO)
    for wanted, with_ground in ((has_albedo, True), (~has(flags, NO_SKY) & ~has_albedo, False)):
        scattered = wanted.copy()
        lit = runs(wanted)
        for first, last in lit[as_slices & (lit[:, 1] - lit[:, 0] >= _LONG_RUN_ROWS)]:
            scattered[first:last] = False
            for start in range(first, last, _BLOCK_ROWS):
                yield slice(start, min(start + _BLOCK_ROWS, last)), with_ground
        rows = np.flatnonzero(scattered)
        for start in range(0, len(rows), _BLOCK_ROWS):
            yield rows[start : start + _BLOCK_ROWS], with_ground


def _typed(name: str, values: Array) -> Array:
    variable = describe(name)
    return values.astype(variable.dtype if variable else float, copy=False)


def _sky_classes(time_s: Array | None, clear_sky_index: Array, given: Columns) -> Array:
    classes = np.zeros(len(clear_sky_index), np.uint8)
    if time_s is not None:
        order = np.argsort(time_s, kind="stable")
        optional = (given[k][order] if k in given else None for k in ("variability", "cloud_okta"))
        classes[order] = sky_class(time_s[order], clear_sky_index[order], *optional)
    observed = given.get("sky_class", 0)
    return np.where(observed, observed, classes)
