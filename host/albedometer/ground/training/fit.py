"""Fit the mixture: complete the spectra, augment them into plausible grounds, and cluster."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from albedometer.core.spectral import Array
from albedometer.core.surfaces import SURFACE_TYPES
from albedometer.ground.grid import (
    BRIGHTNESS,
    DARKEST,
    GROUND_NM,
    complete,
    ends_held,
    onto_grid,
    smooth_variations,
)
from albedometer.ground.model import RANK, Mixture
from albedometer.ground.training.library import Library

_NOISY_NM = ((1800, 1960), (2400, 4000))
"""Sunlight barely reaches the ground here, so field spectra hold mostly noise."""
_DONOR_RANGE_NM = (350, 2380)

_MAX_COMPONENTS = 12
_DRAWS_PER_COMPONENT = 600
_CLUSTER_AXES = 8
_REGULARISATION_SD = 0.12
_INFRARED_EMPHASIS = 0.15
_BRIGHTNESS_EMPHASIS = 2.0

_REPLICATE_DISTANCE = 0.03
_LOG_BRIGHTNESS_SD = 0.4
_SHAPE_SD = 0.03
_BLENDED_SHARE = 0.4
_PATCHY_SHARE = 0.3
_BRIGHTEST = 0.99
_FRESH_SNOW_FROM = 0.85
"""The brightness of the snow that counts as typical: users who ask for snow mean fresh snow."""

_CLASS_SHARE = {
    "green_vegetation": 1.5,
    "soil": 1.5,
    "dry_vegetation": 1.5,
    "roof_paint": 1.5,
    "gravel_rock": 0.5,
    "sand": 0.6,
    "white_roof": 0.3,
    "water": 0.3,
}
"""Prior weights other than 1, for classes that are very common, narrow or rarely measured."""
_PAVED = ("asphalt", "concrete", "gravel_rock", "soil")
_PATCHES = {
    "green_vegetation": ("dry_vegetation", "soil"),
    "dry_vegetation": ("green_vegetation", "soil"),
    "soil": ("dry_vegetation", "green_vegetation", "gravel_rock"),
    "sand": ("soil", "gravel_rock", "dry_vegetation"),
    "gravel_rock": (*_PAVED, "sand", "dry_vegetation"),
    "asphalt": _PAVED,
    "concrete": (*_PAVED, "green_vegetation"),
    "roof_paint": (*_PAVED, "white_roof"),
    "white_roof": ("roof_paint", "concrete"),
    "snow": ("ice", "soil", "dry_vegetation", "green_vegetation", "asphalt"),
    "ice": ("snow", "water"),
}
"""What else a sensor above each class is likely to have in view."""


def completed(library: Library, donors: Array | None = None) -> Library:
    """The library with its noisy bands and gaps interpolated, and its missing ends filled.

    The ends follow the (spectrum, GROUND_NM) `donors`, by default the library's widest spectra.
    """
    noisy = np.any([np.clip(GROUND_NM, *band) == GROUND_NM for band in _NOISY_NM], axis=0)
    spectra = np.array([onto_grid(GROUND_NM[~noisy], row[~noisy]) for row in library.spectra])
    if donors is None:
        full_range = np.isfinite(spectra[:, np.searchsorted(GROUND_NM, _DONOR_RANGE_NM)]).all(1)
        donors = np.array([ends_held(row) for row in spectra[full_range]])
    filled = np.array([complete(row, donors) for row in spectra])
    return Library(library.source, library.surface, filled)


def fit_mixture(library: Library) -> tuple[Mixture, Array]:
    """The mixture for a completed library, and each class's average spectrum."""
    present = np.unique(library.surface)
    pools = {SURFACE_TYPES[index]: _Pool(library[library.surface == index]) for index in present}
    typical = np.full((len(SURFACE_TYPES), len(GROUND_NM)), np.nan)
    parts = []
    for index, (name, pool) in zip(present, pools.items(), strict=True):
        rng = np.random.default_rng(index)
        n_components = min(_MAX_COMPONENTS, 1 + int(2 * np.sqrt(len(pool.spectra))))
        neighbours = [pools[patch] for patch in _PATCHES.get(name, ()) if patch in pools]
        grounds = _plausible_grounds(pool, neighbours, n_components * _DRAWS_PER_COMPONENT, rng)
        parts.append(_cluster(grounds, index, n_components))
        typical[index] = pool.average(_FRESH_SNOW_FROM if name == "snow" else 0)
    return Mixture.joined(parts, [_CLASS_SHARE.get(name, 1.0) for name in pools]), typical


