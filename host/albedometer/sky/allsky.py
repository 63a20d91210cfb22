"""The default method: the spectrum to expect under any sky, given the readings and conditions."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from albedometer.core.spectral import Array, band_weights
from albedometer.core.variables import Z_95
from albedometer.sky.conditions import SkyConditions, SkyEstimate
from albedometer.sky.derived import PHOTON_WEIGHTS, clear_sky_ghi, photon_energy
from albedometer.sky.gases import STANDARD_PRESSURE_PA
from albedometer.sky.mixture import condition
from albedometer.sky.model import Quantity, SkyModel
from albedometer.sky.noise import gain_sd, log_readings
from albedometer.sky.physics import illumination
from albedometer.station.instrument import Instrument

_SUN_SD = 0.02
_PRESSURE_SD = 0.02
_ALBEDO_SD = 0.2
"""The sky sees kilometres of ground, and the instrument a few metres."""
_CLOUD_FRACTION_SD = 0.2
_NOISE_STEP = 1.25
"""Gain uncertainties are rounded to powers of this, so that rows can share their matrices."""
_WIDEST_LOG_SD = 2.0
_BLOCK_ROWS = 625
"""Keeps the working arrays in the processor's cache."""


def estimate_all_sky(
    top: Array, instrument: Instrument, conditions: SkyConditions, model: SkyModel, spectra: Array
) -> SkyEstimate:
    """Fills `spectra`, which is (1, n, wavelength), or (3, ...) to get the interval too."""
    (n, channels), intervals = top.shape, len(spectra) > 1
    distance = conditions.sun_distance()
    readings = log_readings(top, instrument)
    observed, sd = _observations(
        readings + 2 * np.log(distance)[:, None], instrument, conditions, model
    )

    state, summary = np.empty((n, len(Quantity))), np.empty((6, n))
    integrals = np.vstack([instrument.weights, band_weights(), PHOTON_WEIGHTS], dtype=np.float32).T
    limits = model.limits.astype(np.float32)
    for rows in _blocks_of_equal_noise(sd):
        noise = sd[rows][0]
        posterior = condition(model, instrument, observed[rows], noise, intervals)
        states = np.minimum(np.maximum(posterior.state, limits[0]), limits[1])
        shape = model.spectra(states)
        expected, totals = np.split(shape @ integrals, [channels], axis=1)
        level = np.average(np.exp(readings[rows]) / expected, 1, noise[:channels] ** -2)
        _store(spectra, rows, shape, level, posterior.log_spectrum_variance)
        state[rows] = states[:, : len(Quantity)]
        summary[:3, rows] = level * totals.T
        summary[3:, rows] = (
            posterior.water_variance,
            posterior.log_ghi_variance,
            posterior.fault_probability,
        )

    in_range, energy, energy_by_nm, water_variance, ghi_variance, fault_probability = summary
    water = np.exp(state[:, Quantity.WATER])
    ghi = in_range * np.exp(state[:, Quantity.BROADBAND])
    ghi_factor = np.exp(Z_95 * np.sqrt(ghi_variance))
    pressure = np.nan_to_num(conditions.station_pressure(), nan=STANDARD_PRESSURE_PA)
    clear = clear_sky_ghi(conditions.zenith, pressure, water) / distance**2
    return SkyEstimate(
        irradiance=spectra[0],
        irradiance_low=spectra[1] if intervals else None,
        irradiance_high=spectra[2] if intervals else None,
        ghi=ghi,
        ghi_low=ghi / ghi_factor,
        ghi_high=ghi * ghi_factor,
        clear_sky_index=ghi / clear,
        diffuse_fraction=np.where(np.isnan(clear), np.nan, state[:, Quantity.DIFFUSE_FRACTION]),
        average_photon_energy=photon_energy(energy, energy_by_nm),
        precipitable_water=water,
        precipitable_water_sd=water * np.sqrt(water_variance),
        unusual=fault_probability > 0.5,
    )


def _observations(
    readings: Array, instrument: Instrument, conditions: SkyConditions, model: SkyModel
) -> tuple[Array, Array]:
    """Log readings followed by `mixture.CONTEXT`, and the sd of each: 0 where it is unknown."""
    # Light dimmer or brighter than any in training keeps the shape found at that limit.
    brightness = (readings - _unit_readings(model, instrument)).mean(1, keepdims=True)
    readings = readings + np.clip(brightness, *model.limits[:, Quantity.BRIGHTNESS]) - brightness
    gains = _NOISE_STEP ** np.round(np.emath.logn(_NOISE_STEP, gain_sd(instrument, conditions)))

    sun = np.clip(np.log(illumination(conditions.zenith)), *model.limits[:, Quantity.SUN])
    context = [
        (sun, _SUN_SD),
        (conditions.station_pressure() / STANDARD_PRESSURE_PA, _PRESSURE_SD),
        (conditions.visible_albedo(instrument), _ALBEDO_SD),
        (conditions.cloud_fraction(), _CLOUD_FRACTION_SD),
        conditions.water_guess(),
    ]
    return (
        np.column_stack([readings, *(value for value, _ in context)]),
        np.column_stack([gains, *(np.isfinite(value) * sd for value, sd in context)]),
    )


@lru_cache(maxsize=16)
def _unit_readings(model: SkyModel, instrument: Instrument) -> Array:
    """Log readings under an average sky of 1 W/m²."""
    return np.log(instrument.read(np.exp(model.log_shape)))


def _blocks_of_equal_noise(sd: Array) -> Iterator[Array | slice]:
    order = np.lexsort(sd.T)
    for group in np.split(order, np.flatnonzero(np.diff(sd[order], axis=0).any(1)) + 1):
        for start in range(0, len(group), _BLOCK_ROWS):
            rows = group[start : start + _BLOCK_ROWS]
            yield slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


def _store(
    spectra: Array, rows: Array | slice, shape: Array, level: Array, log_variance: Array | None
) -> None:
    block = spectra[:, rows]  # A view for a slice, which saves three copies.
    np.multiply(shape, level[:, None].astype(np.float32), out=block[0])
    if log_variance is not None:
        factor = interval_factor(log_variance)
        np.divide(block[0], factor, out=block[1])
        np.multiply(block[0], factor, out=block[2])
    if not isinstance(rows, slice):
        spectra[:, rows] = block


def interval_factor(log_variance: Array) -> Array:
    """Divide and multiply an estimate by this for its 95 % interval. Overwrites its argument."""
    np.clip(log_variance, 0, _WIDEST_LOG_SD**2, out=log_variance)
    np.sqrt(log_variance, out=log_variance)
    log_variance *= Z_95
    return np.exp(log_variance, out=log_variance)
