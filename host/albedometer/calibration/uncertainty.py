"""The uncertainty budget of a calibration. All figures are standard uncertainties, as fractions."""

from dataclasses import dataclass

import numpy as np

from albedometer.calibration.fit import Fit
from albedometer.calibration.pairing import Comparison
from albedometer.calibration.signals import BOTTOM, TOP
from albedometer.calibration.turnover import LEVELLING_SD, Tie
from albedometer.core.spectral import Array
from albedometer.station.calibration import Calibration

EXCURSION_C = 10.0
"""How far a station's temperature typically is from that of its calibration."""
UNKNOWN_DRIFT_PER_C = 0.001
"""For a coefficient that the data could not separate. An assumption."""
LIKE_PARTS_PER_C = 0.0003
"""How far the bottom's may be from the top's, when it borrows that. An assumption."""


@dataclass(frozen=True, eq=False)
class Budget:
    shared: dict[str, float]
    """Parts that all six channels have in common, which cancel in an albedo."""
    parts: dict[str, Array]
    """Parts of each channel alone, as (channel,)."""

    @property
    def scale(self) -> float:
        return float(np.linalg.norm(list(self.shared.values())))

    @property
    def own(self) -> Array:
        return np.linalg.norm(list(self.parts.values()), axis=0)

    @property
    def total(self) -> Array:
        return np.hypot(self.scale, self.own)


def budget(
    earlier: Calibration,
    comparisons: list[Comparison],
    fit: Fit | None,
    tie: Tie | None,
    sources: dict[str, str],
    reference_sd: float,
    down_reference_sd: float,
) -> Budget:
    """The top sets the scale. A bottom channel's own part is its uncertainty against that."""
    new = np.repeat(["top" in sources, "bottom" in sources], 3)
    bottom, sds = np.repeat([False, True], 3), {own.side: own.expected.sd for own in comparisons}
    kept = np.array([own.uncertainty for own in earlier.channels.values()])
    shared, parts = {}, {"Earlier calibration": kept * ~new}
    if "top" in sources:
        shared["Reference"] = reference_sd
    else:
        shared["Earlier calibration"] = earlier.scale_uncertainty
    if not new.all() and tie is None:  # the two sides now rest on different scales
        apart = np.hypot(earlier.scale_uncertainty, reference_sd * new[0])
        parts["Other scale than the top's"] = bottom * apart
    if fit:
        compared = fit.scatter > 0
        common, parts["Fit"] = _fitted(fit.covariance, compared)
        shared["Fit"] = common
        parts["Scatter of the series"] = fit.scatter
        by_side = [sds.get("top", np.zeros(3)), sds.get("bottom", sds.get("top"))]
        parts["Reference's spectrum"] = np.concatenate(by_side) * compared
        drift_sd = np.nan_to_num(fit.drift_sd, nan=UNKNOWN_DRIFT_PER_C)
        borrowed = np.isnan(fit.drift_sd[BOTTOM]) & np.isfinite(fit.drift_sd[TOP])
        drift_sd[BOTTOM][borrowed] = np.hypot(drift_sd[TOP], LIKE_PARTS_PER_C)[borrowed]
        parts["Temperature"] = EXCURSION_C * drift_sd * new
        if "bottom" in sds:
            parts["Down-facing reference"] = bottom * down_reference_sd
        elif compared[BOTTOM].any():
            parts["Turning over"] = bottom * LEVELLING_SD
    if tie:
        parts["Turning over"] = np.r_[0, 0, 0, tie.sd]
    return Budget(
        {k: v for k, v in shared.items() if v}, {k: v for k, v in parts.items() if v.any()}
    )


def _fitted(covariance: Array, compared: Array) -> tuple[float, Array]:
    """The sd of the top factors' mean, and of each factor about that mean."""
    mean = np.zeros(6)
    mean[TOP] = compared[TOP] / 3
    about = np.eye(6) - mean
    own = np.sqrt(np.diag(about @ covariance @ about.T))
    return float(np.sqrt(mean @ covariance @ mean)), own * compared