class _Pool:
    """The spectra of one class, weighted so that replicates and large sources do not dominate."""

    def __init__(self, library: Library) -> None:
        self.spectra = library.spectra
        self.probabilities = np.zeros(len(library))
        shapes = _shape_and_log_brightness(library.spectra)[:, :-1][:, BRIGHTNESS > 0][:, ::10]
        for source in np.unique(library.source):
            in_source = library.source == source
            squared_distances = (
                cdist(shapes[in_source], shapes[in_source], "sqeuclidean") / shapes.shape[1]
            )
            novelty = np.exp(-squared_distances / (2 * _REPLICATE_DISTANCE**2)).sum(1) ** -0.5
            self.probabilities[in_source] = novelty / np.sqrt(novelty.sum())
        self.probabilities /= self.probabilities.sum()

    def average(self, min_brightness: float) -> Array:
        bright = self.spectra @ BRIGHTNESS >= min_brightness
        return np.average(
            self.spectra, 0, self.probabilities * bright if bright.any() else self.probabilities
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.spectra[rng.choice(len(self.spectra), count, p=self.probabilities)]


def _plausible_grounds(
    pool: _Pool, neighbours: list[_Pool], count: int, rng: np.random.Generator
) -> Array:
    """Spectra blended, patched with their neighbours, tinted, and darkened or lightened."""
    grounds = pool.draw(count, rng)
    for admixtures, share in (([pool], _BLENDED_SHARE), (neighbours, _PATCHY_SHARE)):
        for admixture in admixtures:
            rows = np.flatnonzero(rng.random(count) < share / len(admixtures))
            cover = rng.uniform(0, 0.5, (len(rows), 1))
            grounds[rows] += cover * (admixture.draw(len(rows), rng) - grounds[rows])
    # A reflectance near 1 has little room to vary.
    headroom = np.sqrt(1 - np.minimum(grounds, _BRIGHTEST))
    tint = rng.normal(size=(count, len(smooth_variations()))) @ smooth_variations()
    grounds *= np.exp(_SHAPE_SD * tint * headroom)
    grounds *= np.exp(
        rng.normal(0, _LOG_BRIGHTNESS_SD, (count, 1)) * headroom.min(1, keepdims=True)
    )
    return grounds / np.maximum(grounds.max(1, keepdims=True), 1)


def _shape_and_log_brightness(spectra: Array) -> Array:
    """(spectrum, variable), in the variables of `Mixture`."""
    spectra = np.maximum(spectra, DARKEST)
    brightness = spectra @ BRIGHTNESS
    return np.column_stack([spectra / brightness[:, None], np.log(brightness)])


def _cluster(grounds: Array, surface: int, n_components: int) -> Mixture:
    """Assign spectra to components in a few principal axes, then fit each at full resolution."""
    samples = _shape_and_log_brightness(grounds)
    emphasis = np.append(np.where(BRIGHTNESS > 0, 1, _INFRARED_EMPHASIS), _BRIGHTNESS_EMPHASIS)
    centred = (samples - samples.mean(0)) * emphasis
    _, cluster_axes = _principal_axes(centred.T @ centred, _CLUSTER_AXES)
    scores = centred @ cluster_axes.T
    clusters = GaussianMixture(
        n_components, reg_covar=_REGULARISATION_SD**2, max_iter=25, random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        responsibilities = clusters.fit(scores).predict_proba(scores).T
    responsibilities = responsibilities[responsibilities.sum(1) > RANK]
    means, loadings = [], []
    for sample_weights in responsibilities / responsibilities.sum(1, keepdims=True):
        means.append(sample_weights @ samples)
        rows = sample_weights > 1e-6
        deviations = (samples[rows] - means[-1]) * emphasis * np.sqrt(sample_weights[rows, None])
        sds, axes = _principal_axes(deviations.T @ deviations, RANK)
        loadings.append(sds[:, None] * axes / emphasis)
    surfaces = np.full(len(means), surface)
    return Mixture(
        weights=responsibilities.sum(1),
        surface=surfaces,
        means=np.array(means),
        loadings=np.array(loadings),
    )


def _principal_axes(covariance: Array, count: int) -> tuple[Array, Array]:
    """The largest standard deviations, and their directions as rows."""
    variances, axes = np.linalg.eigh(covariance)
    return np.sqrt(np.maximum(variances[::-1][:count], 0)), axes.T[::-1][:count]
