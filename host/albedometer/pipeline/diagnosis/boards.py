"""Finding another board under the old board's calibration."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.variables import Z_95
from albedometer.pipeline.calibrate import SAME_VISIT_S
from albedometer.pipeline.diagnosis.finding import DAY_S, Finding, Kind, Spell
from albedometer.pipeline.history.hours import HOUR_S, HOURS_A_DAY, Hours, quantile
from albedometer.pipeline.history.soiling import clear_sky_step

_LEAST_STEP, _LEAST_CLOUDY_STEP = 0.04, 0.07
"""Logarithms. Under cloud the ground may be wet, which darkens it."""
_SNOWFALL_STEP = 0.4
_CLOUDY_DAYS, _LEAST_HOURS = 7, 3
_ADVICE = "Calibrate this board, and reconstruct again."


class LogStarts:
    """The time of each log's first record. A new or newly flashed board begins a new log."""

    def __init__(self) -> None:
        self._first_s: dict[int, float] = {}

    def add(self, time_s: Array, log_ids: Array) -> None:
        known = log_ids > 0
        time_s, log_ids = time_s[known], log_ids[known]
        starts = np.flatnonzero(np.diff(log_ids.astype(float), prepend=0))
        for log_id, first_s in zip(
            log_ids[starts], np.minimum.reduceat(time_s, starts), strict=True
        ):
            self._first_s[int(log_id)] = min(first_s, self._first_s.get(int(log_id), np.inf))

    def changes_s(self) -> list[float]:
        return sorted(self._first_s.values())[1:]


def calibration_starts_s(about: Mapping[str, Any]) -> list[float] | None:
    """From a result's `calibration` attribute, as `log_provenance` writes it, if it has one."""
    if "calibration" not in about:
        return None
    starts = re.findall(r"\(id \d+, from (\d{4}-[-+:. \d]+)\)", str(about["calibration"]))
    return sorted(datetime.fromisoformat(start).timestamp() for start in starts)


def calibrated_again_s(changed_s: float, calibrated_s: Sequence[float]) -> float:
    """When the first calibration of a board that was put in at `changed_s` begins to hold."""
    return min((s for s in calibrated_s if s >= changed_s - SAME_VISIT_S), default=np.inf)


def albedo_step(hours: Hours, time_s: float, start_s: float, stop_s: float) -> float | None:
    """The relative step in the albedo at a time; None if neither it nor the light stepped."""
    if step := clear_sky_step(hours, time_s, start_s, stop_s):
        channels = (
            replace(hours, top=hours.top[..., [channel]], bottom=hours.bottom[..., [channel]])
            for channel in range(hours.top.shape[-1])
        )
        steps = (clear_sky_step(channel, time_s, start_s, stop_s) for channel in channels)
        largest = max(abs(channel.albedo) for channel in steps if channel)
        if abs(step.light) > max(2 * _LEAST_STEP, Z_95 * step.light_sd) or (
            _LEAST_STEP < largest < _SNOWFALL_STEP
        ):
            return float(np.expm1(step.albedo))
        return None
    since_s = hours.start_s[:, None] + (np.arange(HOURS_A_DAY) + 0.5) * HOUR_S - time_s
    reach_s, albedo = _CLOUDY_DAYS * DAY_S, hours.log_albedo.mean(axis=-1)
    before = albedo[(since_s < -HOUR_S) & (since_s > max(-reach_s, start_s - time_s))]
    after = albedo[(since_s > HOUR_S) & (since_s < min(reach_s, stop_s - time_s))]
    if min(np.isfinite(before).sum(), np.isfinite(after).sum()) < _LEAST_HOURS:
        return None
    change = float(quantile(after) - quantile(before))
    return float(np.expm1(change)) if _LEAST_CLOUDY_STEP < abs(change) < _SNOWFALL_STEP else None


def board_findings(spells: Sequence[Spell], steps: Sequence[float]) -> Iterator[Finding]:
    """`steps` are those of the boards that were not noted in the logbook."""
    if steps:
        yield Finding(
            Kind.BOARD_CHANGED,
            tuple(spells),
            "The board was probably changed without a new calibration: a new log begins, and the "
            "readings step there.",
            f"The albedo stepped by {max(steps, key=abs):+.0%}, and the old calibration cannot be "
            "trusted for it.",
            f"Note it with `albedometer note --board-replaced`. {_ADVICE}",
        )
    elif spells:
        yield Finding(
            Kind.BOARD_CHANGED,
            tuple(spells),
            "The logbook says that the board was replaced, but the old calibration is still used.",
            "The albedo may be off by 10 % or more.",
            _ADVICE,
        )
