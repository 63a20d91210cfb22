"""A calibration's findings in words and tables, for the terminal and the certificate alike."""

import numpy as np
import pandas as pd

from albedometer.calibration.calibrate import Result
from albedometer.calibration.series import READING_OUTLIER
from albedometer.core.errors import span_text
from albedometer.station.instrument import CHANNEL_COLUMNS, SIDES

COVERAGE_FACTOR = 2
FACTOR_FORMATS = {
    "Factor": ".5g",
    "Change": "+.2%",
    "Uncertainty, k=2": ".2%",
    "Of its own, k=2": ".2%",
    "Per °C": "+.3%",
}

_LARGE_OFFSET_S = 1500
_LARGE_CHANGE_MEASURED, _LARGE_CHANGE_ASSUMED = 1.1, 2.0  # either way, as ratios of factors
_PTFE_STEP_C, _NOTABLE_STEP, _STEP_SDS, _SERIES_A_SIDE = 21.0, 0.005, 5.0, 5
_ENOUGH_SUN_RANGE = 0.005  # of the factors' shared uncertainty from the fit


def factor_table(result: Result) -> pd.DataFrame:
    new, old = (list(own.channels.values()) for own in (result.calibration, result.earlier))
    done = np.repeat([side in result.sources for side in SIDES], 3)
    separated = np.isfinite(result.fit.drift_sd) if result.fit else np.zeros(6, bool)
    same = [a.gain_per_c == b.gain_per_c for a, b in zip(new, old, strict=True)]
    columns = (
        [own.factor for own in new],
        np.where(done, [a.factor / b.factor - 1 for a, b in zip(new, old, strict=True)], np.nan),
        COVERAGE_FACTOR * result.budget.total,
        COVERAGE_FACTOR * result.budget.own,
        [own.gain_per_c for own in new],
    )
    table = pd.DataFrame(dict(zip(FACTOR_FORMATS, columns, strict=True)))
    table["Coefficient"] = np.select([separated, same], ["fitted", "kept"], "the top's")
    return table.set_axis(pd.Index(CHANNEL_COLUMNS, name="Channel"))


def requirement_table(result: Result) -> pd.DataFrame:
    rows = [(own.asks, own.found, "met" if own.met else "NOT met") for own in result.requirements]
    sides = pd.Index([own.side for own in result.requirements], name="Side")
    return pd.DataFrame(rows, sides, ["ISO 9847 asks", "Found", "Result"])


def facts(result: Result) -> dict[str, str]:
    found = {
        f"{side.capitalize()} against": result.sources.get(side, "nothing: its factors are kept")
        for side in SIDES
    }
    for own in result.comparisons:
        name = "Reference" if own.side == "top" else "Down-facing reference"
        found[name] = f"{own.reference.format}: {own.expected.method}"
        found[f"{name}'s clock"] = str(own.clock)
    if (series := result.series) and (fit := result.fit):
        readings = sum(own.rejected_readings for own in result.comparisons)
        found["Data"] = span_text(series.time_s[0], series.time_s[-1])
        found["Series used"] = (
            f"{(fit.kept & ~series.cloudy).sum()} clear, and {(fit.kept & series.cloudy).sum()} "
            "with the sun hidden, which tell a tilt from a gain"
        )
        found["Outliers"] = (
            f"{(~fit.kept).sum()} series, and {readings} readings over {READING_OUTLIER:.0%} "
            "from their series"
        )
        found["Sensor temperature"] = f"{series.celsius.min():.0f} to {series.celsius.max():.0f} °C"
    found["Directional correction"] = _directional(result)
    if periods := result.calibration.turned_over:
        spans = (span_text(start.timestamp(), end.timestamp()) for start, end in periods)
        found["Turned over"] = "; ".join(spans) + " (these records get no results)"
    return found


