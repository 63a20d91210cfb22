"""Fitting factors, temperature coefficients and the directional response to the series, together.

Sun height, temperature and gain move together through a day, so each term has a prior, and one is
kept only if the data speak for it. What they cannot separate shows in the uncertainty.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from albedometer.calibration.residuals import residuals_of, whitening
from albedometer.calibration.series import Series
from albedometer.calibration.signals import BOTTOM, TOP
from albedometer.core.errors import InputError
from albedometer.core.spectral import Array
from albedometer.pipeline.calibrate import sun_place
from albedometer.station.calibration import Calibration, Directional
from albedometer.station.site import Site
from albedometer_firmware.direction import LAST_ZENITH

_POWER_LAW = {"cosine": [0.06], "own_cosine": [0.01] * 3, "exponent": [1.0]}
DIRECTIONAL_PRIORS = {
    "tilt": _POWER_LAW | {"tilt": [1.0, 1.0]},
    "habte": _POWER_LAW | {"morning": [0.05]},
    "azimuth": {"azimuth": [0.05] * 7},
    "none": {},
}
"""For each form of correction, the prior standard deviations of its terms."""
SEPARATED = 0.5
"""A temperature coefficient is kept if the data cut its prior uncertainty to this share."""
LARGEST_SCATTER = 0.03
LARGEST_TILT_DEG = 5.0

_PRIORS = {"factor": [1.0] * 6, "cloud": [0.0005], "own_cloud": [0.001] * 3}
_DRIFT_PRIORS = {"drift": [0.002] * 3, "bottom_drift": [0.001] * 3}
_SIGNIFICANT = 15.0  # the fall in chi-squared that earns a directional correction
_MOSTLY_MEASURED_SD = 0.02
_LEAST_SCATTER = 0.001
_GROSS_OUTLIER, _OUTLIER_SDS, _NEVER_OUTLIER = 0.2, 4.0, 0.01
_MAD_TO_SD = 1.4826
_MOST_ROUNDS = 4
_WIDEST_REACH_DEG = 160.0

Terms = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Fit:
    calibration: Calibration
    """With the earlier calibration's uncertainties still in it."""
    covariance: Array
    """(channel, channel) of the factors' logarithms."""
    drift_sd: Array
    """(channel,) per °C; NaN where the coefficient could not be separated."""
    tilt_sd_deg: Array | None
    directional_fitted: bool
    kept: Array
    """(series,) False for an outlier."""
    residuals: Array
    """(series, channel) as a fraction of the reference, and NaN where it says nothing."""

    @property
    def scatter(self) -> Array:
        """(channel,) root mean square of the kept residuals; 0 for a channel with none."""
        own = self.residuals[self.kept]
        return np.sqrt(np.nansum(own**2, axis=0) / np.isfinite(own).sum(axis=0).clip(1))


def changed(calibration: Calibration, by: Array, more_per_c: Array | float = 0.0) -> Calibration:
    """With each factor multiplied, and each temperature coefficient added to."""
    changes = zip(calibration.channels.items(), *np.broadcast_arrays(by, more_per_c), strict=True)
    channels = {
        name: own.model_copy(
            update={"factor": own.factor * times, "gain_per_c": own.gain_per_c + more}
        )
        for (name, own), times, more in changes
    }
    return calibration.model_copy(update={"channels": channels})


@dataclass(frozen=True, eq=False)
class _Solution:
    terms: Terms
    sds: Terms
    covariance: Array
    chi_squared: float


