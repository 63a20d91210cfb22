"""The light on any plane from the light on twelve, channel by channel.

The radiance is a beam from the sun, plus a sky and a ground that each vary smoothly and at random
about an unknown mean. The beam is fitted, and the rest is kriged. No transposition model is used,
so a bright wall or a dark bank of cloud counts as far as the faces see it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.sun import Sun
from albedometer.lad.faces import Faces, Plane, even_directions, unit_vectors

_PATCHES = 800
# Standard deviations of radiance, in units of a typical face's reading for the sky, and of the
# dimmest face's for the ground.
_MEAN_SD = 3.0
_SKY_SD, _HORIZON_SD, _GROUND_SD = 0.2, 1.5, 0.3
_SMOOTH_OVER_DEG, _HORIZON_DEG = 45.0, 10.0
_BEAM_SD = 3.0  # of the brightest face's reading
_GAIN_SD = 0.015
"""Of one face against the others, with its cosine error. An assumption."""
_LEAST_NOISE = 0.002  # of the brightest face's reading
_UNSEEN = 1e3  # the noise of a missing face, likewise


@dataclass(frozen=True, eq=False)
class PlaneLight:
    """Each is (record, channel, plane), in the unit of the readings."""

    beam: Array
    """With the bright sky around the sun, which no face can tell from the sun itself."""
    sky: Array
    ground: Array

    @property
    def total(self) -> Array:
        return self.beam + self.sky + self.ground


@dataclass(frozen=True, eq=False)
class Field:
    light: PlaneLight
    surprise: Array
    """(record,): how far the faces are from any such light, in standard deviations."""


def light_on_planes(readings: Array, faces: Faces, planes: Sequence[Plane], sun: Sun) -> Field:
    """`readings` is (record, face, channel), with NaN for a few faces at most."""
    seen, count = readings.transpose(0, 2, 1), len(faces.planes)
    known, brightest = np.isfinite(seen), np.nanmax(seen, axis=2, keepdims=True).clip(1e-9)
    seen = seen / brightest
    ranked = np.sort(seen, axis=2)  # a missing face comes last
    sky_scale, ground_scale = ranked[..., [count // 2 - 1]] ** 2, ranked[..., :1] ** 2
    seen = np.nan_to_num(seen)
    everywhere = (*faces.planes, *planes)
    sky, ground = _covariances(everywhere)
    noise = np.where(known, np.hypot(_GAIN_SD * seen, _LEAST_NOISE), _UNSEEN)
    covariance = sky_scale[..., None] * sky[:count, :count]
    covariance += ground_scale[..., None] * ground[:count, :count]
    covariance[..., np.arange(count), np.arange(count)] += noise**2

    towards_sun = unit_vectors(sun.zenith, sun.azimuth) * (sun.zenith < 90)[:, None]
    cosines = (towards_sun @ np.transpose([plane.normal for plane in everywhere])).clip(0)[:, None]
    on_faces = np.broadcast_to(cosines[..., :count], seen.shape)
    solved = np.linalg.solve(covariance, np.stack([seen, on_faces], axis=-1))
    along, against = np.einsum("rcf,rcfk->krc", on_faces, solved)
    beam = (along / (against + _BEAM_SD**-2)).clip(0)[..., None]
    weights = solved[..., 0] - beam * solved[..., 1]
    chi_square = ((seen - beam * on_faces) * weights).sum(axis=2)
    light = PlaneLight(
        brightest * beam * cosines[..., count:],
        brightest * (sky_scale * weights @ sky[:count, count:]).clip(0),
        brightest * (ground_scale * weights @ ground[:count, count:]).clip(0),
    )
    return Field(light, np.sqrt(chi_square.clip(0).mean(axis=1)))


@lru_cache(maxsize=8)
def _covariances(planes: tuple[Plane, ...]) -> tuple[Array, Array]:
    """(plane, plane) of the irradiance from the sky, and of that from the ground."""
    patches = even_directions(_PATCHES)
    views = (np.array([plane.normal for plane in planes]) @ patches.T).clip(0)
    views /= views.sum(axis=1, keepdims=True)
    alike = np.exp((patches @ patches.T - 1) / np.radians(_SMOOTH_OVER_DEG) ** 2)
    horizon = np.exp(-abs(patches[:, 2]) / np.radians(_HORIZON_DEG))
    sky = _MEAN_SD**2 + _SKY_SD**2 * alike + _HORIZON_SD**2 * np.outer(horizon, horizon)
    ground = _MEAN_SD**2 + _GROUND_SD**2 * alike
    above, below = views * (patches[:, 2] > 0), views * (patches[:, 2] <= 0)
    return above @ sky @ above.T, below @ ground @ below.T