def _directional(result: Result) -> str:
    own, fit = result.calibration.directional, result.fit
    if own is None or fit is None or not fit.directional_fitted:
        return "as in the earlier calibration" if own else "none"
    if own.azimuth:
        return (
            f"a polynomial in azimuth, {own.azimuth_centre_deg:.0f} ± {own.azimuth_reach_deg:.0f}°"
        )
    errors = ", ".join(f"{error:+.1%}" for error in own.cosine)
    text = f"cosine error at 70° {errors}, as zenith to the power {own.exponent:.2f}; "
    if fit.tilt_sd_deg is None:
        return text + f"morning {own.morning_offset:+.1%}, afternoon {-own.morning_offset:+.1%}"
    east, north = COVERAGE_FACTOR * fit.tilt_sd_deg
    return text + (
        f"tilt {own.tilt_east_deg:+.2f} ± {east:.2f}° east, "
        f"{own.tilt_north_deg:+.2f} ± {north:.2f}° north"
    )


def _large_change(result: Result) -> list[str]:
    """A fit is as smooth against a dirty diffuser or the wrong reference as against the right."""
    change, earlier = factor_table(result)["Change"], result.earlier
    sizes = np.abs(np.log1p(change.fillna(0).to_numpy()))
    limit = _LARGE_CHANGE_MEASURED if earlier.measured else _LARGE_CHANGE_ASSUMED
    if sizes.max() < np.log(limit):
        return []
    return [
        f"The factor of {change.index[sizes.argmax()]} is {change.iloc[sizes.argmax()]:+.0%} from "
        f"that of calibration {earlier.name!r}. Unless the hardware explains it, check that both "
        "instruments were clean, and that the reference faced the way it was given."
    ]


def _temperature_step(result: Result) -> list[str]:
    """PTFE changes phase near 21 °C. A line fitted through that step runs wild in winter."""
    if result.series is None or result.fit is None:
        return []
    known = np.isfinite(result.fit.residuals) & result.fit.kept[:, None]
    known &= np.isfinite(result.fit.drift_sd) & (np.arange(6) % 3 == 0)  # one channel a side
    celsius, residuals = result.series.celsius[known], result.fit.residuals[known]
    warm = celsius > _PTFE_STEP_C
    if min(warm.sum(), (~warm).sum()) < _SERIES_A_SIDE:
        return []
    terms = np.c_[warm, celsius, np.ones(len(warm))]
    solver = np.linalg.pinv(terms)
    step, left = solver[0] @ residuals, residuals - terms @ solver @ residuals
    if abs(step) < max(_NOTABLE_STEP, _STEP_SDS * left.std() * np.linalg.norm(solver[0])):
        return []
    return [
        f"The sensitivity steps by about {abs(step):.1%} near {_PTFE_STEP_C:.0f} °C, as a PTFE "
        "diffuser's does. The temperature coefficients take that for a slope, so they hold only "
        f"from {celsius.min():.0f} to {celsius.max():.0f} °C: calibrate again in the cold season."
    ]


def cautions(result: Result) -> list[str]:
    """What a user must know before relying on the calibration."""
    found, new = [], result.calibration
    if "bottom" not in result.sources:
        turned = (
            "no steady light was found around the turn"
            if new.turned_over
            else "turn the instrument over for a clear hour, or give --down-reference"
        )
        found.append(f"The bottom was not calibrated, and albedo depends on it: {turned}.")
    found += _large_change(result) + _temperature_step(result)
    if not new.measured:
        found.append("Some factors are still assumed, so results keep the flag `uncalibrated`.")
    if (shared := result.budget.shared.get("Fit", 0)) > _ENOUGH_SUN_RANGE:
        found.append(
            "These data cannot fully tell a gain from a tilt or a cosine error. In other seasons "
            f"and under cloud the top may be off by {COVERAGE_FACTOR * shared:.1%}. Whole days "
            "with both sun and cloud would settle it."
        )
    found += [
        f"The clock of {own.reference.name} is {own.clock.seconds / 3600:+.1f} h off: a time zone?"
        for own in result.comparisons
        if own.clock.source == "found" and abs(own.clock.seconds) > _LARGE_OFFSET_S
    ]
    found += [
        f"Calibration {own.name!r} is dated later, and takes over from {own.valid_from:%Y-%m-%d}."
        for own in result.station.calibrations
        if own.valid_from and new.valid_from and own.valid_from > new.valid_from
    ]
    return found