@dataclass(frozen=True, eq=False)
class _Problem:
    series: Series
    start: Calibration
    site: Site
    form: str | None
    """None keeps the earlier calibration's directional correction."""
    drifts: Array
    """(channel,) whose temperature coefficient is free."""
    scatter: float = 0.01
    cloudy_scatter: float = 0.02
    """Of the series about the fit, under a clear sky and under cloud."""
    roughly: Calibration | None = None
    """The last round's solution."""

    def calibration(self, terms: Terms) -> Calibration:
        compared = self.series.compared
        top = terms["drift"] * self.drifts[TOP]
        # The bottom has the top's parts, so it follows the top until its own data say otherwise.
        drift = np.r_[top, top + terms["bottom_drift"] * self.drifts[BOTTOM]] * compared
        scaled_anew = changed(self.start, np.exp(terms["factor"] * compared), drift)
        directional = self._directional(terms, bool(compared[BOTTOM].any()))
        return scaled_anew.model_copy(update={"directional": directional})

    def _directional(self, terms: Terms, bottom_compared: bool) -> Directional | None:
        earlier = self.start.directional
        if self.form is None:
            return earlier
        # Readings of a bottom that was not compared must stay as they were.
        bottom = np.array(earlier.diffuse[BOTTOM] if earlier else [1.0] * 3)
        if self.form == "none" and (bottom_compared or earlier is None):
            return None
        found, top = {}, np.ones(3)
        if "cosine" in terms:
            cosine, exponent = (
                terms["cosine"] + terms["own_cosine"],
                _exponent(terms["exponent"][0]),
            )
            found |= {"cosine": tuple(cosine), "exponent": exponent}
            top = 1 + cosine * _hemisphere_mean(exponent)
        if "tilt" in terms:
            found |= dict(zip(("tilt_east_deg", "tilt_north_deg"), terms["tilt"], strict=True))
        if "morning" in terms:
            found["morning_offset"] = terms["morning"][0]
        if "azimuth" in terms:
            found |= {"azimuth": tuple(terms["azimuth"]), **self._azimuth_range()}
        diffuse = (*top, *(top if bottom_compared else bottom))
        return Directional.model_construct(None, **found, diffuse=diffuse)

    def _azimuth_range(self) -> dict[str, float]:
        east, north, _, _ = sun_place(self.series.time_s[~self.series.cloudy], self.site)
        centre = np.degrees(np.arctan2(east.mean(), north.mean())) % 360
        away = (np.degrees(np.arctan2(east, north)) - centre + 180) % 360 - 180
        reach = np.clip(abs(away).max(), 1, _WIDEST_REACH_DEG)
        return {"azimuth_centre_deg": centre, "azimuth_reach_deg": reach}

    def misfit(self, terms: Terms, series: Series) -> Array:
        """Under cloud the light has another colour and direction, which may shift the ratio.

        The series say whether the sun was out. Brightness would take haze at low sun for cloud,
        and the kink that this leaves would be fitted as a tilt and a gain.
        """
        shift = np.outer(series.cloudy, np.tile(terms["cloud"] + terms["own_cloud"], 2))
        return residuals_of(self.calibration(terms), series, self.site, ~series.cloudy) - shift

    def solve(self) -> _Solution:
        priors = _PRIORS | _DRIFT_PRIORS | DIRECTIONAL_PRIORS[self.form or "none"]
        scales = np.concatenate(list(priors.values()))
        ends = np.cumsum([len(own) for own in priors.values()])[:-1]
        compared, roughly = np.isfinite(self.series.expected), self.roughly or self.start
        whiten = whitening(self.series, self.site, self.scatter, self.cloudy_scatter, roughly)

        def named(values: Array) -> Terms:
            return dict(zip(priors, np.split(values * scales, ends), strict=True))

        def surprises(values: Array) -> Array:
            return np.r_[whiten @ self.misfit(named(values), self.series)[compared], values]

        found = least_squares(surprises, np.zeros(len(scales)), x_scale="jac", ftol=1e-4)
        covariance = np.linalg.inv(found.jac.T @ found.jac)
        sds = named(np.sqrt(np.diag(covariance)))
        return _Solution(named(found.x), sds, covariance[:6, :6], 2 * found.cost)


def _exponent(surprise: float) -> float:
    """Near that of 1 - cos z, the first term of any smooth error, unless the data insist."""
    return float(np.clip(1.9 * np.exp(0.02 * np.sinh(np.clip(surprise, -9, 9))), 0.5, 8))


def _robust_sd(sizes: Array, least: float) -> float:
    return max(_MAD_TO_SD * float(np.nanmedian(sizes)), least) if sizes.size else least


