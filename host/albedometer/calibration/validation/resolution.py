"""Seeing a reconstruction as a spectroradiometer of coarser resolution would."""

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights

FINEST_NM = 1.0
"""The resolution of the product's own grid."""

_CANDIDATES_NM = np.r_[FINEST_NM, 2:21]
_TREND_NM = 40.0
_JUDGED_NM = (380, 900)
_FWHM_PER_SD = 2.3548


def slit(nm: Array, fwhm_nm: float, source_nm: Array = WAVELENGTH_NM) -> Array:
    """(source wavelength, nm): `spectra @ slit` gives them at `nm` through a Gaussian slit."""
    z_score = (source_nm[:, None] - nm) * _FWHM_PER_SD / max(fwhm_nm, FINEST_NM)
    widths = band_weights(source_nm[0], source_nm[-1], source_nm)
    weights = np.exp(-0.5 * np.minimum(z_score**2, 200)) * widths[:, None]
    return weights / weights.sum(axis=0)


def find_fwhm(reconstructed: Array, nm: Array, measured: Array) -> float:
    """The slit under which a reconstructed spectrum's lines are as deep as the measured ones."""
    first_nm, last_nm = _JUDGED_NM
    judged = (nm >= first_nm) & (nm <= last_nm) & (measured > 0)
    nm, measured = nm[judged], measured[judged]
    trend = slit(nm, _TREND_NM, nm)

    def roughness(fwhm_nm: float) -> float:
        ratio = np.log(reconstructed @ slit(nm, fwhm_nm) / measured)
        return float(np.mean((ratio - ratio @ trend) ** 2))

    return float(min(_CANDIDATES_NM, key=roughness))
