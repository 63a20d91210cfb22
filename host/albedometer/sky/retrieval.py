"""The thesis's method: fit aerosol, ozone and water of a clear sky to the readings of each record.

Three readings cannot fix an atmosphere. So the swarm seeks the most probable one, given priors,
the instrument's noise, and how far the model strays from measured spectra.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from albedometer.core.spectral import Array
from albedometer.sky.allsky import interval_factor
from albedometer.sky.conditions import SkyConditions, SkyEstimate
from albedometer.sky.derived import average_photon_energy, typical_aod550, typical_water
from albedometer.sky.gases import STANDARD_PRESSURE_PA
from albedometer.sky.model import SkyModel
from albedometer.sky.noise import edge_sd, gain_sd, log_readings
from albedometer.sky.physics import Atmosphere, sunlight
from albedometer.sky.smarts import Deck, Smarts, open_smarts
from albedometer.sky.swarm import Swarm, minimise
from albedometer.station.instrument import Instrument

# Parameters are logarithms, in this order: AOD at 550 nm, ozone (atm-cm), water (cm).
_PRIOR_SD = np.array([0.8, 0.14, 0.6])
_BOUNDS = np.log([[0.005, 0.15, 0.05], [2.0, 0.6, 8.0]])
_TYPICAL_OZONE = 0.31
_SLOPE_STEP = 0.5
"""In prior sds: wide enough to bridge the step in SMARTS's output at AOD 0.03."""

_HELD_SD = {
    "alpha1": 0.4,
    "alpha2": 0.4,
    "single_scattering_albedo": -0.05,
    "asymmetry": 0.05,
    "ground_albedo": 0.1,
    "red_edge": 0.15,
}
"""How far the real atmosphere may be from what the fit holds fixed, signed toward valid values."""
_THIN_CLOUD = {"cloud_depth": 5.0, "cloud_fraction": 0.1, "sun_cover": 0.03}
"""A little cloud goes unnoticed."""
_CLOUD = {"cloud_depth": 5.0, "cloud_path": 1.3}

_SCALE_SD = (0.03, 1.0)
"""Of the overall level, under a clear sky (calibration, cosine error) and under any other."""
_LOG_PRIOR_ODDS_CLEAR = 3.0
_MISFIT_PROBABILITY = 0.001
_LOWEST_SUN_DEG = 89.0
_DEFAULT_ALBEDO = 0.15
_FAINTEST = 1e-20

_POLLUTION_ATM_CM = {1: (0.0, 0.0), 2: (0.0005, 0.0023), 3: (0.002, 0.0053), 4: (0.02, 0.0175)}
"""NO2 and ozone that each level adds to the lowest kilometre."""


@dataclass(frozen=True, eq=False)
class _Record:
    log_readings: Array
    """At 1 AU."""
    gain_sd: Array
    zenith: float
    pressure: float
    ground_albedo: float
    prior_mean: Array
    prior_sd: Array


@dataclass(frozen=True, eq=False)
class _Fit:
    spectrum: Array
    log_variance: Array
    parameters: Array
    log_sd: Array
    clear: bool


_Forward = Callable[[_Record, Array], Array]
"""(particle, wavelength) spectra from (particle, parameter) values."""


def retrieve_clear_skies(
    all_sky: SkyEstimate,
    top: Array,
    instrument: Instrument,
    conditions: SkyConditions,
    model: SkyModel,
    swarm: Swarm,
) -> SkyEstimate:
    """Overwrite the spectra and water of `all_sky` wherever the sun is up."""
    found, found_sd = np.full((2, len(top), len(_PRIOR_SD)), np.nan)
    dilution = conditions.sun_distance() ** 2
    with _forward_model(swarm, model) as forward:
        for row, record in _records(top * dilution[:, None], instrument, conditions):
            fit = _fit(record, forward, instrument, model, swarm)
            all_sky.irradiance[row] = spectrum = fit.spectrum / dilution[row]
            if all_sky.irradiance_low is not None and all_sky.irradiance_high is not None:
                factor = interval_factor(fit.log_variance)
                all_sky.irradiance_low[row] = spectrum / factor
                all_sky.irradiance_high[row] = spectrum * factor
            all_sky.unusual[row] |= not fit.clear
            found[row], found_sd[row] = fit.parameters, fit.parameters * fit.log_sd
    fitted = np.isfinite(found[:, 2])
    return replace(
        all_sky,
        average_photon_energy=average_photon_energy(all_sky.irradiance),
        aod550=found[:, 0],
        aod550_sd=found_sd[:, 0],
        ozone=found[:, 1],
        ozone_sd=found_sd[:, 1],
        precipitable_water=np.where(fitted, found[:, 2], all_sky.precipitable_water),
        precipitable_water_sd=np.where(fitted, found_sd[:, 2], all_sky.precipitable_water_sd),
    )