def _hemisphere_mean(exponent: float) -> float:
    """Of (zenith / 70°)^exponent, over the light of an even sky on a level sensor."""
    zenith = np.radians(np.arange(0.5, 90))
    return float(np.average((zenith / LAST_ZENITH) ** exponent, weights=np.sin(2 * zenith)))


def fit(series: Series, start: Calibration, site: Site, form: str, expected_sd: Array) -> Fit:
    """`series` is in time order. `form` is a key of DIRECTIONAL_PRIORS.

    `expected_sd` is each band's uncertainty in the reference. Where much of it is modelled, water
    vapour, which rises with temperature, would pass for a temperature coefficient.
    """
    compared = series.compared
    asked = form if compared[TOP].any() else None
    problem, full, kept = _without_outliers(_Problem(series, start, site, asked, compared), series)
    tilt_deg = float(np.linalg.norm(full.terms.get("tilt", 0)))
    if problem.scatter > LARGEST_SCATTER or tilt_deg > LARGEST_TILT_DEG:
        how = (
            f"a tilt of {tilt_deg:.0f}°"
            if tilt_deg > LARGEST_TILT_DEG
            else f"{problem.scatter:.0%} from series to series"
        )
        raise InputError(
            f"station and reference differ by {how}, so they do not see the same light; check "
            "that both are level and unshaded, the site, and the reference's time zone"
        )
    drift_sd = np.r_[full.sds["drift"], full.sds["bottom_drift"]]
    separated = drift_sd < SEPARATED * np.concatenate(list(_DRIFT_PRIORS.values()))
    separated &= np.tile(expected_sd < _MOSTLY_MEASURED_SD, 2)
    problem = replace(problem, drifts=compared & separated)
    best = problem.solve()
    if asked not in (None, "none"):
        plain = replace(problem, form=None)
        if (simpler := plain.solve()).chi_squared - best.chi_squared < _SIGNIFICANT:
            problem, best = plain, simpler
    calibration, fitted = problem.calibration(best.terms), problem.form not in (None, "none")
    return Fit(
        calibration,
        full.covariance,
        np.where(problem.drifts, drift_sd, np.nan),
        best.sds.get("tilt"),
        fitted,
        kept,
        np.expm1(residuals_of(calibration, series, site)),
    )


def _without_outliers(problem: _Problem, series: Series) -> tuple[_Problem, _Solution, Array]:
    """Shadows, dew and birds spoil whole series. Each round judges all of them afresh."""
    misfit = residuals_of(problem.start, series, problem.site)
    misfit -= np.ma.median(np.ma.masked_invalid(misfit), axis=0).filled(0)
    kept = np.nanmax(abs(misfit), axis=1) <= _GROSS_OUTLIER
    for _ in range(_MOST_ROUNDS):
        if (kept & ~series.cloudy).sum() < (~series.cloudy).sum() / 2:
            raise InputError(
                "most clear series disagree with the reference, so the two do not see the same "
                "light; check that both are level and unshaded, and the reference's time zone"
            )
        problem = replace(problem, series=series.take(kept))
        terms = problem.solve().terms
        misfit = abs(problem.misfit(terms, series))
        clear = _robust_sd(misfit[~series.cloudy], _LEAST_SCATTER)
        cloudy = _robust_sd(misfit[series.cloudy], clear)
        problem = replace(
            problem, scatter=clear, cloudy_scatter=cloudy, roughly=problem.calibration(terms)
        )
        usual = _MAD_TO_SD * np.ma.median(np.ma.masked_invalid(misfit), axis=0).filled(0)
        sds = np.maximum(np.where(series.cloudy, cloudy, clear)[:, None], usual)
        limits = (_OUTLIER_SDS * sds).clip(_NEVER_OUTLIER)
        before, kept = kept, np.nanmax(misfit / limits, axis=1) <= 1
        if (kept == before).all():
            break
    problem = replace(problem, series=series.take(kept))
    return problem, problem.solve(), kept
