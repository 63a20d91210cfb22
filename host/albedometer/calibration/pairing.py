"""One reference beside the station: its clock offset, and the series that both measured."""

from dataclasses import dataclass, replace

import numpy as np

from albedometer.calibration.channels import (
    BOTTOM,
    CHANNEL_COUNT,
    PER_SIDE,
    TOP,
    UNFILTERED,
    UNFILTERED_BOTTOM,
    UNFILTERED_TOP,
)
from albedometer.calibration.clock import SEARCHED_S, ClockOffset, find_clock_offset
from albedometer.calibration.expected import (
    Expected,
    brightness,
    check_horizontal,
    from_broadband,
    from_spectra,
)
from albedometer.calibration.inversion import HIGH_SUN, Period, margin_s, within
from albedometer.calibration.series import (
    HIGHEST_CLEAR_INDEX,
    LOWEST_CLEAR_INDEX,
    SHORTEST_SERIES_S,
    Series,
    in_series,
    steady_skies,
)
from albedometer.calibration.signals import LoggedLight, Signals
from albedometer.core.errors import InputError, span_text
from albedometer.core.spectral import Array
from albedometer.formats.reference import Reference
from albedometer.pipeline.calibrate import SunPlace, scaled, sun_place
from albedometer.station.calibration import Calibration
from albedometer.station.config import Station

FEWEST_CLEAR_SERIES = 3
FEWEST_CLEAR_MINUTES = 30

_BEAM_SLOPE = 0.6
"""The slope of log(reference / station) on log(air mass) is 0 if level, nearly 1 if tracking."""
_LEAST_AIR_MASS_RANGE = 0.08  # in the logarithm
_BEAM_EXCESS, _LOW_SUN_BEAM_EXCESS = 1.35, 1.05
"""Clear-sky indices that suggest a tracker: by themselves, and together with that slope."""
_LARGEST_CURVATURE = 0.015


@dataclass(frozen=True)
class Choices:
    """How a reference is used."""

    extension: str = "model"
    band_integral: bool = False
    clock_offset_s: float | None = None
    """How far its clock is ahead of the station's. None finds it."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The measurement series of one reference. `side` is the way that it faces."""

    reference: Reference
    side: str
    clock: ClockOffset
    expected: Expected
    series: Series
    rejected_readings: int


def aligned(
    reference: Reference,
    side: str,
    station: Station,
    log: LoggedLight,
    clock_offset_s: float | None,
) -> tuple[Reference, ClockOffset]:
    """The reference's readings that have a record near them, and the offset of its clock."""
    check_horizontal(reference)
    log_s, time_s = log.time_s, reference.time_s
    reach_s = SEARCHED_S + abs(clock_offset_s or 0)
    near = reference.take((time_s > log_s[0] - reach_s) & (time_s < log_s[-1] + reach_s))
    clock = ClockOffset(clock_offset_s or 0.0, "given")
    if clock_offset_s is None and len(near.table):
        # The log is averaged as the reference is, or their cloud edges would not be alike.
        averaged = replace(log, brightness=log.at(log_s, near.mean_over_s))
        clock = find_clock_offset(averaged, near.time_s, brightness(near, side, station))
    shifted_s, tolerance_s = near.time_s - clock.seconds, max(log.interval_s, SHORTEST_SERIES_S)
    after = np.searchsorted(log_s, shifted_s - tolerance_s)
    logged = np.append(log_s, np.inf)[after] <= shifted_s + tolerance_s
    if not logged.any():
        raise InputError(
            f"no overlap: the reference spans {span_text(time_s[0], time_s[-1])} and the log "
            f"{span_text(log_s[0], log_s[-1])}, with no time in common; check the reference's "
            "time zone and the order of day and month",
            reference.paths[0],
        )
    return near.take(logged), clock