def _records(
    top: Array, instrument: Instrument, conditions: SkyConditions
) -> Iterator[tuple[int, _Record]]:
    readings, gains = log_readings(top, instrument), gain_sd(instrument, conditions)
    pressure = np.nan_to_num(conditions.station_pressure(), nan=STANDARD_PRESSURE_PA)
    albedo = np.nan_to_num(conditions.visible_albedo(instrument), nan=_DEFAULT_ALBEDO)
    water, water_sd = conditions.water_guess()
    ozone = np.full(len(top), _TYPICAL_OZONE)
    typical = np.log(np.column_stack([typical_aod550(pressure), ozone, typical_water(pressure)]))
    for row in np.flatnonzero(conditions.zenith < _LOWEST_SUN_DEG):
        mean = typical[row].copy()
        sd = _PRIOR_SD.copy()
        if np.isfinite(water[row]):
            mean[2], sd[2] = water[row], water_sd[row]
        zenith = conditions.zenith[row]
        yield (
            int(row),
            _Record(readings[row], gains[row], zenith, pressure[row], albedo[row], mean, sd),
        )


def _fit(
    record: _Record, forward: _Forward, instrument: Instrument, model: SkyModel, swarm: Swarm
) -> _Fit:
    from scipy.special import chdtri

    weights = instrument.weights

    def parameters(places: Array) -> Array:
        return np.exp(record.prior_mean + places * record.prior_sd)

    def spectra(places: Array) -> Array:
        return np.maximum(forward(record, parameters(places)), _FAINTEST)

    low, high = (_BOUNDS - record.prior_mean) / record.prior_sd
    start = spectra(np.clip(np.zeros((1, len(low))), low, high))
    noise = np.diag(record.gain_sd**2 + edge_sd(instrument, start)[0] ** 2)
    shares = _shares(start[0], weights)
    errors = _model_errors(record, model, swarm)
    covariances = np.array([noise + shares @ e.T @ (shares @ e.T).T for e in errors])
    precisions = np.linalg.inv(covariances)
    handicap = np.linalg.slogdet(covariances)[1] + [0, 2 * _LOG_PRIOR_ODDS_CLEAR]

    def costs(places: Array) -> Array:
        """(particle, clear or not): -2 log posterior."""
        misfit = record.log_readings - np.log(spectra(places) @ weights.T)
        chi_square = np.einsum("pi,hij,pj->ph", misfit, precisions, misfit)
        return chi_square + (places**2).sum(1, keepdims=True) + handicap

    best = minimise(lambda places: costs(places).min(1), low, high, swarm)
    final = costs(best[None])[0]
    case = int(final.argmin())
    excess = (final - handicap)[case] / chdtri(len(weights), _MISFIT_PROBABILITY)

    steps = _SLOPE_STEP * np.eye(len(best)) * np.where(best + _SLOPE_STEP > high, -1, 1)
    around = np.log(spectra(np.vstack([best, best + steps]))).astype(float)
    slopes = (around[1:] - around[0]) / steps.sum(1, keepdims=True)
    modes = np.vstack([slopes, errors[case]])
    spectrum, covariance = _settle(
        np.exp(around[0]), modes, record, weights, noise * max(excess, 1) ** 2
    )
    variance = ((covariance @ modes) * modes).sum(0) + model.unresolved_variance
    variance += model.physics_bias**2  # At any one wavelength the correction may be wrong.
    return _Fit(
        spectrum,
        variance * max(excess, 1),
        parameters(best),
        np.sqrt(np.diag(covariance)[: len(best)]) * record.prior_sd,
        clear=case == 0 and excess <= 1,
    )


