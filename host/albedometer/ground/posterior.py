"""The mixture conditioned on the ratios seen under the reference sky.

Ratios are split into a level and the ratios over that level. Within a component, the spectrum over
the level is then an affine function of the features (1, relative ratios, log level). All that
depends on the component is tabulated once, so a row costs a few small matrix products.
"""

from dataclasses import dataclass

import numpy as np

from albedometer.core.spectral import Array
from albedometer.core.surfaces import SURFACE_TYPES
from albedometer.ground.grid import DARKEST, GROUND_NM
from albedometer.ground.model import Mixture
from albedometer.ground.observation import Observation

_TAIL_DEGREES = 5.0
"""Components are weighed as Student's t, since real grounds stray further than a Gaussian does."""
_BASIS_SIZE = 24
_FAR_INFRARED_WEIGHT = 0.3
_RATIO_FLOOR_SD = 0.0005
_LEAST_LOG_WEIGHT = -30.0
"""Smaller weights would turn into denormal numbers, which are slow."""
_RELATIVE_RATIO_LIMIT = 20.0


@dataclass(frozen=True, eq=False)
class Belief:
    """What a block of rows says of the components."""

    level: Array
    features: Array
    weight: Array
    """(row, component), summing to 1 in each row."""
    distance2: Array
    """(row, component) squared Mahalanobis distances."""


@dataclass(frozen=True, eq=False)
class Spread:
    within: Array
    """Each component's own variance."""
    apart: Array
    """Each component's mean, and its square, as coefficients of the features and their products."""
    apart_squared: Array
    sensitivity2: Array
    """(channel, target)"""


class Posterior:
    """Gives the spectrum as coefficients of `basis`, and the variance of weighted means of it."""

    def __init__(self, mixture: Mixture, observation: Observation) -> None:
        self._level = observation.level
        self._pairs = first, second = np.triu_indices(len(self._level) + 1)
        shape, shape_loadings, seen, seen_loadings = _relative_to_level(mixture, observation)
        covariance = seen_loadings.mT @ seen_loadings
        precision = np.linalg.inv(covariance)
        gain = precision @ seen_loadings.mT @ shape_loadings
        affine = np.concatenate([shape[:, None] - seen[:, None] @ gain, gain], axis=1)

        centring = np.concatenate(
            [-seen[:, None], np.ones_like(precision) * np.eye(len(seen.T))], 1
        )
        self._distance = (centring @ precision @ centring.mT)[:, first, second].T
        log_peak = np.log(mixture.weight) - np.linalg.slogdet(covariance)[1] / 2
        self._log_peak = log_peak.astype(np.float32)
        self._membership = np.eye(len(SURFACE_TYPES), dtype=np.float32)[mixture.surface]

        members = np.concatenate([shape[:, None], shape_loadings], axis=1)
        projection, self.basis = _principal_axes(members * np.sqrt(mixture.weight)[:, None, None])
        self.reference = self.basis @ observation.ratios.T
        self._mean = _table(affine @ projection)

        self._unexplained = shape_loadings - seen_loadings @ gain
        # Taking out what all components share keeps the difference of squares exact in float32.
        self._apart = affine - np.tensordot(mixture.weight, affine, 1)

    def spread(self, targets: Array) -> Spread:
        """Tables for the variance of `targets @ spectrum`."""
        first, second = self._pairs
        within = ((self._unexplained @ targets.T) ** 2).sum(1)
        apart = self._apart @ targets.T
        # The smallest change in the spectrum that explains a change in each ratio.
        following = np.linalg.pinv(self.reference, rtol=1e-3) @ self.basis @ targets.T
        tables = within, apart, apart[:, first] * apart[:, second], following**2
        return Spread(*(_table(table) for table in tables))

    def _products(self, features: Array) -> Array:
        """Each pair of features once, counted twice where a symmetric form holds it twice."""
        first, second = self._pairs
        return features[:, first] * features[:, second] * (1 + (first != second).astype(np.float32))

    def weigh(self, ratios: Array) -> Belief:
        measured = ratios @ self._level
        level = np.maximum(measured, DARKEST)
        relative = (ratios - measured[:, None]) / level[:, None]
        relative = np.clip(relative[:, :-1], -_RELATIVE_RATIO_LIMIT, _RELATIVE_RATIO_LIMIT)
        features = np.column_stack([np.ones(len(level)), relative, np.log(level)])
        distance2 = (self._products(features) @ self._distance).astype(np.float32)
        weight = np.log(distance2 + _TAIL_DEGREES)
        weight *= -(_TAIL_DEGREES + len(self._level)) / 2
        weight += self._log_peak
        weight -= weight.max(1, keepdims=True)
        np.exp(np.maximum(weight, _LEAST_LOG_WEIGHT, out=weight), out=weight)
        weight /= weight.sum(1, keepdims=True)
        return Belief(level.astype(np.float32), features.astype(np.float32), weight, distance2)

    def coefficients(self, belief: Belief) -> Array:
        return belief.level[:, None] * _average(self._mean, belief.weight, belief.features)

    def variance(self, belief: Belief, spread: Spread, ratio_sd: Array) -> Array:
        """(row, target). `ratio_sd` is an error in the ratios beyond the instrument's own."""
        weight, features = belief.weight, belief.features
        # A reading far from a component's centre also widens that component.
        stretch = (belief.distance2 + _TAIL_DEGREES) / (_TAIL_DEGREES + len(self._level))
        between = _average(spread.apart_squared, weight, self._products(features))
        between -= _average(spread.apart, weight, features) ** 2
        own = belief.level[:, None] ** 2 * ((weight * stretch) @ spread.within + between.clip(0))
        return own + ratio_sd.astype(np.float32) ** 2 @ spread.sensitivity2

    def surface_probabilities(self, belief: Belief) -> Array:
        return belief.weight @ self._membership


