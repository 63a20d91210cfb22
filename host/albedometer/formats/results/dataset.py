"""Output variables as an xarray Dataset that follows the CF conventions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from albedometer.core.flags import FLAG_NAMES
from albedometer.core.spectral import WAVELENGTH_NM, Array
from albedometer.core.variables import BOUNDS, NO_SURFACE, declared
from albedometer.ground import SURFACE_TYPES
from albedometer.sky import SkyClass

RESULT_FORMAT = 1
_SURFACES = {**dict(enumerate(SURFACE_TYPES)), NO_SURFACE: "none"}
_SKY_CLASSES = {sky.value: sky.name.lower() for sky in SkyClass}
CODES = {"surface_type": _SURFACES, "sky_class": _SKY_CLASSES}
"""The words for the variables that hold a code."""


def as_dataset(
    columns: Mapping[str, Array], index: pd.Index, about: Mapping[str, Any]
) -> xr.Dataset:
    """Label (time,) and (time, wavelength) columns, with `about` as the global attributes.

    Times become naive UTC, the only kind that NetCDF and all of xarray can hold.
    """
    if isinstance(index, pd.DatetimeIndex):
        time_attributes = {"standard_name": "time", "long_name": "UTC; the middle of a record"}
        time = ("time", index.tz_convert(None).to_numpy("datetime64[ns]"), time_attributes)
    else:
        time = ("time", index.to_numpy())
    coordinates: dict[str, Any] = {"time": time}
    if any(values.ndim > 1 for values in columns.values()):
        wavelength_attributes = {"standard_name": "radiation_wavelength", "units": "nm"}
        coordinates["wavelength"] = ("wavelength", WAVELENGTH_NM, wavelength_attributes)
    variables = {
        name: (("time", "wavelength")[: values.ndim], values, _attributes(name, values))
        for name, values in columns.items()
    }
    attributes = {
        "Conventions": "CF-1.11",
        "title": "Spectral irradiance and albedo",
        "albedometer_format": RESULT_FORMAT,
    }
    return xr.Dataset(variables, coordinates, attributes | dict(about))


def data_variables(result: xr.Dataset) -> dict[str, xr.Variable]:
    """The variables by name. This is far quicker than `data_vars`, which builds DataArrays."""
    return {str(name): result.variables[name] for name in result.data_vars}


def _attributes(name: str, values: Array) -> dict[str, Any]:
    variable = declared(name)
    attributes: dict[str, Any] = {"long_name": variable.meaning}
    if name == "flags":
        attributes["flag_masks"] = np.array(list(FLAG_NAMES), values.dtype)
        attributes["flag_meanings"] = " ".join(FLAG_NAMES.values())
    elif name in CODES:
        attributes["flag_values"] = np.array(list(CODES[name]), values.dtype)
        attributes["flag_meanings"] = " ".join(CODES[name].values())
    else:
        attributes["units"] = variable.units
    if variable.standard_name:
        attributes["standard_name"] = variable.standard_name
    if variable.has_interval:
        attributes["ancillary_variables"] = " ".join([*(name + end for end in BOUNDS), "flags"])
    return attributes
