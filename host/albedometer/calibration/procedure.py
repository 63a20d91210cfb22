"""The whole calibration: from logs and references to a new entry for the station's history."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from albedometer.calibration.clock import SEARCHED_S
from albedometer.calibration.expected import check_horizontal
from albedometer.calibration.fit import Fit, changed, fit
from albedometer.calibration.pairing import Choices, Comparison, compare
from albedometer.calibration.requirements import Requirement, requirements
from albedometer.calibration.residuals import residuals_of, solar_days
from albedometer.calibration.series import Series
from albedometer.calibration.signals import BOTTOM, TOP, Signals, read_signals
from albedometer.calibration.turnover import (
    Period,
    Tie,
    check_turnovers,
    find_turnovers,
    margin_s,
    tie_bottom_to_top,
)
from albedometer.calibration.uncertainty import Budget, budget
from albedometer.core.errors import AlbedometerWarning, InputError, span_text
from albedometer.formats.reference import Reference
from albedometer.pipeline.selection import Selection
from albedometer.station.calibration import NOMINAL, Calibration
from albedometer.station.config import Station
from albedometer.station.toml import validated

_SIGNIFICANT_DIGITS = 6


@dataclass(frozen=True)
class Settings:
    choices: Choices = Choices()  # noqa: RUF009 (frozen)
    directional: str = "tilt"
    reference_sd: float = 0.025
    """The up-facing reference's standard uncertainty, as a fraction."""
    down_reference_sd: float = 0.025
    """That of the down-facing reference against the up-facing one."""
    turned_over: Sequence[Period] = ()
    """Unix times. If there are none they are looked for."""
    name: str | None = None
    valid_from: datetime | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    station: Station
    """As it was."""
    earlier: Calibration
    calibration: Calibration
    comparisons: list[Comparison]
    series: Series | None
    """Of all the comparisons, in time order."""
    fit: Fit | None
    tie: Tie | None
    budget: Budget
    requirements: list[Requirement]
    sources: dict[str, str]
    """For each side that was calibrated, against what."""


def calibrate_logs(
    logs: Sequence[Path],
    station: Station,
    references: dict[str, Reference],
    settings: Settings,
    selection: Selection,
) -> Outcome:
    """Read the part of the logs that the references cover, and calibrate from it."""
    signals = read_signals(logs, station, near(selection, [*references.values()], settings.choices))
    return calibrate_signals(signals, station, references, settings)


def near(selection: Selection, references: list[Reference], choices: Choices) -> Selection:
    """Only the part of a long log that a reference could match is read."""
    for reference in references:
        check_horizontal(reference)
    if not references:
        return selection
    time_s = np.concatenate([own.time_s for own in references]) - (choices.clock_offset_s or 0)
    start_ms = max(selection.start_ms, int(1000 * (time_s.min() - SEARCHED_S)))
    stop_ms = min(selection.stop_ms, int(1000 * (time_s.max() + SEARCHED_S)))
    if start_ms >= stop_ms:
        span = span_text(time_s.min(), time_s.max())
        raise InputError(f"no overlap: the reference spans {span}, outside --start and --end")
    return replace(selection, start_ms=start_ms, stop_ms=stop_ms)


def calibrate_signals(
    signals: Signals, station: Station, references: dict[str, Reference], settings: Settings
) -> Outcome:
    """`references` has the keys "top" and "bottom", for where each one faces."""
    site, earlier = station.site, _earlier(station, signals)
    check_turnovers(signals, earlier, site, list(settings.turned_over))
    turnovers = list(settings.turned_over) or find_turnovers(signals, earlier, site)
    comparisons, rough = [], earlier
    for side, reference in references.items():
        comparisons.append(
            compare(reference, side, signals, station, rough, turnovers, settings.choices)
        )
        rough = _roughly(rough, comparisons[-1].series, station)

    calibration, series, fitted, tie, met = earlier, None, None, None, []
    sources = {}
    if comparisons:
        series = Series.joined([own.series for own in comparisons])
        series = series.take(np.argsort(series.time_s, kind="stable"))
        fitted = fit(series, rough, site, settings.directional, comparisons[0].expected.sd)
        calibration, clear = fitted.calibration, series.take(fitted.kept & ~series.cloudy)
        for side, channel in (("top", 0), ("bottom", 3)):
            if len(own := clear.take(np.isfinite(clear.expected[:, channel]))):
                met += requirements(own, side, site)
                sources[side] = _source(side, own, references)
    if "bottom" not in sources and turnovers:
        calibration, tie = _tied(calibration, earlier, signals, station, turnovers)
        if tie:
            sources["bottom"] = f"the top, across {tie.turns} turns of the instrument"
    if not sources:
        raise InputError(_why_not_tied(turnovers))

    sds = settings.reference_sd, settings.down_reference_sd
    spent = budget(earlier, comparisons, fitted, tie, sources, *sds)
    first_s = series.time_s[0] if series else turnovers[0][0]
    margin = margin_s(signals)
    entry = calibration.model_dump() | _dated(station, settings, first_s)
    entry["measured"] = ("top" in sources and "bottom" in sources) or earlier.measured
    entry["scale_uncertainty"] = spent.scale
    entry["turned_over"] = [(_moment(a - margin), _moment(b + margin)) for a, b in turnovers]
    for own, sd in zip(entry["channels"].values(), spent.own, strict=True):
        own["uncertainty"] = sd
    new = validated(Calibration, _rounded(entry))
    return Outcome(station, earlier, new, comparisons, series, fitted, tie, spent, met, sources)