def _table(per_component: Array) -> Array:
    return np.ascontiguousarray(per_component.reshape(len(per_component), -1), np.float32)


def _average(table: Array, weight: Array, features: Array) -> Array:
    """The weighted mean over components of a function that is linear in `features`."""
    mixed = (weight @ table).reshape(*features.shape, table.shape[1] // features.shape[1])
    return (features[:, None] @ mixed)[:, 0]


def _relative_to_level(
    mixture: Mixture, observation: Observation
) -> tuple[Array, Array, Array, Array]:
    """Mean and loadings of the spectrum over the measured level, and of the features.

    The instrument's errors become further loadings. The division is linearised per component.
    """
    count, channels = len(mixture.weight), len(observation.level)
    members = np.concatenate([mixture.mean[:, None], mixture.loadings], axis=1)
    errors = members[..., :-1] @ observation.errors.reshape(-1, len(GROUND_NM)).T
    errors = errors.reshape(count, -1, channels)
    noise = np.linalg.cholesky(errors.mT @ errors + _RATIO_FLOOR_SD**2 * np.eye(channels)).mT
    ratios = np.concatenate([members[..., :-1] @ observation.ratios.T, noise], axis=1)
    members = np.pad(members, ((0, 0), (0, channels), (0, 0)))

    level = (ratios @ observation.level)[..., None]
    level[:, 0] = np.maximum(level[:, 0], DARKEST)
    change = level[:, 1:] / level[:, :1]
    both = np.concatenate([members[..., :-1], ratios[..., :-1]], axis=2) / level[:, :1]
    both[:, 1:] -= change * both[:, :1]
    log_level = members[..., -1:] + np.concatenate([np.log(level[:, :1]), change], axis=1)
    shape, relative = np.split(both, [len(GROUND_NM)], axis=2)
    relative[:, 0] -= 1
    seen = np.concatenate([relative, log_level], axis=2)
    return shape[:, 0], shape[:, 1:], seen[:, 0], seen[:, 1:]


def _principal_axes(members: Array) -> tuple[Array, Array]:
    """(projection, basis) such that coefficients are uncorrelated with a mean square of 1."""
    emphasis = np.where(GROUND_NM > 1100, _FAR_INFRARED_WEIGHT, 1.0)
    rows = members.reshape(-1, len(GROUND_NM)) * emphasis
    power, axes = np.linalg.eigh(rows.T @ rows)
    size = np.sqrt(np.maximum(power[-_BASIS_SIZE:], 1e-10))
    axes = axes[:, -_BASIS_SIZE:]
    return emphasis[:, None] * axes / size, (axes * size).T / emphasis
