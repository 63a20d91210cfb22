"""One reference beside the station: its clock, its soundness, and the series that both measured."""

from dataclasses import dataclass

import numpy as np

from albedometer.calibration import expected as seen
from albedometer.calibration.clock import SEARCHED_S, ClockOffset, find_clock_offset
from albedometer.calibration.series import CLEAR_INDEX, SERIES_S, Series, in_series, steady_skies
from albedometer.calibration.signals import BOTTOM, TOP, Signals, sampled
from albedometer.calibration.turnover import HIGH_SUN, Period, margin_s, within
from albedometer.core.errors import InputError, span_text
from albedometer.core.spectral import Array
from albedometer.formats.reference import Reference
from albedometer.pipeline.calibrate import scaled, sun_place
from albedometer.station.calibration import Calibration
from albedometer.station.config import Station

FEWEST_CLEAR_SERIES = 3
FEWEST_CLEAR_MINUTES = 30

_BEAM_SLOPE = 0.6
"""Of log(reference / station) against log air mass: 0 if it is level, nearly 1 if it tracks."""
_LEAST_AIR_MASS_RANGE = 0.08  # in the logarithm
_BEAM_EXCESS = 1.35
_LARGEST_BEND = 0.015


@dataclass(frozen=True)
class Choices:
    """How a reference is used."""

    extension: str = "model"
    band_integral: bool = False
    clock_offset_s: float | None = None
    """How far its clock is ahead of the station's. None finds it."""


@dataclass(frozen=True, eq=False)
class Comparison:
    reference: Reference
    side: str
    clock: ClockOffset
    expected: seen.Expected
    series: Series
    rejected_readings: int


def aligned(
    reference: Reference,
    side: str,
    station: Station,
    log: tuple[Array, float, Array],
    clock_offset_s: float | None,
) -> tuple[Reference, ClockOffset]:
    """The part of the reference near the log, and its clock. `log` is (times, interval, light)."""
    seen.check_horizontal(reference)
    log_s, time_s = log[0], reference.time_s
    reach_s = SEARCHED_S + abs(clock_offset_s or 0)
    near = reference.take((time_s > log_s[0] - reach_s) & (time_s < log_s[-1] + reach_s))
    clock = ClockOffset(clock_offset_s or 0.0, "given")
    if clock_offset_s is None and len(near.table):
        # The log is averaged as the reference is, or their cloud edges would not be alike.
        light = sampled(*log[:2], log[2][:, None], log_s, near.mean_over_s)[:, 0]
        theirs = seen.brightness(near, side, station)
        clock = find_clock_offset(*log[:2], light, near.time_s, theirs)
    shifted_s = near.time_s - clock.seconds
    after = np.searchsorted(log_s, shifted_s - max(log[1], SERIES_S[0]))
    logged = np.append(log_s, np.inf)[after] <= shifted_s + max(log[1], SERIES_S[0])
    if not logged.any():
        raise InputError(
            f"no overlap: the reference spans {span_text(time_s[0], time_s[-1])} and the log "
            f"{span_text(log_s[0], log_s[-1])}, with no time in common; check the reference's "
            "time zone and the order of day and month",
            reference.paths[0],
        )
    return near.take(logged), clock


def check_not_beam(
    reference: Reference, theirs: Array, ours: Array, place: tuple[Array, ...]
) -> None:
    """A tracker need not say that it is one. `theirs` and `ours` are W/m² as top_320 reads them."""
    sunny = (ours > 0.5 * place[3]) & (theirs > 0.5 * place[3]) & (place[2] > HIGH_SUN / 2)
    if not sunny.any():
        return
    excess, air_mass = np.log(theirs[sunny] / ours[sunny]), -np.log(place[2][sunny])
    low, high = air_mass <= np.percentile(air_mass, 30), air_mass >= np.percentile(air_mass, 70)
    run = np.median(air_mass[high]) - np.median(air_mass[low])
    rise = np.median(excess[high]) - np.median(excess[low])
    if run > _LEAST_AIR_MASS_RANGE:
        is_beam = _BEAM_SLOPE * run < rise < run / _BEAM_SLOPE
        is_beam &= np.median(theirs[sunny][high] / place[3][sunny][high]) > 1.05
    else:
        is_beam = np.median(theirs[sunny] / place[3][sunny]) > _BEAM_EXCESS
    if is_beam:
        raise InputError(
            "this reference looks like direct normal irradiance: it does not fall with the cosine "
            "of the zenith as light on a level sensor does. Use a global horizontal one; if this "
            "is one, check its time zone",
            reference.paths[0],
        )