def _earlier(station: Station, signals: Signals) -> Calibration:
    """What the fit starts from, and what a side keeps if nothing calibrates it."""
    earlier = station.calibration_at(_moment(float(np.median(signals.time_s))))
    if earlier.signal_unit == signals.unit:
        return earlier
    message = (
        f"the log is in {signals.unit} and calibration {earlier.name!r} for {earlier.signal_unit}; "
        "is this the right station file? Starting afresh"
    )
    warnings.warn(message, AlbedometerWarning, stacklevel=2)
    if signals.unit == NOMINAL.signal_unit:
        return NOMINAL
    channels = {
        name: own.model_copy(update={"factor": 1.0}) for name, own in NOMINAL.channels.items()
    }
    return NOMINAL.model_copy(update={"signal_unit": signals.unit, "channels": channels})


def _roughly(calibration: Calibration, series: Series, station: Station) -> Calibration:
    """Near enough to tell sun from cloud by, however far off the earlier factors were."""
    misfit = np.ma.masked_invalid(residuals_of(calibration, series, station.site))
    return changed(calibration, np.exp(-np.ma.median(misfit, axis=0).filled(0)))


def _tied(
    calibration: Calibration,
    earlier: Calibration,
    signals: Signals,
    station: Station,
    turnovers: list[Period],
) -> tuple[Calibration, Tie | None]:
    """The bottom has the top's parts, so it also takes what was learnt of the top's."""
    learnt = [
        new.gain_per_c - old.gain_per_c
        for new, old in zip(calibration.channels.values(), earlier.channels.values(), strict=True)
    ]
    alike = changed(
        calibration, np.ones(6), np.r_[0, 0, 0, learnt[TOP]] - np.r_[0, 0, 0, learnt[BOTTOM]]
    )
    if own := alike.directional:
        directional = own.model_copy(update={"diffuse": own.diffuse[TOP] * 2})
        alike = alike.model_copy(update={"directional": directional})
    tie = tie_bottom_to_top(signals, alike, station.site, turnovers)
    return (changed(alike, np.r_[1, 1, 1, tie.factors]), tie) if tie else (calibration, None)


def _why_not_tied(turnovers: list[Period]) -> str:
    if turnovers:
        return (
            f"too little steady light around the turn of {span_text(*turnovers[0])}: it needs the "
            "same sky for some minutes before and after, with the sun above 20°"
        )
    return (
        "nothing to calibrate against: name a --reference, or turn the instrument over for a "
        "while (no turn shows in the log; --turned-over gives its times)"
    )


def _source(side: str, series: Series, references: dict[str, Reference]) -> str:
    ways = [f"{references[side].name}"] if not series.turned.all() else []
    ways += [f"{references['top'].name}, while turned over"] if series.turned.any() else []
    return " and ".join(ways)


def _dated(station: Station, settings: Settings, first_s: float) -> dict[str, Any]:
    """By default valid from the night before its first day, so that no day's values jump."""
    day = int(solar_days(np.array(first_s), station.site))
    midnight = _moment(day * 86_400 - 3600 * round(station.site.longitude / 15))
    names = {own.name for own in station.calibrations}
    starts = {own.valid_from for own in station.calibrations}
    if settings.name in names:
        raise InputError(f"station {station.name} already has a calibration {settings.name!r}")
    date = f"{_moment(day * 86_400):%Y-%m-%d}"
    candidates = (date if count == 1 else f"{date}-{count}" for count in itertools.count(1))
    # A second calibration from the same date follows the first by a second, and so replaces it.
    moments = ((settings.valid_from or midnight) + timedelta(seconds=s) for s in itertools.count())
    return {
        "name": settings.name or next(name for name in candidates if name not in names),
        "valid_from": next(moment for moment in moments if moment not in starts),
    }


def _moment(time_s: float) -> datetime:
    return datetime.fromtimestamp(round(time_s), UTC)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(own) for key, own in value.items()}
    if isinstance(value, tuple | list):
        return [_rounded(own) for own in value]
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value
