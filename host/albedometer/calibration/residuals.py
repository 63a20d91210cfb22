"""How far a calibration is from the series, and how far it may be by chance."""

from typing import Any

import numpy as np
from scipy.sparse import block_diag

from albedometer.calibration.series import Series
from albedometer.calibration.turnover import SWAPPED
from albedometer.core.spectral import Array
from albedometer.pipeline.calibrate import levelled, scaled, sun_place
from albedometer.station.calibration import Calibration
from albedometer.station.site import Site

_WHITE, _OWN, _SHARED = 0.8, 0.15, 0.05  # shares of the variance: new in each series, or lasting
_LASTING_S = 7200.0
_HAZE_SD = np.array([0.06, 0.05, 0.04] * 2)
"""Of a day's haze: how much more or less of the beam than usual each air mass makes diffuse."""
_INDEX_SUN_OUT, _INDEX_SUN_HIDDEN = 1.0, 0.1


def solar_days(time_s: Array, site: Site) -> Array:
    """Days since 1970 that change at the site's midnight."""
    return ((time_s + site.longitude * 240) // 86_400).astype(int)


def residuals_of(
    calibration: Calibration, series: Series, site: Site, sun_out: Array | None = None
) -> Array:
    """(series, channel): the logarithm of the calibrated reading over the reference's.

    Without `sun_out`, the beam's share is guessed from the brightness, as a station must.
    """
    channels = scaled(calibration, series.signal, series.celsius)
    if calibration.directional:
        turned, place = series.turned[:, None], sun_place(series.time_s, site)
        facing = np.where(turned, channels[:, SWAPPED], channels)
        if sun_out is not None:
            index = np.where(sun_out, _INDEX_SUN_OUT, _INDEX_SUN_HIDDEN)
            place = (*place[:3], facing[:, 0].clip(1e-9) / index)
        facing = levelled(facing, calibration.directional, place)
        channels = np.where(turned, facing[:, SWAPPED], facing)
    return np.log((channels / series.expected).clip(1e-9))


def whitening(
    series: Series, site: Site, clear_sd: float, cloudy_sd: float, roughly: Calibration
) -> Any:
    """The matrix that makes the finite residuals independent, with unit variance.

    Errors last for hours and are shared between channels; days are independent. A day's haze
    changes the beam's share, and with it the directional error that `roughly` describes.
    """
    sunny, hidden = (
        residuals_of(roughly, series, site, out) for out in (~series.cloudy, np.array(False))
    )
    haze = (sunny - hidden) * _HAZE_SD / sun_place(series.time_s, site)[2][:, None]
    rows, channel = np.nonzero(np.isfinite(series.expected))
    blocks, days = [], solar_days(series.time_s[rows], site)
    for at in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(days)) + 1):
        own, side = rows[at], channel[at] // 3
        kind, apart_s = 2 * side + series.cloudy[own], series.time_s[own, None] - series.time_s[own]
        lasting = np.exp(-abs(apart_s) / _LASTING_S) * (kind[:, None] == kind)
        shape = lasting * (_SHARED + _OWN * (channel[at, None] == channel[at]))
        sd = np.where(series.cloudy[own], cloudy_sd, clear_sd)
        covariance = (shape + _WHITE * np.eye(len(at))) * np.outer(sd, sd)
        # What makes the readings of a series scatter moves all its channels together.
        covariance += (own[:, None] == own) * series.sd[own] ** 2
        covariance += np.outer(haze[own, channel[at]], haze[own, channel[at]])
        blocks.append(np.linalg.inv(np.linalg.cholesky(covariance)))
    return block_diag(blocks, format="csr")