def check_not_beam(
    reference: Reference, reference_light: Array, station_light: Array, place: SunPlace
) -> None:
    """Refuse a reference that tracks the sun, even if its file does not say so.

    Both lights are (time,) W/m², as the unfiltered top channel reads them.
    """
    half_clear = 0.5 * place.clear_sky
    sunny = (
        (station_light > half_clear) & (reference_light > half_clear) & (place.up > HIGH_SUN / 2)
    )
    if not sunny.any():
        return
    reference_index = reference_light[sunny] / place.clear_sky[sunny]
    log_ratio = np.log(reference_light[sunny] / station_light[sunny])
    log_air_mass = -np.log(place.up[sunny])
    high_sun = log_air_mass <= np.percentile(log_air_mass, 30)
    low_sun = log_air_mass >= np.percentile(log_air_mass, 70)
    run = np.median(log_air_mass[low_sun]) - np.median(log_air_mass[high_sun])
    rise = np.median(log_ratio[low_sun]) - np.median(log_ratio[high_sun])
    if run > _LEAST_AIR_MASS_RANGE:
        is_beam = _BEAM_SLOPE * run < rise < run / _BEAM_SLOPE
        is_beam &= np.median(reference_index[low_sun]) > _LOW_SUN_BEAM_EXCESS
    else:
        is_beam = np.median(reference_index) > _BEAM_EXCESS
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
    inversions: list[Period],
    choices: Choices,
) -> Comparison:
    """Pair the reference's readings with the station's signals, and group them into series.

    `side` is the way that the reference faces. `calibration` need only be roughly right.
    """
    channels = scaled(calibration, signals.signal, signals.celsius)
    upside_down = within(signals.time_s, inversions, 0)
    sky = np.where(upside_down, channels[:, UNFILTERED_BOTTOM], channels[:, UNFILTERED_TOP])
    log = LoggedLight(signals.time_s, signals.interval_s, sky)
    reference, clock = aligned(reference, side, station, log, choices.clock_offset_s)
    reference = reference.take(
        sun_place(reference.time_s - clock.seconds, station.site).up > HIGH_SUN
    )
    time_s = reference.time_s - clock.seconds
    step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    if len(time_s) < FEWEST_CLEAR_SERIES or step_s > SHORTEST_SERIES_S:
        cause = f"it has {len(time_s)} readings with the sun above 20° while the station logged"
        raise InputError(
            f"too little clear sky: {cause}, and needs one every 10 minutes or less",
            reference.paths[0],
        )
    instrument = station.instrument_of(calibration)
    if reference.is_spectral:
        expected = from_spectra(reference, instrument, choices.extension, choices.band_integral)
    else:
        expected = from_broadband(reference, side, time_s, station, instrument)

    signal = signals.at(signals.signal, time_s, reference.mean_over_s)
    celsius = signals.at(signals.celsius, time_s, reference.mean_over_s)
    station_light = log.at(time_s, reference.mean_over_s)
    reference_light = expected.channels[:, UNFILTERED]
    place, margin = sun_place(time_s, station.site), margin_s(signals) + reference.mean_over_s / 2
    if side == "top":
        check_not_beam(reference, reference_light, station_light, place)

    # During an inversion, it is the bottom that sees what an up-facing reference sees.
    inverted = within(time_s, inversions, -margin) & (side == "top")
    on_top = ~inverted & (side == "top")
    targets = np.full((len(time_s), CHANNEL_COUNT), np.nan)
    targets[on_top, TOP] = expected.channels[on_top]
    targets[~on_top, BOTTOM] = expected.channels[~on_top]
    index = (reference_light if side == "top" else station_light) / place.clear_sky
    usable = inverted | ~within(time_s, inversions, margin)
    usable &= (((signal > 0) & (targets > 0)).sum(axis=1) == PER_SIDE) & (index > 0)

    clear, cloudy = steady_skies(time_s[usable], index[usable], step_s)
    cloudy &= _curvature(log, time_s[usable]) < _LARGEST_CURVATURE
    readings = Series.of_readings(
        time_s=time_s[usable],
        signal=signal[usable],
        celsius=celsius[usable],
        expected=targets[usable],
        inverted=inverted[usable],
        cloudy=cloudy,
    )
    cloud_helps = expected.any_sky and side == "top"
    series, rejected = in_series(readings.take(clear | (cloudy & cloud_helps)), step_s)
    check_enough(series, index[usable], step_s, reference)
    return Comparison(
        reference=reference,
        side=side,
        clock=clock,
        expected=expected,
        series=series,
        rejected_readings=rejected,
    )


def _curvature(log: LoggedLight, time_s: Array) -> Array:
    """The light's relative second difference. Near a cloud's edge a mean exceeds an instant."""
    before, now, after = (log.at(time_s + step * log.interval_s) for step in (-1, 0, 1))
    return abs(before + after - 2 * now) / now.clip(1e-9)


def check_enough(series: Series, index: Array, step_s: float, reference: Reference) -> None:
    """Refuse too few clear series. The readings' clear-sky `index` may show the cause."""
    clear = series.take(~series.cloudy)
    minutes = (clear.duration_s.sum() + step_s * len(clear)) / 60
    if len(clear) >= FEWEST_CLEAR_SERIES and minutes >= FEWEST_CLEAR_MINUTES:
        return
    cause = (
        f"too little clear sky: {minutes:.0f} steady clear minutes in {len(clear)} series with the "
        f"sun above 20°, where {FEWEST_CLEAR_MINUTES} minutes in {FEWEST_CLEAR_SERIES} are needed"
    )
    if (
        len(index)
        and not LOWEST_CLEAR_INDEX <= (brightest := np.percentile(index, 90)) <= HIGHEST_CLEAR_INDEX
    ):
        cause += (
            f". The light reaches {brightest:.0%} of a clear sky's; if the sun was out, check the "
        )
        cause += "reference's unit and time zone"
    raise InputError(cause, reference.paths[0])
