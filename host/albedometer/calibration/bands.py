"""A factor for each band, from steady clear series beside a spectroradiometer."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

from albedometer.calibration.clock import ClockOffset
from albedometer.calibration.expected import from_spectra
from albedometer.calibration.pairing import Choices, aligned, check_enough, check_not_beam
from albedometer.calibration.requirements import Requirement, requirements
from albedometer.calibration.series import Series, in_series, steady_skies
from albedometer.calibration.signals import sampled
from albedometer.calibration.turnover import HIGH_SUN
from albedometer.core.atomic import replacing
from albedometer.core.errors import InputError
from albedometer.core.spectral import Array
from albedometer.core.sun import unix_seconds
from albedometer.core.text import read_text
from albedometer.formats.reference import Reference
from albedometer.pipeline.bands import calibration_of, side_in_watts
from albedometer.pipeline.calibrate import sun_place
from albedometer.pipeline.screening.limits import rough_broadband
from albedometer.station.config import Station
from albedometer.station.instrument_file import BandCalibration, InstrumentFile

LARGEST_SCATTER = 0.1
"""Wider than a station's, since no directional error is fitted here."""
_GHI_IN_RANGE = 0.8  # the share in 320-1100 nm, which the clear sky of `sun_place` is for
_MAD_TO_SD = 1.4826


@dataclass(frozen=True, eq=False)
class BandFit:
    calibration: BandCalibration
    clocks: dict[str, ClockOffset]
    requirements: list[Requirement]


def calibrate_bands(
    signals: pd.DataFrame,
    file: InstrumentFile,
    station: Station,
    references: Mapping[str, Reference],
    choices: Choices,
    reference_sd: float,
) -> BandFit:
    """`references` has "top" and then "bottom". A side with none keeps its earlier factors."""
    calibration, clocks, met = calibration_of(file), {}, []
    if file.calibration is None:  # the signals' unit is unknown
        calibration = calibration.model_copy(update={"measured": ()})
    if "bottom" not in references and file.calibration is None and _has_bottom(signals, file):
        raise InputError(
            "it has no factors for the bottom to keep; add a [calibration], or a --down-reference",
            file.path,
        )
    for side, reference in references.items():
        series, sd, clocks[side] = _series(signals, side, calibration, station, reference, choices)
        ratios = np.log(series.expected / series.signal)
        typical = np.median(ratios, axis=0)
        scatter = _MAD_TO_SD * np.median(abs(ratios - typical), axis=0)
        if scatter.max() > LARGEST_SCATTER:
            raise InputError(
                f"instrument and reference differ by {scatter.max():.0%} from series to series; "
                "check that both are level and unshaded, and the reference's time zone",
                reference.paths[0],
            )
        # Top and bottom have references of their own, whose errors do not cancel in albedo.
        sds = np.hypot(np.hypot(scatter, sd), reference_sd * (side == "bottom"))
        channels = dict(calibration.channels)
        for name, by, own_sd in zip(file.instrument.columns(side), typical, sds, strict=True):
            factor = float(f"{channels[name].factor * np.exp(by):.6g}")
            change = {"factor": factor, "uncertainty": round(float(own_sd), 4)}
            channels[name] = channels[name].model_copy(update=change)
        change = {
            "name": f"{pd.Timestamp(series.time_s[0], unit='s'):%Y-%m-%d} against {reference.name}",
            "channels": channels,
            "measured": tuple(dict.fromkeys((*calibration.measured, side))),
            "scale_uncertainty": reference_sd if side == "top" else calibration.scale_uncertainty,
        }
        calibration = calibration.model_copy(update=change)
        met += requirements(series, side, station.site)
    return BandFit(calibration, clocks, met)


def _has_bottom(signals: pd.DataFrame, file: InstrumentFile) -> bool:
    return bool(np.isfinite(signals[file.instrument.columns("bottom")].to_numpy()).any())


def _series(
    signals: pd.DataFrame,
    side: str,
    calibration: BandCalibration,
    station: Station,
    reference: Reference,
    choices: Choices,
) -> tuple[Series, Array, ClockOffset]:
    """Whose signals are W/m² by the earlier factors; with the sd of what the reference gives."""
    if not reference.is_spectral:
        raise InputError("bands need a spectroradiometer, not a pyranometer", reference.paths[0])
    instrument, log_s = station.instrument, unix_seconds(pd.DatetimeIndex(signals.index))
    if len(log_s) < 2:
        raise InputError("a calibration needs more than one reading")
    interval_s = float(np.median(np.diff(log_s)))
    top, own = (side_in_watts(signals, each, instrument, calibration) for each in ("top", side))
    sky = _GHI_IN_RANGE * rough_broadband(top, instrument)
    log = log_s, interval_s, sky
    reference, clock = aligned(reference, side, station, log, choices.clock_offset_s)
    expected = from_spectra(reference, station, choices.extension, band_integral=False)
    time_s = reference.time_s - clock.seconds
    values = sampled(log_s, interval_s, np.c_[sky, own], time_s, reference.mean_over_s)
    place, sky, own = sun_place(time_s, station.site), values[:, 0], values[:, 1:]
    usable = (place[2] > HIGH_SUN) & (values > 0).all(axis=1) & (expected.channels > 0).all(axis=1)
    if side == "top" and usable.any():  # the earlier factors may be far off
        theirs = _GHI_IN_RANGE * rough_broadband(expected.channels, instrument)
        check_not_beam(reference, theirs, sky * np.median(theirs[usable] / sky[usable]), place)
        sky = theirs
    step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    time_s, index = time_s[usable], sky[usable] / place[3][usable]
    clear, _ = steady_skies(time_s, index, step_s)
    no, ones = np.zeros(len(time_s), bool), np.ones(len(time_s))
    pairs = own[usable], 0 * ones, expected.channels[usable]
    series, _ = in_series(
        Series(time_s, *pairs, no, no, ones, 0 * ones, 0 * ones).take(clear), step_s
    )
    check_enough(series, index, step_s, reference)
    return series, expected.sd, clock


def save_calibrated(file: InstrumentFile, calibration: BandCalibration, output: Path) -> None:
    """The instrument's own text, with this calibration in place of any it had."""
    assert file.path is not None
    document = tomlkit.parse(read_text(file.path))
    table = calibration.model_dump(mode="json", exclude={"channels"})
    table["channels"] = tomlkit.table()
    for name, own in calibration.channels.items():
        table["channels"][name] = tomlkit.inline_table()
        table["channels"][name].update(own.model_dump(exclude_defaults=True))
    document.pop("calibration", None)
    texts = tomlkit.dumps(document).rstrip(), tomlkit.dumps({"calibration": table})
    with replacing(output) as partial:
        partial.write_text("\n\n".join(texts), encoding="utf-8")
