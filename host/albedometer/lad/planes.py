"""The irradiance on any plane, from that on the twelve faces, channel by channel.

The radiance is modelled as a beam from the sun, plus a sky and a ground that are each a smooth
Gaussian process with an unknown mean. The beam is fitted, and the rest is kriged. No transposition
model is used, so a bright wall or a dark bank of cloud counts to the extent that the faces see it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.sun import Sun
from albedometer.lad.faces import Faces, Plane, even_directions, unit_vectors

_PATCHES = 800
# Prior standard deviations of radiance. The sky's are in units of the median face's reading, and
# the ground's in units of the dimmest face's.
_MEAN_SD = 3.0
_SKY_SD, _HORIZON_SD, _GROUND_SD = 0.2, 1.5, 0.3
_CORRELATION_DEG, _HORIZON_DEG = 45.0, 10.0
_GAIN_SD = 0.015
"""The assumed relative error of one face against the others, including its cosine error."""
# These three are in units of the brightest face's reading.
_BEAM_SD = 3.0
_NOISE_FLOOR = 0.002
_MISSING_FACE_SD = 1e3


@dataclass(frozen=True, eq=False)
class PlaneLight:
    """The components of irradiance, each (record, channel, plane) in the unit of the readings."""

    beam: Array
    """This includes circumsolar light, which the faces cannot tell from the sun itself."""
    sky: Array
    ground: Array

    @property
    def total(self) -> Array:
        return self.beam + self.sky + self.ground


@dataclass(frozen=True, eq=False)
class LightField:
    light: PlaneLight
    misfit: Array
    """(record,) Mahalanobis distance of the readings from the fit, as an RMS over channels."""


def light_on_planes(readings: Array, faces: Faces, planes: Sequence[Plane], sun: Sun) -> LightField:
    """Estimate the beam, sky and ground irradiance on `planes` by universal kriging.

    For one record and channel, let y be the faces' readings and c the cosines of the sun's angle
    of incidence on them. K = K_sky + K_ground + noise is the covariance of y without the beam:

        dni     = max(0, c' inv(K) y / (c' inv(K) c + 1 / beam_sd²))
        weights = inv(K) (y - dni c)
        beam    = dni c(plane)
        sky     = K_sky(plane, faces) weights, and likewise for the ground

    Args:
        readings: (record, face, channel) irradiance in any unit. A few faces may be NaN.
        faces: Where the faces point. Their gains must already have been divided out.
        planes: The orientations to estimate.
        sun: The sun's position at each record.
    """
    observed, n_faces = readings.transpose(0, 2, 1), len(faces.planes)
    present, brightest = (
        np.isfinite(observed),
        np.nanmax(observed, axis=2, keepdims=True).clip(1e-9),
    )
    observed = observed / brightest
    ranked = np.sort(observed, axis=2)  # A missing face sorts last.
    sky_variance, ground_variance = ranked[..., [n_faces // 2 - 1]] ** 2, ranked[..., :1] ** 2
    observed = np.nan_to_num(observed)
    all_planes = (*faces.planes, *planes)
    sky_covariance, ground_covariance = _covariances(all_planes)
    noise_sd = np.where(present, np.hypot(_GAIN_SD * observed, _NOISE_FLOOR), _MISSING_FACE_SD)
    covariance = sky_variance[..., None] * sky_covariance[:n_faces, :n_faces]
    covariance += ground_variance[..., None] * ground_covariance[:n_faces, :n_faces]
    covariance[..., np.arange(n_faces), np.arange(n_faces)] += noise_sd**2

    towards_sun = unit_vectors(sun.zenith, sun.azimuth) * (sun.zenith < 90)[:, None]
    cosines = (towards_sun @ np.transpose([plane.normal for plane in all_planes])).clip(0)[:, None]
    face_cosines = np.broadcast_to(cosines[..., :n_faces], observed.shape)
    solved = np.linalg.solve(covariance, np.stack([observed, face_cosines], axis=-1))
    projection, precision = np.einsum("rcf,rcfk->krc", face_cosines, solved)
    dni = (projection / (precision + _BEAM_SD**-2)).clip(0)[..., None]
    solved_readings, solved_cosines = np.moveaxis(solved, -1, 0)
    weights = solved_readings - dni * solved_cosines
    chi_square = ((observed - dni * face_cosines) * weights).sum(axis=2)
    light = PlaneLight(
        beam=brightest * dni * cosines[..., n_faces:],
        sky=brightest * (sky_variance * weights @ sky_covariance[:n_faces, n_faces:]).clip(0),
        ground=brightest
        * (ground_variance * weights @ ground_covariance[:n_faces, n_faces:]).clip(0),
    )
    return LightField(light, misfit=np.sqrt(chi_square.clip(0).mean(axis=1)))


@lru_cache(maxsize=8)
def _covariances(planes: tuple[Plane, ...]) -> tuple[Array, Array]:
    """The (plane, plane) prior covariances of irradiance from the sky and from the ground."""
    patches = even_directions(_PATCHES)
    view_factors = (np.array([plane.normal for plane in planes]) @ patches.T).clip(0)
    view_factors /= view_factors.sum(axis=1, keepdims=True)
    correlation = np.exp((patches @ patches.T - 1) / np.radians(_CORRELATION_DEG) ** 2)
    _, _, upward = patches.T
    horizon = np.exp(-abs(upward) / np.radians(_HORIZON_DEG))
    sky = _MEAN_SD**2 + _SKY_SD**2 * correlation + _HORIZON_SD**2 * np.outer(horizon, horizon)
    ground = _MEAN_SD**2 + _GROUND_SD**2 * correlation
    above, below = view_factors * (upward > 0), view_factors * (upward <= 0)
    return above @ sky @ above.T, below @ ground @ below.T
