"""The shapes of spectra, as Moreno-Sáez and Mora-López (2014) compare and cluster them."""

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.spectral import Array, band_weights
from albedometer.sky.derived import average_photon_energy

RANGE_NM = (350, 1050)
CLUSTERS = 3
PAPER_WAVELENGTHS = 920
"""The test's sample size is the number of wavelengths. A coarser spectrometer would pass more
spectra for that reason alone, so the size of the papers' is used for all."""
_WIDTHS_NM = band_weights(*RANGE_NM)


def normalisation_factor(spectra: Array) -> Array:
    """The papers' normalisation factor: W/m² over 350-1050 nm."""
    return spectra @ _WIDTHS_NM


def normalised(spectra: Array) -> Array:
    """Per nm, integrating to 1 over 350-1050 nm."""
    return spectra / normalisation_factor(spectra)[:, None]


def ks_distance(first: Array, second: Array) -> Array:
    """For each pair of spectra, the widest gap between their cumulative distributions."""
    return abs(np.cumsum((normalised(first) - normalised(second)) * _WIDTHS_NM, axis=1)).max(1)


def ks_limit(significance: float = 0.05) -> float:
    """Two shapes count as the same below this distance (del Campo-Ávila 2019, equation 13)."""
    from scipy.special import kolmogi

    return float(kolmogi(significance) / np.sqrt(PAPER_WAVELENGTHS / 2))


def find_centroids(spectra: Array) -> Array:
    """(CLUSTERS, wavelength) normalised shapes by k-means, in order of rising photon energy."""
    from sklearn.cluster import KMeans

    points = _points(spectra)
    if len(np.unique(points[:, ::50].round(9), axis=0)) < CLUSTERS:
        raise InputError(f"clustering needs at least {CLUSTERS} spectra of different shapes")
    k_means = KMeans(CLUSTERS, n_init=10, random_state=0)  # pyright: ignore[reportArgumentType]
    labels = k_means.fit_predict(points)
    centroids = np.array([normalised(spectra[labels == k]).mean(0) for k in range(CLUSTERS)])
    return centroids[np.argsort(average_photon_energy(centroids))]


def nearest_centroid(spectra: Array, centroids: Array) -> Array:
    """(n,) index of the centroid whose shape is nearest to that of each spectrum."""
    centres = _points(centroids)
    return np.argmin((centres**2).sum(1) - 2 * _points(spectra) @ centres.T, axis=1)


def describe_clusters(spectra: Array, centroids: Array) -> pd.DataFrame:
    """For each cluster and for all: photon energy in eV, and the percentage of spectra that the
    test takes for their centroid at the 5 % level."""
    nearest, energy = nearest_centroid(spectra, centroids), average_photon_energy(spectra)
    distance = ks_distance(spectra, centroids[nearest])
    table = pd.DataFrame({"energy": energy, "distance": distance, "same": distance < ks_limit()})
    groups = {str(k + 1): table.loc[nearest == k] for k in range(len(centroids))} | {"all": table}
    centres = [*average_photon_energy(centroids), np.nan]
    return pd.DataFrame(
        {
            "cluster": name,
            "spectra": len(members),
            "centroid_ev": centre,
            "mean_ev": members["energy"].mean(),
            "sd_ev": members["energy"].std(),
            "median_ks_distance": members["distance"].median(),
            "pass_percent": 100 * members["same"].mean(),
        }
        for (name, members), centre in zip(groups.items(), centres, strict=True)
    )


def _points(spectra: Array) -> Array:
    """Shapes weighted so that Euclidean distances equal those on an evenly spaced grid."""
    return normalised(spectra) * np.sqrt(_WIDTHS_NM)
