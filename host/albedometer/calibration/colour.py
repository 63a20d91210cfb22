"""The top's readings beside a spectroradiometer, and all that changes their colour but the light.

Unlike the measurement series, these need no steady sky, only the same light on both instruments.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from scipy.sparse import csr_array

from albedometer.calibration.channels import PER_SIDE, TOP, UNFILTERED
from albedometer.calibration.extend import on_grid
from albedometer.calibration.inversion import Period, margin_s, within
from albedometer.calibration.pairing import Comparison
from albedometer.calibration.residuals import solar_days
from albedometer.calibration.signals import Signals
from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights
from albedometer.pipeline.calibrate import SunPlace, scaled, sun_place
from albedometer.station.calibration import Calibration
from albedometer.station.config import Station
from albedometer_firmware.direction import LAST_ZENITH

CONTRASTS: Array = np.asarray(helmert(PER_SIDE))
"""(contrast, channel): orthonormal differences, which leave out what the channels share."""

# The assumed standard deviations of one channel's error, apart from what all channels share.
_PER_C_SD = 0.002
_BEAM_SD, _COSINE_SD, _TILT_SD = 0.005, 0.01, 0.002
_LINEARITY_SD = 0.002  # for each factor of e in brightness
_HOUR_SD, _DAY_SD = 0.001, 0.002
_TIMING_SD = 0.2  # for each unit by which the two instruments' brightness differs
_COLOUR_SD = 0.01  # for each unit of colour, from a filter's edge or the reference's wavelengths
_EXTENSION_SD = 1.5  # for each unit of change in the shape, which is a mean over all wavelengths
_SHAPE_COMPONENTS, _SHAPE_BIN_NM = 6, 20

_FEWEST_MEANS, _MOST_READINGS = 6, 4000
_MEAN_OVER_S, _BRIGHTNESS_STEP = 600, 0.4  # the step is in the logarithm
_MOST_PERIODS = 36
_LOWEST_INDEX = 0.05
_SAME_BRIGHTNESS, _STEADY_MISMATCH = 0.15, 0.025
_LARGEST_STANDARD_ERROR = 0.007  # of the mismatch in a mean
_NEIGHBOURS, _RECORDS_COMPARED = 5, 3
_SUN_HIDDEN, _SUN_OUT = 0.5, 0.95  # clear-sky indices


@dataclass(frozen=True, eq=False)
class ColourReadings:
    """Each reading here is a mean over some minutes."""

    count: int
    """The number of the reference's spectra in them."""
    spectra: Array
    """(reading, wavelength) W/m²/nm of the reference."""
    log_readings: Array
    """(reading, channel) logarithms of the station's W/m², with no directional correction."""
    other_causes: Array
    """(reading, contrast, cause): what one standard deviation of each adds to the logarithms."""


