"""From the true light, through diffusers, photodiodes and amplifiers, to the chips' inputs."""

import numpy as np
import pandas as pd
import pvlib
from scipy.special import expit

from albedometer.core.spectral import WAVELENGTH_NM, Array, g173_on_grid
from albedometer.station.calibration import Calibration
from albedometer.station.instrument import SIDES
from albedometer_sim.faults import Kind
from albedometer_sim.light import Light, Truth, pieces
from albedometer_sim.scenario import Optics, Scenario

_RAIL_MV = 3280.0  # of amplifiers on 3.3 V
_CALIBRATED_AT_C = 25.0
_PTFE_STEP_C = 21.0
_STEP_REACH_C = np.array([-1.0, 1.0])  # of the step that a calibration corrects
_OVERHEATING_C = 70.0
_SNOW_TRANSMISSION = 0.03
_DEW_GONE_DEG = 15.0  # of solar elevation


def chip_inputs(scenario: Scenario, truth: Truth, times: pd.DatetimeIndex) -> Array:
    """(time, 8): six signals in mV, then the two temperatures in °C."""
    return np.vstack([_inputs(scenario, truth, piece) for piece in pieces(times)])


def _inputs(scenario: Scenario, truth: Truth, times: pd.DatetimeIndex) -> Array:
    optics, light = scenario.optics, truth.light(times)
    facing_up, facing_down = _received(light, truth.reflectance, scenario)
    morning = light.azimuth_deg < 180
    wet = np.clip(1 - (90 - light.zenith_deg) / _DEW_GONE_DEG, 0, 1) * morning
    transmission = np.where(
        _during(scenario, "snow", times), _SNOW_TRANSMISSION, 1 - optics.dew * wet
    )
    facing_up = facing_up * transmission[:, None]

    heating_c = optics.self_heating_c * np.outer(facing_up[:, 0] / 800, [1.0, 0.5])
    inverted = _during(scenario, "turned_over", times)[:, None]
    irradiance = np.where(inverted, np.c_[facing_down, facing_up], np.c_[facing_up, facing_down])
    celsius = np.where(inverted, heating_c[:, ::-1], heating_c)
    overheating_c = _OVERHEATING_C * _during(scenario, "overheating", times)
    celsius += (truth.air_temperature_c(times) + overheating_c)[:, None]
    return np.c_[_millivolts(irradiance, np.repeat(celsius, 3, axis=1), scenario, times), celsius]


def _received(light: Light, reflectance: Array, scenario: Scenario) -> tuple[Array, Array]:
    """What ideal channels behind the upper and the lower diffuser would read, in W/m²."""
    optics, instrument = scenario.optics, scenario.instrument
    to_grid = light.onto(WAVELENGTH_NM)
    incident_weights, reflected_weights = (
        instrument.read(to_grid),
        instrument.read(to_grid * reflectance),
    )
    ground = (light.direct * (1 - optics.shadow) + light.diffuse) @ reflected_weights
    beam, diffuse = light.direct_normal @ incident_weights, light.diffuse @ incident_weights
    cosine = pvlib.irradiance.aoi_projection(
        optics.tilt_deg, optics.tilt_azimuth_deg, light.zenith_deg, light.azimuth_deg
    )[:, None]
    sky_view = (1 + np.cos(np.radians(optics.tilt_deg))) / 2
    isotropic = 1 - 2 * optics.cosine_error / 3  # the mean angular response to a uniform sky
    up = beam * _angular_response(cosine, optics) + isotropic * (
        sky_view * diffuse + (1 - sky_view) * ground
    )
    down = beam * _angular_response(-cosine, optics) + isotropic * (
        sky_view * ground + (1 - sky_view) * diffuse
    )
    return up, down


def _angular_response(cosine: Array, optics: Optics) -> Array:
    return cosine.clip(0) * (1 - 2 * optics.cosine_error * (1 - cosine))


def _millivolts(
    irradiance: Array, celsius: Array, scenario: Scenario, times: pd.DatetimeIndex
) -> Array:
    """The inverse of the calibration valid at each time, with the unit's errors added."""
    optics = scenario.optics
    history = scenario.station.calibrations
    in_force = (
        np.asarray(times, object) >= calibration.valid_from
        for calibration in history[1:]
        if calibration.valid_from
    )
    calibration_index = sum(in_force, np.zeros(len(times), int))
    tables = np.array([calibration.device_table()["channels"] for calibration in history])
    factor, offset_per_c, gain_per_c = np.moveaxis(tables[calibration_index], 2, 0)
    warming_c = celsius - _CALIBRATED_AT_C
    sensitivity = np.array(optics.gains) * (1 + np.array(optics.drift_per_c) * warming_c)
    sensitivity *= 1 - optics.ptfe_step * expit(2 * (_PTFE_STEP_C - celsius))
    for index, calibration in enumerate(history):
        rows = calibration_index == index
        if step := calibration.diffuser:
            below = np.interp(celsius[rows], step.step_c + _STEP_REACH_C, (1, 0))
            sensitivity[rows] /= 1 + step.step * below
        if not calibration.measured:
            sensitivity[rows] *= _from_resistors(scenario, calibration)
    signal = (
        irradiance * sensitivity / (factor * (1 + gain_per_c * warming_c))
        - offset_per_c * warming_c
    )
    return np.minimum(signal + optics.dark_mv, _RAIL_MV)


def _from_resistors(scenario: Scenario, calibration: Calibration) -> Array | float:
    """The gains that stated resistors give the filtered channels, beside the unfiltered one."""
    instrument = scenario.instrument
    signals = scenario.station.parts.signals_mv(instrument)
    if signals is None:
        return 1.0
    factors = np.array([channel.factor for channel in calibration.channels.values()])
    gains = factors.reshape(len(SIDES), -1) * signals / instrument.read(g173_on_grid())
    return (gains / gains[:, :1]).ravel()


def _during(scenario: Scenario, kind: Kind, times: pd.DatetimeIndex) -> Array:
    seconds = np.asarray((times - scenario.start).total_seconds())
    active = np.zeros(len(times), bool)
    for fault in scenario.faults:
        if fault.kind == kind:
            active |= (seconds >= fault.start_s) & (seconds < fault.end_s)
    return active