def compare(
    reference: Reference,
    side: str,
    signals: Signals,
    station: Station,
    calibration: Calibration,
    turnovers: list[Period],
    choices: Choices,
) -> Comparison:
    """`calibration` need only be roughly right. `side` is where the reference faces."""
    channels = scaled(calibration, signals.signal, signals.celsius)
    sky = np.where(within(signals.time_s, turnovers, 0), channels[:, 3], channels[:, 0])
    log = signals.time_s, signals.interval_s, sky
    reference, clock = aligned(reference, side, station, log, choices.clock_offset_s)
    reference = reference.take(
        sun_place(reference.time_s - clock.seconds, station.site)[2] > HIGH_SUN
    )
    time_s = reference.time_s - clock.seconds
    step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    if len(time_s) < FEWEST_CLEAR_SERIES or step_s > SERIES_S[0]:
        cause = f"it has {len(time_s)} readings with the sun above 20° while the station logged"
        raise InputError(
            f"too little clear sky: {cause}, and needs one every 10 minutes or less",
            reference.paths[0],
        )
    if reference.is_spectral:
        expected = seen.from_spectra(reference, station, choices.extension, choices.band_integral)
    else:
        expected = seen.from_broadband(reference, side, time_s, station)

    values = signals.at(np.c_[signals.signal, signals.celsius, sky], time_s, reference.mean_over_s)
    place, margin = sun_place(time_s, station.site), margin_s(signals) + reference.mean_over_s / 2
    turned = within(time_s, turnovers, -margin) & (side == "top")
    usable = turned | ~within(time_s, turnovers, margin)
    if side == "top":
        check_not_beam(reference, expected.channels[:, 0], values[:, -1], place)
    targets = np.full((len(time_s), 6), np.nan)
    on_top = ~turned & (side == "top")
    targets[on_top, TOP], targets[~on_top, BOTTOM] = (
        expected.channels[own] for own in (on_top, ~on_top)
    )
    usable &= ((values[:, :6] > 0) & (targets > 0)).sum(axis=1) == 3
    index = (expected.channels[:, 0] if side == "top" else values[:, -1]) / place[3]
    usable &= index > 0

    clear, cloudy = steady_skies(time_s[usable], index[usable], step_s)
    cloudy &= _bend(signals, sky, time_s[usable]) < _LARGEST_BEND
    ones = np.ones(len(clear))
    columns = time_s[usable], values[usable, :6], values[usable, 6:12], targets[usable]
    readings = Series(*columns, turned[usable], cloudy, ones, 0 * ones, 0 * ones)
    cloud_helps = expected.any_sky and side == "top"
    series, rejected = in_series(readings.take(clear | (cloudy & cloud_helps)), step_s)
    check_enough(series, index[usable], step_s, reference)
    return Comparison(reference, side, clock, expected, series, rejected)


def _bend(signals: Signals, light: Array, time_s: Array) -> Array:
    """The light's relative second difference. Near a cloud's edge a mean exceeds an instant."""
    before, now, after = (
        signals.at(light[:, None], time_s + step * signals.interval_s)[:, 0] for step in (-1, 0, 1)
    )
    return abs(before + after - 2 * now) / now.clip(1e-9)


def check_enough(series: Series, index: Array, step_s: float, reference: Reference) -> None:
    clear = series.take(~series.cloudy)
    minutes = (clear.duration_s.sum() + step_s * len(clear)) / 60
    if len(clear) >= FEWEST_CLEAR_SERIES and minutes >= FEWEST_CLEAR_MINUTES:
        return
    cause = (
        f"too little clear sky: {minutes:.0f} steady clear minutes in {len(clear)} series with the "
        f"sun above 20°, where {FEWEST_CLEAR_MINUTES} minutes in {FEWEST_CLEAR_SERIES} are needed"
    )
    if len(index) and not CLEAR_INDEX[0] <= (top := np.percentile(index, 90)) <= CLEAR_INDEX[1]:
        cause += f". The light reaches {top:.0%} of a clear sky's; if the sun was out, check the "
        cause += "reference's unit and time zone"
    raise InputError(cause, reference.paths[0])