def colour_readings(
    comparison: Comparison,
    signals: Signals,
    station: Station,
    rough: Calibration,
    inversions: list[Period],
    extension: str,
) -> ColourReadings | None:
    """From an up-facing spectroradiometer. None if too few of its readings have a record."""
    reference = comparison.reference
    time_s = reference.time_s - comparison.clock.seconds
    signal, celsius = (
        signals.at(values, time_s, reference.mean_over_s)
        for values in (signals.signal, signals.celsius)
    )
    top, expected = scaled(rough, signal, celsius)[:, TOP], comparison.expected.channels
    index = expected[:, UNFILTERED] / sun_place(time_s, station.site).clear_sky
    usable = ((top > 0) & (expected > 0)).all(axis=1) & (index > _LOWEST_INDEX)
    usable &= ~within(time_s, inversions, margin_s(signals) + reference.mean_over_s / 2)
    mismatch = np.full(len(time_s), np.nan)
    mismatch[usable] = np.log(top[usable] / expected[usable])[:, UNFILTERED]
    step_s = max(float(np.median(np.diff(time_s))), 1.0) if len(time_s) > 1 else 1.0
    window = max(_NEIGHBOURS, round(_RECORDS_COMPARED * signals.interval_s / step_s)) | 1
    # In quickly changing light, a record's mean has less colour than the reference's instant, which
    # would pass for a response. One reading may agree by chance, so its neighbours must agree too.
    scatter = pd.Series(mismatch).rolling(window, window // 2 + 1, center=True).std().to_numpy()
    rows = np.flatnonzero((abs(mismatch) < _SAME_BRIGHTNESS) & (scatter < _STEADY_MISMATCH))
    if len(rows) < _FEWEST_MEANS:
        return None
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_READINGS)).astype(int)]
    unseen = _unseen_changes(np.log(np.where(usable[:, None], expected, np.nan)), mismatch, window)
    time_s, index = time_s[rows], index[rows]
    averaging = _averaging(time_s, index * np.exp(mismatch[rows]))
    standard_errors = np.sqrt(averaging**2 @ scatter[rows] ** 2)
    averaging = averaging[np.flatnonzero(standard_errors < _LARGEST_STANDARD_ERROR)]
    if averaging.shape[0] < _FEWEST_MEANS:
        return None

    gridded = on_grid(reference.nm, reference.table.to_numpy()[rows], extension)
    spectra, instrument = averaging @ gridded.spectra, station.instrument
    expected = instrument.read(spectra)
    extended = instrument.read(averaging @ (gridded.spectra * ~gridded.measured)) / expected
    causes = averaging @ np.column_stack([
        _PER_C_SD * celsius[rows, TOP].mean(axis=1),
        _LINEARITY_SD * np.log(top[rows, UNFILTERED]),
        _TIMING_SD * mismatch[rows],
        _directional_causes(sun_place(time_s, station.site), index),
        _HOUR_SD * _periods(time_s // 3600),
        _DAY_SD * _periods(solar_days(time_s, station.site)),
    ])  # fmt: skip
    by_channel = [
        _in_each_channel(causes, 1.0),
        _in_each_channel(np.log(expected) @ CONTRASTS.T, _COLOUR_SD),
        np.dstack([averaging @ change[rows] @ CONTRASTS.T for change in unseen]),
        # An extension is only a model, which may err with any change of the spectrum's shape.
        _EXTENSION_SD * (extended @ CONTRASTS.T)[..., None] * _changes_of_shape(spectra)[:, None],
    ]
    return ColourReadings(
        count=averaging.nnz,
        spectra=spectra,
        log_readings=np.log(averaging @ top[rows]),
        other_causes=np.concatenate(by_channel, axis=2),
    )


def _unseen_changes(log_expected: Array, mismatch: Array, window: int) -> list[Array]:
    """(reading, channel) quick changes of the reference, as far as the station may miss them.

    How much it misses shows in the brightness: nearly all if they are the reference's noise.
    """
    table, changes = pd.DataFrame(np.c_[log_expected, mismatch]), []
    for length in (3, window):
        quick = (table - table.rolling(length, min_periods=1, center=True).mean()).fillna(0)
        of_reference, of_mismatch = np.hsplit(quick.to_numpy(), [PER_SIDE])
        missed = of_mismatch.std() / max(of_reference[:, UNFILTERED].std(), 1e-9)
        changes.append(min(missed, 1) * of_reference)
    return changes


def _averaging(time_s: Array, index: Array) -> Any:
    """The sparse (mean, reading) matrix that averages readings of similar time and brightness.

    A fit to single spectra would turn the response away from where the reference is noisy.
    """
    keys = np.c_[time_s // _MEAN_OVER_S, np.log(index) // _BRIGHTNESS_STEP]
    _, means, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return csr_array((1 / counts[means], (means, np.arange(len(means)))))


def _changes_of_shape(spectra: Array) -> Array:
    """(reading, component): principal components of the log spectra, as root mean squares."""
    starts_nm = np.arange(WAVELENGTH_NM[0], WAVELENGTH_NM[-1], _SHAPE_BIN_NM)
    bins = np.array([band_weights(start, start + _SHAPE_BIN_NM) for start in starts_nm])
    binned = spectra @ bins.T
    shapes = np.log((binned / binned.mean(axis=1, keepdims=True)).clip(0.01))
    scores, sizes, _ = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    return (scores * sizes)[:, :_SHAPE_COMPONENTS] / np.sqrt(len(bins))


def _directional_causes(place: SunPlace, index: Array) -> Array:
    """(reading, cause) from both instruments' cosine errors, which depend on the wavelength."""
    beam = np.interp(index, (_SUN_HIDDEN, _SUN_OUT), (0, 1))
    obliquity = (np.arccos(place.up) / LAST_ZENITH) ** 2
    return beam[:, None] * np.column_stack([
        np.full_like(beam, _BEAM_SD),
        _COSINE_SD * obliquity,
        _TILT_SD * place.east / place.up,
        _TILT_SD * place.north / place.up,
    ])  # fmt: skip


def _periods(labels: Array) -> Array:
    """(reading, period) 1 for the period of each reading. A long campaign's periods are joined."""
    distinct, period = np.unique(labels, return_inverse=True)
    count = min(len(distinct), _MOST_PERIODS)
    return np.eye(count)[period * count // len(distinct)]


def _in_each_channel(causes: Array, channel_sd: float) -> Array:
    """(reading, contrast, cause × channel), with an independent amount of each in each channel.

    A cause's mean belongs to the gain, so it is taken out.
    """
    effects = np.einsum("rk,dc->rdkc", causes - causes.mean(axis=0), CONTRASTS * channel_sd)
    return effects.reshape(len(causes), len(CONTRASTS), -1)