def _model_errors(record: _Record, model: SkyModel, swarm: Swarm) -> list[Array]:
    """(mode, wavelength) errors of one sd in the log spectrum: for a clear sky, and for others."""
    air = _atmosphere(swarm, record, np.exp(record.prior_mean)[None])
    changes = [{name: getattr(air, name) + sd} for name, sd in _HELD_SD.items()]
    skies = [{}, *changes, _THIN_CLOUD, _CLOUD]
    names = {name for change in skies for name in change}
    varied = {n: np.array([change.get(n, getattr(air, n)) for change in skies]) for n in names}
    log = np.log(sunlight(replace(air, **varied)).global_horizontal + _FAINTEST)
    held, cloud = log[1:-1] - log[0], log[-1] - log[0]
    clear, other = (np.full_like(cloud, sd) for sd in _SCALE_SD)
    common = np.vstack([model.physics_error, held])
    return [np.vstack([common, clear]), np.vstack([common, cloud, other])]


def _shares(spectrum: Array, weights: Array) -> Array:
    """(channel, wavelength) slopes of the log readings in the log spectrum."""
    seen = weights * spectrum
    return seen / seen.sum(1, keepdims=True)


def _settle(
    spectrum: Array, modes: Array, record: _Record, weights: Array, noise: Array
) -> tuple[Array, Array]:
    """Give the misfit that is left to the model's error and level. Also the modes' covariance."""
    effect = _shares(spectrum, weights) @ modes.T
    covariance = np.linalg.inv(np.eye(len(modes)) + effect.T @ np.linalg.solve(noise, effect))
    misfit = record.log_readings - np.log(weights @ spectrum)
    free = slice(len(_PRIOR_SD), None)
    amounts = np.linalg.solve(effect[:, free] @ effect[:, free].T + noise, misfit) @ effect[:, free]
    spectrum = spectrum * np.exp(amounts @ modes[free])
    level = np.average(
        np.exp(record.log_readings) / (weights @ spectrum), weights=1 / np.diag(noise)
    )
    return spectrum * level, covariance


@contextmanager
def _forward_model(swarm: Swarm, model: SkyModel) -> Iterator[_Forward]:
    if swarm.smarts is None:
        yield partial(_built_in, swarm, np.exp(model.physics_bias))
    else:
        with open_smarts(Path(swarm.smarts).expanduser(), swarm.workers) as smarts:
            yield partial(_through_smarts, swarm, smarts)


def _built_in(swarm: Swarm, correction: Array, record: _Record, parameters: Array) -> Array:
    return sunlight(_atmosphere(swarm, record, parameters)).global_horizontal * correction


def _atmosphere(swarm: Swarm, record: _Record, parameters: Array) -> Atmosphere:
    aod550, ozone, water = parameters.T
    nitrogen_dioxide, low_ozone = _POLLUTION_ATM_CM[swarm.pollution]
    return Atmosphere(
        record.zenith,
        record.pressure,
        precipitable_water=water,
        ozone=ozone + low_ozone,
        nitrogen_dioxide=nitrogen_dioxide,
        aod550=aod550,
        alpha1=swarm.alpha1,
        alpha2=swarm.alpha2,
        single_scattering_albedo=swarm.single_scattering_albedo,
        asymmetry=swarm.asymmetry,
        ground_albedo=record.ground_albedo,
    )


def _through_smarts(swarm: Swarm, smarts: Smarts, record: _Record, parameters: Array) -> Array:
    from pvlib.atmosphere import pres2alt

    altitude = float(np.clip(pres2alt(record.pressure), 0, 9000))
    aerosol = (swarm.alpha1, swarm.alpha2, swarm.single_scattering_albedo, swarm.asymmetry)
    place = (record.zenith, record.pressure, altitude)
    return smarts.spectra([
        Deck(*place, water, ozone, aod550, record.ground_albedo, swarm.pollution, aerosol)
        for aod550, ozone, water in parameters
    ])  # fmt: skip
