"""A calibration's findings in words and tables, for the terminal and the certificate alike."""

import numpy as np
import pandas as pd

from albedometer.calibration.procedure import Outcome
from albedometer.calibration.series import READING_OUTLIER
from albedometer.core.errors import span_text
from albedometer.station.instrument import CHANNEL_COLUMNS, SIDES

COVERAGE_FACTOR = 2
FACTOR_FORMATS = {
    "Factor": ".5g",
    "Change": "+.2%",
    "Uncertainty, k=2": ".2%",
    "Channel uncertainty, k=2": ".2%",
    "Per °C": "+.3%",
}

_LARGE_OFFSET_S = 1500
_LARGE_CHANGE_MEASURED, _LARGE_CHANGE_ASSUMED = 1.1, 2.0  # either way, as ratios of factors
_PTFE_STEP_C, _NOTABLE_STEP, _STEP_SDS, _SERIES_A_SIDE = 21.0, 0.005, 5.0, 5
_ENOUGH_SUN_RANGE = 0.005  # of the factors' shared uncertainty from the fit


def factors(outcome: Outcome) -> pd.DataFrame:
    """The table that `CalibrationResult.factors` documents."""
    new, old = (
        pd.DataFrame([dict(calibration.channels[name]) for name in CHANNEL_COLUMNS])
        for calibration in (outcome.calibration, outcome.earlier)
    )
    calibrated = [name.partition("_")[0] in outcome.sources for name in CHANNEL_COLUMNS]
    fitted = np.isfinite(outcome.fit.drift_sd) if outcome.fit else np.zeros(len(new), bool)
    unchanged = new["gain_per_c"] == old["gain_per_c"]
    columns = {
        "factor": new["factor"],
        "change": np.where(calibrated, new["factor"] / old["factor"] - 1, np.nan),
        "uncertainty": outcome.budget.total,
        "channel_uncertainty": outcome.budget.own,
        "gain_per_c": new["gain_per_c"],
        "coefficient": np.select([fitted, unchanged], ["fitted", "kept"], "the top's"),
    }
    return pd.DataFrame(columns).set_axis(pd.Index(CHANNEL_COLUMNS, name="channel"))


def factor_table(factors: pd.DataFrame) -> pd.DataFrame:
    """`factors` for display, with expanded uncertainties."""
    table = factors.copy()
    table[["uncertainty", "channel_uncertainty"]] *= COVERAGE_FACTOR
    return table.set_axis([*FACTOR_FORMATS, "Coefficient"], axis=1).rename_axis("Channel")


def requirements(outcome: Outcome) -> pd.DataFrame:
    """The table that `CalibrationResult.requirements` documents."""
    rows = [(check.side, check.asks, check.found, check.met) for check in outcome.requirements]
    return pd.DataFrame(rows, columns=["side", "requirement", "observed", "met"])


def requirement_table(requirements: pd.DataFrame) -> pd.DataFrame:
    """`requirements` for display."""
    table = requirements.assign(met=np.where(requirements["met"], "met", "NOT met"))
    return table.set_axis(["Side", "ISO 9847 asks", "Found", "Result"], axis=1).set_index("Side")


def facts(outcome: Outcome) -> dict[str, str]:
    found = {
        f"{side.capitalize()} against": outcome.sources.get(side, "nothing: its factors are kept")
        for side in SIDES
    }
    for own in outcome.comparisons:
        name = "Reference" if own.side == "top" else "Down-facing reference"
        found[name] = f"{own.reference.format}: {own.expected.method}"
        found[f"{name}'s clock"] = str(own.clock)
    if (series := outcome.series) and (fit := outcome.fit):
        readings = sum(own.rejected_readings for own in outcome.comparisons)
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
    found["Directional correction"] = _directional(outcome)
    if periods := outcome.calibration.turned_over:
        spans = (span_text(start.timestamp(), end.timestamp()) for start, end in periods)
        found["Turned over"] = "; ".join(spans) + " (these records get no results)"
    return found


def _directional(outcome: Outcome) -> str:
    own, fit = outcome.calibration.directional, outcome.fit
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


def _large_change(outcome: Outcome) -> list[str]:
    """A fit is as smooth against a dirty diffuser or the wrong reference as against the right."""
    change, earlier = factors(outcome)["change"], outcome.earlier
    sizes = np.abs(np.log1p(change.fillna(0).to_numpy()))
    limit = _LARGE_CHANGE_MEASURED if earlier.measured else _LARGE_CHANGE_ASSUMED
    if sizes.max() < np.log(limit):
        return []
    return [
        f"The factor of {change.index[sizes.argmax()]} is {change.iloc[sizes.argmax()]:+.0%} from "
        f"that of calibration {earlier.name!r}. Unless the hardware explains it, check that both "
        "instruments were clean, and that the reference faced the way it was given."
    ]


def _temperature_step(outcome: Outcome) -> list[str]:
    """PTFE changes phase near 21 °C. A line fitted through that step runs wild in winter."""
    if outcome.series is None or outcome.fit is None:
        return []
    known = np.isfinite(outcome.fit.residuals) & outcome.fit.kept[:, None]
    known &= np.isfinite(outcome.fit.drift_sd) & (np.arange(6) % 3 == 0)  # one channel a side
    celsius, residuals = outcome.series.celsius[known], outcome.fit.residuals[known]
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


def cautions(outcome: Outcome) -> list[str]:
    """What a user must know before relying on the calibration."""
    found, new = [], outcome.calibration
    if "bottom" not in outcome.sources:
        turned = (
            "no steady light was found around the turn"
            if new.turned_over
            else "turn the instrument over for a clear hour, or give --down-reference"
        )
        found.append(f"The bottom was not calibrated, and albedo depends on it: {turned}.")
    found += _large_change(outcome) + _temperature_step(outcome)
    if not new.measured:
        found.append("Some factors are still assumed, so results keep the flag `uncalibrated`.")
    if (shared := outcome.budget.shared.get("Fit", 0)) > _ENOUGH_SUN_RANGE:
        found.append(
            "These data cannot fully tell a gain from a tilt or a cosine error. In other seasons "
            f"and under cloud the top may be off by {COVERAGE_FACTOR * shared:.1%}. Whole days "
            "with both sun and cloud would settle it."
        )
    found += [
        f"The clock of {own.reference.name} is {own.clock.seconds / 3600:+.1f} h off: a time zone?"
        for own in outcome.comparisons
        if own.clock.source == "found" and abs(own.clock.seconds) > _LARGE_OFFSET_S
    ]
    found += [
        f"Calibration {own.name!r} is dated later, and takes over from {own.valid_from:%Y-%m-%d}."
        for own in outcome.station.calibrations
        if own.valid_from and new.valid_from and own.valid_from > new.valid_from
    ]
    return found
